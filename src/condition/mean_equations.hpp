#pragma once

#include "core/dense.hpp"

namespace bfda {

/// The posterior of a mean m ~ N(0, C) whose likelihood is exp(s' m - m' H m / 2), for the score s and the information
/// H = L L'. All follows from I + L' C L, so C may be singular (Rasmussen and Williams, 2006, section 3.4.3).
class MeanEquations {
 public:
  struct Posterior {
    double log_evidence;  // the log of the likelihood's integral. If it is not finite, the rest is not set
    Vector direction;     // d, where C d is the posterior mean
    Matrix precision;     // W, where C - C W C is the posterior covariance
  };

  // The ridge keeps the factor real where no curve is observed; it is far below any information that counts.
  MeanEquations(const Matrix& information, const Vector& score)
      : root_(information + 1e-11 * information.diagonal().maxCoeff() * Matrix::Identity(score.size(), score.size())),
        data_(root_.forward(dense::Panel(score.transpose()))),
        transposed_root_(root_.lower().transpose()) {}

  /// L' C L
  [[nodiscard]] Matrix whitened(const Matrix& covariance) const {
    return dense::product(transposed_root_, dense::product(covariance, root_.lower()));
  }
  /// Given that.
  [[nodiscard]] double log_evidence(Matrix whitened) const { return log_evidence(factor(std::move(whitened))); }

  [[nodiscard]] Posterior posterior(const Matrix& covariance) const {
    const dense::Cholesky inner = factor(whitened(covariance));
    const double evidence = log_evidence(inner);
    if (!std::isfinite(evidence)) return {evidence};
    return {evidence, root_.lower() * inner.backward(inner.forward(data_)).view().transpose(),
            dense::gram(inner.forward(dense::Panel(root_.lower())).view())};
  }

 private:
  static dense::Cholesky factor(Matrix whitened) {
    whitened.diagonal().array() += 1;
    return dense::Cholesky(whitened);
  }
  /// (z' z - z' (I + L' C L)^-1 z - log|I + L' C L|) / 2, for z = L^-1 s.
  [[nodiscard]] double log_evidence(const dense::Cholesky& inner) const {
    if (!root_.definite() || !inner.definite()) return -INFINITY;
    return (data_.view().squaredNorm() - inner.forward(data_).view().squaredNorm() - inner.log_determinant()) / 2;
  }

  dense::Cholesky root_;
  dense::Panel data_;  // z'
  Matrix transposed_root_;
};

}  // namespace bfda
