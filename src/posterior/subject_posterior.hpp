// The first round of conditioning under a model with subjects: each subject's curve, given all of its curves' points.
#pragma once

#include "condition/subject_batch.hpp"
#include "posterior/fit_state.hpp"

namespace bfda {

/// The two levels under one of the fit's draws, around the mean of curves with average covariates.
UnitCovariance unit_covariance(const FitState& fit, const Population& levels);

/// Throws InputError unless the fit has that part of a covariance.
void require_part(const FitState& fit, CovariancePart part);

/// A fit whose sampled term and fixed directions have one part of a covariance with subjects, and whose mean is known.
FitState covariance_part(const FitState& fit, CovariancePart part);

/// A summary averages over a few draws of the covariances, or takes their mean where the data are many. Errors of the
/// mean and the effects enter as further columns beside the residuals, a few with each draw.
class SubjectPosteriors : Uncopied {
 public:
  /// Of u, under one draw.
  struct Moments {
    std::shared_ptr<const dense::Panel> root;  // of the covariance. Subjects with the same patterns share it
    Matrix means;                              // the mean, and then how each error moves it
  };
  using Posterior = std::vector<Moments>;  // for each draw

  /// Under the sampled model, or at the estimates of one of its rivals. `subjects` must outlive it.
  SubjectPosteriors(const FitState& fit, const SubjectCurves& subjects, const Rival* rival = nullptr);

  [[nodiscard]] const std::vector<UnitCovariance>& draws() const { return draws_; }
  [[nodiscard]] const Model& model() const { return model_; }
  [[nodiscard]] const SubjectCurves& subjects() const { return subjects_; }
  /// On any thread.
  [[nodiscard]] std::vector<Posterior> condition(std::span<const Subject> subjects) const;
  /// Some errors of the mean of curves with these centred covariates, under one draw: spline coefficients in columns.
  [[nodiscard]] Matrix mean_errors(std::size_t draw, const Vector& covariates, Index count) const;
  /// A curve's residuals at its points, and then how each error changes them.
  [[nodiscard]] static Matrix residuals(const Conditional& conditional, const CurveView& curve, const Matrix& errors);

 private:
  /// None if they cannot matter to the subject.
  [[nodiscard]] Index error_count(const SubjectBatch& batch, std::size_t subject) const;
  void condition_under(std::size_t draw, const SubjectBatch& batch, std::span<const SubjectBatch::Piece> pieces,
                       std::vector<Posterior>& posteriors) const;

  Model model_;
  std::optional<Model> guest_model_;  // if the other has the covariates of new curves
  const SubjectCurves& subjects_;
  std::vector<UnitCovariance> draws_;
  Index errors_each_;  // for a draw
  Matrix directions_;  // of the errors
  Matrix errors_;      // their coordinates, as in FixedEffects
  Matrix leverages_;   // [1; x]' L [1; x] is the variance of a mean's error over the curves'
};

}  // namespace bfda
