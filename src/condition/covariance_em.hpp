// Expectation-maximisation for the covariance C of some curves' coefficients (Laird and Ware, 1982), under an
// inverse-Wishart prior that counts as `weight` curves with the covariance `centre`.
#pragma once

#include "core/dense.hpp"

namespace bfda {

/// The M step: C = (weight * centre + S) / (weight + n), for the expected scatter S = sum_i E[c_i c_i' | y_i].
inline Matrix covariance_m_step(const Matrix& scatter, double curves, const Matrix& centre, double weight) {
  return (weight * centre + scatter) / (weight + curves);
}

/// Both steps. S = n C + C D C, where D = sum_i (a_i a_i' - B_i' W_i B_i), with a_i = B_i' W_i r_i, is twice the
/// log-likelihood's `gradient` in C.
inline Matrix covariance_em_step(const Matrix& covariance, const Matrix& gradient, double curves, const Matrix& centre,
                                 double weight) {
  const Matrix change = dense::product(dense::product(covariance, gradient), covariance);
  return covariance_m_step(curves * covariance + (change + change.transpose()) / 2, curves, centre, weight);
}

}  // namespace bfda
