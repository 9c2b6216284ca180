// Choices that must not hinge on accidents of the data, and what a fit reports of them.
#include <random>

#include "posterior/leave_one_out.hpp"
#include "selection/grid_covariance.hpp"
#include "support.hpp"

namespace bfda {
namespace {

/// Autoregressive curves on 30 times, and perhaps one that is constant far from them.
Curves rough_curves(bool with_constant) {
  std::mt19937 random(1);
  std::normal_distribution<double> normal;
  CurvesBuilder builder;
  for (int i = 0; i < 100; ++i) {
    double level = normal(random);
    for (int j = 0; j < 30; ++j) {
      level = 0.8 * level + 0.6 * normal(random);
      builder.add(std::to_string(i), j, level + 0.2 * normal(random));
    }
  }
  for (int j = 0; with_constant && j < 30; ++j) builder.add("constant", j, 500);
  return builder.build();
}

TEST(KernelWeight, IsNotChangedByACurveThatIsSetAside) {
  const auto delta = [](bool with_constant) {
    return state_of(fit(rough_curves(with_constant), quick())).recipe.delta.value_or(0);
  };
  const double usual = delta(false);
  EXPECT_GT(usual, 100);
  EXPECT_NEAR(delta(true) / usual, 1, 0.2);
}

TEST(GridCovariance, TellsApartCurvesWithEqualSums) {
  const auto fills = [](int distinct) {
    CurvesBuilder builder;
    for (int i = 0; i < 30; ++i) {
      for (int j = 0; j < 64; ++j)
        builder.add(std::to_string(i), j, j == i % distinct || j == 63 - i % distinct ? 1 : 0);
    }
    return fill_a_grid(summarise_data(builder.build(), {}));
  };
  EXPECT_TRUE(fills(30));
  EXPECT_FALSE(fills(10));
}

TEST(NoiseInterval, ReachesWhatTheDataAllow) {
  FitState fit{.curves = 10, .level = 0.95};
  fit.model.loadings.setOnes(4, 1);
  const auto upper_under = [&](double ceiling) {
    fit.model.marginalised.noise_ceiling = ceiling;
    adopt_draws({{Population()}, {{}, {Vector::LinSpaced(101, 0.9, 1.1), Vector::Ones(101)}}}, false, fit);
    return fit.summary.noise_variance.upper;
  };
  EXPECT_NEAR(upper_under(1.2), 1.095, 0.005);
  EXPECT_EQ(upper_under(16), 16);
}

TEST(CoverageCheck, DoesNotCountADiscountedPointAsCovered) {
  const LeaveOneOutCurve curve{.errors = Eigen::Vector2d(1.96, 6),
                               .deviations = Eigen::Vector2d(1, 6),
                               .ordinary_deviations = Eigen::Vector2d(1, 1)};
  EXPECT_NEAR(curve.tail_probability(0, {}, 1), 0.05, 1e-4);
  // Outliers have ten times the variance: 0.02 P(|z| > 6 / sqrt(10)).
  EXPECT_NEAR(curve.tail_probability(1, {.outlier_shares = {0.02}}, 1), 0.02 * 0.0578, 1e-5);
}

TEST(Curves, ShareTheirPointsWithCopies) {
  const Curves curves = rough_curves(false);
  Curves copy = curves;
  copy.warn("only the copy's");
  EXPECT_EQ(copy.values().data(), curves.values().data());
  EXPECT_THAT(curves.notes().warnings, testing::IsEmpty());
}

}  // namespace
}  // namespace bfda
