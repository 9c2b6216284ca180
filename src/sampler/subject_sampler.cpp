#include "sampler/subject_sampler.hpp"

#include "common/host_random.hpp"
#include "core/text.hpp"
#include "sampler/transform.hpp"

namespace bfda {
namespace {

/// One level's variance at the monitored times, and on average.
class LevelVariances {
 public:
  LevelVariances(const Model& model, const Level& level, std::span<const double> times, Interval span)
      : probes_(model.basis.evaluate(times, level.loadings)) {
    constexpr std::size_t kFewestTimes = 400;
    const std::vector<double> even = evenly_spaced(span, std::max<std::size_t>(kFewestTimes, 2 * model.basis.size()));
    const auto count = static_cast<double>(even.size());
    inner_products_ = dense::gram(model.basis.evaluate(even, level.loadings).transpose()) / count;
    rest_ = level.rest.cols() > 0 ? model.basis.evaluate(even, level.rest).squaredNorm() / count : 0;
  }

  /// The variances of the sampled part, and last the average of the whole.
  [[nodiscard]] Vector operator()(const Matrix& root) const {
    const Matrix covariance =
        dense::gram(root.triangularView<Eigen::Lower>().solve(Matrix::Identity(root.rows(), root.rows())));
    Vector variances(probes_.rows() + 1);
    variances << (probes_ * covariance).cwiseProduct(probes_).rowwise().sum(),
        covariance.cwiseProduct(inner_products_).sum() + rest_;
    return variances;
  }

 private:
  Matrix probes_, inner_products_;
  double rest_;
};

class SubjectSweeps {
 public:
  SubjectSweeps(Processor& processor, const SubjectData& data, const WhitenedPrior& prior, std::uint64_t seed,
                std::span<const double> times, Interval span)
      : processor_(processor),
        data_(data),
        seed_(seed),
        gibbs_(data, *prior.model.levels, prior.sampling.hyper),
        probes_(prior.model.features(times)),
        between_(prior.model, prior.model.levels->between, times, span),
        within_(prior.model, prior.model.levels->within, times, span) {}

  void advance(RunState& state, int end) {
    std::vector<SubjectState> chains;
    std::vector<ChainRecord> records;
    processor_.together([&](const Backend& backend) {
      if (&backend != backend_) pass_ = backend.subject_pass(data_.statistics);
      backend_ = &backend;
      chains.clear();
      records.assign(state.states.size(), {});
      for (std::size_t c = 0; c < state.states.size(); ++c) {
        const Population& both = state.states[c];
        chains.push_back({between_root(both), within_root(both), state.coefficients[c], both.noise_precision});
      }
      for (int index = state.sweeps; index < end; ++index) {
        gibbs_.sweep(*pass_, chains, seed_, index, [&] { processor_.agree(); });
        for (std::size_t c = 0; index >= state.burnin && c < chains.size(); ++c)
          record(chains[c], state.keeps(index), records[c]);
      }
    });
    for (std::size_t c = 0; c < chains.size(); ++c) {
      state.states[c] = joined(chains[c]);
      state.coefficients[c] = chains[c].coefficients;
      std::ranges::copy(records[c].monitors, std::back_inserter(state.monitors[c]));
      std::ranges::move(records[c].kept, std::back_inserter(state.kept[c]));
    }
    state.sweeps = end;
  }

 private:
  static Population joined(const SubjectState& chain) {
    return join_levels(chain.between_root, chain.within_root, chain.coefficients.col(0), chain.noise_precision);
  }

  void record(const SubjectState& chain, bool keep, ChainRecord& record) const {
    const MonitorLayout at{static_cast<int>(probes_.rows())};
    const Vector between = between_(chain.between_root), total = between + within_(chain.within_root);
    Vector row(at.size() + 1);
    row[at(Monitored::noise_variance)] = 1 / chain.noise_precision;
    row[at(Monitored::scale)] = total[at.probes];
    row.segment(at(Monitored::mean), at.probes) = probes_ * chain.coefficients.col(0);
    row.segment(at(Monitored::variance), at.probes) = total.head(at.probes);
    row[at.size()] = between[at.probes] / total[at.probes];
    std::ranges::copy(row, std::back_inserter(record.monitors));
    if (keep) record.kept.push_back(joined(chain));
  }

  Processor& processor_;
  const SubjectData& data_;
  std::uint64_t seed_;
  SubjectGibbs gibbs_;
  Matrix probes_;
  LevelVariances between_, within_;
  const Backend* backend_ = nullptr;  // of the pass
  std::unique_ptr<SubjectPass> pass_;
};

/// Near the estimates, and some posterior standard deviations from the other chains.
Population start_levels(const SubjectData& data, const WhitenedPrior& prior, std::uint64_t seed, int chain) {
  const Random random({seed, static_cast<std::uint32_t>(chain), 0, Purpose::start}, 0);
  const auto factor = [&](std::uint32_t slot, double units) {
    return std::exp(random.normal(slot) * std::min(0.7, 4 / std::sqrt(units)));
  };
  const SubjectLevels& levels = *prior.model.levels;
  const Vector zero = Vector::Zero(data.statistics.rank);
  const auto root = [&](const Matrix& covariance) {
    return Matrix(as_square(population_of(zero, covariance, 1).root));
  };
  return join_levels(root(factor(0, data.subjects) * levels.between.leading),
                     root(factor(1, data.totals.curves) * levels.within.leading), zero,
                     factor(2, data.totals.observations) / prior.sampling.noise_variance);
}

}  // namespace

Chains run_subject_chains(Processor& processor, const SubjectData& data, const Plan& plan,
                          const SamplerSettings& settings, std::span<const double> times, Interval span,
                          const std::vector<std::string>& monitor_names, std::optional<RunState> state,
                          const RunHooks& hooks) {
  const int rank = data.statistics.rank, terms = data.statistics.terms;
  const RunRules rules{
      monitor_names, settings.length, {sweep_work(plan.route.work / 2, 2 * rank), 2 * rank, settings.chains}};
  if (!state) {
    state = plan_run(rules, 2 * rank, settings.chains);
    for (int chain = 0; chain < settings.chains; ++chain) {
      state->states.push_back(start_levels(data, plan.prior, settings.seed, chain));
      state->coefficients.emplace_back(Matrix::Zero(rank, terms));
    }
  }
  if (!state->suits(settings.chains, 2 * rank, monitor_names.size()) ||
      std::ssize(state->coefficients) != settings.chains || state->coefficients[0].cols() != terms)
    reject("cannot resume: the checkpoint does not fit the model chosen now. Run without --resume to start again");
  SubjectSweeps sweeps(processor, data, plan.prior, settings.seed, times, span);
  return run_batches(
      *std::move(state), rules, [&](RunState& now, int end) { sweeps.advance(now, end); }, hooks);
}

}  // namespace bfda
