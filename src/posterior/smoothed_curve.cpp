#include "posterior/smoothed_curve.hpp"

namespace bfda {
namespace {

Matrix root_of(const Matrix& covariance) {
  return decompose_symmetric(covariance).root(covariance.rows());
}

/// Of the component's covariance at the times.
Matrix component_root(const CurveComponent& own, std::span<const double> times, int derivative) {
  const Index size = own.basis->size();
  Matrix root = root_of(own.covariance_of(own.basis->evaluate(times, Matrix::Identity(size, size), derivative)));
  for (const auto& term : own.terms) root = side_by_side(root, term->curve_root(own.basis->at(times, derivative)));
  return root;
}

}  // namespace

Marginal CurveComponent::marginal(const BasisRow& row) const {
  const Marginal informed{row.dot(coefficients), std::max(0.0, row.form(band)), noise_variance};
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
    const Marginal found = own.marginal(k == 0 ? row : own.basis->at(row.time, row.derivative));
    mixture.add(own.weight, found.mean + shift, found.variance + variance);
  }
  return mixture;
}

Vector SmoothedCurve::means(std::span<const double> times, int derivative) const {
  Vector sum = Vector::Zero(std::ssize(times));
  if (adds_effects()) sum = basis->evaluate(times, effects->shift, derivative);
  for (std::size_t k = 0; k < components(); ++k)
    sum += component(k).weight * component(k).basis->evaluate(times, component(k).coefficients, derivative);
  return sum;
}

/// Each draw picks a component by its weight, with the probability Phi of its first normal.
Matrix SmoothedCurve::draw(std::span<const double> times, int derivative, Index count, const Address& address) const {
  Vector shift = Vector::Zero(std::ssize(times));
  Matrix shared(shift.size(), 0);
  if (adds_effects()) {
    shift = basis->evaluate(times, effects->shift, derivative);
    if (effects->is_uncertain())
      shared = basis->evaluate(times, dense::product(effects->reach, root_of(effects->variance)), derivative);
  }
  const Vector picks =
      dense::normals(address, count, 1).unaryExpr([](double z) { return std::erfc(-z / std::sqrt(2.0)) / 2; });
  Matrix draws(shift.size(), count);
  double before = 0;
  for (std::size_t k = 0; k < components(); ++k) {
    const CurveComponent& own = component(k);
    const Vector mean = shift + own.basis->evaluate(times, own.coefficients, derivative);
    const Matrix root = side_by_side(shared, component_root(own, times, derivative));
    const Matrix normals = dense::normals(address, count, 1 + root.cols());
    for (Index j = 0; j < count; ++j) {
      if (picks[j] >= before) draws.col(j) = mean + root * normals.row(j).tail(root.cols()).transpose();
    }
    before += own.weight;
  }
  return draws;
}

}  // namespace bfda
