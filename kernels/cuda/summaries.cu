// From a curve's points to its posterior as a spline, and its fit test.
#include "cuda/summaries.cuh"

#include "cuda/chunks.cuh"
#include "cuda/population.cuh"

namespace bfda::cuda {
namespace {

/// A block to each curve. It writes those of the statistics, and of the bands with the loadings, that are not null.
template <bool InShared>
__global__ void __launch_bounds__(kThreads, kLeastBlocks)
    projection_kernel(SplineModelView model, PointsView curves, SummaryMemory memory) {
  const SplineCurve<InShared> curve(model, curves, memory.joints);
  const int rank = model.coordinates - model.fixed, band_size = kBandWidth * (model.splines + kReach);
  const std::size_t index = blockIdx.x;
  curve.form();
  if (memory.statistics != nullptr) {
    curve.reduce([&](int row, int column, double value) {
      if (column < rank) memory.statistics[index * packed_size(rank) + packed_index(row, column)] = value;
    });
  }
  if (memory.loadings == nullptr) return;
  curve.team.each(band_size, [&](int e) { memory.bands[index * band_size + e] = curve.band[e - kBandWidth * kReach]; });
  curve.store_loadings({memory.loadings, model, static_cast<int>(index)});
}

void queue_projection(const SplineModelView& model, const PointsView& curves, const SummaryMemory& memory,
                      cudaStream_t stream) {
  const CurveBlocks blocks(model);
  launch(blocks.grid(curves.count, stream), blocks.in_shared ? projection_kernel<true> : projection_kernel<false>,
         model, curves, memory);
}

/// A block to each curve. Over the populations, the covariance of its sampled coordinates is the mean of the
/// conditional ones plus that of the conditional means. The loadings carry both moments to the splines.
__global__ void __launch_bounds__(kThreads)
    summary_kernel(SplineModelView model, SummaryLayout at, double noise_variance, SummaryMemory memory,
                   double* results) {
  const Team team = Team::block();
  const std::size_t curve = blockIdx.x;
  const int rank = at.rank, triangle = packed_index(rank, 0);
  const double *means = memory.means + curve * at.populations * rank, share = 1.0 / at.populations;
  auto* mean = reinterpret_cast<double*>(shared_memory());
  double *covariance = mean + rank, *result = results + curve * at.size();
  team.each(rank, [&](int k) {
    double sum = 0;
    for (int p = 0; p < at.populations; ++p) sum += means[p * rank + k];
    mean[k] = share * sum;
  });
  team.each(triangle, [&](int e) {
    const Place place = unpack_index(e);
    const double left = mean[place.row], right = mean[place.column];
    double sum = 0;
    for (int p = 0; p < at.populations; ++p)
      sum += (means[p * rank + place.row] - left) * (means[p * rank + place.column] - right);
    result[at.covariance() + e] = covariance[place.row * rank + place.column] =
        covariance[place.column * rank + place.row] = memory.covariances[curve * triangle + e] + share * sum;
  });
  const Loadings loadings(memory.loadings, model, static_cast<int>(curve));
  team.each(model.splines, [&](int i) {
    double shift = -loadings(model.coordinates, i), fixed[kReach + 1] = {}, sampled[kReach + 1] = {};
    loadings.add_fixed_band(model.fixed, i, fixed);
    for (int row = 0; row < rank; ++row) {
      double product = 0;
      for (int k = 0; k < rank; ++k) product += covariance[row * rank + k] * loadings(model.fixed + k, i);
      loadings.add_band(model.fixed + row, i, product, sampled);
      shift += loadings(model.fixed + row, i) * mean[row];
    }
    result[i] = model.mean[i] + model.unit * shift;
    BFDA_UNROLL
    for (int d = 0; d <= kReach; ++d)
      result[at.band() + 4 * i + d] = noise_variance * fixed[d] + model.unit * model.unit * sampled[d];
  });
}

class SummaryPass final : public TilePass {
 public:
  SummaryPass(const GpuOptions& options, const SplineModel& model, const SplineModel& detailed,
              const std::vector<Population>& populations, SummaryRules rules)
      : TilePass(options),
        model_(model),
        detailed_(detailed),
        at_{model.splines(), model.coordinates() - model.fixed, static_cast<int>(populations.size())},
        rules_(rules) {
    const Stream stream;
    precisions_ = upload_precisions(populations, Libraries(stream), stream);
    populations_ = {at_.rank, at_.populations, precisions_.data(), rules.mixed, rules.seed};
    arrange_for_moments(populations_, wide_, narrow_, stream);
    stream.wait();
  }

 private:
  [[nodiscard]] std::size_t result_size(const CurvePoints& curves) const override {
    return curves.ids.size() * at_.size();
  }

  void queue(const PointsView& curves, bool test, double* results, DeviceBytes& workspace,
             const Stream& stream) const override {
    const SplineModelView &model = model_.view, &detailed = detailed_.view;
    const SummaryMemory memory = place_in(workspace, [&](Arena& arena) {
      const auto take = [&](std::size_t each) { return arena.take<double>(curves.count * each); };
      const std::size_t vectors = static_cast<std::size_t>(at_.populations) * at_.rank;
      return SummaryMemory{take(CurveBlocks(detailed).joint_values(1)),
                           take(packed_size(at_.rank)),
                           take(static_cast<std::size_t>(kBandWidth) * (at_.splines + kReach)),
                           take(Loadings::size(detailed)),
                           take(vectors),
                           take(vectors),
                           take(packed_index(at_.rank, 0)),
                           arena.take<int>(curves.count)};
    });
    SummaryMemory of_detail = memory;
    if (model.fine != nullptr)
      queue_projection(model, curves, {memory.joints, std::exchange(of_detail.statistics, nullptr)}, stream);
    queue_projection(detailed, curves, of_detail, stream);
    queue_moments(populations_, curves, memory, stream);
    // The test draws the fixed directions with any detail, and otherwise counts the detail as noise.
    if (test)
      queue_fit_test(model.fixed > 0 ? detailed : model, populations_, rules_.leverage, curves, memory, results,
                     stream);
    launch({static_cast<std::size_t>(curves.count), at_.splines <= kWarp ? kWarp : kThreads,
            sizeof(double) * at_.rank * (at_.rank + 1), stream},
           summary_kernel, detailed, at_, rules_.noise_variance, memory, results);
  }

  DeviceSplineModel model_, detailed_;
  SummaryLayout at_;
  SummaryRules rules_;
  DeviceArray<double> precisions_;
  DeviceBytes wide_, narrow_;
  SummaryPopulations populations_{};
};

}  // namespace

std::unique_ptr<PointPass> make_summaries(const GpuOptions& options, const SplineModel& model,
                                          const SplineModel& detailed, const std::vector<Population>& populations,
                                          SummaryRules rules) {
  if (model.coordinates() - model.fixed > kLargestWarpRank || !has_room(options, detailed) ||
      fit_test_shared_bytes(sizes_of(detailed)) > static_cast<std::size_t>(gpu_shared()))
    return nullptr;
  return std::make_unique<SummaryPass>(options, model, detailed, populations, rules);
}

}  // namespace bfda::cuda
