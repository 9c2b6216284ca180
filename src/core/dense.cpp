#include "core/dense.hpp"
#include "common/engine.hpp"

namespace bfda {

dense::Cholesky nearest_factor(Matrix matrix) {
  constexpr double kLargestRidge = 1e-4;  // of the diagonal; rounding explains no more
  // Each pass tests the ridge that the pass before it added, so the loop goes one step beyond the largest.
  for (double ridge = 1e-14; ridge < 1000 * kLargestRidge; ridge *= 100) {
    dense::Cholesky factor(matrix);
    if (factor.definite()) return factor;
    matrix.diagonal() = ((1 + ridge) * matrix.diagonal()).cwiseMax(1e-14 * ridge * matrix.diagonal().maxCoeff());
  }
  throw FactorisationError();
}

}  // namespace bfda
