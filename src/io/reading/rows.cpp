#include "io/reading/rows.hpp"

#include <algorithm>
#include <array>
#include <map>
#include <set>

#include "core/limits.hpp"
#include "core/text.hpp"
#include "io/reading/cells.hpp"
#include "io/reading/names.hpp"

namespace bfda {
namespace {

constexpr std::size_t npos = std::string_view::npos;

/// In blocks whose counts fit a byte, so that the loop fills whole vector registers.
std::size_t count_of(char wanted, std::string_view text) {
  constexpr std::size_t kBlock = 240;
  std::size_t total = 0;
  for (std::size_t first = 0; first < text.size(); first += kBlock) {
    std::uint8_t count = 0;
    for (const char c : text.substr(first, kBlock)) count += c == wanted ? 1 : 0;
    total += count;
  }
  return total;
}

struct Regularity {
  double score = 0;          // high where most rows have one width and their fields are numbers or dates
  bool has_numbers = false;  // in any field but the first
  bool is_uniform = false;   // whether all rows have one width
  bool has_header = false;   // whether they do, and the first names a column of curves
};

Regularity regularity(std::string_view text, Dialect dialect) {
  constexpr int kRows = 200;
  constexpr std::size_t kFields = 30;
  std::map<std::size_t, int> widths;
  std::set<std::size_t> uncommented_widths;
  double rows = 0;
  double readable = 0;
  double split = 0;
  bool names_curves = false;
  const int plain = dialect.delimiter == ' ' ? 2 : 1;  // blanks also part the words of one heading
  RowCursor cursor(text, dialect, 1);
  try {
    for (; rows < kRows && cursor.next(); rows += cursor.is_comment() ? 0.01 : 1) {
      const std::vector<std::string_view>& fields = cursor.fields();
      if (cursor.is_prose()) continue;
      if (uncommented_widths.empty() && !cursor.is_comment())
        names_curves = std::ranges::any_of(
            fields, [&](std::string_view field) { return role_strength(field, Role::curve) >= plain; });
      if (!cursor.is_comment()) uncommented_widths.insert(fields.size());
      if (fields.size() < 2) continue;
      ++split;
      ++widths[fields.size()];
      const std::size_t seen = std::min(fields.size(), kFields);
      // The first field is often a name, which may be anything.
      const auto count = std::count_if(fields.begin() + 1, fields.begin() + static_cast<std::ptrdiff_t>(seen),
                                       [](std::string_view field) { return !Cell({field}).is_word(); });
      readable += static_cast<double>(count) / static_cast<double>(seen - 1);
    }
  } catch (const InputError&) {
    return {};  // if it is the right dialect after all, reading reports the fault
  }
  if (split == 0) return {};
  const int commonest =
      std::max_element(widths.begin(), widths.end(), [](auto a, auto b) { return a.second < b.second; })->second;
  const bool is_uniform = uncommented_widths.size() == 1 && *uncommented_widths.begin() > 1;
  return {.score = (split + commonest + readable) / std::max(rows, split),
          .has_numbers = readable > 0,
          .is_uniform = is_uniform,
          .has_header = names_curves && is_uniform};
}

}  // namespace

std::string_view Dialect::name() const {
  switch (delimiter) {
    case ',':
      return "commas";
    case ';':
      return "semicolons";
    case '\t':
      return "tabs";
    case '|':
      return "bars";
    default:
      return "blanks";
  }
}

Dialect sniff_dialect(std::string_view text) {
  Dialect best;
  if (std::count(text.begin(), text.end(), '\r') > 3 * std::count(text.begin(), text.end(), '\n')) best.newline = '\r';
  // The order breaks ties: a comma between digits is a decimal one if another separator also fits.
  double highest = 0;
  for (const auto& [delimiter, preference] : {std::pair('\t', 1.3), {';', 1.3}, {'|', 1.2}, {',', 1.0}, {' ', 0.95}}) {
    const Regularity found = regularity(text, {delimiter, best.newline});
    // A table of words alone, such as one of labels, has only its header and its widths to go by.
    const double of_words = found.is_uniform ? 0.7 : 0.5;
    const double score = preference * found.score * (found.has_header ? 2 : (found.has_numbers ? 1 : of_words));
    if (score > highest) std::tie(highest, best.delimiter) = std::pair(score, delimiter);
  }
  return best;
}

bool RowCursor::is_comment() const {
  const std::string_view row = trim(raw());
  if (!row.starts_with('#')) return row.starts_with("% ") || row.starts_with("//") || row.starts_with("```");
  constexpr std::array kSpreadsheetErrors{"#N/A", "#DIV/0!", "#VALUE!", "#REF!", "#NUM!", "#NAME?"};
  return std::none_of(kSpreadsheetErrors.begin(), kSpreadsheetErrors.end(),
                      [&](const char* error) { return row.starts_with(error); });
}

bool RowCursor::is_prose() const {
  const std::string_view row = trim(raw());
  return is_comment() && (!row.starts_with('#') || row.starts_with("# ") || row.starts_with("##"));
}

bool RowCursor::next() {
  while (advance(true)) {
    if (std::any_of(fields_.begin(), fields_.end(), [](std::string_view field) { return !field.empty(); })) return true;
  }
  return false;
}

bool RowCursor::skip(std::size_t bytes) {
  const std::size_t from = position_;
  if (next_quote_ <= from) next_quote_ = text_.find('"', from);
  // Up to the next quote, every newline ends a row.
  const std::string_view plain = text_.substr(from, std::min(bytes, next_quote_ - from));
  position_ += plain.rfind(dialect_.newline) + 1;
  next_line_ += count_of(dialect_.newline, plain);
  while (position_ - from < bytes && advance(false)) {
  }
  return position_ > from;
}

bool RowCursor::advance(bool split) {
  if (position_ == text_.size()) return false;
  line_ = next_line_;
  start_ = position_;
  std::size_t end = text_.find(dialect_.newline, start_);
  if (next_quote_ <= start_) next_quote_ = text_.find('"', start_);
  const bool quoted = next_quote_ < end && text_[start_] != '#';
  fields_.clear();
  if (quoted) end = split_quoted();
  if (end == npos && !complete_) return false;
  end = std::min(end, text_.size());
  position_ = std::min(end + 1, text_.size());
  next_line_ += 1 + (quoted ? std::count(&text_[start_], text_.data() + end, dialect_.newline) : 0);
  if (split && !quoted) split_plain(text_.substr(start_, end - start_));
  return true;
}

void RowCursor::add_field(std::string_view field) {
  if (field.size() > kMaxFieldBytes)
    reject("line {}, column {}: a field is longer than the limit of {} bytes", line_, fields_.size() + 1,
           kMaxFieldBytes);
  if (fields_.size() == kMaxColumns)
    reject("line {} has more than the limit of {} columns: save the data as a long table", line_, kMaxColumns);
  fields_.push_back(field);
}

void RowCursor::split_plain(std::string_view row) {
  const bool blanks = dialect_.delimiter == ' ';
  for (std::size_t at = 0; at <= row.size();) {
    const std::size_t end =
        std::min(row.size(), blanks ? row.find_first_of(" \t", at) : row.find(dialect_.delimiter, at));
    std::string_view field = row.substr(at, end - at);
    const auto is_plain = [](unsigned char c) { return c > ' ' && c < 0x80; };
    if (!field.empty() && !(is_plain(field.front()) && is_plain(field.back()))) field = trim(field);
    if (!blanks || !field.empty()) add_field(field);
    at = end + 1;
  }
}

std::size_t RowCursor::take_quoted_field(std::size_t at) {
  std::size_t close = text_.find('"', at + 1);
  bool escaped = false;
  for (; close != npos && close + 1 < text_.size() && text_[close + 1] == '"'; escaped = true)
    close = text_.find('"', close + 2);
  if (std::min(close, text_.size()) - at > kMaxFieldBytes || (close == npos && complete_)) {
    reject("line {}, column {}: a quote is not closed within the limit of {} bytes for a field", line_,
           fields_.size() + 1, kMaxFieldBytes);
  }
  if (close == npos) return npos;
  std::string_view field = text_.substr(at + 1, close - at - 1);
  if (escaped) {
    std::string& plain = unescaped_.emplace_back();
    for (std::size_t i = 0; i < field.size(); i += field[i] == '"' ? 2 : 1) plain += field[i];
    field = plain;
  }
  add_field(field);
  return close + 1;
}

std::size_t RowCursor::split_quoted() {
  unescaped_.clear();
  const bool blanks = dialect_.delimiter == ' ';
  const std::string stops = std::string{dialect_.delimiter, dialect_.newline} + (blanks ? "\t" : "");
  for (std::size_t at = start_;; ++at) {
    while (at < text_.size() && is_padding(text_[at])) ++at;
    const std::size_t begin = at;
    const bool opens = at < text_.size() && text_[at] == '"';
    if (opens) at = take_quoted_field(at);
    if (at == npos) return npos;
    const std::size_t end = text_.find_first_of(stops, at);
    const std::string_view rest = trim(text_.substr(at, end - at));
    if (opens && !rest.empty()) {
      fields_.pop_back();  // text that only begins with a quotation
      add_field(trim(text_.substr(begin, end - begin)));
    }
    if (!opens && (!blanks || !rest.empty())) add_field(rest);
    if (end == npos || text_[end] == dialect_.newline) return end;
    at = end;
  }
}

}  // namespace bfda
