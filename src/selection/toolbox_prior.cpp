#include "basis/matern.hpp"
#include "core/text.hpp"
#include "selection/grids.hpp"
#include "selection/pilot.hpp"
#include "selection/prior.hpp"
#include "selection/whitening.hpp"

namespace bfda {
namespace {

constexpr int kBasisSize = 20;
constexpr std::size_t kLargestPooledGrid = 100;

Interpolation toolbox_sites(const DataSummary& data, const PriorSettings& options, bool pooled) {
  if (pooled) return pooled_interpolation(data, 4);
  if (!options.working_grid.empty()) return Interpolation::optimal(options.working_grid, data.domain);
  return percentile_interpolation(data, options.basis_size.value_or(kBasisSize));
}

}  // namespace

WhitenedPrior toolbox_prior(const DataSummary& data, const PriorSettings& options) {
  const bool small_grid = !data.pooled.empty() && data.pooled.size() <= kLargestPooledGrid;
  const bool pooled = options.method == Method::bhm || (small_grid && !options.asks_for_working_grid());
  const Interpolation interpolation = toolbox_sites(data, options, pooled);
  const std::vector<double>& sites = interpolation.sites();
  const Pilot pilot = choose_pilot(data, sites, options);

  const bool is_scaled = options.method == Method::bgp, empirical = options.kernel == KernelFamily::empirical;
  const MaternShape shape =
      nearest_matern(sites, pilot.covariance, {2.5, is_scaled ? 10.0 : 4.0}, options.rho, options.nu);
  Matrix kernel = MaternTable(shape.nu).among((as_vector(sites).array() - sites.front()) / shape.rho);
  if (empirical) kernel = blend_with_kernel(pilot.covariance, kernel);

  const double noise_variance = difference_variance(data);
  const double signal = pilot.covariance.trace() - static_cast<double>(sites.size()) * noise_variance;
  const double amplitude = (signal > 0 ? signal : pilot.covariance.trace()) / kernel.trace();
  const Method by_sites = pooled ? Method::bhm : Method::babf;
  const PriorCentre centre{.method = options.method == Method::automatic ? by_sites : options.method,
                           .interpolation = interpolation,
                           .mean = pilot.mean,
                           .kernel = kernel,
                           .amplitude = amplitude,
                           .noise_variance = noise_variance};

  const double noise_spread = options.noise_prior_spread.value_or(1);
  const double scale_spread = options.scale_prior_spread.value_or(0.1);
  const double delta = options.delta.value_or(5);
  const Hyperparameters hyper{.covariance = is_scaled ? CovarianceModel::scaled : CovarianceModel::inverse_wishart,
                              .delta = delta,
                              .mean_weight = options.mean_prior_weight,
                              .noise_shape = 1 / (noise_variance * noise_spread),
                              .noise_rate = 1 / noise_spread,
                              .scale_shape = (is_scaled ? 1 / amplitude : amplitude * (delta - 2)) / scale_spread,
                              .scale_rate = 1 / scale_spread};
  const GammaPrior precisions = options.precision_prior.value_or(GammaPrior{0.001, 0.001});
  WhitenedPrior prior = options.method == Method::bfpca
                            ? whiten_components(centre, pilot.covariance, precisions, hyper, data)
                            : whiten(centre, truncated_root(centre.spectrum(), 0), hyper, data);
  std::vector<Setting> settings{{"kernel", empirical ? "empirical" : "matern"},
                                {"rho", shape.rho},
                                {"nu", shape.nu},
                                {"pilot", options.pilot == PilotMethod::pace ? "pace" : "css"},
                                {"noise_prior_spread", noise_spread},
                                {"scale_prior_spread", scale_spread}};
  if (empirical) settings.push_back({"matern_share", kKernelShare});
  name_recipe(PriorRecipe::toolbox, std::move(settings), prior);
  if (signal <= 0) {
    prior.warnings.emplace_back(
        "the noise is as large as the signal, where the toolbox's recipe gives a negative scale: "
        "the pilot covariance's own size was used instead");
  }
  return prior;
}

}  // namespace bfda
