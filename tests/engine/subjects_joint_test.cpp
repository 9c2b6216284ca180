// Geweke's (2004) test of the sweep with subjects: it must leave the joint distribution of parameters and data as it
// is.
#include <gtest/gtest.h>

#include <Eigen/Cholesky>
#include <random>

#include "sampler/processor.hpp"
#include "sampler/subject_gibbs.hpp"

namespace bfda {
namespace {

/// Parameters from the prior, and curves of two points from those.
class SubjectWorld {
 public:
  static constexpr int kRank = 2, kTerms = 3, kPoints = 2;
  static constexpr std::array kSizes{1, 3, 2, 2};

  explicit SubjectWorld(std::uint32_t seed) : generator_(seed) {
    levels.between.kernel = Eigen::Matrix2d{{1, 0.5}, {0.5, 0.8}};
    levels.within.kernel = Eigen::Matrix2d{{0.6, -0.1}, {-0.1, 0.3}};
    levels.between.weight = 3;
    levels.within.weight = 5;
    state = {draw_root(levels.between), draw_root(levels.within), normals(kRank, kTerms) / std::sqrt(hyper.mean_weight),
             std::gamma_distribution<>(hyper.noise_shape, 1 / hyper.noise_rate)(generator_)};
    for (const int size : kSizes) add_subject(size);
    data.add_up();
  }

  /// The last is the log-likelihood, which ties the parameters to the data.
  [[nodiscard]] Vector statistics() const {
    const Matrix between = covariance(state.between_root), within = covariance(state.within_root);
    Vector found(10);
    found << std::log(between(0, 0)), std::log(between(1, 1)), std::log(within(0, 0)), std::log(within(1, 1)),
        between(0, 1) / std::sqrt(between(0, 0) * between(1, 1)), std::log(state.noise_precision),
        state.coefficients.colwise().squaredNorm().transpose(), 0;
    for (const auto& [basis, design, values] : subjects_) {
      Matrix whole = basis * between * basis.transpose();
      Vector residuals = values;
      for (Index j = 0; j < design.cols(); ++j) {
        const Matrix own = basis.middleRows<kPoints>(j * kPoints);
        whole.block<kPoints, kPoints>(j * kPoints, j * kPoints) += own * within * own.transpose();
        residuals.segment<kPoints>(j * kPoints) -= own * state.coefficients * design.col(j);
      }
      whole.diagonal().array() += 1 / state.noise_precision;
      const Eigen::LLT<Matrix> factor(whole);
      found[9] -= factor.matrixLLT().diagonal().array().log().sum() + residuals.dot(factor.solve(residuals)) / 2;
    }
    return found;
  }

  Hyperparameters hyper{.mean_weight = 1.5, .noise_shape = 4, .noise_rate = 2};
  SubjectLevels levels;
  SubjectState state;
  SubjectData data{{.rank = kRank, .terms = kTerms, .subject_terms = 2}};

 private:
  struct Observed {
    Matrix basis, design;
    Vector values;
  };

  Matrix normals(Index rows, Index columns) {
    return Matrix::NullaryExpr(rows, columns, [&] { return std::normal_distribution<>()(generator_); });
  }
  static Matrix covariance(const Matrix& root) {
    return (root.transpose() * root).llt().solve(Matrix::Identity(kRank, kRank));
  }
  Vector draw_under(const Matrix& root) { return root.triangularView<Eigen::Lower>().solve(normals(kRank, 1)); }

  /// The precision is a sum of squares, by the definition of a Wishart.
  Matrix draw_root(const Level& level) {
    const Matrix draws = (level.weight * level.kernel)
                             .llt()
                             .matrixU()
                             .solve(normals(kRank, static_cast<Index>(level.weight) + kRank + 1));
    return covariance(draws.transpose()).llt().matrixL().solve(Matrix::Identity(kRank, kRank));
  }

  void add_subject(Index size) {
    SubjectStatistics& own = data.statistics;
    Observed seen{normals(size * kPoints, kRank), normals(kTerms, size), Vector(size * kPoints)};
    seen.design.row(0).setOnes();
    seen.design.row(1).setConstant(normals(1, 1)(0));
    const Vector subject = draw_under(state.between_root);
    for (Index j = 0; j < size; ++j) {
      const Matrix basis = seen.basis.middleRows<kPoints>(j * kPoints), gram = basis.transpose() * basis;
      Vector values = basis * (state.coefficients * seen.design.col(j) + subject + draw_under(state.within_root));
      seen.values.segment<kPoints>(j * kPoints) = values += normals(kPoints, 1) / std::sqrt(state.noise_precision);
      own.patterns.push_back(static_cast<std::uint32_t>(own.curves()));
      own.curve_ids.push_back(own.patterns.back());
      own.grams.insert(own.grams.end(), {gram(0, 0), gram(1, 0), gram(1, 1)});
      std::ranges::copy(to_list(basis.transpose() * values), std::back_inserter(own.projections));
      std::ranges::copy(seen.design.col(j), std::back_inserter(own.design));
      data.totals = {data.totals.curves + 1, data.totals.observations + kPoints,
                     data.totals.sum_of_squares + values.squaredNorm()};
    }
    own.subject_ids.push_back(static_cast<std::uint32_t>(own.subjects()));
    own.starts.push_back(static_cast<std::uint32_t>(own.curves()));
    subjects_.push_back(std::move(seen));
  }

  std::mt19937 generator_;
  std::vector<Observed> subjects_;
};

TEST(Geweke, SubjectSweepsLeaveTheJointDistributionAsItIs) {
  constexpr int kWorlds = 12'000, kSweeps = 3;
  for (const auto& backend : {reference_backend(), cpu_backend()}) {
    Matrix changes(10, kWorlds);
    for (int w = 0; w < kWorlds; ++w) {
      SubjectWorld world(w);
      const Vector before = world.statistics();
      const SubjectGibbs gibbs(world.data, world.levels, world.hyper);
      const std::unique_ptr<SubjectPass> pass = backend->subject_pass(world.data.statistics);
      for (int sweep = 0; sweep < kSweeps; ++sweep) gibbs.sweep(*pass, {&world.state, 1}, w, sweep);
      changes.col(w) = world.statistics() - before;
    }
    const Eigen::ArrayXd scores = changes.rowwise().sum().array() / changes.rowwise().norm().array();
    EXPECT_LT(scores.abs().maxCoeff(), 4) << scores.transpose();
  }
}

}  // namespace
}  // namespace bfda
