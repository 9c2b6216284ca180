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

/// For a derivative, the mixture is replaced by one normal distribution of the value and its derivatives. The errors
/// that no point informs are taken to be independent among those.
Estimate SmoothedCurve::transformed(const BasisRow& row, double width) const {
  if (row.derivative == 0) return on_data_scale(link, distribution(row), width);
  Eigen::Vector3d mean = Eigen::Vector3d::Zero();
  Eigen::Matrix3d covariance = Eigen::Matrix3d::Zero();
  const auto informed = [&](const BasisRow& own) {
    return own.form(band) + (adds_effects() && effects->is_uncertain() ? own.form(effects->band) : 0);
  };
  std::array<BasisRow, 3> rows;
  for (int d = 0; d <= row.derivative; ++d) {
    const BasisRow& own = rows.at(d) = basis->at(row.time, d);
    const NormalMixture mixture = distribution(own);
    mean[d] = mixture.mean();
    covariance(d, d) = mixture.variance();
    for (int e = 0; e < d; ++e) {
      const double scale = std::sqrt(std::max(covariance(e, e), 1e-300) / std::max(covariance(d, d), 1e-300));
      const double sum = informed({own.first, rows.at(e).values + scale * own.values});
      const double difference = informed({own.first, rows.at(e).values - scale * own.values});
      const double most = std::sqrt(covariance(d, d) * covariance(e, e));
      covariance(d, e) = covariance(e, d) = std::clamp((sum - difference) / (4 * scale), -most, most);
    }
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
