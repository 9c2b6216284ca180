// Whole bands and effects under a known population, against the dense Gaussian-process formulas. The two examples of
// docs/architecture.md are here too.
#include "migrations/widening.hpp"
#include "posterior/curve_stream.hpp"
#include "posterior/effect_equations.hpp"
#include "posterior/leave_one_out.hpp"
#include "unit/random_model.hpp"

namespace bfda {
namespace {

/// Each curve has a level of its own, with a known variance. The splines sum to 1.
struct RandomIntercept final : GaussianTerm {
  double ratio = 4;  // of that variance to the noise's

  void add_covariance(MarginalisedCovariance& sum) const override {
    sum.root = side_by_side(sum.root, Vector::Constant(sum.root.rows(), std::sqrt(ratio)));
  }
};

/// Student's t, as normal noise whose precision has a Gamma prior (Lange, Little and Taylor, 1989).
struct StudentNoise final : ObservationModel {
  double variance = 1, degrees = 4;

  [[nodiscard]] std::string name() const override { return "student"; }
  [[nodiscard]] WorkingData linearise(const CurveView& curve, const Cavities& cavities) const override {
    Eigen::ArrayXd weights = Eigen::ArrayXd::Ones(std::ssize(curve.times));
    for (int step = 0; step < 20; ++step) {
      const Eigen::ArrayXd noise = variance / weights;
      const LeaveOneOut predicted = cavities(curve, noise);
      const Eigen::ArrayXd share = noise / predicted.variances.array();
      const Eigen::ArrayXd squares = (share * predicted.errors.array()).square() + noise * (1 - share);  // E[e^2]
      weights = (degrees + 1) / (degrees + squares / variance);
    }
    return {.weights = to_list(weights), .observations = static_cast<double>(weights.size())};
  }
};

struct LogNormalNoise final : ObservationModel {
  [[nodiscard]] std::string name() const override { return "lognormal"; }
  [[nodiscard]] WorkingData linearise(const CurveView& curve, const Cavities& /*cavities*/) const override {
    return {.values = to_list(as_vector(curve.values).array().log())};
  }
};

/// The first curve's means and variances at the times, a column each.
Matrix smoothed(const Model& model, const Curves& curves, std::span<const double> times, int derivative = 0) {
  const FitState fit = fit_at_prior(model, curves);
  Matrix moments(std::ssize(times), 2);
  smoother_for(fit, curves, false)->smooth({curves}, false, [&](const SmoothedCurve& curve) {
    for (Index j = 0; j < moments.rows(); ++j) {
      const Estimate band = curve.at(model.basis.at(times[j], derivative), 1);
      moments.row(j) << band.mean, std::pow(band.upper - band.mean, 2);
    }
  });
  return moments;
}

/// The same for the unweighted curve, if the terms beside the sampled one have this covariance over the noise's.
Matrix dense_moments(const RandomModel& made, const Matrix& others, std::span<const double> times, int derivative) {
  const Matrix root = made.model.sampled.root(), prior = root * root.transpose() + made.kNoise * others;
  const Matrix rows = made.model.basis.evaluate(times, Matrix::Identity(made.size(), made.size()), derivative);
  Matrix whole = made.splines * prior * made.splines.transpose();
  whole.diagonal().array() += made.kNoise;
  const Matrix gain = prior * made.splines.transpose() * whole.inverse();
  return side_by_side(rows * (made.model.sampled.mean + made.shift + gain * made.residuals),
                      (rows * (prior - gain * made.splines * prior) * rows.transpose()).diagonal());
}

Curves with_values(const Curves& curves, const Vector& values) {
  CurvesBuilder builder;
  for (Index j = 0; j < values.size(); ++j) builder.add("a", curves.times(0)[j], values[j]);
  return builder.build();
}

TEST(CurveBands, AreThoseOfTheDenseProcess) {
  for (unsigned seed = 0; seed < 30; ++seed) {
    SCOPED_TRACE(seed);
    RandomModel made(seed, static_cast<Times>(seed / 10));
    Matrix others = seed % 5 < 3 ? made.add_fixed_directions() : Matrix::Zero(made.size(), made.size());
    if (seed % 5 % 2 == 0) {
      made.model.add(RandomIntercept());
      others.array() += RandomIntercept().ratio;
    }
    const std::vector<double> times = to_list(made.uniforms(7));
    for (const int derivative : {0, 1}) {
      EXPECT_TRUE(smoothed(made.model, made.curves, times, derivative)
                      .isApprox(dense_moments(made, others, times, derivative), kAgreement));
    }
  }
}

TEST(CurveBands, GainTheVariancesOfTheErrorTerms) {
  RandomModel made(3, Times::dense);  // a linear basis, whose coefficients are the values at the sites
  const std::vector<double> times{made.sites[2], std::midpoint(made.sites[2], made.sites[3])};
  const Matrix plain = smoothed(made.model, made.curves, times);
  const auto gain_from = [&](auto term) -> Vector {
    Model model = made.model;
    model.add(std::move(term));
    const Matrix change = smoothed(model, made.curves, times) - plain;
    EXPECT_LT(rms(change.col(0)), kAgreement);
    return change.col(1);
  };
  EXPECT_TRUE(gain_from(MeanError(band_of(Matrix::Identity(made.size(), made.size()))))
                  .isApprox(Eigen::Vector2d(1, 0.5), kAgreement));
  EXPECT_TRUE(gain_from(InterpolationError(made.sites, std::vector(made.sites.size() - 1, 0.2)))
                  .isApprox(Eigen::Vector2d(0, 0.2), kAgreement));
  const Vector leverages = (plain.col(1) / made.kNoise).cwiseMin(1);
  migrations::Widening widening;
  widening.ceiling = made.kNoise + 2;
  EXPECT_TRUE(gain_from(widening).isApprox(2 * leverages.cwiseAbs2(), kAgreement));
}

TEST(ObservationModels, ReachTheCurvesThroughTheirWeights) {
  RandomModel made(1, Times::dense);
  const Vector exact = made.splines * (made.model.sampled.mean + made.shift);
  const Curves spiked = with_values(made.curves, exact + 100 * Vector::Unit(exact.size(), 10));
  const auto error = [&] { return rms(smoothed(made.model, spiked, spiked.times(0)).col(0) - exact); };
  EXPECT_GT(error(), 1);
  const auto noise = std::make_shared<StudentNoise>();
  noise->variance = made.kNoise;
  noise->pilot = {made.model.sampled.mean, made.model.sampled.root()};
  made.model.observations = noise;
  EXPECT_LT(error(), 0.01);
}

TEST(ObservationModels, ReachTheCurvesThroughTheirWorkingValues) {
  RandomModel made(1, Times::sparse);
  const Matrix expected = smoothed(made.model, made.curves, made.sites);
  made.model.observations = std::make_shared<LogNormalNoise>();
  const Curves positive = with_values(made.curves, as_vector(made.curves.values()).array().exp());
  EXPECT_TRUE(smoothed(made.model, positive, made.sites).isApprox(expected, kAgreement));
}

TEST(EffectEquations, AreThoseOfGeneralisedLeastSquares) {
  RandomModel made(1, Times::sparse);
  const Matrix root = made.model.sampled.root();
  const Matrix prior = root * root.transpose() + made.kNoise * made.add_fixed_directions();
  CurvesBuilder builder;
  Variables table{.names = {"x"}};
  for (int i = 0; i < 40; ++i) {
    table.curves.push_back(std::to_string(i));
    table.values.push_back(i % 2 == 0 ? 1 : -1);
    for (const double time : i < 10 ? made.sites : to_list(made.uniforms(1 + i % 30)))
      builder.add(table.curves.back(), time, made.normals(1, 1)(0));
  }
  const Curves curves = builder.build();
  FixedEffects effects = *made.model.effects();
  effects.table = CovariateTable(table);
  effects.centres.setZero();
  made.model.add(effects);
  const Population population = fit_at_prior(made.model, curves).populations[0];
  const Control control;
  const EffectEquations equations(made.model, curves, effects, population, control);
  const EffectEquations::System found = equations.system(unit_covariance(made.model, population));
  equations.store(found.score, found.score, effects);
  Matrix information = 0 * found.information;
  Vector score = 0 * found.score;
  for (std::size_t i = 0; i < curves.size(); ++i) {
    const Matrix splines = made.model.basis.evaluate(curves.times(i), Matrix::Identity(made.size(), made.size()));
    Matrix whole = splines * prior * splines.transpose();
    whole.diagonal().array() += made.kNoise;
    const Matrix features = splines * effects.directions;
    const Matrix design = side_by_side(features, equations.design()(1, static_cast<Index>(i)) * features);
    information += design.transpose() * whole.inverse() * design;
    score += design.transpose() * whole.inverse() * (as_vector(curves.values(i)) - splines * made.model.sampled.mean);
  }
  EXPECT_TRUE(Matrix(found.information.selfadjointView<Eigen::Lower>()).isApprox(information, kAgreement));
  EXPECT_TRUE(found.score.isApprox(score, kAgreement));
}

}  // namespace
}  // namespace bfda
