#pragma once

#include "basis/bspline.hpp"
#include "basis/symmetric_band.hpp"
#include "data/data_summary.hpp"

namespace bfda {

/// The sufficient statistics of some points x with the weights W: B' W B, B' W x and x' W x.
struct SplineSums {
  SymmetricBand gram;
  Vector sums;
  double squares = 0, points = 0;

  SplineSums() = default;
  /// Of a curve's standardised values.
  SplineSums(const CurveView& curve, const DataSummary& data, const SplineBasis& basis)
      : SplineSums(curve, basis.at(curve.times), standardised(curve, data), 0, basis.size()) {}
  /// Of other values at its points, among the `count` splines from `first` on.
  SplineSums(const CurveView& curve, const std::vector<BasisRow>& rows, const Vector& values, Index first, Index count)
      : gram(count, BandedMatrix::kReach), sums(Vector::Zero(count)), points(static_cast<double>(rows.size())) {
    for (std::size_t j = 0; j < rows.size(); ++j) {
      const Index k = rows[j].first - first;
      const Eigen::Vector4d weighted = curve.weight(j) * rows[j].values;
      const double value = values[static_cast<Index>(j)];
      for (Index a = 0; a < 4; ++a) {
        for (Index b = a; b < 4; ++b) gram.lower()(b - a, k + a) += weighted[a] * rows[j].values[b];
      }
      sums.segment<4>(k) += value * weighted;
      squares += curve.weight(j) * value * value;
    }
  }

  static Vector standardised(const CurveView& curve, const DataSummary& data) {
    return (curve.adjusted().array() - data.centre) / data.spread;
  }

  /// B' W (x - B c)
  [[nodiscard]] Vector sums_less(const Vector& coefficients) const { return sums - gram.times(coefficients); }
};

}  // namespace bfda
