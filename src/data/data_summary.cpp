#include "data/data_summary.hpp"

#include <algorithm>
#include <mutex>
#include <numeric>
#include <set>
#include <sstream>
#include <unordered_set>

#include "basis/bspline.hpp"
#include "common/aligned.hpp"
#include "common/host_random.hpp"
#include "common/parallel.hpp"
#include "core/limits.hpp"
#include "core/processes.hpp"
#include "core/text.hpp"

namespace bfda {
namespace {

constexpr std::size_t kSampleCurves = 5000;
constexpr std::size_t kSamplePoints = 2'000'000;
constexpr std::size_t kTaskValues = 1 << 16;

std::size_t hash_of(std::span<const double> times) {
  return std::hash<std::string_view>()({reinterpret_cast<const char*>(times.data()), times.size_bytes()});
}

bool same_times(std::span<const double> a, std::span<const double> b) {
  return std::equal(a.begin(), a.end(), b.begin(), b.end());
}

/// Times that differ by rounding alone, such as 0.3 and 0.1 + 0.2, count as one.
std::vector<double> pooled_grid(const Curves& curves, const DataSummary& data_summary) {
  constexpr std::size_t kTooMany = std::size_t{8} * kMaxBasisSize, kCurvesPerTask = 256;
  std::unordered_set<double> own;
  std::mutex mutex;
  std::atomic<bool> too_many = false;
  parallel_ranges(curves.size(), kCurvesPerTask, [&](std::size_t first, std::size_t end) {
    std::unordered_set<double> some;
    for (std::size_t i = first; i < end && !too_many && some.size() < kTooMany; ++i) {
      if (i > 0 && same_times(curves.times(i), curves.times(i - 1))) continue;
      for (const double time : curves.times(i))
        some.insert(data_summary.periodic ? fold(time, data_summary.domain) : time);
    }
    const std::lock_guard lock(mutex);
    own.merge(some);
    too_many = own.size() >= kTooMany;
  });
  const std::vector<double> joined = processes::join<double>(std::vector(own.begin(), own.end()));
  const std::set<double> distinct(joined.begin(), joined.end());
  if (distinct.size() >= kTooMany) return {};
  std::vector<double> grid;
  for (const double time : distinct) {
    if (grid.empty() || time - grid.back() > 1e-9 * (data_summary.span.to - data_summary.span.from))
      grid.push_back(time);
  }
  if (grid.size() > kMaxBasisSize) return {};
  return grid;
}

void draw_sample(const Curves& curves, std::span<const double> offsets, DataSummary& data_summary) {
  std::vector<std::pair<std::uint32_t, std::uint32_t>> order(static_cast<std::size_t>(data_summary.curves));
  parallel_ranges(order.size(), kTaskValues, [&](std::size_t first, std::size_t end) {
    for (auto i = static_cast<std::uint32_t>(first); i < end; ++i)
      order[i] = {Random({0, 0, 0, Purpose::subsample}, i).words(0).x, i};
  });
  std::vector<double> lengths(std::min(order.size(), kSampleCurves));
  std::partial_sort(order.begin(), order.begin() + std::ssize(lengths), order.end());
  const std::size_t first_id = processes::before(curves.size());
  const auto own = [&](std::size_t place) {
    const std::size_t index = order[place].second - first_id;
    if (index >= curves.size()) return CurveView();
    CurveView curve(curves, index);
    if (!offsets.empty()) curve.offsets = offsets.subspan(curves.offset(index), curve.times.size());
    return curve;
  };
  for (std::size_t place = 0; place < lengths.size(); ++place)
    lengths[place] = static_cast<double>(own(place).times.size());
  processes::sum(lengths);
  std::vector<std::size_t> ends{0};
  while (ends.size() <= lengths.size() && (ends.back() < kSamplePoints || ends.size() <= 30))
    ends.push_back(ends.back() + static_cast<std::size_t>(lengths[ends.size() - 1]));

  // Each process fills in its own curves, and the sum has them all.
  std::vector columns{&CurveView::times, &CurveView::values};
  if (processes::total(curves.sds().size()) > 0) columns.push_back(&CurveView::sds);
  if (processes::total(offsets.size()) > 0) columns.push_back(&CurveView::offsets);
  auto points = std::make_shared<std::vector<double>>(columns.size() * ends.back());
  double* next = points->data();
  for (std::size_t place = 0; place + 1 < ends.size(); ++place) {
    const CurveView curve = own(place);
    CurveView& copy = data_summary.sample.emplace_back();
    data_summary.sample_ids.push_back(order[place].second);
    for (const auto column : columns) {
      std::ranges::copy(curve.*column, next);
      copy.*column = {next, ends[place + 1] - ends[place]};
      next += copy.times.size();
    }
  }
  data_summary.is_subsampled = data_summary.sample.size() < order.size();
  processes::sum(*points);
  data_summary.gathered = std::move(points);
}

Interval extent(std::span<const double> values) {
  std::vector<double> own(2 * divide_up(values.size(), kTaskValues));
  parallel_ranges(values.size(), kTaskValues, [&](std::size_t first, std::size_t end) {
    const auto part = as_vector(values.subspan(first, end - first));
    own[2 * (first / kTaskValues)] = part.minCoeff();
    own[2 * (first / kTaskValues) + 1] = part.maxCoeff();
  });
  const std::vector<double> ends = processes::join<double>(own);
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
    reject(
        "the times from {} to {} differ by little more than rounding: subtract their origin, as --align start does, or "
        "--time-unit for dates",
        times.from, times.to);
  }
}

void describe_sample(DataSummary& data_summary, Interval values) {
  double count = 0;
  double sum = 0;
  for (const CurveView& curve : data_summary.sample) {
    count += static_cast<double>(curve.values.size());
    sum += curve.adjusted().sum();
  }
  data_summary.centre = sum / count;
  double squares = 0;
  for (const CurveView& curve : data_summary.sample)
    squares += (curve.adjusted().array() - data_summary.centre).square().sum();
  data_summary.spread = std::max(std::sqrt(squares / count), 1e-4 * (values.to - values.from));
}

/// A site without precision may lie anywhere. So each counts by its precision, up to that of a typical one.
void describe_sites(DataSummary& data_summary) {
  double total = 0;
  for (const CurveView& curve : data_summary.sample) total += as_vector(curve.sds).cwiseInverse().squaredNorm();
  const double typical = total / count_points(data_summary.sample);
  const auto weighted_mean = [&](const auto& function) {
    Eigen::Array2d sums = Eigen::Array2d::Zero();
    for (const CurveView& curve : data_summary.sample) {
      for (std::size_t j = 0; j < curve.sds.size(); ++j)
        sums += Eigen::Array2d(function(curve.adjusted(j)), 1) / (curve.sds[j] * curve.sds[j] + 1 / typical);
    }
    return sums[0] / sums[1];
  };
  data_summary.centre = weighted_mean(std::identity());
  data_summary.spread =
      std::sqrt(weighted_mean([&](double value) { return std::pow(value - data_summary.centre, 2); }));
}

/// Counted among all curves, not the sample: a route depends on it.
double largest_group(const Curves& curves) {
  constexpr std::size_t kMostOffered = 1000;  // of each process's groups, the largest
  auto groups = group_by_times(curves.size(), [&](std::size_t i) { return CurveView(curves, i); });
  const auto end = groups.begin() + static_cast<std::ptrdiff_t>(std::min(groups.size(), kMostOffered));
  std::ranges::partial_sort(groups.begin(), end, groups.end(), std::greater<>(), &std::vector<std::size_t>::size);
  std::vector<std::array<std::size_t, 2>> offered;
  for (const auto& group : std::span(groups.begin(), end))
    offered.push_back({hash_of(curves.times(group[0])), group.size()});
  std::unordered_map<std::size_t, std::size_t> counts;
  std::size_t largest = 0;
  for (const auto& [hash, count] : processes::join<std::array<std::size_t, 2>>(offered))
    largest = std::max(largest, counts[hash] += count);
  return static_cast<double>(largest);
}

/// The period starts at a multiple of its length, unless that would cut data which fit into one as they are.
void set_period(double period, DataSummary& data_summary) {
  const auto [first, last] = data_summary.span;
  if (period > 1000 * (last - first) || period < 1e-7 * std::max(-first, last))
    reject("--period is {}, but the times run from {} to {}: are they in one unit? Dates count in days", period, first,
           last);
  constexpr double kLeastSeen = 0.25;
  if (last - first < kLeastSeen * period) {
    data_summary.warnings.push_back(fmt::format(
        "--period is {}, but the times span only {:.4g}: are they in one unit? Dates and date-times count in days",
        period, last - first));
  }
  double origin = period * std::floor(first / period);
  if (last - first < period * (1 + 1e-9) && last >= origin + period) origin = first;
  data_summary.span = data_summary.domain = {origin, origin + period};
  data_summary.periodic = true;
}

void fold_sample(DataSummary& data_summary) {
  for (const CurveView& curve : data_summary.sample) {
    std::vector<std::array<double, 4>> points;
    for (std::size_t j = 0; j < curve.times.size(); ++j) {
      double time = fold(curve.times[j], data_summary.domain);
      // Onto the pooled grid, which it differs from by rounding alone.
      if (!data_summary.pooled.empty()) time = *std::prev(std::ranges::upper_bound(data_summary.pooled, time));
      points.push_back(
          {time, curve.values[j], curve.sds.empty() ? 0 : curve.sds[j], curve.offsets.empty() ? 0 : curve.offsets[j]});
    }
    std::ranges::sort(points);
    double* own = data_summary.gathered->data() + (curve.times.data() - data_summary.gathered->data());
    const std::array columns{curve.times, curve.values, curve.sds, curve.offsets};
    for (std::size_t column = 0; column < columns.size(); ++column) {
      if (columns.at(column).empty()) continue;
      for (const auto& point : points) *own++ = point.at(column);
    }
  }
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

std::span<const CurveView> leading_curves(std::span<const CurveView> sample, std::size_t points, std::size_t curves) {
  std::size_t count = 0;
  for (std::size_t seen = 0; count < sample.size() && (seen < points || count < curves);)
    seen += sample[count++].times.size();
  return sample.first(count);
}

double count_points(std::span<const CurveView> curves) {
  double points = 0;
  for (const CurveView& curve : curves) points += static_cast<double>(curve.times.size());
  return points;
}

void count_patterns(DataSummary& data_summary) {
  const auto groups = group_by_times(data_summary.sample.size(), [&](std::size_t i) { return data_summary.sample[i]; });
  const auto seen_once = std::ranges::count_if(groups, [](const auto& group) { return group.size() == 1; });
  const double unseen = data_summary.curves / static_cast<double>(data_summary.sample.size()) - 1;
  data_summary.patterns =
      static_cast<double>(groups.size()) + static_cast<double>(seen_once) * unseen;  // Good and Turing
}

Curves subset(const Curves& curves, std::span<const std::size_t> indices) {
  CurvesBuilder builder;
  for (const std::size_t i : indices) builder.add(curves.name(i), curves.times(i), curves.values(i), curves.details(i));
  return builder.build({.subjects = curves.notes().subjects, .kind = curves.notes().kind});
}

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
    builder.add(data.name(i), {first, kept}, data.values(i).subspan(first - times.begin(), kept),
                data.details(i).part(first - times.begin(), kept));
  }
  DataNotes notes = data.notes();
  notes.warnings.push_back(fmt::format("--domain leaves out {} of the {} points", count, total));
  return builder.build(std::move(notes));
}

