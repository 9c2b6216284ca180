#include "api/self_test.hpp"

#include <bfda/info.hpp>
#include <bfda/simulate.hpp>

#include "core/text.hpp"
#include "posterior/device_comparison.hpp"
#include "sampler/gpu.hpp"
#include "sampler/subject_trial.hpp"

namespace bfda {
namespace {

const TrialShape kUsualShape{19, 77, {5, 60}};

bool reports_failure(const Backend& backend, bool mixed, EngineTrial trial) try {
  const int last = trial.curves.rank - 1;
  trial.curves.lone.values[packed_index(last, last) * LoneCurves<double>::kTile] = -1e6;
  const std::unique_ptr<Engine> engine = trial.start(backend, mixed);
  engine->draw_curves({}, 0);
  (void)engine->collect();
  return false;
} catch (const FactorisationError&) {
  return true;
}

SelfTestCase engine_case(const std::string& name, const std::string& device, const TrialShape& shape) {
  return {
      fmt::format("{}, K = {}", name, shape.rank), [=](bool mixed) {
        const std::shared_ptr<const Backend> backend = named_backend(device);
        const EngineTrial trial(shape);
        std::vector<StepError> errors = compare_steps(*backend, mixed, *reference_backend(), trial);
        errors.push_back({"indefinite matrix", reports_failure(*backend, mixed, trial) ? 0 : INFINITY});
        if (!mixed && shape.rank <= kLargestSubjectRank)
          errors.push_back(compare_subject_pass(*backend, *reference_backend(), trial_subjects(shape.rank, {2, 1, 3})));
        return errors;
      }};
}

/// A brief fit of a few curves, for its model.
SelfTestCase point_case(const std::string& device, FitOptions options, int points) {
  options.chains = 1, options.draws = 9, options.burnin = 0, options.device = "reference";
  const Fit fitted = fit(simulate({.design = Design::random, .curves = 9, .points = points}).data, options);
  const Summary& summary = fitted.summary();
  return {fmt::format("{}, K = {} of {}", device, summary.rank, summary.basis_size),
          [=](bool mixed) { return compare_point_passes(state_of(fitted), device, mixed); }};
}

void add_rows(const SelfTestCase& test, std::vector<SelfTestRow>& rows) {
  for (const bool mixed : {false, true}) {
    std::vector<StepError> errors;
    try {
      errors = test.errors(mixed);
    } catch (const std::exception& error) {
      errors = {{error.what(), INFINITY}};
    }
    for (const StepError& row : errors)
      rows.push_back({test.name, mixed ? "mixed" : "double", row.step, row.error, step_tolerance(mixed)});
  }
}

}  // namespace

std::vector<SelfTestCase> gpu_self_tests(int device) {
  const std::string name = fmt::format("cuda:{}", device);
  std::vector<SelfTestCase> cases;
  for (const TrialShape& shape :
       {TrialShape{7, 17}, TrialShape{11, 17}, TrialShape{14, 17}, kUsualShape, TrialShape{23, 17, {3}},
        TrialShape{30, 9}, TrialShape{45, 5}, TrialShape{61, 3}, TrialShape{67, 3, {3}}})
    cases.push_back(engine_case(name, name, shape));
  constexpr int kPoints = 37, kMorePointsThanSplines = 150;
  for (const int size : {7, 22, 30, 45, 61})
    cases.push_back(point_case(name, {.prior = PriorRecipe::toolbox, .nu = 1.5, .basis_size = size}, kPoints));
  // With fixed directions, in shared and in global memory.
  for (const int size : {70, 140}) {
    const FitOptions options{.kernel = KernelFamily::matern,
                             .nu = 1.5,
                             .basis_size = size,
                             .noise = "constant",
                             .sampler = Sampling::leading};
    cases.push_back(point_case(name, options, kMorePointsThanSplines));
  }
  return cases;
}

std::vector<SelfTestRow> self_test() {
  std::vector<SelfTestRow> rows;
  for (const std::string& name : cpu_instruction_sets()) {
    const InstructionSetOverride chosen(name);
    add_rows(engine_case("cpu " + name, "cpu", kUsualShape), rows);
  }
  for (int device = 0; device < std::ssize(gpus().devices); ++device) {
    for (const SelfTestCase& test : gpu_self_tests(device)) add_rows(test, rows);
  }
  return rows;
}

}  // namespace bfda
