#include "cpu/banded_tile.hpp"

// clang-format off
#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "cpu/banded_tile.cpp"
#include <hwy/foreach_target.h>
#include <hwy/highway.h>
// clang-format on

HWY_BEFORE_NAMESPACE();
namespace bfda::cpu::HWY_NAMESPACE {
namespace {

namespace hn = hwy::HWY_NAMESPACE;

constexpr hn::ScalableTag<double> kTag;
constexpr std::ptrdiff_t kTile = BandedTile::kCount, kWidth = hn::MaxLanes(kTag);
constexpr int kRows = HWY_TARGET <= HWY_AVX3 ? 4 : 2, kColumns = 4;  // of a register block

/// [B'B F, B'x], a spline to a row of `stride` vectors.
void multiply_bands(const double* bands, const Panel& transposed, std::ptrdiff_t stride, double* product) {
  constexpr int kReach = BandedTile::kBands - 1;
  const int rank = transposed.rows(), splines = transposed.columns();
  for (int i = 0; i < splines; ++i, product += stride * kWidth) {
    hn::Vec<decltype(kTag)> entries[2 * kReach + 1];
    const double* rows[2 * kReach + 1];
    for (int at = 0; at <= 2 * kReach; ++at) {
      const int wanted = i + at - kReach, j = std::clamp(wanted, 0, splines - 1);
      entries[at] = j == wanted
                        ? hn::Load(kTag, bands + (std::min(i, j) * BandedTile::kEntries + std::abs(i - j)) * kTile)
                        : hn::Zero(kTag);
      rows[at] = transposed.data() + j * transposed.stride();
    }
    for (int k = 0; k < rank; ++k) {
      auto sum = hn::Zero(kTag);
#pragma GCC unroll 7
      for (int at = 0; at <= 2 * kReach; ++at) sum = hn::MulAdd(entries[at], hn::Set(kTag, rows[at][k]), sum);
      hn::Store(sum, kTag, product + k * kWidth);
    }
    hn::Store(hn::Load(kTag, bands + (i * BandedTile::kEntries + BandedTile::kBands) * kTile), kTag,
              product + rank * kWidth);
  }
}

/// A panel's padding lets a block run past the last coordinate.
void project_block(const double* product, std::ptrdiff_t stride, const Panel& transposed, int row, int column,
                   double* tile) {
  hn::Vec<decltype(kTag)> sums[kRows * kColumns];
#pragma GCC unroll 16
  for (auto& sum : sums) sum = hn::Zero(kTag);
  const double* left = product + row * kWidth;
  const double* right = transposed.data() + column;
  for (int i = 0; i < transposed.columns(); ++i, left += stride * kWidth, right += transposed.stride()) {
#pragma GCC unroll 16
    for (int at = 0; at < kRows * kColumns; ++at)
      sums[at] = hn::MulAdd(hn::Load(kTag, left + at % kRows * kWidth), hn::Set(kTag, right[at / kRows]), sums[at]);
  }
#pragma GCC unroll 16
  for (int at = 0; at < kRows * kColumns; ++at) {
    const int i = row + at % kRows, j = column + at / kRows;
    if (j <= i && i <= transposed.rows() && j < transposed.rows())
      hn::Store(sums[at], kTag, tile + packed_index(i, j) * kTile);
  }
}

void project_lanes(const double* bands, const Panel& transposed, double* tile) {
  const int rank = transposed.rows();
  const std::ptrdiff_t stride = round_up(rank + 1, kRows);
  thread_local AlignedVector<double> product;
  product.resize(stride * transposed.columns() * kWidth);
  for (std::ptrdiff_t lane = 0; lane < kTile; lane += kWidth) {
    multiply_bands(bands + lane, transposed, stride, product.data());
    for (int row = 0; row <= rank; row += kRows) {
      for (int column = 0; column < std::min(row + kRows, rank); column += kColumns)
        project_block(product.data(), stride, transposed, row, column, tile + lane);
    }
  }
}

}  // namespace
}  // namespace bfda::cpu::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace bfda::cpu {

HWY_EXPORT(project_lanes);

void BandedTile::project(const Panel& transposed, double* tile) const {
  HWY_DYNAMIC_DISPATCH(project_lanes)(values_.data(), transposed, tile);
}

}  // namespace bfda::cpu
#endif
