#include "selection/marginalisation.hpp"

#include <numeric>

#include "selection/grids.hpp"

namespace bfda {
namespace {

/// The expected square of the error of guessing a site's value by the cubic through the sites 1 and 3 strides to
/// either side, or as many of those as there are.
double guessing_error(const std::vector<double>& sites, const Matrix& moments, Index site, Index stride) {
  std::vector<Index> used{site};
  for (const Index steps : {-3, -1, 1, 3}) {
    if (const Index other = site + steps * stride; other >= 0 && other < moments.rows()) used.push_back(other);
  }
  Vector weights = Vector::Constant(std::ssize(used), -1);
  weights[0] = 1;
  for (Index a = 1; a < weights.size(); ++a) {
    for (Index b = 1; b < weights.size(); ++b) {
      if (a != b) weights[a] *= (sites[site] - sites[used[b]]) / (sites[used[a]] - sites[used[b]]);
    }
  }
  return std::max(1e-300, weights.dot(moments(used, used) * weights));
}

/// At each site, the variance of what lies midway to the next ones. Halving the spacing is taken to cut the error by
/// as much as the last halving did, which holds for a random walk and for a smooth curve alike.
Vector between_sites(const std::vector<double>& sites, const Matrix& moments) {
  constexpr double kSmoothest = 1.0 / 256, kRoughest = 0.5;  // the ratios for a cubic and for a random walk
  const Index count = moments.rows();
  Vector variances = Vector::Zero(count);
  for (Index i = 0; count > 4 && i < count; ++i) {
    const double near = guessing_error(sites, moments, std::clamp<Index>(i, 1, count - 2), 1);
    const double far = guessing_error(sites, moments, std::clamp<Index>(i, 2, count - 3), 2);
    variances[i] = near * std::clamp(near / far, kSmoothest, kRoughest);
  }
  return variances;
}

/// For each gap, what the kernel has midway that the splines cannot follow. Long curves have bands narrow enough for it
/// to matter, though it lies below their noise.
Vector beyond_basis(const Candidate& process) {
  const Interpolation& interpolation = process.interpolation;
  const Index count = interpolation.size();
  std::vector<double> times;
  for (const double site : interpolation.sites()) {
    if (!times.empty()) times.push_back(std::midpoint(times.back(), site));
    times.push_back(site);
  }
  Matrix errors = Matrix::Identity(2 * count - 1, 2 * count - 1);
  errors(Eigen::indexing::all, Eigen::seqN(0, count, 2)) -=
      interpolation.basis().evaluate(times, interpolation.coefficients(Matrix::Identity(count, count)));
  const Vector variances = dense::product(errors, process.covariance_at(times)).cwiseProduct(errors).rowwise().sum();
  constexpr double kFitted = 0.5;  // a fit by least squares errs half as much as an interpolant
  return kFitted * variances(Eigen::seqN(1, count - 1, 2)).cwiseMax(0);
}

/// The part of the mean's error that is left after the sampler has moved it within the sampled covariance.
Matrix uncorrected_error(const DataSummary& data, const Candidate& process, const Matrix& root, double mean_weight) {
  const Interpolation& sites = process.interpolation;
  const auto terms = SampleLikelihood(data, process.curves, sites.basis())
                         .evaluate(sites.coefficients(process.mean), sites.covariance(process.covariance),
                                   process.noise_variance, SampleLikelihood::Want::mean_equations);
  const Matrix seen = dense::product(root.transpose(), sites.gradient_at_sites(terms.matrix)) * data.curves /
                      static_cast<double>(process.curves.size());
  const dense::Cholesky precision(dense::product(seen, root) +
                                  mean_weight * Matrix::Identity(root.cols(), root.cols()));
  if (!precision.definite()) return process.mean_error;
  const Matrix left =
      Matrix::Identity(root.rows(), root.rows()) - dense::product(dense::product(root, precision.inverse()), seen);
  return dense::product(dense::product(left, process.mean_error), left.transpose());
}

}  // namespace

double points_per_site(const DataSummary& data, Index sites) {
  return data.mean_weight * data.observations / data.curves / static_cast<double>(sites);
}

double negligible_variance(const DataSummary& data, Index sites, double noise_variance) {
  constexpr double kToOne = 0.002;  // a curve's signal over its noise
  constexpr double kToAll = 0.1;    // the same, in standard errors of its estimate from all curves
  return std::min(kToOne, kToAll / std::sqrt(data.curves)) * noise_variance / points_per_site(data, sites);
}

Index sampled_rank(const DataSummary& data, const Spectrum& kernel, double noise_variance) {
  const double threshold = negligible_variance(data, kernel.values.size(), noise_variance);
  Index rank = kernel.count_above(std::clamp(threshold, 1e-12 * kernel.values[0], 1e-3 * kernel.values[0]));
  // Directions far beyond a curve's number of points act on it as noise does, so they can be left to the marginalised
  // terms.
  constexpr double kLeastRank = 20, kPerPoint = 1.25;
  constexpr double kFreeWork = 1e6, kWorkPerPoint = 200;  // multiply-adds in a sweep
  const double least = std::max(kLeastRank, kPerPoint * data.observations / data.curves);
  const double affordable = std::max(kFreeWork, kWorkPerPoint * data.observations);
  const auto work = [&](double k) {
    return pass_work(k, data.patterns, std::min(data.curves, data.patterns * (2 * k + 1))) + k * k * k;
  };
  while (static_cast<double>(rank) > least && work(static_cast<double>(rank)) > affordable) --rank;
  return rank;
}

void set_marginalised_terms(const DataSummary& data, const Candidate& process, const Matrix& root, double mean_weight,
                            Prior& prior) {
  const double variance = data.spread * data.spread;
  const Interpolation& interpolation = prior.interpolation;
  const SplineBasis& basis = interpolation.basis();
  const std::vector<double>& sites = interpolation.sites();
  MarginalisedTerms& marginalised = prior.marginalised;

  const bool learned = root.size() == 0;
  marginalised.mean_error =
      band_of(variance * interpolation.covariance(learned ? process.mean_error
                                                          : uncorrected_error(data, process, root, mean_weight)));
  if (process.on_pooled_grid) {
    const Vector between =
        between_sites(sites, process.covariance + process.mean * process.mean.transpose() + process.mean_error);
    marginalised.sites = closed_sites(data, interpolation);
    for (std::size_t i = 0; i + 1 < marginalised.sites.size(); ++i)
      marginalised.between.push_back(
          variance * (between[static_cast<Index>(i)] + between[static_cast<Index>(i + 1) % between.size()]) / 2);
  }
  if (learned && !process.on_pooled_grid && process.covariance_at && !basis.periodic()) {
    marginalised.sites = sites;
    marginalised.between = to_list(variance * beyond_basis(process));
  }
  marginalised.noise_ceiling = process.noise_ceiling * variance;
  marginalised.fine.setZero(basis.size());
  if (learned) return;
  const Vector left_out = (process.covariance.diagonal() - root.rowwise().squaredNorm()).cwiseMax(0);
  // The coefficients that a periodic curve has twice cannot be independent.
  const Index seam = basis.periodic() ? 3 : 0;
  for (Index k = seam; k < basis.size() - seam; ++k) {
    const double time = basis.centre(k);
    marginalised.fine[k] = linear_weights(sites, {&time, 1}).row(0).dot(left_out) /
                           basis.at(time).values.squaredNorm() / process.noise_variance;
  }
}

}  // namespace bfda
