// The likelihood's arithmetic for one vector of curves.
// No include guard: compiled once per instruction set, inside that set's namespace, after lane_math.inl.

/// In single precision the statistics are held divided by this. A plain sum P + G would round P to G's last place,
/// which is the same error in every curve; the product's further digits make it a random one.
template <class Real>
constexpr Real kDither = std::is_same_v<Real, float> ? Real(0.7548777) : 1;

/// [Q; b'] / r, formed entry by entry as the factorisation asks for it.
template <class Real>
struct ScaledConditional {
  const Real* precision;
  LaneArray<Real> statistics;

  HWY_INLINE void next_block() const {}
  [[nodiscard]] HWY_INLINE ScaledConditional from(std::ptrdiff_t index) const {
    return {precision + index, statistics.from(index)};
  }
  HWY_INLINE Lanes<Real> operator()(std::ptrdiff_t index) const {
    const hn::ScalableTag<Real> d;
    if constexpr (kDither<Real> == 1) return statistics.get(index) + hn::Set(d, precision[index]);
    return hn::MulAdd(statistics.get(index), hn::Set(d, kDither<Real>), hn::Set(d, precision[index]));
  }
};

template <class Real>
HWY_NOINLINE void factor_scaled(const Real* precision, LaneArray<Real> statistics, int rank, LaneArray<Real> factor) {
  factor_and_solve<kBlockRows, Lanes<Real>>(ScaledConditional<Real>{precision, statistics}, factor, rank);
}

/// Sets two terms: -log|L|, and |y|^2.
template <class Real>
HWY_INLINE void value_terms(LaneArray<Real> factor, int rank, LaneArray<Real> terms) {
  const hn::ScalableTag<Real> d;
  const LaneArray<Real> solved = factor.from(row_start(rank));
  Lanes<Real> logarithms = hn::Zero(d), squares = hn::Zero(d);
  // The weak directions come last. Adding them first loses less to rounding.
  for (int end = rank; end > 0; end -= kLogSpan<Real>) {
    Lanes<Real> product = hn::Set(d, 1);
    for (int k = end - 1; k >= std::max(0, end - kLogSpan<Real>); --k) {
      product = product * factor.get(row_start(k) + k);
      squares = hn::MulAdd(solved.get(k), solved.get(k), squares);
    }
    logarithms = logarithms + logarithm(product);
  }
  terms.set(0, logarithms);
  terms.set(1, squares);
}

template <int Rows, class Real>
HWY_INLINE void invert_block(LaneArray<Real> factor, int row, int column, int width, const Real* unit,
                             LaneArray<Real> inverse) {
  const BlockRows<Rows, LaneArray<Real>> own(factor, row, 0);
  Lanes<Real> block[Rows][kBlock];
  BFDA_UNROLL_FIXED
  for (int i = 0; i < Rows; ++i) {
    BFDA_UNROLL_FIXED
    for (int j = 0; j < kBlock; ++j) block[i][j] = hn::Set(hn::ScalableTag<Real>(), unit[column + j - row - i]);
  }
  LaneArray<Real> known = inverse.from(column * width + column);
  for (std::ptrdiff_t k = column; k < row; ++k, known = known.from(width)) {
    BFDA_UNROLL_FIXED
    for (int j = 0; j < kBlock; ++j) {
      BFDA_UNROLL_FIXED
      for (int i = 0; i < Rows; ++i) block[i][j] = subtract_product(block[i][j], own[i].get(k), known.get(j));
    }
  }
  BFDA_UNROLL_FIXED
  for (int i = 0; i < Rows; ++i, known = known.from(width)) {
    BFDA_UNROLL_FIXED
    for (int j = 0; j < kBlock; ++j) {
      BFDA_UNROLL_FIXED
      for (int k = 0; k < i; ++k) block[i][j] = subtract_product(block[i][j], own[i].get(row + k), block[k][j]);
      block[i][j] = block[i][j] * own[i].get(row + i);
      known.set(j, block[i][j]);
    }
  }
}

/// L^-1, in rows of `width`, as far as the blocks that hold the diagonal. `unit` is a 1 with `width` zeros around it.
template <class Real>
HWY_NOINLINE void invert_factor(LaneArray<Real> factor, int rank, int width, const Real* unit,
                                LaneArray<Real> inverse) {
  int row = 0;
  for (; row + 2 <= rank; row += 2) {
    for (int column = 0; column <= row; column += kBlock) invert_block<2>(factor, row, column, width, unit, inverse);
  }
  for (int column = 0; row < rank && column <= row; column += kBlock)
    invert_block<1>(factor, row, column, width, unit, inverse);
}

/// Adds `covariance` - L^-T L^-1 to the packed `sum`.
template <class Real>
HWY_NOINLINE void add_shrinkage(LaneArray<Real> inverse, int rank, int width, const Real* covariance,
                                LaneArray<Real> sum) {
  for (int row = 0; row < rank; row += kBlockRows) {
    for (int column = 0; column <= row; column += kBlock) {
      const ProductBlock<Real> block(inverse.from(row * width), width, rank - row, row, column);
      block.each(rank, rank, [&](int entry, Lanes<Real> value) HWY_ATTR {
        sum.set(entry, sum.get(entry) + (hn::Set(hn::ScalableTag<Real>(), covariance[entry]) - value));
      });
    }
  }
}
