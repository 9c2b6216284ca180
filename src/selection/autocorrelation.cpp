#include "selection/autocorrelation.hpp"

#include "common/portable.hpp"
#include "core/run.hpp"

namespace bfda {
namespace {

/// Of the variance, so that repeated times and rounding keep the correlations definite.
constexpr Interval kWhiteShare{1e-3, 0.9};

/// Below the first, neighbours are all but independent. Beyond the second it is a curve's own course, not noise.
Interval plausible_ranges(const DataSummary& data) {
  const double shortest = typical_gap(data) / 5;
  return {shortest, std::max(shortest, data.range() / 10)};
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

/// A kernel takes up whatever correlation the noise leaves, so the range is first profiled, with a kernel fitted at
/// each of a few.
Autocorrelation first_autocorrelation(const DataSummary& data, const PriorSettings& options, const Control& control) {
  constexpr double kShare = 0.98, kStride = 3;
  constexpr int kFewestSplines = 12, kMostSplines = 80;
  const int splines = std::clamp(static_cast<int>(data.observations / data.curves / 2), kFewestSplines, kMostSplines);
  const PriorSettings plain{.kernel = KernelFamily::matern, .basis_size = splines, .noise = options.noise};
  const Interval ranges = plausible_ranges(data);
  Autocorrelation best{ranges.from, kShare};
  double most = -INFINITY;
  for (double range = ranges.from; range <= ranges.to; range *= kStride) {
    const Recorrelated sample(data.sample, range, kShare);
    DataSummary own = data;
    own.sample = sample.curves();
    const Candidate process = search_matern_once(own, plain, {}, control);
    if (!(process.score > most)) continue;
    most = process.score;
    const Autocorrelation tried{range, kShare};
    best = improved_autocorrelation(own, process, tried, control).value_or(tried);
  }
  return best;
}

std::optional<Autocorrelation> improved_autocorrelation(const DataSummary& data, const Candidate& process,
                                                        Autocorrelation present, const Control& control) {
  // The variables are the logs of the range, of the white share and of the variance over the present one.
  SampleLikelihood::Parameters parameters = process.parameters();
  const auto loss = [&](const Vector& logs, Vector* /*gradient*/) {
    check_stop(control);
    const Recorrelated sample(process.curves, std::exp(logs[0]), (1 - std::exp(logs[1])) / present.share);
    parameters.noise_variance = process.noise_variance * std::exp(logs[2]);
    return -SampleLikelihood(data, sample.curves(), process.interpolation.basis()).log_likelihood(parameters);
  };
  const Interval ranges = plausible_ranges(data);
  const double reach = data.known_variance ? 0 : 3;
  const Search search{.start = Eigen::Vector3d(std::log(present.range), std::log(1 - present.share), 0),
                      .lower = Eigen::Vector3d(std::log(ranges.from), std::log(kWhiteShare.from), -reach),
                      .upper = Eigen::Vector3d(std::log(ranges.to), std::log(kWhiteShare.to), reach),
                      .tolerance = 0.05,
                      .evaluations = 60,
                      .step = 0.5};
  const Minimum best = minimise(loss, search);
  constexpr double kLossPerPoint = 1e-3;  // such a gain moves no band by more than a few per cent
  if (!(best.value < loss(search.start, nullptr) - kPlausibleLoss - kLossPerPoint * count_points(process.curves)))
    return std::nullopt;
  return Autocorrelation{std::exp(best.point[0]), 1 - std::exp(best.point[1])};
}

}  // namespace bfda
