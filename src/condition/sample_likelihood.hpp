#pragma once

#include "condition/point_map.hpp"
#include "data/data_summary.hpp"

namespace bfda {

/// The likelihood of some standardised curves x ~ N(B m, V), V = B C B' + v I, for spline coefficients with mean m and
/// covariance C. It works among a curve's points, so C may be singular. Weighted points are scaled to equal
/// noise, and the likelihood and the errors are those of the scaled values.
class SampleLikelihood {
 public:
  enum class Want { value, gradient, mean_equations, leave_one_out_error };

  struct Terms {
    double log_likelihood = 0;  // minus infinity if a V is not definite
    Matrix matrix;              // gradient: twice the derivative by C. mean_equations: the sum of B' V^-1 B
    Vector score;               // mean_equations: the sum of B' V^-1 (x - B m)
    double residual_norm = 0;   // gradient: the sum of |V^-1 (x - B m)|^2
    double inverse_trace = 0;   // gradient: the sum of tr V^-1
    std::vector<double>
        errors;  // leave_one_out_error: squared, of predicting each point from the curve's others; by curve

    [[nodiscard]] double squared_error() const { return as_vector(errors).sum(); }
  };

  /// With `gradient`'s terms taken apart, for a mean that is itself uncertain: `matrix` is as for `mean_equations`.
  struct Moments : Terms {
    Matrix scatter;  // the expected sum of a a', for a = B' V^-1 (x - B m)
  };

  /// Unless `compressed`, a curve with more points than splines keeps them all: slower, but then it is its own points
  /// that are held out.
  SampleLikelihood(const DataSummary& data, std::span<const CurveView> curves, const SplineBasis& basis,
                   bool compressed = true);

  [[nodiscard]] Terms evaluate(const Vector& mean, const Matrix& covariance, double noise_variance, Want want) const;

  /// `mean_error` is empty if the mean is known.
  [[nodiscard]] Moments moments(const Vector& mean, const Matrix& mean_error, const Matrix& covariance,
                                double noise_variance) const;
  [[nodiscard]] double curves() const { return curves_; }
  [[nodiscard]] double observations() const { return observations_; }
  /// Multiply-adds in one evaluation, roughly.
  [[nodiscard]] double work() const { return work_; }

 private:
  /// Curves with the same times, rotated onto at most as many rows as the basis has functions.
  struct Pattern : PointRows {
    Matrix values;     // a curve to a row
    Vector unreached;  // each curve's sum of squares that no spline can reach
    Index first = 0;   // the count of the curves before it
  };
  class Pass;

  [[nodiscard]] Terms pure_noise_terms(double noise_variance) const;
  void compress(Pattern& pattern);
  void share_times(const SplineBasis& basis, std::span<const CurveView* const> curves);

  Index size_;
  std::vector<Pattern> patterns_;  // the lone and short first, by their length
  std::size_t lone_ = 0;           // how many those are
  std::vector<BasisRow> shared_;   // the rows of the shared times
  double curves_ = 0;
  double observations_ = 0;
  double work_ = 0;
  double pure_noise_count_ = 0;  // the rotated values that no spline can reach
  double pure_noise_squares_ = 0;
};

/// Whether the curves' leave-one-out errors are above the standard's by more than chance. Data that are far from
/// normal, such as counts with many zeros, can gain likelihood from a richer kernel and yet be predicted worse.
bool predicts_worse(const Vector& errors, const Vector& standard);

/// The leading curves of the data summary's sample that one evaluation can afford in a basis of this size.
std::span<const CurveView> affordable_sample(const DataSummary& data, Index basis_size);

}  // namespace bfda
