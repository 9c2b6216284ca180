#include "sampler/marginal_steps.hpp"

#include <numeric>

#include "common/host_random.hpp"

namespace bfda {
namespace {

/// Systematic resampling from a random start, so that each draw by itself has the weights for its distribution.
std::vector<Index> resample(const Vector& log_weights, int count, double start) {
  const Eigen::ArrayXd usable = log_weights.array().isFinite().select(log_weights, -INFINITY);
  if (!std::isfinite(usable.maxCoeff())) throw FactorisationError();
  std::vector<double> bounds = to_list((usable - usable.maxCoeff()).unaryExpr([](double x) { return std::exp(x); }));
  std::partial_sum(bounds.begin(), bounds.end(), bounds.begin());
  std::vector<Index> chosen(count);
  for (int k = 0; k < count; ++k) {
    const double place = std::fmod(start + static_cast<double>(k) / count, 1) * bounds.back();
    chosen[k] = std::upper_bound(bounds.begin(), bounds.end() - 1, place) - bounds.begin();
  }
  return chosen;
}

void record(const Population& population, const Matrix& probes, std::vector<double>& monitors) {
  const MonitorLayout at{static_cast<int>(probes.rows())};
  dense::Panel spread(probes);
  dense::solve_rows_backward(dense::Panel(as_square(population.root)), spread);
  Vector row(at.size());
  row[at(Monitored::noise_variance)] = 1 / population.noise_precision;
  row[at(Monitored::scale)] = population.scale;
  row.segment(at(Monitored::mean), at.probes) = spread.view() * as_vector(population.mean);
  row.segment(at(Monitored::variance), at.probes) = spread.view().rowwise().squaredNorm();
  monitors.insert(monitors.end(), row.begin(), row.end());
}

}  // namespace

MarginalCosts::MarginalCosts(double pass_work, double factors, const Hyperparameters& prior, int rank, Pace pace)
    : value(0.3 * pass_work / pace.speed), gradient(pace.of(0.75 * pass_work)) {
  const double square = std::pow(UnconstrainedTransform::size(prior, rank), 2), pairs = std::pow(packed_size(rank), 2);
  constexpr double kCalls = 2e4;
  step = 0.6 * square + 3 * std::pow(rank, 3) + kCalls;
  expansion = gradient + 0.3 * pairs * (factors / pace.speed + 4 * rank) + 0.2 * std::pow(square, 1.5);
}

Batch draw_by_surrogate(const MarginalLikelihood& likelihood, const QuadraticSurrogate& expansion, const Metric& metric,
                        double step, std::span<const Population> states, Address first, int count, bool mixed) {
  const Index chains = std::ssize(states), length = count + 1;
  const auto uniform = [&](Index chain, int item) {
    return Random({first.seed, static_cast<std::uint32_t>(chain), first.sweep, Purpose::path}, item).uniform();
  };
  const HmcChains start(expansion.surrogate(), metric, expansion.coordinates(states));
  Matrix paths(chains * length, expansion.transform().size());
  std::vector<Index> places(chains);
  Matrix points = start.points();
  for (Index c = 0; c < chains; ++c) {
    places[c] = static_cast<Index>(uniform(c, 0) * static_cast<double>(length));
    paths.row(c * length + places[c]) = points.row(c);
  }
  HmcChains hmc = start;
  for (int done = 0; done < count; ++done) {
    for (Index c = 0; c < chains; ++c) {
      if (done == places[c]) hmc.take(c, start);
    }
    hmc.transition(step, {first.seed, 0, first.sweep + done});
    points = hmc.points();
    for (Index c = 0; c < chains; ++c)
      paths.row(c * length + (done < places[c] ? places[c] - 1 - done : done + 1)) = points.row(c);
  }

  const std::vector<Population> proposed = expansion.populations(paths);
  Vector exact = likelihood.values(proposed, mixed);
  if (mixed && !exact.allFinite()) exact = likelihood.values(proposed, false);
  const Vector log_weights = exact - expansion.values(paths);
  Batch batch(chains);
  for (Index c = 0; c < chains; ++c) {
    for (const Index place : resample(log_weights.segment(c * length, length), count, uniform(c, 1)))
      batch[c].push_back(proposed[c * length + place]);
  }
  batch.divergences = hmc.divergences();
  return batch;
}

Batch draw_by_gradients(const MarginalLikelihood& likelihood, const QuadraticSurrogate& expansion, const Metric& metric,
                        double step, std::span<const Population> states, Address first, int count, bool mixed) {
  HmcChains hmc(expansion.exact(likelihood, mixed), metric, expansion.coordinates(states));
  Batch batch(states.size());
  for (int done = 0; done < count; ++done) {
    hmc.transition(step, {first.seed, 0, first.sweep + done});
    std::vector<Population> reached = expansion.populations(hmc.points());
    for (std::size_t c = 0; c < batch.size(); ++c) batch[c].push_back(std::move(reached[c]));
  }
  batch.divergences = hmc.divergences();
  return batch;
}

RunRules marginal_rules(const MarginalJob& job, const Adaptation& adaptation, std::vector<std::string> monitor_names,
                        const RunLength& length) {
  const int chains = job.settings.chains;
  Budget budget(job.costs.draw(adaptation.surrogate, adaptation.step), static_cast<int>(job.prior.variances.size()),
                chains);
  // The draws are nearly independent, and the warm-up's own rounds were their burn-in.
  constexpr int kFirstDraws = 250, kLeastCap = 1000, kLeastInAll = 750;
  budget.warmup = 0;
  budget.first_draws = std::max(kFirstDraws, kLeastInAll / chains);
  budget.most_draws = std::max(budget.most_draws, kLeastCap);
  budget.forgets_slowly = false;
  // A pass for this many outweighs forming the curves' statistics anew.
  constexpr int kPopulationsInPass = 500, kShortestPath = 25, kLongestPath = 125;
  budget.batch = adaptation.surrogate ? std::clamp(kPopulationsInPass / chains, kShortestPath, kLongestPath)
                                      : std::clamp(budget.batch, 5, kShortestPath);
  return {std::move(monitor_names), length, budget};
}

Chains run_marginal(const MarginalJob& job, const RunRules& rules, RunState state, const RunHooks& hooks) {
  const Adaptation adaptation = state.adaptation.value_or(Adaptation());
  const Hyperparameters& prior = job.prior.hyper;
  const std::shared_ptr<const QuadraticSurrogate> expansion =
      adaptation.expansion ? adaptation.expansion
                           : std::make_shared<QuadraticSurrogate>(job.likelihood, prior, average(adaptation.sample),
                                                                  adaptation.surrogate);
  const Metric metric = expansion->metric(adaptation.sample);
  const Matrix probes = as_vector(job.settings.probes).reshaped(Eigen::AutoSize, job.prior.variances.size());
  const auto advance = [&](RunState& now, int end) {
    const auto first = static_cast<std::uint32_t>(now.sweeps);
    Batch batch = (adaptation.surrogate ? draw_by_surrogate : draw_by_gradients)(
        job.likelihood, *expansion, metric, adaptation.step, now.states, {job.settings.seed, 0, first},
        end - now.sweeps, now.mixed);
    for (std::uint32_t chain = 0; chain < batch.size(); ++chain) {
      for (int sweep = now.sweeps; sweep < end; ++sweep) {
        Population& population = batch[chain][sweep - now.sweeps];
        draw_scale(prior, {job.settings.seed, chain, static_cast<std::uint32_t>(sweep)}, population);
        if (sweep >= now.burnin) record(population, probes, now.monitors[chain]);
        if (now.keeps(sweep)) now.kept[chain].push_back(population);
      }
      now.states[chain] = std::move(batch[chain].back());
    }
    now.divergences += batch.divergences;
    now.sweeps = end;
  };
  return run_batches(std::move(state), rules, advance, hooks);
}

}  // namespace bfda
