// The passes over the curves' points, and whole fits.
#include <bfda/simulate.hpp>

#include "engine/gpu_fixture.hpp"
#include "model/marginalised_terms.hpp"
#include "posterior/device_comparison.hpp"

namespace bfda {
namespace {

/// Fits on the reference engine with each kind of model: plain, fine and weighted, periodic, linear, and fixed
/// directions with fewer and with more points than splines.
const std::vector<Fit>& varied_fits() {
  static const std::vector<Fit> kFits = [] {
    const Curves data = simulated(Design::random, 9, 37).data;
    const auto fit_with = [](const Curves& curves, FitOptions options) {
      options.chains = 1, options.draws = 4, options.burnin = 0, options.device = "reference";
      return fit(curves, options);
    };
    return std::vector{
        fit_with(data, {.prior = PriorRecipe::toolbox, .basis_size = 7}),
        fit_with(data, {.kernel = KernelFamily::matern, .basis_size = 30, .noise = "by-time"}),
        fit_with(data, {.basis_size = 8, .period = 1}),
        fit_with(simulated(Design::sparse, 6, 12).data, {.method = Method::bhm, .nu = 0.5}),
        fit_with(data, {.nu = 1.5, .basis_size = 140, .sampler = Sampling::leading}),
        fit_with(simulated(Design::random, 9, 150).data, {.nu = 1.5, .basis_size = 70, .sampler = Sampling::leading})};
  }();
  return kFits;
}

using GpuPoints = Gpu;

TEST_F(GpuPoints, PassesEqualTheHosts) {
  for (const Fit& fitted : varied_fits()) {
    FitState state = state_of(fitted);
    if (const auto* fixed = state.model.find<FixedDirections>())
      state.model.add(FixedDirections(2 * fixed->root, fixed->curves, 0.3, std::nullopt));
    for (const bool mixed : {false, true}) {
      for (const StepError& row : compare_point_passes(state, "cuda", mixed))
        EXPECT_LT(row.error, step_tolerance(mixed)) << row.step << " at K = " << fitted.summary().rank;
    }
  }
  for (const Fit& fitted : std::span(varied_fits()).last(2)) EXPECT_TRUE(state_of(fitted).model.has_correlated_part());
}

Curves precise_curves(int count, int points) {
  return simulate({.design = Design::random, .curves = count, .points = points, .snr = 1e4, .nu = 6}).data;
}

TEST_F(GpuPoints, AnIllConditionedCurvesSummaryIsRightInMixedPrecision) {
  const FitOptions options{.chains = 1,
                           .draws = 8,
                           .burnin = 25,
                           .device = "cpu",
                           .kernel = KernelFamily::matern,
                           .basis_size = 24,
                           .noise = "constant"};
  FitState state = state_of(fit(precise_curves(40, 50), options));
  state.data = precise_curves(3, 8);
  for (const StepError& row : compare_point_passes(state, "cuda", true)) EXPECT_LT(row.error, 1e-6) << row.step;
}

double distance_between(const Fit& result, const Band& expected) {
  return (as_vector(result.fitted().upper) - as_vector(expected.upper)).cwiseAbs().maxCoeff();
}

TEST_F(Gpu, AWholeFitEqualsTheCpus) {
  for (const auto& [design, size, route] : {std::tuple(Design::random, 9, Stepping::gibbs),
                                            {Design::random, 23, Stepping::gibbs},
                                            {Design::common, 6, Stepping::gibbs},
                                            {Design::random, 4, Stepping::hamiltonian}}) {
    const Curves data = simulated(design, 13, 12).data;
    FitOptions options{.chains = 2,
                       .draws = 4,
                       .burnin = route == Stepping::gibbs ? 25 : 0,
                       .device = "cpu",
                       .prior = PriorRecipe::toolbox,
                       .basis_size = size,
                       .route = route};
    const Band expected = fit(data, options).fitted();
    options.device = "cuda";
    for (const Arithmetic precision : {Arithmetic::full, Arithmetic::mixed}) {
      if (precision == Arithmetic::mixed && (design == Design::common || route != Stepping::gibbs)) continue;
      options.precision = precision;
      const Fit result = fit(data, options);
      EXPECT_EQ(result.summary().precision, precision == Arithmetic::mixed ? "mixed" : "double");
      EXPECT_LT(distance_between(result, expected), 1e-3) << size;
    }
  }
}

class StandInFailure : public StandIn {
 protected:
  StandInFailure() { setenv("BFDA_CUDA_WORK", "1", 1); }
  ~StandInFailure() override { unsetenv("BFDA_CUDA_WORK"); }

  /// Fails every `step`th call that the counter sees in a whole run, once and for good in turn.
  void fail_each(long stand_in::Controls::*counter, Stepping route, long step, int size = 4) {
    const Curves data = simulated(Design::random, 4, 5).data;
    FitOptions options{.chains = 1,
                       .draws = 4,
                       .burnin = 0,
                       .threads = 1,
                       .device = "cpu",
                       .prior = PriorRecipe::toolbox,
                       .nu = 1.5,
                       .basis_size = size,
                       .route = route};
    const Band expected = fit(data, options).fitted();
    options.device = "auto";
    *controls = {};
    EXPECT_LT(distance_between(fit(data, options), expected), 1e-6);
    const long calls = -1 - controls->*counter;
    EXPECT_GT(calls, 20);
    for (long call = 0; call < calls; call += step) {
      *controls = {.stays_lost = call / step % 2 == 1};
      controls->*counter = call;
      {
        const Fit result = fit(data, options);
        EXPECT_LT(distance_between(result, expected), 1e-6) << call;
        EXPECT_THAT(state_of(result).processor->reason(), testing::HasSubstr("the GPU failed")) << call;
      }
      EXPECT_EQ(controls->allocated_bytes, 0) << call;
    }
  }
};

TEST_F(StandInFailure, EachAllocationEndsInTheCpusResult) {
  fail_each(&stand_in::Controls::allocations_left, Stepping::gibbs, 1);
}

TEST_F(StandInFailure, LibraryCallsEndInTheCpusResult) {
  fail_each(&stand_in::Controls::library_calls_left, Stepping::gibbs, 19, 66);
}

TEST_F(StandInFailure, LaunchesCopiesAndWaitsEndInTheCpusResult) {
  fail_each(&stand_in::Controls::runtime_calls_left, Stepping::gibbs, 11);
  fail_each(&stand_in::Controls::runtime_calls_left, Stepping::hamiltonian, 997);
}

TEST_F(StandInFailure, ADeviceThatWasNamedFailsWithItsReason) {
  controls->allocations_left = 3;
  EXPECT_THAT(
      [] { (void)fit(simulated(Design::random, 4, 5).data, {.device = "cuda", .prior = PriorRecipe::toolbox}); },
      testing::ThrowsMessage<Error>(testing::HasSubstr("out of memory")));
  EXPECT_EQ(controls->allocated_bytes, 0);
}

}  // namespace
}  // namespace bfda
