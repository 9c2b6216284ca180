// The typed cells that every source fills.
#pragma once

#include <charconv>
#include <cmath>
#include <tuple>

#include "io/reading/censoring.hpp"
#include "io/reading/spelling.hpp"

namespace bfda {

/// A cell as its source gives it. In a file of text all are text, whose meaning depends on its column's `Spelling`.
struct Field {
  std::string_view text;  // beside a value, how that is written as a name
  CellKind kind = CellKind::text;
  double value = NAN;  // a date is in days since 1970, and a duration in its sheet's unit

  [[nodiscard]] bool is_empty() const { return kind == CellKind::empty || (kind == CellKind::text && text.empty()); }
  [[nodiscard]] bool is_missing() const {
    return kind == CellKind::empty || (kind == CellKind::text && bfda::is_missing(text));
  }
  /// As a name, or in a message.
  [[nodiscard]] std::string shown() const;
};

/// A cell near the top of a table, with all that it shows by itself. NA and its kin are empty, though they have a text.
struct Cell {
  std::string text;
  CellKind kind = CellKind::empty;
  double value = NAN;    // for text, a first guess that serves as evidence only
  bool typed = false;    // by its source
  bool dressed = false;  // with a unit, a percent sign or brackets, and so perhaps meant as a name
  int censoring = 0;     // -1 for a number such as <2, and 1 for >400

  Cell() = default;
  explicit Cell(const Field& field);

  [[nodiscard]] Field field() const { return typed ? Field{text, kind, value} : Field{text}; }
  [[nodiscard]] bool is_missing() const { return kind == CellKind::empty; }
  [[nodiscard]] bool is_word() const { return kind == CellKind::text; }
  /// A number, a date or a duration.
  [[nodiscard]] bool is_amount() const { return !is_missing() && !is_word(); }
  [[nodiscard]] bool is_bare_amount() const { return is_amount() && !dressed; }
  [[nodiscard]] bool is_bare_number() const { return kind == CellKind::number && !dressed; }
  [[nodiscard]] bool is_censored() const { return kind == CellKind::number && censoring != 0; }
  /// For a place where <65 or Low is a name.
  void take_censored_as_word() {
    if (is_censored()) std::tie(kind, value, censoring) = std::tuple(CellKind::text, NAN, 0);
  }
  /// An infinity, or a spreadsheet's error such as #DIV/0!.
  [[nodiscard]] bool is_failed_number() const;
};

using Cells = std::vector<const Cell*>;

Cells cells_of(std::span<const Cell> row);

bool has_repeats(const Cells& cells);

/// Whether amounts far outnumber words. For the second, those with a unit or the like count as words. So do censored
/// cells on both sides without a measured one, as in a column of the groups <65 and >=65.
bool holds_amounts(const Cells& cells);
bool holds_bare_amounts(const Cells& cells);

/// Whether all are amounts that are not censored, and the numbers among them rise, or fall.
bool rises(const Cells& cells);
bool falls(const Cells& cells);

/// How a column's numbers and times are spelled.
struct Spelling {
  DecimalMark mark = DecimalMark::automatic;
  DateOrder order = DateOrder::automatic;
  bool calendar = false;    // whether its times are dates
  bool clock = false;       // whether they are clock times or durations
  bool quantities = false;  // whether they carry their units
  std::string label;        // the word around each time, as in "Week 4"
  TimeUnit unit;
  bool local = false;  // whether date-times stay on the clock of their own time zone

  /// NaN if missing. Throws InputError, without the place, naming the flag that would help.
  [[nodiscard]] double number(const Field& field) const {
    double value = 0;
    return is_plain(field, value) ? value : spelled_number(field);
  }
  /// That of a cell such as <2.0. Nothing if no number follows the sign.
  [[nodiscard]] std::optional<double> bound(const Inequality& inequality) const;
  /// The same as `number`, for a time. Sets `has_clock` if a date has a time of day.
  [[nodiscard]] double time(const Field& field, bool& has_clock) const {
    double value = 0;
    return is_bare() && is_plain(field, value) ? value : spelled_time(field, has_clock);
  }

  /// Finds what kind of times these are, and their unit. The mark must be known by then.
  void learn_times(const Cells& cells);

 private:
  [[nodiscard]] bool is_bare() const { return !calendar && !quantities && label.empty(); }
  /// Nearly every cell of a large table is a number as a program writes it.
  bool is_plain(const Field& field, double& value) const {
    if (field.kind == CellKind::number) return value = field.value, true;
    if (field.kind != CellKind::text || mark == DecimalMark::comma) return false;
    const char* end = field.text.data() + field.text.size();
    const auto [stop, error] = std::from_chars(field.text.data(), end, value);
    return stop == end && error == std::errc() && std::isfinite(value);
  }
  [[nodiscard]] double spelled_number(const Field& field) const;
  [[nodiscard]] double spelled_time(const Field& field, bool& has_clock) const;
  [[nodiscard]] double moment(const Field& field, Moment found, bool& has_clock) const;
};

}  // namespace bfda
