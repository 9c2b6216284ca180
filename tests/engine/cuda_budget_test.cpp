// What a pass may cost in launches, waits, allocations and bytes. docs/gpu.md has the figures that these print.
#include <fmt/format.h>

#include "condition/statistics.hpp"
#include "engine/gpu_fixture.hpp"
#include "selection/prior.hpp"

namespace bfda {
namespace {

class StandInBudget : public StandIn {
 protected:
  struct Cost {
    long launches, waits;
    std::size_t allocations, uploaded;
    std::vector<stand_in::Allocation> memory;
  };
  static constexpr int kChains = 4, kPopulations = 16;
  static constexpr std::array kPasses{"draws", "likelihood", "gradient"};

  /// Of the second pass of a kind, in mixed precision.
  Cost cost_of(std::string_view kind, int rank, int count) {
    const EngineTrial trial({.rank = rank, .lone = count, .chains = kChains});
    *controls = {};
    const auto engine = kind == "draws" ? trial.start(*backend, true) : nullptr;
    const auto likelihood = engine ? nullptr : backend->likelihood(trial.curves);
    const std::vector<Population> populations(kind == "gradient" ? kChains : kPopulations, trial.states[0]);
    const auto pass = [&] {
      if (likelihood)
        return (void)likelihood->sums(populations, kind == "gradient" ? Derivatives::gradient : Derivatives::none,
                                      true);
      engine->draw_curves({0, kChains}, 0);
      (void)engine->collect();
    };
    pass();
    for (stand_in::Allocation& allocation : controls->allocations) allocation.traffic = 0;
    const stand_in::Controls before = *controls;
    pass();
    return {controls->launches - before.launches,
            controls->waits - before.waits,
            controls->allocations.size() - before.allocations.size(),
            controls->uploaded_bytes - before.uploaded_bytes,
            {controls->allocations.begin(), controls->allocations.end()}};
  }
  static int few(int rank) { return rank <= 20 ? 256 : 16; }
};

TEST_F(StandInBudget, APassTakesFewLaunchesOneWaitAndNoMemoryWhateverTheCurves) {
  for (const int rank : {20, 24, 48}) {
    for (const char* kind : kPasses) {
      const Cost small = cost_of(kind, rank, few(rank)), large = cost_of(kind, rank, 2 * few(rank) + 1);
      fmt::print("K = {}, {}: {} launches\n", rank, kind, large.launches);
      EXPECT_LE(large.launches, 40);
      EXPECT_EQ(large.launches, small.launches);
      EXPECT_EQ(large.waits, 1);
      EXPECT_EQ(large.allocations, 0);
      EXPECT_EQ(large.uploaded, small.uploaded);
    }
  }
}

/// For each further curve. Memory that does not grow with the curves holds the populations, and stays in cache.
TEST_F(StandInBudget, TrafficIsWithinThreeTimesTheStatistics) {
  for (const int rank : {20, 24, 48}) {
    for (const std::string_view kind : kPasses) {
      const Cost small = cost_of(kind, rank, few(rank)), large = cost_of(kind, rank, 2 * few(rank));
      ASSERT_EQ(small.memory.size(), large.memory.size());
      double traffic = 0;
      for (std::size_t k = 0; k < large.memory.size(); ++k) {
        if (large.memory[k].bytes != small.memory[k].bytes)
          traffic += large.memory[k].traffic - small.memory[k].traffic;
      }
      const double ratio = traffic / static_cast<double>(sizeof(float) * few(rank) * packed_size(rank));
      fmt::print("K = {}, {}: {:.2f} times\n", rank, kind, ratio);
      EXPECT_GE(ratio, 1);
      // With a thread to a curve, each chain reads G for itself, in neighbouring blocks.
      EXPECT_LE(ratio, kind == "draws" && rank <= 20 ? kChains + 1 : 3);
    }
  }
}

TEST_F(StandInBudget, ABatchOfSweepsWaitsOnceAndNeitherAllocatesNorUploads) {
  EngineTrial trial({6, 21, {4, 40}});
  trial.settings.batch = 5;
  const auto engine = trial.start(*backend, true);
  sweep(*engine, trial.plan, {0, 2}, 0);
  const stand_in::Controls before = *controls;
  for (std::uint32_t index = 0; index < 5; ++index) {
    sweep(*engine, trial.plan, {0, 2}, index);
    engine->record({0, 2}, true);
  }
  const Population last = engine->collect()[1].kept.at(4);
  EXPECT_EQ(engine->state(1).root, last.root);
  EXPECT_EQ(controls->waits, before.waits + 1);
  EXPECT_EQ(controls->uploaded_bytes, before.uploaded_bytes);
  EXPECT_EQ(controls->allocations.size(), before.allocations.size());
}

TEST_F(StandInBudget, ThePointsGoUpOnceForEveryEngineAndTheLikelihood) {
  const auto uploaded = [&](int count) {
    const Curves data = simulated(Design::random, count, 10).data;
    const WhitenedPrior prior =
        choose_model(summarise_data(data, {}), {.prior = PriorRecipe::toolbox, .basis_size = 6}, {});
    CurveSource source(data, prior.model, true, 0);
    *controls = {};
    const EngineTrial trial(source.on(*backend, [] {}), prior.sampling);
    for (const bool mixed : {false, true}) {
      trial.start(*backend, mixed)->draw_curves({}, 0);
      (void)backend->likelihood(trial.curves)->sums(trial.states, Derivatives::none, mixed);
    }
    return static_cast<double>(controls->uploaded_bytes);
  };
  EXPECT_NEAR((uploaded(200) - uploaded(100)) / (100 * 10 * 2 * sizeof(double)), 1, 0.15);
}

}  // namespace
}  // namespace bfda
