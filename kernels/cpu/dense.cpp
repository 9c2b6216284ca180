#include "cpu/dense.hpp"

#include <algorithm>
#include <cmath>

// clang-format off
#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "cpu/dense.cpp"
#include <hwy/foreach_target.h>
#include <hwy/highway.h>
// clang-format on

HWY_BEFORE_NAMESPACE();
namespace bfda::cpu::HWY_NAMESPACE {
namespace {

namespace hn = hwy::HWY_NAMESPACE;
using Tag = hn::ScalableTag<double>;
using V = hn::Vec<Tag>;
using Offset = std::ptrdiff_t;

constexpr int kLanes = static_cast<int>(hn::MaxLanes(Tag()));
constexpr int kHeight = HWY_TARGET <= HWY_AVX3 ? 4 : 2;  // vectors in a register tile
constexpr int kWidth = 4;
constexpr int kDepth = 96;  // keeps a strip of A in the first-level cache

/// Entry (k, j) of the right operand of a product.
struct Operand {
  const double* data;
  Offset along_k;
  Offset along_j;
};

#define BFDA_EACH(index, count) _Pragma("GCC unroll 4") for (int index = 0; (index) < (count); ++(index))

/// `Height` vectors by `Width` columns, held in registers.
template <int Height, int Width>
struct Tile {
  V v[Width][Height];

  HWY_INLINE Tile(const double* from, Offset stride) {
    BFDA_EACH(j, Width) BFDA_EACH(i, Height) v[j][i] = hn::Load(Tag(), from + j * stride + Offset{i} * kLanes);
  }
  HWY_INLINE void store(double* to, Offset stride) const {
    BFDA_EACH(j, Width) BFDA_EACH(i, Height) hn::Store(v[j][i], Tag(), to + j * stride + Offset{i} * kLanes);
  }
  template <bool Subtract>
  HWY_INLINE void accumulate(const double* a, Offset stride, Operand b, int begin, int end) {
    for (int k = begin; k < end; ++k) {
      V left[Height];
      BFDA_EACH(i, Height) left[i] = hn::Load(Tag(), a + k * stride + Offset{i} * kLanes);
      BFDA_EACH(j, Width) {
        const V right = hn::Set(Tag(), b.data[k * b.along_k + j * b.along_j]);
        BFDA_EACH(i, Height) {
          v[j][i] = Subtract ? hn::NegMulAdd(left[i], right, v[j][i]) : hn::MulAdd(left[i], right, v[j][i]);
        }
      }
    }
  }
  HWY_INLINE void eliminate(int target, int source, double factor) {
    BFDA_EACH(i, Height) v[target][i] = hn::NegMulAdd(v[source][i], hn::Set(Tag(), factor), v[target][i]);
  }
  HWY_INLINE void scale(int column, double factor) {
    BFDA_EACH(i, Height) v[column][i] = v[column][i] * hn::Set(Tag(), factor);
  }
};

/// Runs `job.run<Height>(row)` over rows [begin, end), tallest tiles first. `begin` is a multiple of the lanes.
template <class Job>
HWY_INLINE void over_strips(int begin, int end, const Job& job) {
  int row = begin;
  for (; row + (kHeight - 1) * kLanes < end; row += kHeight * kLanes) job.template run<kHeight>(row);
  if constexpr (kHeight > 2) {
    if (row + 2 * kLanes < end) return job.template run<3>(row);
    if (row + kLanes < end) return job.template run<2>(row);
  }
  if (row < end) job.template run<1>(row);
}

/// C += A B'.
struct Multiply {
  const Panel& a;
  Operand b;
  Panel& c;
  bool lower_only;
  bool a_is_upper;
  int first;  // of the kDepth terms that are added

  template <int Height, int Width>
  HWY_INLINE void tile(int row, int column, int begin, int end) const {
    Tile<Height, Width> sum(&c(row, column), c.stride());
    sum.template accumulate<false>(a.data() + row, a.stride(), {b.data + column * b.along_j, b.along_k, b.along_j},
                                   begin, end);
    sum.store(&c(row, column), c.stride());
  }
  template <int Height>
  void run(int row) const {
    const int columns = lower_only ? std::min(c.columns(), row + Height * kLanes) : c.columns();
    const int begin = std::max(first, a_is_upper ? row : 0), end = std::min(a.columns(), first + kDepth);
    if (begin >= end) return;
    int column = 0;
    for (; column + kWidth <= columns; column += kWidth) tile<Height, kWidth>(row, column, begin, end);
    for (; column < columns; ++column) tile<Height, 1>(row, column, begin, end);
  }
};

/// X <- X L^-T if `Forward`, else X L^-1.
template <bool Forward>
struct Solve {
  const Panel& factor;
  Panel& x;
  bool triangular;

