#include "posterior/population_results.hpp"

#include <numeric>

#include "core/processes.hpp"
#include "core/text.hpp"
#include "posterior/comparisons.hpp"
#include "posterior/effects.hpp"
#include "posterior/population_average.hpp"
#include "posterior/subject_posterior.hpp"
#include "posterior/subject_smoother.hpp"

namespace bfda {
namespace {

/// From all processes, in natural order.
void gather_subjects(const FitState& fit, const Control& control, PopulationResults& results) {
  results.subjects = processes::join_texts(subject_names(fit, fit.data));
  Band& curves = results.subject_curves = subject_bands(fit, control);
  if (processes::world.count == 1) return;
  std::vector<Index> order(results.subjects.size());
  std::iota(order.begin(), order.end(), 0);
  std::ranges::sort(order, natural_less, [&](Index i) -> std::string_view { return results.subjects[i]; });
  for (std::vector<double>* column : {&curves.mean, &curves.lower, &curves.upper}) {
    const std::vector<double> all = processes::join<double>(*column);
    const Eigen::Map<const Matrix> by_subject(all.data(), std::ssize(fit.grid), std::ssize(order));
    *column = to_list(by_subject(Eigen::indexing::all, order));
  }
  std::ranges::sort(results.subjects, natural_less);
}

}  // namespace

Band mean_function(const FitState& fit) {
  if (fit.model.effects()) return expected_curve(fit, 0 * fit.model.effects()->centres, fit.grid, 0);
  return through_inverse(fit.curves_link(), mean_band(fit, on_grid(fit, fit.grid)));
}

Band covariance_function(const FitState& fit, CovariancePart part, const Control& control) {
  require_part(fit, part);
  if (!fit.model.levels) return covariance_band(fit, on_grid(fit, fit.grid), control);
  const FitState view = covariance_part(fit, part);
  return covariance_band(view, on_grid(view, fit.grid), control);
}

PopulationResults population_results(const FitState& fit, const Control& control) {
  PopulationResults results;
  if (fit.model.levels) gather_subjects(fit, control, results);
  if (fit.model.link() != Link::identity) results.average = average_function(fit);
  if (!processes::leads()) return results;
  results.mean = mean_function(fit);
  results.covariance = covariance_function(fit, CovariancePart::total, control);
  results.effects = summarise_effects(fit);
  results.comparisons = compare_groups(fit);
  if (fit.model.levels) {
    results.between = covariance_function(fit, CovariancePart::between, control);
    results.within = covariance_function(fit, CovariancePart::within, control);
  }
  return results;
}

}  // namespace bfda
