#include "io/reading/points.hpp"

#include <fmt/ranges.h>

#include <set>
#include <unordered_set>

#include "common/parallel.hpp"
#include "core/text.hpp"
#include "core/unicode.hpp"
#include "io/reading/midnight.hpp"
#include "io/reading/pieces.hpp"

namespace bfda {
namespace {

/// Hands the pieces' points on in order, and keeps what concerns the whole table.
class Delivery {
 public:
  Delivery(const Table& table, const TableLayout& layout, const PointSink& sink)
      : table_(table),
        layout_(layout),
        sink_(sink),
        midnights_(table, layout),
        times_(layout.times),
        above_(layout.keys.size()),
        has_clock_(layout.has_clock || layout.clock) {
    for (const std::string& curve : layout.curves) note_name(curves_.emplace_back(in_first_form(curve)));
    unwrap({}, times_);
    for (const std::size_t j : layout.groupings) groupings_.push_back({heading(j)});
  }

  void deliver(Parsed& parsed) {
    std::size_t first = 0;
    for (std::size_t run = 0; run < parsed.runs.size(); ++run) {
      const auto& [cell, end] = parsed.runs[run];
      const std::span<const double> values(parsed.values.data() + first, end - first);
      const PointDetails details = PointDetails{parsed.sds, parsed.sizes, parsed.censoring}.part(first, end - first);
      ++position_;
      if (std::ranges::binary_search(parsed.dropped, run)) {
        if (!layout_.keys.empty()) read_name(cell);
        continue;
      }
      ++rows_;
      if (layout_.kind == Layout::long_table) {
        const std::string curve = layout_.keys.empty() ? cell : read_name(cell);
        note_run(curve, parsed, run);
        sink_(curve, unwrap(curve, {&parsed.times[first], values.size()}), values, details);
      } else if (layout_.kind == Layout::wide) {
        const std::string curve = layout_.keys.empty() ? std::to_string(position_) : read_name(cell);
        if (!layout_.keys.empty()) note_name(curve);
        note_run(curve, parsed, run);
        if (std::ranges::count(layout_.skipped_rows, curve) == 0)
          sink_(curve, std::span(times_).first(values.size()), values, details);
      } else if (layout_.kind == Layout::wide_columns) {
        double time = layout_.time ? parsed.times[run] : static_cast<double>(position_);
        unwrap({}, {&time, 1});
        for (std::size_t j = 0; j < values.size(); ++j)
          sink_(curves_[j], {&time, 1}, values.subspan(j, 1), details.part(j, 1));
      } else {
        for (std::size_t j = 0; j < values.size(); ++j) {
          if (std::isnan(parsed.times[first + j]) && std::isnan(values[j])) continue;  // a shorter curve has ended
          sink_(curves_[j], unwrap(curves_[j], {&parsed.times[first + j], 1}), values.subspan(j, 1),
                details.part(j, 1));
        }
      }
      first = end;
    }
    conditions_met_ |= parsed.conditions_met;
    for (const std::string& curve : parsed.deselected) has_rows_.try_emplace(in_first_form(curve_name(curve)), false);
    nameless_ += parsed.nameless;
    has_clock_ = has_clock_ || parsed.has_clock;
    remarks_.insert(remarks_.end(), parsed.remarks.begin(), parsed.remarks.end());
    commented_out_.insert(commented_out_.end(), parsed.commented_out.begin(), parsed.commented_out.end());
  }

