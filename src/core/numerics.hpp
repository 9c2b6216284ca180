// Numerical routines from libraries, behind plain signatures so that their templates are compiled once.
#pragma once

#include <Eigen/Core>
#include <bfda/options.hpp>
#include <functional>
#include <span>
#include <vector>

namespace bfda {

using Matrix = Eigen::MatrixXd;
using Vector = Eigen::VectorXd;
using Index = Eigen::Index;

inline Eigen::Map<const Vector> as_vector(std::span<const double> values) {
  return {values.data(), std::ssize(values)};
}

inline Eigen::Map<const Matrix> as_square(std::span<const double> values) {
  const auto size = static_cast<Index>(std::llround(std::sqrt(values.size())));
  return {values.data(), size, size};
}

/// Column by column.
inline std::vector<double> to_list(const Matrix& values) {
  return {values.data(), values.data() + values.size()};
}

/// [A B]. Either may have no columns.
inline Matrix side_by_side(const Matrix& left, const Matrix& right) {
  Matrix both(left.rows(), left.cols() + right.cols());
  both.leftCols(left.cols()) = left;
  both.rightCols(right.cols()) = right;
  return both;
}

std::vector<double> evenly_spaced(Interval span, std::size_t count);

/// Eigenvalues in falling order. Each vector's sign is fixed, so that rounding does not flip it.
struct Spectrum {
  Vector values;
  Matrix vectors;

  [[nodiscard]] Index count_above(double threshold) const { return (values.array() > threshold).count(); }
  /// F with F F' = the matrix, on its leading `count` eigenvalues.
  [[nodiscard]] Matrix root(Index count) const {
    return vectors.leftCols(count) * values.head(count).cwiseMax(0).cwiseSqrt().asDiagonal();
  }
};

Spectrum decompose_symmetric(const Matrix& matrix);

/// The square R of a QR factorisation, with a non-negative diagonal. Needs at least as many rows as columns.
Matrix triangular_factor(Matrix tall);

double normal_quantile(double probability);
double student_quantile(double probability, double degrees);
/// The chance of a larger value in an F distribution.
double fisher_tail(double value, double upper_degrees, double lower_degrees);
double log_gamma(double x);
double bessel_k(double order, double argument);

/// The value at `probability` of a sample, at rank (n + 1) p, so that an interval covers its level on average.
/// Reorders the sample.
double sample_quantile(std::span<double> sample, double probability);

/// The objective fills `gradient` unless that is null. Variables whose bounds coincide stay fixed.
using Objective = std::function<double(const Vector& point, Vector* gradient)>;

struct Search {
  Vector start;
  Vector lower;
  Vector upper;
  double tolerance = 1e-6;  // in the objective
  int evaluations = 200;
  bool has_gradient = false;
  bool large = false;  // then a step costs about as much as the gradient, not the cube of the variables
  double step = 0.2;   // the first, where there is no gradient
};

struct Minimum {
  Vector point;
  double value;
};

/// A local minimum within bounds: the best point that was tried.
Minimum minimise(const Objective& objective, const Search& search);

/// The minimum of a function of one variable: the best of `steps` evenly spaced points, refined by Brent's method.
double minimise_scalar(const std::function<double(double)>& objective, Interval range, int steps);

}  // namespace bfda
