// Curves as their points, for hardware that makes the passes over them itself.
#pragma once

#include <cstdint>
#include <functional>
#include <span>
#include <vector>

#include "common/statistics.hpp"
#include "common/summary_math.hpp"

namespace bfda {

struct CurvePoints {
  std::vector<std::size_t> offsets{0};  // of each curve's first point, and then their number
  std::vector<std::uint32_t> ids;
  std::vector<double> times, values;
  std::vector<double> weights;  // a typical point's noise variance over each one's; empty if all are 1

  void add(std::size_t id, std::span<const double> own_times, std::span<const double> own_values,
           std::span<const double> own_weights) {
    if (!own_weights.empty()) weights.resize(times.size(), 1);
    weights.insert(weights.end(), own_weights.begin(), own_weights.end());
    times.insert(times.end(), own_times.begin(), own_times.end());
    values.insert(values.end(), own_values.begin(), own_values.end());
    if (!weights.empty()) weights.resize(times.size(), 1);
    offsets.push_back(times.size());
    ids.push_back(static_cast<std::uint32_t>(id));
  }
  /// It keeps its memory.
  void clear() {
    offsets.resize(1);
    ids.clear();
    for (std::vector<double>* part : {&times, &values, &weights}) part->clear();
  }
};

/// Curves that are copied a few at a time.
struct LonePoints {
  std::size_t count = 0;
  std::function<void(std::size_t, CurvePoints&)> add;  // one of them
};

/// A curve is B(t)' (mean + unit * root * c). The first `fixed` coordinates of c are independent and normal, with the
/// variance of a typical point's noise over unit^2. The others are the engines'.
struct SplineModel {
  std::vector<double> knots;
  std::vector<double> reciprocals;  // of the knot spans, for each interval: see `spline_values`
  int order = 4;
  double period_start = 0, period = 0;  // if that is positive, times are folded into it
  std::vector<double> mean;
  std::vector<double> root;  // spline after spline
  std::vector<double> fine;  // if not empty, the variances of coefficients that count as more noise
  int fixed = 0;
  double unit = 1;

  [[nodiscard]] int splines() const { return static_cast<int>(mean.size()); }
  [[nodiscard]] int coordinates() const { return static_cast<int>(root.size() / mean.size()); }
};

/// What the curves' summaries need besides their models and the populations.
struct SummaryRules {
  std::uint64_t seed;
  double noise_variance;  // of a typical point, in the data's units
  LeverageCorrection leverage;
  bool mixed;  // whether the conditional moments and the normals may be in single precision
};

/// Where one curve's summary is. Its first values are the posterior means of the spline coefficients.
struct SummaryLayout {
  int splines, rank, populations;

  /// Of their covariance: entries (i, i) to (i, i + 3) for each spline i.
  [[nodiscard]] BFDA_PORTABLE int band() const { return splines; }
  /// Of the engines' coordinates, packed.
  [[nodiscard]] BFDA_PORTABLE int covariance() const { return 5 * splines; }
  /// Under each population, the fit test's counts above the quartiles.
  [[nodiscard]] BFDA_PORTABLE int counts() const { return covariance() + packed_index(rank, 0); }
  [[nodiscard]] BFDA_PORTABLE int size() const { return counts() + kQuartiles * populations; }
};

/// Threads may share one, and their calls then overlap.
class PointPass : Uncopied {
 public:
  virtual ~PointPass() = default;

  /// What it gives is told where it is made. Only summaries heed `test`.
  [[nodiscard]] virtual std::vector<double> run(const CurvePoints& curves, bool test) const = 0;
};

}  // namespace bfda
