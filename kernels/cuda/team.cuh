// Dense algebra on a packed triangle in shared memory, by a warp or by a block of kThreads. Each routine needs its
// arguments to be visible to the whole team, and leaves its results so.
#pragma once

#include "cuda/runtime.cuh"

namespace bfda::cuda {

/// On a multiprocessor, for the kernels that use these. Shared memory allows few more, and aiming at many would make
/// the compiler spill.
constexpr int kLeastBlocks = 2;

struct Team {
  int lane, size;

  __device__ static Team warp() { return {static_cast<int>(threadIdx.x % kWarp), kWarp}; }
  /// If it is more than a warp, the block's first kSumBytes of shared memory are its own.
  __device__ static Team block() { return {static_cast<int>(threadIdx.x), static_cast<int>(blockDim.x)}; }

  __device__ void sync() const { size == kWarp ? __syncwarp() : __syncthreads(); }
  [[nodiscard]] __device__ double sum(double value) const { return size == kWarp ? warp_sum(value) : block_sum(value); }
  /// Shares out the indices below `count`, and waits for them all.
  template <class Work>
  __device__ __forceinline__ void each(int count, const Work& work) const {
    for (int index = lane; index < count; index += size) work(index);
    sync();
  }
};

/// The part of a packed triangle from row and column `offset` on. A factor has reciprocals on its diagonal.
template <class Real>
struct Triangle {
  Real* values;
  int offset = 0;

  [[nodiscard]] __device__ Real* row(int i) const { return values + packed_index(offset + i, offset); }
  __device__ Real& operator()(int i, int j) const { return row(i)[j]; }
};

constexpr int kPanel = 4;  // columns that share each load of a row

/// Takes from a panel the products of the columns to its left.
template <class Real>
__device__ __forceinline__ void update_panel(const Team& team, Triangle<Real> a, int first, int width, int rows) {
  team.each(rows - first, [&](int below) {
    Real* own = a.row(first + below);
    Real sums[kPanel] = {};
    for (int k = 0; k < first; ++k) {
      const Real left = own[k];
      BFDA_UNROLL
      for (int c = 0; c < kPanel; ++c) sums[c] += left * a(first + (c < width ? c : 0), k);
    }
    BFDA_UNROLL
    for (int c = 0; c < kPanel; ++c) {
      if (c < width && c <= below) own[first + c] -= sums[c];
    }
  });
}

/// Each thread factors the panel's diagonal block for itself, which is quicker than sharing it.
template <class Real>
__device__ __forceinline__ void factor_panel(const Team& team, Triangle<Real> a, int first, int width, int rows) {
  Real top[kPanel][kPanel];
  BFDA_UNROLL
  for (int i = 0; i < kPanel; ++i) {
    BFDA_UNROLL
    for (int c = 0; c <= i; ++c) {
      Real value = i < width ? a(first + i, first + c) : Real(i == c);
      BFDA_UNROLL
      for (int k = 0; k < c; ++k) value -= top[i][k] * top[c][k];
      top[i][c] = i == c ? inverse_root(value) : value * top[c][c];
    }
  }
  team.sync();  // the diagonal block has been read
  team.each(rows - first, [&](int below) {
    Real* own = a.row(first + below) + first;
    Real solved[kPanel];
    BFDA_UNROLL
    for (int c = 0; c < kPanel; ++c) {
      const bool present = c < width && c <= below;
      Real value = present ? own[c] : 0;
      BFDA_UNROLL
      for (int k = 0; k < c; ++k) value -= solved[k] * top[c][k];
      solved[c] = value * top[c][c];
      if (present) own[c] = c == below ? top[c][c] : solved[c];
    }
  });
}

/// Replaces the leading columns by those of the Cholesky factor L. A row x below them becomes the y with L y = x.
/// A matrix that is not definite leaves NaN.
template <class Real>
__device__ __forceinline__ void factor(const Team& team, Triangle<Real> a, int columns, int rows) {
  for (int first = 0; first < columns; first += kPanel) {
    const int width = columns - first < kPanel ? columns - first : kPanel;
    if (first > 0) update_panel(team, a, first, width, rows);
    factor_panel(team, a, first, width, rows);
  }
}

/// x <- L^-1 x
template <class Real>
__device__ __forceinline__ void solve_forward(const Team& team, Triangle<Real> lower, Real* x, int size) {
  for (int j = 0; j + 1 < size; ++j) {
    const Real known = x[j] * lower(j, j);
    team.each(size - j - 1, [&](int k) { x[j + 1 + k] -= lower(j + 1 + k, j) * known; });
  }
  team.each(size, [&](int k) { x[k] *= lower(k, k); });
}

/// x <- L^-T x
template <class Real>
__device__ __forceinline__ void solve_backward(const Team& team, Triangle<Real> lower, Real* x, int size) {
  for (int j = size - 1; j > 0; --j) {
    const Real known = x[j] * lower(j, j);
    team.each(j, [&](int k) { x[k] -= lower(j, k) * known; });
  }
  team.each(size, [&](int k) { x[k] *= lower(k, k); });
}

/// Replaces a factor L by (L L')^-1. A column belongs to one thread, and entries are written once none needs them.
template <class Real>
__device__ __forceinline__ void invert(const Team& team, Triangle<Real> a, int size) {
  const auto renew_row = [&](int i, int count, const auto& entry) {
    for (int j = team.lane; j - team.lane < count; j += team.size) {
      const Real value = j < count ? entry(j) : 0;
      team.sync();
      if (j < count) a(i, j) = value;
    }
  };
  for (int i = 1; i < size; ++i) {
    renew_row(i, i, [&](int j) {
      Real sum = 0;
      for (int k = j; k < i; ++k) sum -= a(i, k) * a(k, j);
      return sum * a(i, i);
    });
  }
  team.sync();
  for (int i = 0; i < size; ++i) {
    renew_row(i, i + 1, [&](int j) {
      Real sum = 0;
      for (int k = i; k < size; ++k) sum += a(k, i) * a(k, j);
      return sum;
    });
  }
  team.sync();
}

}  // namespace bfda::cuda
