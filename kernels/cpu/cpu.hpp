#pragma once

#include <string>

#include "common/engine.hpp"

namespace bfda {

/// SIMD lanes and OpenMP threads. Results do not depend on the number of threads.
std::shared_ptr<const Backend> cpu_backend();

/// The instruction sets that both this build and this processor have, best first.
std::vector<std::string> cpu_instruction_sets();

/// Makes the whole process use one of them for a scope. No other thread may be in the library meanwhile.
class InstructionSetOverride {
 public:
  explicit InstructionSetOverride(const std::string& name);
  InstructionSetOverride(const InstructionSetOverride&) = delete;
  InstructionSetOverride& operator=(const InstructionSetOverride&) = delete;
  ~InstructionSetOverride();
};

}  // namespace bfda
