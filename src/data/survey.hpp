#pragma once

#include <bfda/curves.hpp>
#include <bfda/options.hpp>
#include <memory>

#include "core/numerics.hpp"

namespace bfda {

struct GridSettings {
  std::vector<double> grid;
  std::optional<int> grid_size;
  std::optional<Interval> domain;
};

struct CurveView {
  std::span<const double> times;
  std::span<const double> values;
};

/// All that a prior may know of the data: a few totals and a bounded sample, so that its cost is flat in their size.
struct Survey {
  double curves = 0;
  double observations = 0;
  double patterns = 0;   // distinct sets of times, estimated from the sample
  double commonest = 0;  // curves with the commonest set, likewise
  double missing = 0;
  std::vector<std::string> warnings;  // from reading
  Interval span;                      // of the data's times
  Interval domain;                    // at least the span
  std::vector<double> pooled;         // the distinct times; empty if there are more than kMaxBasisSize
  std::vector<CurveView> sample;      // in a random order that is the same for every seed; all curves if they are few
  double centre = 0;                  // the mean of the sample's values
  double spread = 1;                  // and their standard deviation

  std::shared_ptr<const std::vector<double>> gathered;  // holds the sample

  [[nodiscard]] double range() const { return domain.to - domain.from; }
};

/// Of all the processes' curves. Throws InputError for data that no model can be fitted to.
Survey survey_curves(const Curves& curves, const GridSettings& options);

/// Leaves out the points beyond the domain, with a warning.
Curves restrict_to(Curves data, const std::optional<Interval>& domain);

/// The times at which results are reported.
std::vector<double> evaluation_grid(const Survey& survey, const GridSettings& options, TimeFormat format);

/// Half the mean square of successive differences: the toolbox's estimate of the noise variance.
double difference_variance(const Survey& survey);

/// Indices of curves with the very same times, in order of their first members.
std::vector<std::vector<std::size_t>> group_by_times(std::size_t count,
                                                     const std::function<std::span<const double>(std::size_t)>& times);

}  // namespace bfda
