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

/// The same to about 1e-13, many times faster: polynomial pieces, two to an octave of the distance, which are made as
/// they are needed. For nu up to 20. Not for two threads at once.
class MaternTable {
 public:
  struct Value {
    double correlation;
    double by_log_distance;
    double by_log_nu;
  };

  explicit MaternTable(double nu);

  double operator()(double distance);
  /// With its derivatives.
  Value expand(double distance);
  /// The correlations among positions that are in units of rho.
  Matrix among(const Vector& positions, double circumference = 0);

 private:
  static constexpr int kTerms = 14, kLowestOctave = -40, kOctaves = 49;
  using Polynomial = Eigen::Array<double, kTerms, 1>;  // in a variable that runs from -1 to 1 over the piece
  struct Piece {
    Polynomial correlation, by_log_distance, by_log_nu;
  };

  /// Of exp(-m^2 exp(offset * step) / 4), for m in one half of the octave from 1 to 2.
  static const Polynomial& gaussian(int offset, int half);
  void make_piece(int index);
  /// The piece that holds a distance, and the place in it.
  std::pair<const Piece*, double> locate(double distance);

  double scale_;  // of z over the distance
  int stride_, first_node_;
  Eigen::Array2Xd weights_;                              // of the quadrature's nodes, and their derivatives by log nu
  std::array<int, std::size_t{2} * kOctaves> places_{};  // among the pieces, counted from 1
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
