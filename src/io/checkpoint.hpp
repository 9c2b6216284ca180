// `checkpoint.nc`. Like the fit file, every version of it must stay readable.
#pragma once

#include <filesystem>

#include "core/run.hpp"
#include "core/team.hpp"
#include "sampler/run_state.hpp"

namespace bfda {

constexpr int kCheckpointFormat = 1;
constexpr const char* kCheckpointName = "checkpoint.nc";

/// Saves a run now and then, and takes it up again. Does nothing if the options name no directory.
class Checkpoints {
 public:
  /// With `options.resume`, loads any checkpoint. Throws InputError if it is for other data or options.
  Checkpoints(const Curves& data, const FitOptions& options, Team& team);

  /// The loaded state, once. Throws InputError if it does not have the shape of `fresh`.
  std::optional<RunState> take_state(const RunState& fresh, std::size_t monitors);

  /// Saves the state if it is time to, or if `urgent`.
  void offer(const RunState& state, bool urgent);
  /// Notes the data and options of a run that stopped before its first sweep, unless there is a state to keep.
  void save_beginning();

 private:
  void save(const RunState* state);

  const FitOptions& options_;
  bool writes_;
  std::string identity_;  // a line for the data and for each option that changes the result
  std::optional<RunState> loaded_;
  bool has_state_ = false;
  Stopwatch since_saved_;
  double seconds_to_save_ = 0;
};

}  // namespace bfda
