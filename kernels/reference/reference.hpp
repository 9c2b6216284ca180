#pragma once

#include "common/engine.hpp"

namespace bfda {

/// The definition of every step: plain Eigen, one curve at a time, always in double precision.
std::shared_ptr<const Backend> reference_backend();

}  // namespace bfda
