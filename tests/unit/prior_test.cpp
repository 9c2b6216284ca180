#include "condition/sample_likelihood.hpp"
#include "selection/grids.hpp"
#include "selection/kernel.hpp"
#include "selection/pilot.hpp"
#include "support.hpp"

#include <Eigen/Cholesky>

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

TEST(SampleLikelihood, IsTheNormalDensityWithAndWithoutCompression) {
  const Curves data = simulated(Design::sparse, 6, 25).data;
  const DataSummary data_summary = summarise_data(data, {});
  for (const int size : {8, 20}) {
    const SplineBasis basis = balanced_interpolation(data_summary, size).basis();
    const Matrix covariance = FlexibleKernel(Vector::LinSpaced(size, 0, 1)).covariance(bent_kernel());
    const Vector mean = Vector::LinSpaced(size, -1, 1);
    double expected = 0;
    Matrix gradient = Matrix::Zero(size, size);
    for (const CurveView& curve : data_summary.sample) {
      const Matrix b = basis.evaluate(curve.times, Matrix::Identity(size, size));
      const Eigen::LLT<Matrix> factor(b * covariance * b.transpose() + 0.2 * Matrix::Identity(b.rows(), b.rows()));
      const Vector x =
          ((as_vector(curve.values).array() - data_summary.centre) / data_summary.spread).matrix() - b * mean;
      expected -=
          x.dot(factor.solve(x)) / 2 + (factor.matrixLLT().diagonal().array() * std::sqrt(2 * M_PI)).log().sum();
      const Vector score = b.transpose() * factor.solve(x);
      gradient += score * score.transpose() - b.transpose() * factor.solve(b);
    }
    const auto terms = SampleLikelihood(data_summary, data_summary.sample, basis)
                           .evaluate(mean, covariance, 0.2, SampleLikelihood::Want::gradient);
    EXPECT_NEAR(terms.log_likelihood, expected, 1e-8);
    EXPECT_LT(rms(terms.matrix - gradient), 1e-8);
  }
}

}  // namespace
}  // namespace bfda