std::vector<double> evaluation_grid(const DataSummary& data_summary, const GridSettings& options, TimeFormat format) {
  if (!options.grid.empty()) return options.grid;
  if (!options.grid_size && !data_summary.pooled.empty() && data_summary.pooled.size() <= kSmallGrid) {
    std::vector<double> grid = data_summary.pooled;
    if (data_summary.periodic) grid.push_back(grid[0] + data_summary.range());
    return grid;
  }
  std::vector<double> grid = evenly_spaced(data_summary.domain, options.grid_size.value_or(100));
  if (format == TimeFormat::number ||
      (format == TimeFormat::date_time && data_summary.range() * 86400 < 20.0 * static_cast<double>(grid.size())))
    return grid;
  // Dates are reported on whole days, and date-times on whole seconds, where that leaves the times distinct.
  const double per_day =
      format == TimeFormat::date && data_summary.range() >= static_cast<double>(grid.size()) ? 1 : 86400;
  for (double& time : grid)
    time = std::clamp(std::round(time * per_day) / per_day, data_summary.domain.from, data_summary.domain.to);
  return grid;
}

DataSummary summarise_data(const Curves& curves, const GridSettings& options, std::span<const double> offsets) {
  DataSummary data_summary;
  data_summary.curves = processes::total(curves.size());
  data_summary.observations = processes::total(curves.observations());
  data_summary.missing = processes::total(curves.notes().missing);
  data_summary.warnings = all_warnings(curves.notes().warnings);
  if (data_summary.curves == 0) reject("the data hold no valid point");
  data_summary.span = extent(curves.times());
  const Interval values = extent(curves.values());
  check_extents(data_summary.span, values);
  data_summary.domain = options.domain.value_or(data_summary.span);
  if (!options.grid.empty()) {
    data_summary.domain = {std::min(data_summary.domain.from, options.grid.front()),
                           std::max(data_summary.domain.to, options.grid.back())};
  }
  if (!options.period && data_summary.range() > 1000 * (data_summary.span.to - data_summary.span.from)) {
    reject("--domain or --grid spans {} to {}, but the data only {} to {}: are they in one unit?",
           data_summary.domain.from, data_summary.domain.to, data_summary.span.from, data_summary.span.to);
  }
  if (options.period) set_period(*options.period, data_summary);
  data_summary.pooled = pooled_grid(curves, data_summary);
  if (data_summary.periodic && data_summary.pooled.size() == 1)
    reject("--period {} folds every point onto one time", *options.period);
  draw_sample(curves, offsets, data_summary);
  data_summary.extremes =
      processes::total(offsets.size()) > 0 ? extent(to_list(as_vector(curves.values()) - as_vector(offsets))) : values;
  data_summary.has_sites = curves.notes().kind == ValueKind::sites;
  describe_sample(data_summary, data_summary.extremes);
  if (data_summary.has_sites) describe_sites(data_summary);
  count_patterns(data_summary);
  data_summary.commonest = largest_group(curves);
  if (data_summary.periodic) fold_sample(data_summary);
  return data_summary;
}

