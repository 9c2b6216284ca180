#include "posterior/smoothed_curve.hpp"

#include <numbers>

#include "common/host_random.hpp"

namespace bfda {
namespace {

Matrix root_of(const Matrix& covariance) {
  return decompose_symmetric(covariance).root(covariance.rows());
}

/// Of the component's covariance at the times, where the effects add `shift`.
Matrix component_root(const CurveComponent& own, std::span<const double> times, int derivative, const Vector& shift) {
  const Index size = own.basis->size();
  Matrix root = root_of(own.covariance_of(own.basis->evaluate(times, Matrix::Identity(size, size), derivative)));
  const std::vector<BasisRow> rows = own.basis->at(times, derivative);
  for (const auto& term : own.terms) root = side_by_side(root, term->curve_root(rows));
  // A term that only enlarges the variance has no root of its own.
  for (Index j = 0; j < root.rows(); ++j)
    root.row(j) *= std::sqrt(own.marginal(rows[j], shift[j], 0).variance / std::max(root.row(j).squaredNorm(), 1e-300));
  return root;
}

}  // namespace

Marginal CurveComponent::marginal(const BasisRow& row, double shift, double variance) const {
  const Marginal informed{row.dot(coefficients) + shift, std::max(0.0, row.form(band) + variance), noise_variance};
  Marginal whole = informed;
  for (const auto& term : terms) whole.variance += term->curve_variance(row, informed);
  return whole;
}

NormalMixture SmoothedCurve::distribution(const BasisRow& row) const {
  const double shift = adds_effects() ? row.dot(effects->shift) : 0;
  const double variance = adds_effects() && effects->is_uncertain() ? row.form(effects->band) : 0;
  NormalMixture mixture;
  for (std::size_t k = 0; k < components(); ++k) {
    const CurveComponent& own = component(k);
    const Marginal found = own.marginal(k == 0 ? row : own.basis->at(row.time, row.derivative), shift, variance);
    mixture.add(own.weight, found.mean, found.variance);
  }
  return mixture;
}

/// For a derivative, the mixture is replaced by one normal distribution of the value and its derivatives.
Estimate SmoothedCurve::transformed(const BasisRow& row, double width) const {
  if (row.derivative == 0) return on_data_scale(link, distribution(row), width);
  Eigen::Vector3d mean = Eigen::Vector3d::Zero(), shifts = mean, sds = mean;
  for (int d = 0; d <= row.derivative; ++d) {
    const BasisRow own = basis->at(row.time, d);
    const NormalMixture mixture = distribution(own);
    mean[d] = mixture.mean();
    sds[d] = std::sqrt(std::max(mixture.variance(), 1e-300));
    if (adds_effects()) shifts[d] = own.dot(effects->shift);
  }
  // Of two standardised derivatives, by the variances of their sum and of their difference.
  const auto correlation = [&](int d, int e) {
    double sum = 0;
    for (std::size_t k = 0; k < components(); ++k) {
      const CurveComponent& own = component(k);
      const BasisRow first = own.basis->at(row.time, d), second = own.basis->at(row.time, e);
      for (const double sign : {1.0, -1.0}) {
        const BasisRow both{first.first, first.values / sds[d] + sign * second.values / sds[e], row.time, d};
        const double departure =
            both.dot(own.coefficients) + (shifts[d] - mean[d]) / sds[d] + sign * (shifts[e] - mean[e]) / sds[e];
        sum += sign / 4 *
               (own.weight * (own.marginal(both, 0, 0).variance + departure * departure) +
                (k == 0 && adds_effects() && effects->is_uncertain() ? both.form(effects->band) : 0));
      }
    }
    return std::clamp(sum, -1.0, 1.0);
  };
  Eigen::Matrix3d covariance = sds.cwiseAbs2().asDiagonal();
  for (int d = 1; d <= row.derivative; ++d) {
    for (int e = 0; e < d; ++e) covariance(d, e) = covariance(e, d) = sds[d] * sds[e] * correlation(d, e);
  }
  return derivative_on_data_scale(link, row.derivative, mean, covariance, width);
}

Vector SmoothedCurve::means(std::span<const double> times, int derivative) const {
  Vector sum = Vector::Zero(std::ssize(times));
  if (adds_effects()) sum = basis->evaluate(times, effects->shift, derivative);
  for (std::size_t k = 0; k < components(); ++k)
    sum += component(k).weight * component(k).basis->evaluate(times, component(k).coefficients, derivative);
  return sum;
}

/// The draws pick their components by a golden-ratio sequence with a random start, so each gets its share of them.
Matrix SmoothedCurve::draw(std::span<const double> times, int derivative, Index count, const Address& address) const {
  Vector shift = Vector::Zero(std::ssize(times));
  Matrix shared(shift.size(), 0);
  if (adds_effects()) {
    shift = basis->evaluate(times, effects->shift, derivative);
    if (effects->is_uncertain())
      shared = basis->evaluate(times, dense::product(effects->reach, root_of(effects->variance)), derivative);
  }
  const double start = Random(address, count).uniform(0);
  const Vector picks = Vector::NullaryExpr(
      count, [&](Index j) { return std::fmod(start + static_cast<double>(j) * std::numbers::phi, 1.0); });
  Matrix draws(shift.size(), count);
  double before = 0;
  for (std::size_t k = 0; k < components(); ++k) {
    const CurveComponent& own = component(k);
    const Vector mean = shift + own.basis->evaluate(times, own.coefficients, derivative);
    const Matrix root = side_by_side(shared, component_root(own, times, derivative, shift));
    const Matrix normals = dense::normals(address, count, root.cols());
    for (Index j = 0; j < count; ++j) {
      if (picks[j] >= before) draws.col(j) = mean + root * normals.row(j).transpose();
    }
    before += own.weight;
  }
  return draws;
}

}  // namespace bfda
