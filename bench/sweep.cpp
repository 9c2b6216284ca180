// Curves per second in plain Gibbs sweeps of four chains.
#include <benchmark/benchmark.h>
#include <fmt/format.h>

#include "common/parallel.hpp"
#include "core/options.hpp"
#include "cpu/cpu.hpp"
#include "native_eigen.hpp"
#include "problem.hpp"
#include "sampler/gpu.hpp"
#include "sampler/processor.hpp"

namespace bfda::bench {
namespace {

struct Case {
  std::string engine;  // a device, one of the CPU's instruction sets, native-eigen, or cuda-libraries (unfused)
  Design design = Design::random;
  int curves = 4000;
  int rank = 20;
  bool mixed = false;
  int threads = 1;
};

std::shared_ptr<const Backend> backend_of(const std::string& device) {
  if (device == "native-eigen") return native_eigen_backend();
  return device == "cuda-libraries" ? gpus().backend(0, false) : named_backend(device);
}

void time_sweeps(benchmark::State& state, const Case& chosen) {
  const Problem& problem = Problem::cached(chosen.design, chosen.curves, chosen.rank);
  const bool is_device = std::islower(chosen.engine[0]) != 0;
  const auto instruction_set = is_device ? nullptr : std::make_unique<InstructionSetOverride>(chosen.engine);
  const ThreadLimit threads(chosen.threads);
  const auto engine = problem.engine(*backend_of(is_device ? chosen.engine : "cpu"), chosen.mixed);
  std::uint32_t index = 0;
  while (state.KeepRunning()) {
    sweep(*engine, {}, {0, kChains}, index++);
    benchmark::DoNotOptimize(engine->collect());
  }
  state.SetItemsProcessed(state.iterations() * chosen.curves * kChains);
  if (!chosen.engine.starts_with("cuda")) return;
  // The most curves per second that the GPU's memory and arithmetic would allow.
  const GpuInfo& gpu_info = gpus().devices[0];
  state.counters["memory_limit"] =
      gpu_info.bytes_per_second * kChains / (packed_size(chosen.rank) * (chosen.mixed ? 4.0 : 8.0));
  state.counters["arithmetic_limit"] =
      (chosen.mixed ? gpu_info.single_flops : gpu_info.double_flops) / (2 * pass_work(chosen.rank, 1, 1));
}

/// Curves times populations per second, in a pass for as many as the surrogate's route weighs at once.
void time_likelihood(benchmark::State& state, Derivatives derivatives, bool mixed) {
  const Case chosen;
  const Problem& problem = Problem::cached(chosen.design, chosen.curves, chosen.rank);
  const ThreadLimit threads(1);
  const std::vector<Population> populations(derivatives == Derivatives::none ? 500 : kChains,
                                            start_population(problem.prior.sampling, problem.curves.totals, 1, 0));
  const auto likelihood = cpu_backend()->likelihood(problem.curves);
  while (state.KeepRunning()) benchmark::DoNotOptimize(likelihood->sums(populations, derivatives, mixed));
  state.SetItemsProcessed(state.iterations() * chosen.curves * std::ssize(populations));
}

void add(const Case& chosen) {
  const std::string name =
      fmt::format("sweep/engine:{}/grid:{}/n:{}/K:{}/precision:{}/threads:{}", chosen.engine, name_of(chosen.design),
                  chosen.curves, chosen.rank, chosen.mixed ? "mixed" : "double", chosen.threads);
  benchmark::RegisterBenchmark(name.c_str(), time_sweeps, chosen)->UseRealTime()->Unit(benchmark::kMillisecond);
}

[[maybe_unused]] const bool kRegistered = [] {
  add({"reference"});
  add({"native-eigen"});
  for (const std::string& name : cpu_instruction_sets()) add({name});
  for (const bool mixed : {false, true}) {
    for (const int threads : {1, 2}) add({.engine = "cpu", .mixed = mixed, .threads = threads});
    for (const auto& [name, derivatives] :
         {std::pair("value", Derivatives::none), {"gradient", Derivatives::gradient}}) {
      benchmark::RegisterBenchmark(
          fmt::format("likelihood/{}/n:4000/precision:{}", name, mixed ? "mixed" : "double").c_str(), time_likelihood,
          derivatives, mixed)
          ->UseRealTime();
    }
  }
  for (const int rank : {10, 50, 100, 200}) {
    for (const char* engine : {"reference", "native-eigen", "cpu"})
      add({.engine = engine, .curves = 400, .rank = rank});
  }
  for (const Design design : {Design::random, Design::common}) {
    for (const int curves : {100, 1000, 10'000, 100'000}) add({"cpu", design, curves});
  }
  for (const auto& [curves, rank] :
       {std::pair(4000, 20), {100'000, 20}, {1'000'000, 20}, {400, 50}, {50'000, 50}, {400, 200}, {100, 1000}}) {
    for (const char* engine : {"cuda", "cuda-libraries"}) {
      for (const bool mixed : {false, true}) {
        if (!gpus().devices.empty()) add({engine, Design::random, curves, rank, mixed});
      }
    }
  }
  return true;
}();

}  // namespace

const LoneCurves<double>& lone_curves(int count, int rank) {
  return Problem::cached(Design::random, count, rank).curves.lone;
}

}  // namespace bfda::bench
