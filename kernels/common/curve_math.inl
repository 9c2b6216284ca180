// The arithmetic of one curve, for SIMD lanes and GPU threads alike.
//
// No include guard: it is compiled once per instruction set, inside that set's namespace. The includer defines
//   BFDA_LANE          how to declare an inlined function,
//   kDividesFaster     whether a reciprocal is ready sooner than an inverse root,
//   BFDA_UNROLL_FIXED  unrolling for loops of fixed length, BFDA_UNROLL_RANK for loops over K,
// and for its lane type V: * and +, multiply_add(a, b, c), subtract_product(c, a, b), and of a positive a,
// reciprocal(a), inverse_root(a) and logarithm(a).
//
// A `Source` gives entry e of the packed [Q; b'] as source(e), and is told of each block by source.next_block().
// A `Store` has get(e) and set(e, value). The from(e) of either is a view whose entry 0 is entry e.

constexpr int kBlock = 4;

/// Where a row starts. Wider than an int, so that constant offsets from it fold into the addresses.
BFDA_LANE std::ptrdiff_t row_start(int row) {
  return static_cast<unsigned>(row * (row + 1)) / 2;
}

/// A block's rows, each seen from the block's first column. Finding each entry anew would cost a tenth of the kernel.
template <int Rows, class Store>
struct BlockRows {
  decltype(std::declval<Store&>().from(0)) rows[Rows];

  BFDA_LANE BlockRows(Store& store, std::ptrdiff_t row, int column) {
    std::ptrdiff_t start = row_start(static_cast<int>(row)) + column;
    BFDA_UNROLL_FIXED
    for (int i = 0; i < Rows; start += row + ++i) rows[i] = store.from(start);
  }
  BFDA_LANE const auto& operator[](int i) const { return rows[i]; }
};

/// Loads a block of [Q; b'] and subtracts the products of the columns to its left. `top` is the diagonal block above.
template <bool Diagonal, int Rows, int Columns, class V, class Source, class Store>
BFDA_LANE void update_block(const Source& source, const BlockRows<Rows, Store>& own,
                            const BlockRows<Columns, Store>& top, int row, int column, V (&block)[Rows][Columns]) {
  source.next_block();
  const BlockRows<Rows, const Source> given(source, row, column);
  BFDA_UNROLL_FIXED
  for (int i = 0; i < Rows; ++i) {
    BFDA_UNROLL_FIXED
    for (int j = 0; j < Columns; ++j) {
      if (!Diagonal || j <= i) block[i][j] = given[i](j);
    }
  }
  BFDA_UNROLL_RANK
  for (std::ptrdiff_t k = -column; k < 0; ++k) {
    V above[Columns];
    BFDA_UNROLL_FIXED
    for (int j = 0; j < Columns; ++j) above[j] = top[j].get(k);
    BFDA_UNROLL_FIXED
    for (int i = 0; i < Rows; ++i) {
      const V left = Diagonal ? above[i < Columns ? i : 0] : own[i].get(k);
      BFDA_UNROLL_FIXED
      for (int j = 0; j < Columns; ++j) {
        if (!Diagonal || j <= i) block[i][j] = subtract_product(block[i][j], left, above[j]);
      }
    }
  }
}

/// Subtracts a multiple of column j from row i of a diagonal block.
template <class V, int Size>
BFDA_LANE void eliminate(V (&block)[Size][Size], int i, int j, V multiplier) {
  BFDA_UNROLL_FIXED
  for (int k = j + 1; k <= i; ++k) block[i][k] = subtract_product(block[i][k], multiplier, block[k][j]);
}

template <class V, int Size, class Source, class Store>
BFDA_LANE void factor_diagonal_block(const Source& source, const BlockRows<Size, Store>& top, int column) {
  V block[Size][Size];
  update_block<true>(source, top, top, column, column, block);
  BFDA_UNROLL_FIXED
  for (int j = 0; j < Size; ++j) {
    if constexpr (kDividesFaster) {
      // Then the next pivot need not wait for this one's root.
      const V scale = reciprocal(block[j][j]);
      BFDA_UNROLL_FIXED
      for (int i = j + 1; i < Size; ++i) eliminate(block, i, j, block[i][j] * scale);
    }
    const V inverse = inverse_root(block[j][j]);
    top[j].set(j, inverse);
    BFDA_UNROLL_FIXED
    for (int i = j + 1; i < Size; ++i) {
      block[i][j] = block[i][j] * inverse;
      top[i].set(j, block[i][j]);
      if constexpr (!kDividesFaster) eliminate(block, i, j, block[i][j]);
    }
  }
}

