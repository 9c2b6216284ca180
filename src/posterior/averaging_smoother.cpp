#include "posterior/averaging_smoother.hpp"

#include "posterior/variation.hpp"
#include "selection/constants.hpp"

namespace bfda {
namespace {

/// A rival's covariance is not sampled, so it cannot adapt to an unusual curve. Where it predicts a curve clearly worse
/// than the sampled model does, it passes weight to that model.
class AveragingSmoother final : public CurveSmoother {
 public:
  AveragingSmoother(const FitState& fit, std::unique_ptr<CurveSmoother> sampled)
      : fit_(fit), sampled_(std::move(sampled)), usual_prior_(mean_distribution(fit)) {
    if (!fit.model.variation_shares.empty()) scaled_priors_ = scaled_priors(fit, usual_prior_);
  }

  [[nodiscard]] std::size_t tile_size() const override { return sampled_->tile_size(); }

  void smooth(const CurveRange& range, bool test, const CurveVisitor& visit) const override {
    const Model& model = fit_.model;
    const OffsetRange curves(range, model);
    std::vector<PlugInPosterior> rivals(model.rivals.begin(), model.rivals.end()), scaled;
    scaled.reserve(scaled_priors_.size());
    for (const SplineGaussian& prior : scaled_priors_) scaled.emplace_back(fit_, prior);
    PlugInPosterior sampled(fit_, usual_prior_);
    std::vector<CurveComponent> others;
    sampled_->smooth(range, test, [&](SmoothedCurve curve) {
      if (curve.is_alone) return visit(curve);
      const CurveView points = curves.unweighted(curve.index);
      others.clear();
      const double standard = !rivals.empty() && sampled.observe(points) ? sampled.own_score() : -INFINITY;
      for (std::size_t k = 0; k < rivals.size(); ++k) {
        if (!rivals[k].observe(points)) continue;
        const double deficit = std::max(0.0, standard - rivals[k].own_score() - kPlausibleDeficit);
        others.push_back(rivals[k].component(model.rivals[k].weight * std::exp(-deficit)));
        curve.weight -= others.back().weight;
      }
      if (!scaled.empty()) {
        const Vector weights = curve.weight * variation_probabilities(points, model.variation_shares, scaled);
        curve.weight = weights[0];
        for (Index k = 1; k < weights.size(); ++k) {
          if (weights[k] > 0) others.push_back(scaled[k].component(weights[k]));
        }
      }
      curve.others = others;
      visit(curve);
    });
  }

 private:
  const FitState& fit_;
  std::unique_ptr<CurveSmoother> sampled_;
  SplineGaussian usual_prior_;
  std::vector<SplineGaussian> scaled_priors_;  // empty unless the curves differ in how much they vary
};

}  // namespace

std::unique_ptr<CurveSmoother> with_other_components(const FitState& fit, std::unique_ptr<CurveSmoother> sampled) {
  if (!fit.model.is_mixture()) return sampled;
  return std::make_unique<AveragingSmoother>(fit, std::move(sampled));
}

}  // namespace bfda
