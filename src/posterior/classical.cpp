#include "posterior/classical.hpp"

#include "common/host_random.hpp"
#include "core/dense.hpp"
#include "posterior/curves.hpp"
#include "selection/grids.hpp"
#include "selection/pilot.hpp"
#include "selection/whitening.hpp"

namespace bfda {
namespace {

/// Draws of Sigma from an inverse-Wishart by Bartlett's factor, and of the mean from N(0, Sigma / n) in antithetic
/// pairs. They are adjusted so that their covariances average to the identity and their means to zero, exactly.
std::vector<Population> sampling_distribution(int rank, double curves, std::uint64_t seed) {
  const int count = 2 * std::clamp(5'000'000 / (rank * rank), 50, 500);
  const double degrees = std::max<double>(curves - 1, rank + 1);
  std::vector<Matrix> factors;
  dense::Panel average(rank, rank);
  for (int j = 0; j < count; ++j) {
    Matrix factor = Matrix::Zero(rank, rank);
    for (int i = 0; i < rank; ++i) {
      const Address address{seed, 0, static_cast<std::uint32_t>(j), Purpose::plug_in};
      for (int k = 0; k < i; ++k) factor(i, k) = Random(address, i).normal(k);
      factor(i, i) = std::sqrt(2 * Random(address, rank + i).gamma((degrees - i) / 2));
    }
    dense::add_gram(dense::Panel(factor / std::sqrt(count)), average);
    factors.push_back(std::move(factor));
  }
  if (!dense::factor_in_place(average)) throw FactorisationError();
  std::vector<Population> populations;
  for (int j = 0; j < count; ++j) {
    const Matrix root = factors[j].triangularView<Eigen::Lower>().solve(Matrix(average.view()));
    const Random random({seed, 1, static_cast<std::uint32_t>(j / 2), Purpose::plug_in}, 0);
    const Vector mean = Vector::NullaryExpr(
        rank, [&](Index k) { return (j % 2 == 0 ? 1 : -1) * random.normal(k) / std::sqrt(curves); });
    populations.push_back({to_list(root), to_list(root * mean)});
  }
  return populations;
}

Interpolation classical_sites(const DataSummary& data, const PriorSettings& options) {
  constexpr std::size_t kMostSites = 100;
  if (!options.working_grid.empty()) return Interpolation::optimal(options.working_grid, data.domain);
  if (!options.basis_size && !data.pooled.empty() && data.pooled.size() <= 2 * kMostSites)
    return pooled_interpolation(data, 4);
  return balanced_interpolation(data, options.basis_size.value_or(kMostSites));
}

}  // namespace

void fit_classical(const DataSummary& data, const PriorSettings& options, const std::string& device, FitState& fit) {
  const Interpolation sites = classical_sites(data, options);
  PriorSettings own = options;
  own.pilot = options.method == Method::css ? PilotMethod::css : PilotMethod::pace;
  const Pilot pilot = choose_pilot(data, sites.sites(), own);
  const PriorCentre centre{.method = options.method,
                           .interpolation = sites,
                           .mean = pilot.mean,
                           .kernel = pilot.covariance,
                           .noise_variance = pilot.noise_variance};
  const Matrix root = truncated_root(centre.spectrum(), 1e-7 * pilot.covariance.trace());
  adopt_model(whiten(centre, root, {.covariance = CovarianceModel::scaled}, data), fit);
  fit.populations = sampling_distribution(fit.model.rank(), data.curves, fit.seed);
  for (Population& population : fit.populations)
    population.noise_precision = fit.model.sampled.unit * fit.model.sampled.unit / pilot.noise_variance;
  fit.residual_draws = std::min(50, static_cast<int>(std::max(16.0, 1e5 / data.curves)));

  Summary& summary = fit.summary;
  summary.device = device == "auto" || options.method == Method::css ? "cpu" : device;
  fit.processor = std::make_shared<Processor>(summary.device);
  summary.precision = "double";
  summary.sampler = "none";
  summary.device_reason = summary.precision_reason = summary.sampler_reason = "this method does not sample";
  summary.prior = {{"working_grid", sites.sites()}};
  if (const std::optional<Steps> range = css_weights(options); range && options.method == Method::css) {
    fit.recipe.css_range = range;
    summary.prior.push_back({"css_range", std::vector{range->from, range->step, range->to}});
  }
  const double half = band_width(fit.level) * std::sqrt(2 / data.observations);
  fit.noise_variance = pilot.noise_variance;
  summary.noise_variance = {pilot.noise_variance, pilot.noise_variance * std::exp(-half),
                            pilot.noise_variance * std::exp(half)};
  summary.scale = {1, 1, 1};
  summary.converged = true;
}

}  // namespace bfda
