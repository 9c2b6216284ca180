#include "selection/division.hpp"

#include <numeric>

#include "model/error_terms.hpp"
#include "model/marginalised_terms.hpp"
#include "selection/grids.hpp"
#include "selection/process_fit.hpp"
#include "selection/whitening.hpp"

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
Vector beyond_basis(const DataSummary& data, const Interpolation& interpolation, const MaternKernel& kernel) {
  const Index count = interpolation.size();
  std::vector<double> times;
  for (const double site : interpolation.sites()) {
    if (!times.empty()) times.push_back(std::midpoint(times.back(), site));
    times.push_back(site);
  }
  Matrix errors = Matrix::Identity(2 * count - 1, 2 * count - 1);
  errors(Eigen::indexing::all, Eigen::seqN(0, count, 2)) -=
      interpolation.basis().evaluate(times, interpolation.coefficients(Matrix::Identity(count, count)));
  const Matrix covariance = kernel_at(data, times).covariance(kernel.parameters);
  const Vector variances = dense::product(errors, covariance).cwiseProduct(errors).rowwise().sum();
  constexpr double kFitted = 0.5;  // a fit by least squares errs half as much as an interpolant
  return kFitted * variances(Eigen::seqN(1, count - 1, 2)).cwiseMax(0);
}

/// The mean's error E after the sampler has moved the mean within the span of the root F: A E A', for
/// A = I - F (F' H F + c I)^-1 F' H, all curves' information H and the prior's weight c.
Matrix uncorrected_error(const DataSummary& data, const Candidate& process, const Matrix& root, double mean_weight) {
  const Matrix information =
      process.interpolation.gradient_at_sites(process.likelihood(data).mean_score(process.parameters()).information);
  const Matrix seen =
      dense::product(root.transpose(), information) * data.curves / static_cast<double>(process.curves.size());
  const dense::Cholesky precision(dense::product(seen, root) +
                                  mean_weight * Matrix::Identity(root.cols(), root.cols()));
  if (!precision.definite()) return process.mean_error;
  const Matrix left =
      Matrix::Identity(root.rows(), root.rows()) - dense::product(dense::product(root, precision.inverse()), seen);
  return dense::product(dense::product(left, process.mean_error), left.transpose());
}

/// The prior mean was fitted to the same points, and has taken up some of their noise. Its error E would add
/// v sum tr(V^-1 E V^-1) to the sum of squares, in units of the noise variance v.
double squares_lost_to_mean(const DataSummary& data, const Candidate& process) {
  const std::optional<Matrix> error = process.resolved_mean_error(data);
  if (!error) return 0;
  const SampleLikelihood likelihood = process.likelihood(data);
  const double added = likelihood.moments(process.parameters(), error).noise.residual_norm -
                       likelihood.gradient(process.parameters()).noise.residual_norm;
  // It is at most the mean's degrees of freedom.
  return std::clamp(process.noise_variance * added, 0.0, static_cast<double>(process.interpolation.size()));
}

std::shared_ptr<const GaussianTerm> mean_error(const SelectedModel& selected, const Matrix& at_sites) {
  return std::make_shared<MeanError>(
      band_of(selected.data->variance() * selected.interpolation().covariance(at_sites)));
}

/// Independent coefficients that have, at each spline's centre, the variance that the root leaves out.
FineDetail fine_detail(const SplineBasis& basis, const Candidate& process, const Matrix& root) {
  const Vector left_out = (process.covariance.diagonal() - root.rowwise().squaredNorm()).cwiseMax(0);
  Vector variances = Vector::Zero(basis.size());
  // The coefficients that a periodic curve has twice cannot be independent.
  const Index seam = basis.periodic() ? 3 : 0;
  for (Index k = seam; k < basis.size() - seam; ++k) {
    const double time = basis.centre(k);
    variances[k] = linear_weights(process.interpolation.sites(), {&time, 1}).row(0).dot(left_out) /
                   basis.at(time).values.squaredNorm() / process.noise_variance;
  }
  return FineDetail(variances);
}

/// Directions far beyond a curve's number of points act on it as noise does, so they are sampled only if that is cheap.
Index sampled_rank(const DataSummary& data, const Spectrum& kernel, double noise_variance) {
  const double least = std::max(kLeastRank, kRankPerPoint * data.observations / data.curves);
  const double affordable = std::max(kFreeSweepWork, kSweepWorkPerPoint * data.observations);
  const auto work = [&](double k) {
    return pass_work(k, data.patterns, std::min(data.curves, data.patterns * (2 * k + 1))) + k * k * k;
  };
  Index rank = numerical_rank(kernel, negligible_variance(data, kernel.values.size(), noise_variance));
  while (static_cast<double>(rank) > least && work(static_cast<double>(rank)) > affordable) --rank;
  return rank;
}

/// The directions that a curve shows clearly, since only in those do Gibbs steps mix at once.
Index leading_count(const DataSummary& data, const Spectrum& spectrum, double noise_variance) {
  const Index clear =
      spectrum.count_above(kClearSignal * noise_variance / points_per_site(data, spectrum.values.size()));
  return std::clamp<Index>(clear, 1, std::min(kMostLeading, spectrum.values.size() / 2));
}

