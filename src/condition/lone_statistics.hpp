#pragma once

#include "model/model.hpp"

namespace bfda {

/// Conditional's statistics for a diagonal W, a curve to a SIMD lane and without allocations: the form that a million
/// curves with times of their own need. G = F' (B' W B) F, where B' W B is banded.
class LoneStatistics {
 public:
  /// The model must have no correlated part, and independent errors. The arguments must outlive it.
  LoneStatistics(const Model& model, LoneCurves<double>& lone)
      : model_(model), lone_(lone), loadings_(model.sampled.loadings.transpose()), tile_(model.basis.size()) {}

  /// Adds x' W x to `squares`. A tile's curves must come in order, and are written with its last.
  void add(std::size_t index, const CurveView& curve, double& squares) {
    sum_points(curve, squares);
    const std::size_t lane = index % lone_.kTile;
    if (lane == 0 && index + lone_.kTile > lone_.count) tile_.clear();
    for (Index i = 0; i < sums_.size(); ++i) {
      for (Index offset = 0; offset < tile_.kBands; ++offset) tile_(lane, i, offset) = gram_(i, i + offset);
      tile_(lane, i, tile_.kBands) = sums_[i];
    }
    if (lane + 1 == lone_.kTile || index + 1 == lone_.count)
      tile_.project(loadings_, &lone_.values[lone_.offset(index - lane)]);
  }

 private:
  void sum_points(const CurveView& curve, double& squares) {
    const std::vector<BasisRow> rows = model_.basis.at(curve.times);
    const Vector& detail = model_.marginalised().detail;
    const double inverse_unit = 1 / model_.sampled.unit;
    gram_.bands().setZero(BandedMatrix::kWidth, detail.size());
    sums_.setZero(detail.size());
    for (std::size_t j = 0; j < rows.size(); ++j) {
      const double weight = curve.weight(j) / (1 + curve.weight(j) * rows[j].diagonal_form(detail));
      const double x = (curve.adjusted(j) - rows[j].dot(model_.sampled.mean)) * inverse_unit;
      rows[j].add_outer(weight, gram_);
      sums_.segment<4>(rows[j].first) += weight * x * rows[j].values;
      squares += weight * x * x;
    }
  }

  const Model& model_;
  LoneCurves<double>& lone_;
  dense::Panel loadings_;
  dense::BandedTile tile_;
  BandedMatrix gram_;
  Vector sums_;  // B' W x
};

}  // namespace bfda
