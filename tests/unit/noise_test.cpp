// The observation models, and the estimation of their parameters under a known process.
#include "condition/conditional.hpp"
#include "posterior/leave_one_out.hpp"
#include "selection/noise_estimation.hpp"
#include "unit/random_model.hpp"

namespace bfda {
namespace {

/// Curves from a model's sampled term, with noise whose standard deviation is `sd(curve, time)`.
class NoisyCurves {
 public:
  explicit NoisyCurves(const std::function<double(int, double)>& sd) : made_(1, Times::sparse) {
    const Model& model = made_.model;
    start.pilot = {model.sampled.mean, model.sampled.root()};
    const std::vector<double> times = evenly_spaced({0, 1}, 40);
    CurvesBuilder builder;
    for (int i = 0; i < 100; ++i) {
      const Vector truth = model.prior_mean(times) + model.features(times) * made_.normals(model.rank(), 1);
      for (Index j = 0; j < truth.size(); ++j)
        builder.add(std::to_string(i), times[j], truth[j] + sd(i, times[j]) * made_.normals(1, 1)(0));
    }
    curves_ = builder.build();
    for (std::size_t i = 0; i < curves_.size(); ++i) views.emplace_back(curves_, i);
  }

  [[nodiscard]] NormalNoise estimate() const {
    const NoiseParts all{.robust = true, .by_curve = true, .by_time = true, .by_level = true};
    return learn_noise(start, made_.model.basis, views, {}, all, false, {}).noise_model;
  }
  [[nodiscard]] WorkingData linearised(const NormalNoise& noise, const CurveView& curve) const {
    return noise.linearise(curve, cavities_under(made_.model.basis, noise.pilot));
  }

  NormalNoise start;
  std::vector<CurveView> views;

 private:
  RandomModel made_;
  Curves curves_;
};

TEST(NoiseEstimation, TakesNoPartForConstantNoise) {
  const NormalNoise noise = NoisyCurves([](int, double) { return 1.2; }).estimate();
  EXPECT_EQ(noise.name(), "constant");
  EXPECT_NEAR(noise.variance, 1.44, 0.1);
}

TEST(NoiseEstimation, FindsAProfileInTime) {
  const NormalNoise noise = NoisyCurves([](int, double time) { return std::exp(time - 0.5); }).estimate();
  EXPECT_EQ(noise.name(), "by-time");
  for (const double time : {0.1, 0.5, 0.9})
    EXPECT_NEAR(std::log(noise.variance * noise.by_time(time)), 2 * time - 1, 0.15);
}

TEST(NoiseEstimation, FindsTheSpreadBetweenCurves) {
  const NormalNoise noise = NoisyCurves([](int curve, double) { return std::exp(curve % 2 - 0.5); }).estimate();
  EXPECT_EQ(noise.name(), "by-curve");
  EXPECT_NEAR(noise.curve_spread, 1, 0.3);
}

TEST(NormalNoise, DiscountsAnOutlierAndNoOtherPoint) {
  NoisyCurves made([](int, double) { return 1.0; });
  made.start.outlier_shares = rare_outliers();
  std::vector<double> values(made.views[0].values.begin(), made.views[0].values.end());
  values[7] += 50;
  const WorkingData working = made.linearised(made.start, {made.views[0].times, values});
  EXPECT_TRUE(working.is_outlier(7));
  EXPECT_NEAR(std::log(working.weights[7]), std::log(1 / 2500.0), 1);
  EXPECT_EQ(std::ranges::count(working.weights, 1.0), std::ssize(values) - 1);
}

TEST(ConstantNoise, WeightsKnownErrorsAgainstItsVariance) {
  const std::vector<double> times{0, 1}, sds{1, 4};
  EXPECT_THAT(ConstantNoise(4).linearise({times, times, sds}, {}).weights, testing::ElementsAre(4, 0.25));
  EXPECT_THAT(ConstantNoise(4).linearise({times, times}, {}).weights, testing::IsEmpty());
}

TEST(CoverageCheck, DoesNotCountADiscountedPointAsCovered) {
  const LeaveOneOutCurve curve{.errors = Eigen::Vector2d(1.96, 6),
                               .deviations = Eigen::Vector2d(1, 6),
                               .ordinary_deviations = Eigen::Vector2d(1, 1)};
  NormalNoise noise;
  EXPECT_NEAR(curve.tail_probability(0, noise, 1), 0.05, 1e-4);
  // Outliers have ten times the variance: 0.02 P(|z| > 6 / sqrt(10)).
  noise.outlier_shares = {0.02};
  EXPECT_NEAR(curve.tail_probability(1, noise, 1), 0.02 * 0.0578, 1e-5);
}

}  // namespace
}  // namespace bfda
