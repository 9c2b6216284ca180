#include "posterior/variation.hpp"

#include "common/parallel.hpp"
#include "core/run.hpp"
#include "posterior/population.hpp"
#include "selection/constants.hpp"
#include "selection/screening.hpp"

namespace bfda {
namespace {

/// Over the largest of them, and zero for a factor without a share.
Vector relative_likelihoods(const CurveView& curve, std::span<const double> shares,
                            std::vector<PlugInPosterior>& posteriors) {
  Eigen::ArrayXd logs = Eigen::ArrayXd::Constant(std::ssize(shares), -INFINITY);
  for (Index k = 0; k < logs.size(); ++k) {
    if (shares[k] > 0 && posteriors[k].observe(curve)) logs[k] = posteriors[k].log_marginal();
  }
  if (!std::isfinite(logs[0]) || logs.hasNaN()) return Vector::Unit(logs.size(), 0);
  return (logs - logs.maxCoeff()).unaryExpr([](double log) { return std::exp(log); });
}

}  // namespace

std::vector<SplineGaussian> scaled_priors(const FitState& fit, const SplineGaussian& usual) {
  Matrix covariance = usual.covariance.view();
  covariance.diagonal() += fit.noise_variance * fit.model.marginalised().detail;
  const Spectrum spectrum = decompose_symmetric(covariance);
  const Matrix root = spectrum.root(spectrum.count_above(1e-13 * spectrum.values[0]));
  std::vector<SplineGaussian> priors;
  priors.reserve(kVariationFactors.size());
  for (const double factor : kVariationFactors) priors.emplace_back(usual.mean, std::sqrt(factor) * root);
  return priors;
}

void estimate_variation(const DataSummary& data, const Control& control, FitState& fit) {
  const std::span<const CurveView> curves = noise_sample(data);
  const auto count = static_cast<double>(curves.size());
  if (fit.model.is_markov() || fit.model.basis.size() > kCoarseBasis || count < kFewestCurvesForCovariance) return;
  const std::vector<SplineGaussian> priors = scaled_priors(fit, mean_distribution(fit));
  Vector shares = Vector::Constant(std::ssize(priors), 1 / static_cast<double>(priors.size()));
  Matrix likelihoods(shares.size(), std::ssize(curves));
  parallel_ranges(curves.size(), kCurvesPerTask, [&](std::size_t first, std::size_t end) {
    check_stop(control);
    std::vector<PlugInPosterior> posteriors;
    posteriors.reserve(priors.size());
    for (const SplineGaussian& prior : priors) posteriors.emplace_back(fit, prior);
    for (std::size_t i = first; i < end; ++i)
      likelihoods.col(static_cast<Index>(i)) = relative_likelihoods(curves[i], to_list(shares), posteriors);
  });
  likelihoods = likelihoods.cwiseMax(1e-290);
  for (int step = 0; step < kMostIterations; ++step)
    shares.array() *= (likelihoods * (likelihoods.transpose() * shares).cwiseInverse()).array() / count;
  const double mixture = (likelihoods.transpose() * shares).array().log().sum();
  const double single = likelihoods.array().log().rowwise().sum().maxCoeff();
  if (!(mixture > single + kDecisiveGain + kLeastVariationGain * count)) return;
  // A share of under half a curve in the sample is noise, but a new curve may always be a usual one.
  shares = (shares.array() * count < 0.5).select(0, shares);
  shares[0] = std::max(shares[0], 1 / count);
  fit.model.variation_shares = to_list(shares / shares.sum());
  fit.summary.prior.push_back({"variation_factors", std::vector(kVariationFactors.begin(), kVariationFactors.end())});
  fit.summary.prior.push_back({"variation_shares", fit.model.variation_shares});
}

Vector variation_probabilities(const CurveView& curve, std::span<const double> shares,
                               std::vector<PlugInPosterior>& posteriors) {
  const Vector products = relative_likelihoods(curve, shares, posteriors).cwiseProduct(as_vector(shares));
  return products / products.sum();
}

}  // namespace bfda
