#include "cpu/single_vector.hpp"

#include <algorithm>
#include <vector>

// clang-format off
#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "cpu/single_vector.cpp"
#include <hwy/foreach_target.h>
#include <hwy/highway.h>
// clang-format on

HWY_BEFORE_NAMESPACE();
namespace bfda::cpu::HWY_NAMESPACE {
namespace {

namespace hn = hwy::HWY_NAMESPACE;
constexpr hn::ScalableTag<double> kColumn;
constexpr int kStep = static_cast<int>(hn::MaxLanes(kColumn));

/// The first row of the vector that holds entry (j, j). A factor is zero from there to its diagonal.
constexpr int top_of(int j) {
  return j / kStep * kStep;
}

/// y += scale times column j of the factor.
HWY_INLINE void add_column(const Panel& factor, int j, double scale, double* y) {
  const double* column = factor.data() + j * factor.stride();
  const auto multiplier = hn::Set(kColumn, scale);
  for (int i = top_of(j), rows = factor.rows(); i < rows; i += kStep)
    hn::Store(hn::MulAdd(hn::Load(kColumn, column + i), multiplier, hn::Load(kColumn, y + i)), kColumn, y + i);
}

void triangles_kernel(const Panel& p, double r, const double* g, Panel& sum) {
  const int size = p.rows(), whole = top_of(size);
  for (int j = 0; j < size; ++j, g += size) {
    const double* own = p.data() + j * p.stride();
    double* to = &sum(0, j);
    for (int i = top_of(j); i < whole; i += kStep)
      hn::Store(hn::MulAdd(hn::LoadU(kColumn, g + i), hn::Set(kColumn, r), hn::Load(kColumn, own + i)), kColumn,
                to + i);
    for (int i = whole; i < sum.stride(); ++i) to[i] = i < size ? own[i] + r * g[i] : 0;
  }
}

void vector_forward_kernel(const Panel& factor, Panel& x) {
  thread_local std::vector<double> solution;
  solution.resize(x.rows());
  for (int j = 0; j < x.rows(); ++j) {
    solution[j] = x(j, 0) * (1 / factor(j, j));
    add_column(factor, j, -solution[j], x.data());
  }
  std::copy_n(solution.data(), x.rows(), x.data());
}

/// The products with the entries of later vectors do not wait for each other.
void vector_backward_kernel(const Panel& factor, Panel& x) {
  const int size = x.rows();
  for (int j = size - 1; j >= 0; --j) {
    const double* column = factor.data() + j * factor.stride();
    const int later = top_of(j) + kStep;
    auto sums = hn::Zero(kColumn);
    for (int i = later; i < size; i += kStep)
      sums = hn::MulAdd(hn::Load(kColumn, column + i), hn::Load(kColumn, x.data() + i), sums);
    double rest = x(j, 0) - hn::GetLane(hn::SumOfLanes(kColumn, sums));
    for (int i = std::min(later, size) - 1; i > j; --i) rest -= column[i] * x(i, 0);
    x(j, 0) = rest * (1 / column[j]);
  }
}

void lower_product_kernel(const Panel& factor, const Panel& x, Panel& sum) {
  for (int j = 0; j < x.rows(); ++j) add_column(factor, j, x(j, 0), sum.data());
}

void packed_scatter_kernel(const Panel& x, double weight, double* packed) {
  const double* entries = x.data();
  for (int i = 0, size = x.rows(); i <= size; packed += ++i) {
    const int count = std::min(i + 1, size);
    const double scale = i < size ? entries[i] : weight;
    int j = 0;
    for (; j + kStep <= count; j += kStep) {
      hn::StoreU(hn::MulAdd(hn::Load(kColumn, entries + j), hn::Set(kColumn, scale), hn::LoadU(kColumn, packed + j)),
                 kColumn, packed + j);
    }
    for (; j < count; ++j) packed[j] += scale * entries[j];
  }
}

}  // namespace
}  // namespace bfda::cpu::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace bfda::cpu {

HWY_EXPORT(triangles_kernel);
HWY_EXPORT(vector_forward_kernel);
HWY_EXPORT(vector_backward_kernel);
HWY_EXPORT(lower_product_kernel);
HWY_EXPORT(packed_scatter_kernel);

void add_lower_triangles(const Panel& p, double r, const double* g, Panel& sum) {
  HWY_DYNAMIC_DISPATCH(triangles_kernel)(p, r, g, sum);
}

void solve_forward(const Panel& factor, Panel& x) {
  HWY_DYNAMIC_DISPATCH(vector_forward_kernel)(factor, x);
}

void solve_backward(const Panel& factor, Panel& x) {
  HWY_DYNAMIC_DISPATCH(vector_backward_kernel)(factor, x);
}

void add_lower_product(const Panel& factor, const Panel& x, Panel& sum) {
  HWY_DYNAMIC_DISPATCH(lower_product_kernel)(factor, x, sum);
}

void add_packed_scatter(const Panel& x, double weight, double* packed) {
  HWY_DYNAMIC_DISPATCH(packed_scatter_kernel)(x, weight, packed);
}

}  // namespace bfda::cpu
#endif
