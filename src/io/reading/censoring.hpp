// Values of which only a bound is known. A side is -1 if the true value is at or below the bound, 1 if it is at or
// above, and 0 for a value that was measured.
#pragma once

#include <bfda/read.hpp>

namespace bfda {

/// A cell such as "<2.0" or ">= 400", without its sign.
struct Inequality {
  int side;
  std::string_view bound;  // not yet known to be a number
};
std::optional<Inequality> split_inequality(std::string_view text);

/// The side that a word such as BQL or High stands for, in any case.
int side_of_word(std::string_view text);

/// Those of --limits.
struct CensoringLimits {
  std::optional<double> lower, upper;

  CensoringLimits() = default;
  /// The given ones, or if neither is given the remembered ones.
  explicit CensoringLimits(const ReadOptions& options);

  [[nodiscard]] std::optional<double> on(int side) const {
    return side < 0 ? lower : (side > 0 ? upper : std::nullopt);
  }
  /// That of the limit which a number is at or beyond.
  [[nodiscard]] int side_of(double value) const;
};

/// Censors the measured values that are at or beyond a limit, at that limit.
Curves censored_at(Curves curves, const CensoringLimits& limits);

/// Counts the values that are censored, or that the limits will censor.
class CensoredCount {
 public:
  explicit CensoredCount(CensoringLimits limits = {}) : limits_(limits) {}

  void add(std::span<const double> times, std::span<const double> values, std::span<const double> censoring);
  /// Ends the description with the counts, in place of any earlier ones.
  void describe(DataNotes& notes) const;

 private:
  CensoringLimits limits_;
  std::size_t below_ = 0, above_ = 0;
};

}  // namespace bfda
