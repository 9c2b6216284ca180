// Large K, and curves that share their times: batched factorisations and level-3 solves from the libraries.
#include "cuda/batched.cuh"

namespace bfda::cuda {
namespace {

template <class Real>
struct Workspace {
  Batch<Real> factors;
  Batch<Real> draws;  // a member to a column, with its weight as row K, so that one product gives scatter and sum
  Real* scatter;
  Real* pulls;    // per member: its weight times z
  double* terms;  // per entry of a total after [S; u]: each member's share
  int* info;

  Workspace(const ChunkShape& shape, Arena& arena) {
    const std::size_t rank = shape.rank;
    factors = {arena.take<Real>(shape.factors * rank * rank), rank * rank, shape.rank, shape.factors,
               arena.take<Real*>(shape.factors)};
    draws = {arena.take<Real>(shape.members() * (rank + 1)), shape.columns * (rank + 1), shape.rank + 1, shape.factors,
             arena.take<Real*>(shape.factors)};
    scatter = arena.take<Real>((rank + 1) * (rank + 1));
    pulls = arena.take<Real>(rank * shape.members());
    terms = arena.take<double>((kFactorSums + rank) * shape.members());
    info = arena.take<int>(shape.factors);
  }
};

/// A warp to a member: turns y into y + z, and notes its terms.
template <class Real>
__global__ void add_normals_kernel(BatchedChunk<Real> chunk, Workspace<Real> work, Address address) {
  const int rank = chunk.shape.rank;
  const int lane = threadIdx.x % kWarp;
  const std::size_t member = (std::size_t{blockIdx.x} * blockDim.x + threadIdx.x) / kWarp;
  if (member >= chunk.shape.members()) return;
  const std::size_t f = member / chunk.shape.columns;
  const int place = static_cast<int>(member % chunk.shape.columns);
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
      if (k == bartlett_row) {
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
    if (lane == 0) work.terms[k * chunk.shape.members() + member] = sum;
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

template <class Real>
void draw_chunk(const ChunkShape& shape, unsigned char* bytes, const Pass& pass, unsigned char* workspace,
                const Libraries& libraries, cudaStream_t stream) {
  Arena data(bytes);
  Arena scratch(workspace);
  const BatchedChunk<Real> chunk(shape, data);
  const Workspace<Real> work(shape, scratch);
  const int rank = shape.rank;
  point_at(work.factors, stream);
  point_at(work.draws, stream);
  for (int chain = 0; chain < pass.chains; ++chain) {
    factor_chunk(chunk, pass, chain, work.factors, work.info, libraries, stream);
    for_each_index(stream, shape.members() * (rank + 1), [=] __device__(std::size_t index) {
      const int k = static_cast<int>(index % (rank + 1));
      work.draws.first[index] =
          k < rank ? right_side(chunk, pass, chain, index / (rank + 1), k) : chunk.projections[index];
    });
    libraries.solve(Solve::forward, work.factors, work.draws, rank, shape.columns);
    launch({divide_up<std::size_t>(shape.members(), kThreads / kWarp), kThreads, 0, stream}, add_normals_kernel<Real>,
           chunk, work, pass.address_of(chain));
    for_each_index(stream, shape.members() * rank, [=] __device__(std::size_t index) {
      const std::size_t member = index / rank;
      const std::size_t k = index % rank;
      const Real* row = work.factors.first + member / chunk.shape.columns * work.factors.stride + k;
      Real sum = 0;
      for (std::size_t j = 0; j <= k; ++j) sum += row[j * rank] * work.pulls[member * rank + j];
      work.terms[(kFactorSums + k) * chunk.shape.members() + member] = sum;
    });
    libraries.solve(Solve::backward, work.factors, work.draws, rank, shape.columns);
    libraries.scatter(work.draws.first, rank + 1, static_cast<int>(shape.members()), work.scatter);
    for_each_index(stream, packed_size(rank), [=] __device__(std::size_t e) {
      const Place at = unpack_index(static_cast<int>(e));
      pass.total(chain)[e] += work.scatter[at.row + at.column * (rank + 1)];
    });
    launch({static_cast<std::size_t>(kFactorSums + rank), kThreads, kSumBytes, stream}, add_terms_kernel, work.terms,
           shape.members(), pass.total(chain) + packed_size(rank));
  }
}

template <class Real>
std::size_t measure(const ChunkShape& shape) {
  Arena arena(nullptr);
  [[maybe_unused]] const Workspace<Real> work(shape, arena);
  return arena.used();
}

}  // namespace

std::size_t batched_workspace_bytes(const ChunkShape& shape) {
  return shape.single ? measure<float>(shape) : measure<double>(shape);
}

void draw_batched(const ChunkShape& shape, unsigned char* bytes, const Pass& pass, unsigned char* workspace,
                  const Libraries& libraries, cudaStream_t stream) {
  (shape.single ? draw_chunk<float> : draw_chunk<double>)(shape, bytes, pass, workspace, libraries, stream);
}

}  // namespace bfda::cuda
