#include "io/reading/batches.hpp"

#include <algorithm>
#include <cmath>
#include <cstring>
#include <utility>

#include "core/text.hpp"
#include "io/reading/points.hpp"

namespace bfda {
namespace {

using Heading = std::array<std::uint64_t, 2>;  // of a curve in a run: the bytes of its name, and its values

constexpr auto kNamedLater = [](const auto& a, const auto& b) { return natural_less(b.name, a.name); };

}  // namespace

CurveBatches::CurveBatches(const std::filesystem::path& file, const ReadOptions& options, std::filesystem::path scratch,
                           const Control& control, std::size_t batch_points)
    : scratch_(std::move(scratch)),
      batch_points_(batch_points),
      preparer_(options),
      censored_(CensoringLimits(options)) {
  with_table(file, options, [&](Table& table) {
    DataNotes notes = read_table_points(
        table, Values::needed, [&](auto... points) { add(points...); }, control);
    notes.missing += notes_.missing;
    notes_ = std::move(notes);
    if (held_.empty() && runs_.empty()) reject("it has no valid point, read as {}", notes_.description);
  });
  if (!runs_.empty() && !held_.empty()) spill();
  for (Run& run : runs_) read_heading(run);
  std::ranges::make_heap(runs_, kNamedLater);

  std::vector<std::string> empty;
  for (const auto& [name, has_point] : std::exchange(has_point_, {})) {
    if (!has_point) empty.push_back(name);
  }
  std::ranges::sort(empty, natural_less);
  if (!empty.empty()) notes_.warnings.push_back(empty_curves_warning(empty));
  notes_.empty_curves = std::move(empty);
}

void CurveBatches::add(std::string_view curve, std::span<const double> times, std::span<const double> values,
                       PointDetails details) {
  const std::string name(curve);
  has_sds_ = has_sds_ || !details.sds.empty();
  has_sizes_ = has_sizes_ || !details.sizes.empty();
  censored_.add(times, values, details.censoring);
  std::vector<double>* points = nullptr;
  for (std::size_t j = 0; j < times.size(); ++j) {
    if (std::isnan(times[j]) || std::isnan(values[j])) {
      ++notes_.missing;
      continue;
    }
    if (points == nullptr) points = &held_[name];
    points->insert(points->end(), {times[j], values[j], details.censoring.empty() ? 0 : details.censoring[j]});
    if (has_sds_) points->push_back(details.sds[j]);
    if (has_sizes_) points->push_back(details.sizes[j]);
    ++held_points_;
  }
  has_point_[name] |= points != nullptr;
  if (held_points_ > batch_points_) spill();
}

void CurveBatches::spill() {
  if (!disk_.is_open()) {
    disk_.open(scratch_, std::ios::in | std::ios::out | std::ios::trunc | std::ios::binary);
    require_scratch();
    std::filesystem::remove(scratch_);
  }
  std::vector<std::pair<std::string, std::vector<double>>> curves(std::make_move_iterator(held_.begin()),
                                                                  std::make_move_iterator(held_.end()));
  held_.clear();
  held_points_ = 0;
  std::ranges::sort(curves, natural_less, [](const auto& curve) -> std::string_view { return curve.first; });
  const std::streamoff start = disk_.tellp();
  for (const auto& [name, points] : curves) {
    const Heading heading{name.size(), points.size()};
    for (const auto bytes : {std::as_bytes(std::span(heading.data(), heading.size())), std::as_bytes(std::span(name)),
                             std::as_bytes(std::span(points))})
      disk_.write(reinterpret_cast<const char*>(bytes.data()), std::ssize(bytes));
  }
  disk_.flush();
  require_scratch();
  runs_.push_back({start, disk_.tellp()});
}

/// Leaves `at` on the curve's points.
void CurveBatches::read_heading(Run& run) {
  Heading heading{};
  if (disk_.tellg() != run.at) disk_.seekg(run.at);
  disk_.read(reinterpret_cast<char*>(heading.data()), sizeof heading);
  run.name.resize(heading[0]);
  run.values = heading[1];
  disk_.read(run.name.data(), std::ssize(run.name));
  require_scratch();
  run.at = disk_.tellg();
}

void CurveBatches::hand_over(const std::string& name, std::span<const double> points, CurvesBuilder& builder) const {
  for (std::size_t at = 0; at < points.size(); at += width()) {
    const std::span<const double> point = points.subspan(at, width());
    const PointDetails details{point.subspan(3, has_sds_ ? 1 : 0), point.last(has_sizes_ ? 1 : 0), point.subspan(2, 1)};
    builder.add(name, point.first(1), point.subspan(1, 1), details);
  }
}

void CurveBatches::require_scratch() const {
  if (!disk_) throw Error(fmt::format("cannot keep the curves in {}: {}", scratch_.string(), std::strerror(errno)));
}

Curves CurveBatches::next() {
  while (!held_.empty() || !runs_.empty()) {
    Curves curves = preparer_.apply(next_as_read());
    if (curves.size() == 0) continue;
    has_given_ = true;
    DataNotes notes = curves.notes();
    censored_.describe(notes);
    curves.set_notes(std::move(notes));
    return curves;
  }
  preparer_.finish();
  if (!has_given_) reject("--exclude leaves no curve");
  return {};
}

Curves CurveBatches::next_as_read() {
  CurvesBuilder builder;
  for (const auto& [name, points] : std::exchange(held_, {})) hand_over(name, points, builder);
  std::vector<double> points;
  std::string last;
  for (std::size_t taken = 0; !runs_.empty() && (taken < batch_points_ || runs_[0].name == last);) {
    std::ranges::pop_heap(runs_, kNamedLater);
    Run& run = runs_.back();
    points.resize(run.values);
    if (disk_.tellg() != run.at) disk_.seekg(run.at);
    disk_.read(reinterpret_cast<char*>(points.data()), std::ssize(std::as_bytes(std::span(points))));
    require_scratch();
    hand_over(last = run.name, points, builder);
    taken += points.size() / width();
    run.at = disk_.tellg();
    if (run.at == run.end) {
      runs_.pop_back();
    } else {
      read_heading(run);
      std::ranges::push_heap(runs_, kNamedLater);
    }
  }
  return builder.build(notes_);
}

}  // namespace bfda
