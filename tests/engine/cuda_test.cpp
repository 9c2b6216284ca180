// The CUDA engine's steps.
#include "engine/gpu_fixture.hpp"

namespace bfda {
namespace {

constexpr std::size_t kTinyGpu = 600'000;
const TrialShape kLargerThanTinyGpu{7, 1301, {3, 40}, true, CovarianceModel::inverse_wishart, 1};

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
  add("warp", {}, false, {{21, 19, {2}}, {32, 9, {}}, {48, 3, {}}});
  add("warp_eager", {}, true, {{64, 1, {2}}, {3, 2, {9}, true, CovarianceModel::inverse_wishart, 9}});
  add("batched", {}, false, {{67, 2, {1, 9, 10}}});
  add("batched_eager", {.fused = false}, true, {{6, 300, {4, 40}}});
  for (const bool eager : {false, true})
    add(eager ? "chunked_eager" : "chunked", {.memory_limit = kTinyGpu / 2}, eager, {kLargerThanTinyGpu});
  add("chunked_warp", {.memory_limit = kTinyGpu}, false, {{21, 130, {}, true, CovarianceModel::diagonal, 1}});
  add("chunked_batched", {.memory_limit = kTinyGpu / 2, .fused = false}, false,
      {{8, 601, {}, true, CovarianceModel::inverse_wishart, 1}});
  return cases;
}

INSTANTIATE_TEST_SUITE_P(Cuda, EngineSuite, testing::ValuesIn(cuda_cases()), case_name);

TEST_F(Gpu, LargeKEqualsTheCpu) {
  const EngineTrial trial({1000, 0, {2}, true, CovarianceModel::inverse_wishart, 1});
  std::vector<std::vector<double>> roots;
  for (const auto& chosen : {backend, cpu_backend()}) {
    const auto engine = trial.start(*chosen, false);
    sweep(*engine, {}, {}, 0);
    roots.push_back(engine->state(0).root);
  }
  EXPECT_LT(relative_error(roots[0], roots[1]), 1e-8);
}

TEST_F(StandIn, DataLargerThanTheGpuAreStreamed) {
  controls->memory = kTinyGpu;
  const EngineTrial trial(kLargerThanTinyGpu);
  const auto engine = trial.start(*backend, false);
  engine->draw_curves({}, 0);
  EXPECT_GT(controls->pinned_copies, 2);
  EXPECT_TRUE(std::isfinite(engine->sums(0).log_likelihood));
}

}  // namespace
}  // namespace bfda
