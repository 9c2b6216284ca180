// Files, frames and vectors into curves.
#include "conversions.hpp"
#include "io/reading/layout.hpp"
#include "io/reading/names.hpp"
#include "io/summary_json.hpp"

namespace bfda::r {
namespace {

/// A list of columns, each with a name, kind, values, words and codes, as the reader takes it.
class Frame {
 public:
  explicit Frame(SEXP given) {
    for (const cpp11::list column : cpp11::list(given)) {
      std::vector<std::int64_t>& codes = codes_.emplace_back();
      for (const int code : cpp11::integers(column["codes"])) codes.push_back(code == NA_INTEGER ? -1 : code - 1);
      columns_.push_back({cpp11::as_cpp<std::string>(column["name"]),
                          parse_choice<CellKind>("kind", cpp11::as_cpp<std::string>(column["kind"])),
                          span_of(column["values"]), words_of(column["words"]), codes});
    }
  }

  [[nodiscard]] std::span<const FrameColumn> columns() const { return columns_; }

 private:
  std::vector<std::vector<std::int64_t>> codes_;
  std::vector<FrameColumn> columns_;
};

cpp11::sexp curves_from_file(SEXP files, SEXP reading) {
  std::vector<std::filesystem::path> paths;
  for (const cpp11::r_string file : cpp11::strings(files)) paths.push_back(path_of(cpp11::as_sexp(file)));
  const ReadOptions options = reading_options(reading);
  return hold(interruptible([&](const Control& control) { return read_files(paths, options, control); }));
}

cpp11::sexp curves_from_frame(SEXP given, SEXP reading) {
  const Frame frame(given);
  const ReadOptions options = reading_options(reading);
  return hold(interruptible([&](const Control& control) { return read_frame(frame.columns(), options, control); }));
}

/// Columns count from 1.
cpp11::sexp frame_layout(SEXP given, SEXP reading) {
  const Frame frame(given);
  Table table(frame_sheet(frame.columns()), reading_options(reading));
  const TableLayout layout = find_layout(table, Values::needed);
  const auto from_one = [](std::initializer_list<Column> found, const std::vector<std::size_t>& more = {}) {
    std::vector<double> places(more.begin(), more.end());
    for (const Column& column : found) {
      if (column) places.push_back(static_cast<double>(*column));
    }
    for (double& place : places) ++place;
    return numbers(places);
  };
  return static_cast<SEXP>(
      List({"kind"_nm = name_of(layout.kind), "keys"_nm = from_one({}, layout.keys),
            "time"_nm = from_one({layout.time, layout.clock}), "value"_nm = from_one({layout.value, layout.sd}),
            "size"_nm = from_one({layout.size}), "series"_nm = from_one({}, layout.series)}));
}

/// `counts` has each curve's number of points, and `notes` the times' format and unit, and whether names are numbers.
cpp11::sexp curves_from_points(SEXP names, SEXP counts, SEXP times, SEXP values, SEXP sizes, SEXP given_notes,
                               SEXP reading) {
  const Words words = words_of(names);
  const std::span<const double> lengths = span_of(counts), t = span_of(times), y = span_of(values);
  const PointDetails details{.sizes = span_of(sizes)};
  const cpp11::list parts(given_notes);
  DataNotes notes{.time_format = parse_choice<TimeFormat>("format", cpp11::as_cpp<std::string>(parts["format"])),
                  .time_unit = cpp11::as_cpp<std::string>(parts["unit"])};
  if (cpp11::as_cpp<bool>(parts["numbered"])) notes.naming = words.size() == 1 ? Naming::lone : Naming::numbered;
  const ReadOptions options = reading_options(reading);
  return hold(interruptible([&](const Control& /*control*/) {
    CurvesBuilder builder;
    for (std::size_t i = 0, first = 0; i < words.size(); ++i) {
      const auto length = static_cast<std::size_t>(lengths[i]);
      builder.add(words[i], t.subspan(first, length), y.subspan(first, length), details.part(first, length));
      first += length;
    }
    return prepare(builder.build(notes), options);
  }));
}

/// The same numbers, said to count in another unit.
cpp11::sexp with_unit(SEXP pointer, SEXP unit) {
  Curves curves = curves_at(pointer);
  DataNotes notes = curves.notes();
  notes.time_unit = cpp11::as_cpp<std::string>(unit);
  curves.set_notes(std::move(notes));
  return hold(std::move(curves));
}

cpp11::sexp describe_curves(SEXP pointer) {
  const Curves& curves = curves_at(pointer);
  Words names;
  std::vector<double> counts;
  for (std::size_t i = 0; i < curves.size(); ++i) {
    names.push_back(curves.name(i));
    counts.push_back(static_cast<double>(curves.times(i).size()));
  }
  const DataNotes& notes = curves.notes();
  return static_cast<SEXP>(
      List({"names"_nm = names, "counts"_nm = numbers(counts), "warnings"_nm = notes.warnings,
            "description"_nm = notes.description, "format"_nm = name_of(notes.time_format), "unit"_nm = notes.time_unit,
            "aligned"_nm = notes.aligned, "preparation"_nm = preparation_text(notes.preparation)}));
}

cpp11::sexp curve_points(SEXP pointer) {
  const Curves& curves = curves_at(pointer);
  return static_cast<SEXP>(List({"t"_nm = numbers(curves.times()), "y"_nm = numbers(curves.values()),
                                 "sizes"_nm = numbers(curves.sizes()), "censoring"_nm = numbers(curves.censoring())}));
}

/// How plainly each heading names the curves, the times and the values, in turn: 0 for not at all, 1 for vaguely.
cpp11::sexp role_strengths(SEXP headings) {
  std::vector<double> strengths;
  for (const std::string& heading : words_of(headings)) {
    for (const Role role : {Role::curve, Role::time, Role::value}) strengths.push_back(role_strength(heading, role));
  }
  return numbers(strengths);
}

cpp11::sexp covariates_from_file(SEXP file, SEXP subject) {
  const std::filesystem::path path = path_of(file);
  const ReadOptions options{.subject = cpp11::as_cpp<std::string>(subject)};
  const Variables table = interruptible([&](const Control& /*control*/) { return read_covariates(path, {}, options); });
  List groupings;
  for (const Grouping& own : table.groupings)
    groupings.push_back(List({"column"_nm = own.column, "curves"_nm = own.curves, "groups"_nm = own.groups}));
  return static_cast<SEXP>(
      List({"curves"_nm = table.curves, "names"_nm = table.names, "values"_nm = numbers(table.values),
            "baselines"_nm = table.baselines, "groupings"_nm = static_cast<SEXP>(groupings)}));
}

/// They keep any that they were read with.
cpp11::sexp curves_with_subjects(SEXP pointer, SEXP groupings) {
  const Curves& curves = curves_at(pointer);
  return curves.notes().subjects.column.empty() ? hold(with_subjects(curves, groupings_of(groupings).at(0)))
                                                : cpp11::sexp(pointer);
}

}  // namespace

Entries curve_entries() {
  return {entry<curves_from_file>("curves_from_file"),
          entry<curves_from_frame>("curves_from_frame"),
          entry<frame_layout>("frame_layout"),
          entry<curves_from_points>("curves_from_points"),
          entry<curves_with_subjects>("curves_with_subjects"),
          entry<with_unit>("with_unit"),
          entry<describe_curves>("describe_curves"),
          entry<curve_points>("curve_points"),
          entry<role_strengths>("role_strengths"),
          entry<covariates_from_file>("covariates_from_file")};
}

}  // namespace bfda::r
