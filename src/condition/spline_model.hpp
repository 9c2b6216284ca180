// A model in the plain terms that an accelerator takes.
#pragma once

#include "common/points.hpp"
#include "model/sampling_prior.hpp"

namespace bfda {

/// An accelerator sees the values less their offsets.
inline void add_curve(CurvePoints& points, std::size_t id, const CurveView& curve) {
  if (curve.offsets.empty()) return points.add(id, curve.times, curve.values, curve.weights);
  points.add(id, curve.times, to_list(curve.adjusted()), curve.weights);
}

/// The columns of `fixed` come first, and then those of `sampled`. Either may be empty.
inline SplineModel spline_model(const Model& model, const Vector& mean, double unit, const Matrix& fixed,
                                const Matrix& sampled) {
  Matrix root(fixed.cols() + sampled.cols(), mean.size());
  if (fixed.size() > 0) root.topRows(fixed.cols()) = fixed.transpose();
  if (sampled.size() > 0) root.bottomRows(sampled.cols()) = sampled.transpose();
  const Interval period = model.basis.period().value_or(Interval());
  return {model.basis.knots(),
          model.basis.order(),
          period.from,
          period.to - period.from,
          to_list(mean),
          to_list(root),
          to_list(model.marginalised.fine),
          static_cast<int>(fixed.cols()),
          unit};
}

/// As the sampler sees the curves.
inline SplineModel sampled_spline_model(const Model& model) {
  return spline_model(model, model.mean, model.unit,
                      model.marginalised.fixed.gaussian.transposed_root.view().transpose(), model.loadings);
}

/// With the fine coefficients as fixed directions, not counted as noise.
inline SplineModel detailed_spline_model(const Model& model) {
  const Vector& fine = model.marginalised.fine;
  if (model.marginalised.has_fixed_directions() || fine.size() == 0) return sampled_spline_model(model);
  SplineModel splines =
      spline_model(model, model.mean, model.unit, fine.cwiseMax(1e-12).cwiseSqrt().asDiagonal(), model.loadings);
  splines.fine.clear();
  return splines;
}

}  // namespace bfda
