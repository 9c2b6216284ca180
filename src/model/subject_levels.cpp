#include "model/subject_levels.hpp"

#include <Eigen/QR>

#include "core/dense.hpp"

namespace bfda {

/// Rotates the root F so that the coordinates A F are [L 0]. Its first columns are then E L, and the others R.
RegressedCovariance RegressedCovariance::of(const Matrix& root, const Matrix& functionals) {
  const Index rank = functionals.rows();
  const Eigen::HouseholderQR<Matrix> rotation(dense::product(functionals, root).transpose());
  const Matrix rotated = root * rotation.householderQ();
  const Matrix upper = rotation.matrixQR().topRows(rank).triangularView<Eigen::Upper>();
  return {upper.triangularView<Eigen::Upper>().solve(rotated.leftCols(rank).transpose()).transpose(),
          dense::gram(upper.transpose()), rotated.rightCols(root.cols() - rank)};
}

Population join_levels(const Matrix& between_root, const Matrix& within_root, const Vector& mean,
                       double noise_precision) {
  const Index rank = mean.size();
  Matrix root = Matrix::Zero(2 * rank, 2 * rank);
  root.topLeftCorner(rank, rank) = between_root;
  root.bottomRightCorner(rank, rank) = within_root;
  return {to_list(root), to_list(root.leftCols(rank) * mean), noise_precision};
}

Matrix between_root(const Population& both) {
  const Index rank = std::ssize(both.mean) / 2;
  return as_square(both.root).topLeftCorner(rank, rank);
}

Matrix within_root(const Population& both) {
  const Index rank = std::ssize(both.mean) / 2;
  return as_square(both.root).bottomRightCorner(rank, rank);
}

Vector mean_of_levels(const Population& both) {
  return between_root(both).triangularView<Eigen::Lower>().solve(as_vector(both.mean).head(std::ssize(both.mean) / 2));
}

}  // namespace bfda