  template <int Height, int Width>
  HWY_INLINE void tile(int row, int column, int begin, int end) const {
    Tile<Height, Width> block(&x(row, column), x.stride());
    const Operand coupling = Forward ? Operand{factor.data() + column, factor.stride(), 1}
                                     : Operand{factor.data() + column * factor.stride(), 1, factor.stride()};
    block.template accumulate<true>(x.data() + row, x.stride(), coupling, begin, end);
    BFDA_EACH(step, Width) {
      const int j = Forward ? step : Width - 1 - step;
      BFDA_EACH(earlier, step) {
        const int k = Forward ? earlier : Width - 1 - earlier;
        block.eliminate(j, k, factor(column + std::max(j, k), column + std::min(j, k)));
      }
      block.scale(j, 1 / factor(column + j, column + j));
    }
    block.store(&x(row, column), x.stride());
  }
  template <int Height>
  void run(int row) const {
    if constexpr (Forward) {
      const int first = triangular ? row : 0;
      int column = first;
      for (; column + kWidth <= x.columns(); column += kWidth) tile<Height, kWidth>(row, column, first, column);
      for (; column < x.columns(); ++column) tile<Height, 1>(row, column, first, column);
    } else {
      const int last = triangular ? std::min(x.columns(), row + Height * kLanes) : x.columns();
      int end = last;
      for (; end >= kWidth; end -= kWidth) tile<Height, kWidth>(row, end - kWidth, end, last);
      for (; end > 0; --end) tile<Height, 1>(row, end - 1, end, last);
    }
  }
};

/// Subtracts columns [begin, end) of the factor from `Width` columns of the matrix.
template <int Width>
struct UpdateColumns {
  Panel& matrix;
  int column;
  int begin;
  int end;

  template <int Height>
  HWY_INLINE void run(int row) const {
    const Offset stride = matrix.stride();
    Tile<Height, Width> block(&matrix(row, column), stride);
    block.template accumulate<true>(matrix.data() + row, stride, {matrix.data() + column, stride, 1}, begin, end);
    block.store(&matrix(row, column), stride);
  }
};

template <int Width>
HWY_INLINE bool factor_columns(Panel& matrix, int column, int begin) {
  const int top = column / kLanes * kLanes;
  over_strips(top, matrix.rows(), UpdateColumns<Width>{matrix, column, begin, column});
  double corner[Width][Width];
  double inverse[Width];
  BFDA_EACH(j, Width) {
    BFDA_EACH(k, j + 1) {
      double entry = matrix(column + j, column + k);
      BFDA_EACH(i, k) entry -= corner[j][i] * corner[k][i];
      if (k == j && !(entry > 0)) return false;
      if (k == j) inverse[j] = std::sqrt(entry) * (1 / entry);
      corner[j][k] = entry * inverse[k];
    }
  }
  for (int row = top; row < matrix.rows(); row += kLanes) {
    Tile<1, Width> block(&matrix(row, column), matrix.stride());
    BFDA_EACH(j, Width) {
      BFDA_EACH(k, j) block.eliminate(j, k, corner[j][k]);
      block.scale(j, inverse[j]);
    }
    BFDA_EACH(j, Width) {
      block.v[j][0] = hn::IfThenZeroElse(hn::FirstN(Tag(), std::clamp(column + j - row, 0, kLanes)), block.v[j][0]);
    }
    block.store(&matrix(row, column), matrix.stride());
  }
  BFDA_EACH(j, Width) std::fill_n(&matrix(0, column + j), top, 0.0);
  return true;
}

/// Subtracts the finished columns [begin, end) from all later ones, a strip at a time so that it stays in cache.
struct UpdateTrailing {
  Panel& matrix;
  int begin;
  int end;

