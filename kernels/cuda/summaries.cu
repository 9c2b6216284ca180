// From a curve's points to its posterior as a spline, and its fit test, without leaving the block.
#include "cuda/points.cuh"
#include "cuda/population.cuh"

namespace bfda::cuda {
namespace {

struct SummaryJob {
  SplineModelView model, detailed;
  const double* precisions;  // as in Pass
  SummaryLayout at;
  SummaryRules rules;

  [[nodiscard]] BFDA_PORTABLE int room() const {
    return model.coordinates > detailed.coordinates ? model.coordinates : detailed.coordinates;
  }
};

/// The values that a Summariser keeps after the curve's.
int own_values(int rank) {
  return 2 * packed_size(rank) + rank;
}

class Summariser {
 public:
  __device__ Summariser(const SummaryJob& job, const PointsView& curves, double* results)
      : job_(job),
        curve_(job.model, curves, job.room()),
        rank_(job.at.rank),
        lower_{curve_.joint.row(job.room() + 1)},
        spread_{lower_.values + packed_size(rank_)},
        mean_(spread_.row(rank_)),
        origin_(mean_ + rank_),
        id_(curves.ids[blockIdx.x]),
        results_(results + std::size_t{blockIdx.x} * job.at.size()) {}

  /// Averages the conditional moments. The means count from the first, which keeps their spread exact.
  __device__ void average(bool test) const {
    const Team& team = curve_.team;
    curve_.form();
    const Triangle<double> statistics = curve_.reduce();
    const double share = 1.0 / job_.at.populations;
    double* solved = lower_.row(rank_);
    team.each(packed_size(rank_), [&](int e) { spread_.values[e] = 0; });
    for (int p = 0; p < job_.at.populations; ++p) {
      const double* precision = job_.precisions + static_cast<std::size_t>(p) * (packed_size(rank_) + 1);
      const double r = precision[packed_size(rank_)];
      each_entry(packed_size(rank_),
                 [&](int i, int j) { lower_(i, j) = precision[packed_index(i, j)] + r * statistics(i, j); });
      factor(team, lower_, rank_, rank_ + 1);
      const double statistic = test ? test_statistic(p, r) : 0;
      if (team.lane == 0) results_[job_.at.statistics() + p] = statistic;
      solve_backward(team, lower_, solved, rank_);
      invert(team, lower_, rank_);
      team.each(rank_, [&](int k) {
        if (p == 0) origin_[k] = solved[k];
        mean_[k] += share * (solved[k] -= origin_[k]);
      });
      each_entry(packed_index(rank_, 0),
                 [&](int i, int j) { spread_(i, j) += share * (lower_(i, j) + solved[i] * solved[j]); });
    }
    each_entry(packed_index(rank_, 0), [&](int i, int j) {
      results_[job_.at.covariance() + packed_index(i, j)] = spread_(i, j) -= mean_[i] * mean_[j];
    });
  }

  /// Gives the curve its own detail back. Given the sampled coordinates, that has the distribution of the joint
  /// factor's fixed columns. With the factor of their averaged precision below those, the whole is the factor of all
  /// coordinates.
  __device__ void add_detail() {
    const Team& team = curve_.team;
    const SplineModelView& model = curve_.model = job_.detailed;
    const int fixed = model.fixed;
    curve_.form();
    const Triangle<double> joint = curve_.joint, rest{joint.values, fixed};
    double* vector = curve_.vector;
    team.each(rank_, [&](int k) { vector[fixed + k] = origin_[k] + mean_[k]; });
    team.each(fixed, [&](int c) {
      vector[c] = joint(model.coordinates, c);
      for (int k = fixed; k < model.coordinates; ++k) vector[c] -= joint(k, c) * vector[k];
    });
    solve_backward(team, joint, vector, fixed);
    curve_.expand(model.coordinates, curve_.first_fit);
    team.each(model.splines, [&](int i) { results_[i] = model.mean[i] + model.unit * curve_.first_fit[i]; });

    const double noise = job_.rules.noise_variance;
    factor(team, spread_, rank_, rank_);
    invert(team, spread_, rank_);
    each_entry(packed_index(rank_, 0),
               [&](int i, int j) { rest(i, j) = spread_(i, j) * noise / (model.unit * model.unit); });
    factor(team, rest, rank_, rank_);
    curve_.set_posterior_band();
    team.each(4 * model.splines, [&](int e) { results_[job_.at.band() + e] = noise * curve_.band[e]; });
  }

