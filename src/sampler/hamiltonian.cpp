#include "sampler/hamiltonian.hpp"

#include "common/engine.hpp"
#include "common/host_random.hpp"

namespace bfda {
namespace {

// A quarter of a turn makes a normal draw independent. The posterior is wider than the metric where it is not normal.
constexpr double kShortestTurn = 1.3, kLongestTurn = 2.3;
constexpr double kMostSteps = 50;

}  // namespace

Metric::Metric(Vector centre, const Matrix& precision) : centre_(std::move(centre)), factor_(precision) {
  if (!factor_.definite()) throw FactorisationError();
}

Matrix Metric::standardised(const Matrix& points) const {
  return (points.rowwise() - centre_.transpose()) * factor_.lower();
}

Matrix Metric::points(const Matrix& standardised) const {
  return factor_.backward(dense::Panel(standardised)).view().rowwise() + centre_.transpose();
}

LogDensities Metric::densities(const Target& target, const Matrix& standardised) const {
  LogDensities densities = target(points(standardised));
  densities.gradients = factor_.forward(dense::Panel(densities.gradients)).view();
  return densities;
}

HmcChains::HmcChains(Target target, const Metric& metric, const Matrix& points)
    : target_(std::move(target)),
      metric_(&metric),
      position_(metric.standardised(points)),
      densities_(metric.densities(target_, position_)) {}

double HmcChains::transition(double step, Address address) {
  const double turn = std::lerp(kShortestTurn, kLongestTurn, Random(address.with(Purpose::trajectory), 0).uniform());
  const int steps = static_cast<int>(std::clamp(std::round(turn / step), 1.0, kMostSteps));
  Matrix momentum(position_.rows(), position_.cols());
  dense::Panel normals(1, position_.cols());
  for (address.chain = 0; address.chain < momentum.rows(); ++address.chain) {
    constexpr std::uint32_t kItem = 0;
    dense::fill_normals(address.with(Purpose::momentum), &kItem, normals);
    momentum.row(address.chain) = normals.view();
  }
  const Vector before = densities_.values - momentum.rowwise().squaredNorm() / 2;

  Matrix position = position_;
  LogDensities densities = densities_;
  for (int done = 0; done < steps; ++done) {
    momentum += step / 2 * (densities.gradients + position);
    const Matrix turned = std::cos(step) * position + std::sin(step) * momentum;
    momentum = std::cos(step) * momentum - std::sin(step) * position;
    position = turned;
    densities = metric_->densities(target_, position);
    momentum += step / 2 * (densities.gradients + position);
  }

  double chances = 0;
  for (address.chain = 0; address.chain < momentum.rows(); ++address.chain) {
    const Index c = address.chain;
    const double gain = densities.values[c] - momentum.row(c).squaredNorm() / 2 - before[c];
    constexpr double kDiverged = 1000;  // either way, which keeps the transition reversible: such a gain is rounding
    if (!(std::abs(gain) < kDiverged)) {
      ++divergences_;
      continue;
    }
    chances += std::exp(std::min(gain, 0.0));
    if (std::log(Random(address.with(Purpose::trajectory), 1).uniform()) >= gain) continue;
    position_.row(c) = position.row(c);
    densities_.values[c] = densities.values[c];
    densities_.gradients.row(c) = densities.gradients.row(c);
  }
  return chances / static_cast<double>(momentum.rows());
}

void HmcChains::take(Index chain, const HmcChains& other) {
  position_.row(chain) = other.position_.row(chain);
  densities_.values[chain] = other.densities_.values[chain];
  densities_.gradients.row(chain) = other.densities_.gradients.row(chain);
}

double HmcChains::evaluations(double step) {
  return std::clamp((kShortestTurn + kLongestTurn) / 2 / step, 1.0, kMostSteps);
}

}  // namespace bfda