  template <int Height>
  void run(int row) const {
    const int columns = std::min(matrix.columns(), row + Height * kLanes);
    int column = end;
    for (; column + kWidth <= columns; column += kWidth) {
      UpdateColumns<kWidth>{matrix, column, begin, end}.template run<Height>(row);
    }
    for (; column < columns; ++column) UpdateColumns<1>{matrix, column, begin, end}.template run<Height>(row);
  }
};

#undef BFDA_EACH

bool factor_kernel(Panel& matrix) {
  constexpr int kPanelWidth = 64;
  for (int begin = 0; begin < matrix.columns(); begin += kPanelWidth) {
    const int end = std::min(matrix.columns(), begin + kPanelWidth);
    int column = begin;
    for (; column + kWidth <= end; column += kWidth) {
      if (!factor_columns<kWidth>(matrix, column, begin)) return false;
    }
    for (; column < end; ++column) {
      if (!factor_columns<1>(matrix, column, begin)) return false;
    }
    if (end < matrix.columns()) over_strips(end, matrix.rows(), UpdateTrailing{matrix, begin, end});
  }
  return true;
}

void forward_kernel(const Panel& factor, Panel& x, bool triangular) {
  over_strips(0, x.rows(), Solve<true>{factor, x, triangular});
}

void backward_kernel(const Panel& factor, Panel& x, bool triangular) {
  over_strips(0, x.rows(), Solve<false>{factor, x, triangular});
}

void multiply_kernel(const Panel& a, const double* b, Offset along_k, Offset along_j, Panel& c, bool lower_only,
                     bool a_is_upper, int corner) {
  for (int first = corner; first < a.columns(); first += kDepth) {
    over_strips(corner / kLanes * kLanes, c.rows(),
                Multiply{a, {b, along_k, along_j}, c, lower_only, a_is_upper, first});
  }
}

}  // namespace
}  // namespace bfda::cpu::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace bfda::cpu {

HWY_EXPORT(factor_kernel);
HWY_EXPORT(forward_kernel);
HWY_EXPORT(backward_kernel);
HWY_EXPORT(multiply_kernel);

bool factor_in_place(Panel& matrix) {
  return HWY_DYNAMIC_DISPATCH(factor_kernel)(matrix);
}

void solve_rows_forward(const Panel& factor, Panel& x, Shape shape) {
  HWY_DYNAMIC_DISPATCH(forward_kernel)(factor, x, shape == Shape::triangular);
}

void solve_rows_backward(const Panel& factor, Panel& x, Shape shape) {
  HWY_DYNAMIC_DISPATCH(backward_kernel)(factor, x, shape == Shape::triangular);
}

void add_gram(const Panel& a, Panel& sum, Shape shape) {
  HWY_DYNAMIC_DISPATCH(multiply_kernel)(a, a.data(), a.stride(), 1, sum, true, shape == Shape::triangular, 0);
}

void add_product(const Panel& a, const Panel& b, Panel& sum, Part part) {
  HWY_DYNAMIC_DISPATCH(multiply_kernel)(a, b.data(), b.stride(), 1, sum, part == Part::lower, false, 0);
}

void add_trailing_product(const Panel& a, const Panel& b, Panel& sum, int corner) {
  HWY_DYNAMIC_DISPATCH(multiply_kernel)(a, b.data(), b.stride(), 1, sum, false, false, corner);
}

void multiply_transposed(const Panel& a, const Panel& b, Panel& product) {
  product.reset(a.rows(), b.rows());
  add_product(a, b, product);
}

double log_diagonal_product(const Panel& factor) {
  constexpr int kSpan = 8;  // far from overflow, and an eighth of the logarithms
  double sum = 0;
  for (int first = 0; first < factor.rows(); first += kSpan) {
    sum += std::log(factor.view().diagonal().segment(first, std::min(kSpan, factor.rows() - first)).prod());
  }
  return sum;
}

Eigen::MatrixXd product(const Panel& a, const Eigen::MatrixXd& b) {
  Panel result(a.rows(), b.cols());
  HWY_DYNAMIC_DISPATCH(multiply_kernel)(a, b.data(), 1, b.rows(), result, false, false, 0);
  return result.view();
}

Eigen::MatrixXd product(const Eigen::MatrixXd& a, const Eigen::MatrixXd& b) {
  return product(Panel(a), b);
}

}  // namespace bfda::cpu
#endif
