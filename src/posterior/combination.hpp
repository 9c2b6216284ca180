#pragma once

#include "posterior/fit_state.hpp"

namespace bfda {

/// A weighted sum of the mean and the covariates' effects. `fit` must outlive it.
class Combination {
 public:
  Combination(const FitState& fit, const Vector& weights);

  /// As the fit's bands are.
  [[nodiscard]] Band band(std::span<const double> times, int derivative) const;

  /// For a mean curve, on the scale of the fit's curves.
  [[nodiscard]] Band curve_band(std::span<const double> times, int derivative) const;

  /// Its estimate and the draws of its error, in standard errors.
  class Standardised {
   public:
    /// The largest of each draw.
    [[nodiscard]] const Vector& largest_errors() const { return largest_errors_; }
    /// Against the largest errors of a family of sums that has this one.
    [[nodiscard]] FunctionTest test(std::string term, const Vector& family, double level) const;
    /// On the grid, and so many standard errors wide on each side.
    [[nodiscard]] Band band(double width) const;

   private:
    friend class Combination;
    std::vector<double> times_;  // the grid, and more if a peak could hide between its own
    Index grid_size_ = 0;
    Vector estimate_, scales_, largest_errors_;
  };
  [[nodiscard]] Standardised standardised() const;

 private:
  [[nodiscard]] Matrix errors_at(std::span<const double> times, int derivative) const;

  const FitState& fit_;
  Vector estimate_;
  Matrix errors_;
  std::vector<double> watched_;
};

/// The half-width in standard errors that holds a share of a family's draws.
double family_width(const Vector& family, double level);

}  // namespace bfda
