#include "cuda/small_systems.cuh"

#include "cuda/team.cuh"

namespace bfda::cuda {
namespace {

/// Calls `work(entry of the packed triangle, entry of the matrix, whether it is on the diagonal)`.
template <class Work>
__device__ __forceinline__ void each_lower_entry(const Batch<double>& matrices, int matrix, int rank,
                                                 const Triangle<double>& lower, const Work& work) {
  double* own = matrices.first + matrix * matrices.stride;
  Team::warp().each(packed_index(rank, 0), [&](int e) {
    const Place at = unpack_index(e);
    work(lower.values[e], own[at.row + at.column * matrices.leading], at.row == at.column);
  });
}

/// A warp to a matrix.
__global__ void small_factor_kernel(Batch<double> matrices, int rank, int* info) {
  const Team team = Team::warp();
  const int matrix = static_cast<int>(blockIdx.x);
  const Triangle<double> lower{reinterpret_cast<double*>(shared_memory())};
  each_lower_entry(matrices, matrix, rank, lower, [](double& packed, double given, bool) { packed = given; });
  factor(team, lower, rank, rank);
  each_lower_entry(matrices, matrix, rank, lower,
                   [](double packed, double& result, bool diagonal) { result = diagonal ? 1 / packed : packed; });
  if (team.lane == 0) info[matrix] = std::isfinite(lower(rank - 1, rank - 1)) ? 0 : 1;
}

/// A warp to each of a matrix's `vectors`, which are `apart`, and whose entries are `step` apart.
__global__ void small_solve_kernel(Batch<double> factors, Batch<double> x, int rank, bool forward, int vectors,
                                   int apart, int step) {
  const Team team = Team::warp();
  const int matrix = static_cast<int>(blockIdx.x) / vectors;
  const Triangle<double> lower{reinterpret_cast<double*>(shared_memory())};
  double *own = x.first + matrix * x.stride + blockIdx.x % vectors * apart, *solved = lower.row(rank);
  each_lower_entry(factors, matrix, rank, lower,
                   [](double& packed, double given, bool diagonal) { packed = diagonal ? 1 / given : given; });
  team.each(rank, [&](int k) { solved[k] = own[k * step]; });
  forward ? solve_forward(team, lower, solved, rank) : solve_backward(team, lower, solved, rank);
  team.each(rank, [&](int k) { own[k * step] = solved[k]; });
}

}  // namespace

void factor_small(const Batch<double>& matrices, int rank, int* info, cudaStream_t stream) {
  launch({static_cast<std::size_t>(matrices.count), kWarp, sizeof(double) * packed_size(rank), stream},
         small_factor_kernel, matrices, rank, info);
}

void solve_small(Solve kind, const Batch<double>& factors, const Batch<double>& x, int rows, int columns,
                 cudaStream_t stream) {
  const bool by_rows = kind == Solve::from_right;
  const int rank = by_rows ? columns : rows, vectors = by_rows ? rows : columns;
  launch({static_cast<std::size_t>(x.count) * vectors, kWarp, sizeof(double) * packed_size(rank), stream},
         small_solve_kernel, factors, x, rank, kind == Solve::forward, vectors, by_rows ? 1 : x.leading,
         by_rows ? x.leading : 1);
}

void add_small_squares(const Batch<double>& a, int rank, double keep, double* c, cudaStream_t stream) {
  const int square = rank * rank;
  for_each_index(stream, static_cast<std::size_t>(a.count) * square, [=] __device__(std::size_t index) {
    const int at = static_cast<int>(index) % square;
    const double* own = a.first + static_cast<int>(index) / square * a.stride;
    double sum = keep == 0 ? 0 : keep * c[index];
    for (int k = 0; k < rank; ++k) sum += own[k + at % rank * a.leading] * own[k + at / rank * a.leading];
    c[index] = sum;
  });
}

}  // namespace bfda::cuda
