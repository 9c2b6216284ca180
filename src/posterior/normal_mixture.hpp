#pragma once

#include <array>
#include <bfda/summary.hpp>

#include "model/rival.hpp"

namespace bfda {

/// A mixture of a few normal distributions on the line. Its weights sum to 1.
class NormalMixture {
 public:
  struct Component {
    double weight, mean, sd;
  };

  void add(double weight, double mean, double variance) {
    components_.at(count_++) = {weight, mean, std::sqrt(std::max(0.0, variance))};
  }

  [[nodiscard]] double mean() const;
  [[nodiscard]] double variance() const;
  /// The mean, and the interval whose tails each have the probability Phi(-width). It is stretched to hold the mean.
  [[nodiscard]] Estimate estimate(double width) const;
  [[nodiscard]] std::span<const Component> components() const { return std::span(components_).first(count_); }

 private:
  /// The point that leaves Phi(-width) above it if `side` is 1, and below it if `side` is -1.
  [[nodiscard]] double bound(double side, double width) const;

  std::array<Component, kMostRivals + kVariationFactors.size()> components_;
  std::size_t count_ = 0;
};

}  // namespace bfda
