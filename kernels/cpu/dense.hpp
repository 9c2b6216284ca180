// Dense double-precision routines that use the widest vectors of the machine, whatever the build's flags.
#pragma once

#include <Eigen/Core>
#include <cstdint>

#include "common/aligned.hpp"
#include "common/random.hpp"

namespace bfda::cpu {

/// A column-major matrix whose columns are padded to whole cache lines, so that no routine has a ragged tail.
/// The padding takes part in the arithmetic and means nothing.
class Panel {
 public:
  using View = Eigen::Map<Eigen::MatrixXd, Eigen::Aligned64, Eigen::OuterStride<>>;
  using ConstView = Eigen::Map<const Eigen::MatrixXd, Eigen::Aligned64, Eigen::OuterStride<>>;

  Panel() = default;
  Panel(Eigen::Index rows, Eigen::Index columns) { reset(rows, columns); }
  template <class Derived>
  explicit Panel(const Eigen::MatrixBase<Derived>& values) {
    assign(values);
  }

  /// Resizes and zeroes, keeping the allocation where it suffices.
  void reset(Eigen::Index rows, Eigen::Index columns) {
    rows_ = static_cast<int>(rows);
    columns_ = static_cast<int>(columns);
    stride_ = round_up<std::ptrdiff_t>(rows, kLineBytes / sizeof(double));
    values_.assign(stride_ * columns, 0.0);
  }
  /// `values` must not refer to this panel.
  template <class Derived>
  void assign(const Eigen::MatrixBase<Derived>& values) {
    reset(values.rows(), values.cols());
    view().noalias() = values;
  }

  [[nodiscard]] int rows() const { return rows_; }
  [[nodiscard]] int columns() const { return columns_; }
  [[nodiscard]] std::ptrdiff_t stride() const { return stride_; }
  [[nodiscard]] double* data() { return values_.data(); }
  [[nodiscard]] const double* data() const { return values_.data(); }
  double& operator()(Eigen::Index row, Eigen::Index column) { return values_[row + column * stride_]; }
  double operator()(Eigen::Index row, Eigen::Index column) const { return values_[row + column * stride_]; }
  [[nodiscard]] View view() { return {data(), rows_, columns_, Eigen::OuterStride<>(stride_)}; }
  [[nodiscard]] ConstView view() const { return {data(), rows_, columns_, Eigen::OuterStride<>(stride_)}; }

 private:
  int rows_ = 0;
  int columns_ = 0;
  std::ptrdiff_t stride_ = 0;
  AlignedVector<double> values_;
};

/// A promise about an argument's zeros, which saves work.
enum class Shape { full, triangular };
enum class Part { all, lower };

/// Replaces a symmetric matrix, read from its lower triangle, by its lower factor. False if it is not definite.
/// A triangular matrix is zero wherever an entry is a cache line or more above the diagonal.
[[nodiscard]] bool factor_in_place(Panel& matrix, Shape shape = Shape::full);
/// X <- X L^-T, which solves L y = x for each row x. A triangular X is upper.
void solve_rows_forward(const Panel& factor, Panel& x, Shape shape = Shape::full);
/// X <- X L^-1, which solves L' y = x for each row x. A triangular X is lower.
void solve_rows_backward(const Panel& factor, Panel& x, Shape shape = Shape::full);
/// Adds A A' to the lower triangle of `sum`, and anything to the rest. A triangular A is upper.
void add_gram(const Panel& a, Panel& sum, Shape shape = Shape::full);
/// Adds A B' to a part of `sum`, and anything to the rest.
void add_product(const Panel& a, const Panel& b, Panel& sum, Part part = Part::all);
/// The same for the block of A from row and column `corner` on. Earlier rows of `sum` get anything.
void add_trailing_product(const Panel& a, const Panel& b, Panel& sum, int corner);

/// product <- A B'
void multiply_transposed(const Panel& a, const Panel& b, Panel& product);
/// Row i of `normals` gets the leading normals of `items[i]`.
void fill_normals(const Address& address, const std::uint32_t* items, Panel& normals);

/// Adds (L L')^-1 to the lower triangle of `sum`.
inline void add_inverse(const Panel& factor, Panel& scratch, Panel& sum) {
  scratch.reset(factor.rows(), factor.rows());
  scratch.view().diagonal().setOnes();
  solve_rows_forward(factor, scratch, Shape::triangular);
  add_gram(scratch, sum, Shape::triangular);
}

/// The logarithm of the product of the diagonal.
double log_diagonal_product(const Panel& factor);

/// A B for Eigen's matrices, several times faster than Eigen's own product at a portable build's vector width.
Eigen::MatrixXd product(const Eigen::MatrixXd& a, const Eigen::MatrixXd& b);
Eigen::MatrixXd product(const Panel& a, const Eigen::MatrixXd& b);

}  // namespace bfda::cpu
