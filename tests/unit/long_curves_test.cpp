#include <Eigen/Cholesky>
#include <Eigen/LU>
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

struct ConditioningCase {
  const char* name;
  Index rank;
  std::size_t stride;  // every so-manieth site is missing
  bool on_grid;
};

class Conditioning : public testing::TestWithParam<ConditioningCase> {};

TEST_P(Conditioning, EachWayGivesTheDefinition) {
  constexpr Index kSites = 30;
  constexpr double kNoise = 0.3;
  const std::vector<double> sites = evenly_spaced({0, 1}, kSites);
  const SplineBasis basis = Interpolation::on_sites(sites, {0, 1}, 4).basis();
  SplineGaussian gaussian({}, seeded_normals(kSites, GetParam().rank, 1));
  if (GetParam().on_grid) gaussian.expect_grid(basis, sites, Vector::Constant(kSites, kNoise));
  std::vector<double> times;
  for (std::size_t j = 0; j < sites.size(); ++j) {
    if ((j + 1) % GetParam().stride != 0) times.push_back(sites[j]);
  }
  const Index points = std::ssize(times);
  Conditional precision(gaussian);
  precision.factor(basis.at(times), Vector::Constant(points, kNoise));

  const Matrix splines = basis.evaluate(times, Matrix::Identity(kSites, kSites)), prior = gaussian.covariance.view();
  const Matrix exact = (splines * prior * splines.transpose() + kNoise * Matrix::Identity(points, points)).inverse();
  const Matrix information = splines.transpose() * exact * splines, columns = seeded_normals(kSites, 3, 2);
  const Vector residuals = seeded_normals(points, 1, 3);
  EXPECT_TRUE(precision.times(residuals).isApprox(exact * residuals, 1e-9));
  EXPECT_TRUE(precision.diagonal().isApprox(exact.diagonal(), 1e-9));
  EXPECT_TRUE(precision.neighbours().isApprox(exact.diagonal(-1), 1e-9));
  EXPECT_TRUE(precision.information(columns).isApprox(information * columns, 1e-9));
  EXPECT_TRUE(precision.posterior_band().bands().isApprox(band_of(prior - prior * information * prior).bands(), 1e-8));
}

INSTANTIATE_TEST_SUITE_P(Ways, Conditioning,
                         testing::Values(ConditioningCase{"points", 30, 2, false},
                                         ConditioningCase{"coordinates", 5, 7, false},
                                         ConditioningCase{"holes", 30, 7, true},
                                         ConditioningCase{"complete", 30, 99, true}),
                         [](const auto& chosen) { return chosen.param.name; });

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
