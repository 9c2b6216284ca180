#include "cpu/interweaving_lanes.hpp"

// clang-format off
#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "cpu/interweaving_lanes.cpp"
#include <hwy/foreach_target.h>
#include <hwy/highway.h>
// clang-format on

HWY_BEFORE_NAMESPACE();
namespace bfda::cpu::HWY_NAMESPACE {
namespace {

namespace hn = hwy::HWY_NAMESPACE;
using Tag = hn::ScalableTag<double>;
using V = hn::Vec<Tag>;

constexpr int kLanes = static_cast<int>(hn::MaxLanes(Tag()));
constexpr int kHeight = HWY_TARGET <= HWY_AVX3 ? 4 : 2;  // rows of G in a register block

#define BFDA_EACH(index, count) _Pragma("GCC unroll 4") for (int index = 0; (index) < (count); ++(index))

/// `Height` entries of each product, for a vector of curves.
template <int Height>
struct ProductRows {
  V sums[Height][kRowsAtOnce];

  /// Adds a column of G, whose entries are at `place(i)`, with its weight in each direction.
  template <class Place>
  HWY_INLINE void add(const double* gram, const Place& place, const double* weights, std::ptrdiff_t stride) {
    V entries[Height];
    BFDA_EACH(i, Height) entries[i] = hn::Load(Tag(), gram + place(i) * LoneCurves<double>::kTile);
    BFDA_EACH(q, kRowsAtOnce) {
      const V weight = hn::Set(Tag(), weights[q * stride]);
      BFDA_EACH(i, Height) sums[i][q] = hn::MulAdd(entries[i], weight, sums[i][q]);
    }
  }
};

template <int Height>
HWY_INLINE void multiply_rows(const double* gram, int rank, const Panel& lower, int corner, int top, std::size_t curve,
                              RowProducts& products) {
  const std::ptrdiff_t stride = lower.stride();
  const double* directions = lower.data() + corner * stride;
  ProductRows<Height> rows;
  BFDA_EACH(i, Height) BFDA_EACH(q, kRowsAtOnce) rows.sums[i][q] = hn::Zero(Tag());
  for (int j = corner; j < top; ++j)
    rows.add(
        gram, [=](int i) { return std::ptrdiff_t{packed_index(top + i, 0)} + j; }, directions + j, stride);
  for (int j = top; j < top + Height; ++j)
    rows.add(
        gram, [=](int i) { return packed_index(std::max(top + i, j), std::min(top + i, j)); }, directions + j, stride);
  for (int j = top + Height; j < rank; ++j)
    rows.add(
        gram, [=](int i) { return std::ptrdiff_t{packed_index(j, top)} + i; }, directions + j, stride);
  BFDA_EACH(q, kRowsAtOnce) {
    BFDA_EACH(i, Height) hn::Store(rows.sums[i][q], Tag(), &products[q](static_cast<Eigen::Index>(curve), top + i));
  }
}

#undef BFDA_EACH

void multiply_kernel(const LoneCurves<double>& curves, std::size_t first, const Panel& lower, int corner,
                     RowProducts& products) {
  const int rank = curves.rank;
  for (std::size_t curve = first; curve < first + curves.kTile; curve += kLanes) {
    const double* gram = &curves.values[curves.offset(curve)];
    int top = corner;
    for (; top + kHeight <= rank; top += kHeight)
      multiply_rows<kHeight>(gram, rank, lower, corner, top, curve, products);
    for (; top < rank; ++top) multiply_rows<1>(gram, rank, lower, corner, top, curve, products);
  }
}

void combine_kernel(const Panel& values, int begin, int end, const double* weights, Panel& result) {
  const int rows = values.rows();
  double* sums = result.data();
  std::fill_n(sums, result.stride(), 0.0);
  for (int j = begin; j < end; ++j) {
    const V weight = hn::Set(Tag(), weights[j]);
    const double* column = values.data() + j * values.stride();
    for (int row = 0; row < rows; row += kLanes)
      hn::Store(hn::MulAdd(hn::Load(Tag(), column + row), weight, hn::Load(Tag(), sums + row)), Tag(), sums + row);
  }
}

void move_kernel(const Panel& lengths, const double* direction, const Panel& pushed, int corner, Panel& draws,
                 Panel& residuals) {
  const int rows = draws.rows();
  for (int j = corner; j < draws.columns(); ++j) {
    const V weight = hn::Set(Tag(), direction[j]);
    const double *along = lengths.data(), *push = pushed.data() + j * pushed.stride();
    double *draw = &draws(0, j), *residual = &residuals(0, j);
    for (int row = 0; row < rows; row += kLanes) {
      const V length = hn::Load(Tag(), along + row);
      hn::Store(hn::MulAdd(length, weight, hn::Load(Tag(), draw + row)), Tag(), draw + row);
      hn::Store(hn::NegMulAdd(length, hn::Load(Tag(), push + row), hn::Load(Tag(), residual + row)), Tag(),
                residual + row);
    }
  }
}

void scale_kernel(const Panel& values, const Panel& squares, Panel& scaled) {
  const int rows = scaled.rows();
  for (int j = 0; j < scaled.columns(); ++j) {
    const V scale = hn::Set(Tag(), std::sqrt(std::max(0.0, squares(j, 0))));
    const double* from = values.data() + j * values.stride();
    double* to = &scaled(0, j);
    for (int row = 0; row < rows; row += kLanes) hn::Store(hn::Load(Tag(), from + row) * scale, Tag(), to + row);
  }
}

}  // namespace
}  // namespace bfda::cpu::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace bfda::cpu {

HWY_EXPORT(multiply_kernel);
HWY_EXPORT(combine_kernel);
HWY_EXPORT(move_kernel);
HWY_EXPORT(scale_kernel);

void multiply_tile(const LoneCurves<double>& curves, std::size_t first, const Panel& lower, int corner,
                   RowProducts& products) {
  HWY_DYNAMIC_DISPATCH(multiply_kernel)(curves, first, lower, corner, products);
}

void combine_columns(const Panel& values, int begin, int end, const double* weights, Panel& result) {
  HWY_DYNAMIC_DISPATCH(combine_kernel)(values, begin, end, weights, result);
}

void move_curves(const Panel& lengths, const double* direction, const Panel& pushed, int corner, Panel& draws,
                 Panel& residuals) {
  HWY_DYNAMIC_DISPATCH(move_kernel)(lengths, direction, pushed, corner, draws, residuals);
}

void scale_columns(const Panel& values, const Panel& squares, Panel& scaled) {
  HWY_DYNAMIC_DISPATCH(scale_kernel)(values, squares, scaled);
}

}  // namespace bfda::cpu
#endif