template <int Rows, class V, int Columns, class Source, class Store>
BFDA_LANE void factor_lower_block(const Source& source, Store& factor, const BlockRows<Columns, Store>& top, int row,
                                  int column) {
  const BlockRows<Rows, Store> own(factor, row, column);
  V block[Rows][Columns];
  update_block<false>(source, own, top, row, column, block);
  BFDA_UNROLL_FIXED
  for (int j = 0; j < Columns; ++j) {
    BFDA_UNROLL_FIXED
    for (int k = 0; k < j; ++k) {
      const V entry = top[j].get(k);
      BFDA_UNROLL_FIXED
      for (int i = 0; i < Rows; ++i) block[i][j] = subtract_product(block[i][j], block[i][k], entry);
    }
    const V inverse = top[j].get(j);
    BFDA_UNROLL_FIXED
    for (int i = 0; i < Rows; ++i) {
      block[i][j] = block[i][j] * inverse;
      own[i].set(j, block[i][j]);
    }
  }
}

template <int Size, class V, class Source, class Store>
BFDA_LANE void factor_last_columns(const Source& source, Store& factor, int rank) {
  const BlockRows<Size, Store> top(factor, rank - Size, rank - Size);
  factor_diagonal_block<V>(source, top, rank - Size);
  factor_lower_block<1, V>(source, factor, top, rank, rank - Size);
}

/// Factors Q = L L' and solves L y = b, in blocks of `Rows` x 4 that should fit the registers.
/// Leaves [L; y'] packed in `factor`, with reciprocals on the diagonal. A matrix that is not definite leaves NaN.
template <int Rows, class V, class Source, class Store>
BFDA_LANE void factor_and_solve(const Source& source, Store& factor, int rank) {
  static_assert(Rows == 2 || Rows == kBlock);
  BFDA_UNROLL_RANK
  for (int column = 0; column + kBlock <= rank; column += kBlock) {
    const BlockRows<kBlock, Store> top(factor, column, column);
    factor_diagonal_block<V>(source, top, column);
    // A row by itself would wait on its own sums, so it joins the block above it.
    const int below = rank + 1 - column - kBlock;
    const int rest = below % Rows == 1 && below > 1 ? Rows + 1 : below % Rows;
    BFDA_UNROLL_RANK
    for (int row = column + kBlock; row < rank + 1 - rest; row += Rows) {
      factor_lower_block<Rows, V>(source, factor, top, row, column);
    }
    if (rest == 1) factor_lower_block<1, V>(source, factor, top, rank, column);
    if (rest == 3) factor_lower_block<3, V>(source, factor, top, rank - 2, column);
    if constexpr (Rows == kBlock) {
      if (rest == 2) factor_lower_block<2, V>(source, factor, top, rank - 1, column);
      if (rest == 5) factor_lower_block<5, V>(source, factor, top, rank - 4, column);
    }
  }
  if (rank % kBlock == 1) factor_last_columns<1, V>(source, factor, rank);
  if (rank % kBlock == 2) factor_last_columns<2, V>(source, factor, rank);
  if (rank % kBlock == 3) factor_last_columns<3, V>(source, factor, rank);
}

