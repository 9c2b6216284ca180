#include "cuda/centres.cuh"

#include "cuda/team.cuh"

namespace bfda::cuda {
namespace {

/// A warp to a curve finds (G + noise_variance I)^-1 h. Any centre would do, so one that fails is zero.
__global__ void centre_kernel(ChunkView<double> chunk, double noise_variance, Columns<double> centres, Partials forms) {
  const Team team = Team::warp();
  const int rank = chunk.shape.rank, curve = static_cast<int>(blockIdx.x);
  const Triangle<double> lower{reinterpret_cast<double*>(shared_memory())};
  double* centre = lower.row(rank);
  team.each(packed_index(rank, 0), [&](int e) { lower.values[e] = chunk.gram(curve, e); });
  team.each(rank, [&](int k) { lower(k, k) += noise_variance, centre[k] = chunk.projection(curve, k); });
  factor(team, lower, rank, rank + 1);
  solve_backward(team, lower, centre, rank);
  team.each(rank, [&](int k) { centre[k] = std::isfinite(centre[k]) ? static_cast<float>(centre[k]) : 0; });
  double form = 0;
  team.each(rank, [&](int k) {
    double residual = chunk.projection(curve, k);
    for (int j = 0; j < rank; ++j) residual -= chunk.gram(curve, symmetric_index(k, j)) * centre[j];
    form += centre[k] * (chunk.projection(curve, k) + residual);
    chunk.centre(curve)[k] = centres.of(curve, 0)[k] = centre[k];
    chunk.centre(curve)[rank + k] = residual;
  });
  form = team.sum(form);
  if (team.lane == 0) centres.of(curve, 0)[rank] = 1, *forms.of(curve, 0) = form;
}

/// A block to a population.
__global__ void complete_kernel(PackedPrecisions precisions, int rank, const double* sums, Sums solved) {
  const double* precision = precisions.values + blockIdx.x * precisions.stride;
  const double form = prior_form(precision, sums, rank);
  const double r = precisions.noise_precision > 0 ? precisions.noise_precision : precision[packed_size(rank)];
  if (threadIdx.x == 0) solved.first[blockIdx.x * solved.stride] += r * sums[packed_size(rank)] - form;
}

}  // namespace

void Centres::add(const ChunkView<double>& chunk, DeviceBytes& workspace, const Stream& stream) {
  if (sums_.size() == 0) {
    sums_ = DeviceArray<double>(packed_size(rank_) + 1);
    stream.zero(sums_.data(), sums_.size());
  }
  const int curves = chunk.shape.factors;
  const auto [centres, forms] = place_in(workspace, [&](Arena& arena) {
    const Columns<double> columns(arena, rank_, curves, 1);
    return std::pair(columns, Partials(arena, curves, 1, 1));
  });
  launch({static_cast<std::size_t>(curves), kWarp, sizeof(double) * packed_size(rank_), stream}, centre_kernel, chunk,
         noise_variance_, centres, forms);
  const Sums sums{sums_.data(), sums_.size()};
  centres.add_scatter_to(sums, stream);
  forms.add_to(sums.from(packed_size(rank_)), stream);
}

void Centres::complete(const PackedPrecisions& precisions, Sums solved, cudaStream_t stream) const {
  if (sums_.size() == 0) return;
  launch({static_cast<std::size_t>(precisions.count), kThreads, kSumBytes, stream}, complete_kernel, precisions, rank_,
         sums_.data(), solved);
}

}  // namespace bfda::cuda
