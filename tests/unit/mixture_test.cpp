// The posterior as a mixture: its quantiles, its draws, and the weights of its candidates.
#include <random>

#include "posterior/curve_stream.hpp"
#include "posterior/projection.hpp"
#include "selection/model_selector.hpp"
#include "selection/screening.hpp"
#include "support.hpp"
#include "unit/random_model.hpp"

namespace bfda {
namespace {

double normal_below(double z) {
  return std::erfc(-z / std::sqrt(2.0)) / 2;
}

TEST(NormalMixture, HasTheRightProbabilityInEachTail) {
  std::mt19937 random(1);
  std::normal_distribution<double> normal;
  for (int trial = 0; trial < 500; ++trial) {
    const auto draws = [&] {
      return Eigen::ArrayXd(Eigen::ArrayXd::NullaryExpr(2 + trial % 7, [&] { return normal(random); }));
    };
    const Eigen::ArrayXd sizes = draws().exp(), weights = sizes / sizes.sum(), means = 3 * draws(),
                         sds = (2 * draws()).exp();
    NormalMixture mixture;
    for (Index k = 0; k < weights.size(); ++k) mixture.add(weights[k], means[k], sds[k] * sds[k]);
    const double width = 1.96 + trial % 3;
    const Estimate found = mixture.estimate(width);
    const auto below = [&](double x) { return (weights * ((x - means) / sds).unaryExpr(&normal_below)).sum(); };
    EXPECT_NEAR(found.mean, (weights * means).sum(), 1e-12);
    if (found.lower == found.mean || found.upper == found.mean) continue;
    EXPECT_NEAR(below(found.lower) / normal_below(-width), 1, 2e-3) << trial;
    EXPECT_NEAR((1 - below(found.upper)) / normal_below(-width), 1, 2e-3) << trial;
  }
}

/// With another mean, half the covariance's root, more noise, and an uncertain level of its mean.
Rival rival_of(const RandomModel& made, double weight) {
  NormalNoise noise;
  noise.variance = 9 * made.kNoise;
  noise.pilot = {made.model.sampled.mean.array() + 1, made.model.sampled.root() / 2};
  return make_rival(weight, made.model.basis, noise, Vector::Constant(made.size(), 0.3), std::nullopt);
}

void visit_first(const FitState& fit, const CurveVisitor& visit) {
  smoother_for(fit, fit.data, false)->smooth({fit.data, 0, 1}, false, visit);
}

TEST(Rivals, EnterCurvesAndScoresByTheDenseFormulas) {
  for (const Times kind : {Times::sparse, Times::dense}) {
    RandomModel made(2, kind);
    const Matrix identity = Matrix::Identity(made.size(), made.size());
    const Matrix rows = made.model.basis.evaluate(made.sites, identity);
    const auto posterior = [&](const Matrix& root, double noise, double level, double level_sd) {
      const Matrix prior = root * root.transpose();
      Matrix whole = made.splines * prior * made.splines.transpose();
      whole.diagonal().array() += noise;
      const Matrix gain = prior * made.splines.transpose() * whole.inverse(), left = identity - gain * made.splines;
      const Vector ones = left * Vector::Ones(made.size());
      return std::pair<Vector, Matrix>(
          rows * (made.model.sampled.mean + gain * made.residuals + level * ones),
          rows * (left * prior + level_sd * level_sd * ones * ones.transpose()) * rows.transpose());
    };
    const auto first = posterior(made.model.sampled.root(), made.kNoise, 0, 0);
    const auto second = posterior(made.model.sampled.root() / 2, 9 * made.kNoise, 1, 0.3);
    made.model.rivals = {rival_of(made, 0.3)};
    const FitState fit = fit_at_prior(made.model, made.curves);
    const Projection values(fit, made.sites, Matrix::Identity(rows.rows(), rows.rows()));
    visit_first(fit, [&](const SmoothedCurve& curve) {
      const double weight = curve.component(1).weight;
      EXPECT_THAT(weight, testing::AllOf(testing::Gt(0.01), testing::Le(0.3)));
      const Vector apart = first.first - second.first, mean = first.first - weight * apart;
      const Matrix covariance =
          (1 - weight) * first.second + weight * second.second + weight * (1 - weight) * apart * apart.transpose();
      EXPECT_TRUE(values.mean(curve).isApprox(mean, kAgreement));
      EXPECT_TRUE(values.covariance(curve).isApprox(covariance, kAgreement));
      EXPECT_TRUE(curve.means(made.sites).isApprox(mean + rows * made.shift, kAgreement));
      EXPECT_NEAR(curve.distribution(curve.basis->at(made.sites[1])).variance() / covariance(1, 1), 1, kAgreement);
    });
  }
}

TEST(Rivals, WidenTheIntervalOfTheNoise) {
  const RandomModel made(1, Times::sparse);
  FitState fit = fit_at_prior(made.model, made.curves);
  const auto upper_under = [&](double weight) {
    fit.model.rivals = {rival_of(made, weight)};
    adopt_draws({{Population()}, {{}, {made.kNoise * Vector::LinSpaced(1001, 0.9, 1.1), Vector::Ones(1001)}}}, false,
                fit);
    return fit.summary.noise_variance.upper / made.kNoise;
  };
  EXPECT_NEAR(upper_under(0.01), 1.097, 0.002);
  EXPECT_NEAR(upper_under(0.25), 9 * 1.08, 0.02);
}

/// Sigmoid curves at random times. If `some_are_flat`, a third do not rise, and the others' heights differ widely.
Curves rising_curves(int count, int points, bool some_are_flat) {
  std::mt19937 random(4);
  std::normal_distribution<double> normal;
  CurvesBuilder builder;
  for (int i = 0; i < count; ++i) {
    const double height = !some_are_flat ? 2 : i % 3 == 0 ? 0 : std::exp(normal(random));
    const double middle = 0.5 + 0.08 * normal(random), level = 0.1 * normal(random);
    for (int j = 0; j < points; ++j) {
      const double t = (j + std::uniform_real_distribution<>()(random)) / points;
      builder.add(std::to_string(i), t, level + height / (1 + std::exp((middle - t) / 0.06)) + 0.03 * normal(random));
    }
  }
  return builder.build();
}

TEST(CurveDraws, HaveTheReportedBands) {
  constexpr Index kDraws = 40'000;
  for (const Curves& curves : {rising_curves(6, 7, false), rising_curves(60, 20, true)}) {
    const Fit fitted = fit(curves, quick());
    const FitState& state = state_of(fitted);
    ASSERT_TRUE(state.model.is_mixture());
    const std::vector<double> times = evenly_spaced({0.1, 0.9}, 40);
    for (const int derivative : {0, 1}) {
      visit_first(state, [&](const SmoothedCurve& curve) {
        const Matrix draws = curve.draw(times, derivative, kDraws, {1, 0, 0, Purpose::plug_in});
        Vector ratios(times.size());
        for (Index j = 0; j < ratios.size(); ++j) {
          std::vector<double> own = to_list(draws.row(j));
          const Estimate drawn = summarise_draws(own, 0.95);
          const Estimate band = curve.at(curve.basis->at(times[j], derivative), band_width(0.95));
          ratios[j] = (drawn.upper - drawn.lower) / (band.upper - band.lower);
        }
        EXPECT_LT(rms(ratios.array() - 1), 0.03);
      });
    }
  }
}

TEST(ErrorTerms, HaveRootsWithTheirVariances) {
  RandomModel made(0, Times::sparse);
  const std::vector<BasisRow> rows = made.model.basis.at(to_list(made.uniforms(30)));
  const MeanError mean_error(band_of(dense::gram(made.normals(made.size(), 6))));
  const InterpolationError between(made.sites, std::vector(made.sites.size() - 1, 0.2));
  for (const GaussianTerm* term : std::initializer_list<const GaussianTerm*>{&mean_error, &between}) {
    const Vector variances = Vector::NullaryExpr(30, [&](Index j) { return term->curve_variance(rows[j], {}); });
    EXPECT_TRUE(term->curve_root(rows).rowwise().squaredNorm().isApprox(variances, 1e-6));
  }
}

TEST(Variation, IsFoundOnlyWhereCurvesDifferInIt) {
  EXPECT_THAT(state_of(fit(rising_curves(60, 20, true), quick())).model.variation_shares, testing::SizeIs(5));
  std::mt19937 random(5);
  std::normal_distribution<double> normal;
  CurvesBuilder builder;
  for (int i = 0; i < 100; ++i) {
    const Vector scores = Vector::NullaryExpr(6, [&] { return normal(random); });
    for (const double t : evenly_spaced({0, 1}, 20)) {
      double value = 0.1 * normal(random);
      for (int k = 0; k < scores.size(); ++k) value += scores[k] * std::cos(kPi * k * t) / (1 + k);
      builder.add(std::to_string(i), t, value);
    }
  }
  EXPECT_THAT(state_of(fit(builder.build(), quick())).model.variation_shares, testing::IsEmpty());
}

TEST(Candidates, HaveWeightsThatFollowTheirScoresInAnyOrder) {
  const auto data = std::make_shared<DataSummary>(summarise_data(rising_curves(6, 7, false), {}));
  const Scorer scorer(noise_sample(*data));
  const Trial matern{{.data = data, .process = search_matern(*data, {}, {})}};
  const Trial shaped{{.data = data, .process = search_shaped(*data, {}, matern.process, {}).value_or(matern.process)}};
  const Selection one = average_trials({scorer.score(matern), scorer.score(shaped)}, scorer, {}, {});
  const Selection other =
      average_trials({scorer.score(shaped), scorer.score(matern), scorer.score(shaped)}, scorer, {}, {});
  ASSERT_GT(one.candidates.size(), 2);
  ASSERT_EQ(one.candidates.size(), other.candidates.size());
  double total = 0;
  for (std::size_t k = 0; k < one.candidates.size(); ++k) {
    const CandidateModel& own = one.candidates[k];
    EXPECT_NEAR(own.weight, other.candidates[k].weight, 1e-9);
    EXPECT_NEAR(own.weight, one.candidates[0].weight * std::exp(own.score), 1e-9);
    total += own.weight;
  }
  EXPECT_NEAR(total, 1, 1e-9);
}

}  // namespace
}  // namespace bfda
