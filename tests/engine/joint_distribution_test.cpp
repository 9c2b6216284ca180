// The Gibbs steps against their own model.
#include "cpu/cpu.hpp"
#include "engine/worlds.hpp"
#include "reference/reference.hpp"
#include "sampler/sampler.hpp"
#include "support.hpp"

namespace bfda {
namespace {

using worlds::kRank, worlds::World, worlds::WorldMaker;

/// Functions of a state, among them some that tie the parameters to each other, to the curves and to the data.
Vector statistics(const World& world, const Population& state, const CurveSums& sums) {
  const Matrix root = as_square(state.root);
  const Vector w = as_vector(state.mean);
  const double spread = (root * as_square(sums.scatter) * root.transpose()).trace() -
                        2 * w.dot(root * as_vector(sums.sum)) + world.curves.totals.curves * w.squaredNorm();
  Vector values(12);
  values << std::log(state.noise_precision), std::log(state.scale), std::log(root(0, 0)), std::log(root(2, 2)),
      root(2, 0) * root(2, 0), w.squaredNorm(), w[0] * std::tanh(world.curves.groups[1].projections[0]),
      state.scale * root.squaredNorm(), spread, state.noise_precision * sums.squared_error, std::log(sums.scatter[0]),
      std::log(sums.scatter[8]);
  return values;
}

/// One move in a direction that has every component.
std::vector<Move> oblique_move(CovarianceModel model) {
  if (model == CovarianceModel::scaled) return {{{-0.2, -0.2, -0.2}, {0.4, 0.5, 0.6}, 0.2, 0.4}};
  return {{{0.1, -0.15, -0.25}, {0.4, 0.5, 0.6}, 0.2, model == CovarianceModel::diagonal ? 0 : 0.4}};
}

struct GewekeCase {
  const char* name;
  CovarianceModel model;
  bool gibbs;
  bool reference;
  bool interweaves = false;
};

class Geweke : public testing::TestWithParam<GewekeCase> {};

TEST_P(Geweke, StepsLeaveTheJointDistributionAsItIs) {
  const GewekeCase& chosen = GetParam();
  constexpr Index kWorlds = 12'000;
  WorldMaker maker(chosen.model);
  const auto backend = chosen.reference ? reference_backend() : cpu_backend();
  MovePlan plan;
  Matrix changes(12, kWorlds);
  double accepted = 0;
  for (Index i = 0; i < kWorlds; ++i) {
    const World world = maker.next();
    if (i == 0) {
      // The planner aims as it would with more curves, where every kind of move is called for.
      plan.aim(world.prior, {400, 1200, 0}, {world.truth});
      for (Move& move : plan.moves) {
        for (double& entry : move.mean) entry *= 3;
        for (double& entry : move.root) entry *= 3;
        move = {move.root, move.mean, 3 * move.noise, 3 * move.scale};
      }
      plan.moves.push_back(oblique_move(chosen.model)[0]);
    }
    const auto engine =
        backend->engine(world.curves, {world.prior.hyper, static_cast<std::uint64_t>(i), 1, false, {1, 0, 0}, {}});
    engine->set_state(0, world.truth);
    engine->set_moves(plan.moves);
    for (std::uint32_t index = 0; index < 2; ++index) {
      engine->draw_curves({}, index);
      for (int move = 0; move < std::ssize(plan.moves); ++move) engine->try_move({}, index, move);
      if (chosen.gibbs) engine->draw_population({}, index);
      if (chosen.interweaves) engine->interweave({}, index);
    }
    if (chosen.interweaves) engine->draw_curves({}, 2);  // renews the sums
    Population after = engine->state(0);
    if (chosen.model == CovarianceModel::diagonal)
      after.scale = as_square(after.root).diagonal().array().square().inverse().mean();
    changes.col(i) = statistics(world, after, engine->sums(0)) - statistics(world, world.truth, world.sums);
    accepted += engine->collect()[0].accepted.back();
  }
  EXPECT_GT(accepted, 0.2 * kWorlds);
  for (Index s = 0; s < changes.rows(); ++s) {
    const Vector change = changes.row(s).unaryExpr([](double x) { return std::abs(x) < 1e-12 ? 0 : x; });
    EXPECT_LT(std::abs(z_score(change)), kZBound) << "statistic " << s;
  }
}

INSTANTIATE_TEST_SUITE_P(
    Models, Geweke,
    testing::Values(GewekeCase{"wishart_sweep", CovarianceModel::inverse_wishart, true, false},
                    GewekeCase{"wishart_moves", CovarianceModel::inverse_wishart, false, false},
                    GewekeCase{"wishart_reference", CovarianceModel::inverse_wishart, true, true},
                    GewekeCase{"interweaving", CovarianceModel::inverse_wishart, false, false, true},
                    GewekeCase{"interweaving_reference", CovarianceModel::inverse_wishart, false, true, true},
                    GewekeCase{"scaled_sweep", CovarianceModel::scaled, true, false},
                    GewekeCase{"scaled_moves", CovarianceModel::scaled, false, false},
                    GewekeCase{"diagonal_sweep", CovarianceModel::diagonal, true, false},
                    GewekeCase{"diagonal_moves", CovarianceModel::diagonal, false, false}),
    [](const auto& chosen) { return chosen.param.name; });

/// Simulation-based calibration (Talts et al., 2018) of the whole loop, from its own start values and with tuning.
TEST(Calibration, TheTruthRanksUniformlyAmongTheDraws) {
  constexpr int kWorlds = 600;
  constexpr int kDraws = 7;
  WorldMaker maker(CovarianceModel::inverse_wishart);
  Matrix counts = Matrix::Zero(6, kDraws + 1);
  for (int i = 0; i < kWorlds; ++i) {
    World world = maker.next();
    const SamplingJob job{world.curves,
                          world.prior,
                          {world.prior.hyper, static_cast<std::uint64_t>(i), 1, false, {1, 0, 0}, {}},
                          {"v", "s", "m", "c"},
                          {.draws = 10 * kDraws, .burnin = 50, .residual_thin = 10}};
    Processor processor("cpu");
    const Chains chains = run_chains(processor, job, begin_run(job), {[](const RunState&) {}});
    ASSERT_EQ(chains.kept.size(), kDraws);
    world.curves.groups.clear();
    const CurveMoments moments = cpu_backend()->smoother(chains.kept, i)->moments(world.curves);
    const auto quantities = [](const Population& state, double curve) {
      return Eigen::Array<double, 6, 1>(state.noise_precision, state.scale, state.root[0], state.root[8],
                                        state.mean[0] / state.root[0], curve);
    };
    Eigen::Array<int, 6, 1> ranks = Eigen::Array<int, 6, 1>::Zero();
    for (std::size_t j = 0; j < kDraws; ++j) {
      ranks += (quantities(chains.kept[j], moments.draws[j * kRank]) < quantities(world.truth, world.first_curve[0]))
                   .cast<int>();
    }
    for (int q = 0; q < 6; ++q) ++counts(q, ranks[q]);
  }
  constexpr double kExpected = kWorlds / (kDraws + 1.0);
  constexpr double kChiSquare7 = 27.9;  // exceeded once in 4,000
  for (int q = 0; q < 6; ++q)
    EXPECT_LT((counts.row(q).array() - kExpected).square().sum() / kExpected, kChiSquare7) << counts.row(q);
}

}  // namespace
}  // namespace bfda
