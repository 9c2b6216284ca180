#include "posterior/effects.hpp"

#include "condition/conditional.hpp"
#include "posterior/combination.hpp"
#include "posterior/population.hpp"

namespace bfda {
namespace {

/// An error d in a curve's effects moves its posterior mean by A d, for A = I - C B' W B. So by the law of total
/// variance the curve's covariance grows by A Var(d) A'. That of the curve less its effects grows by
/// (I - A) Var(d) (I - A)'.
class EffectSmoother final : public CurveSmoother {
 public:
  EffectSmoother(const FitState& fit, const FixedEffects& effects, std::unique_ptr<CurveSmoother> plain)
      : fit_(fit),
        effects_(effects),
        plain_(std::move(plain)),
        gaussian_(mean_distribution(fit)),
        size_(effects.directions.cols()),
        covariance_(dense::gram(effects.errors.bottomRows(effects.errors.rows() - size_)) /
                    static_cast<double>(effects.errors.cols())),
        leverages_(Matrix::NullaryExpr(effects.centres.size(), effects.centres.size(),
                                       [&](Index j, Index k) { return block(j, k).trace(); }) /
                   gaussian_.total_variance()) {}

  [[nodiscard]] std::size_t tile_size() const override { return plain_->tile_size(); }

  void smooth(const CurveRange& range, bool test, const CurveVisitor& visit) const override {
    constexpr double kNegligibleLeverage = 0.003;  // a band's variance grows by about this share
    const Matrix design = effects_.design(range);
    Conditional conditional(fit_.model, gaussian_);
    plain_->smooth(range, test, [&](SmoothedCurve curve) {
      const Vector x = design.col(static_cast<Index>(curve.index - range.first));
      CurveEffects own{.shift = effects_.shifts(x)};
      if (!curve.is_alone && x.dot(leverages_ * x) > kNegligibleLeverage)
        add_uncertainty(x, curve.noise->on({range.curves, curve.index}), conditional, own);
      curve.effects = &own;
      visit(curve);
    });
  }

 private:
  [[nodiscard]] Eigen::Block<const Matrix> block(Index j, Index k) const {
    return covariance_.block(j * size_, k * size_, size_, size_);
  }

  void add_uncertainty(const Vector& x, const CurveView& points, Conditional& conditional, CurveEffects& own) const {
    own.variance.setZero(size_, size_);
    for (Index j = 0; j < x.size(); ++j) {
      for (Index k = 0; k < x.size(); ++k) own.variance += x[j] * x[k] * block(j, k);
    }
    conditional.observe(points, fit_.noise_variance);
    own.reach = conditional.uncorrected(effects_.directions);
    own.absorbed = effects_.directions - own.reach;
    own.band = BandedMatrix(own.reach.rows());
    add_band(dense::Panel(dense::product(own.reach, own.variance)), dense::Panel(own.reach), 1, own.band);
  }

  const FitState& fit_;
  const FixedEffects& effects_;
  std::unique_ptr<CurveSmoother> plain_;
  SplineGaussian gaussian_;
  Index size_;         // of an effect's coordinates
  Matrix covariance_;  // of those of all the effects
  Matrix leverages_;   // x' L x is the total variance of a curve's effects over that of the curves
};

}  // namespace

std::unique_ptr<CurveSmoother> with_effects(const FitState& fit, std::unique_ptr<CurveSmoother> plain) {
  return fit.model.effects() ? std::make_unique<EffectSmoother>(fit, *fit.model.effects(), std::move(plain))
                             : std::move(plain);
}

Band expected_curve(const FitState& fit, const Vector& covariates, std::span<const double> times, int derivative) {
  const FixedEffects& effects = *fit.model.effects();
  Vector weights(covariates.size() + 1);
  weights << 1, covariates - effects.centres;
  return Combination(fit, weights).curve_band(times, derivative);
}

std::vector<Effect> summarise_effects(const FitState& fit) {
  std::vector<Effect> list;
  for (Index j = 0; fit.model.effects() && j < fit.model.effects()->centres.size(); ++j) {
    const Combination effect(fit, Vector::Unit(fit.model.effects()->estimates.cols(), j + 1));
    const Combination::Standardised own = effect.standardised();
    const FunctionTest test =
        own.test(fit.model.effects()->table.variables().names[j], own.largest_errors(), fit.level);
    list.push_back({test.term, effect.band(fit.grid, 0), test.p_value, test.at_floor, test.times});
  }
  return list;
}

}  // namespace bfda
