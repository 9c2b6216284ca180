#include "sampler/comparison.hpp"

#include "common/host_random.hpp"
#include "condition/groups.hpp"
#include "core/dense.hpp"

namespace bfda {
namespace {

constexpr double kTrialNoise = 0.3;

Matrix normal_matrix(std::uint32_t item, std::uint32_t stream, Index rows, Index columns) {
  dense::Panel normals(1, rows * columns);
  dense::fill_normals({7, 0, stream, Purpose::simulate_signal}, &item, normals);
  return normals.view().reshaped(rows, columns);
}

/// Curves that share a random H with fewer or more points than coordinates.
CurveGroup trial_group(std::uint32_t first_id, int size, const Vector& information, DataTotals& totals) {
  const Index rank = information.size();
  const Index points = rank / 2 + 1 + first_id % 3 * rank;
  const Matrix basis =
      normal_matrix(first_id, 0, points, rank) * (information / static_cast<double>(points)).cwiseSqrt().asDiagonal();
  const Matrix values = dense::product(normal_matrix(first_id, 1, size, rank).array() + 0.2, basis.transpose()) +
                        std::sqrt(kTrialNoise) * normal_matrix(first_id, 2, size, points);
  CurveGroup group{to_list(dense::product(basis.transpose(), basis)),
                   to_list(dense::product(values, basis)),
                   std::vector<double>(size, 1),
                   {},
                   static_cast<double>(size)};
  for (int i = 0; i < size; ++i) group.ids.push_back(first_id + i);
  totals = {totals.curves + size, totals.observations + static_cast<double>(values.size()),
            totals.sum_of_squares + values.squaredNorm()};
  return group;
}

std::vector<double> listed(const Population& population) {
  std::vector<double> values = population.root;
  values.insert(values.end(), population.mean.begin(), population.mean.end());
  return values;
}

class Comparison {
 public:
  void note(const std::string& step, std::span<const double> values, std::span<const double> standard) {
    auto row = std::find_if(errors_.begin(), errors_.end(), [&](const StepError& known) { return known.step == step; });
    if (row == errors_.end()) row = errors_.insert(row, {step, 0});
    row->error = std::max(row->error, relative_error(values, standard));
  }
  void note(const std::string& step, double value, double standard) { note(step, {&value, 1}, {&standard, 1}); }
  void note(const std::string& step, const Population& population, const Population& standard) {
    note(step, listed(population), listed(standard));
    note(step, population.noise_precision, standard.noise_precision);
    note(step, population.scale, standard.scale);
  }
  void note(const std::string& step, const CurveSums& sums, const CurveSums& standard) {
    note(step, sums.sum, standard.sum);
    note(step, sums.scatter, standard.scatter);
    note(step, sums.squared_error, standard.squared_error);
  }
  [[nodiscard]] std::vector<StepError> errors() const { return errors_; }

