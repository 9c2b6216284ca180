#include "selection/kernel.hpp"
#include "selection/pilot.hpp"
#include "support.hpp"

namespace bfda {
namespace {

TEST(Pilots, FindTheMeanCovarianceAndNoise) {
  const Simulation truth = simulated(Design::random, 1000, 25);
  const DataSummary data_summary = summarise_data(truth.data, {.grid = truth.grid});
  for (const Pilot& pilot : {pace_pilot(data_summary, truth.grid), css_pilot(data_summary, truth.grid, {})}) {
    EXPECT_LT(rms(pilot.mean - as_vector(truth.mean)), 0.35);
    EXPECT_LT(rms(pilot.covariance - as_square(truth.covariance)), 0.9);
    EXPECT_NEAR(pilot.noise_variance, 1.25, 0.2);
  }
}

Vector bent_kernel() {
  Vector parameters(FlexibleKernel::count);
  parameters << -1.5, -0.4, -1.2, 0.6, -1, -0.3, 0.3, -0.2, 0.1, 0.05, 0.5, 0.2, -0.3, 0.1;
  return parameters;
}

TEST(FlexibleKernel, ItsGradientEqualsDifferences) {
  const FlexibleKernel kernel(Vector::LinSpaced(15, 0, 1).array().pow(1.3));
  const Matrix weights =
      Matrix::NullaryExpr(15, 15, [](Index i, Index j) { return std::sin(static_cast<double>(i * j + i + j)); });
  const Vector gradient = kernel.gradient(bent_kernel(), weights);
  for (Index k = 1; k < FlexibleKernel::count; ++k) {
    const Vector step = 1e-5 * Vector::Unit(FlexibleKernel::count, k);
    const Matrix change = kernel.covariance(bent_kernel() + step) - kernel.covariance(bent_kernel() - step);
    EXPECT_NEAR(gradient[k], weights.cwiseProduct(change).sum() / 2e-5, 1e-4) << k;
  }
}

}  // namespace
}  // namespace bfda
