#include "cpu/cpu.hpp"

#include "common/parallel.hpp"
#include "engine/suite.hpp"
#include "reference/reference.hpp"

namespace bfda {
namespace {

std::vector<EngineCase> cpu_cases() {
  const std::vector<TrialShape> shapes{{1, 3, {5}},
                                       {6, 21, {4, 40}},
                                       {7, 301, {}},
                                       {20, 37, {9}},
                                       {33, 11, {3, 70}},
                                       {70, 0, {1, 35}},
                                       {133, 0, {1, 1, 2}},
                                       {5, 9, {30}, true, CovarianceModel::scaled},
                                       {5, 9, {30}, true, CovarianceModel::diagonal}};
  std::vector<EngineCase> cases;
  for (const std::string& name : cpu_instruction_sets()) {
    const auto lease = [name] {
      return BackendLease{cpu_backend(), std::make_shared<InstructionSetOverride>(name), {}};
    };
    for (EngineCase& engine : engine_cases(name, lease, shapes)) cases.push_back(std::move(engine));
  }
  return cases;
}

INSTANTIATE_TEST_SUITE_P(Cpu, EngineSuite, testing::ValuesIn(cpu_cases()), case_name);

TEST(CpuEngine, AWholeFitEqualsTheReferenceOnEveryInstructionSet) {
  for (const Design design : {Design::random, Design::common}) {
    const Curves data = simulated(design, 37, 23).data;
    FitOptions options = quick(150);
    options.basis_size = 13;
    options.precision = Arithmetic::full;
    options.device = "reference";
    const Band expected = fit(data, options).fitted();
    options.device = "cpu";
    for (const std::string& name : cpu_instruction_sets()) {
      const InstructionSetOverride chosen(name);
      const Band band = fit(data, options).fitted();
      EXPECT_LT((as_vector(band.mean) - as_vector(expected.mean)).cwiseAbs().maxCoeff(), 1e-3) << name;
      EXPECT_LT((as_vector(band.upper) - as_vector(expected.upper)).cwiseAbs().maxCoeff(), 1e-3) << name;
    }
  }
}

TEST(CpuEngine, ThreadsChangeNoBit) {
  const EngineTrial trial({9, 1100, {5, 6, 50}});
  const auto run = [&](int threads, bool mixed, int together) {
    const ThreadLimit limit(threads);
    const auto engine = trial.start(*cpu_backend(), mixed);
    for (int first = 0; first < 2; first += together) {
      for (std::uint32_t index = 0; index < 4; ++index) sweep(*engine, trial.plan, {first, together}, index);
    }
    return engine->state(1).root;
  };
  for (const bool mixed : {false, true}) {
    EXPECT_EQ(run(3, mixed, 2), run(1, mixed, 2));
    EXPECT_EQ(run(2, mixed, 1), run(1, mixed, 2));
  }
}

TEST(CpuEngine, CollapsingAGroupKeepsItsLikelihood) {
  const auto likelihood = [](bool collapse) {
    const EngineTrial trial({6, 0, {5000}, collapse});
    const auto engine = trial.start(*cpu_backend(), false);
    engine->draw_curves({0, 1}, 0);
    return engine->sums(0).log_likelihood;
  };
  EXPECT_NEAR(likelihood(true), likelihood(false), 1e-7);
}

}  // namespace
}  // namespace bfda
