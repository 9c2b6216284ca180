#pragma once

// The routines of OpenBLAS and LAPACK that are faster than Eigen's and our own.

#include <Eigen/Core>

namespace bfda::lapack {

/// Replaces a symmetric matrix, read from its lower triangle, by its eigenvectors, and returns the eigenvalues in
/// rising order. By divide and conquer, and on the calling thread alone. Throws Error.
Eigen::VectorXd decompose_symmetric(Eigen::MatrixXd& matrix);

}  // namespace bfda::lapack
