#include "selection/markov/rough_tail.hpp"

#include "selection/markov/constants.hpp"
#include "selection/markov/resolution.hpp"

namespace bfda {
namespace {

/// Four bands of frequency, from the highest down: the halves of the top octave, and two more octaves. Each is what
/// least squares give up when their knots' spacing grows to so many gaps.
constexpr std::array kBandSpacings{4.0 / 3, 2.0, 4.0, 8.0};

struct BandPowers {
  Eigen::Array4d squares, degrees;

  [[nodiscard]] double power(int band) const { return squares[band] / degrees[band]; }
  [[nodiscard]] double top_octave() const { return squares.head<2>().sum() / degrees.head<2>().sum(); }
  /// Ratios of differences, in which white noise cancels. They grow with the spectrum's exponent.
  [[nodiscard]] double octave_steepness() const { return (power(3) - power(2)) / (power(2) - top_octave()); }
  [[nodiscard]] double top_steepness(double margin = 0) const {
    return (power(2) - power(1)) / std::max(0.0, power(1) - power(0) + margin);
  }
};

/// Of the spectrum w^-(2 nu + 1), with its aliases. Cubic splines with the spacing h leave the share
/// 1 - 1 / sum_k (x / (x + 2 pi k))^8 of a frequency w, for x = h w (Blu and Unser, 1999).
BandPowers power_law_bands(double nu) {
  constexpr int kNodes = 64, kAliases = 6;
  const Eigen::ArrayXd frequencies = (Eigen::ArrayXd::LinSpaced(kNodes, 0, kNodes - 1) + 0.5) * kPi / kNodes;
  // The further aliases are summed as an integral.
  Eigen::ArrayXd spectrum =
      Eigen::ArrayXd::Constant(kNodes, std::pow((2 * kAliases + 1) * kPi, -2 * nu) / (2 * kPi * nu));
  for (int k = -kAliases; k <= kAliases; ++k) spectrum += (frequencies + 2 * kPi * k).abs().pow(-2 * nu - 1);
  Eigen::ArrayXd finer = Eigen::ArrayXd::Zero(kNodes);
  BandPowers bands;
  for (int band = 0; band < std::ssize(kBandSpacings); ++band) {
    const Eigen::ArrayXd x = kBandSpacings.at(band) * frequencies;
    Eigen::ArrayXd aliases = Eigen::ArrayXd::Zero(kNodes);
    for (int k = -kAliases; k <= kAliases; ++k) aliases += (x / (x + 2 * kPi * k)).square().square().square();
    const Eigen::ArrayXd left = 1 - aliases.inverse();
    bands.squares[band] = (spectrum * (left - finer)).sum();
    bands.degrees[band] = (left - finer).sum();
    finer = left;
  }
  return bands;
}

BandPowers observed_bands(const DataSummary& data, std::span<const CurveView> curves, double gap) {
  BandPowers bands;
  Residuals finer;
  for (int band = 0; band < std::ssize(kBandSpacings); ++band) {
    const Residuals left = least_squares(data, curves, Resolution{kBandSpacings.at(band) * gap}.splines(data, 4));
    bands.squares[band] = left.squares - finer.squares;
    bands.degrees[band] = left.degrees - finer.degrees;
    finer = left;
  }
  return bands;
}

}  // namespace

std::optional<RoughTail> fit_rough_tail(const DataSummary& data, std::span<const CurveView> curves, double gap) {
  constexpr Interval kSmoothness{0.5, 1.5};
  constexpr double kLeastExponent = 0.2;  // as a nu; below it, the octaves lie on the shoulder of the spectrum
  const BandPowers seen = observed_bands(data, curves, gap);
  if (!(seen.degrees.minCoeff() > 1 && seen.power(2) > seen.top_octave())) return std::nullopt;
  if (seen.octave_steepness() < power_law_bands(kLeastExponent).octave_steepness() ||
      seen.octave_steepness() > power_law_bands(kSmoothness.to).octave_steepness())
    return std::nullopt;
  const double nu = minimise_scalar(
      [&](double own) { return std::abs(std::log(power_law_bands(own).octave_steepness() / seen.octave_steepness())); },
      kSmoothness, 12);
  const BandPowers law = power_law_bands(nu);
  // Narrow but smooth peaks fill the lower octaves as rough curves do. Their spectrum then falls ever more steeply.
  constexpr double kStandardErrors = 2, kMostSteepening = 1.5;
  const double margin = kStandardErrors * seen.top_octave() * std::sqrt((2 / seen.degrees.head<2>()).sum());
  if (!(seen.top_steepness(margin) < kMostSteepening * law.top_steepness())) return std::nullopt;
  const Eigen::Array2d terms = Eigen::Array2d(law.power(2) * seen.top_octave(), -law.top_octave() * seen.power(2)) /
                               (law.power(2) - law.top_octave());
  const double noise = std::max(0.0, terms.sum());
  const double error =
      std::sqrt((2 * terms.square() / Eigen::Array2d(seen.degrees.head<2>().sum(), seen.degrees[2])).sum());
  return RoughTail{nu, noise + error + kTailError * (seen.top_octave() - noise)};
}

}  // namespace bfda
