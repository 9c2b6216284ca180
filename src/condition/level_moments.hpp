// The derivatives of a two-level likelihood in its covariances.
#pragma once

#include "condition/subject_batch.hpp"

namespace bfda {

/// The restricted log-likelihood has the gradient (scatter - information) / 2 in a level's covariance. Both are sums
/// over the units of one cell, on all processes. For the degrees of freedom that the mean and the effects have taken, a
/// unit's information counts 1 less its leverage times, which is exact in a balanced design.
struct LevelMoments {
  Matrix scatter, information;
  double units = 0;  // counted likewise
};

/// A covariance for each cell. With none between subjects, the curves are independent.
struct LevelCovariances {
  std::vector<Matrix> between, within;
};

/// Subjects whose curves have been projected onto the coordinates in which the levels vary.
class ProjectedSubjects {
 public:
  struct Moments {
    std::vector<LevelMoments> between, within;
    Matrix subject_scores, curve_scores;  // of this process. A unit's posterior mean is its covariance times its column
    double distance = 0;                  // the curves' squared Mahalanobis distances, were they independent
    double curves_log_likelihood = 0;     // likewise, and up to a constant
    double subjects_log_likelihood = 0;   // what the covariance between subjects adds to that of independent curves
  };

  /// Under a `design` in which every subject has one curve, its leverages are the curves'.
  ProjectedSubjects(const SubjectBatch& batch, ProjectedCurves curves, const SubjectDesign& design,
                    const DesignCells& between_cells = {});

  [[nodiscard]] Moments moments(const LevelCovariances& covariances) const;
  /// 1 less the leverage.
  [[nodiscard]] const Vector& subject_weights() const { return subject_weights_; }
  [[nodiscard]] const Vector& curve_weights() const { return curve_weights_; }

 private:
  /// Subjects of one cell whose curves have the same patterns, and so share all their factors.
  struct Kind {
    std::uint32_t cell;
    std::vector<std::uint32_t> patterns;
    Members subjects;
    std::vector<Members> curves;  // for each of the patterns, one of each subject
  };
  struct Sums;
  class Integrated;

  void add_kind(const Kind& kind, const LevelCovariances& precisions, Integrated& integrated, Sums& sums,
                Moments& moments) const;

  ProjectedCurves curves_;
  std::vector<Kind> kinds_;
  std::vector<std::uint32_t> subject_cells_;
  Vector subject_weights_, curve_weights_;
};

}  // namespace bfda
