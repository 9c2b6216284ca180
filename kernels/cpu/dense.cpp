#include "cpu/dense.hpp"

#include <algorithm>
#include <cmath>

// clang-format off
#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "cpu/dense.cpp"
#include <hwy/foreach_target.h>
#include <hwy/cache_control.h>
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
constexpr int kDepth = 96;       // keeps a strip of A in the first-level cache
constexpr int kBreadth = 384;    // keeps a block of B in the second
constexpr int kLarge = 256;      // from this size on, a panel's columns lie too far apart for the caches
constexpr int kLeastReuse = 64;  // of each entry, which repays packing it

struct Range {
  int begin;
  int end;

  [[nodiscard]] int size() const { return end - begin; }
};

/// Entry (k, j) of the right operand of a product.
struct Operand {
  const double* data;
  Offset along_k;
  Offset along_j;

  [[nodiscard]] Operand from(int k, int j) const { return {data + k * along_k + j * along_j, along_k, along_j}; }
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

/// Adds up to kDepth terms of A B to some columns of C, or subtracts them.
template <bool Subtract>
struct Multiply {
  const Panel& a;
  Operand b;
  Panel& c;
  Range columns;
  Range terms;
  bool lower_only = false;
  bool a_is_upper = false;

  /// B's row `terms.begin`, with the columns of each tile side by side. Null where B is read in place.
  const double* packed_b = nullptr;