template <int Size, class V, class Store, class Vector>
BFDA_LANE void substitute_block(const Store& factor, Vector& x, int first, int rank) {
  V sum[Size];
  BFDA_UNROLL_FIXED
  for (int j = 0; j < Size; ++j) sum[j] = x.get(first + j);
  std::ptrdiff_t at = row_start(rank - 1) + first;
  BFDA_UNROLL_RANK
  for (std::ptrdiff_t i = rank - 1; i >= first + Size; at -= i--) {
    const V known = x.get(i);
    BFDA_UNROLL_FIXED
    for (int j = 0; j < Size; ++j) sum[j] = subtract_product(sum[j], factor.get(at + j), known);
  }
  BFDA_UNROLL_FIXED
  for (int i = Size - 1; i >= 0; at -= first + i--) {
    const V known = sum[i] * factor.get(at + i);
    x.set(first + i, known);
    BFDA_UNROLL_FIXED
    for (int j = 0; j < i; ++j) sum[j] = subtract_product(sum[j], factor.get(at + j), known);
  }
}

/// Replaces x by the solution of L' v = x.
template <class V, class Store, class Vector>
BFDA_LANE void substitute_back(const Store& factor, Vector& x, int rank) {
  if (rank % kBlock == 1) substitute_block<1, V>(factor, x, rank - 1, rank);
  if (rank % kBlock == 2) substitute_block<2, V>(factor, x, rank - 2, rank);
  if (rank % kBlock == 3) substitute_block<3, V>(factor, x, rank - 3, rank);
  BFDA_UNROLL_RANK
  for (int first = (rank / kBlock - 1) * kBlock; first >= 0; first -= kBlock) {
    substitute_block<kBlock, V>(factor, x, first, rank);
  }
}

/// Some entries of L z.
template <int Size, class V, class Store, class Vector, class Sink>
BFDA_LANE void multiply_rows(const Store& factor, const Vector& z, int row, const Sink& add) {
  V sum[Size];
  BFDA_UNROLL_FIXED
  for (int i = 0; i < Size; ++i) {
    sum[i] = z.get(row + i) * reciprocal(factor.get(row_start(row + i) + row + i));
    BFDA_UNROLL_FIXED
    for (int j = 0; j < i; ++j) sum[i] = multiply_add(factor.get(row_start(row + i) + row + j), z.get(row + j), sum[i]);
  }
  BFDA_UNROLL_RANK
  for (int k = 0; k < row; ++k) {
    const V normal = z.get(k);
    BFDA_UNROLL_FIXED
    for (int i = 0; i < Size; ++i) sum[i] = multiply_add(factor.get(row_start(row + i) + k), normal, sum[i]);
  }
  BFDA_UNROLL_FIXED
  for (int i = 0; i < Size; ++i) add(row + i, sum[i]);
}

/// A curve's terms of FactorSums, which the caller starts at zero.
template <class V>
struct CurveTerms {
  V log_inverse_roots;  // -log|Q| / 2
  V solved;
  V normals;
};

/// Replaces the normals in x by the curve's draw. `Span` diagonal entries are multiplied before a logarithm is taken.
/// `add_pull(k, value)` gets the entries of L z.
template <int Span, class V, class Store, class Vector, class Sink>
BFDA_LANE void draw_from_factor(const Store& factor, Vector& x, int rank, CurveTerms<V>& terms, const Sink& add_pull) {
  BFDA_UNROLL_RANK
  for (int row = 0; row + kBlock <= rank; row += kBlock) multiply_rows<kBlock, V>(factor, x, row, add_pull);
  BFDA_UNROLL_RANK
  for (int row = rank / kBlock * kBlock; row < rank; ++row) multiply_rows<1, V>(factor, x, row, add_pull);

  V product = factor.get(0);
  BFDA_UNROLL_RANK
  for (int k = 0; k < rank; ++k) {
    const V y = factor.get(row_start(rank) + k);
    const V z = x.get(k);
    terms.solved = multiply_add(y, y, terms.solved);
    terms.normals = multiply_add(z, z, terms.normals);
    x.set(k, y + z);
    const V diagonal = factor.get(row_start(k) + k);
    product = k % Span == 0 ? diagonal : product * diagonal;
    if (k % Span == Span - 1 || k == rank - 1) terms.log_inverse_roots = terms.log_inverse_roots + logarithm(product);
  }
  substitute_back<V>(factor, x, rank);
}

/// The longest product of reciprocal pivots that stays in range.
template <class Real>
constexpr int kLogSpan = sizeof(Real) == sizeof(double) ? 20 : 5;
