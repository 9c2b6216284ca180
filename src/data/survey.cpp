#include "data/survey.hpp"

#include <algorithm>
#include <numeric>
#include <set>
#include <sstream>

#include "common/host_random.hpp"
#include "common/parallel.hpp"
#include "core/limits.hpp"
#include "core/processes.hpp"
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
  constexpr std::size_t kTooMany = std::size_t{8} * kMaxBasisSize;
  std::set<double> own;
  for (std::size_t i = 0; i < curves.size() && own.size() < kTooMany; ++i) {
    if (i == 0 || !same_times(curves.times(i), curves.times(i - 1)))
      own.insert(curves.times(i).begin(), curves.times(i).end());
  }
  const std::vector<double> joined = processes::join<double>(std::vector(own.begin(), own.end()));
  const std::set<double> distinct(joined.begin(), joined.end());
  if (distinct.size() >= kTooMany) return {};
  std::vector<double> grid;
  for (const double time : distinct) {
    if (grid.empty() || time - grid.back() > 1e-9 * range) grid.push_back(time);
  }
  if (grid.size() > kMaxBasisSize) return {};
  return grid;
}

void draw_sample(const Curves& curves, Survey& survey) {
  std::vector<std::pair<std::uint32_t, std::uint32_t>> order(static_cast<std::size_t>(survey.curves));
  for (std::uint32_t i = 0; i < order.size(); ++i) order[i] = {Random({0, 0, 0, Purpose::subsample}, i).words(0).x, i};
  std::vector<double> lengths(std::min(order.size(), kSampleCurves));
  std::partial_sort(order.begin(), order.begin() + std::ssize(lengths), order.end());
  const std::size_t first_id = processes::before(curves.size());
  const auto own = [&](std::size_t place) {
    const std::size_t index = order[place].second - first_id;
    return index < curves.size() ? CurveView{curves.times(index), curves.values(index)} : CurveView();
  };
  for (std::size_t place = 0; place < lengths.size(); ++place)
    lengths[place] = static_cast<double>(own(place).times.size());
  processes::sum(lengths);
  std::vector<std::size_t> ends{0};
  while (ends.size() <= lengths.size() && (ends.back() < kSamplePoints || ends.size() <= 30))
    ends.push_back(ends.back() + static_cast<std::size_t>(lengths[ends.size() - 1]));

  // Each process fills in its own curves, and the sum has them all.
  auto points = std::make_shared<std::vector<double>>(2 * ends.back());
  for (std::size_t place = 0; place + 1 < ends.size(); ++place) {
    const std::size_t length = ends[place + 1] - ends[place];
    double* times = &(*points)[2 * ends[place]];
    const CurveView curve = own(place);
    std::copy(curve.times.begin(), curve.times.end(), times);
    std::copy(curve.values.begin(), curve.values.end(), times + length);
    survey.sample.push_back({{times, length}, {times + length, length}});
  }
  processes::sum(*points);
  survey.gathered = std::move(points);
}

Interval extent(std::span<const double> values) {
  const auto [own_least, own_most] = std::minmax_element(values.begin(), values.end());
  const std::vector<double> ends =
      processes::join<double>(values.empty() ? std::vector<double>() : std::vector{*own_least, *own_most});
  return {as_vector(ends).minCoeff(), as_vector(ends).maxCoeff()};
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
  const std::size_t commonest = std::ranges::max(groups, {}, &std::vector<std::size_t>::size).size();
  survey.commonest = 1 + static_cast<double>(commonest - 1) * (unseen + 1);
  survey.patterns = static_cast<double>(groups.size()) + static_cast<double>(seen_once) * unseen;  // Good and Turing
}

/// Every process's, each once.
std::vector<std::string> all_warnings(const std::vector<std::string>& own) {
  std::string lines;
  for (const std::string& warning : own) lines += warning + '\n';
  std::vector<std::string> all;
  for (const std::string& text : processes::gather(lines)) {
    std::istringstream stream(text);
    for (std::string line; std::getline(stream, line);) {
      if (std::find(all.begin(), all.end(), line) == all.end()) all.push_back(line);
    }
  }
  return all;
}

}  // namespace

Curves restrict_to(Curves data, const std::optional<Interval>& domain) {
  const auto outside = [&](double time) { return time < domain->from || time > domain->to; };
  const double count = domain ? processes::total(std::ranges::count_if(data.times(), outside)) : 0;
  if (count == 0) return data;
  const double total = processes::total(data.observations());
  if (count == total) reject("--domain leaves out all {} points", count);
  CurvesBuilder builder;
  for (std::size_t i = 0; i < data.size(); ++i) {
    const std::span<const double> times = data.times(i);
    const auto first = std::lower_bound(times.begin(), times.end(), domain->from);
    const auto kept = static_cast<std::size_t>(std::upper_bound(first, times.end(), domain->to) - first);
    builder.add(data.name(i), {first, kept}, data.values(i).subspan(first - times.begin(), kept));
  }
  DataNotes notes = data.notes();
  notes.warnings.push_back(fmt::format("--domain leaves out {} of the {} points", count, total));
  return builder.build(std::move(notes));
}

std::vector<double> evaluation_grid(const Survey& survey, const GridSettings& options, TimeFormat format) {
  if (!options.grid.empty()) return options.grid;
  if (!options.grid_size && !survey.pooled.empty() && survey.pooled.size() <= kSmallGrid) return survey.pooled;
  std::vector<double> grid = evenly_spaced(survey.domain, options.grid_size.value_or(100));
  if (format == TimeFormat::number ||
      (format == TimeFormat::date_time && survey.range() * 86400 < 20.0 * static_cast<double>(grid.size())))
    return grid;
  // Dates are reported on whole days, and date-times on whole seconds, where that leaves the times distinct.
  const double per_day = format == TimeFormat::date && survey.range() >= static_cast<double>(grid.size()) ? 1 : 86400;
  for (double& time : grid)
    time = std::clamp(std::round(time * per_day) / per_day, survey.domain.from, survey.domain.to);
  return grid;
}

Survey survey_curves(const Curves& curves, const GridSettings& options) {
  Survey survey;
  survey.curves = processes::total(curves.size());
  survey.observations = processes::total(curves.observations());
  survey.missing = processes::total(curves.notes().missing);
  survey.warnings = all_warnings(curves.notes().warnings);
  if (survey.curves == 0) reject("the data hold no valid point");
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
  draw_sample(curves, survey);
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
