#include "core/dense.hpp"

#include <numeric>
#include "common/engine.hpp"

namespace bfda {

Matrix dense::normals(const Address& address, Index rows, Index columns) {
  std::vector<std::uint32_t> items(round_up<std::size_t>(rows, kLineBytes));
  std::iota(items.begin(), items.end(), 0U);
  Panel values(rows, columns);
  fill_normals(address, items.data(), values);
  return values.view();
}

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
