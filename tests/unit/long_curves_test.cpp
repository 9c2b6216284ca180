#include <Eigen/Cholesky>
#include <random>

#include "selection/autoregression.hpp"
#include "selection/learned_covariance.hpp"
#include "support.hpp"

namespace bfda {
namespace {

Matrix seeded_normals(Index rows, Index columns, unsigned seed) {
  std::mt19937_64 generator(seed);
  std::normal_distribution<> normal;
  Matrix values(rows, columns);
  for (double& value : values.reshaped()) value = normal(generator);
  return values;
}

TEST(Autoregression, RecoversAWalkAndItsNoise) {
  constexpr Index kSites = 120, kCurves = 1000;
  constexpr double kNoise = 0.05;
  const Matrix truth = Matrix::NullaryExpr(kSites, kSites, [](Index i, Index j) {
    return std::exp(-std::abs(static_cast<double>(i - j)) / 20) + (i == j ? kNoise : 0);
  });
  const Matrix values = truth.llt().matrixL() * seeded_normals(kSites, kCurves, 4);
  const Autoregression fitted(dense::gram(values), kCurves);
  EXPECT_LT((fitted.covariance() - truth).norm(), 0.08 * truth.norm());
  EXPECT_TRUE(fitted.whitened(fitted.covariance()).isIdentity(1e-9));
  const Autoregression::Noise noise = fitted.noise(kSites * kCurves);
  EXPECT_NEAR(noise.variance, kNoise, 0.08 * kNoise);
  EXPECT_TRUE(noise.rough);
}

TEST(WishartWeight, IsThatOfThePriorWhichTheCovarianceCameFrom) {
  constexpr Index kSize = 40, kCurves = 300, kWeight = 50;
  const Matrix precision = dense::gram(seeded_normals(kSize, kWeight + kSize + 1, 5)) / kWeight;
  const Matrix normals = seeded_normals(kSize, kCurves, 6);
  EXPECT_NEAR(wishart_weight(dense::gram(precision.llt().matrixU().solve(normals)), kCurves), kWeight, 0.3 * kWeight);
  EXPECT_GT(wishart_weight(dense::gram(normals), kCurves), 10 * kCurves);
}

}  // namespace
}  // namespace bfda