double difference_variance(const DataSummary& data_summary) {
  double squares = 0;
  double count = 0;
  for (const CurveView& curve : data_summary.sample) {
    const Vector values = curve.adjusted();
    squares += (values.tail(values.size() - 1) - values.head(values.size() - 1)).squaredNorm();
    count += static_cast<double>(values.size() - 1);
  }
  const double variance = data_summary.spread * data_summary.spread;
  return count > 0 ? std::max(squares / (2 * count), 1e-10 * variance) : variance / 2;
}

double typical_gap(const DataSummary& data_summary) {
  std::vector<double> gaps;
  for (const CurveView& curve : data_summary.sample) {
    for (std::size_t j = 1; j < curve.times.size(); ++j) {
      if (curve.times[j] > curve.times[j - 1]) gaps.push_back(curve.times[j] - curve.times[j - 1]);
    }
  }
  return gaps.empty() ? data_summary.range() : sample_quantile(gaps, 0.5);
}

std::vector<std::vector<std::size_t>> group_by_times(std::size_t count,
                                                     const std::function<CurveView(std::size_t)>& curve) {
  std::vector<std::pair<std::size_t, std::size_t>> keyed(count);
  parallel_ranges(count, 4096, [&](std::size_t first, std::size_t end) {
    for (std::size_t i = first; i < end; ++i) {
      const CurveView own = curve(i);
      keyed[i] = {hash_of(own.times) + (own.weights.empty() ? 0 : 3 * hash_of(own.weights)), i};
    }
  });
  if (!std::is_sorted(keyed.begin(), keyed.end())) std::sort(keyed.begin(), keyed.end());
  std::vector<std::size_t> leader(count);
  for (std::size_t k = 0; k < count; ++k) {
    const std::size_t i = keyed[k].second;
    const auto alike = [](const CurveView& a, const CurveView& b) {
      return same_times(a.times, b.times) && std::ranges::equal(a.weights, b.weights) && a.serial == b.serial &&
             std::ranges::equal(a.volatility, b.volatility);
    };
    const bool follows = k > 0 && keyed[k].first == keyed[k - 1].first && alike(curve(i), curve(keyed[k - 1].second));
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
