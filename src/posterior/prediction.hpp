#pragma once

#include <bfda/fit.hpp>

#include "posterior/curve_stream.hpp"
#include "posterior/simultaneous.hpp"

namespace bfda {

/// Throws InputError for a time that lies outside the fit's domain. `what` names the times in the message.
void require_in_domain(const FitState& fit, std::span<const double> times, std::string_view what);
void require_in_domain(const FitState& fit, const Curves& curves);
void validate_derivative(const FitState& fit, int derivative);

/// Throws InputError for options that do not suit the fit, or for new curves that do not.
void validate(const FitState& fit, const PredictOptions& options);
void validate_new_curves(const FitState& fit, const Curves& curves);

/// The fit with other bands or on the link's scale, or with the covariates of new curves in place of its own. Throws
/// InputError if it has covariates and the `new_curves` do not, or the other way round.
std::shared_ptr<const FitState> changed_fit(std::shared_ptr<const FitState> fit, std::optional<Bands> bands,
                                            const Variables* covariates, bool new_curves, bool link_scale = false);

/// New curves may have their subjects in their covariates' table, and that may have a row for each subject. Throws
/// InputError if they were read with another --subject than the fit's, and neither has it.
Curves with_new_subjects(Curves curves, const FitState& fit, Variables& covariates);

/// The curves that a question is about, and the fit as it applies to them.
class Target {
 public:
  /// Null `curves` are the fitted ones.
  Target(const std::shared_ptr<const FitState>& fit, const Curves* curves, const Variables* covariates,
         std::optional<Bands> bands = {}, bool link_scale = false);

  [[nodiscard]] const FitState& fit() const { return *fit_; }
  [[nodiscard]] const Curves& curves() const { return fresh_ ? *fresh_ : fit_->data; }

 private:
  std::shared_ptr<const FitState> fit_;
  std::optional<Curves> fresh_;
};

/// The expected curve of each row of the covariates, on the grid or point for point.
Band predict_expected(const FitState& fit, const PredictOptions& options);

/// Fills in a band, on any threads.
class BandWriter {
 public:
  BandWriter(const FitState& fit, std::size_t size, int derivative);

  void write(const SmoothedCurve& curve, std::span<const double> times, std::size_t at);
  [[nodiscard]] Band take() { return std::move(band_); }

 private:
  Band band_;
  CurveWidths widths_;
  int derivative_;
};

/// Smooths curves on threads, and reports progress. `visit` runs concurrently for different curves.
void visit_curves(const FitState& fit, const Curves& curves, bool test, const Control& control,
                  const CurveVisitor& visit, bool with_residuals = false);

/// Curve after curve, each at all the times.
Band predict_on_grid(const FitState& fit, const Curves& curves, std::span<const double> times, int derivative,
                     const Control& control);

/// Predicts point for point, from curves that may come in batches.
class PointwisePrediction {
 public:
  /// The arguments must outlive it.
  PointwisePrediction(const FitState& fit, const Points& points, int derivative);

  void add(const Curves& curves, const Control& control);
  /// Throws InputError for a name that no curve had.
  [[nodiscard]] Band take();

 private:
  const FitState& fit_;
  const Points& points_;
  BandWriter writer_;
  std::unordered_map<std::string, std::vector<std::size_t>> waiting_;  // the rows of each curve yet to come
};

/// Each curve at its own times.
Band predict_observed(const FitState& fit, const Curves& curves, int derivative, const Control& control);

/// Of a point of the `observed` curves, on the link's scale. The family must not be discrete.
double noise_sd(const Model& model, const Curves& observed, const SmoothedCurve& curve, std::size_t point);

/// At each of the curves' points.
PointNoise point_noise(const FitState& fit, const Curves& curves, const Control& control);

}  // namespace bfda
