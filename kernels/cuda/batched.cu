// Large K: batched factorisations and level-3 solves from the libraries.
#include "cuda/batched.cuh"
#include "cuda/passes.cuh"
#include "cuda/slabs.cuh"

namespace bfda::cuda {
namespace {

template <class Real>
struct Workspace {
  Slabs<Real> slabs;  // a member to a column, with its weight as row K, so that one product gives scatter and sum
  Batch<Real> factors;
  Batch<Real> draws;  // those columns, factor by factor
  Real* pulls;        // per member: its weight times z
  double* terms;      // per entry of a total after [S; u]: each member's share
  int* info;

  Workspace(const ChunkShape& shape, Arena& arena) : slabs(arena, shape.rank + 1, shape.members, 1) {
    const std::size_t rank = shape.rank, members = shape.members;
    factors = {arena.take<Real>(shape.factors * rank * rank), rank * rank, shape.rank, shape.factors,
               arena.take<Real*>(shape.factors)};
    draws = {slabs.values, shape.columns() * (rank + 1), shape.rank + 1, shape.factors,
             arena.take<Real*>(shape.factors)};
    pulls = arena.take<Real>(rank * members);
    terms = arena.take<double>((kFactorSums + rank) * members);
    info = arena.take<int>(shape.factors);
  }
};

/// A warp to a member: turns y into y + z, and notes its terms.
template <class Real>
__global__ void add_normals_kernel(ChunkView<Real> chunk, Workspace<Real> work, Address address) {
  const int rank = chunk.shape.rank;
  const int lane = threadIdx.x % kWarp;
  const std::size_t member = (std::size_t{blockIdx.x} * blockDim.x + threadIdx.x) / kWarp;
  if (member >= static_cast<std::size_t>(chunk.shape.members)) return;
  const std::size_t f = member / chunk.shape.columns();
  const int place = static_cast<int>(member % chunk.shape.columns());
  const FactorInfo info = chunk.factors[f];
  const int bartlett_row = info.remainder > 0 ? place - (info.members - rank) : -1;
  const DeviceRandom random(address, chunk.ids[member]);
  Real* draw = work.draws.first + member * (rank + 1);
  double terms[3] = {};
  for (int first = 4 * lane; first < rank; first += 4 * kWarp) {
    Real normals[4];
    four_normals(random, first / 4, normals);
    BFDA_UNROLL
    for (int i = 0; i < 4; ++i) {
      const int k = first + i;
      if (k >= rank) break;
      Real z = place >= info.members || (bartlett_row >= 0 && k > bartlett_row) ? 0 : normals[i];
      if (std::is_same_v<Real, double> && k == bartlett_row) {
        z = static_cast<Real>(DeviceRandom(address.with(Purpose::remainder_diagonal), chunk.ids[member])
                                  .bartlett_diagonal(info.remainder, rank, k));
      }
      if (place == 0)
        terms[0] += 2 * info.curves * std::log(work.factors.first[f * work.factors.stride + k * (rank + 1)]);
      terms[1] += draw[k] * draw[k];
      terms[2] += z * z;
      draw[k] += z;
      work.pulls[member * rank + k] = draw[rank] * z;
    }
  }
  BFDA_UNROLL
  for (int k = 0; k < 3; ++k) {
    const double sum = warp_sum(terms[k]);
    if (lane == 0) work.terms[k * static_cast<std::size_t>(chunk.shape.members) + member] = sum;
  }
}

/// A block to each kind of term.
__global__ void add_terms_kernel(const double* terms, std::size_t members, double* sums) {
  double sum = 0;
  for (std::size_t member = threadIdx.x; member < members; member += kThreads)
    sum += terms[blockIdx.x * members + member];
  sum = block_sum(sum);
  if (threadIdx.x == 0) sums[blockIdx.x] += sum;
}

}  // namespace

template <class Real>
void draw_by_libraries(const ChunkView<Real>& chunk, const Pass& pass, const ChunkStore& store,
                       const Libraries& libraries, const DrawSink<Real>& keep) {
  const ChunkShape& shape = chunk.shape;
  cudaStream_t stream = store.stream;
  const Workspace<Real> work = place_in(store.workspace, [&](Arena& arena) { return Workspace<Real>(shape, arena); });
  const int rank = shape.rank;
  const std::size_t members = shape.members;
  work.slabs.clear_padding(store.stream);
  point_at(work.factors, stream);
  point_at(work.draws, stream);
  for (int chain = 0; chain < pass.chains; ++chain) {
    factor_chunk(chunk, pass, chain, work.factors, work.info, libraries, stream);
    for_each_index(stream, members * (rank + 1), [=] __device__(std::size_t index) {
      const int k = static_cast<int>(index % (rank + 1));
      work.draws.first[index] =
          k < rank ? right_side(chunk, pass, chain, index / (rank + 1), k) : chunk.weight(index / (rank + 1));
    });
    libraries.solve(Solve::forward, work.factors, work.draws, rank, shape.columns());
    launch({divide_up<std::size_t>(members, kThreads / kWarp), kThreads, 0, stream}, add_normals_kernel<Real>, chunk,
           work, pass.address_of(chain));
    for_each_index(stream, members * rank, [=] __device__(std::size_t index) {
      const std::size_t member = index / rank;
      const std::size_t k = index % rank;
      const Real* row = work.factors.first + member / chunk.shape.columns() * work.factors.stride + k;
      Real sum = 0;
      for (std::size_t j = 0; j <= k; ++j) sum += row[j * rank] * work.pulls[member * rank + j];
      work.terms[(kFactorSums + k) * members + member] = sum;
    });
    libraries.solve(Solve::backward, work.factors, work.draws, rank, shape.columns());
    if (keep) {
      keep(chain, work.draws.first);
      continue;
    }
    work.slabs.add_scatter_to({pass.total(chain), 0}, libraries, stream);
    launch({static_cast<std::size_t>(kFactorSums + rank), kThreads, kSumBytes, stream}, add_terms_kernel, work.terms,
           members, pass.total(chain) + packed_size(rank));
  }
}

template void draw_by_libraries(const ChunkView<float>&, const Pass&, const ChunkStore&, const Libraries&,
                                const DrawSink<float>&);
template void draw_by_libraries(const ChunkView<double>&, const Pass&, const ChunkStore&, const Libraries&,
                                const DrawSink<double>&);

}  // namespace bfda::cuda
