// Curves, frames and files in bfda._core.
#include "api/options.hpp"
#include "data/design.hpp"
#include "io/reading/layout.hpp"
#include "io/reading/time_axis.hpp"
#include "io/summary_json.hpp"
#include "python/conversions.hpp"

namespace bfda {
namespace {

Curves make_curves(const std::vector<std::string>& names, const Integers& codes, const Doubles& times,
                   const Doubles& values, const Doubles& sizes, const std::string& format, const std::string& unit,
                   bool numbered, const ReadOptions& options) {
  if (codes.size() != times.size() || codes.size() != values.size() ||
      (sizes.size() > 0 && sizes.size() != values.size()))
    throw InputError("the curves, times and values differ in length");
  const nb::gil_scoped_release released;
  CurvesBuilder builder;
  for (const std::string& name : names) builder.add(name, {}, std::span<const double>());
  const PointDetails details{.sizes = {sizes.data(), sizes.size()}};
  for (std::size_t first = 0, end = 0; first < codes.size(); first = end) {
    while (end < codes.size() && codes.data()[end] == codes.data()[first]) ++end;
    builder.add(names.at(codes.data()[first]), std::span(times.data() + first, end - first),
                std::span(values.data() + first, end - first), details.part(first, end - first));
  }
  DataNotes notes{.description = "arrays with a curve for each row or entry",
                  .time_format = parse_choice<TimeFormat>("time format", format),
                  .time_unit = unit};
  if (numbered) notes.naming = names.size() == 1 ? Naming::lone : Naming::numbered;
  return prepare(builder.build(std::move(notes)), options);
}

/// A column's name and its kind and value, and then its own kind, values, words and codes.
using GivenColumn =
    std::tuple<std::string, std::string, double, std::string, Doubles, std::vector<std::string>, Integers>;

std::vector<FrameColumn> frame_of(std::vector<GivenColumn>& given) {
  std::vector<FrameColumn> frame;
  for (auto& [name, name_kind, name_value, kind, values, words, codes] : given) {
    frame.push_back({name,
                     parse_choice<CellKind>("kind", kind),
                     {values.data(), values.size()},
                     std::move(words),
                     {codes.data(), codes.size()},
                     parse_choice<CellKind>("kind", name_kind),
                     name_value});
  }
  return frame;
}

void bind_reading(nb::module_& module) {
  nb::class_<ReadOptions> reading(module, "ReadOptions");
  reading.def(nb::init<>());
  for_each_reading_keyword([&](const char* name, auto field) { bind_field(reading, name, field); });
  reading.def_prop_rw(
      "remembered",
      [](const ReadOptions& options) { return preparation_text(options.remembered.value_or(Preparation())); },
      [](ReadOptions& options, const std::string& text) { options.remembered = parse_preparation(text); });
  module.def("read_frame", [](std::vector<GivenColumn> given, const ReadOptions& options) {
    const std::vector<FrameColumn> frame = frame_of(given);
    return interruptible(nb::none(), [&](const Control& control) { return read_frame(frame, options, control); });
  });
  module.def("lay_out", [](std::vector<GivenColumn> given, const ReadOptions& options, bool with_values) {
    const std::vector<FrameColumn> frame = frame_of(given);
    Table table(frame_sheet(frame), options);
    const TableLayout layout = find_layout(table, with_values ? Values::needed : Values::ignored);
    return nb::make_tuple(name_of(layout.kind), layout.keys, layout.time, layout.value);
  });
  module.def("selected_rows", [](std::vector<GivenColumn> given, const ReadOptions& options) {
    const std::vector<FrameColumn> frame = frame_of(given);
    Table table(frame_sheet(frame), options);
    const Header header = Header::take_from(table);
    const RowFilter filter(options, header.names, header.width);
    std::vector<std::int64_t> kept;
    std::uint64_t met = 0;
    table.for_each_row([&](const Cursor& row) {
      if (filter.keeps([&](std::size_t j) { return row.or_empty(j); }, met))
        kept.push_back(static_cast<std::int64_t>(row.row()) - 1);
    });
    return array(std::move(kept));
  });
}

}  // namespace

void bind_data(nb::module_& module) {
  bind_reading(module);
  nb::class_<Curves>(module, "Curves")
      .def_prop_ro("names",
                   [](const Curves& curves) {
                     std::vector<std::string> names;
                     for (std::size_t i = 0; i < curves.size(); ++i) names.push_back(curves.name(i));
                     return names;
                   })
      .def_prop_ro("counts",
                   [](const Curves& curves) {
                     std::vector<std::int64_t> counts;
                     for (std::size_t i = 0; i < curves.size(); ++i) counts.push_back(std::ssize(curves.times(i)));
                     return array(std::move(counts));
                   })
      .def_prop_ro("times", [](const Curves& curves) { return array(curves.times()); })
      .def_prop_ro("values", [](const Curves& curves) { return array(curves.values()); })
      .def_prop_ro("sizes", [](const Curves& curves) { return array(curves.sizes()); })
      .def_prop_ro("censoring", [](const Curves& curves) { return array(curves.censoring()); })
      .def_prop_ro("description", [](const Curves& curves) { return curves.notes().description; })
      .def_prop_ro("preparation", [](const Curves& curves) { return preparation_text(curves.notes().preparation); })
      .def("on_axis",
           [](const Curves& curves, const Doubles& days, const std::string& kind, const std::string& argument) {
             GivenTimes times{
                 {days.data(), days.data() + days.size()}, kind.starts_with("date"), kind == "duration" ? "day" : ""};
             return array(on_axis(std::move(times), curves.notes(), argument));
           })
      .def("with_subjects", with_subjects)
      .def_prop_ro("warnings", [](const Curves& curves) { return curves.notes().warnings; })
      .def_prop_ro("time_format", [](const Curves& curves) { return name_of(curves.notes().time_format); });
  using Words = std::vector<std::string>;
  nb::class_<Grouping>(module, "Grouping").def(nb::init<std::string, Words, Words>());
  nb::class_<Variables>(module, "Variables")
      .def_ro("curves", &Variables::curves)
      .def_prop_ro("variables",
                   [](const Variables& table) {
                     Words names;
                     const DesignStructure design(table);
                     for (const auto& variable : design.variables) names.push_back(variable.name);
                     return names;
                   })
      .def(nb::init<Words, Words, std::vector<double>, Words, std::vector<Grouping>>());
  nb::class_<Labels>(module, "Labels").def(nb::init<Words, Words, std::vector<Grouping>>());
  using Files = std::vector<std::filesystem::path>;
  module.def("read_covariates", read_covariates, nb::call_guard<nb::gil_scoped_release>());
  module.def(
      "read_terms",
      [](const Files& files, const Words& terms, const ReadOptions& options) {
        return read_files_terms(files, terms, options);
      },
      nb::call_guard<nb::gil_scoped_release>());
  module.def("read_labels",
             [](const std::filesystem::path& file, const ReadOptions& options) { return read_labels(file, options); });
  module.def("columns_of_terms", [](const Words& terms, const Words& columns) {
    return columns_of_terms(terms, [&](const std::string& name) { return std::ranges::count(columns, name) > 0; });
  });
  module.def("make_curves", make_curves);
  module.def("read_curves", [](const Files& files, const ReadOptions& options) {
    return interruptible(nb::none(), [&](const Control& control) { return read_files(files, options, control); });
  });
  module.def(
      "read_response",
      [](const std::filesystem::path& file, const ReadOptions& options) { return read_response(file, options); },
      nb::call_guard<nb::gil_scoped_release>());
  module.def(
      "read_variables", [](const std::filesystem::path& file) { return read_variables(file); },
      nb::call_guard<nb::gil_scoped_release>());
  module.def("simulate", [](const SimulateOptions& options) {
    Simulation made = interruptible(nb::none(), [&](const Control& /*control*/) { return simulate(options); });
    return nb::make_tuple(std::move(made.data), array(std::move(made.truth)), array(made.grid), array(made.mean),
                          array(made.covariance));
  });
}

}  // namespace bfda
