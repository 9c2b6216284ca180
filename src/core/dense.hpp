// The one door to the tuned dense routines. Hot loops keep their own panels; others use `product` and `Cholesky`.
#pragma once

#include "core/numerics.hpp"
#include "cpu/banded_tile.hpp"
#include "cpu/dense.hpp"
#include "cpu/spline_rows.hpp"
#include "cpu/system_tile.hpp"

namespace bfda::dense {

using cpu::add_gram, cpu::add_inverse, cpu::factor_in_place, cpu::fill_normals, cpu::log_diagonal_product;
using cpu::add_half_from_rows, cpu::eliminate_columns, cpu::pack_among_rows, cpu::SplineRow;
using cpu::add_product, cpu::BandedTile, cpu::Part, cpu::solve_tile, cpu::SystemTile;
using cpu::multiply_transposed, cpu::Panel, cpu::solve_rows_backward, cpu::solve_rows_forward;

/// A B'
inline Panel times_transposed(const Panel& a, const Panel& b) {
  Panel result;
  multiply_transposed(a, b, result);
  return result;
}

inline Matrix product(const Matrix& a, const Matrix& b) {
  return cpu::product(a, b);
}

/// A B, for an A that is used often.
inline Matrix product(const Panel& a, const Matrix& b) {
  if (b.cols() == 1) return a.view() * b.col(0);
  return cpu::product(a, b);
}

/// X X'
inline Matrix gram(const Matrix& x) {
  Panel sum(x.rows(), x.rows());
  add_gram(Panel(x), sum);
  return sum.view().selfadjointView<Eigen::Lower>();
}

/// Standard normals. Row i has those of the address's item i.
Matrix normals(const Address& address, Index rows, Index columns);

/// L L' = a symmetric matrix, read from its lower triangle. Nothing else may be asked unless it is `definite`.
class Cholesky {
 public:
  explicit Cholesky(const Matrix& matrix) : factor_(matrix), definite_(factor_in_place(factor_)) {}

  [[nodiscard]] bool definite() const { return definite_; }
  [[nodiscard]] Panel::ConstView lower() const { return factor_.view(); }
  [[nodiscard]] double log_determinant() const { return 2 * log_diagonal_product(factor_); }
  /// X L^-T and X L^-1. One after the other, they solve the system for each row of X.
  [[nodiscard]] Panel forward(Panel rows) const {
    solve_rows_forward(factor_, rows);
    return rows;
  }
  [[nodiscard]] Panel backward(Panel rows) const {
    solve_rows_backward(factor_, rows);
    return rows;
  }
  /// L^-T
  [[nodiscard]] Panel inverse_root() const {
    Panel root(Matrix::Identity(factor_.rows(), factor_.rows()));
    solve_rows_forward(factor_, root, cpu::Shape::triangular);
    return root;
  }
  [[nodiscard]] Matrix inverse() const {
    Panel scratch;
    Panel sum(factor_.rows(), factor_.rows());
    add_inverse(factor_, scratch, sum);
    return sum.view().selfadjointView<Eigen::Lower>();
  }

 private:
  Panel factor_;
  bool definite_;
};

}  // namespace bfda::dense

namespace bfda {

/// For a matrix that is positive semidefinite but for rounding: its diagonal is raised by up to one part in 10,000.
/// Throws FactorisationError if that does not make it definite.
dense::Cholesky nearest_factor(Matrix matrix);

}  // namespace bfda
