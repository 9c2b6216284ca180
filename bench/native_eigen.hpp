#pragma once

#include "common/engine.hpp"

namespace bfda::bench {

/// The reference engine, compiled for this machine's own instruction set.
__attribute__((visibility("default"))) std::shared_ptr<const Backend> native_eigen_backend();

}  // namespace bfda::bench
