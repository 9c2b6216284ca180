#include "selection/markov/mean_estimation.hpp"

#include <utility>

#include "core/dense.hpp"
#include "selection/markov/constants.hpp"
#include "selection/progress.hpp"

namespace bfda {
namespace {

// The coefficients of the mean and of the average detail alternate, which keeps their joint precision banded.
constexpr MarkovProcess::Places kOfMean{0, 2}, kOfDetail{1, 2};

auto among_unknowns(MarkovProcess::Places places, Index count) {
  return Eigen::seqN(places.first, count, places.step);
}

/// The joint system without the mean's prior, for the `count` splines from `first` on. Integrating the detail out of it
/// leaves a quadratic in m that has this `score` at the `mean`.
SplineSums joint_sums(const MeanLikelihood& likelihood, const Vector& mean, const Vector& score, Index first,
                      Index count) {
  constexpr Index kReach = BandedMatrix::kReach;
  SplineSums joint;
  joint.gram = SymmetricBand(2 * count, std::max(2 * kReach + 1, 2 * likelihood.average.order()));
  for (Index k = 0; k < count; ++k) {
    for (Index i = k; i < std::min(count, k + kReach + 1); ++i) {
      for (const Index row : {2 * i, 2 * i + 1})
        joint.gram(row, 2 * k) = joint.gram(row, 2 * k + 1) = likelihood.information(first + i, first + k);
    }
  }
  Vector centre = Vector::Zero(2 * count);
  centre(among_unknowns(kOfMean, count)) = mean.segment(first, count);
  joint.sums = joint.gram.times(centre);
  joint.sums(among_unknowns(kOfMean, count)) += score.segment(first, count);
  joint.squares = centre.dot(joint.sums);  // any constant would do, and this one keeps the log-likelihood small
  likelihood.average.with_variances(likelihood.average.variances().segment(first, count))
      .add_precision(joint.gram, kOfDetail);
  return joint;
}

BandCholesky factor_joint(const SplineSums& joint, const MarkovProcess& prior) {
  SymmetricBand precision(joint.gram, std::max(joint.gram.reach(), 2 * prior.order()));
  prior.add_precision(precision, kOfMean);
  return BandCholesky(std::move(precision));
}

}  // namespace

void MarkovMean::update(const MeanLikelihood& likelihood, const Control& control) {
  Vector score = likelihood.score(estimate_);
  fit_prior(likelihood, score, control);
  const SplineSums joint = joint_sums(likelihood, estimate_, score, 0, estimate_.size());
  fit_volatility(likelihood, joint, control);
  const BandCholesky factor = factor_joint(joint, prior());
  solve(likelihood, factor, std::move(score));
  assess(likelihood, factor);
}

void MarkovMean::fit_prior(const MeanLikelihood& likelihood, const Vector& score, const Control& control) {
  constexpr Index kMostMeanOrder = 8;
  const Index size = estimate_.size();
  const bool is_whole = size <= kMeanStretches * kStretchSplines;
  const Index count = std::min(kMeanStretches, divide_up(size, kStretchSplines));
  std::vector<SplineSums> stretches;
  for (Index s = 0; s < count; ++s) {
    const Index first = is_whole ? s * size / count : stretch_start(s, kStretchSplines, size);
    const Index length = is_whole ? (s + 1) * size / count - first : kStretchSplines;
    stretches.push_back(joint_sums(likelihood, estimate_, score, first, length));
  }
  // It starts from the roughness of the estimate, so that no detail is lost before it was tried.
  const MarkovProcess smooth(Eigen::Vector2d(0.9, -0.5), Vector::Ones(size));
  const ProcessEstimate rough{smooth.correlations(), smooth.whiten(estimate_).squaredNorm() / static_cast<double>(size),
                              1};
  stationary_ = estimate_process(stretches, stationary_.value_or(rough), {{1, 1}, kMostMeanOrder, kOfMean}, control);
}

MarkovProcess MarkovMean::prior() const {
  const MarkovProcess stationary = stationary_.value().process(estimate_.size());
  return volatility_ ? stationary.with_variances(stationary_->variance * volatility_->factors()) : stationary;
}

void MarkovMean::fit_volatility(const MeanLikelihood& likelihood, const SplineSums& joint, const Control& control) {
  constexpr int kMostSteps = 6;
  for (int step = 0; step < kMostSteps; ++step) {
    count_step(control);
    const MarkovProcess process = prior();
    const BandCholesky factor = factor_joint(joint, process);
    const Innovations innovations = process.innovations(factor.solve(joint.sums), factor.inverse_band(),
                                                        likelihood.information.lower().row(0), kOfMean);
    if (!volatility_) {
      const std::optional<double> degrees = volatility_degrees({&innovations, 1}, least_volatility_gain);
      if (!degrees) return;
      volatility_.emplace(process.size(), *degrees);
    }
    if (!volatility_->update(innovations)) return;
  }
}

/// By conjugate gradients, with the approximate curvature for the preconditioner.
void MarkovMean::solve(const MeanLikelihood& likelihood, const BandCholesky& joint, Vector score) {
  constexpr int kMostSteps = 8;
  constexpr double kSettledSquares = 1e-3;  // for each spline, in posterior variances
  const Index size = estimate_.size();
  const MarkovProcess process = prior();
  SymmetricBand precision(size, process.order());
  process.add_precision(precision);
  Vector direction = Vector::Zero(size);
  double last_gain = INFINITY;
  for (int step = 0; step < kMostSteps; ++step) {
    const Vector gradient = score - precision.times(estimate_);
    Vector padded = Vector::Zero(2 * size);
    padded(among_unknowns(kOfMean, size)) = gradient;
    const Vector newton = joint.solve(std::move(padded))(among_unknowns(kOfMean, size));
    const double gain = gradient.dot(newton);
    if (!(gain > kSettledSquares * static_cast<double>(size))) return;
    direction = newton + gain / std::exchange(last_gain, gain) * direction;
    const Vector change = likelihood.score(estimate_ + direction) - score;
    const double length = gain / direction.dot(precision.times(direction) - change);
    if (!(length > 0 && std::isfinite(length))) return;
    estimate_ += length * direction;
    score += length * change;
  }
}

/// A curve's band holds the variance of the average detail given the mean. By the law of total variance, the mean's
/// error adds the rest of that of their sum.
void MarkovMean::assess(const MeanLikelihood& likelihood, const BandCholesky& joint) {
  const Index size = estimate_.size();
  error_ =
      joint.colour(dense::normals({0, 5, 0, Purpose::plug_in}, 1, 2 * size).transpose())(among_unknowns(kOfMean, size));
  SymmetricBand of_detail(likelihood.information, std::max(BandedMatrix::kReach, likelihood.average.order()));
  likelihood.average.add_precision(of_detail);
  const SymmetricBand given_mean = BandCholesky(std::move(of_detail)).inverse_band(), both = joint.inverse_band();
  for (Index k = 0; k < size; ++k) {
    for (Index i = k; i < std::min(size, k + BandedMatrix::kReach + 1); ++i) {
      const double of_mean = both(2 * i, 2 * k);
      const double of_sum = of_mean + both(2 * i + 1, 2 * k) + both(2 * i, 2 * k + 1) + both(2 * i + 1, 2 * k + 1);
      in_curves_(i, k) = in_curves_(k, i) = of_sum - given_mean(i, k);
      absorbed_(i, k) = absorbed_(k, i) = of_mean - in_curves_(i, k);
    }
  }
}

}  // namespace bfda
