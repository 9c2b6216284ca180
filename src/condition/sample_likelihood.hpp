#pragma once

#include "condition/point_map.hpp"
#include "model/error_correlation.hpp"

namespace bfda {

/// Conditional's dense algorithm, summed over some standardised curves x ~ N(B m, V), V = B C B' + v R, for the many
/// parameters that a search tries. Short curves take a SIMD lane each, and curves with the same times share a factor.
/// Weighted points are scaled to equal noise, and the likelihood and the errors are those of the scaled values.
/// R has the errors' serial correlations, and is the identity if they have none.
///
/// Below, r = x - B m and a = B' V^-1 r, and sums are over the curves. A log-likelihood is minus infinity if a V is not
/// definite, and then nothing else in the result has a meaning.
class SampleLikelihood {
 public:
  /// m, C and v. C may be singular.
  struct Parameters {
    Vector mean;
    Matrix covariance;
    double noise_variance = 0;
  };

  /// Twice the log-likelihood's derivative by v is the difference of the two.
  struct NoiseScore {
    double residual_norm = 0;  // sum r' V^-1 R V^-1 r
    double inverse_trace = 0;  // sum tr V^-1 R
  };

  struct Gradient {
    double log_likelihood = 0;
    Matrix covariance;  // sum (a a' - B' V^-1 B), which is twice the derivative by C
    NoiseScore noise;
  };

  /// The log-likelihood is quadratic in m.
  struct MeanScore {
    double log_likelihood = 0;
    Vector score;        // sum a
    Matrix information;  // sum B' V^-1 B
  };

  /// The E step, for a mean that is itself uncertain.
  struct Moments : MeanScore {
    Matrix scatter;  // sum E[a a']
    NoiseScore noise;
  };

  /// Unless `compressed`, a curve with more points than splines keeps them all: slower, but then it is its own points
  /// that are left out.
  SampleLikelihood(const DataSummary& data, std::span<const CurveView> curves, const SplineBasis& basis,
                   bool compressed = true);

  [[nodiscard]] double log_likelihood(const Parameters& parameters) const;
  [[nodiscard]] Gradient gradient(const Parameters& parameters) const;
  [[nodiscard]] MeanScore mean_score(const Parameters& parameters) const;
  /// `mean_error` is the covariance of m, unless that is known.
  [[nodiscard]] Moments moments(const Parameters& parameters, const std::optional<Matrix>& mean_error) const;
  /// For each curve, the sum of (V^-1 r)_j^2 / (V^-1)_jj^2: its squared errors in predicting a point from its others.
  [[nodiscard]] Vector leave_one_out_errors(const Parameters& parameters) const;

  [[nodiscard]] double curves() const { return curves_; }
  [[nodiscard]] double observations() const { return observations_; }
  /// Multiply-adds in one evaluation, roughly.
  [[nodiscard]] double work() const { return work_; }

 private:
  /// Curves with the same times, rotated onto at most as many rows as the basis has functions.
  struct Pattern : PointRows {
    Matrix values;                      // a curve to a row
    Vector unreached;                   // each curve's sum of squares that no spline can reach
    Index first = 0;                    // the count of the curves before it
    std::optional<Matrix> correlation;  // R among the rows, unless that is the identity
    double pure_noise_log_determinant = 0;

    /// tr(R A), from a function for the lower triangle of the symmetric A.
    [[nodiscard]] double trace_with_noise(const auto& entry) const;
  };
  struct Sums;
  template <class Visit>
  class Pass;

  /// Returns the log-likelihood. Each part of the patterns starts from a copy of `sums`, and those are then added up in
  /// order. Calls `visit(own sums, pattern, scores, inverse)`, unless it is null, with the rows of V^-1 r and a
  /// function for the lower triangle of V^-1.
  template <class Visit>
  double condition(const Parameters& parameters, Sums& sums, const Visit& visit) const;
  void divide();
  void compress(Pattern& pattern, std::vector<BasisRow>& rows, const std::optional<ErrorCorrelation>& errors) const;
  [[nodiscard]] Pattern make_pattern(const DataSummary& data, std::span<const CurveView> curves,
                                     std::span<const std::size_t> members, const SplineBasis& basis,
                                     bool compressed) const;
  void share_times(const SplineBasis& basis, std::span<const CurveView* const> curves);

  Index size_;
  std::vector<Pattern> patterns_;   // the lone and short first, by their length
  std::size_t lone_ = 0;            // how many those are
  std::vector<std::size_t> parts_;  // where each thread's share of them begins, and the end
  std::vector<BasisRow> shared_;    // the rows of the shared times
  double curves_ = 0;
  double observations_ = 0;
  double work_ = 0;
  double pure_noise_count_ = 0;  // the rotated values that no spline can reach
  double pure_noise_squares_ = 0;
  double pure_noise_log_determinant_ = 0;  // of their correlations
};

/// Whether the curves' leave-one-out errors are above the standard's by more than chance. Data that are far from
/// normal, such as counts with many zeros, can gain likelihood from a richer kernel and yet be predicted worse.
bool predicts_worse(const Vector& errors, const Vector& standard);

/// The leading curves of the data summary's sample that one evaluation can afford in a basis of this size.
std::span<const CurveView> affordable_sample(const DataSummary& data, Index basis_size);

}  // namespace bfda
