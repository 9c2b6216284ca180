// `checkpoint.nc`. Like the fit file, every version of it must stay readable.
#pragma once

#include <filesystem>

#include "core/run.hpp"
#include "sampler/draws.hpp"

namespace bfda {

constexpr int kCheckpointFormat = 2;
constexpr const char* kCheckpointName = "checkpoint.nc";

struct CheckpointSettings {
  std::filesystem::path directory;  // without one, nothing is saved
  std::optional<double> seconds;
  bool resume = false;
  std::string identity;  // a line for each option that changes the result
};

std::uint32_t checksum(std::span<const std::byte> bytes, std::uint32_t so_far = 0);

/// Saves a run now and then, and takes it up again.
class Checkpoints {
 public:
  /// With `options.resume`, loads any checkpoint. Throws InputError if it is for other data or options.
  Checkpoints(const Curves& data, CheckpointSettings options);

  /// The loaded plan, or else the one from `choose`. Format 1 has chains but no plan: for it, `choose` is told to
  /// follow the recipe and route of the first release.
  const Plan& plan(const std::function<Plan(bool first_release)>& choose);
  /// Hands over the loaded chains.
  Continuation continuation();
  /// Notes the data and options of a run that stopped before its first sweep, unless there is a state to keep.
  void save_beginning();

 private:
  void save(const RunState* state);

  CheckpointSettings options_;
  std::optional<Plan> plan_;
  std::optional<RunState> loaded_;
  bool has_state_ = false;
  Stopwatch since_saved_;
  double seconds_to_save_ = 0;
};

}  // namespace bfda
