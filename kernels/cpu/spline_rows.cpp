#include "cpu/spline_rows.hpp"

#include <algorithm>
#include <vector>

// clang-format off
#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "cpu/spline_rows.cpp"
#include <hwy/foreach_target.h>
#include <hwy/highway.h>
// clang-format on

HWY_BEFORE_NAMESPACE();
namespace bfda::cpu::HWY_NAMESPACE {
namespace {

namespace hn = hwy::HWY_NAMESPACE;
using Offset = std::ptrdiff_t;
using Wide = hn::ScalableTag<double>;
using Short = hn::CappedTag<double, 4>;

constexpr Offset kWide = hn::MaxLanes(Wide()), kShort = hn::MaxLanes(Short());

#define BFDA_EACH(index, count) _Pragma("GCC unroll 4") for (Offset index = 0; (index) < (count); ++(index))

/// The least and the end of the splines that the rows touch, and whether they rise.
struct Reach {
  Offset begin, end;
  bool rises = true;

  explicit Reach(std::span<const SplineRow> rows) : begin(rows[0].first), end(begin + 4) {
    for (const SplineRow& row : rows) {
      rises = rises && row.first + 4 >= end;
      begin = std::min(begin, row.first);
      end = std::max(end, row.first + 4);
    }
  }

  /// Whether a pass over all those splines costs less than one over the rows' own.
  [[nodiscard]] bool is_dense(std::size_t rows) const { return end - begin < kWide * static_cast<Offset>(rows) / 2; }
};

/// to <- the sum of four columns times a row's values, for so many entries.
HWY_INLINE void combine(const double* columns, Offset stride, const SplineRow& row, Offset count, double* to) {
  Offset k = 0;
  for (; k + kWide <= count; k += kWide) {
    auto sum = hn::Zero(Wide());
    BFDA_EACH(c, 4) sum = hn::MulAdd(hn::LoadU(Wide(), columns + c * stride + k), hn::Set(Wide(), row.values[c]), sum);
    hn::StoreU(sum, Wide(), to + k);
  }
  for (; k < count; ++k) {
    double sum = 0;
    BFDA_EACH(c, 4) sum += columns[c * stride + k] * row.values[c];
    to[k] = sum;
  }
}

HWY_INLINE double dot(const double* x, const SplineRow& row) {
  return (x[0] * row.values[0] + x[1] * row.values[1]) + (x[2] * row.values[2] + x[3] * row.values[3]);
}

void among_kernel(const double* covariance, Offset stride, std::span<const SplineRow> rows, double* packed) {
  const Reach reach(rows);
  const bool is_dense = reach.is_dense(rows.size());
  thread_local std::vector<double> cross;
  cross.resize(reach.end);
  for (std::size_t i = 0; i < rows.size(); ++i) {
    const double* columns = covariance + rows[i].first * stride;
    if (is_dense) {
      const Offset end = reach.rises ? std::min(reach.end, rows[i].first + 3 + kWide) : reach.end;
      combine(columns + reach.begin, stride, rows[i], end - reach.begin, &cross[reach.begin]);
      for (std::size_t j = 0; j <= i; ++j) *packed++ = dot(&cross[rows[j].first], rows[j]);
      continue;
    }
    for (std::size_t j = 0; j <= i; ++j) {
      auto sum = hn::Zero(Short());
      for (Offset k = 0; k < 4; k += kShort) {
        auto own = hn::Zero(Short());
        BFDA_EACH(c, 4) {
          own = hn::MulAdd(hn::LoadU(Short(), columns + c * stride + rows[j].first + k),
                           hn::Set(Short(), rows[i].values[c]), own);
        }
        sum = hn::MulAdd(own, hn::LoadU(Short(), rows[j].values.data() + k), sum);
      }
      *packed++ = hn::GetLane(hn::SumOfLanes(Short(), sum));
    }
  }
}

/// Adds `weight` times a row's values to four entries.
HWY_INLINE void add_short(double weight, const SplineRow& row, double* to) {
  for (Offset k = 0; k < 4; k += kShort) {
    const auto sum =
        hn::MulAdd(hn::Set(Short(), weight), hn::LoadU(Short(), row.values.data() + k), hn::LoadU(Short(), to + k));
    hn::StoreU(sum, Short(), to + k);
  }
}

void half_kernel(const double* packed, std::span<const SplineRow> rows, double* half, Offset stride) {
  const Reach reach(rows);
  const bool is_dense = reach.is_dense(rows.size());
  // Four sums for each spline, by its place in a row. So updates overlap wholly or not at all, and need not wait.
  thread_local std::vector<double> parts;
  parts.resize(4 * (reach.end + 4));
  for (std::size_t i = 0; i < rows.size(); ++i) {
    double* strip = half + rows[i].first;
    if (!is_dense) {
      for (std::size_t j = 0; j <= i; ++j) {
        const double entry = *packed++ * (j == i ? 0.5 : 1);
        BFDA_EACH(c, 4) add_short(entry * rows[j].values[c], rows[i], strip + (rows[j].first + c) * stride);
      }
      continue;
    }
    const Offset end = reach.rises ? rows[i].first + 4 : reach.end;
    double* own = parts.data() + 4 * 3;
    std::fill(own + 4 * (reach.begin - 3), own + 4 * end, 0.0);
    for (std::size_t j = 0; j < i; ++j) add_short(*packed++, rows[j], own + 4 * rows[j].first);
    add_short(*packed++ / 2, rows[i], own + 4 * rows[i].first);
    for (Offset k = reach.begin; k < end; ++k)
      add_short((own[4 * k] + own[4 * k - 3]) + (own[4 * k - 6] + own[4 * k - 9]), rows[i], strip + k * stride);
  }
}

void eliminate_kernel(double* x, const std::array<const double*, 3>& others, const std::array<double, 3>& weights,
                      double scale, Offset length) {
  Offset k = 0;
  for (; k + kWide <= length; k += kWide) {
    auto sum = hn::LoadU(Wide(), x + k);
    BFDA_EACH(c, 3) sum = hn::NegMulAdd(hn::LoadU(Wide(), others[c] + k), hn::Set(Wide(), weights[c]), sum);
    hn::StoreU(sum * hn::Set(Wide(), scale), Wide(), x + k);
  }
  for (; k < length; ++k)
    x[k] = scale * (x[k] - others[0][k] * weights[0] - others[1][k] * weights[1] - others[2][k] * weights[2]);
}

#undef BFDA_EACH

}  // namespace
}  // namespace bfda::cpu::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace bfda::cpu {

HWY_EXPORT(among_kernel);
HWY_EXPORT(half_kernel);
HWY_EXPORT(eliminate_kernel);

void pack_among_rows(const double* covariance, std::ptrdiff_t stride, std::span<const SplineRow> rows, double* packed) {
  if (!rows.empty()) HWY_DYNAMIC_DISPATCH(among_kernel)(covariance, stride, rows, packed);
}

void add_half_from_rows(const double* packed, std::span<const SplineRow> rows, double* half, std::ptrdiff_t stride) {
  if (!rows.empty()) HWY_DYNAMIC_DISPATCH(half_kernel)(packed, rows, half, stride);
}

void eliminate_columns(double* x, const std::array<const double*, 3>& others, const std::array<double, 3>& weights,
                       double scale, std::ptrdiff_t length) {
  HWY_DYNAMIC_DISPATCH(eliminate_kernel)(x, others, weights, scale, length);
}

}  // namespace bfda::cpu
#endif
