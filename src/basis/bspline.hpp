#pragma once

#include <array>
#include <optional>

#include "basis/banded.hpp"

namespace bfda {

/// The basis at one time: four consecutive functions, and zero elsewhere.
struct BasisRow {
  Index first = 0;
  Eigen::Vector4d values = Eigen::Vector4d::Zero();
  double time = NAN;
  int derivative = 0;  // that the values are of

  [[nodiscard]] double dot(const Vector& coefficients) const { return values.dot(coefficients.segment<4>(first)); }
  /// b' C b for a symmetric C.
  [[nodiscard]] double form(const BandedMatrix& covariance) const {
    double sum = 0;
    for (Index i = 0; i < 4; ++i) {
      sum += values[i] * Eigen::Map<const Eigen::Vector4d>(covariance.row_from(first + i, first)).dot(values);
    }
    return sum;
  }
  /// The same for a diagonal C.
  [[nodiscard]] double diagonal_form(const Vector& variances) const {
    return values.cwiseAbs2().dot(variances.segment<4>(first));
  }
  void add_outer(double weight, BandedMatrix& gram) const {
    for (Index i = 0; i < 4; ++i) Eigen::Map<Eigen::Vector4d>(&gram(first + i, first)) += weight * values[i] * values;
  }
};

/// The time in the interval that is a whole number of its lengths away. Its end is folded onto its start.
double fold(double time, Interval period);

/// At least four B-splines of order 2 (linear) or 4 (cubic). Their end knots are repeated, unless they are periodic:
/// then the knots go on as in the next period, times are folded, and the last three coefficients repeat the first.
class SplineBasis {
 public:
  SplineBasis() = default;
  SplineBasis(std::vector<double> knots, int order, bool periodic = false);
  static SplineBasis cubic(Interval domain, std::span<const double> interior_knots);

  [[nodiscard]] Index size() const { return std::ssize(knots_) - order_; }
  [[nodiscard]] int order() const { return order_; }
  [[nodiscard]] bool periodic() const { return period_.has_value(); }
  [[nodiscard]] const std::optional<Interval>& period() const { return period_; }
  [[nodiscard]] Interval span() const { return {knots_[order_ - 1], knots_[size()]}; }
  /// From now on, times are folded into this part of the span.
  void repeat(Interval period) { period_ = period; }
  /// Where a function has its weight.
  [[nodiscard]] double centre(Index function) const;
  [[nodiscard]] const std::vector<double>& knots() const { return knots_; }
  /// Of the knot spans in each interval's recurrence: see `spline_values`.
  [[nodiscard]] const std::vector<double>& reciprocals() const { return reciprocals_; }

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
  std::optional<Interval> period_;
  std::vector<double> reciprocals_;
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
  /// Periodic cubics with knots at four or more sites, which lie within one period.
  static Interpolation periodic(std::vector<double> sites, double period);

  [[nodiscard]] const std::vector<double>& sites() const { return sites_; }
  [[nodiscard]] const SplineBasis& basis() const { return basis_; }
  [[nodiscard]] Index size() const { return std::ssize(sites_); }

  /// B^-1 V: the coefficients of each column of values.
  [[nodiscard]] Matrix coefficients(const Matrix& values) const { return solve_rows(values.transpose()).transpose(); }
  /// B^-1 A B^-T
  [[nodiscard]] Matrix covariance(const Matrix& at_sites) const { return solve_rows(solve_rows(at_sites).transpose()); }
  /// B^-T S B^-1, which carries a symmetric gradient the other way.
  [[nodiscard]] Matrix gradient_at_sites(const Matrix& gradient) const {
    return to_sites(to_sites(gradient).transpose());
  }
  /// B^-T s, which does so for a vector.
  [[nodiscard]] Vector score_at_sites(const Vector& score) const { return to_sites(score.transpose()).transpose(); }

 private:
  /// X B^-1
  [[nodiscard]] Matrix to_sites(Matrix rows) const;
  [[nodiscard]] Matrix solve_rows(Matrix rows) const;

  std::vector<double> sites_;
  SplineBasis basis_;
  BandedMatrix system_;
  Matrix wrapped_;  // stands in for B^-1 if the basis is periodic
};

}  // namespace bfda
