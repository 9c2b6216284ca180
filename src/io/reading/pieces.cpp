#include "io/reading/pieces.hpp"

#include <fmt/ranges.h>

#include <algorithm>

#include "core/text.hpp"

namespace bfda {
namespace {

class PieceParser {
 public:
  PieceParser(const Table& table, const TableLayout& layout, const Piece& piece)
      : table_(table), layout_(layout), row_(table.cursor(piece)) {}

  Parsed parse() {
    while (row_.next()) {
      if (!holds_data()) continue;
      if (!is_selected()) {
        pass_name_on();
        note_deselected();
      } else if (layout_.kind == Layout::long_table) {
        add_long_row();
      } else {
        add_series();
      }
    }
    if (!parsed_.censoring.empty()) parsed_.censoring.resize(parsed_.values.size());
    return std::move(parsed_);
  }

 private:
  bool holds_data() {
    const std::size_t width = layout_.header.width;
    if (table_.is_comment(row_)) {
      if (row_.text() != nullptr && row_.text()->is_comment() && row_.size() == width &&
          could_be_number(row_[width - 1].text))
        parsed_.commented_out.push_back(row_.line());
      return false;
    }
    if (row_.repeats(layout_.header.names) || row_.is_blank()) return false;  // the first where files were joined
    if (width > 1 && layout_.kind != Layout::wide && !table_.has_header() && row_.is_empty_from(1)) {
      const std::string_view text = row_[0].text;
      if (text.find_first_of(" :") != std::string_view::npos && text.find_first_of("0123456789") > 0 &&
          text.find_first_of(";\t") == std::string_view::npos) {
        parsed_.remarks.push_back(row_.line());
        return false;
      }
    }
    if (!row_.is_empty_from(width)) {
      reject("line {} has {} fields, but the table has {} columns: is a name or a number with a comma not in quotes?",
             row_.line(), row_.size(), width);
    }
    return true;
  }

  bool is_selected() {
    if (layout_.filter.conditions().empty()) return true;
    for (const RowFilter::Condition& condition : layout_.filter.conditions()) {
      if (std::ranges::count(layout_.as_above, condition.column) > 0)
        reject("--where cannot test {}, whose empty cells mean the name above: use --exclude",
               layout_.header.title(condition.column));
    }
    return layout_.filter.keeps([&](std::size_t j) { return row_.or_empty(j); }, parsed_.conditions_met);
  }

  void pass_name_on() {
    const bool has_number = layout_.keys.empty() && !layout_.time && layout_.paired.empty();
    if (!has_number &&
        std::ranges::all_of(layout_.as_above, [&](std::size_t j) { return row_.or_empty(j).is_empty(); }))
      return;
    parsed_.dropped.push_back(parsed_.runs.size());
    begin_run(name());
    last_key_ = NAN;
  }

  void note_deselected() {
    const auto is_unnamed = [&](std::size_t j) { return row_.or_empty(j).is_empty(); };
    if (!table_.options().where.empty() || layout_.keys.empty() || std::ranges::any_of(layout_.keys, is_unnamed))
      return;
    std::string curve = name();
    std::ranges::replace(curve, kKeySeparator, '+');
    if (parsed_.deselected.empty() || parsed_.deselected.back() != curve)
      parsed_.deselected.push_back(std::move(curve));
  }

  void begin_run(std::string curve) {
    parsed_.runs.emplace_back(std::move(curve), parsed_.values.size());
    for (const std::size_t j : layout_.groupings) parsed_.groups.push_back(row_.or_empty(j).shown());
    if (!layout_.subject) return;
    const Field subject = row_.or_empty(*layout_.subject);
    parsed_.subjects.push_back(subject.shown());
    last_subject_ = subject.value;
  }

  /// A run ends where its subject changes, so that this is seen.
  [[nodiscard]] bool changes_subject() const {
    if (!layout_.subject || parsed_.subjects.empty()) return false;
    const Field subject = row_.or_empty(*layout_.subject);
    return !subject.is_empty() &&
           (subject.text.empty() ? subject.value != last_subject_ : subject.text != parsed_.subjects.back());
  }

