// Small K: a thread forms, factors and solves one curve's Q without its ever leaving the multiprocessor.
#include "cuda/fused.cuh"

#include <utility>

namespace bfda::cuda {
namespace {

#define BFDA_LANE __device__ __forceinline__
#define BFDA_UNROLL_FIXED BFDA_UNROLL
#define BFDA_UNROLL_RANK BFDA_UNROLL

template <class Real>
BFDA_LANE Real multiply_add(Real a, Real b, Real c) {
  return a * b + c;
}

template <class Real>
BFDA_LANE Real subtract_product(Real c, Real a, Real b) {
  return c - a * b;
}

BFDA_LANE float inverse_root(float a) {
  return rsqrtf(a);
}

BFDA_LANE double inverse_root(double a) {
  return rsqrt(a);
}

constexpr bool kDividesFaster = false;

template <class Real>
BFDA_LANE Real reciprocal(Real a) {
  return inverse_root(a * a);
}

BFDA_LANE float logarithm(float a) {
  return logf(a);
}

BFDA_LANE double logarithm(double a) {
  return log(a);
}

#include "common/curve_math.inl"

/// Fixed, so that the order of the sums is the same on every card.
constexpr int kMostBlocks = 2048;

template <class Real>
constexpr int kTileThreads = sizeof(Real) == sizeof(float) ? 64 : 32;

template <class Real, int Rank>
struct Layout {
  static constexpr int kTile = kTileThreads<Real>;
  static constexpr int kEntries = packed_size(Rank);
  /// What the 255 registers cannot hold of the factor lives in shared memory.
  static constexpr int kInRegisters = std::min(kEntries, sizeof(Real) == sizeof(float) ? 136 : 78);
  static constexpr int kDrawStride = kTile + 1;  // odd, so that the rows of the draws fall in different banks
  static constexpr int kSums = kEntries;         // those after [S; u] in a total, for each warp in turn
  static constexpr int kDraws = kSums + (kFactorSums + Rank) * (kTile / kWarp);
  static constexpr int kOverflow = kDraws + (Rank + 1) * kDrawStride;
  static constexpr int kValues = kOverflow + (kEntries - kInRegisters) * kTile;
  static constexpr std::size_t kSharedBytes = kValues * sizeof(Real);
  static_assert(kSharedBytes <= 48 * 1024, "more would need an opt-in that older cards lack");
};

/// Volatile, or the compiler would keep the values in registers after all, and spill.
template <class Real, int Stride>
struct SharedColumn {
  volatile Real* first;
  [[nodiscard]] BFDA_LANE Real get(int index) const { return first[index * Stride]; }
  BFDA_LANE void set(int index, Real value) const { first[index * Stride] = value; }
};

/// Every index is a constant once the loops are unrolled, so the branches cost nothing.
template <class Real, int InRegisters, int Stride>
struct FactorStore {
  SharedColumn<Real, Stride> overflow;
  Real registers[InRegisters];

  [[nodiscard]] BFDA_LANE Real get(int index) const {
    return index < InRegisters ? registers[index] : overflow.get(index - InRegisters);
  }
  BFDA_LANE void set(int index, Real value) {
    if (index < InRegisters) {
      registers[index] = value;
    } else {
      overflow.set(index - InRegisters, value);
    }
  }

  struct View {
    FactorStore* store;
    int first;
    [[nodiscard]] BFDA_LANE Real get(int index) const { return store->get(first + index); }
    BFDA_LANE void set(int index, Real value) const { store->set(first + index, value); }
  };
  [[nodiscard]] BFDA_LANE View from(int index) { return {this, index}; }
};

template <class Real>
struct Conditional {
  const volatile Real* precision;
  const Real* statistics;
  std::size_t stride;
  Real noise_precision;

