#include "cpu/cpu.hpp"
#include "sampler/comparison.hpp"
#include "support.hpp"

namespace bfda {
namespace {

TEST(Precision, AutoTakesMixedWhereItIsHarmless) {
  const Curves data = simulated(Design::random, 1100, 10).data;
  FitOptions options{.chains = 1, .draws = 20, .burnin = 25, .prior = PriorRecipe::toolbox, .basis_size = 8};
  const Fit mixed = fit(data, options);
  options.precision = Arithmetic::full;
  EXPECT_EQ(mixed.summary().precision, "mixed");
  EXPECT_LT(rms(as_vector(mixed.fitted().mean) - as_vector(fit(data, options).fitted().mean)), 0.02);
}

/// Nearly noiseless curves with fewer points than coordinates: Q's condition number is beyond a float.
Curves sharp_curves(int count) {
  return simulate({.design = Design::random, .curves = count, .points = 14, .snr = 1e5, .rho = 3, .nu = 8}).data;
}

TEST(Precision, AutoStaysDoubleForNearlyNoiselessData) {
  const Summary summary =
      fit(sharp_curves(1100),
          {.chains = 1, .draws = 4, .burnin = 0, .kernel = KernelFamily::matern, .delta = 50, .basis_size = 20})
          .summary();
  EXPECT_EQ(summary.precision, "double");
  EXPECT_THAT(summary.precision_reason, testing::HasSubstr("single precision"));
  EXPECT_THAT(summary.precision_reason, testing::Not(testing::HasSubstr("too few")));
}

TEST(Precision, AFailedSingleFactorisationFallsBackToDouble) {
  // In a float, P is lost beside this G of rank one.
  EngineTrial trial({3, 5, {}});
  trial.curves.lone.set(0, 0, [](int row, int column) { return row < 3 ? 1e10 * (row + 1) * (column + 1) : 0; });
  trial.curves.sum_grams();
  const SamplingJob job{
      trial.curves, trial.prior, trial.settings, std::vector<std::string>(8), {.draws = 20, .burnin = 50}};
  Processor processor("cpu");
  RunState state = begin_run(job);
  const Chains wide = run_chains(processor, job, state, {[](const RunState&) {}});
  state.mixed = true;
  const Chains fallen = run_chains(processor, job, state, {[](const RunState&) {}});
  EXPECT_FALSE(fallen.mixed);
  EXPECT_EQ(fallen.kept.back().root, wide.kept.back().root);
}

}  // namespace
}  // namespace bfda
