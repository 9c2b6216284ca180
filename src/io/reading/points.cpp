#include "io/reading/points.hpp"

#include <array>
#include <cmath>
#include <unordered_set>

#include "common/parallel.hpp"
#include "core/limits.hpp"
#include "core/text.hpp"
#include "io/reading/names.hpp"

namespace bfda {
namespace {

/// The points of one piece of a table.
struct Parsed {
  std::vector<std::pair<std::string, std::size_t>> runs;  // a curve, and where its points end
  std::vector<double> times;
  std::vector<double> values;
  std::vector<double> sds;
  std::vector<std::size_t> remarks;        // lines of prose among the data
  std::vector<std::size_t> commented_out;  // comments that look like data
  bool has_clock = false;
};

class PieceParser {
 public:
  PieceParser(const Table& table, const TableLayout& layout, const Piece& piece)
      : table_(table), layout_(layout), row_(table.cursor(piece)) {}

  Parsed parse() {
    while (row_.next()) {
      if (!holds_data()) continue;
      if (layout_.kind == Layout::long_table) add_long_row();
      if (layout_.kind == Layout::wide) add_series(layout_.curve ? name(*layout_.curve) : "");
      if (layout_.kind == Layout::wide_columns) add_series("");
    }
    return std::move(parsed_);
  }

 private:
  [[nodiscard]] const std::vector<std::string_view>& fields() const { return row_.fields(); }

  bool holds_data() {
    const std::vector<std::string>& names = layout_.header.names;
    const std::size_t width = layout_.header.width;
    if (table_.is_comment(row_)) {
      if (fields().size() == width && could_be_number(fields().back())) parsed_.commented_out.push_back(row_.line());
      return false;
    }
    if (std::equal(names.begin(), names.end(), fields().begin(), fields().end())) return false;  // files were joined
    if (row_.is_blank()) return false;
    const auto is_empty = [](std::string_view field) { return field.empty(); };
    const bool alone = std::all_of(fields().begin() + 1, fields().end(), is_empty);
    if (alone && width > 1 && layout_.kind != Layout::wide &&
        fields()[0].find_first_of(" :") != std::string_view::npos && fields()[0].find_first_of("0123456789") > 0 &&
        fields()[0].find_first_of(";\t") == std::string_view::npos) {
      parsed_.remarks.push_back(row_.line());
      return false;
    }
    if (fields().size() > width &&
        !std::all_of(fields().begin() + static_cast<std::ptrdiff_t>(width), fields().end(), is_empty)) {
      reject("line {} has {} fields, but the table has {} columns: is a name or a number with a comma not in quotes?",
             row_.line(), fields().size(), width);
    }
    return true;
  }

  [[nodiscard]] std::string_view cell(std::size_t column) const {
    if (column >= fields().size()) reject("line {} ends before {}", row_.line(), layout_.header.title(column));
    return fields()[column];
  }

  [[nodiscard]] std::string_view name(std::size_t column) const {
    if (cell(column).empty()) reject("line {}, column {}: the curve has no name", row_.line(), column + 1);
    return cell(column);
  }

  [[nodiscard]] double value(std::size_t column) const {
    const std::string_view text = cell(column);
    return at_cell(row_.line(), column, [&] { return layout_.values_spelling.number(text); });
  }

  double time() {
    const auto read = [&](std::size_t column, const Spelling& spelling) {
      const std::string_view text = cell(column);
      return at_cell(row_.line(), column, [&] { return spelling.time(text, parsed_.has_clock); });
    };
    const double day = read(*layout_.time, layout_.times_spelling);
    return layout_.clock ? day + read(*layout_.clock, {}) / 24 : day;
  }

  void add_long_row() {
    const std::string_view curve = layout_.curve ? name(*layout_.curve) : "1";
    parsed_.times.push_back(time());
    parsed_.values.push_back(layout_.value ? value(*layout_.value) : 0);
    if (!layout_.value && std::isnan(parsed_.times.back()))
      reject("line {}, column {}: the time is missing", row_.line(), *layout_.time + 1);
    if (layout_.sd) add_sd();
    if (parsed_.runs.empty() || parsed_.runs.back().first != curve) parsed_.runs.emplace_back(curve, 0);
    parsed_.runs.back().second = parsed_.values.size();
  }

  void add_sd() {
    const bool needed = !std::isnan(parsed_.values.back()) && !std::isnan(parsed_.times.back());
    parsed_.sds.push_back(needed ? value(*layout_.sd) : NAN);
    if (needed && !(parsed_.sds.back() > 0)) {
      reject("line {}, column {}: a value's standard deviation must be a positive number, not {}", row_.line(),
             *layout_.sd + 1, in_quotes(cell(*layout_.sd)));
    }
  }

  /// A row that ends early is a shorter one.
  void add_series(std::string_view curve) {
    if (layout_.time) parsed_.times.push_back(time());
    for (const std::size_t column : layout_.series) {
      if (column >= fields().size()) break;
      parsed_.values.push_back(value(column));
    }
    parsed_.runs.emplace_back(curve, parsed_.values.size());
  }

