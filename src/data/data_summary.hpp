#pragma once

#include <algorithm>
#include <bfda/curves.hpp>
#include <bfda/options.hpp>
#include <memory>

#include "core/numerics.hpp"

namespace bfda {

struct GridSettings {
  std::vector<double> grid;
  std::optional<int> grid_size;
  std::optional<Interval> domain;
  std::optional<double> period;
};

/// Errors i and j of a curve have the correlation sqrt(a_i a_j) exp(-|t_i - t_j| / range). So the share a_j of each
/// one's variance is autoregressive in continuous time, and the rest is white.
struct SerialCorrelation {
  std::span<const double> shares;  // each below 1; empty if the errors are independent
  double range = 0;

  [[nodiscard]] bool is_present() const { return !shares.empty(); }
  bool operator==(const SerialCorrelation& other) const {
    return range == other.range && std::ranges::equal(shares, other.shares);
  }
};

struct CurveView {
  std::span<const double> times;
  std::span<const double> values;
  std::span<const double> sds;      // known errors; empty if there are none
  std::span<const double> weights;  // a typical point's noise variance over each one's; empty if all are 1
  std::span<const double> offsets;  // what the curve's covariates add to the mean at each point; empty without any
  SerialCorrelation serial;
  std::span<const double> volatility;  // for each spline, a factor on a Markov process's innovation; empty if all are 1

  CurveView() = default;
  CurveView(std::span<const double> its_times, std::span<const double> its_values, std::span<const double> its_sds = {})
      : times(its_times), values(its_values), sds(its_sds) {}
  CurveView(const Curves& curves, std::size_t i) : CurveView(curves.times(i), curves.values(i), curves.sds(i)) {}

  [[nodiscard]] double weight(std::size_t point) const { return weights.empty() ? 1 : weights[point]; }
  /// Of the errors of two different points.
  [[nodiscard]] double correlation(std::size_t i, std::size_t j) const {
    if (!serial.is_present()) return 0;
    return std::sqrt(serial.shares[i] * serial.shares[j]) * std::exp(-std::abs(times[i] - times[j]) / serial.range);
  }
  /// So many consecutive points.
  [[nodiscard]] CurveView part(std::size_t first, std::size_t count) const {
    CurveView own = *this;
    for (auto* column : {&own.times, &own.values, &own.sds, &own.weights, &own.offsets, &own.serial.shares}) {
      if (!column->empty()) *column = column->subspan(first, count);
    }
    return own;
  }
  /// The value less its offset.
  [[nodiscard]] double adjusted(std::size_t point) const {
    return values[point] - (offsets.empty() ? 0 : offsets[point]);
  }
  [[nodiscard]] Vector adjusted() const {
    return offsets.empty() ? Vector(as_vector(values)) : Vector(as_vector(values) - as_vector(offsets));
  }
};

/// Consecutive curves. A curve's id, which addresses its random numbers, is its index plus `first_id`.
struct CurveRange {
  const Curves& curves;
  std::size_t first = 0;
  std::size_t count = curves.size();
  std::size_t first_id = 0;

  /// Those of the range, before the curve with this index among all.
  [[nodiscard]] std::size_t points_before(std::size_t curve) const {
    return curves.offset(curve) - curves.offset(first);
  }
};

/// All that a prior may know of the data: a few totals and a bounded sample, so that its cost is flat in their size.
struct DataSummary {
  double curves = 0;
  double observations = 0;
  double patterns = 0;   // distinct sets of times, estimated from the sample
  double commonest = 0;  // curves with the commonest set
  double missing = 0;
  std::vector<std::string> warnings;    // from reading
  Interval span;                        // of the data's times
  Interval domain;                      // at least the span
  bool periodic = false;                // then the domain is one period, and the times below are folded into it
  std::vector<double> pooled;           // the distinct times; empty if there are more than kMaxBasisSize
  std::vector<CurveView> sample;        // in a random order that is the same for every seed; all curves if they are few
  std::vector<std::size_t> sample_ids;  // of each of those, its index among all processes' curves
  bool is_subsampled = false;           // whether the curves were too many for the sample
  bool has_sites = false;               // whether the values and their errors are those of expectation propagation
  bool lacks_censored = false;          // whether censored values were left out
  Interval extremes;                    // of all adjusted values
  double mean_weight = 1;               // of the sample's points
  std::optional<double> known_variance;  // of the noise at weight 1, if it need not be estimated
  double least_variance = 0;             // of that noise
  double centre = 0;                     // the mean of the sample's adjusted values
  double spread = 1;                     // and their standard deviation

  std::shared_ptr<std::vector<double>> gathered;              // holds the sample
  std::shared_ptr<std::vector<std::vector<double>>> weights;  // and its weights and serial shares

  [[nodiscard]] double range() const { return domain.to - domain.from; }
  [[nodiscard]] double variance() const { return spread * spread; }
};

/// Of all the processes' curves. Throws InputError for data that no model can be fitted to.
/// Any `offsets` are those of all this process's points.
DataSummary summarise_data(const Curves& curves, const GridSettings& options, std::span<const double> offsets = {});

/// The fewest leading curves of the sample that have so many points and curves, or all of them.
std::span<const CurveView> leading_curves(std::span<const CurveView> sample, std::size_t points, std::size_t curves);

double count_points(std::span<const CurveView> curves);

/// Sets `patterns` from the sample.
void count_patterns(DataSummary& data_summary);

/// The curves with these indices, by themselves.
Curves subset(const Curves& curves, std::span<const std::size_t> indices);

/// Leaves out the points beyond the domain, with a warning.
Curves restrict_to(Curves data, const std::optional<Interval>& domain);

/// The times at which results are reported.
std::vector<double> evaluation_grid(const DataSummary& data_summary, const GridSettings& options, TimeFormat format);

/// The straight line between a point's two neighbours, at its time.
inline double between_neighbours(std::span<const double> times, std::span<const double> values, std::size_t point) {
  const double gap = times[point + 1] - times[point - 1];
  return std::lerp(values[point - 1], values[point + 1], gap > 0 ? (times[point] - times[point - 1]) / gap : 0.5);
}

/// The median of the sample's gaps between a curve's distinct times.
double typical_gap(const DataSummary& data_summary);

/// Half the mean square of successive differences: the toolbox's estimate of the noise variance.
double difference_variance(const DataSummary& data_summary);

/// Indices of curves with the very same times, weights, correlations and volatility, in order of their first members.
std::vector<std::vector<std::size_t>> group_by_times(std::size_t count,
                                                     const std::function<CurveView(std::size_t)>& curve);

}  // namespace bfda
