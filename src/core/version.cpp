#include <bfda/info.hpp>

namespace bfda {

std::string version() {
  return BFDA_VERSION;
}

}  // namespace bfda
