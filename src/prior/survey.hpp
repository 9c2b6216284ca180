#pragma once

#include <bfda/curves.hpp>
#include <bfda/options.hpp>
#include <memory>

#include "core/numerics.hpp"
#include "core/team.hpp"

namespace bfda {

struct CurveView {
  std::span<const double> times;
  std::span<const double> values;
};

/// All that a prior may know of the data: a few totals and a bounded sample, so that its cost is flat in their size.
struct Survey {
  double curves = 0;
  double observations = 0;
  double patterns = 0;            // distinct sets of times, estimated from the sample
  Interval span;                  // of the data's times
  Interval domain;                // at least the span
  std::vector<double> pooled;     // the distinct times; empty if there are more than kMaxBasisSize
  std::vector<CurveView> sample;  // in a random order that is the same for every seed; all curves if they are few
  double centre = 0;              // the mean of the sample's values
  double spread = 1;              // and their standard deviation

  std::shared_ptr<const std::vector<double>> gathered;  // holds the sample

  [[nodiscard]] double range() const { return domain.to - domain.from; }
};

/// Of all the team's curves. Throws InputError for data that no model can be fitted to.
Survey survey_curves(const Curves& curves, const FitOptions& options, Team& team = Team::solo());

/// Half the mean square of successive differences: the toolbox's estimate of the noise variance.
double difference_variance(const Survey& survey);

/// Indices of curves with the very same times, in order of their first members.
std::vector<std::vector<std::size_t>> group_by_times(std::size_t count,
                                                     const std::function<std::span<const double>(std::size_t)>& times);

}  // namespace bfda