  BFDA_LANE void next_block() const {}
  [[nodiscard]] BFDA_LANE Conditional from(int index) const {
    return {precision + index, statistics + index * stride, stride, noise_precision};
  }
  BFDA_LANE Real operator()(int index) const { return precision[index] + noise_precision * statistics[index * stride]; }
};

/// Entry e of [P; (P mu)'] padded with an identity, whose coordinates draw zero and add nothing to any sum.
BFDA_LANE double padded_entry(const double* precision, int rank, int padded_rank, int e) {
  const Place at = unpack_index(e);
  if (at.row < rank) return precision[e];
  if (at.row == padded_rank) return at.column < rank ? precision[packed_index(rank, at.column)] : 0;
  return at.row == at.column ? 1 : 0;
}

template <class Real, class Column>
BFDA_LANE void store_normals(const DeviceRandom& random, int rank, int padded_rank, const Column& draw) {
  BFDA_NO_UNROLL
  for (int first = 0; first < padded_rank; first += 4) {
    Real normals[4];
    four_normals(random, first / 4, normals);
    BFDA_UNROLL
    for (int k = 0; k < 4; ++k) draw.set(first + k, first + k < rank ? normals[k] : 0);
  }
}

/// Adds a tile's outer products to the block's own row of partial totals. Row `rank` of the draws holds their weights.
template <class Real, int Tile>
BFDA_LANE void add_tile(const Real* draws, const Real* warp_sums, int rank, double* partial) {
  BFDA_NO_UNROLL
  for (int e = threadIdx.x; e < packed_size(rank); e += Tile) {
    const Place at = unpack_index(e);
    Real sum = 0;
    for (int i = 0; i < Tile; ++i) sum += draws[at.row * (Tile + 1) + i] * draws[at.column * (Tile + 1) + i];
    partial[e] += sum;
  }
  for (int warp = 0; static_cast<int>(threadIdx.x) < kFactorSums + rank && warp < Tile / kWarp; ++warp) {
    partial[packed_size(rank) + threadIdx.x] += warp_sums[threadIdx.x * (Tile / kWarp) + warp];
  }
}

/// Neighbouring blocks take the same tiles for different chains, so that all but one find them in the cache.
template <class Real, int Rank>
__global__ void __launch_bounds__(kTileThreads<Real>)
    fused_draw_kernel(FusedChunk<Real> chunk, Pass pass, double* partials) {
  using L = Layout<Real, Rank>;
  auto* shared = reinterpret_cast<Real*>(shared_memory());
  const int chain = blockIdx.x % pass.chains;
  BFDA_NO_UNROLL
  for (int e = threadIdx.x; e < L::kEntries; e += L::kTile)
    shared[e] = static_cast<Real>(padded_entry(pass.precision(chain), pass.rank, Rank, e));

  BFDA_NO_UNROLL
  for (int first = blockIdx.x / pass.chains * L::kTile; first < chunk.count;
       first += gridDim.x / pass.chains * L::kTile) {
    __syncthreads();  // the precision is loaded, and the last tile's draws are read
    const int curve = first + threadIdx.x;
    SharedColumn<Real, L::kDrawStride> draw{shared + L::kDraws + threadIdx.x};
    store_normals<Real>(DeviceRandom(pass.address_of(chain), chunk.ids[curve]), pass.rank, Rank, draw);

    FactorStore<Real, L::kInRegisters, L::kTile> factor;
    factor.overflow.first = shared + L::kOverflow + threadIdx.x;
    const Conditional<Real> source{shared, chunk.values + curve, static_cast<std::size_t>(chunk.stride),
                                   static_cast<Real>(pass.noise_precision(chain))};
    factor_and_solve<2, Real>(source, factor, Rank);
    CurveTerms<Real> terms{0, 0, 0};
    const bool live = curve < chunk.count;
    const auto add = [&](int k, Real value) {
      value = warp_sum<Real>(live ? value : 0);
      if (threadIdx.x % kWarp == 0) shared[L::kSums + k * (L::kTile / kWarp) + threadIdx.x / kWarp] = value;
    };
    draw_from_factor<kLogSpan<Real>>(factor, draw, Rank, terms, [&](int k, Real pull) { add(kFactorSums + k, pull); });
    add(0, -2 * terms.log_inverse_roots);
    add(1, terms.solved);
    add(2, terms.normals);
    for (int k = 0; !live && k < pass.rank; ++k) draw.set(k, 0);
    draw.set(pass.rank, 1);
    __syncthreads();  // every draw of the tile is written
    add_tile<Real, L::kTile>(shared + L::kDraws, shared + L::kSums, pass.rank,
                             partials + static_cast<std::size_t>(blockIdx.x) * total_size(pass.rank));
  }
}

/// A warp to an entry of a chain's totals.
__global__ void add_partials_kernel(const double* partials, int blocks, Pass pass) {
  const int size = total_size(pass.rank);
  const int entry = (blockIdx.x * blockDim.x + threadIdx.x) / kWarp;
  const int entries = pass.chains * size;
  if (entry >= entries) return;
  double sum = 0;
  for (std::size_t block = threadIdx.x % kWarp; block < static_cast<std::size_t>(blocks); block += kWarp)
    sum += partials[block * entries + entry];
  sum = warp_sum(sum);
  if (threadIdx.x % kWarp == 0) pass.totals[entry] += sum;
}

int blocks_per_chain(const ChunkShape& shape) {
  return std::min(kMostBlocks, divide_up(shape.factors, shape.single ? kTileThreads<float> : kTileThreads<double>));
}

template <class Real, int Rank = kLargestFusedRank>
void launch_fused(const ChunkShape& shape, unsigned char* bytes, const Pass& pass, double* partials,
                  cudaStream_t stream) {
  if constexpr (Rank > fused_rank(1)) {
    if (fused_rank(shape.rank) < Rank) return launch_fused<Real, Rank - 4>(shape, bytes, pass, partials, stream);
  }
  using L = Layout<Real, Rank>;
  Arena arena(bytes);
  const std::size_t blocks = static_cast<std::size_t>(blocks_per_chain(shape)) * pass.chains;
  launch({blocks, L::kTile, L::kSharedBytes, stream}, fused_draw_kernel<Real, Rank>, FusedChunk<Real>(shape, arena),
         pass, partials);
}

}  // namespace

std::size_t fused_workspace_bytes(const ChunkShape& shape, int chains) {
  return sizeof(double) * blocks_per_chain(shape) * chains * total_size(shape.rank);
}

void draw_fused(const ChunkShape& shape, unsigned char* bytes, const Pass& pass, unsigned char* workspace,
                cudaStream_t stream) {
  auto* partials = reinterpret_cast<double*>(workspace);
  check(cudaMemsetAsync(partials, 0, fused_workspace_bytes(shape, pass.chains), stream), "clearing memory");
  if (shape.single) {
    launch_fused<float>(shape, bytes, pass, partials, stream);
  } else {
    launch_fused<double>(shape, bytes, pass, partials, stream);
  }
  const std::size_t warps = static_cast<std::size_t>(pass.chains) * total_size(pass.rank);
  launch({divide_up<std::size_t>(warps, kThreads / kWarp), kThreads, 0, stream}, add_partials_kernel, partials,
         blocks_per_chain(shape), pass);
}

}  // namespace bfda::cuda
