// Binds the shared per-curve arithmetic to Highway's vectors.
// No include guard: compiled once per instruction set, inside that set's namespace.

namespace hn = hwy::HWY_NAMESPACE;

template <class V>
HWY_INLINE V multiply_add(V a, V b, V c) {
  return hn::MulAdd(a, b, c);
}

template <class V>
HWY_INLINE V subtract_product(V c, V a, V b) {
  return hn::NegMulAdd(a, b, c);
}

template <class V>
HWY_INLINE V logarithm(V a) {
  return hn::Log(hn::DFromV<V>(), a);
}

/// One step of third order from an estimate y of a^-1/2: 14 good bits become 41, and 12 become all of a float's.
template <class V>
HWY_INLINE V refine_inverse_root(V a, V y) {
  const hn::DFromV<V> d;
  const V residual = hn::NegMulAdd(a * y, y, hn::Set(d, 1));
  return hn::MulAdd(y * residual, hn::MulAdd(residual, hn::Set(d, 0.375), hn::Set(d, 0.5)), y);
}

/// Every pivot waits for the one before it, so this latency bounds the factorisation.
template <class V>
HWY_INLINE V inverse_root(V a) {
  const hn::DFromV<V> d;
  if constexpr (HWY_ARCH_X86 && HWY_TARGET != HWY_SCALAR && std::is_same_v<hn::TFromV<V>, float>) {
    return refine_inverse_root(a, hn::ApproximateReciprocalSqrt(a));
  } else {
#if HWY_TARGET <= HWY_AVX3
    // One step of fourth order: 14 good bits become 54.
    const V y{_mm512_rsqrt14_pd(a.raw)};
    const V residual = hn::NegMulAdd(a * y, y, hn::Set(d, 1));
    const V series = hn::MulAdd(residual, hn::MulAdd(residual, hn::Set(d, 0.3125), hn::Set(d, 0.375)), hn::Set(d, 0.5));
    return hn::MulAdd(y * residual, series, y);
#else
    return hn::Sqrt(a) * (hn::Set(d, 1) / a);
#endif
  }
}

/// AVX-512 divides no faster than AVX2, and has better estimates of roots.
constexpr bool kDividesFaster = HWY_TARGET > HWY_AVX3;

template <class V>
HWY_INLINE V reciprocal(V a) {
  return kDividesFaster ? hn::Set(hn::DFromV<V>(), 1) / a : inverse_root(a * a);
}

#undef BFDA_LANE
#define BFDA_LANE HWY_INLINE
#define BFDA_UNROLL_FIXED _Pragma("GCC unroll 5")
#define BFDA_UNROLL_RANK
#include "common/curve_math.inl"

/// Rows of a register block: AVX-512 has 32 registers, the others 16.
constexpr int kBlockRows = HWY_TARGET <= HWY_AVX3 ? 4 : 2;

template <class Real>
using Lanes = hn::Vec<hn::ScalableTag<Real>>;

template <class Real>
constexpr std::ptrdiff_t kLanes = hn::MaxLanes(hn::ScalableTag<Real>());

template <class Real>
struct LaneArray {
  Real* values;
  [[nodiscard]] HWY_INLINE LaneArray from(std::ptrdiff_t index) const { return {values + index * kLanes<Real>}; }
  [[nodiscard]] HWY_INLINE Lanes<Real> get(std::ptrdiff_t index) const {
    return hn::Load(hn::ScalableTag<Real>(), values + index * kLanes<Real>);
  }
  HWY_INLINE void set(std::ptrdiff_t index, Lanes<Real> value) const {
    hn::Store(value, hn::ScalableTag<Real>(), values + index * kLanes<Real>);
  }
};

/// Cache lines to fetch from memory, a few with each block so that the waits hide behind the arithmetic.
struct Upcoming {
  const char* next = nullptr;
  const char* end = nullptr;

  /// One of `shares` equal parts of the tile after a curve's.
  template <class Real>
  static Upcoming after(const LoneCurves<Real>& curves, std::size_t curve, std::size_t share, std::size_t shares) {
    constexpr std::size_t kTile = LoneCurves<Real>::kTile;
    const std::size_t following = curve / kTile * kTile + kTile;
    if (following >= curves.count || curve % kTile != 0) return {};
    const auto* tile = reinterpret_cast<const char*>(&curves.values[curves.offset(following)]);
    return {tile + curves.entries * share / shares * kLineBytes,
            tile + curves.entries * (share + 1) / shares * kLineBytes};
  }
};

