#include "basis/matern.hpp"
#include "core/text.hpp"
#include "selection/grids.hpp"
#include "selection/pilot.hpp"
#include "selection/prior.hpp"

namespace bfda {
namespace {

constexpr int kBasisSize = 20;
constexpr std::size_t kLargestPooledGrid = 100;

void choose_sites(const DataSummary& data, const PriorSettings& options, Prior& prior) {
  const bool small_grid = !data.pooled.empty() && data.pooled.size() <= kLargestPooledGrid;
  const bool pooled = options.method == Method::bhm || (small_grid && !options.asks_for_working_grid());
  prior.method = options.method;
  if (options.method == Method::automatic) prior.method = pooled ? Method::bhm : Method::babf;
  if (pooled) {
    prior.interpolation = pooled_interpolation(data, 4);
  } else if (!options.working_grid.empty()) {
    prior.interpolation = Interpolation::optimal(options.working_grid, data.domain);
  } else {
    prior.interpolation = percentile_interpolation(data, options.basis_size.value_or(kBasisSize));
  }
}

}  // namespace

Prior toolbox_prior(const DataSummary& data, const PriorSettings& options) {
  Prior prior;
  choose_sites(data, options, prior);
  const std::vector<double>& sites = prior.interpolation.sites();
  const Pilot pilot = choose_pilot(data, sites, options);
  prior.mean = pilot.mean;

  const MaternShape shape = nearest_matern(sites, pilot.covariance, {2.5, options.method == Method::bgp ? 10.0 : 4.0},
                                           options.rho, options.nu);
  prior.kernel = MaternTable(shape.nu).among((as_vector(sites).array() - sites.front()) / shape.rho);
  const bool empirical = options.kernel == KernelFamily::empirical;
  if (empirical) prior.kernel = blend_with_kernel(pilot.covariance, prior.kernel);

  prior.noise_variance = difference_variance(data);
  double signal = pilot.covariance.trace() - static_cast<double>(sites.size()) * prior.noise_variance;
  if (signal <= 0) {
    signal = pilot.covariance.trace();
    prior.warnings.emplace_back(
        "the noise is as large as the signal, where the toolbox's recipe gives a negative scale: "
        "the pilot covariance's own size was used instead");
  }
  prior.amplitude = signal / prior.kernel.trace();

  const double noise_spread = options.noise_prior_spread.value_or(1);
  const double scale_spread = options.scale_prior_spread.value_or(0.1);
  Hyperparameters& hyper = prior.hyper;
  hyper.delta = options.delta.value_or(5);
  hyper.mean_weight = options.mean_prior_weight;
  hyper.noise_shape = 1 / (prior.noise_variance * noise_spread);
  hyper.noise_rate = 1 / noise_spread;
  hyper.scale_shape = prior.amplitude * (hyper.delta - 2) / scale_spread;
  hyper.scale_rate = 1 / scale_spread;

  prior.settings = {{"kernel", empirical ? "empirical" : "matern"},
                    {"rho", shape.rho},
                    {"nu", shape.nu},
                    {"pilot", options.pilot == PilotMethod::pace ? "pace" : "css"},
                    {"noise_prior_spread", noise_spread},
                    {"scale_prior_spread", scale_spread}};
  if (empirical) prior.settings.push_back({"matern_share", kKernelShare});
  if (options.method == Method::bgp) {
    hyper.covariance = CovarianceModel::scaled;
    hyper.scale_shape = 1 / (prior.amplitude * scale_spread);
  }
  if (options.method == Method::bfpca) use_components(pilot.covariance, 1, options, prior);
  return prior;
}

}  // namespace bfda
