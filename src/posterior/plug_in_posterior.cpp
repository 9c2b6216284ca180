#include "posterior/plug_in_posterior.hpp"

#include "selection/score.hpp"

namespace bfda {

PlugInPosterior::PlugInPosterior(const SplineBasis& basis, const ObservationModel& observations,
                                 const SplineGaussian& prior, double noise_variance, const Terms& terms)
    : observations_(observations),
      prior_(prior),
      cavities_(cavities_under(basis, prior)),
      conditional_(basis, prior),
      component_{.basis = &basis, .terms = terms, .noise_variance = noise_variance},
      reached_(basis.size(), 0) {}

PlugInPosterior::PlugInPosterior(const Rival& rival)
    : PlugInPosterior(rival.basis, *rival.observations, rival.observations->pilot, rival.noise_variance, rival.errors) {
  mean_error_ = &rival.mean_error;
}

PlugInPosterior::PlugInPosterior(const FitState& fit, const SplineGaussian& prior)
    : PlugInPosterior(fit.model.basis, *fit.model.observations, prior, fit.noise_variance, fit.model.terms()) {}

bool PlugInPosterior::observe(const CurveView& curve) {
  const WorkingData working = observations_.linearise(curve, cavities_);
  if (working.set_aside) return false;
  const CurveView points = working.on(curve);
  if (conditional_.observe(points, component_.noise_variance)) has_band_ = false;
  residuals_ = conditional_.residuals(points);
  outliers_ = as_vector(working.outliers).sum();
  return true;
}

double PlugInPosterior::log_marginal() const {
  return conditional_.log_marginal(residuals_) - kOutlierPenalty * outliers_;
}

double PlugInPosterior::own_score() {
  const LeaveOneOut predicted = conditional_.leave_one_out(residuals_);
  const Eigen::ArrayXd squares = predicted.errors.array().square(), variances = predicted.variances;
  const double log_score = -(squares / variances + variances.log()).sum() / 2 - kOutlierPenalty * outliers_;
  return tempered_score(log_score, squares.mean(), static_cast<double>(squares.size()));
}

CurveComponent PlugInPosterior::component(double weight) {
  if (!has_band_) {
    component_.band = conditional_.posterior_band();
    if (mean_error_ != nullptr) {
      reached_ = conditional_.uncorrected(*mean_error_);
      const dense::Panel root(reached_);
      add_band(root, root, 1, component_.band);
    }
    has_band_ = true;
  }
  CurveComponent own = component_;
  own.weight = weight;
  own.coefficients = prior_.mean + conditional_.posterior_shift(residuals_);
  own.covariance_of = [this](const Matrix& weights) -> Matrix {
    const Matrix loaded = weights * reached_;
    return conditional_.posterior_covariance(weights) + loaded * loaded.transpose();
  };
  return own;
}

}  // namespace bfda
