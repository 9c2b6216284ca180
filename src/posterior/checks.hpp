// A fit's checks of itself, on points that are left out one at a time.
#pragma once

#include "posterior/leave_one_out.hpp"
#include "selection/settings.hpp"

namespace bfda {

/// Some curves, the same on every process, with their points left out. None of them stands alone.
struct LeaveOneOutSample {
  std::vector<CurveView> curves;
  std::vector<LeaveOneOutCurve> predictions;
};

/// Sets the fit's `misfit_ranks` and its summary's `checks`, and adds a warning for each failed check and each kind of
/// outlier.
void check_fit(const DataSummary& data, const PriorSettings& options, const Control& control, FitState& fit);

/// For each of this process's curves, its place among all in how badly it fits: 1 is the worst.
std::vector<std::size_t> misfit_ranks(const FitState& fit, const Control& control);

/// Gives batch after batch of curves, and then null. Each lives until the next call.
using NextBatch = std::function<const Curves*()>;

/// Names the new curves and points that stand far out from the fitted ones, or that lack the errors that those had.
/// `changed` is the fit with any covariates of the new curves.
std::vector<std::string> check_new_curves(const FitState& fit, const NextBatch& next, const Control& control,
                                          const FitState& changed);
std::string no_subjects_warning(const FitState& fit);

/// The warnings of that about curves and points.
std::vector<std::string> warn_of_outlying_new_curves(const FitState& fit, const LeaveOneOutPredictor& predictor,
                                                     const LeaveOneOutSample& sample, const NextBatch& next,
                                                     const Model& model, const Control& control);

/// The misfit ranks, with warnings that name the curves and points that stand far out.
std::vector<std::size_t> rank_misfits(const FitState& fit, const LeaveOneOutPredictor& predictor,
                                      const LeaveOneOutSample& sample, const Control& control,
                                      std::vector<std::string>& warnings);

}  // namespace bfda
