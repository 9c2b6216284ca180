#include "selection/process_fit.hpp"

#include "selection/mean_prior.hpp"
#include "selection/pilot.hpp"
#include "selection/progress.hpp"

namespace bfda {
namespace {

using P = FlexibleKernel;

/// Independent normal priors on a kernel's parameters. They only matter where the data say little.
struct WeakPrior {
  Vector centre = Vector::Zero(P::count);
  Vector precision = Vector::Zero(P::count);

  WeakPrior(bool has_trend, const DataSummary& data, Family family) {
    set(P::noise, std::log(0.1), 4);
    set(P::variance, std::log(0.3), 3);
    set(P::rho, std::log(0.4), 1.5);
    set(P::nu, std::log(2.0), 1);
    if (has_trend) set(P::trend, std::log(0.3), 3);
    if (has_trend) set(P::trend_rho, std::log(0.5), 1.5);
    // Logits and log rates have a unit of their own, whereas the spread of rare events' sites says nothing of theirs.
    if (is_discrete(family)) set(P::variance, -std::log(data.variance()), 1.5);
    if (is_discrete(family) && has_trend) set(P::trend, -std::log(data.variance()), 1.5);
    for (Index k = 0; k < P::kDegree; ++k) {
      set(P::scale + k, 0, 0.7 / static_cast<double>(k + 1));
      set(P::warp + k, 0, 1.0 / static_cast<double>(k + 1));
    }
  }
  void set(Index parameter, double mean, double sd) {
    centre[parameter] = mean;
    precision[parameter] = 1 / (sd * sd);
  }
  /// Minus the log density, but for a constant, and its gradient.
  [[nodiscard]] double penalty(const Vector& parameters) const {
    return slopes(parameters).dot(parameters - centre) / 2;
  }
  [[nodiscard]] Vector slopes(const Vector& parameters) const { return precision.cwiseProduct(parameters - centre); }
};

}  // namespace

ProcessFit::ProcessFit(const DataSummary& data, std::span<const CurveView> curves, Interpolation interpolation,
                       const PriorSettings& options, const Control& control)
    : data_(data),
      options_(options),
      control_(control),
      curves_(curves),
      interpolation_(std::move(interpolation)),
      family_(kernel_at(data, interpolation_.sites())),
      likelihood_(data, curves, interpolation_.basis()),
      mean_(Vector::Zero(interpolation_.basis().size())),
      mean_kernel_(Eigen::Vector4d(0, std::log(0.4), std::log(2.5), std::log(0.3))) {
  if (!options.pilot_mean.empty()) {
    const Vector given = given_mean(data, interpolation_.sites(), options);
    mean_ = interpolation_.coefficients((given.array() - data.centre) / data.spread);
  }
}

Search ProcessFit::kernel_search(Vector start, KernelParts parts) const {
  Search search{std::move(start), Vector::Zero(P::count), Vector::Zero(P::count)};
  const auto allow = [&](Index parameter, double least, double most) {
    search.lower[parameter] = std::log(least);
    search.upper[parameter] = std::log(most);
  };
  const double finest = 1 / static_cast<double>(interpolation_.size());
  const double sites_range = rho_unit();
  allow(P::noise, std::min(noise_floor(data_), 4.0), 4);
  if (const auto known = data_.known_variance) allow(P::noise, *known / data_.variance(), *known / data_.variance());
  const double most = std::clamp(options_.most_variance / data_.variance(), kNoiseless, 1e3);
  allow(P::variance, kNoiseFloor, most);
  allow(P::rho, std::min(2 * finest, 0.1), 30);  // a shorter range would pass noise off as signal
  allow(P::nu, options_.noise.correlated ? kLeastSmoothness : 0.5, parts.random_walk ? 0.5 : 8);
  if (options_.rho) allow(P::rho, *options_.rho / sites_range, *options_.rho / sites_range);
  if (options_.nu) allow(P::nu, *options_.nu, *options_.nu);
  search.lower[P::trend] = search.upper[P::trend] = P::kNoTrend;
  if (parts.trend) {
    allow(P::trend, kNoiseFloor, most);
    allow(P::trend_rho, std::min(2 * finest, 0.1), 30);
  }
  search.upper.segment<P::kDegree>(P::scale).setConstant(parts.scale ? 4 : 0);
  search.upper.segment<P::kDegree>(P::warp).setConstant(parts.warp ? 4 : 0);
  search.lower.tail<2 * P::kDegree>() = -search.upper.tail<2 * P::kDegree>();
  search.has_gradient = true;
  search.evaluations = 100;
  return search;
}

double ProcessFit::log_posterior(const Vector& kernel, KernelParts parts) const {
  return likelihood_.log_likelihood(with_kernel(kernel)) -
         WeakPrior(parts.trend, data_, options_.family).penalty(kernel);
}

ProcessFit::Kernel ProcessFit::fit_kernel(Vector start, KernelParts parts, std::optional<double> noise_variance) const {
  const WeakPrior prior(parts.trend, data_, options_.family);
  // The optimiser's first guess of the curvature is 1, so the objective is scaled to about that.
  const double unit = std::sqrt(likelihood_.observations() * likelihood_.curves());
  Search search = kernel_search(std::move(start), parts);
  if (noise_variance)
    search.start[P::noise] = search.lower[P::noise] = search.upper[P::noise] = std::log(*noise_variance);
  search.tolerance = std::max(0.002, 1e-6 * likelihood_.observations()) / unit;
  const Minimum best = minimise(
      [&](const Vector& parameters, Vector* gradient) {
        count_step(control_);
        const SampleLikelihood::Parameters at = with_kernel(parameters);
        const double penalty = prior.penalty(parameters);
        if (gradient == nullptr) return (penalty - likelihood_.log_likelihood(at)) / unit;
        const SampleLikelihood::Gradient terms = likelihood_.gradient(at);
        if (std::isfinite(terms.log_likelihood)) {
          Vector slopes = family_.gradient(parameters, interpolation_.gradient_at_sites(terms.covariance));
          slopes[P::noise] = at.noise_variance * (terms.noise.residual_norm - terms.noise.inverse_trace);
          *gradient = (prior.slopes(parameters) - slopes / 2) / unit;
        }
        return (penalty - terms.log_likelihood) / unit;
      },
      search);
  return {best.point, -best.value * unit};
}

SampleLikelihood::Parameters ProcessFit::with_kernel(const Vector& kernel) const {
  return {mean_, interpolation_.covariance(family_.covariance(kernel)), std::exp(kernel[P::noise])};
}

double ProcessFit::fit_mean(const Vector& kernel, bool tune) {
  SampleLikelihood::Parameters at = with_kernel(kernel);
  if (!fits_mean()) return likelihood_.log_likelihood(at);
  at.mean.setZero();
  const SampleLikelihood::MeanScore terms = likelihood_.mean_score(at);
  if (!std::isfinite(terms.log_likelihood)) return -INFINITY;
  const MeanEquations equations(terms.information, terms.score);
  const auto coefficients = [&](const Matrix& at_sites) { return interpolation_.covariance(at_sites); };
  MeanPrior prior(family_.warped(kernel), family_.circumference(), coefficients, at.covariance);
  if (tune) {
    const double finest = 1 / static_cast<double>(interpolation_.size());
    const Search search{.start = mean_kernel_,
                        .lower = Eigen::Array4d(1e-4, finest, 0.5, 1e-3).log(),
                        .upper = Eigen::Array4d(100, 10, 6, 10).log(),
                        .tolerance = 0.02,
                        .evaluations = 60};
    mean_kernel_ = prior.fit(equations, search, control_).point;
  }
  const Matrix of_mean = prior.covariance(mean_kernel_);
  const MeanEquations::Posterior posterior = equations.posterior(of_mean);
  if (std::isfinite(posterior.log_evidence)) mean_ = of_mean * posterior.direction;
  return terms.log_likelihood + posterior.log_evidence;
}

std::pair<double, Matrix> ProcessFit::assess_mean(const Vector& kernel) const {
  SampleLikelihood::Parameters at = with_kernel(kernel);
  const Matrix no_error = Matrix::Zero(interpolation_.size(), interpolation_.size());
  if (!fits_mean()) return {likelihood_.log_likelihood(at), no_error};
  at.mean.setZero();
  const SampleLikelihood::MeanScore terms = likelihood_.mean_score(at);
  if (!std::isfinite(terms.log_likelihood)) return {-INFINITY, no_error};
  const Matrix prior =
      MeanPrior(family_.warped(kernel), family_.circumference(), std::identity(), family_.covariance(kernel))
          .covariance(mean_kernel_);
  const MeanEquations::Posterior posterior =
      MeanEquations(interpolation_.gradient_at_sites(terms.information), interpolation_.score_at_sites(terms.score))
          .posterior(prior);
  if (!std::isfinite(posterior.log_evidence)) return {-INFINITY, no_error};
  return {terms.log_likelihood + posterior.log_evidence,
          prior - dense::product(dense::product(prior, posterior.precision), prior)};
}

Vector ProcessFit::leave_one_out_errors(const Vector& kernel) const {
  return likelihood_.leave_one_out_errors(with_kernel(kernel));
}

double ProcessFit::rho_unit() const {
  return data_.periodic ? data_.range() : interpolation_.sites().back() - interpolation_.sites().front();
}

FlexibleKernel kernel_at(const DataSummary& data, const std::vector<double>& sites) {
  return FlexibleKernel((as_vector(sites).array() - data.domain.from) / data.range(), data.periodic);
}

Vector first_kernel(const DataSummary& data) {
  Vector parameters = Vector::Zero(P::count);
  const double noise = std::clamp(difference_variance(data) / (data.variance()) / 2, 1e-4, 0.5);
  parameters.head<P::scale>() << std::log(noise), std::log(0.5), std::log(0.4), std::log(1.5), P::kNoTrend, 0;
  return parameters;
}

}  // namespace bfda
