#include "sampler/hardware.hpp"

#include "core/dense.hpp"
#include "core/limits.hpp"
#include "core/text.hpp"
#include "sampler/comparison.hpp"

namespace bfda {
namespace {

/// Throws DeviceError unless the GPU agrees with the CPU on a few of the job's curves, from their points on.
void try_gpu(const Backend& gpu, const CurveSource& source, const SamplingPrior& prior) {
  constexpr double kTolerance = 1e-4;  // real data are worse conditioned than the self-test's; a fault is far larger
  const EngineTrial trial(source.sample(nullptr), prior);
  std::vector<StepError> errors;
  try {
    // An information would load cuBLAS, and can only make a route slow, not wrong.
    errors = compare_steps(gpu, false, *cpu_backend(), trial, Derivatives::gradient);
    const EngineTrial lodged(source.sample(gpu.accelerator()), prior);
    errors.push_back(
        {"statistics", compare_first_draws(*lodged.start(gpu, false), *trial.start(*cpu_backend(), false))});
  } catch (const FactorisationError& error) {
    throw DeviceError(error.what());
  }
  for (const StepError& row : errors) {
    if (!(row.error <= kTolerance))
      throw DeviceError(fmt::format("it differs from the CPU by {:.1e} in the step '{}'", row.error, row.step));
  }
}

/// The largest change in a population's whitened root or mean.
double distance(const Population& changed, const Population& standard) {
  const Matrix root = as_square(standard.root);
  const Matrix ratio = root.triangularView<Eigen::Lower>().solve<Eigen::OnTheRight>(as_square(changed.root) - root);
  const Vector shift = as_vector(changed.mean) - as_vector(standard.mean) - ratio * as_vector(standard.mean);
  return ratio.allFinite() ? std::max(ratio.cwiseAbs().maxCoeff(), shift.cwiseAbs().maxCoeff()) : INFINITY;
}

/// The largest change that single precision makes to a sweep over all the data, in standard deviations of what the
/// sweep draws, or in log acceptance ratio.
double single_precision_error(Processor& processor, const SamplingJob& job, const RunState& state) {
  constexpr std::uint32_t kSweeps = 6;  // away from the start, which is better conditioned than the posterior
  EngineSettings settings = job.settings;
  settings.chains = 1;
  std::vector<Population> visited;
  std::array<std::vector<CurveSums>, 2> sums;
  std::vector<Population> interwoven;
  for (const bool mixed : {false, true}) {
    settings.mixed = mixed;
    const std::unique_ptr<Engine> engine = job.engine(processor, settings);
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
    if (!processor.on_gpu() || state.plan.interweaving_period == 0) continue;
    engine->interweave({}, 0);
    interwoven.push_back(engine->state(0));
  }
  const DataTotals& totals = job.curves.totals;
  Vector errors = Vector::Zero(4 * std::ssize(visited) + 1);
  if (!interwoven.empty()) errors.tail<1>()[0] = distance(interwoven[1], interwoven[0]) * std::sqrt(totals.curves);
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

}  // namespace

const CurveStatistics& statistics_on(Processor& processor, CurveSource& source) {
  const CurveStatistics* curves = nullptr;
  processor.together([&](const Backend& backend) { curves = &source.on(backend, [&] { processor.agree(); }); });
  processor.record(Phase::statistics, curves->lone.count > 0 && curves->lone.values.empty());
  return *curves;
}

double point_pass_seconds(const Model& model, const Curves& curves, int populations) {
  if (!model.suits_point_passes() || !has_own_times(curves.size(), [&](std::size_t i) { return CurveView(curves, i); }))
    return 0;
  // A point's splines and records, and its draws of the noise where directions are fixed, in multiply-adds.
  constexpr double kOfPoint = 5000, kOfNoise = 300;
  const double rank = model.rank(), coordinates = rank + static_cast<double>(model.marginalised().root.cols());
  const double of_curve =
      3 * static_cast<double>(model.basis.size()) * std::pow(coordinates, 2) + populations * std::pow(rank, 3);
  const double of_point = kOfPoint + (model.has_correlated_part() ? kOfNoise * populations : 0);
  return (static_cast<double>(curves.size()) * of_curve + static_cast<double>(curves.observations()) * of_point) /
         core_rate(false);
}

void prepare_curves(Processor& processor, CurveSource& source, const Curves& curves, const Plan& plan, int chains,
                    Arithmetic precision) {
  constexpr int kFewestPasses = 150, kFewestPopulations = 16;  // of a chain on any route, and in the summaries
  const double pass = plan.route.work * chains / processes::world.count;
  const bool may_be_mixed = precision != Arithmetic::full;
  const double seconds =
      kFewestPasses * pass / core_rate(may_be_mixed) + point_pass_seconds(plan.prior.model, curves, kFewestPopulations);
  processor.consider_together({pass, seconds, may_be_mixed},
                              [&](const Backend& gpu) { try_gpu(gpu, source, plan.prior.sampling); });
  if (processor.on_gpu() || !source.streams()) statistics_on(processor, source);
}

PrecisionChoice choose_precision(Processor& processor, const SamplingJob& job, const RunState& state,
                                 Arithmetic wanted) {
  // Fewer factors repay the trial if they are larger, as long as they fill the lanes.
  constexpr double kTypicalRank = 20;
  const double fewest = std::clamp(1000 * std::pow(kTypicalRank / job.curves.rank, 3), 48.0, 1000.0);
  constexpr double kHarmless = 0.05;
  if (wanted == Arithmetic::full) return {false, "asked for"};
  if (processor.name() == "reference") return {false, "the reference engine has no other"};
  const double narrowable = !processor.on_gpu() ? job.lone : job.factors;
  if (wanted == Arithmetic::mixed) {
    return narrowable > 0 ? PrecisionChoice{true, "asked for"}
                          : PrecisionChoice{false, "curves that share a factor are drawn in double precision"};
  }
  if (narrowable < fewest) return {false, "too few curves have times of their own to gain from single precision"};
  const bool crowded = 12.0 * static_cast<double>(job.curves.lone.values.size()) > 0.7 * usable_memory();
  if (!processor.on_gpu() && processes::total(crowded ? 1 : 0) > 0) {
    return {false, "a copy in single precision would not fit in memory"};
  }
  double error = 0;
  processor.together([&](const Backend& /*backend*/) { error = single_precision_error(processor, job, state); });
  if (std::isinf(error)) return {false, "a factorisation failed in single precision"};
  return {error < kHarmless,
          fmt::format("single precision changes a sweep by {:.1e} standard deviations, and the limit is {}", error,
                      kHarmless)};
}

}  // namespace bfda
