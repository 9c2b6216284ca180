#include "posterior/population.hpp"

namespace bfda {
namespace {

/// Takes the interval from the mixture in which each rival has the sampled model's draws, scaled to its own estimate.
void average_noise(const Matrix& draws, FitState& fit) {
  std::vector<std::pair<double, double>> weighted;
  double left = 1;
  const auto add = [&](double factor, double weight) {
    for (const double draw : draws.reshaped())
      weighted.emplace_back(factor * draw, weight / static_cast<double>(draws.size()));
    left -= weight;
  };
  for (const Rival& rival : fit.model.rivals) add(rival.noise_variance / fit.noise_variance, rival.weight);
  add(1, left);
  std::ranges::sort(weighted);
  Estimate& estimate = fit.summary.noise_variance;
  double below = 0;
  for (const auto& [value, weight] : weighted) {
    if (below <= (1 - fit.level) / 2) estimate.lower = std::min(value, estimate.mean);
    if (below <= (1 + fit.level) / 2) estimate.upper = std::max(value, estimate.mean);
    below += weight;
  }
}

}  // namespace

DataSummary FitState::summarise(const GridSettings& grids) const {
  return summarise_data(data, grids, model.offsets({data}));
}

void FitState::set_data(Curves working) {
  data = std::move(working);
  if (has_subjects(data)) subjects = std::make_shared<SubjectCurves>(data);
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
  fit.summary.candidates = prior.candidates;
  fit.summary.noise = prior.model.observations->name();
  fit.summary.warnings.insert(fit.summary.warnings.end(), prior.warnings.begin(), prior.warnings.end());
  fit.summary.basis_size = static_cast<int>(fit.model.basis.size());
  fit.summary.rank = fit.model.rank();
}

void adopt_draws(Draws draws, bool every_draw, FitState& fit) {
  const auto summarise = [&](std::vector<double> sample) { return summarise_draws(sample, fit.level); };
  fit.summary.noise_variance = summarise(to_list(draws.trace(Monitored::noise_variance)));
  fit.noise_variance = fit.summary.noise_variance.mean;
  if (!fit.model.rivals.empty()) average_noise(draws.trace(Monitored::noise_variance), fit);
  fit.model.set_noise_estimate(fit.noise_variance);
  fit.summary.scale = summarise(to_list(draws.trace(Monitored::scale)));
  // With many curves the populations hardly differ, and few do. Nor do they matter much to a long curve.
  const double most = fit.model.is_markov() ? 8 : fit.model.has_correlated_part() ? 32 : 1000;
  const double affordable = std::min(1e5 / static_cast<double>(fit.curves), 2e7 / std::pow(fit.model.rank(), 2));
  const double wanted = std::min(std::max(affordable, 16.0), most);
  fit.residual_draws =
      static_cast<int>(std::min<double>(every_draw ? INFINITY : wanted, static_cast<double>(draws.populations.size())));
  if (fit.model.levels) fit.summary.between_share = summarise(to_list(draws.trace.monitors.back()));
  fit.populations = std::move(draws.populations);
  fit.levels = std::move(draws.levels);
  fit.trace = std::move(draws.trace);
}

}  // namespace bfda
