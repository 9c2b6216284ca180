// The draws of lone curves beyond the threads' K. A block holds a tile of them, and each of its warps takes a chain.
#include <optional>

#include "cuda/passes.cuh"
#include "cuda/subwarp_factor.cuh"

namespace bfda::cuda {
namespace {

/// A warp's shared memory has a panel of columns for each subwarp, and then a vector for each. The tile lies over it,
/// and is dead before the first column is written.
template <class Shape>
struct DrawMemory {
  static constexpr int kVectors = kWarp * Shape::kColumn, kOfWarp = kVectors + Shape::kInUnit * Shape::kColumn;

  BFDA_PORTABLE static int values(int warps) {
    return CurveTile<Shape>::kValues > warps * kOfWarp ? CurveTile<Shape>::kValues : warps * kOfWarp;
  }
  static std::size_t bytes(int warps) {
    return sizeof(typename Shape::Real) * (values(warps) + warps * kWarp * (kFactorSums + Shape::kSlots));
  }
};

/// The draw is L^-T (L^-1 b + z). As a block of columns is finished, its registers take the same part of A by columns,
/// which is how the back-substitution reads it.
template <class Shape>
struct SubwarpDraw {
  using Real = typename Shape::Real;
  static constexpr int kRank = Shape::kRank, kLanes = Shape::kLanes, kSlots = Shape::kSlots;

  SubwarpFactor<Shape>& factor;
  Real* panel;                  // column `step` is kInUnit * kColumn after the last
  Real* vector;                 // z, and then the draw
  Real columns[kSlots][kRank];  // of slot s, from row s * kLanes down

  /// `add_pull(slot, value)` gets the entries of L z.
  template <class Sink>
  __device__ __forceinline__ void factorise(const Sink& add_pull) {
    Real pulls[kSlots] = {};
    constexpr int kStep = Shape::kInUnit * Shape::kColumn;
    BFDA_UNROLL
    for (int block = 0; block < kSlots; ++block) {
      BFDA_NO_UNROLL
      for (int step = 0; step < kLanes; ++step) {
        factor.eliminate(block, step, panel + step * kStep, [&](Real inverse) {
          const Real normal = inverse * vector[block * kLanes + step];
          BFDA_UNROLL
          for (int s = 0; s < kSlots; ++s) {
            if (s >= block) pulls[s] += factor.rows[s][0] * normal;
          }
        });
      }
      add_pull(block, pulls[block]);
      const Real* own = panel + Shape::lane() * (kStep - 1);
      BFDA_UNROLL
      for (int i = 1; i < kRank; ++i) {
        if (i < kRank - block * kLanes) columns[block][i] = own[i];
      }
      Shape::sync();  // the panel has been read
    }
  }

