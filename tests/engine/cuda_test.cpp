// Runs on whichever module BFDA_CUDA_MODULE names: the real one, or the same sources on the host stand-in.
#include <dlfcn.h>

#include "cpu/cpu.hpp"
#include "cuda_host/stand_in.hpp"
#include "engine/suite.hpp"
#include "reference/reference.hpp"
#include "sampler/gpu.hpp"
#include "sampler/hardware.hpp"

namespace bfda {
namespace {

constexpr std::size_t kTinyCard = 400'000;
const TrialShape kLargerThanTinyCard{7, 1301, {3, 40}, true, CovarianceModel::inverse_wishart, 1};

/// Null on a real GPU.
stand_in::Controls* stand_in_controls() {
  const char* module = std::getenv("BFDA_CUDA_MODULE");
  void* entry =
      module == nullptr || gpus().devices.empty() ? nullptr : dlsym(dlopen(module, RTLD_NOW), "bfda_stand_in_controls");
  return entry != nullptr ? reinterpret_cast<decltype(&bfda_stand_in_controls)>(entry)() : nullptr;
}

BackendLease lease(GpuOptions options = {}, bool eager = false) {
  if (gpus().devices.empty()) return {nullptr, nullptr, "no GPU: " + gpus().why_none};
  if (stand_in::Controls* controls = stand_in_controls()) *controls = {.eager = eager};
  return {gpus().module->backend(options), nullptr, {}};
}

std::vector<EngineCase> cuda_cases() {
  std::vector<EngineCase> cases;
  const auto add = [&](const std::string& name, GpuOptions options, bool eager, const std::vector<TrialShape>& shapes) {
    for (EngineCase& engine : engine_cases(
             name, [=] { return lease(options, eager); }, shapes))
      cases.push_back(std::move(engine));
  };
  add("fused", {}, false,
      {{1, 3, {5}}, {11, 67, {}}, {20, 131, {9, 10, 50}}, {5, 9, {30}, true, CovarianceModel::scaled}});
  add("fused_eager", {}, true, {{14, 70, {}}, {5, 9, {30}, true, CovarianceModel::diagonal}});
  add("batched", {}, false, {{21, 13, {}}, {67, 0, {1, 9, 10}}});
  add("batched_eager", {.fused = false}, true, {{6, 21, {4, 40}}});
  for (const bool eager : {false, true})
    add(eager ? "chunked_eager" : "chunked", {.memory_limit = kTinyCard / 2}, eager, {kLargerThanTinyCard});
  add("chunked_batched", {.memory_limit = kTinyCard / 4, .fused = false}, false,
      {{9, 401, {}, true, CovarianceModel::inverse_wishart, 1}});
  return cases;
}

INSTANTIATE_TEST_SUITE_P(Cuda, EngineSuite, testing::ValuesIn(cuda_cases()), case_name);

class Gpu : public testing::Test {
 protected:
  void SetUp() override {
    const BackendLease chosen = lease();
    if (!chosen.backend) GTEST_SKIP() << chosen.reason;
    backend = chosen.backend;
  }
  std::shared_ptr<const Backend> backend;
};

TEST_F(Gpu, AWholeFitEqualsTheCpus) {
  for (const int size : {9, 23}) {
    const Curves data = simulated(Design::random, 13, 12).data;
    FitOptions options{
        .chains = 2, .draws = 8, .burnin = 25, .device = "cpu", .prior = PriorRecipe::toolbox, .basis_size = size};
    const Band expected = fit(data, options).fitted();
    options.device = "cuda";
    for (const Arithmetic precision : {Arithmetic::full, Arithmetic::mixed}) {
      options.precision = precision;
      const Fit result = fit(data, options);
      EXPECT_EQ(result.summary().precision, precision == Arithmetic::mixed ? "mixed" : "double");
      EXPECT_LT((as_vector(result.fitted().upper) - as_vector(expected.upper)).cwiseAbs().maxCoeff(), 1e-3);
    }
  }
}

TEST_F(Gpu, LargeKEqualsTheCpu) {
  const Trial trial({1000, 0, {2}, true, CovarianceModel::inverse_wishart, 1});
  std::vector<std::vector<double>> roots;
  for (const auto& chosen : {backend, cpu_backend()}) {
    const auto engine = trial.start(*chosen, false);
    sweep(*engine, {}, {}, 0);
    roots.push_back(engine->state(0).root);
  }
  EXPECT_LT(relative_error(roots[0], roots[1]), 1e-8);
}

TEST_F(Gpu, IsChosenOnlyForALargeJobAndAfterATrial) {
  const Trial trial({6, 90, {30}});
  SamplingJob job{trial.curves, trial.prior, trial.settings, {}};
  const RunState state{.states = trial.states, .plan = trial.plan};
  EXPECT_THAT(choose_hardware(job, state, {}).device_reason, testing::HasSubstr("too small"));
  job.work = kGpuWork;
  EXPECT_EQ(choose_hardware(job, state, {}).device, "cuda");
  if (stand_in::Controls* controls = stand_in_controls()) {
    controls->library_calls_left = 3;
    const Hardware hardware = choose_hardware(job, state, {});
    EXPECT_EQ(hardware.device, "cpu");
    EXPECT_THAT(hardware.device_reason, testing::HasSubstr("failed its trial"));
  }
}

class StandIn : public Gpu {
 protected:
  void SetUp() override {
    Gpu::SetUp();
    if (controls == nullptr) GTEST_SKIP() << "only the stand-in counts calls and fails on request";
  }
  void sweep_and_smooth(const Trial& trial) const {
    const auto engine = trial.start(*backend, false);
    sweep(*engine, trial.plan, {0, trial.settings.chains}, 0);
    (void)engine->collect();
    (void)backend->smoother(trial.states, 1)->moments(trial.curves);
  }
  stand_in::Controls* controls = stand_in_controls();
};

TEST_F(StandIn, SweepsNeitherWaitNorUpload) {
  const Trial trial({6, 21, {4, 40}});
  const auto engine = trial.start(*backend, true);
  const stand_in::Controls before = *controls;
  for (std::uint32_t index = 0; index < 5; ++index) {
    sweep(*engine, trial.plan, {0, 2}, index);
    engine->record({0, 2}, true);
  }
  EXPECT_EQ(controls->waits, before.waits);
  EXPECT_EQ(controls->uploaded_bytes, before.uploaded_bytes);
  EXPECT_EQ(engine->collect()[1].kept.size(), 5);
}

TEST_F(StandIn, DataLargerThanTheCardAreStreamed) {
  controls->memory = kTinyCard;
  const Trial trial(kLargerThanTinyCard);
  const auto engine = trial.start(*backend, false);
  engine->draw_curves({}, 0);
  EXPECT_GT(controls->pinned_copies, 2);
  EXPECT_TRUE(std::isfinite(engine->sums(0).log_likelihood));
}

TEST_F(StandIn, EveryFailedAllocationOrCallIsAClearErrorAndLeaksNothing) {
  const Trial trial({3, 2, {2}, true, CovarianceModel::inverse_wishart, 1});
  for (const auto& [counter, message] : {std::pair(&stand_in::Controls::allocations_left, "out of memory"),
                                         {&stand_in::Controls::library_calls_left, "failed with status"}}) {
    *controls = {};
    sweep_and_smooth(trial);
    const long calls = -1 - controls->*counter;
    EXPECT_GT(calls, 10);
    for (long call = 0; call < calls; ++call) {
      controls->*counter = call;
      EXPECT_THAT([&] { sweep_and_smooth(trial); }, testing::ThrowsMessage<Error>(testing::HasSubstr(message)));
      EXPECT_EQ(controls->allocated_bytes, 0);
    }
  }
}

}  // namespace
}  // namespace bfda