  const Table& table_;
  const TableLayout& layout_;
  RowCursor row_;
  Parsed parsed_;
};

/// Hands the pieces' points on in order, and keeps what concerns the whole table.
class Delivery {
 public:
  Delivery(const TableLayout& layout, const PointSink& sink)
      : layout_(layout), sink_(sink), has_clock_(layout.has_clock || layout.clock) {
    for (const std::string& curve : layout.curves) note_name(curve);
  }

  void deliver(const Parsed& parsed) {
    std::size_t first = 0;
    for (std::size_t run = 0; run < parsed.runs.size(); ++run) {
      const auto& [cell, end] = parsed.runs[run];
      const std::span<const double> values(parsed.values.data() + first, end - first);
      ++rows_;
      if (layout_.kind == Layout::long_table) {
        sink_(read_name(cell), {&parsed.times[first], values.size()}, values,
              {parsed.sds.data() + (layout_.sd ? first : 0), layout_.sd ? values.size() : 0});
      } else if (layout_.kind == Layout::wide) {
        const std::string curve = layout_.curve ? read_name(cell) : std::to_string(rows_);
        if (layout_.curve) note_name(curve);
        sink_(curve, std::span(layout_.times).first(values.size()), values, {});
      } else {
        const double time = layout_.time ? parsed.times[run] : static_cast<double>(rows_);
        for (std::size_t j = 0; j < values.size(); ++j) sink_(layout_.curves[j], {&time, 1}, values.subspan(j, 1), {});
      }
      first = end;
    }
    has_clock_ = has_clock_ || parsed.has_clock;
    remarks_.insert(remarks_.end(), parsed.remarks.begin(), parsed.remarks.end());
    commented_out_.insert(commented_out_.end(), parsed.commented_out.begin(), parsed.commented_out.end());
  }

  [[nodiscard]] DataNotes notes(const Table& table) const {
    DataNotes notes{fmt::format("{}; {}", layout_.description, table.description())};
    if (layout_.values_spelling.mark == DecimalMark::comma) notes.description += "; decimal commas";
    if (layout_.times_spelling.calendar) {
      notes.time_format = has_clock_ ? TimeFormat::date_time : TimeFormat::date;
      constexpr std::array kOrders{"", ", the day first", ", the month first"};
      notes.description += fmt::format("; dates{}", kOrders.at(static_cast<std::size_t>(layout_.times_spelling.order)));
    }
    if (windows_text_) notes.description += "; names that are not UTF-8 as Windows-1252";
    if (!summary_row_.empty())
      notes.warnings.push_back(in_quotes(summary_row_) +
                               " was taken for a curve: remove it if it summarises the others");
    if (!layout_.left_out.empty())
      notes.warnings.push_back("columns of numbers were left out, since their headings are no times: " +
                               list_some(layout_.left_out));
    if (!layout_.unused_errors.empty()) notes.warnings.push_back(layout_.unused_errors);
    if (!remarks_.empty())
      notes.warnings.push_back(
          fmt::format("lines of text among the data were skipped: {}, first line {}", remarks_.size(), remarks_[0]));
    if (!commented_out_.empty()) {
      notes.warnings.push_back(
          fmt::format("rows were skipped as comments: {}, first line {}. Put a name that starts with # in quotes",
                      commented_out_.size(), commented_out_[0]));
    }
    if (!repeated_.empty())
      notes.warnings.push_back("several rows or columns were taken as repeated measurements of curve " +
                               list_some(repeated_));
    return notes;
  }

 private:
  std::string read_name(std::string_view cell) {
    std::string name = curve_name(cell);
    windows_text_ = windows_text_ || name.size() > cell.size();
    constexpr std::array kSummaries{"total", "totals", "sum", "mean", "average"};
    if (std::isalpha(static_cast<unsigned char>(name[0])) != 0 &&
        std::find(kSummaries.begin(), kSummaries.end(), lower_case(name)) != kSummaries.end())
      summary_row_ = name;
    return name;
  }

  void note_name(const std::string& curve) {
    if (!seen_.insert(curve).second) repeated_.push_back(curve);
  }

  const TableLayout& layout_;
  const PointSink& sink_;
  bool has_clock_;
  bool windows_text_ = false;
  std::string summary_row_;
  std::size_t rows_ = 0;

  std::vector<std::size_t> remarks_, commented_out_;
  std::unordered_set<std::string> seen_;
  std::vector<std::string> repeated_;
};

}  // namespace

DataNotes read_table_points(Table& table, Values values, const PointSink& sink, const Control& control) {
  const TableLayout layout = find_layout(table, values);
  Delivery delivery(layout, sink);
  table.stream(
      [&](std::span<const Piece> pieces) {
        parallel_stream(
            pieces.size(), 1,
            [&](std::size_t p, std::size_t /*end*/) { return PieceParser(table, layout, pieces[p]).parse(); },
            [&](const Parsed& part, std::size_t /*end*/) { delivery.deliver(part); });
      },
      control);
  return delivery.notes(table);
}

Curves read_table_curves(Table& table, const Control& control) {
  CurvesBuilder builder;
  DataNotes notes = read_table_points(
      table, Values::needed, [&](std::string_view curve, auto... points) { builder.add(curve, points...); }, control);
  Curves curves = builder.build(std::move(notes));
  if (curves.size() == 0) reject("it has no valid point, read as {}", curves.notes().description);
  return curves;
}

}  // namespace bfda
