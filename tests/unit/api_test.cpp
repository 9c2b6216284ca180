#include <set>
#include <thread>

#include "support.hpp"

namespace bfda {
namespace {

TEST(Curves, AreInNaturalOrderWithSortedPoints) {
  CurvesBuilder builder;
  for (const char* name : {"b", "10", "7", "007", "a2", "a10"})
    builder.add(name, std::array{3.0, 1.0, 1.0}, std::array{0.0, 9.0, 8.0});
  builder.add("none", 1, NAN);
  const Curves curves = builder.build();
  std::vector<std::string> names;
  for (std::size_t i = 0; i < curves.size(); ++i) names.push_back(curves.name(i));
  EXPECT_THAT(names, testing::ElementsAre("007", "7", "10", "a2", "a10", "b"));
  EXPECT_THAT(to_list(as_vector(curves.values(2))), testing::ElementsAre(8, 9, 0));
  EXPECT_EQ(curves.find("7"), 1);
  EXPECT_EQ(curves.find("07"), std::nullopt);
  EXPECT_EQ(curves.notes().missing, 1);
  EXPECT_THAT(curves.notes().warnings, testing::ElementsAre(testing::HasSubstr("'none'")));
}

TEST(Simulate, DrawsFromTheMomentsThatItReports) {
  const Simulation simulation = simulate({.curves = 20'000, .points = 6, .nonstationary = true});
  const Eigen::ArrayXXd centred =
      as_vector(simulation.truth).reshaped(6, 20'000).colwise() - as_vector(simulation.mean);
  const double end = simulation.grid.back();
  EXPECT_NEAR(simulation.mean.back(), 3 * (end + 0.5) * std::sin(4 * std::pow(end, 1.5)), 1e-12);
  EXPECT_NEAR(simulation.covariance.back(), 5 * (end + 0.5) * (end + 0.5), 1e-12);
  for (Index i = 0; i < 6; ++i) {
    EXPECT_LT(std::abs(z_score(centred.row(i))), kZBound);
    EXPECT_LT(std::abs(z_score(centred.row(i) * centred.row(2), simulation.covariance[i * 6 + 2])), kZBound);
  }
  EXPECT_LT(
      std::abs(z_score((as_vector(simulation.data.values()) - as_vector(simulation.truth)).array().square(), 1.25)),
      kZBound);
}

TEST(Fit, ReportsItsPhasesAndStopsWhenAsked) {
  const Curves data = simulated(Design::sparse, 10, 12).data;
  std::set<std::string> phases;
  const std::stop_source source;
  const Control control{[&](const Progress& progress) {
                          phases.emplace(progress.phase);
                          if (progress.phase == "sample" && progress.done > 0) source.request_stop();
                        },
                        source.get_token()};
  EXPECT_THROW((void)fit(data, quick(), control), Interrupted);
  EXPECT_THAT(phases, testing::ElementsAre("prior", "sample"));
}

TEST(Fit, ReportsASelectionThatAdvancesInSmallStepsOnTheCallingThread) {
  std::vector<double> shares;
  const Control control{[&, caller = std::this_thread::get_id()](const Progress& progress) {
    ASSERT_EQ(std::this_thread::get_id(), caller);
    if (progress.phase == "prior") shares.push_back(progress.done / progress.total);
  }};
  FitOptions options = quick();
  options.threads = 2;
  (void)fit(simulated(Design::random, 60, 20).data, options, control);
  EXPECT_TRUE(std::ranges::is_sorted(shares));
  EXPECT_GT(std::set(shares.begin(), shares.end()).size(), 20);
  EXPECT_THAT(shares.back(), testing::AllOf(testing::Gt(0.3), testing::Le(1)));
}

TEST(Fit, StopsDuringSelection) {
  const std::stop_source source;
  const Control control{[&](const Progress& progress) {
                          EXPECT_EQ(progress.phase, "prior");
                          if (progress.done > 0.1 * progress.total) source.request_stop();
                        },
                        source.get_token()};
  EXPECT_THROW((void)fit(simulated(Design::random, 60, 20).data, quick(), control), Interrupted);
}

TEST(Fit, NamesTheOptionAtFault) {
  const Curves data = simulated(Design::common, 5, 8).data;
  EXPECT_THAT([&] { (void)fit(data, {.delta = NAN}); }, is_rejected_with("--delta"));
  EXPECT_THAT([&] { (void)fit(data, {.pilot_mean = {1, 2, 3}}); }, is_rejected_with("--pilot-mean"));
  EXPECT_THAT([&] { (void)fit(data, {.grid = {1, 0}}); }, is_rejected_with("--grid"));
  EXPECT_THAT([&] { (void)fit(Curves()); }, is_rejected_with("no valid point"));
}

}  // namespace
}  // namespace bfda
