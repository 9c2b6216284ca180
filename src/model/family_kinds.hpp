#pragma once

#include <bfda/options.hpp>

namespace bfda {

inline bool is_discrete(Family family) {
  return family != Family::normal && family != Family::lognormal;
}

}  // namespace bfda
