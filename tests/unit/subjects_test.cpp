// Models with subjects against the dense formulas, and the designs' structure.
#include <gmock/gmock.h>

#include <Eigen/Cholesky>
#include <random>

#include "condition/level_moments.hpp"
#include "data/design.hpp"
#include "posterior/effect_equations.hpp"
#include "posterior/prediction.hpp"
#include "posterior/projection.hpp"
#include "posterior/subject_posterior.hpp"
#include "posterior/subject_smoother.hpp"
#include "sampler/transform.hpp"

namespace bfda {
namespace {

/// A fit of eight subjects, reduced to one draw of all its parameters. Curves of even number share their times.
class TwoLevels : public testing::Test {
 protected:
  static void SetUpTestSuite() {
    std::mt19937 generator(3);
    std::normal_distribution<> normal;
    CurvesBuilder builder;
    Grouping subjects{"subject"};
    FitOptions options{.chains = 1, .draws = 20, .burnin = 20, .basis_size = 9, .noise = "constant"};
    options.covariates.names = {"age", "dose"};
    for (int curve = 0; curve < 21; ++curve) {
      const int subject = curve % 8;
      const double slope = normal(generator);
      for (int j = 0; j < 12; ++j) {
        const double t = (j + (curve % 2 == 0 ? 0 : 0.4 * std::sin(curve + j))) / 11;
        builder.add(std::to_string(curve), t, std::sin(subject + 3 * t) + 0.3 * slope * t + 0.2 * normal(generator));
      }
      subjects.curves.push_back(options.covariates.curves.emplace_back(std::to_string(curve)));
      subjects.groups.push_back(std::to_string(subject));
      options.covariates.values.insert(options.covariates.values.end(), {1.0 * subject * subject, normal(generator)});
    }
    FitState& own = state.emplace(state_of(fit(with_subjects(builder.build(), subjects), options)));
    own.levels.resize(1);
    own.model.rivals.clear();
    FixedEffects effects = *own.model.effects();
    effects.errors.setZero();
    own.model.add(effects);
  }
  static void TearDownTestSuite() { state.reset(); }

  void SetUp() override {
    const FitState& own = *state;
    unit = unit_covariance(own, own.levels[0]);
    const Index size = own.model.basis.size(), count = std::ssize(own.data.times()), curves = std::ssize(own.data);
    const Matrix rows = unit.between_rows.view();
    between = rows.transpose() * unit.between_precisions[0].llt().solve(rows);
    splines.setZero(count, curves * size);
    shared.setZero(curves * size, curves * size);
    prior = shared;
    for (Index i = 0; i < curves; ++i) {
      splines.block(static_cast<Index>(own.data.offset(i)), i * size, 12, size) =
          own.model.basis.evaluate(own.data.times(i), Matrix::Identity(size, size));
      prior.block(i * size, i * size, size, size) = unit.within[0].covariance.view();
      for (Index j = i % 8; j < curves; j += 8) shared.block(i * size, j * size, size, size) = between;
    }
    prior += shared;
    const Matrix identity = Matrix::Identity(count, count);
    precision = (splines * prior * splines.transpose() + unit.noise_variance * identity).llt().solve(identity);
    design.resize(3, curves);
    design << Matrix::Ones(1, curves), own.model.effects()->design({own.data});
    means = (own.model.effects()->estimates * design).reshaped();
    scores = splines.transpose() * precision * (as_vector(own.data.values()) - splines * means);
  }

  /// Checks each visited curve against block `index` of a term with this covariance with the curves, and this mean.
  CurveVisitor expecting(const Matrix& cross, const Vector& centre, int& visits) const {
    const Matrix covariance = cross - cross * splines.transpose() * precision * splines * cross;
    return [&visits, covariance, mean = Vector(centre + cross * scores)](const SmoothedCurve& curve) {
      const Index size = curve.basis->size(), first = static_cast<Index>(curve.index) * size;
      const Vector shift = curve.effects != nullptr ? curve.effects->shift : Vector::Zero(size);
      const Matrix right = covariance.block(first, first, size, size);
      EXPECT_LT((curve.coefficients + shift - mean.segment(first, size)).norm(), 1e-7);
      EXPECT_LT((curve.covariance_of(Matrix::Identity(size, size)) - right).norm(), 1e-7);
      EXPECT_LT((curve.band.bands() - band_of(right).bands()).norm(), 1e-7);
      ++visits;
    };
  }