  [[nodiscard]] bool is_last_run_open() const {
    return !parsed_.runs.empty() && (parsed_.dropped.empty() || parsed_.dropped.back() + 1 < parsed_.runs.size());
  }

  /// As those of an instrument's settings.
  [[nodiscard]] bool lacks_name_and_value() const {
    const auto is_unnamed = [&](std::size_t j) {
      return row_.or_empty(j).is_empty() && std::ranges::count(layout_.as_above, j) == 0;
    };
    return layout_.value && std::ranges::any_of(layout_.keys, is_unnamed) && row_.or_empty(*layout_.value).is_missing();
  }

  [[nodiscard]] Field cell(std::size_t column) const {
    if (column >= row_.size()) reject("line {} ends before {}", row_.line(), layout_.header.title(column));
    return row_[column];
  }

  [[nodiscard]] std::string name() const {
    std::string joined;
    for (const std::size_t& column : layout_.keys) {
      if (cell(column).is_empty() && std::ranges::count(layout_.as_above, column) == 0)
        reject("line {}, column {}: the curve has no name", row_.line(), column + 1);
      if (&column != layout_.keys.data()) joined += kKeySeparator;
      joined += cell(column).shown();
    }
    return joined;
  }

  void add_value(std::size_t column) {
    const Field field = cell(column);
    const bool may_be_censored = field.kind == CellKind::text && !field.text.empty() && !is_digit(field.text[0]) &&
                                 field.text[0] != '-' && !layout_.missing.has_word(field.text);
    if (!may_be_censored || !add_censored(field.text, column)) parsed_.values.push_back(number(field, column, true));
  }

  /// False if the text is no censored value.
  bool add_censored(std::string_view text, std::size_t column) {
    int side = side_of_word(text);
    std::optional<double> bound = layout_.limits.on(side);
    if (const std::optional<Inequality> inequality = side == 0 ? split_inequality(text) : std::nullopt) {
      side = inequality->side;
      bound = at_cell(row_.line(), column, [&] { return layout_.values_spelling.bound(*inequality); });
    }
    if (!bound) return false;
    parsed_.values.push_back(*bound);
    parsed_.censoring.resize(parsed_.values.size());
    parsed_.censoring.back() = side;
    return true;
  }

  [[nodiscard]] double number(const Field& field, std::size_t column, bool is_value = false) const {
    if (!layout_.missing.empty() && layout_.missing.has_word(field.text)) return NAN;
    const double found = at_cell(row_.line(), column, [&] {
      try {
        return layout_.values_spelling.number(field);
      } catch (const InputError& error) {
        reject("{}{}{}", error.what(), is_value ? advice_on_limit(field.text) : "", advice_on(Cell(field)));
      }
    });
    return layout_.missing.empty() || !layout_.missing.has_number(found) ? found : NAN;
  }

  [[nodiscard]] static std::string advice_on_limit(std::string_view text) {
    const int side = side_of_word(text);
    if (side == 0) return "";
    return fmt::format(". If it stands for a value {} limit, state that limit as {} in --limits LOW,HIGH",
                       side < 0 ? "below a lower" : "above an upper", side < 0 ? "LOW" : "HIGH");
  }

  [[nodiscard]] std::string advice_on(const Cell& fault) const {
    if (!fault.is_word() || fault.text.find(',') != std::string::npos) return "";
    bool has_amount = false;
    for (std::size_t j = 0; j < row_.size(); ++j) has_amount = has_amount || Cell(row_[j]).is_amount();
    if (!has_amount && row_.size() > 2 && !table_.has_header())
      return ". If another table starts there, give --table 1";
    std::vector<std::string> words = chosen_list(table_.options(), &ReadOptions::missing, &Preparation::missing);
    words.insert(words.end(), layout_.value_words.begin(), layout_.value_words.end());
    if (std::ranges::count(words, fault.text) == 0) words.push_back(fault.text);
    return ". If such words stand for missing values, give --missing " +
           flag_value(fmt::format("{}", fmt::join(words, ",")));
  }