/// What the `kernel` among the leading directions is worth, by the evidence of the curves' scatter there. That is
/// S = (w + n) C - w A, for the learned covariance C, the kernel A and its weight w over all directions.
double leading_weight(const DataSummary& data, const Candidate& process, const LearnedCovariance& learned,
                      const Matrix& kernel) {
  Matrix scatter = -learned.weight * kernel;
  scatter.diagonal().array() +=
      (learned.weight + learned.curves) * (learned.spectrum.values.head(kernel.rows()).array() + learned.nugget);
  // Under a very large w, rounding can leave the difference indefinite.
  scatter = dense::gram(decompose_symmetric(scatter).root(kernel.rows()));
  // A kernel that saw only some of the curves has errors that the others would show.
  const double fitted = std::pow(process.curves.size(), 2) / data.curves;
  return std::min(wishart_weight(scatter, kernel, learned.curves),
                  most_kernel_weight(data, process.covariance, fitted));
}

std::optional<InterpolationError> learned_interpolation_error(const DataSummary& data, const Candidate& process) {
  if (process.on_pooled_grid()) return between_grid_times(data, process);
  const auto* matern = std::get_if<MaternKernel>(&process.kernel);
  if (matern == nullptr || data.periodic) return std::nullopt;
  return InterpolationError(process.interpolation.sites(),
                            to_list(data.variance() * beyond_basis(data, process.interpolation, *matern)));
}

}  // namespace

InterpolationError between_grid_times(const DataSummary& data, const Candidate& process) {
  const Vector at_sites = between_sites(
      process.interpolation.sites(), process.covariance + process.mean * process.mean.transpose() + process.mean_error);
  std::vector<double> sites = closed_sites(data, process.interpolation), midway;
  for (Index i = 0; i + 1 < std::ssize(sites); ++i)
    midway.push_back(data.variance() * (at_sites[i] + at_sites[(i + 1) % at_sites.size()]) / 2);
  return {std::move(sites), std::move(midway)};
}

Division divide_kernel(const SelectedModel& selected, const PriorSettings& options, const Control& control) {
  const DataSummary& data = *selected.data;
  const Candidate& process = selected.process;
  const Spectrum kernel = decompose_symmetric(process.covariance);
  const Matrix root = kernel.root(options.gives_size() ? numerical_rank(kernel, 0)
                                                       : sampled_rank(data, kernel, process.noise_variance));
  Division division{
      .root = selected.centre().spectrum().root(root.cols()),
      .terms = {std::make_shared<FineDetail>(fine_detail(selected.interpolation().basis(), process, root)),
                mean_error(selected, uncorrected_error(data, process, root, options.mean_prior_weight))},
      .extra_noise_squares = options.noise_prior_spread ? 0 : squares_lost_to_mean(data, process)};
  if (process.on_pooled_grid())
    division.terms.push_back(std::make_shared<InterpolationError>(between_grid_times(data, process)));
  if (options.needs_delta()) division.delta = 2 + choose_kernel_weight(data, process, root, control);
  return division;
}

Division divide_learned(const SelectedModel& selected, const LearnedCovariance& learned) {
  const DataSummary& data = *selected.data;
  const Candidate& process = selected.process;
  const Interpolation sites = selected.interpolation();
  const auto& [values, vectors] = learned.spectrum;
  const Index leading = leading_count(data, learned.spectrum, process.noise_variance);
  const Index rank =
      std::max(leading, learned.spectrum.count_above(negligible_variance(data, values.size(), process.noise_variance)));
  const Matrix directions = vectors.leftCols(leading);
  const Matrix kernel = dense::product(directions.transpose(), dense::product(learned.kernel, directions));
  const double weight = leading_weight(data, process, learned, kernel);
  Division division{.root = data.spread * learned.unscaled(dense::product(directions, nearest_factor(kernel).lower())),
                    .delta = 2 + weight,
                    .terms = {mean_error(selected, process.mean_error)},
                    .noise_factor = learned.noise_factor,
                    .settings = {{"held_directions", static_cast<double>(rank - leading)},
                                 {"held_kernel_weight", learned.weight},
                                 {"held_curves", learned.curves}}};
  const std::optional<InterpolationError> between = learned_interpolation_error(data, process);
  if (between) division.terms.push_back(std::make_shared<InterpolationError>(*between));

  // A little of each leading direction is fixed too. Without it, nearly noiseless curves would drown the sums in
  // rounding.
  Vector fixed = values.head(rank);
  fixed.head(leading).setConstant(kNegligibleShare * values[leading - 1]);
  const Matrix root =
      learned.unscaled(vectors.leftCols(rank)) * (fixed / process.noise_variance).cwiseSqrt().asDiagonal();
  const auto directions_term =
      std::make_shared<FixedDirections>(sites.coefficients(root), learned.curves + std::min(weight, learned.curves),
                                        learned.leverage * learned.curves / data.curves,
                                        between ? between->grid(sites.basis(), selected.noise.by_time) : std::nullopt);
  directions_term->with_noise = learned.distances.has_value();
  division.terms.push_back(directions_term);
  if (learned.distances) {
    const double free = std::max(1.0, data.observations - static_cast<double>(leading) * data.curves);
    const double squares = learned.distances->tail(values.size() - leading).sum() * data.observations;
    division.extra_noise_squares = learned.curves / data.curves * (free - squares / learned.noise_factor);
  }
  // The fixed directions scale with the noise variance, which would otherwise shrink for their shortfall.
  if (learned.shortfalls)
    division.extra_noise_squares =
        learned.curves * learned.shortfalls->segment(leading, rank - leading).sum() + learned.noise_shortfall;
  return division;
}

}  // namespace bfda
