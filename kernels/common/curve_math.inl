// The arithmetic of one curve, for SIMD lanes and GPU threads alike.
//
// No include guard: it is compiled once per instruction set, inside that set's namespace. The includer defines
//   BFDA_LANE          how to declare an inlined function,
//   BFDA_UNROLL_FIXED  unrolling for loops of fixed length, BFDA_UNROLL_RANK for loops over K,
// and for its lane type V: * and +, multiply_add(a, b, c), subtract_product(c, a, b), inverse_root(a), logarithm(a).
//
// A `Source` gives entry e of the packed [Q; b'] as source(e), and is told of each block by source.next_block().
// A `Store` has get(e) and set(e, value).

constexpr int kBlock = 4;

/// Where a row starts. Wider than an int, so that constant offsets from it fold into the addresses.
BFDA_LANE std::ptrdiff_t row_start(int row) {
  return static_cast<unsigned>(row * (row + 1)) / 2;
}

/// Loads a block of [Q; b'] and subtracts the products of the columns to its left.
template <int Rows, int Columns, bool Diagonal, class V, class Source, class Store>
BFDA_LANE void update_block(const Source& source, const Store& factor, int row, int column, V (&block)[Rows][Columns]) {
  source.next_block();
  BFDA_UNROLL_FIXED
  for (int i = 0; i < Rows; ++i) {
    BFDA_UNROLL_FIXED
    for (int j = 0; j < Columns; ++j) {
      if (!Diagonal || j <= i) block[i][j] = source(row_start(row + i) + column + j);
    }
  }
  BFDA_UNROLL_RANK
  for (int k = 0; k < column; ++k) {
    V above[Columns];
    BFDA_UNROLL_FIXED
    for (int j = 0; j < Columns; ++j) above[j] = factor.get(row_start(column + j) + k);
    BFDA_UNROLL_FIXED
    for (int i = 0; i < Rows; ++i) {
      const V left = Diagonal ? above[i < Columns ? i : 0] : factor.get(row_start(row + i) + k);
      BFDA_UNROLL_FIXED
      for (int j = 0; j < Columns; ++j) {
        if (!Diagonal || j <= i) block[i][j] = subtract_product(block[i][j], left, above[j]);
      }
    }
  }
}

template <int Size, class V, class Source, class Store>
BFDA_LANE void factor_diagonal_block(const Source& source, Store& factor, int column) {
  V block[Size][Size];
  update_block<Size, Size, true>(source, factor, column, column, block);
  BFDA_UNROLL_FIXED
  for (int j = 0; j < Size; ++j) {
    const V inverse = inverse_root(block[j][j]);
    factor.set(row_start(column + j) + column + j, inverse);
    BFDA_UNROLL_FIXED
    for (int i = j + 1; i < Size; ++i) {
      block[i][j] = block[i][j] * inverse;
      factor.set(row_start(column + i) + column + j, block[i][j]);
      BFDA_UNROLL_FIXED
      for (int k = j + 1; k <= i; ++k) block[i][k] = subtract_product(block[i][k], block[i][j], block[k][j]);
    }
  }
}

template <int Rows, int Columns, class V, class Source, class Store>
BFDA_LANE void factor_lower_block(const Source& source, Store& factor, int row, int column) {
  V block[Rows][Columns];
  update_block<Rows, Columns, false>(source, factor, row, column, block);
  BFDA_UNROLL_FIXED
  for (int j = 0; j < Columns; ++j) {
    BFDA_UNROLL_FIXED
    for (int k = 0; k < j; ++k) {
      const V entry = factor.get(row_start(column + j) + column + k);
      BFDA_UNROLL_FIXED
      for (int i = 0; i < Rows; ++i) block[i][j] = subtract_product(block[i][j], block[i][k], entry);
    }
    const V inverse = factor.get(row_start(column + j) + column + j);
    BFDA_UNROLL_FIXED
    for (int i = 0; i < Rows; ++i) {
      block[i][j] = block[i][j] * inverse;
      factor.set(row_start(row + i) + column + j, block[i][j]);
    }
  }
}

template <int Size, class V, class Source, class Store>
BFDA_LANE void factor_last_columns(const Source& source, Store& factor, int rank) {
  factor_diagonal_block<Size, V>(source, factor, rank - Size);
  factor_lower_block<1, Size, V>(source, factor, rank, rank - Size);
}

/// Factors Q = L L' and solves L y = b, in blocks of `Rows` x 4 that should fit the registers.
/// Leaves [L; y'] packed in `factor`, with reciprocals on the diagonal. A matrix that is not definite leaves NaN.
template <int Rows, class V, class Source, class Store>
BFDA_LANE void factor_and_solve(const Source& source, Store& factor, int rank) {
  BFDA_UNROLL_RANK
  for (int column = 0; column + kBlock <= rank; column += kBlock) {
    factor_diagonal_block<kBlock, V>(source, factor, column);
    const int rest = (rank + 1 - column - kBlock) % Rows;
    BFDA_UNROLL_RANK
    for (int row = column + kBlock; row + Rows <= rank + 1; row += Rows) {
      factor_lower_block<Rows, kBlock, V>(source, factor, row, column);
    }
    if (rest >= 2) factor_lower_block<2, kBlock, V>(source, factor, rank + 1 - rest, column);
    if (rest % 2 == 1) factor_lower_block<1, kBlock, V>(source, factor, rank, column);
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
  BFDA_UNROLL_RANK
  for (int i = rank - 1; i >= first + Size; --i) {
    const V known = x.get(i);
    BFDA_UNROLL_FIXED
    for (int j = 0; j < Size; ++j) sum[j] = subtract_product(sum[j], factor.get(row_start(i) + first + j), known);
  }
  BFDA_UNROLL_FIXED
  for (int i = Size - 1; i >= 0; --i) {
    const V known = sum[i] * factor.get(row_start(first + i) + first + i);
    x.set(first + i, known);
    BFDA_UNROLL_FIXED
    for (int j = 0; j < i; ++j) sum[j] = subtract_product(sum[j], factor.get(row_start(first + i) + first + j), known);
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
    const V inverse = factor.get(row_start(row + i) + row + i);
    sum[i] = z.get(row + i) * inverse_root(inverse * inverse);  // cheaper than dividing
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
