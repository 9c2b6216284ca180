// The passes over the curves' points, and whole fits.
#include "condition/spline_model.hpp"
#include "engine/gpu_fixture.hpp"
#include "posterior/curve_stream.hpp"
#include "posterior/curves.hpp"
#include "posterior/fit_test.hpp"
#include "posterior/leave_one_out.hpp"

namespace bfda {
namespace {

/// Fits on the reference engine with each kind of model: plain, fine and weighted, periodic, linear, and fixed
/// directions.
const std::vector<Fit>& varied_fits() {
  static const std::vector<Fit> kFits = [] {
    const Curves data = simulated(Design::random, 9, 37).data;
    const auto fit_with = [](const Curves& curves, FitOptions options) {
      options.chains = 1, options.draws = 4, options.burnin = 0, options.device = "reference";
      return fit(curves, options);
    };
    return std::vector{fit_with(data, {.prior = PriorRecipe::toolbox, .basis_size = 7}),
                       fit_with(data, {.kernel = KernelFamily::matern, .basis_size = 30, .noise = "by-time"}),
                       fit_with(data, {.basis_size = 8, .period = 1}),
                       fit_with(simulated(Design::sparse, 6, 12).data, {.method = Method::bhm, .nu = 0.5}),
                       fit_with(data, {.nu = 1.5, .basis_size = 125, .sampler = Sampling::leading})};
  }();
  return kFits;
}

/// Without the host's own check, which would hide a fault by doing the work again.
class GpuPoints : public Gpu {
 protected:
  static constexpr std::size_t kCurves = 2;

  static CurvePoints points_of(const WeightedRange& range) {
    CurvePoints points;
    for (std::size_t i = 0; i < kCurves; ++i)
      points.add(i, range.view(i).times, range.view(i).values, range.view(i).weights);
    return points;
  }
};

TEST_F(GpuPoints, StatisticsEqualTheHosts) {
  EXPECT_TRUE(state_of(varied_fits().back()).model.has_correlated_part());
  for (const Fit& fitted : varied_fits()) {
    const FitState& state = state_of(fitted);
    const CurveSource source(state.data, state.model, true, 0);
    const Vector ones = Vector::Ones(state.model.rank());
    const EngineTrial lodged(source.sample(backend->accelerator()), {{}, 1, ones, ones}),
        plain(source.sample(nullptr), lodged.prior);
    EXPECT_TRUE(lodged.curves.lone.values.empty());
    EXPECT_LT(compare_first_draws(*lodged.start(*backend, false), *plain.start(*reference_backend(), false)), 1e-8);
  }
}

TEST_F(GpuPoints, LeaveOneOutEqualsTheHosts) {
  for (const Fit& fitted : varied_fits()) {
    FitState state = state_of(fitted);
    state.processor = std::make_shared<Processor>("cuda");
    const LeaveOneOutPredictor predictor(state);
    const auto curve = [&](std::size_t i) { return CurveView(state.data, i); };
    std::vector<LeaveOneOutCurve> right(kCurves);
    predictor.predict(kCurves, curve, {}, [&](std::size_t i, LeaveOneOutCurve own) { right[i] = std::move(own); });
    predictor.screen(kCurves, curve, {}, [&](std::size_t i, const LeaveOneOutCurve& own) {
      EXPECT_EQ(own.structure.size(), 0) << "the host did the work";
      EXPECT_LT(relative_error(to_list(own.errors), to_list(right[i].errors)), 1e-8);
      EXPECT_LT(relative_error(to_list(own.ordinary_deviations), to_list(right[i].ordinary_deviations)), 1e-8);
      EXPECT_NEAR(own.mahalanobis / right[i].mahalanobis, 1, 1e-8);
    });
  }
}

TEST_F(GpuPoints, SummariesEqualTheHosts) {
  for (const Fit& fitted : varied_fits()) {
    FitState state = state_of(fitted);
    state.processor = std::make_shared<Processor>("cuda");
    const Matrix weights = Matrix::Identity(3, state.model.basis.size());
    const auto results = [&](const CurveSmoother& smoother, bool on_host) {
      std::array<std::vector<double>, 4> parts;
      smoother.smooth({state.data, 1, kCurves}, true, [&](const SmoothedCurve& curve) {
        EXPECT_EQ(curve.residuals.size() > 0, on_host);
        const std::array<Matrix, 4> own{curve.coefficients, curve.band.bands(), curve.covariance_of(weights),
                                        Matrix::Constant(1, 1, curve.p_value)};
        for (std::size_t k = 0; k < own.size(); ++k) std::ranges::copy(to_list(own[k]), std::back_inserter(parts[k]));
      });
      return parts;
    };
    const auto ours = results(*smoother_for(state, state.data, false), false);
    const auto right = results(*make_curve_smoother(state_of(fitted)), true);
    for (std::size_t k = 0; k < ours.size(); ++k) EXPECT_LT(relative_error(ours[k], right[k]), 1e-7) << k;
  }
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

TEST_F(Gpu, IsChosenOnlyForALargeJobAndAfterATrial) {
  Processor processor("auto"), mistrusting("auto");
  processor.consider(least_gpu_work() / 2);
  EXPECT_THAT(processor.reason(), testing::HasSubstr("too small"));
  processor.consider(least_gpu_work());
  EXPECT_EQ(processor.name(), "cuda");
  mistrusting.consider(least_gpu_work(), [](const Backend& /*gpu*/) { throw DeviceError("it differs"); });
  EXPECT_EQ(mistrusting.name(), "cpu");
  EXPECT_THAT(mistrusting.reason(), testing::HasSubstr("failed its trial: it differs"));
}

class StandInFailure : public StandIn {
 protected:
  StandInFailure() { setenv("BFDA_CUDA_WORK", "1", 1); }
  ~StandInFailure() override { unsetenv("BFDA_CUDA_WORK"); }

  /// Fails every `step`th call that the counter sees in a whole run, once and for good in turn.
  void fail_each(long stand_in::Controls::*counter, Stepping route, long step) {
    const Curves data = simulated(Design::random, 4, 5).data;
    FitOptions options{.chains = 1,
                       .draws = 4,
                       .burnin = 0,
                       .threads = 1,
                       .device = "cpu",
                       .prior = PriorRecipe::toolbox,
                       .basis_size = 4,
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

TEST_F(StandInFailure, EachLibraryCallEndsInTheCpusResult) {
  fail_each(&stand_in::Controls::library_calls_left, Stepping::gibbs, 1);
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