 private:
  template <class Work>
  __device__ void each_entry(int count, const Work& work) const {
    curve_.team.each(count, [&](int e) {
      const Place at = unpack_index(e);
      work(at.row, at.column);
    });
  }

  /// Pearson's statistic of one draw's standardised residuals, in the quartile cells. Where directions are fixed, the
  /// noise is drawn from its prior and corrected, as in MarginalisedPosterior.
  [[nodiscard]] __device__ double test_statistic(int population, double r) const {
    const Team& team = curve_.team;
    const int fixed = job_.model.fixed;
    const double gain = sqrt(r) / (1 - job_.rules.leverage);
    const DeviceRandom of_curve({job_.rules.seed, 0, static_cast<std::uint32_t>(population), Purpose::residual}, id_);
    const DeviceRandom of_noise({job_.rules.seed, 1, id_, Purpose::residual}, population);
    double* draw = curve_.vector + fixed;
    team.each(rank_, [&](int k) { draw[k] = lower_(rank_, k) + of_curve.normal(k); });
    solve_backward(team, lower_, draw, rank_);
    team.each(fixed + rank_,
              [&](int c) { curve_.vector[c] = c < fixed ? of_noise.normal(c) : gain * curve_.vector[c]; });
    curve_.expand(fixed + rank_, curve_.first_fit);
    const auto error = [&](const Point& point) { return gain * point.x - point.dot(curve_.first_fit); };
    if (fixed > 0) {
      curve_.accumulate(
          [&](int j, const Point& point) { return error(point) - of_noise.normal(fixed + j) * rsqrt(point.weight); });
    }
    curve_.follow(curve_.second_fit);

    constexpr double kQuartile = 0.6744897501960817;
    double cells[4] = {};
    team.each(curve_.points, [&](int j) {
      const Point point = curve_.at(j);
      const double residual = sqrt(point.weight) * (error(point) - point.dot(curve_.second_fit));
      ++cells[(residual > -kQuartile ? 1 : 0) + (residual > 0 ? 1 : 0) + (residual > kQuartile ? 1 : 0)];
    });
    const double expected = curve_.points / 4.0;
    double sum = 0;
    for (const double cell : cells) {
      const double excess = team.sum(cell) - expected;
      sum += excess * excess;
    }
    return sum / expected;
  }

  const SummaryJob& job_;
  SplineCurve curve_;
  int rank_;
  Triangle<double> lower_;   // [Q; b'] under one population
  Triangle<double> spread_;  // the averaged covariance
  double *mean_, *origin_;
  std::uint32_t id_;
  double* results_;
};

__global__ void summary_kernel(SummaryJob job, PointsView curves, bool test, double* results) {
  Summariser summariser(job, curves, results);
  summariser.average(test);
  summariser.add_detail();
}

class SummaryPass final : public TilePass {
 public:
  SummaryPass(const GpuOptions& options, const SplineModel& model, const SplineModel& detailed,
              const std::vector<Population>& populations, SummaryRules rules)
      : TilePass(options), model_(model), detailed_(detailed) {
    const Stream stream;
    precisions_ = upload_precisions(populations, Libraries(stream), stream);
    const SummaryLayout at{model.splines(), model.coordinates() - model.fixed, static_cast<int>(populations.size())};
    job_ = {model_.view, detailed_.view, precisions_.data(), at, rules};
  }

 private:
  [[nodiscard]] std::size_t result_size(const CurvePoints& curves) const override {
    return curves.ids.size() * job_.at.size();
  }
  void queue(const PointsView& curves, bool test, double* results, cudaStream_t stream) const override {
    launch(SplineCurve::grid(curves.count, job_.at.splines, job_.room(), own_values(job_.at.rank), stream),
           summary_kernel, job_, curves, test, results);
  }

  DeviceSplineModel model_, detailed_;
  DeviceArray<double> precisions_;
  SummaryJob job_{};
};

}  // namespace

std::unique_ptr<PointPass> make_summaries(const GpuOptions& options, const SplineModel& model,
                                          const SplineModel& detailed, const std::vector<Population>& populations,
                                          SummaryRules rules) {
  const int room = std::max(model.coordinates(), detailed.coordinates());
  if (!has_room(options, model.splines(), room, own_values(model.coordinates() - model.fixed))) return nullptr;
  return std::make_unique<SummaryPass>(options, model, detailed, populations, rules);
}

}  // namespace bfda::cuda
