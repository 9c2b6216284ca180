#include "posterior/dispersion.hpp"

#include <Eigen/Cholesky>

#include "core/processes.hpp"
#include "selection/constants.hpp"

namespace bfda {
namespace {

/// Weak normal priors. That of the negative binomial bounds the shape of counts that are nearly Poisson.
constexpr double kLogDispersionSd = 3, kUsualShape = 10, kExponentSd = 1;

class LeaveOneOutLikelihood {
 public:
  LeaveOneOutLikelihood(const FitState& plug_in, const CurveMask& mask, const Control& control)
      : likelihood_(*plug_in.model.likelihood),
        centre_(is_discrete(plug_in.model.family) ? std::log(kUsualShape) : likelihood_.parameters()[0]),
        curves_(plug_in.data.size()) {
    visit_points(
        plug_in, plug_in.given, plug_in.data, mask, control,
        [&](std::size_t i, std::span<const PointPosterior> own) { curves_[i].assign(own.begin(), own.end()); });
    std::erase_if(curves_, [](const auto& own) { return own.empty(); });
  }

  /// Its logarithm, with the prior's.
  double operator()(const Vector& parameters) const {
    const auto other = likelihood_.with_parameters(parameters);
    Vector sums = Vector::Zero(std::ssize(curves_));
    parallel_ranges(curves_.size(), 8, [&](std::size_t first, std::size_t end) {
      for (std::size_t i = first; i < end; ++i) {
        for (const PointPosterior& point : curves_[i]) {
          Datum datum = point.datum;
          datum.sd = 0;
          datum = other->completed(datum, point.marginal.mean);
          sums[static_cast<Index>(i)] +=
              (1 - point.outlier) *
              (other->log_normaliser(datum) + tilt(point.cavity, point.marginal, *other, datum).log_evidence);
        }
      }
    });
    return processes::total(sums.sum()) - std::pow((parameters[0] - centre_) / kLogDispersionSd, 2) / 2 -
           (parameters.tail(parameters.size() - 1) / kExponentSd).squaredNorm() / 2;
  }

 private:
  const PointLikelihood& likelihood_;
  double centre_;
  std::vector<std::vector<PointPosterior>> curves_;
};

/// The slope and minus the Hessian in the first `count` parameters, by differences. The latter is at least the prior's.
std::pair<Vector, Matrix> expand(const LeaveOneOutLikelihood& function, const Vector& at, Index count) {
  constexpr double kStep = 0.1;
  const Matrix steps = kStep * Matrix::Identity(at.size(), count);
  const double middle = function(at);
  Vector above(count), slope(count);
  Matrix curvature(count, count);
  for (Index k = 0; k < count; ++k) {
    above[k] = function(at + steps.col(k));
    const double below = function(at - steps.col(k));
    slope[k] = (above[k] - below) / (2 * kStep);
    curvature(k, k) = 2 * middle - above[k] - below;
    for (Index l = 0; l < k; ++l)
      curvature(k, l) = curvature(l, k) = above[k] + above[l] - middle - function(at + steps.col(k) + steps.col(l));
  }
  if (!curvature.allFinite()) return {Vector::Zero(count), Matrix::Identity(count, count)};
  const auto [values, vectors] = decompose_symmetric(curvature / (kStep * kStep));
  return {slope,
          vectors * values.cwiseAbs().cwiseMax(std::pow(kLogDispersionSd, -2)).asDiagonal() * vectors.transpose()};
}

}  // namespace

Estimate Dispersion::estimate(double level) const {
  const double half = band_width(level) * std::sqrt(log.variance);
  return {std::exp(log.mean), std::exp(log.mean - half), std::exp(log.mean + half)};
}

/// By Newton's method. The exponent joins on a score test, and lies between 0 and 1.
Dispersion estimate_dispersion(const FitState& plug_in, const CurveMask& mask, bool tries_exponent,
                               const Control& control) {
  constexpr double kLongestMove = 1, kSettledMove = 0.25;
  constexpr int kMostSteps = 3;
  const LeaveOneOutLikelihood function(plug_in, mask, control);
  Vector parameters = plug_in.model.likelihood->parameters();
  const Index count = parameters.size() > 1 && (tries_exponent || parameters[1] > 0) ? 2 : 1;
  double variance = 0;
  for (int step = 0; step < kMostSteps; ++step) {
    const auto [slope, curvature] = expand(function, parameters, count);
    const Matrix covariance = curvature.llt().solve(Matrix::Identity(slope.size(), slope.size()));
    Vector move = covariance * slope;
    if (!move.allFinite()) break;
    variance = covariance(0, 0);
    if (move.size() > 1) {
      const double wanted = parameters[1] + move[1];
      const bool is_clear =
          wanted > std::sqrt(2 * (parameters[1] > 0 ? kNotableGain : kDecisiveGain) * covariance(1, 1));
      move[1] = (is_clear ? std::min(wanted, 1.0) : 0) - parameters[1];
      move[0] = (slope[0] - curvature(0, 1) * move[1]) / curvature(0, 0);
      if (!is_clear) variance = 1 / curvature(0, 0);
    }
    move[0] = std::clamp(move[0], -kLongestMove, kLongestMove);
    parameters.head(count) += move;
    if (move.cwiseAbs().maxCoeff() < kSettledMove) break;
  }
  return {plug_in.model.likelihood->with_parameters(parameters), {parameters[0], variance}};
}

}  // namespace bfda
