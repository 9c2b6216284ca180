// Lone curves up to K = 64. A subwarp of a few lanes holds one curve's Q in its registers, with the rows dealt out in
// turn: slot s of lane t is row s * kLanes + t.
#pragma once

#include "cuda/chunks.cuh"

namespace bfda::cuda {

/// Wider loads of P would leave a matrix in double precision too few aligned registers.
template <class Real>
using PriorPacket = Packet<Real, sizeof(Real) == sizeof(float) ? 4 : 1>;

/// How threads share curves whose K is padded to `Rank`. A unit is a warp, or a subwarp that is wider than one. Its
/// subwarps work in step.
template <class RealType, int Rank, int Lanes>
struct Subwarps {
  using Real = RealType;
  static constexpr int kRank = Rank, kLanes = Lanes, kSlots = Rank / Lanes;
  static constexpr int kUnit = std::max(kWarp, Lanes), kInUnit = kUnit / Lanes;
  static constexpr int kPacket = Packet<Real>::kSize;
  /// The room of a column in shared memory, with one more packet. It is an odd number of packets, which spreads the
  /// subwarps over the banks.
  static constexpr int kColumn = Rank + kPacket;
  static_assert(Rank % Lanes == 0 && Rank % (2 * kPacket) == 0);

  __device__ static int lane() { return static_cast<int>(threadIdx.x % Lanes); }
  __device__ static int subwarp() { return static_cast<int>(threadIdx.x % kUnit / Lanes); }
  __device__ static int unit() { return static_cast<int>(threadIdx.x / kUnit); }
  __device__ static int units() { return static_cast<int>(blockDim.x / kUnit); }
  __device__ static int row(int slot) { return slot * Lanes + lane(); }
  /// If a unit is wider than a warp, all units of the block must call it together.
  __device__ static void sync() { Lanes > kWarp ? __syncthreads() : __syncwarp(); }

  /// Over the same lane of each subwarp in a unit.
  __device__ __forceinline__ static Real sum_across(Real value) {
    BFDA_UNROLL
    for (int distance = Lanes; distance < kWarp; distance *= 2) value += __shfl_xor_sync(0xFFFFFFFFU, value, distance);
    return value;
  }

  /// Shares out the indices below `count` in a unit, and waits for them all.
  template <class Work>
  __device__ __forceinline__ static void each(int count, const Work& work) {
    BFDA_NO_UNROLL
    for (int index = static_cast<int>(threadIdx.x % kUnit); index < count; index += kUnit) work(index);
    sync();
  }

  /// Calls `queue(first, units)` for each run of populations that a block can take at once, in `shared_bytes(units)`.
  template <class Bytes, class Queue>
  static void for_each_launch(int populations, const Bytes& shared_bytes, const Queue& queue) {
    int most = kThreads / kUnit;
    if (shared_bytes(most) > kMostShared && shared_bytes(most) > static_cast<std::size_t>(gpu_shared())) most /= 2;
    for (int first = 0; first < populations; first += most) queue(first, std::min(most, populations - first));
  }
};

/// A subwarp's z, padded with zeros. It is whole after the subwarp's next barrier.
template <class Shape>
__device__ __forceinline__ void store_normals(const DeviceRandom& random, int rank, typename Shape::Real* vector) {
  BFDA_NO_UNROLL
  for (int first = 4 * Shape::lane(); first < Shape::kRank; first += 4 * Shape::kLanes) {
    typename Shape::Real normals[4];
    four_normals(random, first / 4, normals);
    BFDA_UNROLL
    for (int k = 0; k < 4; ++k) vector[first + k] = first + k < rank ? normals[k] : 0;
  }
}

/// The fewest lanes whose registers hold the lower triangle of Q, in whole blocks, or else all of Q.
template <class Real>
constexpr int fewest_lanes(int rank, bool triangle) {
  constexpr int kMostValues = sizeof(Real) == sizeof(float) ? 168 : 96;
  for (int lanes = 2;; lanes *= 2) {
    const int padded = round_up(rank, lanes);
    if (padded * (triangle ? (padded + lanes) / 2 : padded) <= kMostValues * lanes) return lanes;
  }
}

template <class Real, int Rank>
using TriangleSubwarps = Subwarps<Real, Rank, fewest_lanes<Real>(Rank, true)>;

template <class Real, int Rank>
using SquareSubwarps = Subwarps<Real, round_up(Rank, fewest_lanes<Real>(Rank, false)), fewest_lanes<Real>(Rank, false)>;

/// Calls `use` with the size class of K as a compile-time constant. Classes below `Least` are not compiled.
template <int Least = kSubwarpRanks.front(), std::size_t Class = 0, class Use>
void with_size_class(int rank, const Use& use) {
  constexpr int kRank = kSubwarpRanks[Class];
  if constexpr (Class + 1 < kSubwarpRanks.size()) {
    if (kRank < Least || rank > kRank) return with_size_class<Least, Class + 1>(rank, use);
  }
  if constexpr (kRank >= Least) use(std::integral_constant<int, kRank>());
}

/// Each population's P as the lanes load it, packet by packet, and then P mu. An identity pads it, whose coordinates
/// draw zero and add nothing to any sum.
template <class Shape>
struct ArrangedPrecisions {
  using Real = typename Shape::Real;
  static constexpr int kSquare = Shape::kRank * Shape::kRank, kStride = kSquare + Shape::kRank;
  const Real* values;

