// The routes that integrate the curves out.
#include "cpu/cpu.hpp"
#include "engine/worlds.hpp"
#include "sampler/comparison.hpp"
#include "sampler/diagnostics.hpp"
#include "sampler/marginal_steps.hpp"
#include "sampler/route_selector.hpp"
#include "selection/prior.hpp"
#include "support.hpp"

namespace bfda {
namespace {

const Control kNoControl;
Processor on_cpu("cpu");

struct HeldCurves {
  CurveSource source;
  MarginalLikelihood likelihood;

  explicit HeldCurves(CurveStatistics curves) : source(std::move(curves)), likelihood(on_cpu, source, kNoControl) {}
};

/// The population that a EngineTrial's curves come from.
Population trial_truth(int rank) {
  return {to_list(Matrix(Matrix::Identity(rank, rank))), std::vector<double>(rank, 0.2), 1 / 0.3, 1};
}

/// A row with entries of every size and sign.
Matrix oblique(Index size, double phase) {
  return Matrix::NullaryExpr(1, size, [&](Index j) { return std::sin(phase + 2.4 * static_cast<double>(j)); });
}

/// It depends on the world's data, and not on its truth.
Population rough_draw(const worlds::World& world) {
  const auto engine = cpu_backend()->engine(world.curves, {world.prior.hyper, 99});
  engine->set_state(0, start_population(world.prior, world.curves.totals, 99, 0));
  for (std::uint32_t index = 0; index < 5; ++index) sweep(*engine, {}, {}, index);
  return engine->state(0);
}

class Marginal : public testing::TestWithParam<CovarianceModel> {};

TEST_P(Marginal, GradientsAreTheSlopesOfTheValues) {
  const EngineTrial trial({.rank = 5, .lone = 40, .groups = {3, 30}, .covariance = GetParam()});
  const HeldCurves curves(trial.curves);
  const QuadraticSurrogate expansion(curves.likelihood, trial.prior.hyper, trial_truth(5), true);
  const Index size = expansion.transform().size();
  const Matrix point = 0.2 * oblique(size, 1);
  constexpr double kStep = 1e-5;
  for (const Target& target : {expansion.exact(curves.likelihood, false), expansion.surrogate()}) {
    const Matrix steps = kStep * Matrix::Identity(size, size), points = point.replicate(size, 1);
    const Vector slopes = (target(points + steps).values - target(points - steps).values) / (2 * kStep);
    EXPECT_LT(relative_error(to_list(target(point).gradients), to_list(slopes)), 1e-6);
  }
}

TEST_P(Marginal, TheSurrogateErrsOnlyInTheThirdOrder) {
  const EngineTrial trial({.rank = 3, .lone = 3000, .groups = {3, 30}, .covariance = GetParam()});
  const HeldCurves curves(trial.curves);
  const QuadraticSurrogate expansion(curves.likelihood, trial.prior.hyper, trial_truth(3), true);
  for (const double phase : {0, 1, 2}) {
    const auto error = [&](double distance) {
      const Matrix point = distance * oblique(expansion.transform().size(), phase);
      return curves.likelihood.values(expansion.populations(point), false)[0] - expansion.values(point)[0];
    };
    EXPECT_NEAR(error(0.02) / error(0.01), 8, 1);
  }
}

/// Fourteen curves are far too few for a quadratic likelihood, and the surrogate is expanded around a mere draw. So
/// only the correction can keep the posterior right.
TEST_P(Marginal, StepsLeaveTheJointDistributionAsItIs) {
  constexpr Index kWorlds = 6000;
  worlds::WorldMaker maker(GetParam());
  std::array<Matrix, 2> changes{Matrix(9, kWorlds), Matrix(9, kWorlds)};
  for (Index i = 0; i < kWorlds; ++i) {
    const worlds::World world = maker.next();
    const HeldCurves curves(world.curves);
    const Hyperparameters& prior = world.prior.hyper;
    const Population centre = rough_draw(world);
    const QuadraticSurrogate wrong(curves.likelihood, prior, centre, false);
    const Metric metric = wrong.metric({&centre, 1});
    const auto statistics = [&](const Population& state) {
      const Matrix root = as_square(state.root);
      Vector values(9);
      values << std::log(state.noise_precision), std::log(state.scale), std::log(root(0, 0)), std::log(root(2, 2)),
          root(2, 0) * root(2, 0), as_vector(state.mean).squaredNorm(), state.scale * root.squaredNorm(),
          state.mean[0] * std::tanh(world.curves.groups[1].projections[0]),
          curves.likelihood.values({&state, 1}, false)[0];
      return values;
    };
    const Address address{static_cast<std::uint64_t>(i), 0, 0};
    for (const bool surrogate : {false, true}) {
      Population after = (surrogate ? draw_by_surrogate : draw_by_gradients)(
          curves.likelihood, wrong, metric, 0.2, {&world.truth, 1}, address, 2, false)[0][1];
      draw_scale(prior, address, after);
      changes[surrogate ? 1 : 0].col(i) = statistics(after) - statistics(world.truth);
    }
  }
  for (const Matrix& own : changes) {
    EXPECT_GT((own.row(0).array().abs() > 1e-6).count(), kWorlds / 10);
    for (Index s = 0; s < own.rows(); ++s) {
      const Vector change = own.row(s).unaryExpr([](double x) { return std::abs(x) < 1e-9 ? 0 : x; });
      EXPECT_LT(std::abs(z_score(change)), kZBound) << "statistic " << s;
    }
  }
}

INSTANTIATE_TEST_SUITE_P(CovariancePriors, Marginal,
                         testing::Values(CovarianceModel::inverse_wishart, CovarianceModel::scaled,
                                         CovarianceModel::diagonal));

TEST(Hamiltonian, CountsTheTransitionsThatDiverge) {
  const EngineTrial trial({.rank = 3, .lone = 400});
  const HeldCurves curves(trial.curves);
  const Population truth = trial_truth(3);
  const QuadraticSurrogate expansion(curves.likelihood, trial.prior.hyper, truth, true);
  const Metric metric = expansion.metric({&truth, 1});
  const auto divergences = [&](double step) {
    return draw_by_gradients(curves.likelihood, expansion, metric, step, {&truth, 1}, {1, 0, 0}, 20, false).divergences;
  };
  EXPECT_EQ(divergences(0.2), 0);
  EXPECT_GT(divergences(20), 15);
}

/// The monitors are the noise variance, s, and the mean and the variance of each coordinate.
Chains chains_by(Stepping route, const EngineTrial& trial, RunLength length) {
  const int rank = trial.curves.rank;
  CurveSource source(trial.curves);
  Plan plan{{}, {RouteKind::per_curve, trial.curves.work(), "", static_cast<double>(trial.curves.factors())}};
  plan.prior.model.sampled.loadings = Matrix::Identity(rank, rank);
  plan.prior.sampling = trial.prior;
  return run_sampler(
             on_cpu, source, plan, {2, 1, length, Arithmetic::automatic, route}, plan.prior.model.sampled.loadings,
             std::vector<std::string>(MonitorLayout{rank}.size()), {}, [](const RunState&) {}, kNoControl)
      .chains;
}

TEST(MarginalRoutes, StatisticsThatAreFormedInEachPassGiveTheSameSums) {
  for (const Design design : {Design::random, Design::sparse}) {
    const Curves data = simulated(design, 9001, 9).data;
    const WhitenedPrior prior = choose_model(summarise_data(data, {}), {.prior = PriorRecipe::toolbox}, kNoControl);
    const Population state = start_population(prior.sampling, {9001, 9001, 9001}, 1, 0);
    std::vector<LikelihoodTerms> terms;
    for (const double patterns : {0.0, 1e12}) {
      CurveSource source(data, prior.model, true, patterns);
      EXPECT_EQ(source.streams(), patterns > 0);
      terms.push_back(
          MarginalLikelihood(on_cpu, source, kNoControl).evaluate({&state, 1}, Derivatives::gradient, false)[0]);
    }
    EXPECT_NEAR(terms[1].value, terms[0].value, 1e-6);
    EXPECT_LT(relative_error(to_list(terms[1].scatter), to_list(terms[0].scatter)), 1e-10);
  }
}

TEST(MarginalRoutes, LoneCurvesStatisticsAreTheirDefinition) {
  const Curves data = simulated(Design::random, 21, 9).data;
  for (const int size : {4, 7, 13}) {
    const Model model =
        choose_model(summarise_data(data, {}), {.prior = PriorRecipe::toolbox, .basis_size = size}, kNoControl).model;
    for (const std::string& name : cpu_instruction_sets()) {
      const InstructionSetOverride chosen(name);
      const LoneCurves<double> lone = CurveSource(data, model, true, 0).whole().lone;
      LoneCurves<double> right(data.size(), model.rank());
      for (std::size_t i = 0; i < data.size(); ++i) {
        const Matrix basis = model.features(data.times(i)) / model.sampled.unit;
        const Vector x = (as_vector(data.values(i)) - model.prior_mean(data.times(i))) / model.sampled.unit;
        right.set(i, 0, [&](int j, int k) { return basis.col(k).dot(j < right.rank ? Vector(basis.col(j)) : x); });
      }
      EXPECT_LT(relative_error(lone.values, right.values), 1e-12) << name;
    }
  }
}

TEST(MarginalRoutes, AgreeWithALongGibbsRunOnManyCurves) {
  const EngineTrial trial({.rank = 6, .lone = 5000});
  const Chains gibbs = chains_by(Stepping::gibbs, trial, {.draws = 8000, .burnin = 500});
  for (const Stepping route : {Stepping::surrogate, Stepping::hamiltonian}) {
    const Chains chains = chains_by(route, trial, {.draws = 800});
    for (std::size_t q = 0; q < gibbs.monitors.size(); ++q) {
      const auto deviation = [&](const Chains& own) { return rms(own.monitors[q].array() - own.monitors[q].mean()); };
      const double error = std::sqrt(1 / gibbs.diagnostics[q].ess_bulk + 1 / chains.diagnostics[q].ess_bulk);
      EXPECT_GT(chains.diagnostics[q].ess_bulk, kEssTarget) << q;
      EXPECT_NEAR(chains.monitors[q].mean(), gibbs.monitors[q].mean(), kZBound * error * deviation(gibbs)) << q;
      EXPECT_NEAR(deviation(chains) / deviation(gibbs), 1, kZBound * error) << q;
    }
  }
}

}  // namespace
}  // namespace bfda
