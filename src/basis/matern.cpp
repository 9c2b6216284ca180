#include "basis/matern.hpp"

#include <algorithm>
#include <cmath>
#include <utility>

namespace bfda {
namespace {

/// Clenshaw's recurrence.
template <std::size_t Terms>
double chebyshev_sum(const std::array<double, Terms>& series, double x) {
  double next = 0;
  double after = 0;
  for (std::size_t k = Terms - 1; k > 0; --k) after = std::exchange(next, 2 * x * next + (series[k] - after));
  return series[0] + x * next - after;
}

}  // namespace

double matern_correlation(double distance, double nu) {
  const double z = std::sqrt(2 * nu) * std::abs(distance);
  if (z < 1e-12) return 1;
  if (z > 600) return 0;
  return std::min(1.0, 2 * std::pow(z / 2, nu) / std::tgamma(nu) * bessel_k(nu, z));
}

MaternTable::Series MaternTable::interpolate(int piece, double nu) {
  static const auto kCosines = [] {
    std::array<Series, kTerms> cosines{};
    for (int j = 0; j < kTerms; ++j) {
      for (int k = 0; k < kTerms; ++k) cosines[j][k] = std::cos(std::numbers::pi * k * (j + 0.5) / kTerms);
    }
    return cosines;
  }();
  Series series{};
  for (const Series& cosines : kCosines) {
    const double value = matern_correlation(std::exp(kLowest + kWidth * (piece + (cosines[1] + 1) / 2)), nu);
    for (int k = 0; k < kTerms; ++k) series[k] += value * cosines[k] * (k == 0 ? 1.0 : 2.0) / kTerms;
  }
  return series;
}

std::pair<int, double> MaternTable::locate(double distance) {
  const double position = std::clamp((std::log(distance) - kLowest) / kWidth, 0.0, kPieces - 1e-9);
  const int piece = static_cast<int>(position);
  if (!pieces_[piece].correlation) pieces_[piece].correlation = interpolate(piece, nu_);
  return {piece, 2 * (position - piece) - 1};
}

double MaternTable::operator()(double distance) {
  if (!(distance > 0)) return 1;
  const auto [piece, x] = locate(distance);
  return chebyshev_sum(*pieces_[piece].correlation, x);
}

MaternTable::Value MaternTable::expand(double distance) {
  if (!(distance > 0)) return {1, 0, 0};
  const auto [index, x] = locate(distance);
  Piece& piece = pieces_[index];
  const Series& series = *piece.correlation;
  if (!piece.derivatives) {
    constexpr double kStep = 1e-4;
    Series by_distance{};
    for (int k = kTerms - 2; k >= 0; --k) {
      by_distance[k] = (k + 2 < kTerms ? by_distance[k + 2] : 0) + 4 * (k + 1) * series[k + 1] / kWidth;
    }
    by_distance[0] /= 2;
    Series by_nu = interpolate(index, nu_ * std::exp(kStep));
    for (int k = 0; k < kTerms; ++k) by_nu[k] = (by_nu[k] - series[k]) / kStep;
    piece.derivatives = {by_distance, by_nu};
  }
  return {chebyshev_sum(series, x), chebyshev_sum((*piece.derivatives)[0], x),
          chebyshev_sum((*piece.derivatives)[1], x)};
}

Matrix MaternTable::among(const Vector& positions, double circumference) {
  Matrix matrix(positions.size(), positions.size());
  for (Index j = 0; j < positions.size(); ++j) {
    for (Index i = j; i < positions.size(); ++i)
      matrix(i, j) = matrix(j, i) = (*this)(separation(positions[i], positions[j], circumference));
  }
  return matrix;
}

MaternShape nearest_matern(std::span<const double> times, const Matrix& covariance, Interval nu_range,
                           std::optional<double> rho, std::optional<double> nu) {
  const double range = times.back() - times.front();
  const Vector unit = (as_vector(times).array() - times.front()) / range;
  const Vector inverse_sd =
      covariance.diagonal().cwiseMax(1e-12 * covariance.diagonal().maxCoeff()).cwiseSqrt().cwiseInverse();
  const Matrix target = inverse_sd.asDiagonal() * covariance * inverse_sd.asDiagonal();
  Search search{Eigen::Vector2d(std::log(0.3), std::log(3.0)), Eigen::Vector2d(std::log(1e-3), std::log(nu_range.from)),
                Eigen::Vector2d(std::log(100.0), std::log(nu_range.to)), 1e-13};
  if (rho) search.lower[0] = search.upper[0] = std::log(*rho / range);
  if (nu) search.lower[1] = search.upper[1] = std::log(*nu);
  const Minimum best = minimise(
      [&](const Vector& logs, Vector* /*gradient*/) {
        return (MaternTable(std::exp(logs[1])).among(unit * std::exp(-logs[0])) - target).array().square().mean();
      },
      search);
  return {rho.value_or(range * std::exp(best.point[0])),
          nu.value_or(std::clamp(std::exp(best.point[1]), nu_range.from, nu_range.to))};
}

}  // namespace bfda
