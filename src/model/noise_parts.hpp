#pragma once

#include <string>
#include <string_view>

namespace bfda {

/// The ways in which noise can differ from one normal variance.
struct NoiseParts {
  bool robust = false, by_curve = false, by_time = false, by_level = false;

  bool operator==(const NoiseParts&) const = default;
  [[nodiscard]] bool any() const { return robust || by_curve || by_time || by_level; }
  /// As `--noise` spells them; empty for none.
  [[nodiscard]] std::string name() const;
};

struct NoiseRequest {
  bool automatic = true;  // each part is taken if it gains
  NoiseParts forced;
  bool correlated = false;  // never automatic, since no data can tell it from rough detail
};

/// The value of `--noise`. Throws InputError.
NoiseRequest parse_noise(std::string_view text);

}  // namespace bfda
