#include "sampler/hardware.hpp"

#include <charconv>

#include "core/dense.hpp"
#include "core/limits.hpp"
#include "core/text.hpp"
#include "sampler/comparison.hpp"
#include "sampler/gpu.hpp"

namespace bfda {
namespace {

std::optional<int> gpu_index(std::string_view device) {
  if (device == "cuda") return 0;
  if (!device.starts_with("cuda:")) return std::nullopt;
  int index = -1;
  const char* end = device.data() + device.size();
  return std::from_chars(device.data() + 5, end, index).ptr == end && index >= 0 ? std::optional(index) : std::nullopt;
}

/// Empty if the GPU agrees with the CPU on a few of the job's curves.
std::string disagreement(const Backend& gpu, const SamplingJob& job, const RunState& state) {
  constexpr double kTolerance = 1e-4;  // real data are worse conditioned than the self-test's; a fault is far larger
  try {
    for (const StepError& row : compare_steps(gpu, false, *cpu_backend(), Trial(job, state, 64))) {
      if (!(row.error <= kTolerance))
        return fmt::format("the GPU differs from the CPU by {:.1e} in the step '{}'", row.error, row.step);
    }
    return {};
  } catch (const Error& error) {
    return fmt::format("the GPU failed its trial: {}", error.what());
  }
}

Hardware choose_device(const SamplingJob& job, const RunState& state, const HardwareSettings& options) {
  // The processes on one machine take its GPUs in turn.
  const auto own_gpu = [&] { return processes::world.local_rank % static_cast<int>(gpus().devices.size()); };
  if (options.device == "cuda") return {gpus().backend(own_gpu()), "cuda", "asked for"};
  if (options.device != "auto") return {named_backend(options.device), options.device, "asked for"};
  if (job.work * job.settings.chains < kGpuWork * processes::world.count)
    return {cpu_backend(), "cpu", "the job is too small to gain from a GPU"};
  const auto gpu = gpus().devices.empty() ? nullptr : gpus().backend(own_gpu());
  for (const std::string& fault :
       processes::gather(gpu ? disagreement(*gpu, job, state) : "no GPU: " + gpus().why_none)) {
    if (!fault.empty()) return {cpu_backend(), "cpu", fault};
  }
  return {gpu, "cuda",
          fmt::format("the job is large, and the {} agrees with the CPU on a trial", gpus().devices[own_gpu()].name)};
}

/// The largest change that single precision makes to a sweep over all the data, in standard deviations of what the
/// sweep draws, or in log acceptance ratio.
double single_precision_error(const Backend& backend, const SamplingJob& job, const RunState& state) {
  constexpr std::uint32_t kSweeps = 6;  // away from the start, which is better conditioned than the posterior
  EngineSettings settings = job.settings;
  settings.chains = 1;
  std::vector<Population> visited;
  std::array<std::vector<CurveSums>, 2> sums;
  for (const bool mixed : {false, true}) {
    settings.mixed = mixed;
    const std::unique_ptr<Engine> engine = backend.engine(job.curves, settings);
    engine->set_state(0, state.states[0]);
    for (std::uint32_t index = 0; !mixed && index < kSweeps; ++index) {
      sweep(*engine, {}, {}, index);
      if (index + 3 >= kSweeps) visited.push_back(engine->state(0));
    }
    for (const Population& population : visited) {
      engine->set_state(0, population);
      engine->draw_curves({}, 0);
      sums.at(mixed ? 1 : 0).push_back(engine->sums(0));
    }
  }
  const DataTotals& totals = job.curves.totals;
  Vector errors(4 * visited.size());
  for (Index j = 0; j < std::ssize(visited); ++j) {
    const CurveSums& wide = sums[0][j];
    const CurveSums& narrow = sums[1][j];
    const Matrix root = as_square(visited[j].root);
    const Matrix scatter =
        dense::product(dense::product(root, as_square(narrow.scatter) - as_square(wide.scatter)), root.transpose());
    errors.segment<4>(4 * j) << (narrow.log_likelihood - sums[1][0].log_likelihood) -
                                    (wide.log_likelihood - sums[0][0].log_likelihood),
        (narrow.squared_error / wide.squared_error - 1) * std::sqrt(totals.observations / 2),
        scatter.cwiseAbs().maxCoeff() / std::sqrt(totals.curves),
        (root * (as_vector(narrow.sum) - as_vector(wide.sum))).norm() / std::sqrt(totals.curves);
  }
  return errors.allFinite() ? errors.cwiseAbs().maxCoeff() : INFINITY;
}

std::pair<bool, std::string> choose_precision(const Hardware& hardware, const SamplingJob& job, const RunState& state,
                                              Arithmetic wanted) {
  constexpr double kFewestFactors = 1000;
  constexpr double kHarmless = 0.05;
  if (wanted == Arithmetic::full) return {false, "asked for"};
  if (hardware.device == "reference") return {false, "the reference engine has no other"};
  const double narrowable = hardware.device == "cpu" ? job.lone : job.factors;
  if (wanted == Arithmetic::mixed) {
    return narrowable > 0 ? std::pair(true, "asked for")
                          : std::pair(false, "curves that share a factor are drawn in double precision");
  }
  if (narrowable < kFewestFactors)
    return {false, "too few curves have times of their own to gain from single precision"};
  const bool crowded = 12.0 * static_cast<double>(job.curves.lone.values.size()) > 0.7 * usable_memory();
  if (hardware.device == "cpu" && processes::total(crowded ? 1 : 0) > 0) {
    return {false, "a copy in single precision would not fit in memory"};
  }
  const double error = single_precision_error(*hardware.backend, job, state);
  if (std::isinf(error)) return {false, "a factorisation failed in single precision"};
  return {error < kHarmless,
          fmt::format("single precision changes a sweep by {:.1e} standard deviations, and the limit is {}", error,
                      kHarmless)};
}

}  // namespace

std::shared_ptr<const Backend> named_backend(const std::string& device) {
  if (device == "auto") return nullptr;
  if (device == "cpu") return cpu_backend();
  if (device == "reference") return reference_backend();
  const std::optional<int> index = gpu_index(device);
  if (!index) reject("--device must be auto, cpu, cuda, cuda:N or reference, not {}", in_quotes(device));
  if (gpus().devices.empty())
    throw Error(fmt::format("--device {}: there is no usable GPU: {}", device, gpus().why_none));
  if (*index >= std::ssize(gpus().devices))
    reject("--device {}: the last GPU here is cuda:{}", device, gpus().devices.size() - 1);
  return gpus().backend(*index);
}

Hardware choose_hardware(const SamplingJob& job, const RunState& state, const HardwareSettings& options) {
  Hardware hardware = choose_device(job, state, options);
  std::tie(hardware.mixed, hardware.precision_reason) = choose_precision(hardware, job, state, options.precision);
  return hardware;
}

}  // namespace bfda
