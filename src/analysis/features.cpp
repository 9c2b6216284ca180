#include "analysis/features.hpp"

#include "posterior/population.hpp"
#include "posterior/prediction.hpp"
#include "sampler/transform.hpp"
#include "selection/grids.hpp"

namespace bfda {

std::vector<double> fine_grid(const FitState& fit) {
  return evenly_spaced(fit.model.domain, std::max<Index>(500, 4 * fit.model.basis.size()));
}

std::vector<Matrix> derivative_features(const SmoothedPredictor& predictor, const Control& control) {
  const Model& model = predictor.fit->model;
  const std::vector<double> times =
      evenly_spaced(model.domain, std::clamp<Index>(2 * model.basis.size(), 50, kMostFeatureTimes));
  const auto count = static_cast<Index>(predictor.curves->size());
  std::vector<Matrix> features(model.basis.order() == 2 ? 1 : 3, Matrix(count, std::ssize(times)));
  require_memory(sizeof(double) * 6.0 * static_cast<double>(features[0].size()), "the curves' features",
                 "give fewer curves at once");
  visit_curves(*predictor.fit, *predictor.curves, false, control, [&](const SmoothedCurve& curve) {
    for (int order = 0; order < std::ssize(features); ++order)
      features[order].row(static_cast<Index>(curve.index)) = curve.means(times, order).transpose();
  });
  return features;
}

Matrix score_weights(const FitState& fit) {
  constexpr Index kMostScores = 32;
  const Model& model = fit.model;
  const SplineGaussian gaussian = curve_prior(fit, average(fit.populations));
  const std::vector<double> times = evenly_spaced(model.domain, std::clamp<Index>(2 * model.basis.size(), 50, 600));
  const std::vector<BasisRow> rows = model.basis.at(times);
  Matrix covariance = gaussian.among(rows);
  if (const Vector& detail = model.marginalised().detail; detail.any())
    covariance += SplineGaussian(gaussian.mean, (fit.noise_variance * detail).cwiseSqrt().asDiagonal()).among(rows);
  const Spectrum spectrum = decompose_symmetric(covariance);
  const Index size = std::min(kMostScores, spectrum.count_above(1e-11 * spectrum.values[0]));
  return spectrum.values.head(size).cwiseSqrt().cwiseInverse().asDiagonal() *
         spectrum.vectors.leftCols(size).transpose();
}

ScorePosteriors score_posteriors(const SmoothedPredictor& predictor, const Control& control, const Matrix& weights) {
  const FitState& fit = *predictor.fit;
  const Index size = weights.rows();
  const std::vector<double> times = evenly_spaced(fit.model.domain, weights.cols());
  const Vector centre = weights * fit.model.basis.evaluate(times, curve_prior(fit, average(fit.populations)).mean);
  const Projection scores(fit, times, weights);
  const std::size_t count = predictor.curves->size();
  require_memory(sizeof(double) * 2.0 * static_cast<double>(count * size * size), "the curves' scores",
                 "give fewer curves at once");
  ScorePosteriors posteriors{Matrix(size, count), std::vector<Matrix>(count)};
  visit_curves(fit, *predictor.curves, false, control, [&](SmoothedCurve curve) {
    // The discriminant divides the prior out of these again, so they must be under that prior alone.
    curve.weight = 1;
    curve.others = {};
    posteriors.means.col(static_cast<Index>(curve.index)) = scores.mean(curve) - centre;
    posteriors.covariances[curve.index] = scores.covariance(curve);
  });
  return posteriors;
}

Normalisation::Normalisation(const Matrix& standard) : centre(standard.colwise().mean()) {
  const double spread = (*this)(standard).norm() / std::sqrt(standard.rows());
  if (spread > 0) size = spread;
}

}  // namespace bfda
