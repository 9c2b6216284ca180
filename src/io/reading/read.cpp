#include <fmt/ranges.h>

#include <algorithm>
#include <bfda/read.hpp>
#include <cmath>

#include "core/limits.hpp"
#include "core/text.hpp"
#include "io/reading/names.hpp"
#include "io/reading/points.hpp"
#include "io/reading/time_axis.hpp"

namespace bfda {
namespace {

/// The numbers or dates of a table, row by row: of its column of times if `times` and it has one.
GivenTimes read_cells(Table& table, bool times) {
  const Header header = Header::take_from(table);
  std::size_t first = header.width > 1 && !header.names.empty() && is_index_name(header.names[0]) ? 1 : 0;
  std::size_t end = std::string::npos;
  for (std::size_t j = header.names.size(); times && j-- > 0;) {
    if (role_strength(header.names[j], Role::time) > 1) std::tie(first, end) = std::pair(j, j + 1);
  }
  const Spelling spelling = table.time_spelling(table.column(first));
  std::vector<double> values;
  bool unused = false;
  table.for_each_row([&](const Cursor& row) {
    for (std::size_t j = first; j < std::min(end, row.size() - (row[row.size() - 1].is_empty() ? 1 : 0)); ++j) {
      values.push_back(
          at_cell(row.line(), j, [&] { return times ? spelling.time(row[j], unused) : spelling.number(row[j]); }));
      if (std::isnan(values.back())) reject("line {}, column {}: a number is missing", row.line(), j + 1);
    }
  });
  if (values.empty()) reject("it holds no numbers");
  // Above a lone column, a heading such as "time (h)" has been split at its blank.
  const bool is_lone = table.sample()[0].cells.size() == 1;
  const std::string heading = is_lone ? fmt::format("{}", fmt::join(header.names, " ")) : header.row[first].text;
  const TimeUnit of_heading = unit_of_heading(heading);
  return {std::move(values), spelling.calendar,
          std::string((spelling.unit.name.empty() ? of_heading : spelling.unit).name)};
}

std::pair<Points, DataNotes> read_points_and_notes(const std::filesystem::path& file, const ReadOptions& options) {
  Points points;
  const PointSink sink = [&](std::string_view curve, std::span<const double> times, std::span<const double> /*values*/,
                             PointDetails /*details*/) {
    constexpr double kBytesPerPoint = 80;  // a name and a time, in vectors that grow
    if (points.times.size() + times.size() > points.times.capacity())
      require_memory(kBytesPerPoint * static_cast<double>(points.times.size()), "the points so far",
                     "ask for fewer at once");
    points.curves.insert(points.curves.end(), times.size(), std::string(curve));
    points.times.insert(points.times.end(), times.begin(), times.end());
  };
  if (!options.split.empty() || !options.exclude.empty() || options.unwrap)
    reject("--split, --exclude and --unwrap are for curves, and {} holds only times", file.string());
  if (options.lower_limit || options.upper_limit)
    reject("--limits is for curves, and {} holds only times", file.string());
  DataNotes notes =
      with_table(file, options, [&](Table& table) { return read_table_points(table, Values::ignored, sink, {}); });
  return {std::move(points), std::move(notes)};
}

}  // namespace

Curves read_curves(const std::filesystem::path& file, const ReadOptions& options, const Control& control) {
  return read_files({&file, 1}, options, control);
}

Curves read_frame(std::span<const FrameColumn> frame, const ReadOptions& options, const Control& control) try {
  Table table(frame_sheet(frame), options);
  if (options.curves == CurveNames::files) reject("--curves files is for files");
  return prepare(read_table_curves(table, control), options);
} catch (const InputError& error) {
  const std::string_view message = error.what();
  if (message.starts_with("line ")) reject("row {}", message.substr(5));
  reject("the frame: {}", message);
}

Points read_points(const std::filesystem::path& file, const ReadOptions& options) {
  auto [points, notes] = read_points_and_notes(file, options);
  if (notes.time_format == TimeFormat::number)
    points.times = on_axis({std::move(points.times), false, notes.time_unit}, {.time_unit = options.time_unit}, "");
  return std::move(points);
}

Points read_points_on_axis(const std::filesystem::path& file, const ReadOptions& options, const DataNotes& curves) {
  auto [points, notes] = read_points_and_notes(file, options);
  const bool are_dates = notes.time_format != TimeFormat::number;
  points.times = on_axis({std::move(points.times), are_dates, notes.time_unit}, curves, file.string());
  return std::move(points);
}

std::vector<double> read_numbers(const std::filesystem::path& file, const ReadOptions& options) {
  return with_table(file, options, [](Table& table) { return read_cells(table, false).values; });
}

GivenTimes read_given_times(const std::filesystem::path& file, const ReadOptions& options) {
  GivenTimes times = with_table(file, options, [](Table& table) { return read_cells(table, true); });
  std::ranges::sort(times.values);
  times.values.erase(std::unique(times.values.begin(), times.values.end()), times.values.end());
  return times;
}

std::vector<double> read_times(const std::filesystem::path& file, const ReadOptions& options) {
  return read_given_times(file, options).values;
}

}  // namespace bfda