  [[nodiscard]] DataNotes notes() const {
    DataNotes notes{fmt::format("{}; {}", layout_.description, table_.description())};
    notes.missing = nameless_;
    note_origin(notes);
    check_conditions(notes.warnings);
    const Spelling& times = layout_.times_spelling;
    notes.time_unit = times.unit.name;
    if (layout_.values_spelling.mark == DecimalMark::comma) notes.description += "; decimal commas";
    if (times.calendar) {
      notes.time_format = has_clock_ ? TimeFormat::date_time : TimeFormat::date;
      constexpr std::array kOrders{"", ", the day first", ", the month first"};
      notes.description += fmt::format("; dates{}", kOrders.at(static_cast<std::size_t>(times.order)));
    } else if (!times.unit.name.empty()) {
      notes.description += fmt::format("; times in {}s", times.unit.name);
    }
    if (windows_text_) notes.description += "; names that are not UTF-8 as Windows-1252";
    midnights_.explain(notes);
    std::vector<std::string>& warnings = notes.warnings;
    if (!summary_row_.empty())
      warnings.push_back(in_quotes(summary_row_) + " was taken for a curve: remove it if it summarises the others");
    warnings.insert(warnings.end(), layout_.warnings.begin(), layout_.warnings.end());
    if (!remarks_.empty())
      warnings.push_back(
          fmt::format("lines of text among the data were skipped: {}, first line {}", remarks_.size(), remarks_[0]));
    if (!commented_out_.empty()) {
      warnings.push_back(
          fmt::format("rows were skipped as comments: {}, first line {}. Put a name that starts with # in quotes",
                      commented_out_.size(), commented_out_[0]));
    }
    if (!repeated_.empty()) {
      warnings.push_back(
          "several rows or columns were taken as repeated measurements of curve " + list_some(repeated_) +
          (layout_.kind == Layout::wide ? ". If each row is a curve of its own, give --curves rows" : ""));
    }
    return notes;
  }

 private:
  [[nodiscard]] std::string heading(std::size_t j) const {
    const std::string& text = layout_.header.row[j].text;
    return text.empty() ? std::to_string(j + 1) : text;
  }

  /// Keeps the groups of the first curves, which are enough to tell whether those group alike ones.
  void note_run(const std::string& curve, const Parsed& parsed, std::size_t run) {
    constexpr std::size_t kMostGrouped = 5000;
    if (!layout_.filter.conditions().empty() && table_.options().where.empty()) has_rows_[curve] = true;
    if (first_name_.empty()) first_name_ = curve;
    has_several_ = has_several_ || curve != first_name_;
    if (layout_.subject) note_subject(curve, parsed.subjects[run]);
    if (groupings_.empty() || grouped_.size() >= kMostGrouped || !grouped_.insert(curve).second) return;
    for (std::size_t k = 0; k < groupings_.size(); ++k) {
      const std::string& group = parsed.groups[run * groupings_.size() + k];
      if (is_missing(group)) continue;
      groupings_[k].curves.push_back(curve);
      groupings_[k].groups.push_back(group);
    }
  }

  void note_subject(const std::string& curve, const std::string& cell) {
    if (is_missing(cell)) return;
    const std::string subject = curve_name(cell);
    const auto [place, is_new] = subject_rows_.try_emplace(curve, subjects_.curves.size());
    if (is_new) {
      subjects_.curves.push_back(curve);
      subjects_.groups.push_back(subject);
    } else if (composed(subjects_.groups[place->second]) != composed(subject)) {
      reject(
          "curve {} has the subjects {} and {}. If each subject's curves are numbered anew, name them by both columns, "
          "as in --columns SUBJECT+VISIT,T,Y",
          in_quotes(curve), in_quotes(subjects_.groups[place->second]), in_quotes(subject));
    }
  }

  [[nodiscard]] Naming naming() const {
    if (layout_.kind == Layout::long_table)
      return layout_.keys.empty() || (layout_.key_is_incidental && !has_several_) ? Naming::lone : Naming::given;
    if (layout_.kind == Layout::wide && !layout_.keys.empty()) return Naming::given;
    if (layout_.kind == Layout::wide) return has_several_ ? Naming::numbered : Naming::lone;
    if (curves_.size() == 1) return Naming::lone;
    return layout_.has_curve_names ? Naming::given : Naming::numbered;
  }

  /// Where the curves and their names came from.
  void note_origin(DataNotes& notes) const {
    notes.naming = naming();
    notes.groupings = groupings_;
    if (layout_.subject) notes.subjects = {heading(*layout_.subject), subjects_.curves, subjects_.groups};
    for (const std::size_t j : layout_.keys) notes.name_columns.push_back(heading(j));
    Preparation& done = notes.preparation;
    done.table = table_.chosen();
    if (layout_.size) (layout_.has_trials ? done.trials : done.exposure) = heading(*layout_.size);
    for (const RowFilter::Condition& condition : layout_.filter.conditions())
      done.where.push_back(heading(condition.column) + (condition.negated ? "!=" : "=") + condition.value.text);
    if (table_.options().columns.empty()) return;
    done.columns.push_back(fmt::format("{}", fmt::join(notes.name_columns, "+")));
    for (const Column j : {layout_.time, layout_.value, layout_.sd}) {
      if (j && layout_.kind == Layout::long_table) done.columns.push_back(heading(*j));
    }
  }