  static inline std::optional<FitState> state;
  UnitCovariance unit;
  Matrix between, splines, prior, shared, precision, design;
  Vector means, scores;
};

TEST_F(TwoLevels, CurvesAndTheirPartsHaveTheDensePosterior) {
  int visits = 0;
  visit_curves(*state, state->data, false, {}, expecting(prior, means, visits));
  visit_departures(*state, state->data, CovariancePart::total, {}, expecting(prior, 0 * means, visits));
  visit_departures(*state, state->data, CovariancePart::within, {}, expecting(prior - shared, 0 * means, visits));
  visit_departures(*state, state->data, CovariancePart::between, {}, expecting(shared, 0 * means, visits));
  EXPECT_EQ(visits, 3 * 21 + 8);
}

TEST_F(TwoLevels, ANewCurveBorrowsFromTheFittedOnesOfItsSubjectOnce) {
  const Curves again = subset(state->data, std::vector<std::size_t>{0, 1});
  int visits = 0;
  visit_curves(*state, again, false, {}, expecting(prior, means, visits));
  EXPECT_EQ(visits, 2);
}

TEST_F(TwoLevels, EffectsHaveTheEquationsOfGeneralisedLeastSquares) {
  const Control control;
  const EffectEquations equations(state->model, state->data, *state->model.effects(), average(state->populations),
                                  control, state->subjects.get());
  const Matrix directions = equations.directions().rows().view().transpose();
  Matrix regressors(splines.cols(), 3 * directions.cols());
  for (Index i = 0; i < design.cols(); ++i) {
    for (Index f = 0; f < 3; ++f)
      regressors.block(i * directions.rows(), f * directions.cols(), directions.rows(), directions.cols()) =
          equations.design()(f, i) * directions;
  }
  regressors = splines * regressors;
  const EffectEquations::System found = equations.system(unit);
  const Matrix right = regressors.transpose() * precision * regressors;
  const Vector residuals =
      as_vector(state->data.values()) - splines * state->model.sampled.mean.replicate(design.cols(), 1);
  EXPECT_LT(Matrix((found.information - right).triangularView<Eigen::Lower>()).norm(), 1e-7 * right.norm());
  EXPECT_LT((found.score - regressors.transpose() * precision * residuals).norm(), 1e-7 * found.score.norm());
}

TEST_F(TwoLevels, MomentsAreTheLikelihoodsDerivatives) {
  const Index size = state->model.basis.size();
  const SubjectBatch batch(*state->subjects, state->subjects->list(), state->model);
  const SplineGaussian mean(state->model.effects()->estimates.col(0), Matrix(size, 0));
  const dense::Panel identity(Matrix::Identity(size, size));
  const ProjectedSubjects projected(batch, project(batch, state->model, {&mean, 1}, {}, unit.noise_variance, identity),
                                    SubjectDesign(*state->subjects, state->model.effects()));
  const Matrix floor = 1e-9 * Matrix::Identity(size, size);
  const ProjectedSubjects::Moments found =
      projected.moments({{between + floor}, {unit.within[0].covariance.view() + floor}});
  const Matrix information = splines.transpose() * precision * splines;
  LevelMoments of_subjects{0 * floor, 0 * floor}, of_curves = of_subjects;
  const auto add = [&](Index first, Index step, double weight, LevelMoments& sums) {
    Matrix picks = Matrix::Zero(scores.size(), size);
    for (Index i = first; i < design.cols(); i += step) picks.middleRows(i * size, size).setIdentity();
    sums.scatter += dense::gram(picks.transpose() * scores);
    sums.information += weight * picks.transpose() * information * picks;
  };
  for (Index s = 0; s < 8; ++s) add(s, 8, projected.subject_weights()[s], of_subjects);
  for (Index i = 0; i < design.cols(); ++i) add(i, design.cols(), 1 - 1.0 / (21 - 8), of_curves);
  EXPECT_NEAR(found.between[0].units, 8 - 2, 1e-9);
  EXPECT_TRUE(found.between[0].scatter.isApprox(of_subjects.scatter, 1e-4));
  EXPECT_TRUE(found.between[0].information.isApprox(of_subjects.information, 1e-4));
  EXPECT_TRUE(found.within[0].scatter.isApprox(of_curves.scatter, 1e-4));
  EXPECT_TRUE(found.within[0].information.isApprox(of_curves.information, 1e-4));
}

Variables strains_and_doses() {
  return {{"1", "2", "3", "4"}, {"strain=b", "dose"}, {0, 10, 1, 0.5, 0, 2, 1, 10}, {"strain=a"}};
}

TEST(Designs, CodeFactorsBaselinesAndInteractionsAsRDoes) {
  const std::vector<std::string> terms{"strain * factor(dose)"};
  const Variables table = with_design(with_factors(strains_and_doses(), terms), terms, {"dose=2.0"});
  EXPECT_THAT(table.names,
              testing::ElementsAre("strain=b", "dose=0.5", "dose=10", "strain=b:dose=0.5", "strain=b:dose=10"));
  EXPECT_THAT(table.baselines, testing::ElementsAre("strain=a", "dose=2"));
  EXPECT_EQ(table.values, (std::vector<double>{0, 0, 1, 0, 0, 1, 1, 0, 1, 0, 0, 0, 0, 0, 0, 1, 0, 1, 0, 1}));
  EXPECT_EQ(recode(strains_and_doses(), table).values, table.values);
  const DesignStructure design(table);
  ASSERT_EQ(design.terms.size(), 3);
  EXPECT_EQ(design.terms[2].name, "strain:dose");
  EXPECT_THAT(design.variables[1].levels, testing::ElementsAre("2", "0.5", "10"));
}

TEST(Designs, TakeAColumnWhoseNameLooksLikeAFormula) {
  const auto is_column = [](const std::string& name) { return name == "a*b" || name == "CD4+"; };
  EXPECT_THAT(columns_of_terms({"a*b", "CD4+", "c:d + factor( e )"}, is_column),
              testing::ElementsAre("a*b", "CD4+", "c", "d", "e"));
}

TEST(Designs, RefuseWhatTheyCannotCode) {
  EXPECT_THROW((void)with_design(strains_and_doses(), {"strain", "strain:dose"}, {}), InputError);
  for (const char* baseline : {"dose=2", "strain=c", "strain", "sex=f"})
    EXPECT_THROW((void)with_design(strains_and_doses(), {}, {baseline}), InputError) << baseline;
}

}  // namespace
}  // namespace bfda
