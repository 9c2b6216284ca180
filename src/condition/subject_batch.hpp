// Whole subjects under a model, and their curves' statistics in some directions.
#pragma once

#include "condition/conditional.hpp"
#include "condition/groups.hpp"
#include "data/subjects.hpp"
#include "model/unit_covariance.hpp"

namespace bfda {

/// The curves of some subjects with their offsets and working data, numbered subject after subject.
class SubjectBatch : Uncopied {
 public:
  /// Curves with the same times, weights and cell share a pattern, which may come in several pieces.
  struct Piece {
    std::uint32_t pattern, cell;
    bool is_first;
    Members curves;
  };

  /// `all` must outlive it. The guests' covariates are those of `guest_model`, if that is given.
  SubjectBatch(const SubjectCurves& all, std::span<const Subject> subjects, const Model& model,
               const Model* guest_model = nullptr);

  [[nodiscard]] std::size_t subjects() const { return starts_.size() - 1; }
  [[nodiscard]] std::size_t curves() const { return plain_.size(); }
  /// Of each subject's curves, and then their number.
  [[nodiscard]] const std::vector<std::uint32_t>& starts() const { return starts_; }
  [[nodiscard]] const WorkingData& noise(std::size_t curve) const { return noise_[curve]; }
  [[nodiscard]] CurveView view(std::size_t curve) const { return noise_[curve].on(plain_[curve]); }
  /// The centred covariates, a column for each curve.
  [[nodiscard]] const Matrix& design() const { return design_; }
  /// What the points count for in the estimate of the noise.
  [[nodiscard]] double observations() const;
  /// In the order of the patterns.
  [[nodiscard]] std::vector<Piece> pieces(const DesignCells& cells = {}) const;

 private:
  std::vector<std::uint32_t> starts_{0};
  std::vector<CurveView> plain_;
  std::vector<std::vector<double>> offsets_;
  std::vector<WorkingData> noise_;
  Matrix design_;
};

/// Runs of consecutive subjects with about so many curves each.
std::vector<std::span<const Subject>> in_batches(std::span<const Subject> subjects, std::size_t curves);

/// G = D B' W B D' and h = D B' W r for the rows D, in the notation of Conditional.
struct ProjectedCurves {
  std::vector<Matrix> grams;            // for each pattern
  std::vector<std::uint32_t> cells;     // likewise
  std::vector<std::uint32_t> patterns;  // for each curve
  Matrix scores;                        // a column for each curve
  Vector squares;                       // r' W r
};

enum class Offsets { subtracted, ignored };

/// Each curve is conditioned on the prior of its cell. It runs on threads.
ProjectedCurves project(const SubjectBatch& batch, const Model& model, std::span<const SplineGaussian> priors,
                        const DesignCells& cells, double noise_variance, const dense::Panel& rows,
                        Offsets offsets = Offsets::subtracted);

/// The design of a study with subjects, over all processes.
struct SubjectDesign {
  static constexpr double kMostCrowding = 2;

  std::vector<Index> subject_terms;  // the covariates that are the same for all of each subject's curves
  std::vector<Index> curve_terms;    // the others
  double subjects = 0, curves = 0;
  Matrix inverse_scatter;  // of [1; the subject terms] over the subjects
  /// An effect's directions over the points of a curve. Beyond 1, it takes more than a curve's worth from the
  /// residuals.
  double crowding = 0;

  SubjectDesign(const SubjectCurves& all, const FixedEffects* effects);

  /// Whether effects that are not shrunk would follow the points themselves.
  [[nodiscard]] bool is_sparse() const { return crowding > kMostCrowding; }
  /// What the residuals of a unit with so many `curves_each` keep of its information.
  [[nodiscard]] double residual_share(double leverage, double curves_each) const {
    return std::max(0.0, 1 - leverage * std::clamp(crowding / curves_each, 1.0, kMostCrowding));
  }
  /// [1; the subject terms] of some centred covariates.
  [[nodiscard]] Vector subject_row(const Eigen::Ref<const Vector>& covariates) const;
  /// The diagonal of the hat matrix among the subjects.
  [[nodiscard]] double subject_leverage(const Eigen::Ref<const Vector>& covariates) const;
  /// The share of the degrees of freedom within subjects that the curve terms take.
  [[nodiscard]] double curve_leverage() const {
    return std::min(1.0, static_cast<double>(curve_terms.size()) / std::max(1.0, curves - subjects));
  }
};

}  // namespace bfda
