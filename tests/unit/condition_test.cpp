// Every way of conditioning a curve, on random small models, against the dense Gaussian-process formulas.
#include <Eigen/Cholesky>
#include <Eigen/LU>
#include <random>

#include "common/engine.hpp"
#include "condition/covariance_em.hpp"
#include "condition/marginalised_posterior.hpp"
#include "condition/projector.hpp"
#include "condition/sample_likelihood.hpp"
#include "support.hpp"

namespace bfda {
namespace {

constexpr double kAgreement = 1e-7;

enum class Sampled { sparse, dense, on_grid };

/// A distribution of spline coefficients, and one curve with weights and offsets.
class RandomCurve {
 public:
  RandomCurve(unsigned seed, Sampled design) : generator_(seed) {
    const Index size = between(12, 24);
    const std::vector<double> sites = evenly_spaced({0, 1}, size);
    basis = Interpolation::on_sites(sites, {0, 1}, seed % 3 == 0 ? 2 : 4).basis();
    const Index rank = design == Sampled::dense ? between(1, 6) : between(size - 3, size);
    gaussian = {normals(basis.size(), 1), normals(basis.size(), rank)};
    if (design == Sampled::on_grid) {
      times_ = sites;
      for (Index holes = between(0, 2); holes > 0; --holes)
        times_.erase(times_.begin() + between(0, std::ssize(times_) - 1));
      weights_.assign(times_.size(), 1);
      gaussian.expect_grid(basis, sites, Vector::Constant(size, noise));
    } else {
      times_ = to_list(uniforms(design == Sampled::dense ? between(30, 50) : between(2, 8)));
      times_[1] = seed % 2 == 0 ? times_[0] : times_[1];
      std::ranges::sort(times_);
      weights_ = to_list((3 * uniforms(std::ssize(times_)).array() - 1.5).exp());
    }
    values_ = to_list(normals(std::ssize(times_), 1));
    offsets_ = to_list(normals(std::ssize(times_), 1));
    curve = {times_, values_};
    curve.weights = weights_;
    curve.offsets = offsets_;
    rows = basis.at(times_);
    splines = basis.evaluate(times_, Matrix::Identity(basis.size(), basis.size()));
    variances = noise * as_vector(weights_).cwiseInverse();
    residuals = as_vector(values_) - as_vector(offsets_) - splines * gaussian.mean;
  }

  Matrix normals(Index height, Index width) {
    return Matrix::NullaryExpr(height, width, [&] { return std::normal_distribution<>()(generator_); });
  }
  Vector uniforms(Index count) {
    return Vector::NullaryExpr(count, [&] { return std::uniform_real_distribution<>()(generator_); });
  }
  /// B C B' + D
  [[nodiscard]] Matrix among_points(const Matrix& covariance, const Vector& diagonal) const {
    return splines * covariance * splines.transpose() + Matrix(diagonal.asDiagonal());
  }
  /// Each point's error and variance, by solving the system without it.
  [[nodiscard]] Conditional::LeaveOneOut refitted() const {
    const Matrix whole = among_points(gaussian.covariance.view(), variances);
    Conditional::LeaveOneOut result{residuals, whole.diagonal()};
    for (Index j = 0; j < whole.rows(); ++j) {
      const std::vector<Index> others = other_places({j}, whole.rows());
      const Vector slopes = Matrix(whole(others, others)).llt().solve(Vector(whole(others, j)));
      result.errors[j] -= slopes.dot(residuals(others));
      result.variances[j] -= slopes.dot(whole(others, j));
    }
    return result;
  }

  double noise = 0.3;
  SplineBasis basis;
  SplineGaussian gaussian;
  CurveView curve;
  std::vector<BasisRow> rows;
  Matrix splines;
  Vector variances, residuals;

 private:
  Index between(Index least, Index most) { return std::uniform_int_distribution<Index>(least, most)(generator_); }

