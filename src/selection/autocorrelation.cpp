#include "selection/autocorrelation.hpp"

#include "common/portable.hpp"
#include "selection/progress.hpp"

namespace bfda {
namespace {

/// Below the shortest, neighbours are all but independent.
Interval plausible_ranges(const DataSummary& data) {
  const double shortest = typical_gap(data) / 5;
  return {shortest, std::max(shortest, Autocorrelation::kLongestRange * data.range())};
}

Autocorrelation from_logs(const Vector& logs) {
  return {.range = std::exp(logs[0]), .share = 1 - std::exp(logs[1])};
}

/// The variables are the logs of the range, of the white share and of a factor on the variance, which is held at 1.
Search search_from(const DataSummary& data, Autocorrelation start) {
  const Interval ranges = plausible_ranges(data);
  const Vector lower = Eigen::Array3d(ranges.from, kWhiteShare.from, 1).log();
  const Vector upper = Eigen::Array3d(ranges.to, kWhiteShare.to, 1).log();
  const Vector logs = Eigen::Array3d(start.range, 1 - start.share, 1).log();
  return {.start = logs.cwiseMax(lower).cwiseMin(upper),
          .lower = lower,
          .upper = upper,
          .tolerance = 0.05,
          .evaluations = 60,
          .step = 0.5};
}

/// Curves with another range, and with their shares multiplied by a factor.
class Recorrelated : Uncopied {
 public:
  Recorrelated(std::span<const CurveView> curves, double range, double factor)
      : curves_(curves.begin(), curves.end()), shares_(curves.size()) {
    for (std::size_t i = 0; i < curves.size(); ++i) {
      const SerialCorrelation& own = curves[i].serial;
      shares_[i] =
          own.is_present() ? to_list(factor * as_vector(own.shares)) : std::vector(curves[i].times.size(), factor);
      curves_[i].serial = {shares_[i], range};
    }
  }
  [[nodiscard]] const std::vector<CurveView>& curves() const { return curves_; }

 private:
  std::vector<CurveView> curves_;
  std::vector<std::vector<double>> shares_;
};

}  // namespace

/// A kernel takes up whatever correlation the noise leaves, so it is fitted anew at each trial: a profile likelihood.
Autocorrelation profile_autocorrelation(const DataSummary& data, const std::optional<Autocorrelation>& present,
                                        const PriorSettings& options, const Control& control) {
  const int splines =
      std::clamp(static_cast<int>(data.observations / data.curves / 2), kSmallestBasis, kCoarseBasis / 2);
  const PriorSettings plain{.kernel = KernelFamily::matern, .basis_size = splines, .noise = options.noise};
  const auto loss = [&](const Vector& logs, Vector* /*gradient*/) {
    const Autocorrelation tried = from_logs(logs);
    const Recorrelated sample(data.sample, tried.range, tried.share / (present ? present->share : 1));
    DataSummary own = data;
    own.sample = sample.curves();
    return -search_matern_once(own, plain, {}, control).score;
  };
  Search search = search_from(data, {plausible_ranges(data).from, kFirstCorrelatedShare});
  double least = INFINITY;
  for (Vector logs = search.start; logs[0] <= search.upper[0]; logs[0] += kLogRangeStride) {
    const double value = loss(logs, nullptr);
    if (!(value < least)) continue;
    least = value;
    search.start = logs;
  }
  search.evaluations = 20;
  return from_logs(minimise(loss, search).point);
}

std::optional<Autocorrelation> improved_autocorrelation(const DataSummary& data, const Candidate& process,
                                                        Autocorrelation present, const Control& control) {
  SampleLikelihood::Parameters parameters = process.parameters();
  const auto loss = [&](const Vector& logs, Vector* /*gradient*/) {
    count_step(control);
    const Autocorrelation tried = from_logs(logs);
    const Recorrelated sample(process.curves, tried.range, tried.share / present.share);
    parameters.noise_variance = process.noise_variance * std::exp(logs[2]);
    return -SampleLikelihood(data, sample.curves(), process.interpolation.basis()).log_likelihood(parameters);
  };
  Search search = search_from(data, present);
  search.upper[2] = data.known_variance ? 0 : 3;
  search.lower[2] = -search.upper[2];
  const Minimum best = minimise(loss, search);
  if (!(best.value <
        loss(search.start, nullptr) - kPlausibleLoss - kLeastCorrelationGain * count_points(process.curves)))
    return std::nullopt;
  return from_logs(best.point);
}

}  // namespace bfda
