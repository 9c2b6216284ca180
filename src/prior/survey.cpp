#include "prior/survey.hpp"

#include <algorithm>
#include <numeric>
#include <set>

#include "common/host_random.hpp"
#include "common/parallel.hpp"
#include "core/limits.hpp"
#include "core/text.hpp"

namespace bfda {
namespace {

constexpr std::size_t kSampleCurves = 5000;
constexpr std::size_t kSamplePoints = 2'000'000;

bool same_times(std::span<const double> a, std::span<const double> b) {
  return std::equal(a.begin(), a.end(), b.begin(), b.end());
}

/// Times that differ by rounding alone, such as 0.3 and 0.1 + 0.2, count as one.
std::vector<double> pooled_grid(const Curves& curves, double range) {
  std::set<double> distinct;
  for (std::size_t i = 0; i < curves.size(); ++i) {
    if (i > 0 && same_times(curves.times(i), curves.times(i - 1))) continue;
    for (const double time : curves.times(i)) {
      distinct.insert(time);
      if (distinct.size() > std::size_t{8} * kMaxBasisSize) return {};
    }
  }
  std::vector<double> grid;
  for (const double time : distinct) {
    if (grid.empty() || time - grid.back() > 1e-9 * range) grid.push_back(time);
  }
  if (grid.size() > kMaxBasisSize) return {};
  return grid;
}

std::vector<CurveView> draw_sample(const Curves& curves) {
  std::vector<std::pair<std::uint32_t, std::uint32_t>> order(curves.size());
  for (std::uint32_t i = 0; i < order.size(); ++i) order[i] = {Random({0, 0, 0, Purpose::subsample}, i).words(0).x, i};
  const auto end = order.begin() + static_cast<std::ptrdiff_t>(std::min(order.size(), kSampleCurves));
  std::partial_sort(order.begin(), end, order.end());
  std::vector<CurveView> sample;
  std::size_t points = 0;
  for (auto entry = order.begin(); entry != end && (points < kSamplePoints || sample.size() < 30); ++entry) {
    sample.push_back({curves.times(entry->second), curves.values(entry->second)});
    points += sample.back().times.size();
  }
  return sample;
}

Interval extent(std::span<const double> values) {
  const auto [least, most] = std::minmax_element(values.begin(), values.end());
  return {*least, *most};
}

void check_extents(Interval times, Interval values) {
  if (times.from == times.to) reject("every point is at time {}, so there is no curve to fit", times.from);
  if (values.from == values.to) reject("every value is {}, so there is nothing to smooth", values.from);
  for (const Interval& numbers : {times, values}) {
    if (std::max(-numbers.from, numbers.to) > kMaxMagnitude || numbers.to - numbers.from < 1 / kMaxMagnitude) {
      reject("the data run from {} to {}: rescale them to sizes between {} and {}", numbers.from, numbers.to,
             1 / kMaxMagnitude, kMaxMagnitude);
    }
  }
  if (times.to - times.from < 1e-11 * std::max(-times.from, times.to)) {
    reject("the times from {} to {} differ by little more than rounding: subtract their origin", times.from, times.to);
  }
}

void describe_sample(Survey& survey, Interval values) {
  double count = 0;
  double sum = 0;
  for (const CurveView& curve : survey.sample) {
    count += static_cast<double>(curve.values.size());
    sum += as_vector(curve.values).sum();
  }
  survey.centre = sum / count;
  double squares = 0;
  for (const CurveView& curve : survey.sample)
    squares += (as_vector(curve.values).array() - survey.centre).square().sum();
  survey.spread = std::max(std::sqrt(squares / count), 1e-4 * (values.to - values.from));

  const auto groups = group_by_times(survey.sample.size(), [&](std::size_t i) { return survey.sample[i].times; });
  const auto seen_once =
      std::count_if(groups.begin(), groups.end(), [](const auto& group) { return group.size() == 1; });
  const double unseen = survey.curves / static_cast<double>(survey.sample.size()) - 1;
  survey.patterns = static_cast<double>(groups.size()) + static_cast<double>(seen_once) * unseen;  // Good and Turing
}

}  // namespace

Survey survey_curves(const Curves& curves, const FitOptions& options) {
  if (curves.size() == 0) reject("the data hold no valid point");
  Survey survey;
  survey.curves = static_cast<double>(curves.size());
  survey.observations = static_cast<double>(curves.observations());
  survey.span = extent(curves.times());
  const Interval values = extent(curves.values());
  check_extents(survey.span, values);
  survey.domain = options.domain.value_or(survey.span);
  if (!options.grid.empty()) {
    survey.domain = {std::min(survey.domain.from, options.grid.front()),
                     std::max(survey.domain.to, options.grid.back())};
  }
  if (survey.range() > 1000 * (survey.span.to - survey.span.from)) {
    reject("--domain or --grid spans {} to {}, but the data only {} to {}: are they in one unit?", survey.domain.from,
           survey.domain.to, survey.span.from, survey.span.to);
  }
  survey.pooled = pooled_grid(curves, survey.span.to - survey.span.from);
  survey.sample = draw_sample(curves);
  describe_sample(survey, values);
  return survey;
}

double difference_variance(const Survey& survey) {
  double squares = 0;
  double count = 0;
  for (const CurveView& curve : survey.sample) {
    const auto values = as_vector(curve.values);
    squares += (values.tail(values.size() - 1) - values.head(values.size() - 1)).squaredNorm();
    count += static_cast<double>(values.size() - 1);
  }
  const double variance = survey.spread * survey.spread;
  return count > 0 ? std::max(squares / (2 * count), 1e-10 * variance) : variance / 2;
}

std::vector<std::vector<std::size_t>> group_by_times(std::size_t count,
                                                     const std::function<std::span<const double>(std::size_t)>& times) {
  std::vector<std::pair<std::size_t, std::size_t>> keyed(count);
  parallel_ranges(count, 4096, [&](std::size_t first, std::size_t end) {
    for (std::size_t i = first; i < end; ++i) {
      const std::span<const double> list = times(i);
      keyed[i] = {std::hash<std::string_view>()({reinterpret_cast<const char*>(list.data()), list.size_bytes()}), i};
    }
  });
  if (!std::is_sorted(keyed.begin(), keyed.end())) std::sort(keyed.begin(), keyed.end());
  std::vector<std::size_t> leader(count);
  for (std::size_t k = 0; k < count; ++k) {
    const std::size_t i = keyed[k].second;
    const bool follows =
        k > 0 && keyed[k].first == keyed[k - 1].first && same_times(times(i), times(keyed[k - 1].second));
    leader[i] = follows ? leader[keyed[k - 1].second] : i;
  }
  std::vector<std::vector<std::size_t>> groups;
  std::vector<std::size_t> group_of(count);
  for (std::size_t i = 0; i < count; ++i) {
    if (leader[i] == i) {
      group_of[i] = groups.size();
      groups.emplace_back();
    }
    groups[group_of[leader[i]]].push_back(i);
  }
  return groups;
}

}  // namespace bfda