  /// Solves A' x = v + D^1/2 z, and returns this lane's part of |z|^2. What a row takes in after its own turn is
  /// unused.
  __device__ __forceinline__ Real substitute() {
    Real squares = 0, scales[kSlots];
    BFDA_UNROLL
    for (int s = 0; s < kSlots; ++s) {
      const Real inverse = pivot_inverse_root(factor.pivots[s]), normal = vector[Shape::row(s)];
      squares += normal * normal;
      factor.right[s] += factor.pivots[s] * inverse * normal;
      scales[s] = inverse * inverse;
    }
    BFDA_UNROLL
    for (int i = kRank - 1; i >= 0; --i) {
      if (Shape::lane() == i % kLanes) vector[i] = factor.right[i / kLanes] * scales[i / kLanes];
      Shape::sync();
      const Real known = vector[i];
      BFDA_UNROLL
      for (int s = 0; s < kSlots; ++s) {
        if (s * kLanes < i) factor.right[s] -= columns[s][i - s * kLanes] * known;
      }
    }
    return squares;
  }
};

template <class Shape>
__global__ void __launch_bounds__(kThreads)
    subwarp_draw_kernel(LoneChunk<typename Shape::Real> chunk, TileRuns runs, Pass pass, int first_chain,
                        ArrangedPrecisions<Shape> precisions, Columns<typename Shape::Real> draws, Partials partials) {
  using Real = typename Shape::Real;
  const int chain = first_chain + Shape::unit(), rank = pass.rank;
  const CurveTile<Shape> tile{reinterpret_cast<Real*>(shared_memory())};
  // Each lane's sums wait in shared memory, where they take no registers.
  Real* sums = tile.values + DrawMemory<Shape>::values(Shape::units()) + threadIdx.x;
  const auto sum = [&](int k) -> Real& { return sums[k * blockDim.x]; };
  BFDA_NO_UNROLL
  for (int k = 0; k < kFactorSums + Shape::kSlots; ++k) sum(k) = 0;

  BFDA_NO_UNROLL
  for (int first = runs.first(); first < runs.end(); first += Shape::kInUnit) {
    __syncthreads();  // the last draws have been read
    tile.load(chunk, first);
    __syncthreads();  // the tile is whole
    SubwarpFactor<Shape> factor(precisions.of(chain), tile, pass.precision<Real>(chain)[packed_size(rank)]);
    __syncthreads();  // the tile has been read
    const int curve = first + Shape::subwarp();
    const bool live = curve < runs.curves;
    Real* panel = tile.values + Shape::unit() * DrawMemory<Shape>::kOfWarp + Shape::subwarp() * Shape::kColumn;
    SubwarpDraw<Shape> draw{factor, panel, panel + DrawMemory<Shape>::kVectors};
    store_normals<Shape>(DeviceRandom(pass.address_of(chain), chunk.ids[live ? curve : first]), live ? rank : 0,
                         draw.vector);
    draw.factorise([&](int slot, Real pull) { sum(kFactorSums + slot) += pull; });
    Real determinant = 0, solved = 0;
    factor.add_terms(determinant, solved);
    sum(0) += live ? determinant : 0;
    sum(1) += live ? solved : 0;
    sum(2) += draw.substitute();
    const Real* centre = chunk.centres.values + (live ? curve : first) * chunk.centres.curve_stride;
    Real* result = draws.of(live ? curve : first, chain);
    BFDA_UNROLL
    for (int s = 0; s < Shape::kSlots; ++s) {
      const unsigned k = Shape::row(s);
      const Real origin = kCentred<Real> && k < chunk.centres.count ? centre[k] : 0;
      if (live && k < static_cast<unsigned>(rank)) result[k] = origin + draw.vector[k];
    }
    if (live && Shape::lane() == 0) result[rank] = 1;
  }
  double* own = partials.of(blockIdx.x, chain);
  BFDA_NO_UNROLL
  for (int k = 0; k < kFactorSums; ++k) {
    const double total = warp_sum<double>(sum(k));
    if (threadIdx.x % kWarp == 0) own[k] = total;
  }
  BFDA_NO_UNROLL
  for (int s = 0; s < Shape::kSlots; ++s) {
    const Real pull = Shape::sum_across(sum(kFactorSums + s));
    if (Shape::subwarp() == 0 && Shape::row(s) < rank) own[kFactorSums + Shape::row(s)] = pull;
  }
}

template <class Shape>
ChunkDraws<typename Shape::Real> draw_chunk(const ChunkView<typename Shape::Real>& chunk, const Pass& pass,
                                            const ChunkStore& store) {
  using Real = typename Shape::Real;
  const TileRuns runs = TileRuns::of(chunk.shape.factors, Shape::kInUnit);
  const auto precisions = arrange<Shape>(pass.precision(0), packed_size(pass.rank) + 1, pass.rank, pass.chains,
                                         store.populations, store.stream);
  const auto result = ChunkDraws<Real>::place(chunk.shape, runs.count(), pass.chains, store.workspace);
  Shape::for_each_launch(pass.chains, DrawMemory<Shape>::bytes, [&](int first, int warps) {
    launch(runs.grid(warps * kWarp, DrawMemory<Shape>::bytes(warps), store.stream), subwarp_draw_kernel<Shape>,
           LoneChunk(chunk), runs, pass, first, precisions, result.draws, result.terms);
  });
  return result;
}

}  // namespace

template <class Real>
ChunkDraws<Real> draw_by_subwarps(const ChunkView<Real>& chunk, const Pass& pass, const ChunkStore& store) {
  std::optional<ChunkDraws<Real>> result;
  with_size_class<kLargestThreadRank>(pass.rank, [&](auto rank) {
    result = draw_chunk<TriangleSubwarps<Real, decltype(rank)::value>>(chunk, pass, store);
  });
  return result.value();
}

template ChunkDraws<float> draw_by_subwarps(const ChunkView<float>&, const Pass&, const ChunkStore&);
template ChunkDraws<double> draw_by_subwarps(const ChunkView<double>&, const Pass&, const ChunkStore&);

}  // namespace bfda::cuda
