#include "posterior/effects.hpp"

#include "posterior/population.hpp"
#include "posterior/simultaneous.hpp"

namespace bfda {
namespace {

Matrix shifts_of(const Curves& curves, const FixedEffects& effects, std::size_t first, std::size_t count) {
  return effects.shifts(effects.table.of({&curves.name(first), count}));
}

class EffectSmoother final : public CurveSmoother {
 public:
  EffectSmoother(const FitState& fit, const FixedEffects& effects, std::unique_ptr<CurveSmoother> plain)
      : fit_(fit), effects_(effects), plain_(std::move(plain)) {}

  [[nodiscard]] std::size_t tile_size() const override { return plain_->tile_size(); }

  void smooth(const CurveRange& range, bool test, const CurveVisitor& visit) const override {
    const Curves rest = without_effects(range.curves, effects_, fit_.model.basis, range.first, range.count);
    const Matrix shifts = shifts_of(range.curves, effects_, range.first, range.count);
    plain_->smooth({rest, 0, range.count, range.first_id + range.first}, test, [&](SmoothedCurve curve) {
      const std::size_t index = range.first + curve.index;
      if (curve.basis != &fit_.model.basis)
        return smooth_alone(fit_, index, {range.curves, index}, *curve.noise, test, visit);
      curve.coefficients += shifts.col(static_cast<Index>(curve.index));
      curve.index = index;
      visit(curve);
    });
  }

 private:
  const FitState& fit_;
  const FixedEffects& effects_;
  std::unique_ptr<CurveSmoother> plain_;
};

/// A weighted sum of the mean and the effects.
class Combination {
 public:
  Combination(const FitState& fit, const FixedEffects& effects, const Vector& weights)
      : fit_(fit),
        directions_(effects.directions),
        estimate_(effects.estimates * weights),
        errors_(Matrix::Zero(directions_.cols(), effects.errors.cols())),
        watched_(fit.grid) {
    if (const SplineBasis& basis = fit.model.basis; basis.size() > 2 * std::ssize(watched_)) {
      for (Index k = 0; k < basis.size(); ++k)
        watched_.push_back(std::clamp(basis.centre(k), fit.grid.front(), fit.grid.back()));
    }
    for (Index j = 0; j < weights.size(); ++j)
      errors_ += weights[j] * effects.errors.middleRows(j * errors_.rows(), errors_.rows());
  }

  [[nodiscard]] Band band(std::span<const double> times, int derivative) const {
    const Vector centres = fit_.model.basis.evaluate(times, estimate_, derivative);
    const Matrix errors = errors_at(times, derivative);
    const double width =
        fit_.is_simultaneous() ? simultaneous_width(errors_at(watched_, derivative), fit_.summary.level) : 0;
    Band band;
    for (Index t = 0; t < centres.size(); ++t) {
      std::vector<double> sizes = to_list(errors.row(t).cwiseAbs());
      const double half = width > 0 ? width * std::sqrt(errors.row(t).squaredNorm() / static_cast<double>(sizes.size()))
                                    : sample_quantile(sizes, fit_.summary.level);
      append(band, {centres[t], centres[t] - half, centres[t] + half});
    }
    return band;
  }

  [[nodiscard]] double p_value() const {
    const Matrix errors = errors_at(watched_, 0);
    const Vector scales = error_scales(errors);
    const double largest = fit_.model.basis.evaluate(watched_, estimate_).cwiseQuotient(scales).cwiseAbs().maxCoeff();
    const auto beyond = (largest_errors(errors).array() >= largest).count();
    return static_cast<double>(beyond + 1) / static_cast<double>(errors.cols() + 1);
  }

 private:
  [[nodiscard]] Matrix errors_at(std::span<const double> times, int derivative) const {
    return dense::product(fit_.model.basis.evaluate(times, directions_, derivative), errors_);
  }

  const FitState& fit_;
  const Matrix& directions_;
  Vector estimate_;
  Matrix errors_;
  std::vector<double> watched_;  // the grid, and more times if a peak could hide between its own
};

}  // namespace

Curves without_effects(const Curves& curves, const FixedEffects& effects, const SplineBasis& basis, std::size_t first,
                       std::size_t count) {
  constexpr std::size_t kBlock = 4096;
  const std::size_t end = first + std::min(count, curves.size() - first);
  CurvesBuilder builder;
  Matrix shifts;
  for (std::size_t i = first; i < end; ++i) {
    const auto place = static_cast<Index>((i - first) % kBlock);
    if (place == 0) shifts = shifts_of(curves, effects, i, std::min(kBlock, end - i));
    const Vector rest = as_vector(curves.values(i)) - basis.evaluate(curves.times(i), shifts.col(place));
    builder.add(curves.name(i), curves.times(i), {rest.data(), curves.times(i).size()}, curves.sds(i));
  }
  return builder.build(curves.notes());
}

FitState without_effects(const FitState& fit) {
  FitState plain = fit;
  if (fit.effects) plain.data = without_effects(fit.data, *fit.effects, fit.model.basis);
  plain.effects.reset();
  return plain;
}

std::unique_ptr<CurveSmoother> with_effects(const FitState& fit, std::unique_ptr<CurveSmoother> plain) {
  return fit.effects ? std::make_unique<EffectSmoother>(fit, *fit.effects, std::move(plain)) : std::move(plain);
}

Band expected_curve(const FitState& fit, const Vector& covariates, std::span<const double> times, int derivative) {
  const FixedEffects& effects = fit.effects.value();
  Vector weights(covariates.size() + 1);
  weights << 1, covariates - effects.centres;
  return Combination(fit, effects, weights).band(times, derivative);
}

std::vector<Effect> summarise_effects(const FitState& fit) {
  std::vector<Effect> list;
  for (Index j = 0; fit.effects && j < fit.effects->centres.size(); ++j) {
    const Combination effect(fit, *fit.effects, Vector::Unit(fit.effects->estimates.cols(), j + 1));
    list.push_back({fit.effects->table.variables().names[j], effect.band(fit.grid, 0), effect.p_value()});
  }
  return list;
}

}  // namespace bfda