  void check_conditions(std::vector<std::string>& warnings) const {
    const std::vector<RowFilter::Condition>& conditions = layout_.filter.conditions();
    for (std::size_t k = 0; k < conditions.size(); ++k) {
      if ((conditions_met_ >> k & 1U) != 0 || (conditions[k].negated && table_.options().where.empty())) continue;
      std::set<std::string> values;
      for (const Cell* cell : table_.column(conditions[k].column)) values.insert(cell->text);
      const std::string fault = fmt::format("--where {}: no row has that value", conditions[k].text);
      if (rows_ == 0)
        throw EmptySelection(fmt::format("{}. The column has {}", fault, list_some({values.begin(), values.end()})));
      warnings.push_back(fault);
    }
    if (rows_ == 0 && !conditions.empty()) throw EmptySelection("--where leaves no row");
    std::vector<std::string> lost;
    for (const auto& [curve, has_rows] : has_rows_) {
      if (!has_rows) lost.push_back(curve);
    }
    std::ranges::sort(lost, natural_less);
    if (!lost.empty()) warnings.push_back(remembered_flag_warning("--where", lost));
  }

  std::span<const double> unwrap(const std::string& curve, std::span<double> times) {
    if (midnights_.watches()) midnights_.unwrap(curve, times);
    return times;
  }

  /// Names that differ only in Unicode form are spelled as the first of them is.
  std::string in_first_form(std::string name) {
    return is_ascii(name) ? std::move(name) : forms_.try_emplace(composed(name), name).first->second;
  }

  std::string read_name(std::string_view cells) {
    std::string name;
    for (std::string& above : above_) {
      const std::string_view cell = &above == &above_.back() ? cells : cells.substr(0, cells.find(kKeySeparator));
      cells.remove_prefix(std::min(cells.size(), cell.size() + 1));
      if (!cell.empty()) above = table_.is_frame() ? std::string(cell) : curve_name(cell);
      windows_text_ = windows_text_ || (!cell.empty() && above.size() > cell.size());
      name.append(&above == above_.data() ? 0 : 1, '+') += above;
    }
    constexpr std::array kSummaries{"total", "totals", "sum", "mean", "average"};
    if (is_letter(name[0]) && std::ranges::count(kSummaries, lower_case(name)) > 0) summary_row_ = name;
    return in_first_form(std::move(name));
  }

  void note_name(const std::string& curve) {
    if (!seen_.insert(curve).second && told_.insert(curve).second) repeated_.push_back(curve);
  }

  const Table& table_;
  const TableLayout& layout_;
  const PointSink& sink_;
  Midnights midnights_;
  std::vector<double> times_;        // of a wide table's columns
  std::vector<std::string> curves_;  // of the other tables' columns
  std::vector<std::string> above_;   // the last name in each key
  std::unordered_map<std::string, std::string> forms_;
  bool has_clock_;
  bool windows_text_ = false;
  std::string summary_row_;
  std::size_t rows_ = 0, nameless_ = 0;
  std::size_t position_ = 0;  // counts the rows that --where drops too
  std::uint64_t conditions_met_ = 0;
  std::unordered_map<std::string, bool> has_rows_;  // of each curve, under a remembered --where
  std::string first_name_;
  bool has_several_ = false;
  std::vector<Grouping> groupings_;
  std::unordered_set<std::string> grouped_;
  Grouping subjects_;
  std::unordered_map<std::string, std::size_t> subject_rows_;

  std::vector<std::size_t> remarks_, commented_out_;
  std::unordered_set<std::string> seen_, told_;
  std::vector<std::string> repeated_;
};

}  // namespace

DataNotes read_table_points(Table& table, Values values, const PointSink& sink, const Control& control) {
  const TableLayout layout = find_layout(table, values);
  Delivery delivery(table, layout, sink);
  table.stream(
      [&](std::span<const Piece> pieces) {
        parallel_stream(
            pieces.size(), 1, [&](std::size_t p, std::size_t /*end*/) { return parse_piece(table, layout, pieces[p]); },
            [&](Parsed& part, std::size_t /*end*/) { delivery.deliver(part); });
      },
      control);
  return delivery.notes();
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
