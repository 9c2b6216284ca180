// Conditional moments from the libraries, for curves that share their times or are too large for the fused pass.
#include <mutex>

#include "cuda/backend.cuh"
#include "cuda/batched.cuh"
#include "cuda/population.cuh"

namespace bfda::cuda {
namespace {

/// Per factor, the K-row matrix [I, b, z]. Solving forward on [I, b] and backward on [b, z] gives L^-1, the
/// conditional means, and the draws' deviations from them.
struct MomentMemory {
  Batch<double> factors, leading, trailing;
  int* info;
  double* means;  // as in CurveMoments, with room for the absent members
  double* draws;
  double* covariances;

  MomentMemory(const ChunkShape& shape, std::size_t populations, Arena& arena) {
    const std::size_t rank = shape.rank;
    const std::size_t stride = rank * (rank + 2 * static_cast<std::size_t>(shape.columns()));
    factors = {arena.take<double>(shape.factors * rank * rank), rank * rank, shape.rank, shape.factors,
               arena.take<double*>(shape.factors)};
    leading = {arena.take<double>(shape.factors * stride), stride, shape.rank, shape.factors,
               arena.take<double*>(shape.factors)};
    trailing = {leading.first != nullptr ? leading.first + rank * rank : nullptr, stride, shape.rank, shape.factors,
                arena.take<double*>(shape.factors)};
    info = arena.take<int>(shape.factors);
    means = arena.take<double>(shape.members * rank * populations);
    draws = arena.take<double>(shape.members * rank * populations);
    covariances = arena.take<double>(shape.factors * rank * rank);
  }
};

/// Queues one population's part.
void add_moments(const ChunkView<double>& chunk, const MomentMemory& memory, const Pass& pass, std::size_t population,
                 std::size_t populations, const Libraries& libraries, cudaStream_t stream) {
  const int rank = pass.rank;
  const int columns = chunk.shape.columns();
  factor_chunk(chunk, pass, 0, memory.factors, memory.info, libraries, stream);
  for_each_index(stream, chunk.shape.factors * memory.leading.stride, [=] __device__(std::size_t index) {
    const int k = static_cast<int>(index % rank);
    const int column = static_cast<int>(index % memory.leading.stride / rank) - rank;
    double value = column + rank == k ? 1 : 0;
    if (column >= 0) {
      const std::size_t member = index / memory.leading.stride * columns + column % columns;
      value = column < columns ? right_side(chunk, pass, 0, member, k)
                               : DeviceRandom(pass.address, chunk.ids[member]).normal(k);
    }
    memory.leading.first[index] = value;
  });
  libraries.solve(Solve::forward, memory.factors, memory.leading, rank, rank + columns);
  libraries.solve(Solve::backward, memory.factors, memory.trailing, rank, 2 * columns);
  libraries.add_squares(memory.leading, rank, population == 0 ? 0 : 1, memory.covariances);
  for_each_index(stream, static_cast<std::size_t>(chunk.shape.members) * rank, [=] __device__(std::size_t index) {
    const std::size_t member = index / rank;
    const double* mean =
        memory.trailing.first + member / columns * memory.trailing.stride + member % columns * rank + index % rank;
    const std::size_t at = (member * populations + population) * rank + index % rank;
    memory.means[at] = *mean;
    memory.draws[at] = *mean + mean[static_cast<std::size_t>(columns) * rank];
  });
}

class CudaSmoother final : public Smoother {
 public:
  CudaSmoother(const GpuOptions& options, const std::vector<Population>& populations, std::uint64_t seed)
      : device_(options),
        rank_(static_cast<int>(populations.front().mean.size())),
        count_(populations.size()),
        seed_(seed),
        libraries_(stream_),
        precisions_(upload_precisions(populations, libraries_, stream_)),
        failures_(1) {}

  [[nodiscard]] CurveMoments moments(const CurveStatistics& curves) const override {
    const std::lock_guard lock(mutex_);
    device_.select();
    stream_.zero(failures_.data(), 1);
    CurveMoments result(curves, count_);
    std::vector<std::size_t> first_member(curves.factors() + 1);
    for (std::size_t f = 0; f < curves.factors(); ++f) {
      first_member[f + 1] =
          first_member[f] + (f < curves.lone.count ? 1 : curves.groups[f - curves.lone.count].ids.size());
    }
    // The results are larger than the statistics by up to twice the number of populations.
    const std::size_t budget = chunk_bytes(device_.budget(precisions_.size() * sizeof(double))) * 10 / (8 + 2 * count_);
    for (const ChunkPlan& plan : plan_chunks(curves, false, budget)) smooth_chunk(plan, curves, first_member, result);
    return result;
  }

 private:
  [[nodiscard]] double* precision(std::size_t population) const {
    return precisions_.data() + population * (packed_size(rank_) + 1);
  }

  void smooth_chunk(const ChunkPlan& plan, const CurveStatistics& curves, const std::vector<std::size_t>& first_member,
                    CurveMoments& result) const {
    const ChunkShape& shape = plan.shape;
    const auto [chunk, memory] = place_in(workspace_, [&](Arena& arena) {
      const ChunkView<double> view = lay_out(shape, arena);
      return std::pair(view, MomentMemory(shape, count_, arena));
    });
    stream_.upload(workspace_.data(), plan.pack(curves));
    for (const Batch<double>& batch : {memory.factors, memory.leading, memory.trailing}) point_at(batch, stream_);
    for (std::size_t j = 0; j < count_; ++j) {
      add_moments(chunk, memory, {rank_, 1, precision(j), nullptr, residual_address(seed_, j), failures_.data()}, j,
                  count_, libraries_, stream_);
    }
    if (stream_.download(failures_.data(), 1)[0] != 0) throw FactorisationError();

    const std::size_t per_member = rank_ * count_;
    const std::size_t square = static_cast<std::size_t>(rank_) * rank_;
    const std::vector<double> means = stream_.download(memory.means, shape.members * per_member);
    const std::vector<double> draws = stream_.download(memory.draws, shape.members * per_member);
    const std::vector<double> covariances = stream_.download(memory.covariances, shape.factors * square);
    for (std::size_t f = 0; f < plan.factors.size(); ++f) {
      const std::size_t factor = plan.factors[f];
      const std::size_t values = (first_member[factor + 1] - first_member[factor]) * per_member;
      std::copy_n(&means[f * shape.columns() * per_member], values, &result.means[first_member[factor] * per_member]);
      std::copy_n(&draws[f * shape.columns() * per_member], values, &result.draws[first_member[factor] * per_member]);
      for (std::size_t e = 0; e < square; ++e)
        result.covariances[factor * square + e] = covariances[f * square + e] / static_cast<double>(count_);
    }
  }

  Device device_;
  int rank_;
  std::size_t count_;
  std::uint64_t seed_;
  Stream stream_;
  Libraries libraries_;
  DeviceArray<double> precisions_;
  DeviceArray<int> failures_;
  mutable std::mutex mutex_;
  mutable DeviceBytes workspace_;
};

}  // namespace

std::unique_ptr<Smoother> make_smoother(const GpuOptions& options, const std::vector<Population>& populations,
                                        std::uint64_t seed) {
  return std::make_unique<CudaSmoother>(options, populations, seed);
}

}  // namespace bfda::cuda
