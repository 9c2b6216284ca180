// The families' integrals against sums on fine grids, and a fit of binary curves against an exact sampler.
#include <gmock/gmock.h>

#include "condition/site_unit.hpp"
#include "exact_binary.hpp"
#include "model/tilted.hpp"
#include "posterior/data_scale.hpp"
#include "posterior/population.hpp"

namespace bfda {
namespace {

/// Of `function` under the normal distribution.
double fine_expectation(Normal normal, const std::function<double(double)>& function) {
  constexpr int kNodes = 60'000;
  constexpr double kStep = 15.0 / kNodes;
  double sum = 0;
  for (int node = -kNodes; node <= kNodes; ++node) {
    const double z = node * kStep;
    sum += std::exp(-z * z / 2) * function(normal.mean + z * std::sqrt(normal.variance));
  }
  return sum * kStep / std::sqrt(2 * kPi);
}

struct FamilyCase {
  std::shared_ptr<const PointLikelihood> likelihood;
  Datum datum;
  Normal cavity;
};

std::vector<FamilyCase> family_cases() {
  const auto binary = std::make_shared<Binomial>(0.5);
  const auto poisson = std::make_shared<Poisson>(1);
  const auto negative = std::make_shared<NegativeBinomial>(1, 0.7);
  const auto censored = std::make_shared<CensoredNormal>();
  return {{binary, {.value = 1}, {-6, 1}},
          {binary, {.value = 0}, {2, 60}},
          {binary, {.value = 3, .size = 40}, {0, 4}},
          {binary, {.value = 9, .size = 9}, {1, 0.05}},
          {poisson, {.value = 0}, {0, 16}},
          {poisson, {.value = 400, .size = 2}, {3, 2}},
          {poisson, {.value = 2}, {0.5, 0.1}},
          {negative, {.value = 30, .size = 0.5}, {1, 1}},
          {negative, {.value = 0}, {2, 3}},
          {std::make_shared<NegativeBinomial>(5, 2, 0.6), {.value = 12}, {1.5, 1}},
          {censored, {.value = 1, .censoring = -1, .sd = 0.2}, {0.5, 4}},
          {censored, {.value = 1, .censoring = 1, .sd = 1}, {-5, 1}}};
}

TEST(Tilted, HasTheMomentsOfTheProductFromAnyGuess) {
  for (const FamilyCase& own : family_cases()) {
    const Tilted found = tilt(own.cavity, own.cavity, *own.likelihood, own.datum);
    const double peak = own.likelihood->log_density(own.datum, found.mean), sd = std::sqrt(found.variance);
    const auto moment = [&](int power) {
      return fine_expectation(own.cavity, [&](double f) {
        return std::exp(own.likelihood->log_density(own.datum, f) - peak) * std::pow((f - found.mean) / sd, power);
      });
    };
    const double total = moment(0);
    EXPECT_NEAR(found.log_evidence, peak + std::log(total), 1e-4);
    EXPECT_NEAR(moment(1) / total, 0, 1e-3);
    EXPECT_NEAR(moment(2) / total, 1, 1e-3);
    EXPECT_NEAR(moment(3) / total, found.skewness, 1e-2);
    EXPECT_NEAR(moment(4) / total, found.kurtosis, 2e-2);
    for (const Normal guess : {Normal{own.cavity.mean + 9, 1e-4}, Normal{own.cavity.mean - 20, 50}})
      EXPECT_NEAR(tilt(own.cavity, guess, *own.likelihood, own.datum).mean, found.mean, 2e-3 * sd);
  }
}

TEST(DiscreteLikelihood, HasTheTailsOfItsPredictiveDistribution) {
  for (const FamilyCase& own : family_cases()) {
    if (own.datum.censoring != 0) continue;
    const bool is_binary = dynamic_cast<const Binomial*>(own.likelihood.get()) != nullptr;
    const auto probability = [&](Datum datum) {
      const double constant = own.likelihood->log_normaliser(datum) - log_gamma(datum.value + 1) +
                              (is_binary ? log_gamma(datum.size + 1) - log_gamma(datum.size - datum.value + 1)
                                         : datum.value * std::log(datum.size));
      return std::exp(constant + tilt(own.cavity, own.cavity, *own.likelihood, datum).log_evidence);
    };
    double below = 0;
    for (Datum smaller = own.datum; --smaller.value >= 0;) below += probability(smaller);
    const Tails tails = own.likelihood->tails(own.datum, own.cavity);
    EXPECT_NEAR(tails.below, below, 3e-3);
    EXPECT_NEAR(tails.above, 1 - below - probability(own.datum), 3e-3);
  }
}

TEST(Link, HasTheExpectationOfItsInverseInBothTails) {
  for (const Normal latent : {Normal{0.3, 1}, Normal{-12, 4}, Normal{-8, 30}, Normal{1, 0}, Normal{-1, 200}}) {
    const double right = fine_expectation(latent, logistic);
    EXPECT_NEAR(expected_inverse(Link::logit, latent), right, 1e-3 * right);
    EXPECT_NEAR(1 - expected_inverse(Link::logit, {-latent.mean, latent.variance}), right, 1e-3 * right);
  }
}

TEST(DataScale, GivesTheQuantilesOfADerivative) {
  const Eigen::Vector3d mean(0.5, 1, -2);
  const Eigen::Matrix3d root{{0.6, 0, 0}, {0.4, 0.5, 0}, {-1, 0.3, 2}};
  std::mt19937 generator(1);
  std::normal_distribution<> normal;
  for (const Link link : {Link::log, Link::logit}) {
    for (const int derivative : {1, 2}) {
      std::vector<double> draws(100'000);
      for (double& draw : draws)
        draw =
            chain_rule(link, derivative, mean + root * Eigen::Vector3d::NullaryExpr([&] { return normal(generator); }));
      const Estimate right = summarise_draws(draws, 0.95);
      const Estimate found =
          derivative_on_data_scale(link, derivative, mean, root * root.transpose(), band_width(0.95));
      for (const auto part : {&Estimate::mean, &Estimate::lower, &Estimate::upper})
        EXPECT_NEAR(found.*part, right.*part, 0.025 * (right.upper - right.lower));
    }
  }
}

/// For a single point, expectation propagation is exact. The constant direction moves f's prior mean and variance.
TEST(SiteResponse, IsTheExactHessianLessThatOfAFixedSite) {
  const SplineBasis basis({0, 0, 0, 0, 1, 1, 1, 1}, 4);
  const Vector ones = Vector::Ones(4);
  Model model({0, 1}, basis, {-ones, ones}, 1);
  model.family = Family::binary;
  model.likelihood = std::make_shared<Binomial>(0.5);
  CurvesBuilder builder;
  builder.add("a", 0.4, 1);
  const Curves curves = builder.build();
  const std::array unit{CurveRange{curves}};
  const Matrix found = site_response(model, {{1, {SplineGaussian(-ones, 2 * ones)}}, -ones, ones, {ones}}, unit);

  const Normal prior{-1, 4};
  const Site site = Site::matching(tilt(prior, prior, *model.likelihood, {.value = 1}), prior, *model.likelihood);
  const auto excess = [&](const Eigen::Vector2d& change) {
    const Normal moved{prior.mean + change[0], prior.variance + change[1]};
    const double variance = moved.variance + 1 / site.precision;
    return std::log(fine_expectation(moved, logistic)) +
           (std::log(variance) + std::pow(site.value() - moved.mean, 2) / variance) / 2;
  };
  const Eigen::Matrix2d steps = 0.01 * Eigen::Matrix2d::Identity();
  for_each_pair(2, [&](Index k, Index l) {
    const Eigen::Vector2d sum = steps.col(k) + steps.col(l), difference = steps.col(k) - steps.col(l);
    EXPECT_NEAR(found(k, l), (excess(sum) + excess(-sum) - excess(difference) - excess(-difference)) / 4e-4, 2e-5);
  });
  EXPECT_GT(found.norm(), 1e-3);
}

Curves sparse_binary_curves(unsigned seed) {
  std::mt19937_64 generator(seed);
  std::normal_distribution<> normal;
  std::uniform_real_distribution<> uniform;
  CurvesBuilder builder;
  for (int curve = 0; curve < 400; ++curve) {
    const double level = 1.6 * normal(generator), slope = 2 * normal(generator), wave = 0.6 * normal(generator);
    for (int point = 0; point < 6; ++point) {
      const double t = uniform(generator);
      const double latent = std::sin(4 * t) - 1 + level + slope * (t - 0.5) + wave * std::cos(6 * t);
      builder.add(std::to_string(curve), t, uniform(generator) < logistic(latent) ? 1 : 0);
    }
  }
  return builder.build();
}

struct Agreement {
  double shift, width;  // the mean absolute difference in the exact standard deviations, and the mean ratio of those
};

/// Draws of some quantities, a column for each draw.
Agreement agreement(const Matrix& found, const Matrix& exact) {
  const auto sds = [](const Matrix& draws) -> Eigen::ArrayXd {
    return (draws.colwise() - draws.rowwise().mean()).cwiseAbs2().rowwise().mean().cwiseSqrt();
  };
  return {((found.rowwise().mean() - exact.rowwise().mean()).array().abs() / sds(exact)).mean(),
          (sds(found) / sds(exact)).mean()};
}

TEST(BinaryFit, AgreesWithAnExactSampler) {
  constexpr Index kBurnin = 300, kSweeps = 6000;
  FitOptions options{.basis_size = 5, .link_scale = true};
  options.family = Family::binary;
  const Fit fitted = fit(sparse_binary_curves(1), options);
  const FitState& state = state_of(fitted);
  const Matrix features = state.model.features(std::array{0.1, 0.3, 0.5, 0.7, 0.9});
  Matrix means(5, std::ssize(state.populations)), logs = means;
  for (Index j = 0; j < means.cols(); ++j) {
    const Matrix root = covariance_root(features, state.populations[j]);
    means.col(j) = root * as_vector(state.populations[j].mean);
    logs.col(j) = root.rowwise().squaredNorm().array().log();
  }

  ExactBinarySampler sampler(state);
  Matrix exact_means(5, kSweeps), exact_logs(5, kSweeps), exact_curves(6 * 50, kSweeps);
  for (Index sweep = -kBurnin; sweep < kSweeps; ++sweep) {
    sampler.sweep();
    if (sweep < 0) continue;
    exact_means.col(sweep) = features * sampler.mean();
    exact_logs.col(sweep) = (features * sampler.covariance() * features.transpose()).diagonal().array().log();
    for (Index i = 0; i < 50; ++i) exact_curves.col(sweep).segment<6>(6 * i) = sampler.latent(i);
  }
  // Two draws with each band's mean and standard deviation.
  const Band band = fitted.fitted();
  const Vector centres = as_vector(band.mean).head(exact_curves.rows());
  const Vector sds = (as_vector(band.upper).head(centres.size()) - centres) / band_width(0.95);
  for (const Agreement own : {agreement(means, exact_means), agreement(logs, exact_logs),
                              agreement(side_by_side(centres - sds, centres + sds), exact_curves)}) {
    EXPECT_LT(own.shift, 0.3);
    EXPECT_NEAR(own.width, 1, 0.1);
  }
}

}  // namespace
}  // namespace bfda