  [[nodiscard]] __device__ ArrangedPrecisions of(int population) const { return {values + population * kStride}; }
  [[nodiscard]] __device__ PriorPacket<Real> packet(int slot, int column) const {
    const int first = (slot * Shape::kRank + column) * Shape::kLanes + Shape::lane() * PriorPacket<Real>::kSize;
    return PriorPacket<Real>::at(values + first);
  }
  /// This lane's entries of P mu, or of P (mu - c) if it is `Centred`.
  template <bool Centred>
  __device__ __forceinline__ void shift(const Real* centre, Real (&entries)[Shape::kSlots]) const {
    BFDA_UNROLL
    for (int s = 0; s < Shape::kSlots; ++s) entries[s] = values[kSquare + Shape::row(s)];
    BFDA_NO_UNROLL
    for (int first = 0; Centred && first < Shape::kRank; first += PriorPacket<Real>::kSize) {
      const PriorPacket<Real> part = PriorPacket<Real>::at(centre + first);
      BFDA_UNROLL
      for (int s = 0; s < Shape::kSlots; ++s) {
        const PriorPacket<Real> row = packet(s, first);
        BFDA_UNROLL
        for (int c = 0; c < row.kSize; ++c) entries[s] -= row.values[c] * part.values[c];
      }
    }
  }
};

struct Arrangement {
  int rank, padded, lanes;
};

template <class Real>
void arrange_precisions(const double* packed, std::size_t stride, Arrangement shape, int count, Real* arranged,
                        cudaStream_t stream);

/// From packed [P; (P mu)'] that lie `stride` apart.
template <class Shape>
ArrangedPrecisions<Shape> arrange(const double* packed, std::size_t stride, int rank, int count, DeviceBytes& memory,
                                  cudaStream_t stream) {
  using Real = typename Shape::Real;
  const std::size_t size = static_cast<std::size_t>(count) * ArrangedPrecisions<Shape>::kStride;
  Real* values = place_in(memory, [&](Arena& arena) { return arena.take<Real>(size); });
  arrange_precisions(packed, stride, {rank, Shape::kRank, Shape::kLanes}, count, values, stream);
  return {values};
}

template <class Real>
constexpr bool kCentred = std::is_same_v<Real, float>;

/// Some entries of each of a chunk's lone curves.
template <class Real>
struct CurveEntries {
  const Real* values;
  unsigned count, curve_stride, entry_stride;
};

/// A chunk of lone curves, in either layout. In single precision they count from any centres: see centres.cuh.
template <class Real>
struct LoneChunk {
  CurveEntries<Real> grams, projections, centres;
  const std::uint32_t* ids;
  int curves;

