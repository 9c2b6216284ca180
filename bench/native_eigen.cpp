#include "native_eigen.hpp"

#include "reference/reference.hpp"

namespace bfda::bench {

std::shared_ptr<const Backend> native_eigen_backend() {
  return reference_backend();
}

}  // namespace bfda::bench