  double time(std::size_t column, const Spelling& spelling) {
    const Field field = cell(column);
    return at_cell(row_.line(), column, [&] { return spelling.time(field, parsed_.has_clock); });
  }

  /// With the time of day, if that has a column of its own.
  double row_time(std::size_t column) {
    const double day = time(column, layout_.times_spelling);
    if (!layout_.clock) return day;
    const std::size_t clock = *layout_.clock;
    const bool in_days = table_.is_frame() && cell(clock).kind == CellKind::duration;
    return day + time(clock, {}) / (in_days ? 1 : 24);
  }

  void add_long_row() {
    // Most rows have the name of the one before, so that is tested before any text is made.
    if (const Field key = layout_.keys.size() == 1 ? cell(layout_.keys[0]) : Field{};
        !continues(key) || changes_subject()) {
      if (lacks_name_and_value()) {
        ++parsed_.nameless;
        return;
      }
      std::string curve = layout_.keys.empty() ? "1" : name();
      if (!is_last_run_open() || parsed_.runs.back().first != curve || changes_subject()) begin_run(std::move(curve));
      last_key_ = key.value;
    }
    const std::size_t column = layout_.time.value_or(0);
    const double moment = row_time(column);
    parsed_.times.push_back(moment);
    if (layout_.value) {
      add_value(*layout_.value);
    } else {
      parsed_.values.push_back(0);
    }
    if (!layout_.value && std::isnan(moment))
      reject("line {}, column {}: the time is missing", row_.line(), column + 1);
    if (layout_.size) add_size(*layout_.size);
    if (layout_.sd) add_sd(*layout_.sd);
    parsed_.runs.back().second = parsed_.values.size();
  }

  [[nodiscard]] bool continues(const Field& key) const {
    if (!is_last_run_open()) return false;
    return key.text.empty() ? key.value == last_key_ : key.text == parsed_.runs.back().first;
  }

  void add_sd(std::size_t column) {
    const bool needed = !std::isnan(parsed_.values.back()) && !std::isnan(parsed_.times.back());
    parsed_.sds.push_back(needed ? number(cell(column), column) : NAN);
    if (needed && !(parsed_.sds.back() > 0)) {
      reject("line {}, column {}: a value's standard deviation must be a positive number, not {}", row_.line(),
             column + 1, in_quotes(cell(column).shown()));
    }
  }

  /// No events in no trials, or in no exposure, are a missing point.
  void add_size(std::size_t column) {
    double& value = parsed_.values.back();
    const bool needed = !std::isnan(value) && !std::isnan(parsed_.times.back());
    const double size = parsed_.sizes.emplace_back(needed ? number(cell(column), column) : NAN);
    if (size == 0 && value == 0) {
      value = NAN;
    } else if (needed && !(size > 0)) {
      reject("line {}, column {}: a value's {} must be a positive number, not {}", row_.line(), column + 1,
             layout_.has_trials ? "trials" : "exposure", in_quotes(cell(column).shown()));
    }
  }

  /// A row that ends early is a shorter one.
  void add_series() {
    begin_run(name());
    if (layout_.time) parsed_.times.push_back(row_time(*layout_.time));
    for (std::size_t k = 0; k < layout_.series.size() && layout_.series[k] < row_.size(); ++k) {
      if (!layout_.paired.empty()) parsed_.times.push_back(time(layout_.paired[k], layout_.times_spelling));
      add_value(layout_.series[k]);
    }
    parsed_.runs.back().second = parsed_.values.size();
  }

  const Table& table_;
  const TableLayout& layout_;
  Cursor row_;
  Parsed parsed_;
  double last_key_ = NAN;
  double last_subject_ = NAN;
};

}  // namespace

Parsed parse_piece(const Table& table, const TableLayout& layout, const Piece& piece) {
  return PieceParser(table, layout, piece).parse();
}

}  // namespace bfda
