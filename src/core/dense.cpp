#include "core/dense.hpp"

namespace bfda {

dense::Cholesky nearest_factor(Matrix matrix) {
  for (double ridge = 1e-14;; ridge *= 100) {
    dense::Cholesky factor(matrix);
    if (factor.definite() || ridge > 1) return factor;
    matrix.diagonal() *= 1 + ridge;
  }
}

}  // namespace bfda
