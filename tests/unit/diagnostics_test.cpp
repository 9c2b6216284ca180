#include "sampler/diagnostics.hpp"

#include "common/host_random.hpp"
#include "posterior/fit_test.hpp"
#include "support.hpp"

namespace bfda {
namespace {

Matrix autoregression(double correlation, Index length) {
  Matrix draws(length, 4);
  for (Index chain = 0; chain < 4; ++chain) {
    const Random random({9, 0, 0, Purpose::start}, chain);
    draws(0, chain) = random.normal(0);
    for (Index i = 1; i < length; ++i)
      draws(i, chain) = correlation * draws(i - 1, chain) + std::sqrt(1 - correlation * correlation) * random.normal(i);
  }
  return draws;
}

TEST(Diagnostics, EffectiveSizeIsThatOfAnAutoregression) {
  for (const double correlation : {0.0, 0.5, 0.9}) {
    const Diagnostic row = diagnose("x", autoregression(correlation, 10'000));
    EXPECT_NEAR(row.ess_bulk / (40'000 * (1 - correlation) / (1 + correlation)), 1, 0.12);
    EXPECT_GT(row.ess_tail, 0.85 * row.ess_bulk);
    EXPECT_LT(std::max(row.rhat, row.psrf), 1.005);
  }
}

TEST(Diagnostics, RhatSeesAShiftAScaleAndATrend) {
  Matrix shifted = autoregression(0, 1000);
  Matrix scaled = shifted;
  const Matrix drifting = shifted.colwise() + Vector::LinSpaced(1000, 0, 2);
  shifted.col(0).array() += 1;
  scaled.col(0) *= 3;
  EXPECT_NEAR(diagnose("x", shifted).psrf, std::sqrt(1.25), 0.03);
  for (const Matrix& draws : {shifted, scaled, drifting}) EXPECT_GT(diagnose("x", draws).rhat, 1.05);
}

TEST(FitTest, ItsStatisticIsPearsons) {
  const std::array residuals{-1.0, -0.7, -2.0, -0.9, -0.5, 0.1, 0.6, 0.68};
  EXPECT_DOUBLE_EQ(quartile_statistic(residuals), (4 + 1 + 0 + 1) / 2.0);
  EXPECT_NEAR(fit_test_p_value(as_vector(residuals).replicate(1, 200)), 0.391625, 1e-6);  // the chi-square's tail at 3
}

TEST(FitTest, SinglesOutACurveWithOtherNoise) {
  const Curves clean = simulated(Design::common, 25, 60).data;
  CurvesBuilder builder;
  for (std::size_t i = 0; i < clean.size(); ++i) {
    for (std::size_t j = 0; j < 60; ++j)
      builder.add(clean.name(i), clean.times(i)[j], clean.values(i)[j] + (i == 4 ? (j % 2 == 0 ? 3 : -3) : 0));
  }
  FitOptions options = quick();
  options.noise = "constant";
  options.kernel = KernelFamily::matern;
  const std::vector<double> p_values = fit(builder.build(), options).p_values();
  EXPECT_LT(p_values[4], 1e-3);
  EXPECT_LE((as_vector(p_values).array() < 0.01).count(), 3);
}

}  // namespace
}  // namespace bfda
