// Every way of conditioning a curve, on random small models, against the dense Gaussian-process formulas.
#include "common/engine.hpp"
#include "condition/conditional.hpp"
#include "condition/covariance_em.hpp"
#include "condition/lone_statistics.hpp"
#include "condition/mean_equations.hpp"
#include "condition/missing_entries.hpp"
#include "condition/sample_likelihood.hpp"
#include "condition/statistics.hpp"
#include "unit/random_model.hpp"

namespace bfda {
namespace {

/// Between them, the three designs and the seeds with correlated errors, these reach every algorithm.
enum class Terms { none, detail, fixed, both, sampled, all, markov };

/// A Conditional, and its prior and its points' covariance written out.
struct DenseCase {
  RandomModel& made;
  Conditional& conditional;
  Matrix prior, whole;
  Matrix precision = whole.inverse();
  Matrix gain = prior * made.splines.transpose() * precision;
  Matrix posterior = prior - gain * made.splines * prior;
};

/// Each point's error and variance, by solving the system without it.
LeaveOneOut refitted(const Matrix& whole, const Vector& residuals) {
  LeaveOneOut result{residuals, whole.diagonal()};
  for (Index j = 0; j < whole.rows(); ++j) {
    const std::vector<Index> others = other_places({j}, whole.rows());
    const Vector slopes = Matrix(whole(others, others)).llt().solve(Vector(whole(others, j)));
    result.errors[j] -= slopes.dot(residuals(others));
    result.variances[j] -= slopes.dot(whole(others, j));
  }
  return result;
}

double log_density(const Matrix& whole, const Vector& residuals) {
  const Eigen::LLT<Matrix> factor(whole);
  return -residuals.dot(factor.solve(residuals)) / 2 -
         (factor.matrixLLT().diagonal().array() * std::sqrt(2 * kPi)).log().sum();
}

/// With and without sampled directions, and a volatility of the curve's own.
void check_markov(RandomModel& made, unsigned seed, const std::function<void(DenseCase&)>& check) {
  const MarkovProcess process = made.markov_process();
  const Matrix root = made.normals(made.size(), seed % 4 == 3 ? 0 : 3);
  const Vector factors = seed % 2 == 0 ? Vector(0.5 + made.uniforms(made.size()).array()) : Vector::Ones(made.size());
  if (seed % 2 == 0) made.curve.volatility = {factors.data(), static_cast<std::size_t>(factors.size())};
  const Matrix prior =
      root * root.transpose() + covariance_of(process.with_variances(process.variances().cwiseProduct(factors)));
  const SplineGaussian gaussian(made.model.sampled.mean, root, process);
  Conditional conditional(made.model.basis, gaussian);
  conditional.observe(made.curve, made.kNoise);
  DenseCase given{made, conditional, prior, made.among_points(prior, made.kNoise)};
  check(given);
}

class AnyModel : public testing::TestWithParam<std::tuple<Times, Terms>> {
 protected:
  static void for_random_cases(const std::function<void(DenseCase&)>& check, unsigned seeds = 20) {
    const auto [times, terms] = GetParam();
    for (unsigned seed = 0; seed < seeds; ++seed) {
      SCOPED_TRACE(seed);
      RandomModel made(seed, times);
      if (terms == Terms::markov) {
        check_markov(made, seed, check);
        continue;
      }
      if (seed % 3 == 1) made.correlate();
      const Matrix none = Matrix::Zero(made.size(), made.size());
      const bool has_both = terms == Terms::both || terms == Terms::all;
      const Matrix detail = has_both || terms == Terms::detail ? made.add_fine_detail() : none;
      const Matrix fixed = has_both || terms == Terms::fixed ? made.add_fixed_directions() : none;
      const Model& model = made.model;
      if (terms < Terms::sampled) {
        Conditional conditional(model.basis, model.marginalised_part());
        conditional.observe(made.curve, 1);
        DenseCase given{made, conditional, detail + fixed, made.among_points(detail + fixed, 1)};
        check(given);
        continue;
      }
      // Beside the sampled term, the detail counts as noise.
      const Matrix root = model.sampled.root(), prior = root * root.transpose() + made.kNoise * fixed;
      const Vector extra = made.kNoise * (made.splines * detail * made.splines.transpose()).diagonal();
      const SplineGaussian gaussian = model.curve_prior(model.sampled.mean, root, made.kNoise);
      Conditional conditional(model, gaussian);
      conditional.observe(made.curve, made.kNoise);
      DenseCase given{made, conditional, prior, made.among_points(prior, made.kNoise) + Matrix(extra.asDiagonal())};
      check(given);
    }
  }
};

TEST_P(AnyModel, HasTheDensePosterior) {
  for_random_cases([](DenseCase& dense) {
    const Conditional& found = dense.conditional;
    const Matrix columns = dense.made.normals(dense.made.size(), 3);
    EXPECT_THAT(found.posterior_shift(found.residuals(dense.made.curve)),
                IsNear(Matrix(dense.gain * dense.made.residuals)));
    EXPECT_THAT(found.uncorrected(columns), IsNear(Matrix(columns - dense.gain * dense.made.splines * columns)));
    EXPECT_THAT(found.posterior_covariance(columns.transpose()),
                IsNear(Matrix(columns.transpose() * dense.posterior * columns)));
    EXPECT_THAT(found.posterior_band().bands(), IsNear(band_of(dense.posterior).bands()));
  });
}

TEST_P(AnyModel, HasTheDenseLikelihoodAndStatistics) {
  for_random_cases([](DenseCase& dense) {
    const RandomModel& made = dense.made;
    const Matrix& loadings = made.model.sampled.loadings;
    const Matrix features = made.splines * loadings, values = dense.made.normals(made.residuals.size(), 2);
    EXPECT_NEAR(dense.conditional.log_marginal(made.residuals) / log_density(dense.whole, made.residuals), 1,
                kAgreement);
    EXPECT_THAT(dense.conditional.gram(dense::Panel(loadings.transpose())).view(),
                IsNear(Matrix(features.transpose() * dense.precision * features)));
    EXPECT_THAT(dense.conditional.score(values), IsNear(Matrix(made.splines.transpose() * dense.precision * values)));
  });
}

TEST_P(AnyModel, PredictsAsIfRefittedWithoutEachPoint) {
  for_random_cases([](DenseCase& dense) {
    const Vector& residuals = dense.made.residuals;
    const LeaveOneOut found = dense.conditional.leave_one_out(residuals), expected = refitted(dense.whole, residuals);
    EXPECT_THAT(found.errors, IsNear(expected.errors));
    EXPECT_THAT(found.variances, IsNear(expected.variances));
    EXPECT_NEAR(found.mahalanobis / residuals.dot(dense.precision * residuals), 1, kAgreement);
    Vector neighbours = dense.precision.diagonal(-1), given = dense.conditional.tridiagonal().neighbours;
    // A Markov process gives them only where no hole lies between.
    const std::vector<BasisRow> rows = dense.made.model.basis.at(dense.made.curve.times);
    for (Index j = 0; std::get<Terms>(GetParam()) == Terms::markov && j < given.size(); ++j) {
      if (rows[j + 1].first - rows[j].first > 2) neighbours[j] = given[j] = 0;
    }
    EXPECT_THAT(given, IsNear(neighbours));
  });
}

TEST_P(AnyModel, DrawsFromTheDensePosterior) {
  const auto check = [](DenseCase& dense) {
    constexpr Index kDraws = 4000;
    const Matrix residuals = dense.made.residuals.replicate(1, kDraws);
    const Address address{1, 0, 0, Purpose::residual};
    const Matrix draws = dense.conditional.draw_coefficients(residuals, address);
    const Vector functional = dense.made.normals(dense.made.size(), 1);
    const Vector errors = (draws.colwise() - dense.gain * dense.made.residuals).transpose() * functional;
    EXPECT_LT(std::abs(z_score(errors)), kZBound);
    EXPECT_LT(std::abs(z_score(errors.cwiseAbs2(), functional.dot(dense.posterior * functional))), kZBound);
    const Matrix noise = dense.conditional.draw_standardised_noise(residuals, address);
    EXPECT_LT(rms(dense.conditional.whiten(residuals - dense.made.splines * draws) - noise), kAgreement);
  };
  for_random_cases(check, 2);
}

const auto kDesigns = testing::Values(Times::sparse, Times::dense, Times::on_grid);

INSTANTIATE_TEST_SUITE_P(Conditional, AnyModel,
                         testing::Combine(kDesigns,
                                          testing::Values(Terms::none, Terms::detail, Terms::fixed, Terms::both,
                                                          Terms::sampled, Terms::all, Terms::markov)));

/// The forms of Conditional that work on many curves at once.
class AnyBatch : public testing::TestWithParam<Times> {
 protected:
  static void for_random_models(const std::function<void(RandomModel&)>& check) {
    for (unsigned seed = 0; seed < 20; ++seed) {
      SCOPED_TRACE(seed);
      RandomModel made(seed, GetParam());
      if (seed % 3 == 1) made.correlate();
      check(made);
    }
  }
  static SampleLikelihood::Parameters parameters_of(RandomModel& made) {
    return {made.model.sampled.mean, made.add_fixed_directions(), made.kNoise};
  }
};

TEST_P(AnyBatch, HasTheDenseLikelihoodAndItsDerivatives) {
  for_random_models([](RandomModel& made) {
    const SampleLikelihood::Parameters at = parameters_of(made);
    const Matrix whole = made.among_points(at.covariance, made.kNoise), mean_error = made.add_fine_detail();
    const Matrix information = made.splines.transpose() * whole.inverse() * made.splines;
    const Vector score = made.splines.transpose() * whole.inverse() * made.residuals;
    // Of the values scaled to equal noise.
    const double expected = log_density(whole, made.residuals) - as_vector(made.curve.weights).array().log().sum() / 2;
    // Copies share a factor, and a lone curve takes a lane.
    for (const int copies : {1, 3}) {
      for (const bool compressed : {false, true}) {
        const SampleLikelihood sample({}, std::vector(copies, made.curve), made.model.basis, compressed);
        EXPECT_NEAR(sample.log_likelihood(at) / copies / expected, 1, kAgreement);
        EXPECT_THAT(sample.gradient(at).covariance, IsNear(Matrix(copies * (score * score.transpose() - information))));
        EXPECT_THAT(sample.mean_score(at).score, IsNear(Vector(copies * score)));
        EXPECT_THAT(sample.mean_score(at).information, IsNear(Matrix(copies * information)));
        EXPECT_THAT(sample.moments(at, mean_error).scatter,
                    IsNear(Matrix(copies * (score * score.transpose() + information * mean_error * information))));
        constexpr double kStep = 1e-5;
        const double rise = sample.log_likelihood({at.mean, at.covariance, made.kNoise + kStep}) -
                            sample.log_likelihood({at.mean, at.covariance, made.kNoise - kStep});
        for (const SampleLikelihood::NoiseScore noise :
             {sample.gradient(at).noise, sample.moments(at, std::nullopt).noise})
          EXPECT_NEAR(noise.residual_norm - noise.inverse_trace, rise / kStep, 1e-5 * noise.residual_norm + 1e-4);
      }
    }
  });
}

TEST_P(AnyBatch, HasTheDenseLeaveOneOutErrors) {
  for_random_models([](RandomModel& made) {
    const SampleLikelihood::Parameters at = parameters_of(made);
    const Vector errors = refitted(made.among_points(at.covariance, made.kNoise), made.residuals).errors;
    const Vector found = SampleLikelihood({}, {&made.curve, 1}, made.model.basis, false).leave_one_out_errors(at);
    EXPECT_NEAR(found[0] / errors.cwiseAbs2().dot(as_vector(made.curve.weights)), 1, kAgreement);
  });
}

TEST_P(AnyBatch, HasTheStatisticsOfALoneCurve) {
  for_random_models([](RandomModel& made) {
    made.add_fine_detail();
    made.curve.serial = {};
    const Model& model = made.model;
    Conditional conditional(model, model.correlated_part());
    conditional.observe(made.curve, 1);
    const Vector values = made.residuals / model.sampled.unit;
    const Matrix both = side_by_side(conditional.gram(dense::Panel(model.sampled.loadings.transpose())).view(),
                                     model.sampled.loadings.transpose() * conditional.score(values));
    LoneCurves<double> found(1, model.rank()), expected(1, model.rank());
    expected.set(0, 0, [&](int row, int column) { return both(column, row); });
    double squares = 0;
    LoneStatistics(model, found).add(0, made.curve, squares);
    EXPECT_NEAR(squares / values.dot(conditional.solve(values).col(0)), 1, kAgreement);
    EXPECT_THAT(as_vector(found.values), IsNear(Vector(as_vector(expected.values))));
  });
}

TEST_P(AnyBatch, AddsItsPosteriorSecondMomentInAnEmStep) {
  for_random_models([](RandomModel& made) {
    const SampleLikelihood::Parameters at = parameters_of(made);
    const Matrix &prior = at.covariance, centre = Matrix::Identity(made.size(), made.size());
    const Matrix gain = prior * made.splines.transpose() * made.among_points(prior, made.kNoise).inverse();
    const Vector shift = gain * made.residuals;
    const Matrix moment = shift * shift.transpose() + prior - gain * made.splines * prior;
    const Matrix gradient = SampleLikelihood({}, {&made.curve, 1}, made.model.basis).gradient(at).covariance;
    EXPECT_THAT(covariance_em_step(prior, gradient, 1, centre, 3), IsNear(Matrix((3 * centre + moment) / 4)));
  });
}

INSTANTIATE_TEST_SUITE_P(Designs, AnyBatch, kDesigns);

TEST(MeanEquations, GiveTheConjugatePosteriorAndItsEvidence) {
  RandomModel made(1, Times::dense);
  const Matrix prior = made.add_fixed_directions(), noise = made.among_points(0 * prior, 1);
  const Matrix whole = made.among_points(prior, 1), weighted = made.splines.transpose() * noise.inverse();
  const auto [evidence, direction, precision] =
      MeanEquations(weighted * made.splines, weighted * made.residuals).posterior(prior);
  EXPECT_NEAR(evidence, log_density(whole, made.residuals) - log_density(noise, made.residuals), 1e-5);
  EXPECT_TRUE(direction.isApprox(made.splines.transpose() * whole.inverse() * made.residuals, 1e-5));
  EXPECT_TRUE(precision.isApprox(made.splines.transpose() * whole.inverse() * made.splines, 1e-5));
}

TEST(NearestFactor, MakesUpForRoundingAndNothingMore) {
  EXPECT_TRUE(nearest_factor(Matrix::Ones(3, 3)).definite());
  EXPECT_TRUE(nearest_factor(Eigen::Vector3d(1, 0, 2).asDiagonal()).definite());
  const Eigen::Matrix2d indefinite{{1, 1.01}, {1.01, 1}};
  EXPECT_THROW((void)nearest_factor(indefinite), FactorisationError);
}

}  // namespace
}  // namespace bfda
