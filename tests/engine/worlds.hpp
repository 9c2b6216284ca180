// Small worlds that are drawn from the prior, with generators that share nothing with the sampler's.
#pragma once

#include <Eigen/Cholesky>
#include <numeric>
#include <random>

#include "common/engine.hpp"
#include "condition/statistics.hpp"
#include "model/sampling_prior.hpp"

namespace bfda::worlds {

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

}  // namespace bfda::worlds