  explicit LoneChunk(const ChunkView<Real>& chunk) : ids(chunk.ids), curves(chunk.shape.factors) {
    const unsigned rank = chunk.shape.rank, triangle = packed_index(chunk.shape.rank, 0);
    const unsigned entry_stride = chunk.by_entry() ? chunk.shape.members : 1;
    grams = {&chunk.gram(0, 0), triangle, chunk.by_entry() ? 1 : triangle, entry_stride};
    projections = {&chunk.projection(0, 0), rank, chunk.by_entry() ? 1 : rank + 1, entry_stride};
    centres = {chunk.values, 0, 0, 1};
    if (!kCentred<Real> || !chunk.shape.has_centres()) return;
    centres = {chunk.centre(0), rank, 2 * rank, 1};
    projections = {chunk.centre(0) + rank, rank, 2 * rank, 1};
  }
};

/// A curve for each subwarp of a unit, in shared memory, where all units of the block read it: [G; h'], packed and
/// padded with zeros, and after all those the centres.
template <class Shape>
struct CurveTile {
  using Real = typename Shape::Real;
  static constexpr int kTriangle = packed_index(Shape::kRank, 0), kSize = packed_size(Shape::kRank);
  static constexpr int kStride = round_up(kSize, kWarp) + Shape::kLanes % kWarp;
  static constexpr int kCentres = round_up(kStride * Shape::kInUnit, Shape::kPacket);
  static constexpr int kValues = kCentres + (kCentred<Real> ? Shape::kInUnit * Shape::kColumn : 0);
  Real* values;

  [[nodiscard]] __device__ const Real* own() const { return values + Shape::subwarp() * kStride; }
  /// Null in double precision.
  [[nodiscard]] __device__ const Real* centre() const {
    return kCentred<Real> ? values + kCentres + Shape::subwarp() * Shape::kColumn : nullptr;
  }
  [[nodiscard]] __device__ Real centre(int k) const { return kCentred<Real> ? centre()[k] : 0; }

  /// The block loads the chunk's curves from `first` on, between barriers of the caller's.
  __device__ __forceinline__ void load(const LoneChunk<Real>& chunk, int first) const {
    copy<kTriangle, kStride>(chunk.grams, first, chunk.curves, values);
    copy<Shape::kRank, kStride>(chunk.projections, first, chunk.curves, values + kTriangle);
    if constexpr (kCentred<Real>)
      copy<Shape::kRank, Shape::kColumn>(chunk.centres, first, chunk.curves, values + kCentres);
  }

 private:
  /// Pads them to `Count` entries. Neighbouring threads read neighbouring addresses in either layout.
  template <unsigned Count, unsigned Stride>
  __device__ __forceinline__ static void copy(const CurveEntries<Real>& from, unsigned first, unsigned end, Real* to) {
    constexpr unsigned kAll = Shape::kInUnit * Count, kInFlight = std::min(8U, divide_up<unsigned>(kAll, kThreads));
    const bool by_entry = from.entry_stride > 1;
    const unsigned thread = fresh_thread_index();
    BFDA_NO_UNROLL
    for (unsigned batch = 0; batch < kAll; batch += kInFlight * blockDim.x) {
      Real loaded[kInFlight];
      unsigned places[kInFlight];
      BFDA_UNROLL
      for (unsigned i = 0; i < kInFlight; ++i) {
        const unsigned at = batch + i * blockDim.x + thread;
        const unsigned curve = by_entry ? at % Shape::kInUnit : at / Count;
        const unsigned entry = by_entry ? at / Shape::kInUnit : at % Count;
        places[i] = curve * Stride + entry;
        loaded[i] = 0;
        if (at < kAll && first + curve < end && entry < from.count)
          loaded[i] = from.values[(first + curve) * from.curve_stride + entry * from.entry_stride];
      }
      BFDA_UNROLL
      for (unsigned i = 0; i < kInFlight; ++i) {
        if (batch + i * blockDim.x + thread < kAll) to[places[i]] = loaded[i];
      }
    }
  }
};

/// How a launch shares out a chunk's curves. A block takes a run of tiles.
struct TileRuns {
  int curves, length;

  /// The runs depend on nothing but the curves, and so does the order of the sums.
  static TileRuns of(int curves, int tile) {
    constexpr int kRuns = 2048, kShortest = 16;
    return {curves, std::min(round_up(divide_up(curves, kRuns), std::max(tile, kShortest)), kSlab)};
  }

  [[nodiscard]] int count() const { return divide_up(curves, length); }
  [[nodiscard]] Launch grid(int threads, std::size_t shared_bytes, cudaStream_t stream) const {
    return {static_cast<std::size_t>(count()), threads, shared_bytes, stream};
  }
  [[nodiscard]] __device__ int first() const { return static_cast<int>(blockIdx.x) * length; }
  [[nodiscard]] __device__ int end() const { return first() + length < curves ? first() + length : curves; }
};

}  // namespace bfda::cuda
