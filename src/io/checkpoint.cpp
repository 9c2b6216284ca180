#include "io/checkpoint.hpp"

#include <sstream>
#include <utility>

#include "common/parallel.hpp"
#include "core/text.hpp"
#include "data/subjects.hpp"
#include "io/fit_file.hpp"
#include "io/model_file.hpp"
#include "io/staging.hpp"
#include "io/summary_json.hpp"
#include "io/variables_file.hpp"
#include "migrations/checkpoints.hpp"

namespace bfda {
namespace {

constexpr std::string_view kCheckpointKind = "bfda checkpoint";

/// Sums over the curves, so that it does not depend on how they are shared out.
std::string fingerprint(const Curves& data) {
  std::array<double, 4> sums{static_cast<double>(data.size()), static_cast<double>(data.observations())};
  constexpr std::size_t kBlock = 4096;
  std::vector<std::uint32_t> checksums(data.size());
  const std::vector<std::string> subjects = has_subjects(data) ? subject_of_each(data) : std::vector<std::string>();
  parallel_ranges(data.size(), kBlock, [&](std::size_t first, std::size_t end) {
    for (std::size_t i = first; i < end; ++i) {
      checksums[i] = checksum(std::as_bytes(std::span(data.name(i))));
      for (const auto column : {data.times(i), data.values(i), data.sds(i), data.sizes(i), data.censoring(i)})
        checksums[i] = checksum(std::as_bytes(column), checksums[i]);
      if (!subjects.empty()) checksums[i] = checksum(std::as_bytes(std::span(subjects[i])), checksums[i]);
    }
  });
  for (const std::uint32_t bits : checksums) {
    sums[2] += static_cast<double>(bits & 0xFFFFU);
    sums[3] += static_cast<double>(bits >> 16U);
  }
  processes::sum(sums);
  return fmt::format("{:.0f} curves and {:.0f} points {}with checksum {:.0f}-{:.0f}", sums[0], sums[1],
                     has_subjects(data) ? "and their subjects " : "", sums[2], sums[3]);
}

void require_same(const std::string& saved, const std::string& now) {
  std::istringstream lines(migrations::with_later_options(saved, now));
  for (std::string name, value; std::getline(lines, name, '\t') && std::getline(lines, value);) {
    if (('\n' + now).find(fmt::format("\n{}\t{}\n", name, value)) != std::string::npos) continue;
    reject("cannot resume: {} changed since the checkpoint, which has: {}. Run without --resume to start again", name,
           value);
  }
}

/// Calls `field(name, member)` for the state's whole numbers.
template <class State, class Field>
void counters(State& state, const Field& field) {
  field("sweeps", state.sweeps);
  field("warmup", state.warmup);
  field("burnin", state.burnin);
  field("target", state.target);
  field("stride", state.stride);
  field("mixed", state.mixed);
  field("constant", state.plan.constant);
  field("rotating", state.plan.rotating);
}

void write_state(const NetcdfGroup& group, const RunState& state) {
  const int rank = static_cast<int>(state.states[0].mean.size());
  group.set("rank", rank);
  counters(state, [&](const char* name, double value) { group.set(name, value); });
  std::vector<double> moves;
  for (std::size_t m = 0; m < state.plan.moves.size(); ++m) {
    const Move& move = state.plan.moves[m];
    moves.insert(moves.end(), {static_cast<double>(state.plan.targets[m]), state.accepted[m], state.tried[m],
                               move.noise, move.scale});
    moves.insert(moves.end(), move.root.begin(), move.root.end());
    moves.insert(moves.end(), move.mean.begin(), move.mean.end());
  }
  group.put("moves", moves);
  group.put("log_steps", state.plan.log_steps);
  write_populations(group.add_group("states"), state.states, rank);
  group.set("settled", state.settled ? 1 : 0);
  group.set("interweaving_period", state.plan.interweaving_period);
  group.set("divergences", state.divergences);
  group.set("rival_work", state.rival_work);
  if (const std::optional<Adaptation>& adaptation = state.adaptation) {
    const NetcdfGroup own = group.add_group("guide");
    own.set("stand_in", adaptation->surrogate ? 1 : 0);
    own.set("step", adaptation->step);
    own.set("reason", adaptation->reason);
    own.set("precision_reason", adaptation->precision_reason);
    write_populations(own, adaptation->sample, rank);
  }
  for (std::size_t c = 0; c < state.states.size(); ++c) {
    const NetcdfGroup chain = group.add_group(fmt::format("chain{}", c));
    chain.put("monitors", state.monitors[c]);
    if (!state.coefficients.empty()) chain.put("coefficients", to_list(state.coefficients[c]));
    write_populations(chain, state.kept[c], rank);
  }
}

RunState read_state(const NetcdfGroup& group, bool has_subjects) {
  RunState state;
  const int rank = group.integer("rank");
  counters(state, [&](const char* name, auto& value) { value = group.integer(name); });
  const std::vector<double> moves = group.get("moves");
  const std::size_t width = 5 + 2 * static_cast<std::size_t>(rank);
  for (const double* row = moves.data(); row + width <= moves.data() + moves.size(); row += width) {
    state.plan.targets.push_back(static_cast<int>(std::clamp(row[0], 0.0, rank + 1.0)));
    state.accepted.push_back(row[1]);
    state.tried.push_back(row[2]);
    state.plan.moves.push_back({{row + 5, row + 5 + rank}, {row + 5 + rank, row + width}, row[3], row[4]});
  }
  state.settled = !group.has_attribute("settled") || group.integer("settled") != 0;
  if (group.has_attribute("interweaving_period")) state.plan.interweaving_period = group.integer("interweaving_period");
  if (group.has_attribute("divergences")) state.divergences = group.integer("divergences");
  if (group.has_attribute("rival_work")) state.rival_work = group.number("rival_work");
  if (group.has_group("guide")) {
    const NetcdfGroup own = group.group("guide");
    state.adaptation = {own.integer("stand_in") != 0, read_populations(own, rank), own.number("step"),
                        own.text("reason"), own.text("precision_reason")};
    if (state.adaptation->sample.empty() || !(state.adaptation->step > 0)) reject("its guide makes no sense");
  }
  state.plan.log_steps = group.get("log_steps", state.adaptation || has_subjects ? 0 : rank + 2);
  state.states = read_populations(group.group("states"), rank);
  for (std::size_t c = 0; c < state.states.size(); ++c) {
    const NetcdfGroup chain = group.group(fmt::format("chain{}", c));
    state.monitors.push_back(chain.get("monitors"));
    state.kept.push_back(read_populations(chain, rank));
    if (!has_subjects) continue;
    const std::vector<double> coefficients = chain.get("coefficients");
    require(rank > 1 && coefficients.size() % (rank / 2) == 0, "draws");
    state.coefficients.emplace_back(as_vector(coefficients).reshaped(rank / 2, std::ssize(coefficients) / (rank / 2)));
  }
  return state;
}

/// Calls `field(name, member)` for the plan's numbers.
template <class AnyPlan, class Field>
void plan_numbers(AnyPlan& plan, const Field& field) {
  auto& hyper = plan.prior.sampling.hyper;
  field("delta", hyper.delta);
  field("mean_weight", hyper.mean_weight);
  field("noise_shape", hyper.noise_shape);
  field("noise_rate", hyper.noise_rate);
  field("scale_shape", hyper.scale_shape);
  field("scale_rate", hyper.scale_rate);
  field("noise_variance", plan.prior.sampling.noise_variance);
  field("work", plan.route.work);
  field("from", plan.prior.model.domain.from);
  field("to", plan.prior.model.domain.to);
}

void write_plan(const NetcdfGroup& group, const Plan& plan) {
  const WhitenedPrior& prior = plan.prior;
  const std::string json = summary_json({.method = name_of(prior.recipe.method),
                                         .prior = prior.settings,
                                         .warnings = prior.warnings,
                                         .sampler = name_of(plan.route.kind),
                                         .sampler_reason = plan.route.reason,
                                         .candidates = prior.candidates},
                                        {});
  group.put("summary", {{"summary_byte", json.size()}}, json.data());
  plan_numbers(plan, [&](const char* name, double value) { group.set(name, value); });
  group.set("factors", plan.route.factors);
  group.set("law", static_cast<int>(prior.sampling.hyper.covariance));
  group.put("variances", to_list(prior.sampling.variances));
  group.put("information", to_list(prior.sampling.information));
  write_model(group, prior.model);
}

Plan read_plan(const NetcdfGroup& group) {
  const std::vector<char> json = group.get<char>("summary");
  const Summary summary = parse_summary_json({json.begin(), json.end()}).first;
  Plan plan{{.recipe = stored_recipe(summary),
             .warnings = summary.warnings,
             .settings = summary.prior,
             .candidates = summary.candidates},
            {parse_choice<RouteKind>("its sampler", summary.sampler), 0, summary.sampler_reason}};
  plan_numbers(plan, [&](const char* name, double& value) { value = group.number(name); });
  if (group.has_attribute("factors")) plan.route.factors = group.number("factors");
  plan.prior.model = read_model(group, plan.prior.model.domain);
  SamplingPrior& sampling = plan.prior.sampling;
  sampling.hyper.covariance = static_cast<CovarianceModel>(group.integer("law"));
  sampling.variances = as_vector(group.get("variances", plan.prior.model.rank()));
  sampling.information = as_vector(group.get("information", plan.prior.model.rank()));
  const Hyperparameters& hyper = sampling.hyper;
  const double least = std::min({hyper.delta - 2, hyper.mean_weight, hyper.noise_shape, hyper.noise_rate,
                                 hyper.scale_shape, hyper.scale_rate, sampling.noise_variance, plan.route.work,
                                 plan.prior.model.domain.to - plan.prior.model.domain.from});
  if (!(least > 0) || hyper.covariance > CovarianceModel::diagonal) reject("its prior makes no sense");
  return plan;
}

}  // namespace

Checkpoints::Checkpoints(const Curves& data, CheckpointSettings options) : options_(std::move(options)) {
  if (options_.resume && options_.directory.empty()) reject("--resume needs the directory of the checkpoint");
  if (options_.directory.empty()) return;
  options_.identity.insert(0, "the data\t" + fingerprint(data) + '\n');
  const std::filesystem::path file = options_.directory / kCheckpointName;
  if (std::error_code missing; !std::filesystem::exists(file, missing)) return;
  if (!options_.resume) {
    inspect_earlier(file);
    return;
  }
  std::string saved;
  read_versioned(file, kCheckpointKind, kCheckpointFormat, [&](const NetcdfGroup& root) {
    saved = root.text("identity");
    if (root.has_group("run"))
      loaded_ = read_state(root.group("run"), root.has_group("plan") && root.group("plan").has_group("levels"));
    if (root.has_group("plan") || (loaded_ && root.integer("format_version") > 1))
      plan_ = read_plan(root.group("plan"));
  });
  require_same(saved, options_.identity);
  if (loaded_) sweeps_to_pass_ = 0;
}

void Checkpoints::inspect_earlier(const std::filesystem::path& file) {
  require_writable(OutputKind::checkpoint, options_.directory, {kCheckpointName});
  try {
    read_versioned(file, kCheckpointKind, kCheckpointFormat, [&](const NetcdfGroup& root) {
      if (!root.has_group("run") && !root.has_group("plan")) return;
      holds_other_run_ = root.text("identity") != options_.identity;
      if (!holds_other_run_) sweeps_to_pass_ = root.has_group("run") ? root.group("run").integer("sweeps") : 0;
    });
  } catch (const InputError&) {
    holds_other_run_ = true;  // a later release may be able to resume it
  }
}

const Plan& Checkpoints::plan(const std::function<Plan(bool)>& choose) {
  if (plan_) return *plan_;
  constexpr double kWorthSaving = 1;  // seconds
  const Stopwatch watch;
  plan_ = choose(loaded_.has_value());
  if (watch.seconds() >= options_.seconds.value_or(kWorthSaving)) save_beginning();
  return *plan_;
}

Continuation Checkpoints::continuation() {
  return {std::exchange(loaded_, std::nullopt), [this](const RunState& state, bool urgent) { offer(state, urgent); }};
}

void Checkpoints::offer(const RunState& state, bool urgent) {
  // However large the state, saving it takes at most a twentieth of the time.
  const bool is_due = since_saved_.seconds() >= options_.seconds.value_or(std::max(5.0, 20 * seconds_to_save_));
  if (state.sweeps > sweeps_to_pass_.value_or(0) && (is_due || (urgent && !holds_other_run_))) save(&state);
}

void Checkpoints::save_beginning() {
  if (!sweeps_to_pass_ && !holds_other_run_) save(nullptr);
}

void Checkpoints::save(const RunState* state) {
  if (options_.directory.empty() || !processes::leads()) return;
  since_saved_.lap();
  constexpr std::size_t kGroupOverhead = 20'000;
  // The summary spends up to four values' worth of text on each of a few numbers per basis function.
  double values = plan_ ? static_cast<double>(stored_values(plan_->prior.model) +
                                              plan_->prior.recipe.working_grid.size() * 60 + 2 * kGroupOverhead)
                        : 0;
  for (std::size_t c = 0; state != nullptr && c < state->states.size(); ++c) {
    const int population = packed_size(static_cast<int>(state->states[c].mean.size())) + 2;
    values +=
        static_cast<double>(state->monitors[c].size() + (state->kept[c].size() + 3) * population + kGroupOverhead);
    if (!state->coefficients.empty()) values += static_cast<double>(state->coefficients[c].size());
  }
  if (state != nullptr && state->adaptation)
    values +=
        static_cast<double>(state->adaptation->sample.size() * (state->states[0].root.size() + 4) + kGroupOverhead);
  Staging staging(OutputKind::checkpoint, options_.directory);
  NetcdfFile file(staging, kCheckpointName, values);
  write_version(file.root(), kCheckpointKind, plan_ ? least_format(plan_->prior.model) : 2);
  file.root().set("identity", options_.identity);
  if (plan_) write_plan(file.root().add_group("plan"), *plan_);
  if (state != nullptr) write_state(file.root().add_group("run"), *state);
  file.close();
  staging.publish();
  if (state != nullptr) sweeps_to_pass_ = 0;
  holds_other_run_ = false;
  seconds_to_save_ = since_saved_.lap();
}

}  // namespace bfda
