#include "selection/effect_resolution.hpp"

#include "core/limits.hpp"
#include "selection/grids.hpp"
#include "selection/screening.hpp"

namespace bfda {
namespace {

/// At each time, the mean square over the curves of what the splines' least-squares fit misses of their effects.
Vector squared_misfit(const SplineBasis& basis, const FixedEffects& effects, const Matrix& scatter,
                      std::span<const double> times) {
  const Matrix wanted = effects.basis.evaluate(times, effects.estimates.rightCols(scatter.rows()));
  BandedMatrix gram(basis.size());
  Matrix sums = Matrix::Zero(wanted.cols(), basis.size());
  for (Index t = 0; t < wanted.rows(); ++t) {
    const BasisRow row = basis.at(times[t]);
    row.add_outer(1, gram);
    sums.middleCols<4>(row.first) += wanted.row(t).transpose() * row.values.transpose();
  }
  constexpr double kRidge = 1e-12;  // for splines under which there is no time
  gram.diagonal().array() += kRidge;
  gram.factor();
  const Matrix missed = basis.evaluate(times, gram.solve_rows(sums).transpose()) - wanted;
  return (missed * scatter).cwiseProduct(missed).rowwise().sum();
}

}  // namespace

void resolve_effects(const FixedEffects& effects, const Matrix& scatter, SelectedModel& selected) {
  const DataSummary& data = *selected.data;
  Candidate& process = selected.process;
  if (process.on_pooled_grid()) return;
  std::vector<double> times;
  for (const CurveView& curve : noise_sample(data)) times.insert(times.end(), curve.times.begin(), curve.times.end());
  // As a share of the noise variance: what estimating ten coefficients of each effect would take from it, or 0.1%.
  const double share = 1e-3 + 10 * static_cast<double>(scatter.rows()) / data.observations;
  const double harmless = share * process.noise_variance * data.variance() / data.mean_weight;
  const Index most =
      std::min<Index>(kMaxBasisSize / 2, 2 * std::max(effects.basis.size(), process.interpolation.size()));
  Interpolation finer = process.interpolation;
  while (finer.size() < most) {
    const Vector misfit = squared_misfit(finer.basis(), effects, scatter, times);
    if (!(misfit.mean() > harmless)) break;
    const std::vector<double> sites = closed_sites(data, finer);
    std::vector<bool> splits(sites.size() - 1);
    for (Index t = 0; t < misfit.size(); ++t) {
      const double time = data.periodic ? fold(times[t], {sites.front(), sites.back()}) : times[t];
      if (misfit[t] >= misfit.mean())
        splits[std::upper_bound(sites.begin() + 1, sites.end() - 1, time) - sites.begin() - 1] = true;
    }
    finer = interpolation_through(data, halve_gaps(sites, [&](std::size_t gap) { return splits[gap]; }), 4);
  }
  if (finer.size() == process.interpolation.size()) return;
  const bool has_smaller_grid = !data.pooled.empty() && std::ssize(data.pooled) <= finer.size();
  process = process.moved_to(has_smaller_grid ? pooled_interpolation(data, 4) : finer);
  if (has_smaller_grid) process.sites = Sites::pooled_grid;
}

}  // namespace bfda
