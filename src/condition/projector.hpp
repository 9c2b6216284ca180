#pragma once

#include "condition/conditional.hpp"
#include "model/sampling_prior.hpp"

namespace bfda {

/// Forms G and h by way of the banded B'B. Only here do a curve's points enter the engines' statistics.
class Projector {
 public:
  explicit Projector(const Model& model)
      : model_(model),
        transposed_(model.loadings.transpose()),
        loadings_(transposed_),
        fixed_(model.marginalised.fixed.gaussian),
        tile_(model.basis.size()) {}

  void set_points(const CurveView& curve) {
    rows_ = model_.basis.at(curve.times);
    weights_.resize(rows_.size());
    for (std::size_t j = 0; j < rows_.size(); ++j)
      weights_[j] = model_.marginalised.precision(rows_[j], curve.weight(j));
    correlated_ = model_.marginalised.has_fixed_directions() && weights_[0] > 0;
    if (correlated_) fixed_.factor(rows_, as_vector(weights_).cwiseInverse());
  }

  /// G.
  const dense::Panel& gram() {
    if (correlated_) {
      left_.assign(fixed_.information(model_.loadings).transpose());
    } else {
      left_.assign(banded().left_product(transposed_));
    }
    dense::multiply_transposed(left_, loadings_, gram_);
    return gram_;
  }

  /// h, adding x'x to `squares`.
  const Vector& project(const CurveView& curve, double& squares) {
    if (correlated_) {
      const Vector x = 1 / model_.unit * (curve.adjusted() - fixed_.at_points(model_.mean));
      const Vector scores = fixed_.times(x);
      squares += x.dot(scores);
      return projection_.noalias() = transposed_ * fixed_.onto_splines(scores);
    }
    return projection_.noalias() = transposed_ * spline_sums(curve, squares);
  }

  /// Makes it a lone curve, adding x'x to `squares`. A tile's curves must come in order, and are written with its last.
  /// The model must hold no directions.
  void add_to(LoneCurves<double>& lone, std::size_t curve, const CurveView& points, double& squares) {
    const BandedMatrix& gram = banded();
    const Vector& sums = spline_sums(points, squares);
    const std::size_t place = curve % lone.kTile;
    if (curve - place + lone.kTile > lone.count && place == 0) tile_.clear();
    for (Index i = 0; i < sums.size(); ++i) {
      for (Index offset = 0; offset < tile_.kBands; ++offset) tile_(place, i, offset) = gram(i, i + offset);
      tile_(place, i, tile_.kBands) = sums[i];
    }
    if (place + 1 == lone.kTile || curve + 1 == lone.count)
      tile_.project(loadings_, &lone.values[lone.offset(curve - place)]);
  }

 private:
  const BandedMatrix& banded() {
    banded_.bands().setZero(BandedMatrix::kWidth, model_.basis.size());
    for (std::size_t j = 0; j < rows_.size(); ++j) rows_[j].add_outer(weights_[j], banded_);
    return banded_;
  }

  const Vector& spline_sums(const CurveView& curve, double& squares) {
    const double inverse_unit = 1 / model_.unit;
    sums_.setZero(model_.basis.size());
    for (std::size_t j = 0; j < rows_.size(); ++j) {
      const double x = (curve.adjusted(j) - rows_[j].dot(model_.mean)) * inverse_unit;
      sums_.segment<4>(rows_[j].first) += weights_[j] * x * rows_[j].values;
      squares += weights_[j] * x * x;
    }
    return sums_;
  }

  const Model& model_;
  Matrix transposed_;
  std::vector<BasisRow> rows_;
  std::vector<double> weights_;  // of the points: the noise variance over theirs
  dense::Panel loadings_, left_, gram_;
  BandedMatrix banded_;
  Vector sums_, projection_;
  Conditional fixed_;
  dense::BandedTile tile_;
  bool correlated_ = false;  // whether the curve counts, and its noise holds some directions
};

}  // namespace bfda
