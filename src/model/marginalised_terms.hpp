// Terms that are integrated out of each curve. To the sampler they are noise, and a curve's summary gives them back.
#pragma once

#include "model/gaussian_term.hpp"

namespace bfda {

/// Independent spline coefficients, for the directions of a kernel that are too weak to sample.
struct FineDetail final : GaussianTerm {
  Vector variances;  // over the noise variance

  explicit FineDetail(Vector of_splines) : variances(std::move(of_splines)) {}

  void add_covariance(MarginalisedCovariance& sum) const override { sum.detail += variances; }
};

/// The directions of long curves beyond the leading ones, whose covariance is estimated before sampling. The members
/// are as in MarginalisedCovariance.
struct FixedDirections final : GaussianTerm {
  Matrix root;
  double curves, leverage;
  std::optional<NoiseGrid> grid;
  bool with_noise = true;

  FixedDirections(Matrix its_root, double its_curves, double its_leverage, std::optional<NoiseGrid> its_grid)
      : root(std::move(its_root)), curves(its_curves), leverage(its_leverage), grid(std::move(its_grid)) {}

  void add_covariance(MarginalisedCovariance& sum) const override {
    sum.root = side_by_side(sum.root, root);
    sum.curves = std::min(sum.curves, curves);
    sum.leverage += leverage;
    sum.with_noise = with_noise;
    sum.grid = grid;
  }
};

}  // namespace bfda
