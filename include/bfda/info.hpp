#pragma once

#include <string>
#include <vector>

namespace bfda {

[[nodiscard]] std::string version();

struct MachineInfo {
  int threads = 0;
  std::vector<std::string> instruction_sets;  ///< the first is in use
  std::vector<std::string> gpus;              ///< GPU N is `cuda:N`
  std::string why_no_gpu;
};

[[nodiscard]] MachineInfo machine_info();

/// One step of one engine against the reference engine.
struct SelfTestRow {
  std::string engine;
  std::string precision;
  std::string step;
  double error = 0;
  double tolerance = 0;

  [[nodiscard]] bool passed() const { return error <= tolerance; }
};

/// Tries every step of every engine that can run here. No other thread may use the library meanwhile.
[[nodiscard]] std::vector<SelfTestRow> self_test();

}  // namespace bfda
