#include "posterior/remedies.hpp"

#include "support.hpp"

namespace bfda {
namespace {

std::string advice_for_missed_detail(std::size_t splines, Sampling sampler) {
  FitState fitted{.recipe = {.is_automatic = true}};
  fitted.model.basis = Interpolation::on_sites(evenly_spaced({0, 1}, splines), {0, 1}, 4).basis();
  const PriorSettings options{.sampler = sampler};
  return Remedies(fitted, options).for_missed_detail();
}

TEST(Remedies, AdviseMoreSplinesWithoutStartingARunOfHours) {
  EXPECT_EQ(advice_for_missed_detail(20, Sampling::automatic), "Try --basis-size 40");
  // A given size would otherwise have every direction of long curves sampled.
  EXPECT_EQ(advice_for_missed_detail(100, Sampling::automatic), "Try --basis-size 200 --sampler leading");
  EXPECT_EQ(advice_for_missed_detail(100, Sampling::leading), "Try --basis-size 200");
  EXPECT_EQ(advice_for_missed_detail(100, Sampling::full), "Try --family lognormal");
  EXPECT_EQ(advice_for_missed_detail(400, Sampling::automatic), "Try --family lognormal");
}

}  // namespace
}  // namespace bfda
