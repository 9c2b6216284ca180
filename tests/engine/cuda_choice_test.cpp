// When `auto` takes a GPU, what it then loads, and how a wrong kernel is found.
#include <fmt/format.h>

#include "api/self_test.hpp"
#include "common/parallel.hpp"
#include "engine/gpu_fixture.hpp"
#include "posterior/fit_state.hpp"

namespace bfda {
namespace {

using testing::HasSubstr;

class StandInChoice : public StandIn {
 protected:
  /// About 128 cores in mixed precision, and 8 in double.
  void rate_as_consumer_gpu() { *controls = {.multiprocessors = 512, .single_to_double = 64}; }

  static Processor& considered(Processor& processor, int threads, OffloadableWork work) {
    const ThreadLimit limit(threads);
    processor.consider(work);
    return processor;
  }
};

TEST_F(StandInChoice, CountsTheStartTheThreadsAndThePrecision) {
  rate_as_consumer_gpu();
  const auto reason = [](int threads, OffloadableWork work) {
    Processor processor("auto");
    return considered(processor, threads, work).reason();
  };
  EXPECT_THAT(reason(1, {1e12, 1}), HasSubstr("too small"));
  EXPECT_THAT(reason(1, {1, 10}), HasSubstr("is large"));
  EXPECT_THAT(reason(16, {1, 10}), HasSubstr("too small"));
  EXPECT_THAT(reason(16, {1, 1000}), HasSubstr("is large"));
  EXPECT_THAT(reason(16, {1, 1000, false}), HasSubstr("not be faster than 16 threads"));
}

TEST_F(StandInChoice, TheCpuSamplesIfItIsFasterInThePrecisionThatIsNeeded) {
  rate_as_consumer_gpu();
  const ThreadLimit limit(16);
  Processor processor("auto");
  considered(processor, 16, {1, 1000}).settle_precision(true);
  EXPECT_EQ(processor.name(), "cuda");
  processor.settle_precision(false);
  EXPECT_EQ(processor.name(), "cpu");
  EXPECT_THAT(processor.reason(), HasSubstr("in double precision"));
  processor.end_sampling();
  EXPECT_TRUE(processor.on_gpu());
  EXPECT_EQ(std::get<std::string>(processor.devices_of(Phase::sample).value), "cpu");
  std::vector<std::string> warnings;
  processor.add_warning(warnings);
  EXPECT_THAT(warnings, testing::IsEmpty());
}

TEST_F(StandInChoice, ASetThresholdTakesThePlaceOfTheEstimate) {
  setenv("BFDA_CUDA_WORK", "1000", 1);
  Processor processor("auto");
  processor.consider({500, 1e6});
  EXPECT_THAT(processor.reason(), HasSubstr("too small"));
  processor.consider({1000, 0});
  EXPECT_EQ(processor.name(), "cuda");
  unsetenv("BFDA_CUDA_WORK");
}

TEST_F(StandInChoice, AGpuThatFailsItsTrialIsNotTaken) {
  rate_as_consumer_gpu();
  Processor processor("auto");
  processor.consider({1, 1e6}, [](const Backend& /*gpu*/) { throw DeviceError("it differs"); });
  EXPECT_EQ(processor.name(), "cpu");
  EXPECT_THAT(processor.reason(), HasSubstr("failed its trial: it differs"));
}

TEST_F(StandInChoice, OnlyALargeKOrAnInformationNeedsALibrary) {
  for (const int rank : {64, 65}) {
    *controls = {};
    EngineTrial trial({.rank = rank, .lone = 2, .chains = 1});
    trial.plan.interweaving_period = 1;
    const auto engine = trial.start(*backend, true);
    sweep(*engine, trial.plan, {}, 0);
    engine->record({}, true);
    EXPECT_EQ(controls->library_handles, rank == 64 ? 0 : 2);
  }
}

TEST_F(StandInChoice, APassThatDiffersIsRedoneWithAWarning) {
  const Curves data = simulated(Design::random, 9, 40).data;
  const FitOptions options{
      .chains = 1, .draws = 8, .burnin = 0, .device = "cpu", .prior = PriorRecipe::toolbox, .basis_size = 6};
  FitState state = state_of(fit(data, options));
  const std::vector<double> expected = FitAccess::wrap(std::make_shared<FitState>(state)).p_values();
  const auto run = [&](const void* faulty) {
    *controls = {.faulty_kernel = faulty};
    state.processor = std::make_shared<Processor>("cuda");
    EXPECT_LT(relative_error(FitAccess::wrap(std::make_shared<FitState>(state)).p_values(), expected), 1e-9);
    std::vector<std::string> warnings;
    state.processor->add_warning(warnings);
    return warnings;
  };
  EXPECT_THAT(run(nullptr), testing::IsEmpty());
  EXPECT_EQ(std::get<std::string>(state.processor->devices_of(Phase::summarise).value), "cuda");
  for (const void* kernel : std::set(controls->kernels)) {
    EXPECT_THAT(run(kernel), testing::ElementsAre(HasSubstr("the CPU redid")));
    EXPECT_EQ(std::get<std::string>(state.processor->devices_of(Phase::summarise).value), "cpu");
  }
}

using StandInSelfTest = StandIn;

bool passes(const SelfTestCase& test, bool mixed) try {
  return std::ranges::all_of(test.errors(mixed),
                             [&](const StepError& row) { return row.error <= step_tolerance(mixed); });
} catch (const Error&) {
  return false;
}

TEST_F(StandInSelfTest, CatchesAFaultInEachKernel) {
  std::set<const void*> launched, caught;
  for (const SelfTestCase& test : gpu_self_tests(0)) {
    for (const bool mixed : {false, true}) {
      *controls = {};
      ASSERT_TRUE(passes(test, mixed)) << test.name;
      for (const void* kernel : std::set(controls->kernels)) {
        launched.insert(kernel);
        *controls = {.faulty_kernel = kernel};
        if (!caught.contains(kernel) && !passes(test, mixed)) caught.insert(kernel);
      }
    }
  }
  fmt::print("{} kernels\n", launched.size());
  for (const void* kernel : launched) {
    Dl_info module{};
    dladdr(kernel, &module);
    EXPECT_TRUE(caught.contains(kernel)) << fmt::format(
        "addr2line -fCe {} {:#x}", module.dli_fname,
        static_cast<const char*>(kernel) - static_cast<const char*>(module.dli_fbase));
  }
}

}  // namespace
}  // namespace bfda
