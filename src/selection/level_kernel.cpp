#include "selection/level_kernel.hpp"

#include "basis/matern.hpp"
#include "selection/constants.hpp"
#include "selection/kernel_sum.hpp"
#include "selection/learned_covariance.hpp"

namespace bfda {

namespace {

std::vector<Matrix> matern_parts(const Model& model, const LevelSpace& space, const Vector& deviations) {
  constexpr double kShare = 0.1;  // of the curves' variance, at a weight of 1
  const Index size = model.basis.size();
  const double circumference = model.basis.periodic() ? 1 : 0;
  const Vector sites = Vector::NullaryExpr(size, [&](Index k) { return model.basis.centre(k) - model.domain.from; }) /
                       (model.domain.to - model.domain.from);
  std::vector<Matrix> parts;
  const auto add = [&](double nu, double range, const Vector& scales) {
    const Matrix correlation = MaternTable(nu).among(sites / range, circumference / range);
    const Matrix part = space.coordinates(scales.asDiagonal() * correlation * scales.asDiagonal());
    parts.emplace_back(part * (kShare * space.variances.sum() / part.diagonal().dot(space.variances)));
  };
  constexpr double kSmooth = 2.5, kRough = 0.5, kFlat = 10, kLongest = 0.5, kRatio = 3;
  add(kSmooth, kFlat, Vector::Ones(size));
  if (!deviations.isOnes()) add(kSmooth, kFlat, deviations);
  add(kRough, kLongest, deviations);
  for (double range = kLongest; range * static_cast<double>(space.size()) > 0.5; range /= kRatio)
    add(kSmooth, range, deviations);
  return parts;
}

}  // namespace

std::vector<Matrix> level_kernel_parts(const Model& model, const LevelSpace& space, const Matrix& whole, bool is_free) {
  constexpr double kBandRatio = 4;  // between the ranks at the centres of neighbouring bands
  const Vector units = space.variances.cwiseSqrt();
  const Spectrum spectrum = decompose_symmetric(units.asDiagonal() * space.coordinates(whole) * units.asDiagonal());
  const Matrix root = units.cwiseInverse().asDiagonal() * spectrum.root(space.size());
  if (!is_free) return {dense::gram(root)};
  std::vector<Matrix> parts = matern_parts(model, space, whole.diagonal().cwiseMax(0).cwiseSqrt());
  const Eigen::ArrayXd places =
      Eigen::ArrayXd::LinSpaced(space.size(), 1, static_cast<double>(space.size())).log() / std::log(kBandRatio);
  for (int band = 0; band < places.maxCoeff() + 1; ++band)
    parts.push_back(dense::gram(root * (1 - (places - band).abs()).max(0).sqrt().matrix().asDiagonal()));
  return parts;
}

std::vector<Matrix> stationary_kernel_parts(const Model& model, const LevelSpace& space) {
  return matern_parts(model, space, Vector::Ones(model.basis.size()));
}

LevelKernel::LevelKernel(const std::vector<Matrix>& parts)
    : parts_(parts),
      weights_(Vector::Constant(std::ssize(parts), 0.3)),
      pace_(Vector::Zero(weights_.size())),
      last_steps_(pace_) {}

Matrix LevelKernel::covariance() const {
  constexpr double kLeastShare = 1e-7;  // of the curves' variance in any direction, so that it has a precision
  Matrix sum = kLeastShare * Matrix::Identity(parts_[0].rows(), parts_[0].cols());
  for (Index j = 0; j < weights_.size(); ++j) sum += weights_[j] * parts_[j];
  return sum;
}

double LevelKernel::step(const LevelMoments& moments) {
  double gain = 0;
  for (Index j = 0; j < weights_.size(); ++j) {
    const auto trace = [&](const Matrix& matrix) { return std::max(0.0, parts_[j].cwiseProduct(matrix).sum()); };
    const double seen = weights_[j] * trace(moments.scatter) + kPartCaution;
    const double expected = weights_[j] * (trace(moments.information) + kPartCaution);
    const double step = paced_step(std::log(seen / expected), pace_[j], last_steps_[j]);
    weights_[j] = std::max(kRoundingShare, weights_[j] * std::exp(step));
    gain += step * (seen - expected) / 2;
  }
  return gain;
}

double level_kernel_weight(const Matrix& kernel, const LevelMoments& moments) {
  constexpr double kSeenShare = 0.05;  // of a direction's variance that one unit explains
  const double units = std::max(1.0, moments.units);
  const Matrix root = nearest_factor(kernel).lower().triangularView<Eigen::Lower>();
  const auto among = [](const Matrix& columns, const Matrix& matrix) {
    return dense::product(columns.transpose(), dense::product(matrix, columns));
  };
  const Spectrum shares = decompose_symmetric(among(root, moments.information) / units);
  const Index count = shares.count_above(kSeenShare);
  if (count == 0) return kMostKernelWeight;
  const Matrix seen = dense::product(root, shares.vectors.leftCols(count)) *
                      shares.values.head(count).cwiseSqrt().cwiseInverse().asDiagonal();
  return wishart_weight(among(seen, moments.scatter), units);
}

}  // namespace bfda
