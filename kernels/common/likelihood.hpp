// The likelihood of populations with the curves integrated out, and its derivatives.
#pragma once

#include <cstddef>

#include "common/statistics.hpp"

namespace bfda {

constexpr int kLargestLikelihoodRank = 64;  // the information has K^4 / 4 entries

/// Each adds sums to those before it.
enum class Derivatives { none, gradient, expected_information, observed_information };

/// Where one population's sums over the curves are. Given its points, a curve's coefficients have the precision Q and
/// the mean Q^-1 b = mu + d, and their covariance has shrunk by M = Sigma - Q^-1. Triangles are packed.
struct LikelihoodLayout {
  int rank;
  Derivatives derivatives;

  static constexpr std::size_t kDeterminants = 0;  // log|Q| - log|P|
  static constexpr std::size_t kExplained = 1;     // b' Q^-1 b - mu' P mu
  static constexpr std::size_t kShrinkage = 2;     // M

  [[nodiscard]] std::size_t triangle() const { return packed_index(rank, 0); }
  /// [d d'; d']
  [[nodiscard]] std::size_t scatter() const { return kShrinkage + triangle(); }
  /// The outer product of M with itself, as a column-major square that is zero above its diagonal.
  [[nodiscard]] std::size_t expected() const { return scatter() + packed_size(rank); }
  /// That of [d d'; d'] with M.
  [[nodiscard]] std::size_t observed() const { return expected() + triangle() * triangle(); }

  [[nodiscard]] std::size_t size() const {
    if (derivatives == Derivatives::none) return kShrinkage;
    if (derivatives == Derivatives::gradient) return expected();
    return observed() + (derivatives == Derivatives::observed_information ? packed_size(rank) * triangle() : 0);
  }
};

}  // namespace bfda
