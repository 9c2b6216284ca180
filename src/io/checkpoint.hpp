// `checkpoint.nc`. Like the fit file, every version of it must stay readable.
#pragma once

#include <filesystem>

#include "core/run.hpp"
#include "sampler/draws.hpp"

namespace bfda {

constexpr int kCheckpointFormat = 8;
constexpr const char* kCheckpointName = "checkpoint.nc";

struct CheckpointSettings {
  std::filesystem::path directory;  // without one, nothing is saved
  std::optional<double> seconds;
  bool resume = false;
  std::string identity;  // a line for each option that changes the result
};

/// Saves a run now and then, and takes it up again. A run that starts afresh keeps an earlier checkpoint of the same
/// data and options until it has come further, and any other until its own first periodic save.
class Checkpoints {
 public:
  /// With `options.resume`, loads any checkpoint. Throws InputError if it is for other data or options.
  Checkpoints(const Curves& data, CheckpointSettings options);

  /// The loaded plan, or else the one from `choose`, which is told whether chains were loaded without one.
  /// That is saved at once if it took long.
  const Plan& plan(const std::function<Plan(bool has_chains)>& choose);
  /// Hands over the loaded chains.
  Continuation continuation();
  /// Notes the data and options of a run that stopped before its first sweep, unless there is a checkpoint to keep.
  void save_beginning();

 private:
  void inspect_earlier(const std::filesystem::path& file);
  void offer(const RunState& state, bool urgent);
  void save(const RunState* state);

  CheckpointSettings options_;
  std::optional<Plan> plan_;
  std::optional<RunState> loaded_;
  std::optional<int> sweeps_to_pass_;  // before saving again; empty unless the file has chains of this run
  bool holds_other_run_ = false;       // whether it has the chains of other data or options
  Stopwatch since_saved_;
  double seconds_to_save_ = 0;
};

}  // namespace bfda
