#include "io/reading/workbook.hpp"

#include <algorithm>
#include <memory>

#include "core/limits.hpp"
#include "core/text.hpp"
#include "io/reading/bytes.hpp"

namespace bfda {

void CellFormats::define(std::size_t id, std::string_view code) {
  std::string letters;  // of its first section, without what is printed as it stands
  for (std::size_t i = 0; i < code.size() && code[i] != ';'; ++i) {
    if (code[i] == '"' || code[i] == '[') {
      const std::size_t end = std::min(code.size(), code.find(code[i] == '"' ? '"' : ']', i + 1));
      const std::string_view inner = code.substr(i + 1, end - i - 1);
      if (code[i] == '[' && !inner.empty() && inner.find_first_not_of("hHmMsS") == std::string_view::npos)
        letters += 'h';
      i = end;
    } else if (code[i] == '\\' || code[i] == '_' || code[i] == '*') {
      ++i;
    } else {
      letters += code[i];
    }
  }
  letters = lower_case(letters);
  const auto has = [&](std::string_view any) { return letters.find_first_of(any) != std::string::npos; };
  // Digits may only stand after the seconds.
  const bool digits =
      letters.find_first_of("0#?") < letters.find_first_of("hs") || letters.find("general") != std::string::npos;
  const bool date = has("dy") || (has("m") && !has("hs:"));
  defined_[id] = digits ? CellKind::number : date ? CellKind::date : has("hs:") ? CellKind::duration : CellKind::number;
}

/// The built-in formats are those of ECMA-376, part 1, section 18.8.30.
CellKind CellFormats::kind_of(std::size_t id, double number) const {
  if (const auto found = defined_.find(id); found != defined_.end()) return found->second;
  const auto within = [id](std::size_t first, std::size_t last) { return id >= first && id <= last; };
  if (within(18, 21) || within(32, 33) || within(45, 47) || within(75, 76) || within(78, 80)) return CellKind::duration;
  // Dates in Japan and Korea, but times of day in China.
  if ((within(34, 35) || within(52, 53) || within(55, 56)) && number < 1) return CellKind::duration;
  return within(14, 22) || within(27, 36) || within(50, 58) || within(71, 81) ? CellKind::date : CellKind::number;
}

Field CellFormats::field(std::size_t style, double number) const {
  constexpr double kLongestDuration = 1e4, kLastDay = 3e6;  // beyond the first it is a date that shows only its time
  const CellKind kind = style < styles_.size() ? kind_of(styles_[style], number) : CellKind::number;
  if (kind == CellKind::number || !(std::abs(number) < kLastDay)) return {{}, CellKind::number, number};
  if (kind == CellKind::duration && number < kLongestDuration) return {{}, kind, 24 * number};
  // Excel counts a 29 February 1900 that never was, so the days before it are one further on.
  constexpr double kFalseLeapDay = 60;
  const bool is_early = unix_epoch_ == kEpochFrom1900 && number >= 1 && number < kFalseLeapDay;
  return {{}, CellKind::date, number + (is_early ? 1 : 0) - unix_epoch_};
}

/// A spreadsheet shows milliseconds at best, and its sums drift by less than one. So times are rounded to that, unless
/// some lie between milliseconds and not merely beside a whole second: then to the finer decimal that they all
/// have, down to the microsecond.
void Worksheet::round_times() {
  const auto seconds_of = [](const Stored& cell) {
    return cell.kind == CellKind::date ? 86'400 * (cell.value - std::floor(cell.value)) : 3600 * cell.value;
  };
  std::vector<Stored*> times;
  for (std::vector<Stored>& row : rows_) {
    for (Stored& cell : row) {
      if (cell.kind == CellKind::date || cell.kind == CellKind::duration) times.push_back(&cell);
    }
  }
  const auto all_lie_on = [&](double per_second) {
    constexpr double kStoredDigits = 5e-6;  // seconds: the error of a date with 15 significant digits
    return std::ranges::all_of(times, [&](const Stored* cell) {
      const double seconds = seconds_of(*cell);
      return std::abs(std::remainder(seconds, 1.0)) < 1e-3 ||
             std::abs(std::remainder(seconds, 1 / per_second)) < std::min(kStoredDigits, 0.2 / per_second);
    });
  };
  double per_second = 1e3;
  while (per_second < 1e6 && !all_lie_on(per_second)) per_second *= 10;
  for (Stored* cell : times) {
    const double seconds = std::round(seconds_of(*cell) * per_second) / per_second;
    cell->value = cell->kind == CellKind::date ? std::floor(cell->value) + seconds / 86'400 : seconds / 3600;
  }
}

void Worksheet::put(std::size_t row, std::size_t column, const Field& field) {
  if (field.is_empty() || (column == 0 && field.text.starts_with("# "))) return;  // or a comment
  if (row >= rows_.size()) rows_.resize(row + 1);
  std::vector<Stored>& cells = rows_[row];
  room_ +=
      static_cast<double>(sizeof(Stored) * (std::max(column + 1, cells.size()) - cells.size()) + field.text.size());
  check_unpacked_size(room_, sizeof(Stored) * ++cells_);
  if (room_ > 2 * checked_ + 1e8) require_memory(2 * (checked_ = room_), "its cells", "save it as a CSV file");
  if (column >= cells.size()) cells.resize(column + 1);
  const bool is_text = field.kind == CellKind::text;
  cells[column] = {field.value, is_text ? static_cast<std::uint32_t>(texts_.size()) : 0, field.kind};
  if (is_text) texts_.emplace_back(trim(field.text));
  if (!has_numbers() && (field.kind == CellKind::number || could_be_number(field.text))) ++numbers_;
}

bool Worksheet::has_numbers() const {
  constexpr std::size_t kFewest = 6;
  return numbers_ >= kFewest;
}

Sheet Worksheet::finish(const std::string& name) && {
  constexpr std::size_t kMostPadded = 64;
  round_times();
  // Empty cells at the end of a row are not stored, so it is as wide as those above it.
  std::vector<std::size_t> widths;
  std::size_t widest = 0;
  for (const std::vector<Stored>& row : rows_) {
    widths.push_back(row.empty() ? 0 : std::max(row.size(), widest));
    widest = std::min(kMostPadded, std::max(widest, row.size()));
  }
  Sheet sheet{.rows = rows_.size(), .description = "from sheet " + in_quotes(name)};
  if (blanks_ > 0 && results_ == 0) {
    sheet.warnings.push_back(fmt::format(
        "{} formulas have no stored result, and were taken for empty: open the workbook in a spreadsheet and save it",
        blanks_));
  }
  sheet.width = [widths = std::move(widths)](std::size_t row) { return widths[row]; };
  sheet.at = [all = std::make_shared<Worksheet>(std::move(*this))](std::size_t row, std::size_t column) {
    if (column >= all->rows_[row].size()) return Field{};
    const Stored& cell = all->rows_[row][column];
    return Field{all->texts_[cell.text], cell.kind, cell.value};
  };
  return sheet;
}

Sheet choose_sheet(const std::vector<std::string>& names, const std::string& wanted,
                   const std::function<Worksheet(std::size_t)>& read) {
  if (!wanted.empty() || names.size() < 2) {
    const std::size_t chosen = choose_part(names, wanted, "sheet");
    return read(chosen).finish(names[chosen]);
  }
  std::vector<std::string> with_data;
  Worksheet last;
  for (std::size_t k = 0; k < names.size(); ++k) {
    Worksheet sheet = read(k);
    if (!sheet.has_numbers()) continue;
    with_data.push_back(names[k]);
    last = std::move(sheet);
  }
  const std::size_t chosen = choose_part(with_data, "", "sheet");
  return std::move(last).finish(with_data[chosen]);
}

}  // namespace bfda
