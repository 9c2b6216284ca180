// A model in the plain terms that an accelerator takes.
#pragma once

#include "common/points.hpp"
#include "prior/model.hpp"

namespace bfda {

/// The columns of `held` come first, and then those of `sampled`. Either may be empty.
inline SplineLaw spline_law(const Model& model, const Vector& mean, double unit, const Matrix& held,
                            const Matrix& sampled) {
  Matrix root(held.cols() + sampled.cols(), mean.size());
  if (held.size() > 0) root.topRows(held.cols()) = held.transpose();
  if (sampled.size() > 0) root.bottomRows(sampled.cols()) = sampled.transpose();
  const Interval period = model.basis.period().value_or(Interval());
  return {model.basis.knots(),
          model.basis.order(),
          period.from,
          period.to - period.from,
          to_list(mean),
          to_list(root),
          to_list(model.remainder.fine),
          static_cast<int>(held.cols()),
          unit};
}

/// As the sampler sees the curves.
inline SplineLaw sampled_law(const Model& model) {
  return spline_law(model, model.mean, model.unit, model.remainder.held.law.transposed_root.view().transpose(),
                    model.loadings);
}

/// With the fine coefficients held, not counted as noise.
inline SplineLaw detailed_law(const Model& model) {
  const Vector& fine = model.remainder.fine;
  if (model.remainder.holds_directions() || fine.size() == 0) return sampled_law(model);
  SplineLaw law =
      spline_law(model, model.mean, model.unit, fine.cwiseMax(1e-12).cwiseSqrt().asDiagonal(), model.loadings);
  law.fine.clear();
  return law;
}

}  // namespace bfda
