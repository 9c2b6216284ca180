#include "io/reading/cells.hpp"

#include <algorithm>
#include <utility>

#include "core/text.hpp"
#include "io/reading/bytes.hpp"
#include "io/reading/names.hpp"

namespace bfda {
namespace {

constexpr std::array kMarks{DecimalMark::automatic, DecimalMark::point, DecimalMark::comma};

template <class Parse>
auto under_any_mark(const Parse& parse) {
  decltype(parse(DecimalMark::point)) found;
  for (const auto* mark = kMarks.begin(); mark != kMarks.end() && !found; ++mark) found = parse(*mark);
  return found;
}

std::optional<Quantity> any_quantity(std::string_view text) {
  return under_any_mark([&](DecimalMark mark) { return parse_quantity(text, mark); });
}

std::optional<double> parse_bound(std::string_view text, DecimalMark mark) {
  const std::optional<double> plain = parse_number(text, mark);
  return plain ? plain : parse_dressed(text, mark, true);
}

std::optional<double> any_bound(std::string_view text) {
  return under_any_mark([&](DecimalMark mark) { return parse_bound(text, mark); });
}

bool outnumber(const Cells& cells, bool (Cell::*counts)() const) {
  // A few words among many numbers are faults to report, not a reason to take the column for names.
  int balance = 0;
  std::array<bool, 3> has_side{};  // below, measured, above
  for (const Cell* cell : std::span(cells).first(std::min<std::size_t>(cells.size(), 200))) {
    balance += (cell->*counts)() ? 1 : (cell->is_missing() ? 0 : -4);
    if (cell->is_amount()) has_side.at(cell->censoring + 1) = true;
  }
  return balance > 0 && (has_side[1] || has_side[0] != has_side[2]);
}

bool runs(const Cells& cells, double direction) {
  double last = -std::numeric_limits<double>::infinity();
  return std::ranges::all_of(cells, [&](const Cell* cell) {
    if (cell->is_censored()) return false;
    if (cell->kind != CellKind::number) return cell->is_amount();
    return std::exchange(last, direction * cell->value) < direction * cell->value;
  });
}

/// A spreadsheet that expects the month first converts 05/03 to the wrong date, and leaves 25/03 as text.
void require_one_kind_of_date(const Cells& cells) {
  const auto is_left = [](const Cell* cell) {
    return !cell->typed && order_evidence(cell->text) != DateOrder::automatic;
  };
  const auto is_converted = [](const Cell* cell) { return cell->typed && cell->kind == CellKind::date; };
  const auto has_late_day = [&](const Cell* cell) {
    const std::string date = is_converted(cell) ? Field{{}, CellKind::date, cell->value}.shown() : "";
    return date.size() >= 10 && date.substr(8, 2) > "12";
  };
  if (std::ranges::none_of(cells, is_converted) || std::ranges::any_of(cells, has_late_day)) return;
  if (const auto left = std::ranges::find_if(cells, is_left); left != cells.end())
    reject(
        "some dates are stored as dates and some, such as {}, as text, so the spreadsheet has probably swapped the "
        "others' day and month: import them into it again as text",
        in_quotes((*left)->text));
}

}  // namespace

std::string Field::shown() const {
  if (!text.empty() || kind == CellKind::text || kind == CellKind::empty) return std::string(text);
  if (kind == CellKind::date && std::abs(value) < 3e6) return time_text(value, TimeFormat::date);
  if (kind != CellKind::duration || !(value >= 0 && value < 1e6)) return fmt::format("{}", value);
  const auto micro = std::llround(value * 3600e6);
  const auto seconds = micro / 1'000'000;
  const std::string clock =
      fmt::format("{}:{:02}:{:02}.{:06}", seconds / 3600, seconds / 60 % 60, seconds % 60, micro % 1'000'000);
  return clock.substr(0, clock.size() - (micro % 1000 == 0 ? 3 : 0));
}

Cell::Cell(const Field& field)
    : text(to_utf8(field.shown())), kind(field.kind), value(field.value), typed(field.kind != CellKind::text) {
  if (typed) return;
  if (const auto number = under_any_mark([&](DecimalMark mark) { return parse_number(text, mark); })) {
    kind = CellKind::number;
    value = *number;
  } else if (bfda::is_missing(text)) {
    kind = CellKind::empty;
  } else if (text.find_first_of("0123456789\xEF") == std::string::npos) {
    return;
  } else if (const std::optional<Inequality> inequality = split_inequality(text)) {
    if (const std::optional<double> bound = any_bound(inequality->bound))
      std::tie(kind, value, censoring) = std::tuple(CellKind::number, *bound, inequality->side);
  } else if (std::optional<Moment> found = parse_moment(text, DateOrder::day_first);
             found || (found = parse_moment(text, DateOrder::month_first))) {
    kind = found->kind == Moment::Kind::clock ? CellKind::duration : CellKind::date;
    value = found->value;
  } else if (const auto share = under_any_mark([&](DecimalMark mark) { return parse_dressed(text, mark, true); })) {
    std::tie(kind, value, dressed) = std::tuple(CellKind::number, *share, true);
  } else if (const std::optional<Quantity> quantity = any_quantity(text)) {
    std::tie(kind, value, dressed) =
        std::tuple(CellKind::duration, quantity->amount * quantity->unit.seconds / 3600, true);
  }
}

bool Cell::is_failed_number() const {
  const std::string word = lower_case(text.substr(text.starts_with('-') || text.starts_with('+') ? 1 : 0));
  return word == "inf" || word == "infinity" || (word.starts_with('#') && (word.ends_with('!') || word.ends_with('?')));
}

Cells cells_of(std::span<const Cell> row) {
  Cells cells;
  for (const Cell& cell : row) cells.push_back(&cell);
  return cells;
}

bool has_repeats(const Cells& cells) {
  std::vector<std::string_view> texts;
  for (const Cell* cell : cells) texts.emplace_back(cell->text);
  std::ranges::sort(texts);
  return std::ranges::adjacent_find(texts) != texts.end();
}

bool holds_amounts(const Cells& cells) {
  return outnumber(cells, &Cell::is_amount);
}

bool holds_bare_amounts(const Cells& cells) {
  return outnumber(cells, &Cell::is_bare_amount);
}

bool rises(const Cells& cells) {
  return runs(cells, 1);
}

bool falls(const Cells& cells) {
  constexpr std::size_t kByChance = 5;
  return cells.size() > kByChance && runs(cells, -1);
}

std::optional<double> Spelling::bound(const Inequality& inequality) const {
  if (const std::optional<double> value = parse_bound(inequality.bound, mark)) return value;
  // With the wrong decimal mark, this throws.
  return any_bound(inequality.bound) ? std::optional(spelled_number({inequality.bound})) : std::nullopt;
}

double Spelling::spelled_number(const Field& field) const {
  if (field.kind == CellKind::text) {
    if (const std::optional<double> value = parse_number(field.text, mark)) return *value;
  }
  if (field.is_missing()) return NAN;
  if (const std::optional<double> value = parse_dressed(field.text, mark, true)) return *value;
  const Cell cell(field);
  const std::string shown = in_quotes(cell.text);
  if (cell.is_censored()) reject("{} is not a finite number, and only the values of curves may be censored", shown);
  if (cell.kind != CellKind::number) reject("{} is not a finite number", shown);
  if (mark == DecimalMark::automatic)
    reject("the comma in {} may mark decimals or thousands: give --decimal comma or --decimal point", shown);
  reject("{} is not a number with a decimal {}, as the others here are (see --decimal)", shown,
         mark == DecimalMark::comma ? "comma" : "point");
}

double Spelling::moment(const Field& field, Moment found, bool& has_clock) const {
  if (calendar == (found.kind == Moment::Kind::clock))
    reject("{} is {}a date, unlike the first time", in_quotes(field.shown()), calendar ? "not " : "");
  has_clock = has_clock || found.kind == Moment::Kind::date_time;
  return quantities ? found.value * (3600 / unit.seconds) : found.value;
}

double Spelling::spelled_time(const Field& field, bool& has_clock) const {
  using enum Moment::Kind;
  const std::string_view text = field.text;
  if (is_bare() && field.kind == CellKind::text) {
    if (const std::optional<double> value = parse_number(text, mark)) return *value;
  }
  if (field.kind == CellKind::empty) return field.value;
  if (field.kind == CellKind::duration) return moment(field, {field.value, Moment::Kind::clock}, has_clock);
  if (field.kind == CellKind::date)
    return moment(field, {field.value, field.value == std::floor(field.value) ? date : date_time}, has_clock);
  if (field.kind == CellKind::number) return time({fmt::format("{}", field.value)}, has_clock);

  if (const std::optional<Labelled> parts = label.empty() ? std::nullopt : split_label(text);
      parts && parts->label == label)
    return number({parts->number});
  if (const std::optional<Quantity> own = quantities ? parse_quantity(text, mark) : std::nullopt)
    return own->amount * (own->unit.seconds / unit.seconds);
  if (const std::optional<double> value = calendar ? std::nullopt : parse_number(text, mark)) {
    if (quantities && *value != 0) reject("{} has no unit, unlike the other times", in_quotes(text));
    return *value;
  }
  std::optional<Moment> found = parse_moment(text, order, local);
  if (!found && calendar) found = parse_compact_moment(text);
  if (found) return moment(field, *found, has_clock);
  if (is_missing(text)) return NAN;
  if (const std::optional<double> value = calendar ? std::nullopt : parse_dressed(text, mark, false)) return *value;
  if (!calendar) return number(field);
  if (order == DateOrder::automatic && Cell(field).kind == CellKind::date) {
    reject("in {} either the day or the month may come first: give --date-order dmy or --date-order mdy",
           in_quotes(text));
  }
  reject("{} is not a date like the others here", in_quotes(to_utf8(text)));
}

void Spelling::learn_times(const Cells& cells) {
  Cells known;
  std::ranges::copy_if(cells, std::back_inserter(known), [](const Cell* cell) { return !cell->is_missing(); });
  if (known.empty()) return;
  const Cell& first = *known[0];
  const auto is_quantity = [](const Cell* cell) { return cell->dressed && cell->kind == CellKind::duration; };
  quantities = std::ranges::any_of(known, is_quantity);
  for (const Cell* cell : quantities ? known : Cells()) {
    const std::optional<Quantity> own = any_quantity(cell->text);
    if (own && (unit.seconds == 0 || own->unit.seconds < unit.seconds)) unit = own->unit;
    if (own && mark == DecimalMark::automatic)
      mark = decimal_evidence(cell->text.substr(0, cell->text.find_first_not_of("+-0123456789.,")));
  }
  if (quantities) return;
  const auto label_of = [](const Cell* cell) { return split_label(cell->text).value_or(Labelled{}).label; };
  if (const std::string own = label_of(&first); first.is_word() && role_strength(own, Role::time) > 0) {
    if (std::ranges::all_of(known, [&](const Cell* cell) { return label_of(cell) == own; })) label = own;
    unit = unit_of_heading(label);
  }
  calendar = first.kind == CellKind::date ||
             std::ranges::all_of(known, [](const Cell* cell) { return parse_compact_moment(cell->text).has_value(); });
  clock = first.kind == CellKind::duration;
  if (calendar || clock) unit = unit_named(calendar ? "day" : "hour");
  if (first.kind != CellKind::date) return;
  require_one_kind_of_date(known);
  for (auto cell = known.begin(); cell != known.end() && order == DateOrder::automatic; ++cell)
    order = (*cell)->typed ? order : order_evidence((*cell)->text);
}

}  // namespace bfda
