#include "model/volatility.hpp"

namespace bfda {
namespace {

/// In splines, from its middle to where its weights vanish. The splines are spaced by the narrowest features.
constexpr Index kWindowReach = 5;

/// Triangular weights, scaled so that a sum of squared normals keeps a chi-square's variance (Satterthwaite, 1946).
Eigen::ArrayXd window_sums(const Vector& terms) {
  constexpr double kScale = 1.5;
  Eigen::ArrayXd sums = kScale * terms;
  for (Index lag = 1; lag < std::min(kWindowReach, terms.size()); ++lag) {
    const double weight = kScale * (1 - static_cast<double>(lag) / kWindowReach);
    sums.head(terms.size() - lag) += weight * terms.tail(terms.size() - lag).array();
    sums.tail(terms.size() - lag) += weight * terms.head(terms.size() - lag).array();
  }
  return sums;
}

/// Sums in windows that hardly overlap.
struct Windows {
  Eigen::ArrayXd squares, degrees;

  explicit Windows(const Innovations& innovations) {
    const auto apart = Eigen::seq(0, innovations.squares.size() - 1, 3 * kWindowReach / 2);
    squares = window_sums(innovations.squares)(apart);
    degrees = window_sums(innovations.degrees)(apart);
  }
};

/// A step towards the centre k with the most evidence, where the sum of (q - k d) / (q + a k) vanishes for the windows'
/// squares q and degrees d, and the prior's degrees a.
double next_centre(const Eigen::ArrayXd& squares, const Eigen::ArrayXd& degrees, double prior_degrees, double centre) {
  constexpr double kLeastCentre = 1e-4;
  const Eigen::ArrayXd weights = (squares + prior_degrees * centre).inverse();
  // One window at the stationary level decides for a curve with hardly any points.
  return std::max(kLeastCentre, ((weights * squares).sum() + 1) / ((weights * degrees).sum() + 1));
}

double log_evidence(const Windows& windows, double prior_degrees) {
  constexpr int kSteps = 12;
  double centre = 1;
  for (int step = 0; step < kSteps; ++step)
    centre = next_centre(windows.squares, windows.degrees, prior_degrees, centre);
  const Eigen::ArrayXd shapes = (prior_degrees + windows.degrees) / 2;
  const double rate = prior_degrees * centre / 2;
  return (shapes.unaryExpr(&log_gamma) - shapes * (rate + windows.squares / 2).log()).sum() +
         static_cast<double>(shapes.size()) * (prior_degrees / 2 * std::log(rate) - log_gamma(prior_degrees / 2));
}

}  // namespace

bool Volatility::update(const Innovations& innovations) {
  constexpr double kMostFactor = 1e6, kSettledChange = 0.03;  // the latter is a mean over the logarithms
  const Eigen::ArrayXd squares = window_sums(innovations.squares.cwiseProduct(factors_));
  const Eigen::ArrayXd degrees = window_sums(innovations.degrees);
  centre_ = next_centre(squares, degrees, prior_degrees_, centre_);
  Eigen::ArrayXd factors = ((squares + prior_degrees_ * centre_) / (degrees + prior_degrees_)).min(kMostFactor);
  // A peak may hide in a hole, so there the variance is the average one and not the commonest.
  factors = innovations.seen.select(factors, factors.max(1));
  const double change = (factors / factors_.array()).log().abs().mean();
  factors_ = factors;
  return change > kSettledChange;
}

std::optional<double> volatility_degrees(std::span<const Innovations> curves, double (*least_gain)(double)) {
  const std::vector<Windows> windows(curves.begin(), curves.end());
  double squares = 0, degrees = 0;
  for (const Windows& own : windows) {
    squares += own.squares.sum();
    degrees += own.degrees.sum();
  }
  if (!(squares > 0 && degrees > 0)) return std::nullopt;
  double most = -degrees / 2 * (std::log(squares / degrees) + 1) + least_gain(degrees);
  std::optional<double> best;
  for (const double prior_degrees : {1, 2, 4, 8, 16, 64}) {
    double evidence = 0;
    for (const Windows& own : windows) evidence += log_evidence(own, prior_degrees);
    if (!(evidence > most)) continue;
    most = evidence;
    best = prior_degrees;
  }
  return best;
}

std::pair<double, double> volatility_correlation(const Innovations& one, const Innovations& other) {
  const Windows first(one), second(other);
  const Eigen::ArrayXd weights = first.degrees.min(second.degrees).min(1);
  const auto deviations = [&](const Windows& windows) -> Eigen::ArrayXd {
    const Eigen::ArrayXd logs = ((windows.squares + 1e-9) / (windows.degrees + 1e-9)).log();
    return (logs - (weights * logs).sum() / weights.sum()) * weights.sqrt();
  };
  const Vector a = deviations(first), b = deviations(second);
  return {a.dot(b) / (a.norm() * b.norm()), weights.sum()};
}

}  // namespace bfda
