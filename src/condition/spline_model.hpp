// A model in the plain terms that an accelerator takes.
#pragma once

#include "common/points.hpp"
#include "model/model.hpp"

namespace bfda {

/// An accelerator sees the values less their offsets.
inline void add_curve(CurvePoints& points, std::size_t id, const CurveView& curve) {
  if (curve.offsets.empty()) return points.add(id, curve.times, curve.values, curve.weights);
  points.add(id, curve.times, to_list(curve.adjusted()), curve.weights);
}

/// With the roots of the marginalised and of the sampled term, and the model's detail counted as noise.
inline SplineModel spline_model(const Model& model, const Vector& mean, double unit, const Matrix& marginalised,
                                const Matrix& sampled) {
  const Interval period = model.basis.period().value_or(Interval());
  const Vector& detail = model.marginalised().detail;
  return {.knots = model.basis.knots(),
          .reciprocals = model.basis.reciprocals(),
          .order = model.basis.order(),
          .period_start = period.from,
          .period = period.to - period.from,
          .mean = to_list(mean),
          .root = to_list(side_by_side(marginalised, sampled).transpose()),
          .fine = detail.any() ? to_list(detail) : std::vector<double>(),
          .fixed = static_cast<int>(marginalised.cols()),
          .unit = unit};
}

/// As the sampler sees the curves.
inline SplineModel sampled_spline_model(const Model& model) {
  const SampledTerm& sampled = model.sampled;
  return spline_model(model, sampled.mean, sampled.unit, model.marginalised().root, sampled.loadings);
}

/// With the detail among the marginalised directions, not counted as noise.
inline SplineModel detailed_spline_model(const Model& model) {
  const SampledTerm& sampled = model.sampled;
  SplineModel splines =
      spline_model(model, sampled.mean, sampled.unit, model.marginalised_part().root(), sampled.loadings);
  splines.fine.clear();
  return splines;
}

}  // namespace bfda
