// Throughput on every device, as `bfda bench` reports it.
#include <bfda/info.hpp>
#include <bfda/simulate.hpp>

#include "common/timing.hpp"
#include "core/text.hpp"
#include "io/json.hpp"
#include "io/staging.hpp"
#include "posterior/curves.hpp"
#include "sampler/gpu.hpp"

namespace bfda {
namespace {

struct BenchmarkCase {
  const char* kind;
  SimulateOptions process;
  FitOptions options = {};
};

const std::array kCases{
    BenchmarkCase{"short", {.design = Design::random, .curves = 5000, .points = 12}},
    BenchmarkCase{"long", {.design = Design::sparse, .curves = 2000, .points = 500, .snr = 5, .rho = 0.1, .nu = 2.5}},
    BenchmarkCase{"many", {.design = Design::random, .curves = 400'000, .points = 20}},
    BenchmarkCase{"wide",
                  {.design = Design::random, .curves = 2000, .points = 200, .snr = 10, .rho = 0.1, .nu = 1.5},
                  {.basis_size = 64, .sampler = Sampling::full}}};

/// Times the likelihood of many populations for the surrogate's route, and otherwise a Gibbs pass of four chains.
void time_pass(const FitState& fit, const DeviceLimits& limits, double seconds, BenchmarkRow& row) {
  const bool weighs = row.sampler == name_of(Stepping::surrogate), mixed = row.precision == "mixed";
  Processor processor(row.device);
  CurveSource source(fit.data, fit.model, true, 0);
  const CurveStatistics& curves = statistics_on(processor, source);
  const int count = weighs ? 32 : 4, rank = curves.rank;
  const std::vector<Population> populations(count, fit.populations.back());
  double passes = 0;
  if (weighs) {
    const auto likelihood = processor.backend().likelihood(curves);
    passes = best_rate(seconds, [&] { (void)likelihood->sums(populations, Derivatives::none, mixed); });
  } else {
    const auto engine = processor.backend().engine(curves, {{}, 1, count, mixed, std::vector<double>(rank, 1)});
    for (int chain = 0; chain < count; ++chain) engine->set_state(chain, populations[chain]);
    passes = best_rate(seconds, [&] {
      engine->draw_curves({0, count}, 0);
      (void)engine->collect();
    });
  }
  const auto factors = static_cast<double>(curves.factors()), members = static_cast<double>(curves.members());
  const double triangle = packed_index(rank, 0);
  // Forming and factoring Q; then a solve, and in a draw another, L z and the scatter.
  const double work = factors * triangle * (rank + 5) / 3 + members * triangle * (weighs ? 1 : 4);
  const double bytes =
      (factors * triangle + members * rank) * static_cast<double>(mixed ? sizeof(float) : sizeof(double));
  row.pass_curves_per_second = passes * count * static_cast<double>(row.curves);
  row.share_of_arithmetic = passes * count * work / (mixed ? limits.single_multiply_adds : limits.double_multiply_adds);
  row.share_of_memory = passes * bytes / limits.bytes;
}

/// In the standard's half-widths.
double largest_difference(const Band& band, const Band& standard) {
  const Eigen::ArrayXd halves = (as_vector(standard.upper) - as_vector(standard.lower)) / 2;
  double largest = 0;
  for (const auto column : {&Band::mean, &Band::lower, &Band::upper})
    largest =
        std::max(largest, ((as_vector(band.*column) - as_vector(standard.*column)).array().abs() / halves).maxCoeff());
  return largest;
}

/// `standards` are set by the first device, which is the CPU.
BenchmarkRow run_case(const char* kind, FitOptions settings, const Curves& data, const DeviceLimits& device,
                      const BenchmarkOptions& options, const Control& control, std::vector<Band>& standards) try {
  constexpr double kMonteCarloError = 0.4;  // about four standard errors of a bound, from 400 effective draws
  const Stopwatch watch;
  settings.threads = options.threads;
  settings.device = device.device;
  const Fit result = fit(data, settings, control);
  const std::vector<Band> bands{result.mean(), result.fitted(control)};
  const Summary& summary = result.summary();
  BenchmarkRow row{kind,           device.device,   summary.curves,    summary.observations,
                   summary.rank,   summary.sampler, summary.precision, summary.converged,
                   watch.seconds()};
  row.curves_per_second = static_cast<double>(row.curves) / row.seconds;
  row.effective_draws_per_second = summary.min_ess / summary.seconds.sample;
  if (standards.empty()) standards = bands;
  row.difference = std::max(largest_difference(bands[0], standards[0]), largest_difference(bands[1], standards[1]));
  row.agrees = row.difference < kMonteCarloError;
  time_pass(state_of(result), device, std::min(1.0, options.scale), row);
  return row;
} catch (const DeviceError& error) {
  return {.curves_kind = kind, .device = device.device, .failure = error.what()};
}

}  // namespace

Benchmark benchmark(const BenchmarkOptions& options, const Control& control) {
  validate_threads(options.threads);
  require_above("--scale", options.scale, 0, 100);
  const ThreadLimit limit(options.threads);
  Benchmark results;
  const auto add_device = [&](const std::string& device, const std::string& name) {
    const Limits limits = named_backend(device)->measure_limits();
    results.devices.push_back({device, name, limits.bytes, limits.single_multiply_adds, limits.double_multiply_adds});
  };
  add_device("cpu", fmt::format("{} threads, {}", omp_get_max_threads(), cpu_instruction_sets().front()));
  for (std::size_t i = 0; i < gpus().devices.size(); ++i) {
    try {
      add_device(fmt::format("cuda:{}", i), gpus().devices[i].name);
    } catch (const DeviceError& error) {
      results.rows.push_back({.curves_kind = "limits", .device = fmt::format("cuda:{}", i), .failure = error.what()});
    }
  }
  for (auto [kind, process, settings] : kCases) {
    constexpr int kFewest = 8;
    process.curves = std::max(kFewest, static_cast<int>(options.scale * process.curves));
    const Curves data = simulate(process).data;
    std::vector<Band> standards;
    for (const DeviceLimits& device : results.devices)
      results.rows.push_back(run_case(kind, settings, data, device, options, control, standards));
  }
  return results;
}

void save(const Benchmark& results, const std::filesystem::path& file) {
  Json json{{"version", version()}, {"devices", Json::array()}, {"results", Json::array()}};
  for (const DeviceLimits& device : results.devices) {
    json["devices"].push_back({{"device", device.device},
                               {"name", device.name},
                               {"bytes_per_second", device.bytes},
                               {"single_multiply_adds_per_second", device.single_multiply_adds},
                               {"double_multiply_adds_per_second", device.double_multiply_adds}});
  }
  for (const BenchmarkRow& row : results.rows) {
    json["results"].push_back({{"case", row.curves_kind},
                               {"device", row.device},
                               {"curves", row.curves},
                               {"observations", row.observations},
                               {"rank", row.rank},
                               {"sampler", row.sampler},
                               {"precision", row.precision},
                               {"converged", row.converged},
                               {"seconds", row.seconds},
                               {"curves_per_second", row.curves_per_second},
                               {"effective_draws_per_second", row.effective_draws_per_second},
                               {"pass_curves_per_second", row.pass_curves_per_second},
                               {"share_of_arithmetic", row.share_of_arithmetic},
                               {"share_of_memory", row.share_of_memory},
                               {"difference_from_cpu", row.difference},
                               {"agrees_with_cpu", row.agrees},
                               {"failure", row.failure}});
  }
  Staging staging(OutputKind::benchmark, file.parent_path());
  staging.write(file.filename(), json_text(json));
  staging.publish();
}

}  // namespace bfda
