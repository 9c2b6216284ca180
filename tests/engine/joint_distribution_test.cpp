// The sampler against its own model: worlds are drawn from the prior with generators that share nothing with it.
#include <Eigen/Cholesky>
#include <numeric>
#include <random>

#include "cpu/cpu.hpp"
#include "reference/reference.hpp"
#include "sampler/sampler.hpp"
#include "statistics/reduce.hpp"
#include "support.hpp"

namespace bfda {
namespace {

constexpr int kRank = 3;
constexpr std::uint32_t kLone = 3;

struct World {
  SamplingPrior prior;
  Population truth;
  CurveSums sums;
  Vector first_curve;
  CurveStatistics curves;
};

/// Lone curves of 1, 2 and 5 points, a group of two, and a group of nine that is collapsed.
class WorldMaker {
 public:
  explicit WorldMaker(CovarianceModel model) : hyper_{model, 6.5, 0.7, 4, 2, 5, 2} {
    for (const Index points : {1, 2, 5, 2, 4})
      bases_.emplace_back(normals(points, kRank) * Eigen::Vector3d(1.5, 0.7, 0.2).asDiagonal());
  }

  World next() {
    World world{{hyper_, 0.5, Vector::Ones(kRank), Eigen::Vector3d(6, 1.5, 0.1)},
                draw_population(),
                {},
                {},
                {kRank, {}, {kLone, kRank}, {}}};
    const auto root = as_square(world.truth.root).triangularView<Eigen::Lower>();
    Matrix all(kRank, 0);
    std::uint32_t id = 0;
    for (const auto& [pattern, size] : {std::pair(0, 1), {1, 1}, {2, 1}, {3, 2}, {4, 9}}) {
      const Matrix& basis = bases_[pattern];
      const Matrix curves = root.solve(Matrix(normals(kRank, size).colwise() + as_vector(world.truth.mean)));
      const Matrix noise = normals(basis.rows(), size) / std::sqrt(world.truth.noise_precision);
      const Matrix values = basis * curves + noise;
      all.conservativeResize(kRank, id + size);
      all.rightCols(size) = curves;
      world.sums.squared_error += noise.squaredNorm();
      DataTotals& totals = world.curves.totals;
      totals = {totals.curves + size, totals.observations + static_cast<double>(values.size()),
                totals.sum_of_squares + values.squaredNorm()};
      CurveGroup group{to_list(basis.transpose() * basis), to_list(values.transpose() * basis),
                       std::vector<double>(size, 1), std::vector<std::uint32_t>(size), static_cast<double>(size)};
      std::iota(group.ids.begin(), group.ids.end(), id);
      if (size > 2 * kRank + 1) collapse(group, kRank);
      if (size == 1)
        world.curves.lone.set(
            id, id, [&](int i, int j) { return i < kRank ? group.gram[i + j * kRank] : group.projections[j]; });
      if (size > 1) world.curves.groups.push_back(group);
      id += size;
    }
    world.curves.sum_grams();
    world.first_curve = all.col(0);
    world.sums.sum = to_list(all.rowwise().sum());
    world.sums.scatter = to_list(all * all.transpose());
    return world;
  }

 private:
  Matrix normals(Index rows, Index columns) {
    Matrix values(rows, columns);
    for (double& value : values.reshaped()) value = normal_(generator_);
    return values;
  }
  double gamma(double shape, double rate) { return std::gamma_distribution<>(shape, 1 / rate)(generator_); }

  Population draw_population() {
    double scale = gamma(hyper_.scale_shape, hyper_.scale_rate);
    Matrix precision = Matrix::Identity(kRank, kRank) * scale;
    if (hyper_.covariance == CovarianceModel::inverse_wishart) {
      // Bartlett's decomposition in the textbook order, which is the reverse of the engines'.
      Matrix factor = normals(kRank, kRank).triangularView<Eigen::StrictlyLower>();
      for (int k = 0; k < kRank; ++k) factor(k, k) = std::sqrt(gamma((hyper_.degrees(kRank) - k) / 2, 0.5));
      precision = factor * factor.transpose() / scale;
    } else {
      for (int k = 1; k < kRank && hyper_.covariance == CovarianceModel::diagonal; ++k)
        precision(k, k) = gamma(hyper_.scale_shape, hyper_.scale_rate);
      scale = precision.diagonal().cwiseInverse().mean();
    }
    const Matrix identity = Matrix::Identity(kRank, kRank);
    const Matrix root = Matrix(precision.llt().solve(identity)).llt().matrixL().solve(identity);
    return {to_list(root), to_list(normals(kRank, 1) / std::sqrt(hyper_.mean_weight)),
            gamma(hyper_.noise_shape, hyper_.noise_rate), scale};
  }

  std::mt19937_64 generator_{20261221};
  std::normal_distribution<> normal_;
  Hyperparameters hyper_;
  std::vector<Matrix> bases_;
};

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
    }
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

INSTANTIATE_TEST_SUITE_P(Models, Geweke,
                         testing::Values(GewekeCase{"wishart_sweep", CovarianceModel::inverse_wishart, true, false},
                                         GewekeCase{"wishart_moves", CovarianceModel::inverse_wishart, false, false},
                                         GewekeCase{"wishart_reference", CovarianceModel::inverse_wishart, true, true},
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
    const Chains chains = run_chains(*cpu_backend(), job, begin_run(job), [](const RunState&) {});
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
