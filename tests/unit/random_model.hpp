// Random small models with a curve each, and the dense Gaussian-process formulas that the core must agree with.
#pragma once

#include <Eigen/Cholesky>
#include <Eigen/LU>
#include <random>

#include "model/error_terms.hpp"
#include "model/marginalised_terms.hpp"
#include "posterior/fit_state.hpp"
#include "support.hpp"

namespace bfda {

constexpr double kAgreement = 1e-7;

enum class Times { sparse, dense, on_grid };

/// A model with an effect of one covariate, to which a test adds other terms, and one curve with weights.
class RandomModel {
 public:
  static constexpr double kNoise = 0.3;

  RandomModel(unsigned seed, Times design) : generator_(seed) {
    const Index size = between(12, 24);
    sites = evenly_spaced({0, 1}, size);
    const SplineBasis basis = Interpolation::on_sites(sites, {0, 1}, seed % 3 == 0 ? 2 : 4).basis();
    model =
        Model({0, 1}, basis, {.mean = normals(size, 1), .loadings = normals(size, between(1, 5)), .unit = 2}, kNoise);
    FixedEffects effects{CovariateTable({.curves = {"a"}, .names = {"x"}, .values = {1.5}})};
    effects.centres = Vector::Ones(1);
    effects.basis = basis;
    effects.estimates = normals(size, 2);
    effects.directions = Matrix::Identity(size, size);
    effects.errors = Matrix::Zero(2 * size, 1);
    shift = 0.5 * effects.estimates.col(1);
    model.add(effects);
    draw_curve(design, seed % 2 == 0);
    splines = basis.evaluate(curve.times, Matrix::Identity(size, size));
    residuals = as_vector(curve.values) - splines * (model.sampled.mean + shift);
  }

  /// Each returns its term's covariance, over the noise variance.
  Matrix add_fine_detail() {
    const Vector variances = uniforms(size());
    model.add(FineDetail(variances));
    return variances.asDiagonal();
  }
  Matrix add_fixed_directions() {
    const Matrix root = normals(size(), between(size() - 3, size()));
    model.add(FixedDirections(root, 50, 0, NoiseGrid{sites, Vector::Ones(size())}));
    return root * root.transpose();
  }

  /// Of any order up to 6, with a volatility.
  MarkovProcess markov_process() {
    return {1.6 * uniforms(between(0, 6)).array() - 0.8, 0.2 + uniforms(size()).array()};
  }

  /// Gives the curve's errors a serial correlation.
  void correlate() {
    shares_ = to_list(0.99 * uniforms(residuals.size()).cwiseSqrt());
    curve.serial = {shares_, 0.3 * uniforms(1)[0]};
  }

  [[nodiscard]] Index size() const { return model.basis.size(); }
  /// B C B' + D
  [[nodiscard]] Matrix among_points(const Matrix& covariance, double noise) const {
    return splines * covariance * splines.transpose() +
           Matrix::NullaryExpr(splines.rows(), splines.rows(), [&](Index i, Index j) {
             return noise * (i == j ? 1 : curve.correlation(i, j)) / std::sqrt(weights_[i] * weights_[j]);
           });
  }

  Matrix normals(Index height, Index width) {
    return Matrix::NullaryExpr(height, width, [&] { return std::normal_distribution<>()(generator_); });
  }
  Vector uniforms(Index count) {
    return Vector::NullaryExpr(count, [&] { return std::uniform_real_distribution<>()(generator_); });
  }

  std::vector<double> sites;
  Model model;
  Curves curves;
  CurveView curve;  // with its weights and offsets
  Matrix splines;   // B
  Vector shift;     // what the covariate adds to the coefficients
  Vector residuals;

 private:
  Index between(Index least, Index most) { return std::uniform_int_distribution<Index>(least, most)(generator_); }

  void draw_curve(Times design, bool repeats_a_time) {
    std::vector<double> times = sites;
    if (design == Times::on_grid) {
      for (Index holes = between(0, 2); holes > 0; --holes)
        times.erase(times.begin() + between(0, std::ssize(times) - 1));
      weights_.assign(times.size(), 1);
    } else {
      times = to_list(uniforms(design == Times::dense ? between(30, 50) : between(2, 8)));
      if (repeats_a_time) times[1] = times[0];
      weights_ = to_list((3 * uniforms(std::ssize(times)).array() - 1.5).exp());
    }
    CurvesBuilder builder;
    for (const double time : times) builder.add("a", time, normals(1, 1)(0));
    curves = builder.build();
    offsets_ = model.offsets({curves});
    curve = {curves, 0};
    curve.weights = weights_;
    curve.offsets = offsets_;
  }

  std::mt19937_64 generator_;
  std::vector<double> weights_, offsets_, shares_;
};

inline Matrix covariance_of(const MarkovProcess& process) {
  const Matrix root = process.colour_rows(Matrix::Identity(process.size(), process.size()));
  return root.transpose() * root;
}

MATCHER_P(IsNear, expected, "") {
  *result_listener << "differs by " << (Matrix(arg) - Matrix(expected)).norm();
  return (Matrix(arg) - Matrix(expected)).norm() <= kAgreement * (1 + Matrix(expected).norm());
}

/// A fit whose one population is the model's own kernel.
inline FitState fit_at_prior(const Model& model, const Curves& curves) {
  const Population population{.root = to_list(Matrix::Identity(model.rank(), model.rank())),
                              .mean = std::vector<double>(model.rank()),
                              .noise_precision = std::pow(model.sampled.unit, 2) / RandomModel::kNoise};
  return {.data = curves,
          .curves = curves.size(),
          .model = model,
          .populations = {population},
          .residual_draws = 1,
          .noise_variance = RandomModel::kNoise,
          .level = 0.95,
          .processor = std::make_shared<Processor>("cpu")};
}

}  // namespace bfda
