#include "model/error_terms.hpp"
#include "posterior/population.hpp"

namespace bfda {

DataSummary FitState::summarise(const GridSettings& grids) const {
  return summarise_data(data, grids, model.offsets({data}));
}

FitState begin_fit(Curves data, const DataSummary& data_summary, std::vector<double> grid, std::uint64_t seed,
                   double level) {
  const std::size_t first_id = processes::before(data.size());
  return {.data = std::move(data),
          .curves = static_cast<std::size_t>(data_summary.curves),
          .first_id = first_id,
          .grid = std::move(grid),
          .seed = seed,
          .level = level,
          .summary = {.curves = static_cast<std::size_t>(data_summary.curves),
                      .observations = static_cast<std::size_t>(data_summary.observations),
                      .missing = static_cast<std::size_t>(data_summary.missing),
                      .seed = seed,
                      .level = level,
                      .warnings = data_summary.warnings}};
}

void adopt_model(const WhitenedPrior& prior, FitState& fit) {
  fit.model = prior.model;
  fit.recipe = prior.recipe;
  fit.summary.method = name_of(prior.recipe.method);
  fit.summary.prior = prior.settings;
  fit.summary.noise = prior.model.observations->name();
  fit.summary.warnings.insert(fit.summary.warnings.end(), prior.warnings.begin(), prior.warnings.end());
  fit.summary.basis_size = static_cast<int>(fit.model.basis.size());
  fit.summary.rank = fit.model.rank();
}

void adopt_draws(Draws draws, bool every_draw, FitState& fit) {
  const auto summarise = [&](std::vector<double> sample) { return summarise_draws(sample, fit.level); };
  fit.summary.noise_variance = summarise(to_list(draws.trace(Monitored::noise_variance)));
  fit.noise_variance = fit.summary.noise_variance.mean;
  // Where the data allow far more noise, its prior is a tight one, and the draws say nothing of how much more.
  if (const auto* noise = fit.model.find<NoiseUncertainty>();
      noise && noise->ceiling > kVagueNoise * fit.noise_variance)
    fit.summary.noise_variance.upper = std::max(fit.summary.noise_variance.upper, noise->ceiling);
  fit.model.set_noise_estimate(fit.noise_variance);
  fit.summary.scale = summarise(to_list(draws.trace(Monitored::scale)));
  // With many curves the populations hardly differ, and few do. Nor do they matter much to a long curve.
  const double wanted = std::clamp(std::min(1e5 / static_cast<double>(fit.curves), 2e7 / std::pow(fit.model.rank(), 2)),
                                   16.0, fit.model.has_correlated_part() ? 32 : 1000.0);
  fit.residual_draws =
      static_cast<int>(std::min<double>(every_draw ? INFINITY : wanted, static_cast<double>(draws.populations.size())));
  fit.populations = std::move(draws.populations);
  fit.trace = std::move(draws.trace);
}

}  // namespace bfda
