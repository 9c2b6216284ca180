#pragma once

#include "core/dense.hpp"

namespace bfda {

/// One EM step for the covariance C of some curves' coefficients, under an inverse-Wishart prior that counts as
/// `weight` curves with the covariance `centre` (Laird and Ware, 1982):
///
///   C <- (weight * centre + sum_i E[c_i c_i' | y_i]) / (weight + n),   sum_i E[c_i c_i' | y_i] = n C + C D C.
///
/// D = sum_i (a_i a_i' - B_i' W_i B_i), with a_i = B_i' W_i r_i, is twice the log-likelihood's `gradient` in C.
inline Matrix covariance_em_step(const Matrix& covariance, const Matrix& gradient, double curves, const Matrix& centre,
                                 double weight) {
  const Matrix change = dense::product(dense::product(covariance, gradient), covariance);
  return (weight * centre + curves * covariance + (change + change.transpose()) / 2) / (weight + curves);
}

}  // namespace bfda