  template <int Height, int Width>
  HWY_INLINE void tile(int row, int column, const double* strip, Offset stride, Range own) const {
    const int place = column - columns.begin, lane = place % kWidth;
    const Operand right = packed_b != nullptr ? Operand{packed_b + Offset{place - lane} * kDepth + lane, kWidth, 1}
                                              : b.from(terms.begin, column);
    Tile<Height, Width> sum(&c(row, column), c.stride());
    sum.template accumulate<Subtract>(strip, stride, right, own.begin, own.end);
    sum.store(&c(row, column), c.stride());
  }
  template <int Height>
  HWY_INLINE void along_strip(int row, int last, const double* strip, Offset stride) const {
    const Range own{a_is_upper ? std::max(0, row - terms.begin) : 0, terms.size()};
    int column = columns.begin;
    for (; column + kWidth <= last; column += kWidth) {
      if (packed_b != nullptr && column + 2 * kWidth <= last) {
        BFDA_EACH(j, kWidth) BFDA_EACH(i, Height) hwy::Prefetch(&c(row + i * kLanes, column + kWidth + j));
      }
      tile<Height, kWidth>(row, column, strip, stride, own);
    }
    for (; column < last; ++column) tile<Height, 1>(row, column, strip, stride, own);
  }
  template <int Height>
  void run(int row) const {
    constexpr Offset kRows = Offset{Height} * kLanes;
    const int last = lower_only ? std::min(columns.end, row + Height * kLanes) : columns.end;
    if (last <= columns.begin || (a_is_upper && row >= terms.end)) return;
    const double* strip = a.data() + row + terms.begin * a.stride();
    if (packed_b == nullptr) return along_strip<Height>(row, last, strip, a.stride());
    HWY_ALIGN double packed[kDepth * kRows];
    for (int k = 0; k < terms.size(); ++k) Tile<Height, 1>(strip + k * a.stride(), 0).store(packed + k * kRows, 0);
    along_strip<Height>(row, last, packed, kRows);
  }
};

/// Runs the job on these rows. A large one works on packed copies of its operands (Goto and van de Geijn, 2008), which
/// changes no sum.
template <bool Subtract>
void multiply(Multiply<Subtract> job, Range rows) {
  const Range all = job.columns;
  if (std::min(rows.size(), all.size()) < kLeastReuse || std::max(job.c.rows(), job.c.columns()) < kLarge)
    return over_strips(rows.begin, rows.end, job);
  thread_local AlignedVector<double> packed(std::size_t{kDepth} * kBreadth);
  job.packed_b = packed.data();
  for (int first = all.begin; first < all.end; first += kBreadth) {
    job.columns = {first, std::min(all.end, first + kBreadth)};
    for (int place = 0; place < job.columns.size(); place += kWidth) {
      const Operand block = job.b.from(job.terms.begin, first + place);
      const int width = std::min(kWidth, job.columns.size() - place);
      double* to = packed.data() + Offset{place} * kDepth;
      for (int k = 0; k < job.terms.size(); ++k)
        for (int j = 0; j < width; ++j) to[k * kWidth + j] = *block.from(k, j).data;
    }
    over_strips(rows.begin, rows.end, job);
  }
}

/// X <- X L^-T if `Forward`, else X L^-1, for a diagonal block of L.
template <bool Forward>
struct Solve {
  const Panel& factor;
  Panel& x;
  Range columns;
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
      const int first = std::max(columns.begin, triangular ? row : 0);
      int column = first;
      for (; column + kWidth <= columns.end; column += kWidth) tile<Height, kWidth>(row, column, first, column);
      for (; column < columns.end; ++column) tile<Height, 1>(row, column, first, column);
    } else {
      const int last = triangular ? std::min(columns.end, row + Height * kLanes) : columns.end;
      int end = last;
      for (; end - kWidth >= columns.begin; end -= kWidth) tile<Height, kWidth>(row, end - kWidth, end, last);
      for (; end > columns.begin; --end) tile<Height, 1>(row, end - 1, end, last);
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
HWY_INLINE bool factor_columns(Panel& matrix, int column, int begin, Shape shape) {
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
  // The trailing updates reach one strip above the diagonal.
  const int written = shape == Shape::triangular ? std::min(top, kHeight * kLanes) : top;
  BFDA_EACH(j, Width) std::fill_n(&matrix(top - written, column + j), written, 0.0);
  return true;
}

#undef BFDA_EACH

bool factor_kernel(Panel& matrix, Shape shape) {
  constexpr int kPanelWidth = 64;
  for (int begin = 0; begin < matrix.columns(); begin += kPanelWidth) {
    const int end = std::min(matrix.columns(), begin + kPanelWidth);
    int column = begin;
    for (; column + kWidth <= end; column += kWidth) {
      if (!factor_columns<kWidth>(matrix, column, begin, shape)) return false;
    }
    for (; column < end; ++column) {
      if (!factor_columns<1>(matrix, column, begin, shape)) return false;
    }
    if (end == matrix.columns()) break;
    const Range later{end, matrix.columns()};
    multiply(Multiply<true>{matrix, {matrix.data(), matrix.stride(), 1}, matrix, later, {begin, end}, true}, later);
  }
  return true;
}

/// The width of the diagonal blocks of a solve.
int solve_block(const Panel& factor) {
  return factor.rows() < kLarge ? kLarge : kDepth;
}

void forward_kernel(const Panel& factor, Panel& x, bool triangular) {
  const Operand coupling{factor.data(), factor.stride(), 1};
  for (int begin = 0; begin < x.columns(); begin += solve_block(factor)) {
    const Range block{begin, std::min(x.columns(), begin + solve_block(factor))}, later{block.end, x.columns()};
    over_strips(0, x.rows(), Solve<true>{factor, x, block, triangular});
    if (later.size() > 0) multiply(Multiply<true>{x, coupling, x, later, block, false, triangular}, {0, x.rows()});
  }
}

void backward_kernel(const Panel& factor, Panel& x, bool triangular) {
  const Operand coupling{factor.data(), 1, factor.stride()};
  for (int end = x.columns(); end > 0;) {
    const Range block{(end - 1) / solve_block(factor) * solve_block(factor), end};
    const Range rows{triangular ? block.begin : 0, x.rows()};
    over_strips(rows.begin, rows.end, Solve<false>{factor, x, block, triangular});
    if (block.begin > 0) multiply(Multiply<true>{x, coupling, x, {0, block.begin}, block}, rows);
    end = block.begin;
  }
}

void multiply_kernel(const Panel& a, const double* b, Offset along_k, Offset along_j, Panel& c, bool lower_only,
                     bool a_is_upper, int corner) {
  // With little to do for each entry, a large A must stream from memory, and a processor follows only so many columns.
  constexpr int kStreams = 16;
  const int depth = a.rows() >= 4 * kLarge && c.columns() < kLeastReuse ? kStreams : kDepth;
  for (int first = corner; first < a.columns(); first += depth) {
    const Range terms{first, std::min(a.columns(), first + depth)};
    multiply(Multiply<false>{a, {b, along_k, along_j}, c, {0, c.columns()}, terms, lower_only, a_is_upper},
             {corner / kLanes * kLanes, c.rows()});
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

bool factor_in_place(Panel& matrix, Shape shape) {
  return HWY_DYNAMIC_DISPATCH(factor_kernel)(matrix, shape);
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
