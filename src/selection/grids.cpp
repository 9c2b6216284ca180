#include "selection/grids.hpp"

#include <algorithm>
#include <numeric>

#include "core/limits.hpp"
#include "core/text.hpp"

namespace bfda {
namespace {

std::vector<double> distinct_times(const DataSummary& data) {
  if (!data.pooled.empty()) return data.pooled;
  std::vector<double> times{data.span.from, data.span.to};
  for (const CurveView& curve : data.sample) times.insert(times.end(), curve.times.begin(), curve.times.end());
  std::sort(times.begin(), times.end());
  times.erase(std::unique(times.begin(), times.end()), times.end());
  return times;
}

/// Adds the domain's ends unless a time is nearly there.
std::vector<double> with_ends(std::vector<double> times, Interval domain) {
  if (times[0] - domain.from > (times[1] - times[0]) / 4) times.insert(times.begin(), domain.from);
  if (domain.to - times.back() > (times.back() - times[times.size() - 2]) / 4) times.push_back(domain.to);
  return times;
}

}  // namespace

Interpolation interpolation_through(const DataSummary& data, std::vector<double> sites, int order) {
  if (!data.periodic) return Interpolation::on_sites(std::move(sites), data.domain, order);
  sites.pop_back();
  return Interpolation::periodic(std::move(sites), data.range());
}

std::vector<double> closed_sites(const DataSummary& data, const Interpolation& interpolation) {
  std::vector<double> sites = interpolation.sites();
  if (data.periodic) sites.push_back(sites[0] + data.range());
  return sites;
}

Interpolation working_interpolation(const DataSummary& data, const std::vector<double>& grid) {
  if (!data.periodic) return Interpolation::optimal(grid, data.domain);
  if (grid.back() - grid.front() >= data.range())
    reject("--working-grid must lie within one --period, without both ends");
  return Interpolation::periodic(grid, data.range());
}

Interpolation pooled_interpolation(const DataSummary& data, int order) {
  if (data.pooled.empty()) {
    reject("the data have more than {} distinct times, too many for a method on the pooled grid: use --method babf",
           kMaxBasisSize);
  }
  std::vector<double> times = data.periodic ? data.pooled : with_ends(data.pooled, data.domain);
  if (data.periodic) times.push_back(times[0] + data.range());
  std::vector<double> sites{times[0]};
  for (std::size_t i = 1; i < times.size(); ++i) {
    const auto pieces = static_cast<std::size_t>(std::ceil(8 * (times[i] - times[i - 1]) / data.range() - 1e-6));
    const std::vector<double> stretch = evenly_spaced({times[i - 1], times[i]}, std::max<std::size_t>(pieces, 1) + 1);
    sites.insert(sites.end(), stretch.begin() + 1, stretch.end());
  }
  return interpolation_through(data, std::move(sites), order);
}

Interpolation percentile_interpolation(const DataSummary& data, int size) {
  const std::vector<double> times = distinct_times(data);
  const auto count = static_cast<double>(times.size());
  std::vector<double> sites;
  for (const double share : evenly_spaced({0, 1}, size)) {
    // MATLAB's percentiles repeat the ends once they are finer than the data, so the plain ones serve there.
    const double position = count > size ? std::clamp(share * count - 0.5, 0.0, count - 1) : share * (count - 1);
    const std::size_t below = std::min(static_cast<std::size_t>(position), times.size() - 2);
    sites.push_back(std::lerp(times[below], times[below + 1], position - static_cast<double>(below)));
  }
  return Interpolation::optimal(std::move(sites), data.domain);
}

Interpolation balanced_interpolation(const DataSummary& data, int size) {
  std::vector<double> times = distinct_times(data);
  if (data.domain.from < times.front()) times.insert(times.begin(), data.domain.from);
  if (data.domain.to > times.back()) times.push_back(data.domain.to);
  std::vector<double> position = evenly_spaced({0, 0.5}, times.size());
  for (std::size_t i = 0; i < times.size(); ++i) position[i] += (times[i] - times[0]) / data.range() / 2;
  std::vector<double> sites;
  for (const double share : evenly_spaced({0, position.back()}, size + (data.periodic ? 1 : 0))) {
    const std::size_t above = std::upper_bound(position.begin() + 1, position.end() - 1, share) - position.begin();
    sites.push_back(std::lerp(times[above - 1], times[above],
                              (share - position[above - 1]) / (position[above] - position[above - 1])));
  }
  if (data.periodic) return interpolation_through(data, std::move(sites), 4);
  return Interpolation::optimal(std::move(sites), data.domain);
}

std::vector<double> halve_gaps(std::vector<double> sites, const std::function<bool(std::size_t)>& splits) {
  const auto halve = [&](const auto& picks) {
    std::vector<double> finer{sites[0]};
    for (std::size_t i = 0; i + 1 < sites.size(); ++i) {
      if (picks(i)) finer.push_back(std::midpoint(sites[i], sites[i + 1]));
      finer.push_back(sites[i + 1]);
    }
    sites = std::move(finer);
  };
  halve(splits);
  const auto gap = [&](std::size_t i) { return i < sites.size() - 1 ? sites[i + 1] - sites[i] : INFINITY; };
  for (std::size_t before = 0; before < sites.size();) {
    before = sites.size();
    halve([&](std::size_t i) { return gap(i) > 3 * std::min(gap(i - 1), gap(i + 1)); });
  }
  return sites;
}

Matrix linear_weights(std::span<const double> from, std::span<const double> to) {
  Matrix weights = Matrix::Zero(std::ssize(to), std::ssize(from));
  for (Index i = 0; i < weights.rows(); ++i) {
    const Index above = std::upper_bound(from.begin() + 1, from.end() - 1, to[i]) - from.begin();
    weights(i, above) = std::clamp((to[i] - from[above - 1]) / (from[above] - from[above - 1]), 0.0, 1.0);
    weights(i, above - 1) = 1 - weights(i, above);
  }
  return weights;
}

Vector quadrature_weights(std::span<const double> grid) {
  const Index gaps = std::ssize(grid) - 1;
  const Vector halves = (as_vector(grid).tail(gaps) - as_vector(grid).head(gaps)) / 2;
  Vector weights = Vector::Zero(gaps + 1);
  weights.head(gaps) += halves;
  weights.tail(gaps) += halves;
  return weights;
}

}  // namespace bfda