 private:
  std::vector<StepError> errors_;
};

void compare_sweep(Engine& tested, Engine& standard, const EngineTrial& trial, std::uint32_t index,
                   Comparison& comparison) {
  const int chains = trial.settings.chains;
  const ChainRange all{0, chains};
  for (int c = 0; c < chains; ++c) tested.set_state(c, standard.state(c));
  for (Engine* engine : {&tested, &standard}) engine->draw_curves(all, index);
  for (int c = 0; c < chains; ++c) {
    comparison.note("draw curves", tested.sums(c), standard.sums(c));
    comparison.note("marginal likelihood", tested.sums(c).log_likelihood, standard.sums(c).log_likelihood);
  }
  for (int move = 0; move < std::min<int>(3, static_cast<int>(trial.plan.moves.size())); ++move) {
    for (Engine* engine : {&tested, &standard}) engine->try_move(all, index, move);
    for (int c = 0; c < chains; ++c) {
      comparison.note("move", tested.state(c), standard.state(c));
      comparison.note("move", tested.sums(c), standard.sums(c));
    }
  }
  for (Engine* engine : {&tested, &standard}) {
    engine->draw_population(all, index);
    engine->record(all, index == 1);
  }
  for (int c = 0; c < chains; ++c) comparison.note("draw population", tested.state(c), standard.state(c));
  if (!is_correlated(trial.settings.prior) || index > 0) return;  // once, since it is slow in the reference
  for (int c = 0; c < chains; ++c) tested.set_state(c, standard.state(c));
  for (Engine* engine : {&tested, &standard}) engine->interweave(all, index);
  for (int c = 0; c < chains; ++c) comparison.note("interweave", tested.state(c), standard.state(c));
}

/// Each kind of sum by itself, since their sizes differ.
void compare_likelihoods(const Likelihood& tested, bool mixed, const Likelihood& standard, const EngineTrial& trial,
                         Derivatives highest, Comparison& comparison) {
  constexpr int kLargestInformed = 24;  // the plain engine takes K^4 a curve
  const int rank = trial.curves.rank;
  for (const Derivatives derivatives : {Derivatives::none, Derivatives::gradient, Derivatives::observed_information}) {
    if (derivatives > highest || (derivatives == Derivatives::observed_information && rank > kLargestInformed)) return;
    const LikelihoodLayout at{rank, derivatives};
    const std::vector<double> sums = tested.sums(trial.states, derivatives, mixed);
    const std::vector<double> right = standard.sums(trial.states, derivatives, false);
    const std::array<std::size_t, 7> starts{0, 1, at.kShrinkage, at.scatter(), at.expected(), at.observed(), at.size()};
    for (std::size_t base = 0; base < right.size(); base += at.size()) {
      for (std::size_t k = 0; starts[k] < at.size(); ++k) {
        const auto part = [&](std::span<const double> all) {
          return all.subspan(base + starts[k], starts[k + 1] - starts[k]);
        };
        comparison.note(k < 2 ? "likelihood of many" : "its derivatives", part(sums), part(right));
      }
    }
  }
}

}  // namespace

double relative_error(std::span<const double> values, std::span<const double> standard) {
  if (values.size() != standard.size() || !as_vector(values).allFinite() || !as_vector(standard).allFinite())
    return INFINITY;
  return (as_vector(values) - as_vector(standard)).norm() / std::max(as_vector(standard).norm(), 1e-300);
}

EngineTrial::EngineTrial(const TrialShape& shape) {
  const int rank = shape.rank;
  prior = {{shape.covariance, 6.5, 0.7, 2, 2 * kTrialNoise, 3, 1},
           kTrialNoise,
           Vector::Ones(rank),
           30 * Vector::LinSpaced(rank, 1, rank).array().pow(-3)};
  curves.rank = rank;
  curves.noise_guess = kTrialNoise;
  curves.lone = {static_cast<std::size_t>(shape.lone), rank};
  std::uint32_t id = 0;
  for (; id < curves.lone.count; ++id) {
    const CurveGroup curve = trial_group(id, 1, prior.information, curves.totals);
    curves.lone.set(id, id, [&](int row, int column) {
      return row < rank ? curve.gram[row + column * rank] : curve.projections[column];
    });
  }
  for (const int size : shape.groups) {
    curves.groups.push_back(trial_group(id, size, prior.information, curves.totals));
    if (shape.collapse && size > 2 * rank + 1) collapse(curves.groups.back(), rank);
    id += size;
  }
  curves.sum_grams();
  start_chains(shape.chains);
}

EngineTrial::EngineTrial(CurveStatistics few, SamplingPrior its_prior)
    : curves(std::move(few)), prior(std::move(its_prior)) {
  start_chains(2);
}

void EngineTrial::start_chains(int chains) {
  const int rank = curves.rank;
  settings = {prior.hyper, 0x123456789ULL, chains, false, to_list(normal_matrix(0, 3, 3, rank)), {}};
  for (int chain = 0; chain < chains; ++chain) states.push_back(start_population(prior, curves.totals, 1, chain));
  plan.aim(prior, curves.totals, states);
  // A problem that needs no move should still exercise one.
  plan.moves.push_back({std::vector<double>(rank, -0.02), std::vector<double>(rank, 0.03), 0.05, 0.04});
}

double compare_first_draws(Engine& tested, Engine& standard) {
  Comparison comparison;
  for (Engine* engine : {&tested, &standard}) engine->draw_curves({}, 0);
  comparison.note({}, tested.sums(0), standard.sums(0));
  for (Engine* engine : {&tested, &standard}) engine->draw_population({}, 0);
  comparison.note({}, tested.state(0), standard.state(0));
  return comparison.errors()[0].error;
}

std::unique_ptr<Engine> EngineTrial::start(const Backend& backend, bool mixed) const {
  EngineSettings chosen = settings;
  chosen.mixed = mixed;
  std::unique_ptr<Engine> engine = backend.engine(curves, chosen);
  for (int chain = 0; chain < settings.chains; ++chain) engine->set_state(chain, states[chain]);
  engine->set_moves(plan.moves);
  return engine;
}

std::vector<StepError> compare_steps(const Backend& candidate, bool mixed, const Backend& standard,
                                     const EngineTrial& trial, Derivatives highest) {
  Comparison comparison;
  const std::unique_ptr<Engine> tested = trial.start(candidate, mixed);
  const std::unique_ptr<Engine> trusted = trial.start(standard, false);
  for (std::uint32_t index = 0; index < 3; ++index) compare_sweep(*tested, *trusted, trial, index, comparison);
  const std::vector<ChainRecord> records = tested->collect();
  const std::vector<ChainRecord> expected = trusted->collect();
  for (std::size_t c = 0; c < expected.size(); ++c) {
    comparison.note("record", records.at(c).monitors, expected[c].monitors);
    comparison.note("record", records.at(c).accepted, expected[c].accepted);
    comparison.note("record", records.at(c).kept.at(0), expected[c].kept[0]);
  }

  CurveStatistics plain = trial.curves;
  std::erase_if(plain.groups, [](const CurveGroup& group) { return group.remainder > 0; });
  const CurveMoments moments = candidate.smoother(trial.states, 3)->moments(plain);
  const CurveMoments right = standard.smoother(trial.states, 3)->moments(plain);
  for (const auto part : {&CurveMoments::means, &CurveMoments::draws, &CurveMoments::covariances}) {
    comparison.note("conditional moments", moments.*part, right.*part);
  }
  if (trial.curves.rank <= kLargestLikelihoodRank)
    compare_likelihoods(*candidate.likelihood(trial.curves), mixed, *standard.likelihood(trial.curves), trial, highest,
                        comparison);
  return comparison.errors();
}

}  // namespace bfda
