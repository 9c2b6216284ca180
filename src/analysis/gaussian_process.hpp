// Regression of some targets on rows of features, by a Gaussian process.
#pragma once

#include "analysis/clusters.hpp"
#include "analysis/learned.hpp"
#include "core/dense.hpp"

namespace bfda {

/// The kernel is a constant, a linear part and a squared exponential. Their sizes, the range, and the weight of the
/// trailing features have the largest marginal likelihood. All targets share them.
class GaussianProcess {
 public:
  /// Beyond so many rows, an evenly spread part of them is used.
  static constexpr Index kMostRows = 4000;

  /// The rows should have a length of about 1. The last `trailing` features are of another kind. The kernel
  /// is tuned on one row of each subject, and a row's noise variance is multiplied by its design effect.
  GaussianProcess(const Matrix& rows, const Matrix& targets, Index trailing, const Clusters& clusters,
                  const Control& control);
  /// As it was kept, for rows with so many features. It has no held-out predictions.
  GaussianProcess(const Learned& learned, const std::string& name, Index features, Index targets);
  void keep(Learned& learned, const std::string& name) const;

  /// Comparable between processes for the same targets.
  [[nodiscard]] double log_evidence() const { return log_evidence_; }
  [[nodiscard]] double noise_variance() const { return noise_variance_; }
  /// A column per target.
  [[nodiscard]] Matrix means(const Matrix& rows, const Control& control) const;
  /// Of the expected target, over the noise variance.
  [[nodiscard]] Vector variances(const Matrix& rows, const Control& control) const;
  /// Each of the given rows' targets, as the other subjects' rows predict it.
  [[nodiscard]] const Matrix& held_out() const { return held_out_; }

 private:
  /// What the kernel needs of two sets of rows.
  struct Pairs {
    Pairs(const Matrix& left, const Matrix& right, Index trailing);
    std::array<Matrix, 2> products, distances;  // of the leading features, and of the trailing ones
  };

  /// Over the noise variance.
  [[nodiscard]] static Matrix kernel(const Pairs& pairs, const Vector& logs);
  void tune(const Matrix& rows, const Matrix& targets, const Control& control);
  /// `used` are the places of the process's rows among all.
  void hold_out_subjects(const Matrix& rows, const Matrix& targets, const Clusters& clusters,
                         const std::vector<Index>& used, const dense::Cholesky& lower, const Control& control);
  /// Calls `use(first, some rows, their kernel with the process's rows)` for blocks of the rows, on threads.
  void for_blocks(const Matrix& rows, const Control& control, const auto& use) const;
  /// Of the covariance of the process's rows.
  [[nodiscard]] dense::Cholesky factor(const Control& control) const;

  Index trailing_;
  Vector logs_, centres_;
  Vector design_effects_;  // of the process's rows; empty if all are 1
  Matrix rows_, weights_, held_out_;
  double log_evidence_ = 0, noise_variance_ = 0;
};

/// Up to `most` evenly spread indices below `count`.
std::vector<Index> spread_indices(Index count, Index most);

}  // namespace bfda
