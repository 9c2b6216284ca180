// Choices that must not hinge on accidents of the data, and what a fit reports of them.
#include <random>

#include "posterior/fit_state.hpp"
#include "selection/grid_covariance.hpp"
#include "selection/mean_prior.hpp"
#include "selection/prior.hpp"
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

/// Sparse curves around a mean with a narrow peak, in whose height they differ.
Curves peaked_curves(double peak) {
  std::mt19937 random(2);
  std::normal_distribution<double> normal;
  CurvesBuilder builder;
  for (int i = 0; i < 60; ++i) {
    const double level = normal(random), slope = normal(random), height = peak * (1 + 0.3 * normal(random));
    for (const double t : evenly_spaced({0, 1}, 40)) {
      const double bump = height * std::exp(-std::pow((t - 0.5) / 0.04, 2));
      builder.add(std::to_string(i), t, level + slope * t + bump + 0.2 * normal(random));
    }
  }
  return builder.build();
}

TEST(ModelSelection, TakesTheShapedKernelOnlyWhereTheCurvesHaveAShape) {
  for (const double peak : {0.0, 10.0}) {
    const SelectedModel selected = select_model(summarise_data(peaked_curves(peak), {}), {}, {});
    EXPECT_EQ(selected.process.is_shaped(), peak > 0);
    EXPECT_EQ(selected.noise.name(), "constant");
    // The shaped kernel's finest parts trade off against the noise.
    const double noise_variance = selected.process.noise_variance * selected.data->variance();
    EXPECT_NEAR(std::log(noise_variance / 0.04), 0, peak > 0 ? 0.5 : 0.1);
  }
}

TEST(Division, KeepsTheVarianceOfTheProcess) {
  const DataSummary data = summarise_data(rough_curves(false), {});
  for (const Sampling sampler : {Sampling::full, Sampling::leading}) {
    const PriorSettings options{.noise = {.automatic = false}, .sampler = sampler};
    const WhitenedPrior prior = choose_model(data, options, {});
    const Model& model = prior.model;
    EXPECT_EQ(model.has_correlated_part(), sampler == Sampling::leading);
    const double noise = prior.sampling.noise_variance * std::pow(model.sampled.unit, 2);
    const Matrix root = side_by_side(model.sampled.root(), std::sqrt(noise) * model.marginalised_part().root());
    EXPECT_NEAR(model.basis.evaluate(data.pooled, root).rowwise().squaredNorm().mean() + noise, 1.04, 0.1);
  }
}

TEST(MeanPrior, FindsTheRangeOfAMeanThatIsSeenWell) {
  constexpr Index kSize = 100;
  const Matrix identity = Matrix::Identity(kSize, kSize);
  MeanPrior prior(Vector::LinSpaced(kSize, 0, 1), 0, std::identity(), identity);
  const auto logs = [](double a, double rho) { return Eigen::Array4d(a, rho, 1.5, 1e-6).log().matrix().eval(); };
  std::mt19937 random(3);
  const Vector mean = nearest_factor(prior.covariance(logs(4, 0.05))).lower() *
                      Vector(Vector::NullaryExpr(kSize, [&] { return std::normal_distribution<>()(random); }));
  const Search search{.start = logs(1, 0.3), .lower = logs(0.01, 0.01), .upper = logs(100, 1)};
  const Vector found = prior.fit({1e4 * identity, 1e4 * mean}, search, {}).point;
  EXPECT_NEAR(found[MeanPrior::rho], std::log(0.05), 0.5);
  EXPECT_NEAR(found[MeanPrior::a], std::log(4), 1);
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
