// Curves' points on the GPU, and the splines at them. All is in double precision, and in the model's unit.
#pragma once

#include "common/spline_math.hpp"
#include "cuda/runtime.cuh"

namespace bfda::cuda {

/// A spline meets this many others on either side.
constexpr int kReach = 3;
/// For each spline i, a band has the entries (i, i) to (i, i + kReach) of A = B'WB, and then entry i of B'Wx.
constexpr int kBandWidth = kReach + 2;

/// A SplineModel in device memory.
struct SplineModelView {
  const double *knots, *reciprocals, *mean, *fine;
  const double* root;  // F, with rows of `width`, and kReach rows of zeros before and after it
  int splines, order, coordinates, fixed;
  int width;  // a multiple of 4 that leaves at least one column of zeros
  double period_start, period, unit, inverse_unit;
};

/// A CurvePoints in device memory.
struct PointsView {
  std::size_t* offsets;
  std::uint32_t* ids;
  double *times, *values, *weights;
  int count;
};

struct Point {
  double basis[4];
  double weight;
  double x;   // the value, less the mean
  int first;  // of the four splines

  /// With coefficients that lie `stride` apart.
  [[nodiscard]] __device__ double dot(const double* coefficients, int stride = 1) const {
    const double* own = coefficients + first * stride;
    return basis[0] * own[0] + basis[1] * own[stride] + basis[2] * own[2 * stride] + basis[3] * own[3 * stride];
  }
  /// b' C b, from C's band.
  [[nodiscard]] __device__ double form(const double* band) const {
    double sum = 0;
    BFDA_UNROLL
    for (int i = 0; i < 4; ++i) {
      const double* row = band + kBandWidth * (first + i);
      double product = basis[i] * row[0];
      BFDA_UNROLL
      for (int j = i + 1; j < 4; ++j) product += 2 * basis[j] * row[j - i];
      sum += basis[i] * product;
    }
    return sum;
  }
};

/// Beyond the end knots, the end pieces continue.
__device__ __forceinline__ Point basis_at(const SplineModelView& model, double time) {
  if (model.period > 0) time = fold(time, model.period_start, model.period);
  int interval = model.order - 1;
  for (int end = model.splines; end - interval > 1;) {
    const int middle = (interval + end) / 2;
    const bool later = time >= model.knots[middle];
    interval = later ? middle : interval;
    end = later ? end : middle;
  }
  const int lowest = interval + 1 - model.order;
  Point point{{}, 1, 0, lowest < model.splines - 4 ? lowest : model.splines - 4};
  const double *knot = model.knots + interval + 1, *reciprocals = model.reciprocals + kKnotSpans * interval;
  if (model.order == 4) {
    spline_values<4>(knot, reciprocals, time, 0, point.basis);
    return point;
  }
  double values[2];
  spline_values<2>(knot, reciprocals, time, 0, values);
  BFDA_UNROLL
  for (int i = 0; i < 4; ++i)
    point.basis[i] = point.first + i == lowest ? values[0] : point.first + i == lowest + 1 ? values[1] : 0;
  return point;
}

/// The points of one curve.
struct CurveAtPoints {
  const SplineModelView& model;
  const PointsView& curves;
  std::size_t begin;
  int count;

  __device__ CurveAtPoints(const SplineModelView& its_model, const PointsView& all, int curve)
      : model(its_model),
        curves(all),
        begin(all.offsets[curve]),
        count(static_cast<int>(all.offsets[curve + 1] - begin)) {}

  /// Beyond the curve's ends, a point has no weight.
  [[nodiscard]] __device__ __forceinline__ Point at(int index) const {
    const bool present = index >= 0 && index < count;
    const std::size_t place = begin + (present ? index : 0);
    Point point = basis_at(model, curves.times[place]);
    point.x = (curves.values[place] - point.dot(model.mean)) * model.inverse_unit;
    if (curves.weights != nullptr) point.weight = curves.weights[place];
    if (model.fine != nullptr) {
      double fine = 0;
      BFDA_UNROLL
      for (int i = 0; i < 4; ++i) fine += point.basis[i] * point.basis[i] * model.fine[point.first + i];
      point.weight /= 1 + point.weight * fine;
    }
    if (!present) point.weight = 0;
    return point;
  }
};

/// Entry i of A times a vector, whose `entry` must be finite up to kReach beyond either end. The band has kReach rows
/// of zeros before it.
template <class Entry>
__device__ __forceinline__ double times_band(const double* band, int i, const Entry& entry) {
  const double* row = band + kBandWidth * i;
  double sum = row[0] * entry(i);
  BFDA_UNROLL
  for (int d = 1; d <= kReach; ++d) sum += row[d] * entry(i + d) + row[d - d * kBandWidth] * entry(i - d);
  return sum;
}

}  // namespace bfda::cuda
