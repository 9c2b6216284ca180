#pragma once

#include "core/dense.hpp"

namespace bfda {

/// The posterior of a mean m ~ N(0, C) whose likelihood is exp(score' m - m' information m / 2).
class MeanEquations {
 public:
  // The ridge keeps the factor real where no curve is observed; it is far below any information that counts.
  MeanEquations(const Matrix& information, const Vector& score)
      : root_(information + 1e-11 * information.diagonal().maxCoeff() * Matrix::Identity(score.size(), score.size())),
        data_(root_.forward(dense::Panel(score.transpose()))),
        transposed_root_(root_.lower().transpose()) {}

  /// The log of the likelihood's integral. `direction` gets the d for which C d is the posterior mean, and `precision`
  /// the W for which C - C W C is its covariance.
  double integrate(const Matrix& covariance, Vector* direction = nullptr, Matrix* precision = nullptr) const {
    Matrix whitened = dense::product(transposed_root_, dense::product(covariance, root_.lower()));
    whitened.diagonal().array() += 1;
    const dense::Cholesky factor(whitened);
    if (!root_.definite() || !factor.definite()) return -INFINITY;
    const dense::Panel solved = factor.forward(data_);
    if (direction != nullptr) *direction = root_.lower() * factor.backward(solved).view().transpose();
    if (precision != nullptr) {
      const Matrix half = factor.forward(dense::Panel(root_.lower())).view();
      *precision = dense::product(half, half.transpose());
    }
    return (data_.view().squaredNorm() - solved.view().squaredNorm()) / 2 - factor.log_determinant() / 2;
  }

 private:
  dense::Cholesky root_;  // of the information
  dense::Panel data_;
  Matrix transposed_root_;
};

}  // namespace bfda
