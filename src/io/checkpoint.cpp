#include "io/checkpoint.hpp"

#include <zlib.h>

#include <sstream>
#include <utility>

#include "core/options.hpp"
#include "core/text.hpp"
#include "io/fit_file.hpp"

namespace bfda {
namespace {

constexpr std::string_view kCheckpointKind = "bfda checkpoint";

template <class T>
uLong checksum(std::span<const T> values, uLong so_far = 0) {
  return values.empty() ? so_far : crc32_z(so_far, reinterpret_cast<const Bytef*>(values.data()), values.size_bytes());
}

/// Sums over the curves, so that it does not depend on how they are shared out.
std::string fingerprint(const Curves& data, Team& team) {
  std::array<double, 4> sums{static_cast<double>(data.size()), static_cast<double>(data.observations())};
  for (std::size_t i = 0; i < data.size(); ++i) {
    const uLong bits = checksum(data.values(i), checksum(data.times(i), checksum<char>(data.name(i))));
    sums[2] += static_cast<double>(bits & 0xFFFFU);
    sums[3] += static_cast<double>(bits >> 16U);
  }
  team.sum(sums);
  return fmt::format("{:.0f} curves and {:.0f} points with checksum {:.0f}-{:.0f}", sums[0], sums[1], sums[2], sums[3]);
}

template <class T>
std::string shown(const T& value) {
  if constexpr (std::is_enum_v<T>) {
    return name_of(value);
  } else if constexpr (std::is_same_v<T, std::vector<double>>) {
    return value.empty() ? "not given"
                         : fmt::format("{} numbers with checksum {:x}", value.size(), checksum<double>(value));
  } else if constexpr (std::is_same_v<T, Interval>) {
    return fmt::format("{},{}", value.from, value.to);
  } else if constexpr (std::is_same_v<T, Steps>) {
    return fmt::format("{}:{}:{}", value.from, value.step, value.to);
  } else if constexpr (std::is_same_v<T, GammaPrior>) {
    return fmt::format("{},{}", value.shape, value.rate);
  } else if constexpr (requires { value.has_value(); }) {
    return value ? shown(*value) : "not given";
  } else {
    return fmt::format("{}", value);
  }
}

std::string identity_of(const std::string& data, const FitOptions& o) {
  std::string lines = "the data\t" + data + '\n';
  const auto add = [&](std::string_view flag, const auto& value) {
    lines += fmt::format("--{}\t{}\n", flag, shown(value));
  };
  add("method", o.method), add("chains", o.chains), add("draws", o.draws), add("burnin", o.burnin), add("seed", o.seed);
  add("device", o.device), add("precision", o.precision), add("prior", o.prior), add("kernel", o.kernel),
      add("pilot", o.pilot);
  add("pilot-mean", o.pilot_mean), add("pilot-covariance", o.pilot_covariance), add("rho", o.rho), add("nu", o.nu),
      add("delta", o.delta);
  add("mean-prior-weight", o.mean_prior_weight), add("noise-prior-spread", o.noise_prior_spread),
      add("scale-prior-spread", o.scale_prior_spread);
  add("precision-prior", o.precision_prior), add("css-range", o.css_range), add("basis-size", o.basis_size),
      add("working-grid", o.working_grid);
  add("grid", o.grid_size ? shown(o.grid_size) : shown(o.grid)), add("domain", o.domain),
      add("residual-thin", o.residual_thin), add("level", o.level);
  return lines;
}

/// Only what the checkpoint lists is compared, so that a later version may know more options.
void require_same(const std::string& saved, const std::string& now) {
  std::istringstream lines(saved);
  for (std::string name, value; std::getline(lines, name, '\t') && std::getline(lines, value);) {
    if (('\n' + now).find(fmt::format("\n{}\t{}\n", name, value)) != std::string::npos) continue;
    reject("cannot resume: {} changed since the checkpoint, which has: {}. Run without --resume to start again", name,
           value);
  }
}

/// Calls `field(name, member)` for the state's whole numbers.
template <class State, class Field>
void counters(State& state, const Field& field) {
  field("sweeps", state.sweeps), field("warmup", state.warmup), field("burnin", state.burnin),
      field("target", state.target);
  field("stride", state.stride), field("mixed", state.mixed), field("constant", state.plan.constant),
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
  for (std::size_t c = 0; c < state.states.size(); ++c) {
    const NetcdfGroup chain = group.add_group(fmt::format("chain{}", c));
    chain.put("monitors", state.monitors[c]);
    write_populations(chain, state.kept[c], rank);
  }
}

RunState read_state(const NetcdfGroup& group) {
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
  state.plan.log_steps = group.get("log_steps", rank + 2);
  state.states = read_populations(group.group("states"), rank);
  for (std::size_t c = 0; c < state.states.size(); ++c) {
    const NetcdfGroup chain = group.group(fmt::format("chain{}", c));
    state.monitors.push_back(chain.get("monitors"));
    state.kept.push_back(read_populations(chain, rank));
  }
  return state;
}

bool is_consistent(const RunState& state, std::size_t monitors) {
  if (state.stride < 1 || state.warmup > state.burnin || state.burnin + 4 > state.target ||
      state.sweeps > state.target || state.plan.per_sweep() > std::ssize(state.plan.moves)) {
    return false;
  }
  const int end = std::max(state.sweeps, state.burnin);
  const int kept = divide_up(end - state.warmup, state.stride) - divide_up(state.burnin - state.warmup, state.stride);
  for (std::size_t c = 0; c < state.states.size(); ++c) {
    if (state.monitors[c].size() != (end - state.burnin) * monitors || std::ssize(state.kept[c]) != kept) return false;
  }
  return true;
}

}  // namespace

Checkpoints::Checkpoints(const Curves& data, const FitOptions& options, Team& team)
    : options_(options), writes_(!options.checkpoint.empty() && team.leads()) {
  if (options.resume && options.checkpoint.empty()) reject("--resume needs the directory of the checkpoint");
  if (options.checkpoint.empty()) return;
  identity_ = identity_of(fingerprint(data, team), options);
  const std::filesystem::path file = options.checkpoint / kCheckpointName;
  if (std::error_code missing; !options.resume || !std::filesystem::exists(file, missing)) return;
  std::string saved;
  read_versioned(file, kCheckpointKind, kCheckpointFormat, [&](const NetcdfGroup& root) {
    saved = root.text("identity");
    if (root.has_group("run")) loaded_ = read_state(root.group("run"));
  });
  require_same(saved, identity_);
  has_state_ = loaded_.has_value();
}

std::optional<RunState> Checkpoints::take_state(const RunState& fresh, std::size_t monitors) {
  if (loaded_ &&
      (loaded_->states.size() != fresh.states.size() || loaded_->states[0].mean.size() != fresh.states[0].mean.size() ||
       !is_consistent(*loaded_, monitors))) {
    reject("cannot resume: the checkpoint does not fit the model chosen now. Run without --resume to start again");
  }
  return std::exchange(loaded_, std::nullopt);
}

void Checkpoints::offer(const RunState& state, bool urgent) {
  // However large the state, saving it takes at most a twentieth of the time.
  const double period = options_.checkpoint_seconds.value_or(std::max(5.0, 20 * seconds_to_save_));
  if (urgent || since_saved_.seconds() >= period) save(&state);
}

void Checkpoints::save_beginning() {
  if (!has_state_) save(nullptr);
}

void Checkpoints::save(const RunState* state) {
  if (!writes_) return;
  since_saved_.lap();
  double values = 0;
  for (std::size_t c = 0; state != nullptr && c < state->states.size(); ++c) {
    const int population = packed_size(static_cast<int>(state->states[c].mean.size())) + 2;
    constexpr std::size_t kGroupOverhead = 20'000;
    values +=
        static_cast<double>(state->monitors[c].size() + (state->kept[c].size() + 3) * population + kGroupOverhead);
  }
  Staging staging(options_.checkpoint);
  NetcdfFile file(staging, kCheckpointName, values);
  write_version(file.root(), kCheckpointKind, kCheckpointFormat);
  file.root().set("identity", identity_);
  if (state != nullptr) write_state(file.root().add_group("run"), *state);
  file.close();
  staging.publish();
  has_state_ = state != nullptr;
  seconds_to_save_ = since_saved_.lap();
}

}  // namespace bfda
