#include "selection/kernel.hpp"

#include <utility>

#include "basis/matern.hpp"

namespace bfda {
namespace {

using Terms = Eigen::Matrix<double, FlexibleKernel::kDegree, 1>;

Terms legendre_terms(double unit_time) {
  const double x = 2 * unit_time - 1;
  Terms terms;
  double previous = 1;
  double current = x;
  for (int degree = 1; degree <= FlexibleKernel::kDegree; ++degree) {
    terms[degree - 1] = current;
    previous = std::exchange(current, ((2 * degree + 1) * x * current - degree * previous) / (degree + 1));
  }
  return terms;
}

bool has_trend(const Vector& parameters) {
  return parameters[FlexibleKernel::trend] > FlexibleKernel::kNoTrend;
}

}  // namespace

Vector FlexibleKernel::scales(const Vector& parameters) const {
  return times_.unaryExpr(
      [&](double time) { return std::exp(legendre_terms(time).dot(parameters.segment<kDegree>(scale))); });
}

Vector FlexibleKernel::warped(const Vector& parameters) const {
  if (circle_ > 0) return times_;
  const auto speed = [&](double time) { return std::exp(legendre_terms(time).dot(parameters.segment<kDegree>(warp))); };
  Vector positions = Vector::Zero(times_.size());
  for (Index i = 1; i < times_.size(); ++i) {
    const double half = (times_[i] - times_[i - 1]) / 2;
    const double middle = times_[i - 1] + half;
    const double offset = half * std::sqrt(0.6);  // three Gauss nodes
    positions[i] =
        positions[i - 1] + half * (5 * speed(middle - offset) + 8 * speed(middle) + 5 * speed(middle + offset)) / 9;
  }
  return positions / positions[times_.size() - 1];
}

Matrix FlexibleKernel::covariance(const Vector& parameters) const {
  const Vector positions = warped(parameters);
  Matrix matrix = std::exp(parameters[variance]) *
                  MaternTable(std::exp(parameters[nu]))
                      .among(positions * std::exp(-parameters[rho]), circle_ * std::exp(-parameters[rho]));
  const double decay = std::exp(-2 * parameters[trend_rho]) / 2;
  for (Index j = 0; has_trend(parameters) && j < matrix.cols(); ++j) {
    matrix.col(j).array() += (parameters[trend] - decay * (positions.array() - positions[j]).square()).max(-300).exp();
  }
  const Vector a = scales(parameters);
  return a.asDiagonal() * matrix * a.asDiagonal();
}

Vector FlexibleKernel::gradient(const Vector& parameters, const Matrix& weights) const {
  const Vector positions = warped(parameters);
  const Vector a = scales(parameters);
  const double main_variance = std::exp(parameters[variance]);
  const double inverse_rho = std::exp(-parameters[rho]);
  const double decay = std::exp(-2 * parameters[trend_rho]);
  MaternTable table(std::exp(parameters[nu]));
  Vector slopes = Vector::Zero(count);
  Vector by_log_scale = Vector::Zero(times_.size());
  Vector by_position = Vector::Zero(times_.size());
  for (Index j = 0; j < times_.size(); ++j) {
    for (Index i = j; i < times_.size(); ++i) {
      const double weight = (i == j ? 1 : 2) * weights(i, j) * a[i] * a[j];
      const double distance = separation(positions[i], positions[j], circle_);
      const MaternTable::Value matern = table.expand(distance * inverse_rho);
      const double main = weight * main_variance;
      const double exponent = decay * distance * distance;
      const double smooth =
          has_trend(parameters) ? weight * std::exp(parameters[trend] - std::min(exponent / 2, 300.0)) : 0;
      slopes[variance] += main * matern.correlation;
      slopes[rho] -= main * matern.by_log_distance;
      slopes[nu] += main * matern.by_log_nu;
      slopes[trend] += smooth;
      slopes[trend_rho] += smooth * exponent;
      by_log_scale[i] += main * matern.correlation + smooth;
      by_log_scale[j] += main * matern.correlation + smooth;
      const double pull = distance > 0 ? (main * matern.by_log_distance - smooth * exponent) / distance : 0;
      by_position[i] += pull;
      by_position[j] -= pull;
    }
  }
  for (Index i = 0; i < times_.size(); ++i)
    slopes.segment<kDegree>(scale) += by_log_scale[i] * legendre_terms(times_[i]);
  constexpr double kStep = 1e-4;
  for (Index k = warp; k < count; ++k) {
    const Vector shift = kStep * Vector::Unit(count, k);
    slopes[k] = by_position.dot(warped(parameters + shift) - warped(parameters - shift)) / (2 * kStep);
  }
  return slopes;
}

}  // namespace bfda
