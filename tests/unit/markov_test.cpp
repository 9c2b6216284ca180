// Band matrices, Markov processes and their estimation, against dense algebra and known truths.
#include "core/dense.hpp"
#include "model/volatility.hpp"
#include "selection/markov/process_estimation.hpp"
#include "unit/random_model.hpp"

namespace bfda {
namespace {

Matrix written_out(const SymmetricBand& band) {
  return Matrix::NullaryExpr(band.size(), band.size(),
                             [&](Index i, Index j) { return std::abs(i - j) <= band.reach() ? band(i, j) : 0; });
}

Matrix within_reach(const Matrix& matrix, Index reach) {
  return Matrix::NullaryExpr(matrix.rows(), matrix.cols(),
                             [&](Index i, Index j) { return std::abs(i - j) <= reach ? matrix(i, j) : 0; });
}

TEST(BandCholesky, AgreesWithTheDenseFactorAtAnyReach) {
  for (unsigned seed = 0; seed < 36; ++seed) {
    SCOPED_TRACE(seed);
    RandomModel made(seed, Times::sparse);
    const Index size = made.size() + (seed % 2 == 0 ? 0 : 40), reach = seed;
    const Matrix root = within_reach(made.normals(size, size), reach).triangularView<Eigen::Lower>();
    const Matrix whole = root * root.transpose() + Matrix::Identity(size, size), inverse = whole.inverse();
    SymmetricBand band(size, reach);
    for (Index j = 0; j < size; ++j) {
      for (Index i = j; i < std::min(size, j + reach + 1); ++i) band(i, j) = whole(i, j);
    }
    const BandCholesky factor(band);
    const Matrix rows = made.normals(1 + seed, size);
    EXPECT_TRUE(factor.definite());
    EXPECT_NEAR(factor.log_determinant(), std::log(whole.determinant()), kAgreement * static_cast<double>(size));
    EXPECT_THAT(band.times(rows.row(0)), IsNear(Vector(whole * rows.row(0).transpose())));
    EXPECT_THAT(band.times_rows(rows), IsNear(Matrix(rows * whole)));
    EXPECT_THAT(factor.solve(rows.row(0)), IsNear(Vector(inverse * rows.row(0).transpose())));
    EXPECT_THAT(factor.solve_rows(rows), IsNear(Matrix(rows * inverse)));
    EXPECT_THAT(written_out(factor.inverse_band()), IsNear(within_reach(inverse, reach)));
    Matrix coloured(size, size);
    for (Index k = 0; k < size; ++k) coloured.col(k) = factor.colour(Vector::Unit(size, k));
    EXPECT_THAT(coloured * coloured.transpose(), IsNear(inverse));
  }
}

TEST(BandCholesky, KnowsAMatrixThatIsNotDefinite) {
  SymmetricBand band(3, 1);
  band.lower() << 1, 1, 1, 2, 0, 0;
  EXPECT_FALSE(BandCholesky(band).definite());
}

TEST(MarkovProcess, IsStationaryWithItsPartialAutocorrelations) {
  const Eigen::Vector3d correlations(0.8, -0.5, 0.3);
  const Matrix covariance = covariance_of({correlations, Vector::Ones(12)});
  EXPECT_THAT(covariance.topLeftCorner(11, 11), IsNear(Matrix(covariance.bottomRightCorner(11, 11))));
  for (Index lag = 1; lag <= 4; ++lag) {
    const Matrix precision = covariance.topLeftCorner(lag + 1, lag + 1).inverse();
    EXPECT_NEAR(-precision(lag, 0) / precision(0, 0), lag <= 3 ? correlations[lag - 1] : 0, kAgreement);
  }
}

TEST(MarkovProcess, HasOneCovarianceInAllItsForms) {
  for (unsigned seed = 0; seed < 20; ++seed) {
    SCOPED_TRACE(seed);
    RandomModel made(seed, Times::dense);
    const MarkovProcess process = made.markov_process();
    const Matrix covariance = covariance_of(process), normals = made.normals(1, made.size());
    SymmetricBand precision(made.size(), process.order());
    process.add_precision(precision);
    EXPECT_THAT(written_out(precision), IsNear(Matrix(covariance.inverse())));
    EXPECT_NEAR(process.log_determinant(), std::log(covariance.determinant()), kAgreement);
    EXPECT_THAT(process.whiten(process.colour_rows(normals).transpose()), IsNear(Matrix(normals.transpose())));
    EXPECT_THAT(process.among(made.model.basis.at(made.curve.times)),
                IsNear(Matrix(made.splines * covariance * made.splines.transpose())));
  }
}

TEST(MarkovProcess, IsRecoveredThroughNoise) {
  constexpr Index kStretches = 24, kLength = 500;
  constexpr double kVariance = 0.05, kNoise = 0.1;
  const MarkovProcess truth(Eigen::Vector2d(0.95, -0.6), Vector::Constant(kLength, kVariance));
  RandomModel made(1, Times::sparse);
  const Matrix values =
      truth.colour_rows(made.normals(kStretches, kLength)) + std::sqrt(kNoise) * made.normals(kStretches, kLength);
  std::vector<SplineSums> stretches(kStretches);
  for (Index s = 0; s < kStretches; ++s) {
    stretches[s].gram = SymmetricBand(kLength, 0);
    stretches[s].gram.lower().setOnes();
    stretches[s].sums = values.row(s);
    stretches[s].squares = values.row(s).squaredNorm();
    stretches[s].points = kLength;
  }
  const ProcessEstimate found = estimate_process(stretches, {Vector::Constant(1, 0.5), 1, 1}, {{1e-6, 4}, 8}, {});
  ASSERT_EQ(found.correlations.size(), 2);
  EXPECT_NEAR(found.correlations[0], 0.95, 0.01);
  EXPECT_NEAR(found.correlations[1], -0.6, 0.05);
  EXPECT_NEAR(found.variance, kVariance, 0.15 * kVariance);
  EXPECT_NEAR(found.noise_variance, kNoise, 0.07 * kNoise);
}

TEST(Volatility, IsTakenForBurstsAlone) {
  constexpr Index kSize = 4000;
  RandomModel made(2, Times::sparse);
  Innovations seen{made.normals(kSize, 1).cwiseAbs2(), Vector::Ones(kSize), Eigen::ArrayX<bool>::Ones(kSize)};
  const auto least_gain = [](double /*degrees*/) { return 10.0; };
  EXPECT_EQ(volatility_degrees({&seen, 1}, least_gain), std::nullopt);
  for (Index first = 0; first < kSize; first += 200) seen.squares.segment(first, 20) *= 100;
  const std::optional<double> degrees = volatility_degrees({&seen, 1}, least_gain);
  ASSERT_TRUE(degrees.has_value());
  Volatility volatility(kSize, degrees.value_or(1));
  EXPECT_TRUE(volatility.update(seen));
  EXPECT_GT(volatility.factors()[2010], 20 * volatility.factors()[2100]);
}

}  // namespace
}  // namespace bfda
