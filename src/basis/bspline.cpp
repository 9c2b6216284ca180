#include "basis/bspline.hpp"

#include <algorithm>

#include "common/spline_math.hpp"
#include "core/dense.hpp"
#include "core/text.hpp"

namespace bfda {

double fold(double time, Interval period) {
  return fold(time, period.from, period.to - period.from);
}

SplineBasis::SplineBasis(std::vector<double> knots, int order, bool periodic)
    : knots_(std::move(knots)), order_(order), reciprocals_(kKnotSpans * size()) {
  if (periodic) period_ = span();
  for (Index interval = order_ - 1; interval < size(); ++interval) {
    Index slot = kKnotSpans * interval;
    for (int degree = 1; degree < order_; ++degree) {
      for (int j = 0; j < degree; ++j) {
        reciprocals_[slot++] = 1 / (knots_[interval + j + 1] - knots_[interval + j + 1 - degree]);
      }
    }
  }
}

SplineBasis SplineBasis::cubic(Interval domain, std::span<const double> interior_knots) {
  std::vector<double> knots(interior_knots.size() + 8, domain.to);
  std::fill_n(knots.begin(), 4, domain.from);
  std::copy(interior_knots.begin(), interior_knots.end(), knots.begin() + 4);
  return {std::move(knots), 4};
}

double SplineBasis::centre(Index function) const {
  return as_vector(knots_).segment(function + 1, order_ - 1).mean();
}

Index SplineBasis::interval_of(double time) const {
  return std::upper_bound(knots_.begin() + order_, knots_.begin() + size(), time) - knots_.begin() - 1;
}

BasisRow SplineBasis::in_interval(Index interval, double time, int derivative) const {
  BasisRow row;
  row.first = std::min(interval + 1 - order_, size() - 4);
  row.time = time;
  row.derivative = derivative;
  if (derivative >= order_) return row;
  double* values = row.values.data() + (interval + 1 - order_ - row.first);
  const double *knot = &knots_[interval + 1], *reciprocals = &reciprocals_[kKnotSpans * interval];
  order_ == 4 ? spline_values<4>(knot, reciprocals, time, derivative, values)
              : spline_values<2>(knot, reciprocals, time, derivative, values);
  return row;
}

BasisRow SplineBasis::at(double time, int derivative) const {
  if (period_) time = fold(time, *period_);
  return in_interval(interval_of(time), time, derivative);
}

std::vector<BasisRow> SplineBasis::at(std::span<const double> times, int derivative) const {
  std::vector<BasisRow> rows;
  rows.reserve(times.size());
  Index interval = order_ - 1;
  for (double time : times) {
    if (period_) time = fold(time, *period_);
    // Times mostly rise, and seldom by more than an interval.
    interval += static_cast<Index>(interval + 1 < size() && time >= knots_[interval + 1]);
    if (time < knots_[interval] || time >= knots_[interval + 1]) interval = interval_of(time);
    rows.push_back(in_interval(interval, time, derivative));
  }
  return rows;
}

Matrix SplineBasis::evaluate(std::span<const double> times, const Matrix& coefficients, int derivative) const {
  const std::vector<BasisRow> rows = at(times, derivative);
  return Matrix::NullaryExpr(std::ssize(times), coefficients.cols(), [&](Index i, Index j) {
    return rows[i].values.dot(coefficients.col(j).segment<4>(rows[i].first));
  });
}

BandedMatrix SplineBasis::roughness() const {
  BandedMatrix penalty(size());
  for (Index interval = order_ - 1; interval < size(); ++interval) {
    const double half = (knots_[interval + 1] - knots_[interval]) / 2;
    for (const double node : {-1 / std::sqrt(3.0), 1 / std::sqrt(3.0)}) {
      in_interval(interval, knots_[interval] + half * (1 + node), 2).add_outer(half, penalty);
    }
  }
  return penalty;
}

Interpolation::Interpolation(std::vector<double> sites, SplineBasis basis)
    : sites_(std::move(sites)), basis_(std::move(basis)), system_(basis_.size()) {
  for (Index i = 0; i < size(); ++i) {
    const BasisRow row = basis_.at(sites_[i]);
    if (row.first > i || row.first + 3 < i) reject("the working grid is too uneven near time {}", sites_[i]);
    for (Index j = 0; j < 4; ++j) system_(i, row.first + j) = row.values[j];
  }
  system_.factor();
}

Interpolation Interpolation::optimal(std::vector<double> sites, Interval domain) {
  const Interval span{std::min(domain.from, sites.front()), std::max(domain.to, sites.back())};
  SplineBasis basis = SplineBasis::cubic(span, optimal_knots(sites));
  return {std::move(sites), std::move(basis)};
}

Interpolation Interpolation::periodic(std::vector<double> sites, double period) {
  const Index count = std::ssize(sites);
  std::vector<double> knots;
  for (Index k = count - 3; k < 2 * count + 4; ++k) {
    const Index turns = k / count - 1;
    knots.push_back(sites[k % count] + period * static_cast<double>(turns));
  }
  Interpolation result;
  result.basis_ = SplineBasis(std::move(knots), 4, true);
  const Matrix wrap =
      Matrix::NullaryExpr(count + 3, count, [&](Index i, Index j) { return i % count == j ? 1.0 : 0.0; });
  const Matrix system = result.basis_.evaluate(sites, wrap);
  const dense::Cholesky normal(dense::product(system.transpose(), system));
  if (!normal.definite()) reject("the working grid is too uneven for a periodic basis");
  result.wrapped_ = dense::product(wrap, dense::product(normal.inverse(), system.transpose()));
  result.sites_ = std::move(sites);
  return result;
}

Matrix Interpolation::solve_rows(Matrix rows) const {
  return basis_.periodic() ? dense::product(rows, wrapped_.transpose()) : system_.solve_rows(std::move(rows));
}

Matrix Interpolation::to_sites(Matrix rows) const {
  return basis_.periodic() ? dense::product(rows, wrapped_) : system_.solve_rows_transposed(std::move(rows));
}

Interpolation Interpolation::on_sites(std::vector<double> sites, Interval domain, int order) {
  std::vector<double> knots(sites.size() + order, std::max(domain.to, sites.back()));
  std::fill_n(knots.begin(), order, std::min(domain.from, sites.front()));
  std::copy(sites.begin() + order / 2, sites.end() - order / 2, knots.begin() + order);
  return {std::move(sites), {std::move(knots), order}};
}

}  // namespace bfda
