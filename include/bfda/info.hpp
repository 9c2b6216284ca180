#pragma once

#include <bfda/control.hpp>
#include <filesystem>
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

/// One whole fit of simulated curves on one device, and the pass over them that its sampler repeats.
struct BenchmarkRow {
  std::string curves_kind;  ///< short, long or many
  std::string device;
  std::size_t curves = 0;
  std::size_t observations = 0;
  int rank = 0;
  std::string sampler;
  std::string precision;
  bool converged = false;
  double seconds = 0;
  double curves_per_second = 0;           ///< over the whole fit, with the curves' summaries
  double effective_draws_per_second = 0;  ///< the least effective sample size, over the time of sampling
  double pass_curves_per_second = 0;      ///< curves times populations, in that pass
  double share_of_arithmetic = 0;         ///< of the device's measured multiply-adds, in that pass
  double share_of_memory = 0;             ///< of its measured bandwidth
  double difference = 0;                  ///< the largest from the CPU's mean and curves, in half-widths of their bands
  bool agrees = false;
  std::string failure;  ///< if the device failed; then the figures are zero
};

/// Measured, per second.
struct DeviceLimits {
  std::string device;
  std::string name;
  double bytes = 0;
  double single_multiply_adds = 0;
  double double_multiply_adds = 0;
};

struct Benchmark {
  std::vector<DeviceLimits> devices;
  std::vector<BenchmarkRow> rows;
};

struct BenchmarkOptions {
  double scale = 1;  ///< multiplies the numbers of curves
  int threads = 0;
};

/// Fits short, long and very many curves on the CPU and on every GPU. It takes about a minute on two cores.
[[nodiscard]] Benchmark benchmark(const BenchmarkOptions& options = {}, const Control& control = {});

/// As JSON.
void save(const Benchmark& results, const std::filesystem::path& file);

}  // namespace bfda
