// The commands about the hardware.
#include "cli/commands.hpp"
#include "cli/console.hpp"
#include "core/text.hpp"
#include "io/staging.hpp"

namespace bfda::cli {

void run(const InfoCommand& command) {
  const MachineInfo machine = machine_info();
  fmt::print("bfda {}\n", version());
  fmt::print("cpu:  {} threads, {} (it has {})\n", machine.threads, machine.instruction_sets.front(),
             list_some(machine.instruction_sets));
  if (machine.gpus.empty()) fmt::print("cuda: no device: {}\n", machine.why_no_gpu);
  for (std::size_t i = 0; i < machine.gpus.size(); ++i) fmt::print("cuda:{} {}\n", i, machine.gpus[i]);
  if (!command.self_test) return;
  fmt::print("\n| {:<20} | Precision | {:<19} | Error   | Limit   | Result |\n", "Engine", "Step");
  fmt::print("| {0:-<20} | {0:-<9} | {0:-<19} | {0:-<7} | {0:-<7} | {0:-<6} |\n", "");
  int failed = 0;
  for (const SelfTestRow& row : self_test()) {
    fmt::print("| {:<20} | {:<9} | {:<19} | {:<7.1e} | {:.1e} | {:<6} |\n", row.engine, row.precision, row.step,
               row.error, row.tolerance, row.passed() ? "ok" : "FAILED");
    failed += row.passed() ? 0 : 1;
  }
  if (failed > 0) throw Error(fmt::format("{} steps differ from the reference engine", failed));
  fmt::print("\nEvery step agrees with the reference engine.\n");
}

void run(const BenchCommand& command) {
  Console console(command.quiet);
  const std::filesystem::path file = command.json;
  if (!file.empty()) require_writable(OutputKind::benchmark, file.parent_path(), {file.filename()});
  const Benchmark results = benchmark(command.options, console.control());
  if (!file.empty()) save(results, file);
  for (const DeviceLimits& device : results.devices) {
    console.result(fmt::format(
        "{}: {}. Measured: {:.0f} GB/s; {:.0f} billion multiply-adds a second in single precision, {:.0f} in double.",
        device.device, device.name, device.bytes / 1e9, device.single_multiply_adds / 1e9,
        device.double_multiply_adds / 1e9));
  }
  if (const std::string why = machine_info().why_no_gpu; !why.empty()) console.result("cuda: no device: " + why);
  console.result(
      "\n| Case  | Device | Curves   |  K | Route       | Seconds | Curves/s | Effective draws/s | Arithmetic | Memory "
      "| Check     |");
  console.result(
      "| ----- | ------ | -------- | -- | ----------- | ------- | -------- | ----------------- | ---------- | ------ | "
      "--------- |");
  std::string faults;
  for (const BenchmarkRow& row : results.rows) {
    if (!row.agrees)
      faults += fmt::format(
          "\n{} on {}: {}", row.curves_kind, row.device,
          row.failure.empty() ? fmt::format("it differs from the CPU by {:.2f} of a band's half-width", row.difference)
                              : row.failure);
    const char* check = row.device == "cpu" ? "standard" : "agrees";
    console.result(fmt::format(
        "| {:<5} | {:<6} | {:>8} | {:>2} | {:<11} | {:>7.1f} | {:>8.0f} | {:>17.0f} | {:>9.1f}% | {:>5.1f}% | {:<9} |",
        row.curves_kind, row.device, row.curves, row.rank, row.sampler, row.seconds, row.curves_per_second,
        row.effective_draws_per_second, 100 * row.share_of_arithmetic, 100 * row.share_of_memory,
        row.agrees ? check : "FAILED"));
  }
  console.result(
      "\nSeconds are those of a whole fit with its summaries. Arithmetic and memory are the shares of the "
      "measured\nlimits that the sampler's pass over the curves reaches.");
  if (!faults.empty()) throw Error("not every device gave the CPU's result:" + faults);
}

}  // namespace bfda::cli
