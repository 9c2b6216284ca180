#pragma once

#include <Random123/philox.h>

#include "common/random.hpp"

namespace bfda {

struct HostPhilox {
  static Words generate(const Words& counter, std::uint64_t seed) {
    const philox4x32_ctr_t input{{counter.x, counter.y, counter.z, counter.w}};
    const philox4x32_key_t key{{static_cast<std::uint32_t>(seed), static_cast<std::uint32_t>(seed >> 32U)}};
    const philox4x32_ctr_t bits = philox4x32_R(10, input, key);
    return {bits.v[0], bits.v[1], bits.v[2], bits.v[3]};
  }
};

using Random = RandomItem<HostPhilox>;

}  // namespace bfda
