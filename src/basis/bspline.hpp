#pragma once

#include <array>

#include "basis/banded.hpp"

namespace bfda {

/// The basis at one time: four consecutive functions, and zero elsewhere.
struct BasisRow {
  Index first = 0;
  Eigen::Vector4d values = Eigen::Vector4d::Zero();

  [[nodiscard]] double dot(const Vector& coefficients) const { return values.dot(coefficients.segment<4>(first)); }
  /// b' C b for a symmetric C.
  [[nodiscard]] double form(const BandedMatrix& covariance) const {
    double sum = 0;
    for (Index i = 0; i < 4; ++i) {
      sum += values[i] * Eigen::Map<const Eigen::Vector4d>(covariance.row_from(first + i, first)).dot(values);
    }
    return sum;
  }
  void add_outer(double weight, BandedMatrix& gram) const {
    for (Index i = 0; i < 4; ++i) Eigen::Map<Eigen::Vector4d>(&gram(first + i, first)) += weight * values[i] * values;
  }
};

/// At least four B-splines of order 2 (linear) or 4 (cubic) whose end knots are repeated.
class SplineBasis {
 public:
  SplineBasis() = default;
  SplineBasis(std::vector<double> knots, int order);
  static SplineBasis cubic(Interval domain, std::span<const double> interior_knots);

  [[nodiscard]] Index size() const { return std::ssize(knots_) - order_; }
  [[nodiscard]] int order() const { return order_; }
  [[nodiscard]] const std::vector<double>& knots() const { return knots_; }

  /// Beyond the end knots, the end pieces continue.
  [[nodiscard]] BasisRow at(double time, int derivative = 0) const;
  [[nodiscard]] std::vector<BasisRow> at(std::span<const double> times, int derivative = 0) const;
  /// B(times) times a matrix with a row per basis function.
  [[nodiscard]] Matrix evaluate(std::span<const double> times, const Matrix& coefficients, int derivative = 0) const;
  /// The integrals of the products of second derivatives. For cubics.
  [[nodiscard]] BandedMatrix roughness() const;

 private:
  [[nodiscard]] Index interval_of(double time) const;
  [[nodiscard]] BasisRow in_interval(Index interval, double time, int derivative) const;

  std::vector<double> knots_;
  int order_ = 4;
  std::vector<std::array<double, 6>> reciprocals_;  // of the knot spans in each interval's recurrence
};

/// The knots of Gaffney and Powell and of Micchelli, Rivlin and Winograd: the L - 4 interior knots that minimise the
/// worst error of cubic interpolation at L increasing sites. MATLAB calls this `optknt`.
std::vector<double> optimal_knots(std::span<const double> sites);

/// A basis in which any values at the sites have one interpolant.
class Interpolation {
 public:
  Interpolation() = default;
  Interpolation(std::vector<double> sites, SplineBasis basis);
  /// Cubics on the optimal knots, with the end pieces stretched to cover the domain.
  static Interpolation optimal(std::vector<double> sites, Interval domain);
  /// Knots at the sites: the broken line for order 2, and the not-a-knot cubic for order 4.
  static Interpolation on_sites(std::vector<double> sites, Interval domain, int order);

  [[nodiscard]] const std::vector<double>& sites() const { return sites_; }
  [[nodiscard]] const SplineBasis& basis() const { return basis_; }
  [[nodiscard]] Index size() const { return basis_.size(); }

  /// B^-1 V: the coefficients of each column of values.
  [[nodiscard]] Matrix coefficients(const Matrix& values) const {
    return system_.solve_rows(values.transpose()).transpose();
  }
  /// B^-1 A B^-T
  [[nodiscard]] Matrix covariance(const Matrix& at_sites) const {
    return system_.solve_rows(system_.solve_rows(at_sites).transpose());
  }
  /// B^-T S B^-1, which carries a symmetric gradient the other way.
  [[nodiscard]] Matrix gradient_at_sites(const Matrix& gradient) const {
    return system_.solve_rows_transposed(system_.solve_rows_transposed(gradient).transpose());
  }

 private:
  std::vector<double> sites_;
  SplineBasis basis_;
  BandedMatrix system_;
};

}  // namespace bfda
