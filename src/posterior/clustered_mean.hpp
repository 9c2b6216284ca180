#pragma once

#include "core/numerics.hpp"

namespace bfda {

/// A mean of terms that are independent between curves, but not within one. The variance of their sum is the larger of
/// that for independent terms and the cluster-robust sum_i (total_i - mean * count_i)^2 (Liang and Zeger, 1986).
class ClusteredMean {
 public:
  struct Sums {
    double count = 0, total = 0, squares = 0;

    void add(double term) { add({1, term, term * term}); }
    void add(const Sums& other) {
      count += other.count;
      total += other.total;
      squares += other.squares;
    }
  };

  /// A term, or the Sums of several.
  void add(std::size_t curve, const auto& terms) {
    if (curves_.size() <= curve) curves_.resize(curve + 1);
    curves_[curve].add(terms);
    all_.add(terms);
  }

  [[nodiscard]] double mean() const { return all_.count > 0 ? all_.total / all_.count : 0; }
  /// Whether the mean is further from `expected` than chance allows. `variance` is a term's, if known.
  [[nodiscard]] bool differs_from(double expected, double variance = NAN) const {
    constexpr double kBeyondChance = 3.3;  // standard errors
    double between = 0;
    for (const Sums& own : curves_) between += std::pow(own.total - mean() * own.count, 2);
    const double independent = std::isnan(variance) ? all_.squares - all_.total * mean() : all_.count * variance;
    return std::abs(all_.total - expected * all_.count) > kBeyondChance * std::sqrt(std::max(between, independent));
  }

 private:
  std::vector<Sums> curves_;
  Sums all_;
};

}  // namespace bfda
