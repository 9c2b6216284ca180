#pragma once

#include <array>
#include <numbers>
#include <optional>

#include "core/numerics.hpp"

namespace bfda {

/// How far apart two positions are: on a line, or along the chord of a circle if its circumference is positive.
inline double separation(double a, double b, double circumference) {
  const double apart = std::abs(a - b);
  return circumference > 0
             ? circumference / std::numbers::pi * std::abs(std::sin(std::numbers::pi * apart / circumference))
             : apart;
}

/// The Matern correlation at a distance in units of the range rho.
double matern_correlation(double distance, double nu);

/// The same to about 1e-14, many times faster: Chebyshev pieces in the log of the distance, made as they are needed.
/// Not for two threads at once.
class MaternTable {
 public:
  struct Value {
    double correlation;
    double by_log_distance;
    double by_log_nu;
  };

  explicit MaternTable(double nu) : nu_(nu), pieces_(kPieces) {}

  double operator()(double distance);
  /// With its derivatives.
  Value expand(double distance);
  /// The correlations among positions that are in units of rho.
  Matrix among(const Vector& positions, double circumference = 0);

 private:
  static constexpr int kTerms = 13;
  static constexpr int kPieces = 64;
  static constexpr double kWidth = 0.5;
  static constexpr double kLowest = -26;
  using Series = std::array<double, kTerms>;

  struct Piece {
    std::optional<Series> correlation;
    std::optional<std::array<Series, 2>> derivatives;
  };

  static Series interpolate(int piece, double nu);
  /// The piece that holds a distance, with its correlations made, and the place in it from -1 to 1.
  std::pair<int, double> locate(double distance);

  double nu_;
  std::vector<Piece> pieces_;
};

struct MaternShape {
  double rho;
  double nu;
};

/// The Matern correlation that is nearest in least squares to that of `covariance`. A parameter that is given stays.
MaternShape nearest_matern(std::span<const double> times, const Matrix& covariance, Interval nu_range,
                           std::optional<double> rho, std::optional<double> nu);

}  // namespace bfda