/// [Q; b'] = [P; (P mu)'] + r [G; h'], formed entry by entry as the factorisation asks for it.
template <class Real>
struct Conditional {
  const Real* precision;
  const Real* statistics;
  Lanes<Real> noise_precision;
  mutable Upcoming upcoming;

  HWY_INLINE void next_block() const {
    constexpr int kLines = 4;
    if (upcoming.next >= upcoming.end) return;
    for (int line = 0; line < kLines; ++line) __builtin_prefetch(upcoming.next + line * kLineBytes, 0, 2);
    upcoming.next += kLines * kLineBytes;
  }

  [[nodiscard]] HWY_INLINE Conditional from(std::ptrdiff_t index) const {
    return {precision + index, statistics + index * LoneCurves<Real>::kTile, noise_precision, {}};
  }

  HWY_INLINE Lanes<Real> operator()(std::ptrdiff_t index) const {
    const hn::ScalableTag<Real> d;
    return hn::MulAdd(noise_precision, hn::Load(d, statistics + index * LoneCurves<Real>::kTile),
                      hn::Set(d, precision[index]));
  }
};

template <class Real>
HWY_NOINLINE void factor_lanes(const Real* precision, Real noise_precision, const Real* statistics, int rank,
                               LaneArray<Real> factor, Upcoming upcoming = {}) {
  const Conditional<Real> source{precision, statistics, hn::Set(hn::ScalableTag<Real>(), noise_precision), upcoming};
  factor_and_solve<kBlockRows, Lanes<Real>>(source, factor, rank);
}

/// Uninitialised lanes that live until the thread's next call with the same type.
template <class Real>
Real* thread_scratch(std::size_t vectors) {
  thread_local AlignedVector<Real> memory;
  if (memory.size() < vectors * kLanes<Real>) memory.resize(vectors * kLanes<Real>);
  return memory.data();
}

template <class Real>
HWY_INLINE double lane_total(Lanes<Real> values) {
  return hn::GetLane(hn::SumOfLanes(hn::ScalableTag<Real>(), values));
}

/// One register block of the sum of some vectors' outer products. They are `height` apart, a multiple of 4.
template <class Real>
struct ProductBlock {
  Lanes<Real> sum[kBlockRows][kBlock];
  int row, column;

  HWY_INLINE ProductBlock(LaneArray<Real> vectors, int height, int count, int first_row, int first_column)
      : row(first_row), column(first_column) {
    BFDA_UNROLL_FIXED
    for (auto& sums : sum) {
      BFDA_UNROLL_FIXED
      for (auto& entry : sums) entry = hn::Zero(hn::ScalableTag<Real>());
    }
    for (int index = 0; index < count; ++index, vectors = vectors.from(height)) {
      Lanes<Real> right[kBlock];
      BFDA_UNROLL_FIXED
      for (int j = 0; j < kBlock; ++j) right[j] = vectors.from(column).get(j);
      BFDA_UNROLL_FIXED
      for (int i = 0; i < kBlockRows; ++i) {
        const Lanes<Real> left = vectors.from(row).get(i);
        BFDA_UNROLL_FIXED
        for (int j = 0; j < kBlock; ++j) sum[i][j] = hn::MulAdd(left, right[j], sum[i][j]);
      }
    }
  }

  /// Calls `use(packed index, value)` for its entries in the lower triangle of a matrix of this size.
  template <class Use>
  HWY_INLINE void each(int rows, int columns, const Use& use) const {
    const bool inside = row + kBlockRows <= rows && column + kBlock <= std::min(columns, row + 1);
    BFDA_UNROLL_FIXED
    for (int i = 0; i < kBlockRows; ++i) {
      const int start = static_cast<int>(row_start(row + i)) + column;
      BFDA_UNROLL_FIXED
      for (int j = 0; j < kBlock; ++j) {
        if (inside || (row + i < rows && column + j <= row + i && column + j < columns)) use(start + j, sum[i][j]);
      }
    }
  }
};

/// Adds the vectors' outer products to the packed `total`. Entry K of each is its weight, which gives their sum.
template <class Real>
HWY_NOINLINE void add_scatter(LaneArray<Real> vectors, int height, int count, int rank, double* total) {
  for (int row = 0; row <= rank; row += kBlockRows) {
    for (int column = 0; column < std::min(rank, row + kBlockRows); column += kBlock) {
      ProductBlock<Real>(vectors, height, count, row, column)
          .each(rank + 1, rank,
                [&](int entry, Lanes<Real> value) HWY_ATTR { total[entry] += lane_total<Real>(value); });
    }
  }
}
