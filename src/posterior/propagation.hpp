// Expectation propagation: the normal pseudo-observations, or sites, that stand for values under a PointLikelihood.
// They are kept as curves with known errors, so every model of normal curves serves, and its smoother gives the
// marginals.
#pragma once

#include "model/tilted.hpp"
#include "posterior/curves.hpp"

namespace bfda {

/// The fit at one population, without rivals or errors of the effects. `population` joins both levels, if there are
/// two.
FitState plug_in_fit(const FitState& fit, const Population& population);
/// At the posterior mean.
FitState plug_in_fit(const FitState& fit);

/// A point under a plug-in fit.
struct PointPosterior {
  Datum datum;
  Normal marginal, cavity;
  Site site;
  double outlier = 0;  // the probability that it is one
};

/// For each curve, whether it takes part. All do if it is empty.
using CurveMask = std::vector<char>;
using PointsVisitor = std::function<void(std::size_t curve, std::span<const PointPosterior>)>;

/// On threads. `working` has the sites of the `observed` curves, and is the fit's own `data` for the fitted ones.
void visit_points(const FitState& plug_in, const Curves& observed, const Curves& working, const CurveMask& mask,
                  const Control& control, const PointsVisitor& visit);

/// The fit's sites with the errors that it gives them, which are larger for outliers.
Curves discounted_sites(const FitState& plug_in, const CurveMask& mask, const Control& control);

/// The sites that the points give by themselves.
Curves first_sites(Family family, const PointLikelihood& likelihood, const Curves& observed);

/// Shifts of the marginals, in their standard deviations, at which the sites have settled: well enough to select a
/// model on, and for the results.
constexpr double kRoughSites = 0.15, kSettledSites = 0.03;

/// Updates the sites in the `data` of a plug-in fit until they settle, and returns how many of all processes' curves
/// did not.
double propagate(FitState& plug_in, double tolerance, const CurveMask& mask, const Control& control);

Curves as_kind(ValueKind kind, Curves curves);
/// The lognormal family's working values, with any known errors by the delta method.
Curves working_logarithms(const Curves& observed);

/// Any curves with the working values that the fit gives them. Curves that have those already stay as they are.
class WorkingValues : Uncopied {
 public:
  /// The arguments must outlive it. Throws InputError for values that the fit's family cannot have.
  WorkingValues(const FitState& fit, const Curves& curves, const Control& control);

  [[nodiscard]] const Curves& curves() const { return *curves_; }

 private:
  const Curves* curves_;
  Curves own_;
};

/// That of censored values under the noise that a model without a likelihood has.
CensoredNormal censored_under(const ObservationModel& observations, double noise_variance);

}  // namespace bfda