  std::mt19937_64 generator_;
  std::vector<double> times_, values_, weights_, offsets_;
};

class AnyCurve : public testing::TestWithParam<Sampled> {
 protected:
  static void for_random_curves(const std::function<void(RandomCurve&)>& check) {
    for (unsigned seed = 0; seed < 40; ++seed) {
      SCOPED_TRACE(seed);
      RandomCurve made(seed, GetParam());
      check(made);
    }
  }
};

TEST_P(AnyCurve, HasTheDensePosterior) {
  for_random_curves([](RandomCurve& made) {
    const Matrix prior = made.gaussian.covariance.view();
    const Matrix precision = made.among_points(prior, made.variances).inverse();
    const Matrix gain = prior * made.splines.transpose() * precision;
    const Matrix posterior = prior - gain * made.splines * prior, columns = made.normals(prior.rows(), 3);
    Conditional conditional(made.gaussian);
    conditional.factor(made.rows, made.variances);
    const Vector residuals = made.gaussian.residuals(made.rows, made.curve);
    EXPECT_TRUE(conditional.posterior_shift(residuals).isApprox(gain * made.residuals, kAgreement));
    EXPECT_TRUE(conditional.uncorrected(columns).isApprox(columns - gain * made.splines * columns, kAgreement));
    EXPECT_TRUE(conditional.posterior_covariance(columns.transpose())
                    .isApprox(columns.transpose() * posterior * columns, kAgreement));
    EXPECT_TRUE(conditional.posterior_band().bands().isApprox(band_of(posterior).bands(), kAgreement));
    EXPECT_TRUE(conditional.neighbours().isApprox(precision.diagonal(-1), kAgreement));
  });
}

TEST_P(AnyCurve, IsPredictedAsIfRefittedWithoutEachPoint) {
  for_random_curves([](RandomCurve& made) {
    Conditional conditional(made.gaussian);
    conditional.factor(made.rows, made.variances);
    const Conditional::LeaveOneOut found = conditional.leave_one_out(made.residuals), expected = made.refitted();
    EXPECT_TRUE(found.errors.isApprox(expected.errors, kAgreement));
    EXPECT_TRUE(found.variances.isApprox(expected.variances, kAgreement));
    const auto terms = SampleLikelihood({}, {&made.curve, 1}, made.basis, false)
                           .evaluate(made.gaussian.mean, made.gaussian.covariance.view(), made.noise,
                                     SampleLikelihood::Want::leave_one_out_error);
    EXPECT_NEAR(terms.squared_error() / expected.errors.cwiseAbs2().dot(as_vector(made.curve.weights)), 1, kAgreement);
  });
}

TEST_P(AnyCurve, HasTheDenseLikelihoodAndGradient) {
  for_random_curves([](RandomCurve& made) {
    const Matrix prior = made.gaussian.covariance.view(), whole = made.among_points(prior, made.variances);
    const Matrix precision = whole.inverse();
    const Vector score = made.splines.transpose() * precision * made.residuals;
    const Matrix gradient = score * score.transpose() - made.splines.transpose() * precision * made.splines;
    // Of the values scaled to equal noise.
    const double expected = -(std::log(whole.determinant()) + as_vector(made.curve.weights).array().log().sum() +
                              made.residuals.dot(precision * made.residuals) + whole.rows() * std::log(2 * kPi)) /
                            2;
    // Copies share a factor, and a lone curve takes a lane.
    for (const std::size_t copies : {1, 3}) {
      for (const bool compressed : {false, true}) {
        const auto terms = SampleLikelihood({}, std::vector(copies, made.curve), made.basis, compressed)
                               .evaluate(made.gaussian.mean, prior, made.noise, SampleLikelihood::Want::gradient);
        EXPECT_NEAR(terms.log_likelihood / copies / expected, 1, kAgreement);
        EXPECT_TRUE(terms.matrix.isApprox(copies * gradient, kAgreement));
      }
    }
  });
}

TEST_P(AnyCurve, HasTheDensePosteriorOfEachMarginalisedTerm) {
  for_random_curves([](RandomCurve& made) {
    const Vector fine = made.uniforms(made.basis.size()), unit_noise = made.variances / made.noise;
    const std::array<std::pair<MarginalisedTerms, Matrix>, 2> terms{
        std::pair(MarginalisedTerms{.fine = fine}, Matrix(fine.asDiagonal())),
        std::pair(MarginalisedTerms{.fixed = {made.gaussian}}, Matrix(made.gaussian.covariance.view()))};
    for (const auto& [marginalised, prior] : terms) {
      const Model model{.basis = made.basis, .marginalised = marginalised};
      const Matrix gain = prior * made.splines.transpose() * made.among_points(prior, unit_noise).inverse();
      const Matrix posterior = prior - gain * made.splines * prior, columns = made.normals(prior.rows(), 2);
      const auto found = marginalised_posterior(model, made.rows, made.curve);
      EXPECT_TRUE(found->mean(made.curve, made.gaussian.mean).isApprox(gain * made.residuals, kAgreement));
      EXPECT_TRUE(found->uncorrected(columns).isApprox(columns - gain * made.splines * columns, kAgreement));
      EXPECT_TRUE(found->band().bands().isApprox(band_of(posterior).bands(), kAgreement));
      EXPECT_TRUE(
          found->covariance(columns.transpose()).isApprox(columns.transpose() * posterior * columns, kAgreement));
    }
  });
}

TEST_P(AnyCurve, HasTheDenseStatistics) {
  for_random_curves([](RandomCurve& made) {
    for (const bool has_fixed : {false, true}) {
      Model model{
          .basis = made.basis, .mean = made.gaussian.mean, .loadings = made.normals(made.basis.size(), 4), .unit = 2};
      if (has_fixed) model.marginalised.fixed.gaussian = made.gaussian;
      const Matrix fixed = (has_fixed ? 1.0 : 0.0) * made.gaussian.covariance.view();
      const Matrix precision = made.among_points(fixed, made.variances / made.noise).inverse();
      const Matrix features = made.splines * model.loadings;
      const Vector values = made.residuals / model.unit;
      Projector projector(model);
      projector.set_points(made.curve);
      double squares = 0;
      EXPECT_TRUE(projector.gram().view().isApprox(features.transpose() * precision * features, kAgreement));
      EXPECT_TRUE(
          projector.project(made.curve, squares).isApprox(features.transpose() * precision * values, kAgreement));
      EXPECT_NEAR(squares / values.dot(precision * values), 1, kAgreement);
    }
  });
}

TEST_P(AnyCurve, AddsItsPosteriorSecondMomentInAnEmStep) {
  for_random_curves([](RandomCurve& made) {
    const Matrix prior = made.gaussian.covariance.view(), centre = Matrix::Identity(prior.rows(), prior.rows());
    const Matrix gain = prior * made.splines.transpose() * made.among_points(prior, made.variances).inverse();
    const Vector shift = gain * made.residuals;
    const Matrix moment = shift * shift.transpose() + prior - gain * made.splines * prior;
    const auto terms = SampleLikelihood({}, {&made.curve, 1}, made.basis)
                           .evaluate(made.gaussian.mean, prior, made.noise, SampleLikelihood::Want::gradient);
    EXPECT_TRUE(covariance_em_step(prior, terms.matrix, 1, centre, 3).isApprox((3 * centre + moment) / 4, kAgreement));
  });
}

INSTANTIATE_TEST_SUITE_P(Designs, AnyCurve, testing::Values(Sampled::sparse, Sampled::dense, Sampled::on_grid));

TEST(NearestFactor, MakesUpForRoundingAndNothingMore) {
  EXPECT_TRUE(nearest_factor(Matrix::Ones(3, 3)).definite());
  EXPECT_TRUE(nearest_factor(Eigen::Vector3d(1, 0, 2).asDiagonal()).definite());
  const Eigen::Matrix2d indefinite{{1, 1.01}, {1.01, 1}};
  EXPECT_THROW((void)nearest_factor(indefinite), FactorisationError);
}

}  // namespace
}  // namespace bfda
