// Yuan and Johnson's (2012) test of a model by a pivotal discrepancy of its draws.
#pragma once

#include <array>
#include <span>

namespace bfda {

/// Counts one draw's standardised residuals in the four quartile cells of N(0, 1).
class QuartileCounts {
 public:
  void add(double residual) {
    constexpr double kQuartile = 0.6744897501960817;
    above_[0] += static_cast<int>(residual > -kQuartile);
    above_[1] += static_cast<int>(residual > 0);
    above_[2] += static_cast<int>(residual > kQuartile);
    ++count_;
  }
  /// Pearson's statistic, with three degrees of freedom.
  [[nodiscard]] double statistic() const;

 private:
  std::array<int, 3> above_{};
  int count_ = 0;
};

/// A bound on the p-value that holds however the draws' statistics depend on each other. Sorts them.
double fit_test_p_value(std::span<double> statistics);

}  // namespace bfda
