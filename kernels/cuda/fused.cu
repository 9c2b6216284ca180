// Small K: a thread forms, factors and solves one curve's Q without its ever leaving the multiprocessor.
#include "cuda/passes.cuh"
#include "cuda/thread_math.cuh"

namespace bfda::cuda {
namespace {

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
  static_assert(kSharedBytes <= 48 * 1024, "more would leave too few blocks on a multiprocessor");
};

template <class Real, class Column>
BFDA_LANE void store_normals(const DeviceRandom& random, int rank, int padded, const Column& draw) {
  BFDA_NO_UNROLL
  for (int first = 0; first < padded; first += 4) {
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
    fused_draw_kernel(ChunkView<Real> chunk, Pass pass, Partials partials) {
  using L = Layout<Real, Rank>;
  auto* shared = reinterpret_cast<Real*>(shared_memory());
  const int chain = blockIdx.x % pass.chains;
  BFDA_NO_UNROLL
  for (int e = threadIdx.x; e < L::kEntries; e += L::kTile)
    shared[e] = padded_entry(pass.precision<Real>(chain), pass.rank, Rank, e);

  BFDA_NO_UNROLL
  for (int first = blockIdx.x / pass.chains * L::kTile; first < chunk.shape.factors;
       first += gridDim.x / pass.chains * L::kTile) {
    __syncthreads();  // the precision is loaded, and the last tile's draws are read
    const int curve = first + threadIdx.x;
    SharedColumn<Real, L::kDrawStride> draw{shared + L::kDraws + threadIdx.x};
    store_normals<Real>(DeviceRandom(pass.address_of(chain), chunk.ids[curve]), pass.rank, Rank, draw);

    FactorStore<Real, L::kInRegisters, L::kTile> factor;
    factor.overflow.first = shared + L::kOverflow + threadIdx.x;
    const Conditional<Real> source{shared, chunk.values + curve, static_cast<std::size_t>(chunk.shape.members),
                                   static_cast<Real>(pass.noise_precision(chain))};
    factor_and_solve<2, Real>(source, factor, Rank);
    CurveTerms<Real> terms{0, 0, 0};
    const bool live = curve < chunk.shape.factors;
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
                             partials.of(blockIdx.x / pass.chains, chain));
  }
}

template <class Real>
void draw_chunk(const ChunkView<Real>& chunk, const Pass& pass, const ChunkStore& store) {
  const int blocks = std::min(kMostBlocks, divide_up(chunk.shape.factors, kTileThreads<Real>));
  const Partials partials = place_in(
      store.workspace, [&](Arena& arena) { return Partials(arena, blocks, pass.chains, total_size(pass.rank)); });
  const std::size_t grid = static_cast<std::size_t>(blocks) * pass.chains;
  store.stream.zero(partials.values, grid * partials.size);
  with_padded_rank(pass.rank, [&](auto rank) {
    using L = Layout<Real, decltype(rank)::value>;
    launch({grid, L::kTile, L::kSharedBytes, store.stream}, fused_draw_kernel<Real, decltype(rank)::value>, chunk, pass,
           partials);
  });
  partials.add_to({pass.totals, static_cast<std::size_t>(partials.size)}, store.stream);
}

}  // namespace

void draw_by_threads(const Chunk& chunk, const Pass& pass, const ChunkStore& store) {
  chunk.view([&](const auto& view) { draw_chunk(view, pass, store); });
}

}  // namespace bfda::cuda
