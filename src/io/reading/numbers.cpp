#include <algorithm>
#include <array>
#include <cmath>
#include <utility>

#include "core/text.hpp"
#include "core/unicode.hpp"
#include "io/reading/bytes.hpp"
#include "io/reading/spelling.hpp"

namespace bfda {
namespace {

using namespace std::string_view_literals;

constexpr std::array kWideSpaces{"\xC2\xA0"sv,     "\xE2\x80\xAF"sv, "\xE2\x80\x89"sv,
                                 "\xE2\x80\x8B"sv, "\xEF\xBB\xBF"sv, "\xE3\x80\x80"sv};

void replace_all(std::string& text, std::string_view from, std::string_view to) {
  for (std::size_t at = text.find(from); at != std::string::npos; at = text.find(from, at + to.size()))
    text.replace(at, from.size(), to);
}

/// With ASCII for the typographic minus and for full-width forms, and a blank for each mark that can only group digits.
std::string in_ascii(std::string_view text) {
  std::string plain = to_utf8(text);
  if (plain.find('\xEF') != std::string::npos) {
    constexpr char32_t kFullWidth = 0xFF01 - '!';
    for (const char32_t code : characters_of(std::exchange(plain, {})))
      append_character(plain, code > 0xFF00 && code < 0xFF5F ? code - kFullWidth : code);
  }
  for (const std::string_view minus : {"\xE2\x88\x92"sv, "\xE2\x80\x93"sv}) replace_all(plain, minus, "-");
  for (const std::string_view space : kWideSpaces) replace_all(plain, space, " ");
  for (const std::string_view apostrophe : {"\xE2\x80\x99"sv, "'"sv}) replace_all(plain, apostrophe, " ");
  return std::string(trim(plain));
}

/// Takes out the marks between groups of three digits, or of two before the last three, as in India.
bool ungroup(std::string& whole, char separator) {
  std::size_t group = 0;
  bool last = true;
  for (auto c = whole.rbegin(); c != whole.rend(); ++c) {
    if (*c != separator && *c != ' ') {
      ++group;
      continue;
    }
    if (group != 3 && (last || group != 2 || separator != ',')) return false;
    group = 0;
    last = false;
  }
  if (!last && (group < 1 || group > 3 || whole[0] == '0')) return false;
  std::erase_if(whole, [&](char c) { return c == separator || c == ' '; });
  return true;
}

std::optional<double> parse_spelled(std::string_view text, char decimal) {
  constexpr std::size_t kLongest = 400;
  if (text.size() > kLongest || text.find_first_of("0123456789\xEF") == std::string_view::npos) return std::nullopt;
  std::string digits = in_ascii(text);
  // Fortran's exponent has a sign or follows decimals, unlike the name of well D2 on plate 1.
  if (const std::size_t at = digits.find_first_of("dD");
      at != std::string::npos && (digits.find(decimal) < at || digits.find_first_of("+-", at) == at + 1))
    digits[at] = 'e';
  const std::string sign = digits.starts_with('-') ? "-" : "";
  if (digits.starts_with('-') || digits.starts_with('+')) digits.erase(0, 1);
  const std::size_t end = std::min(digits.size(), digits.find_first_of(std::string{decimal} + "eE"));
  std::string whole = digits.substr(0, end);
  std::string rest = digits.substr(end);
  if (rest.starts_with(decimal)) rest[0] = '.';
  if (!ungroup(whole, decimal == '.' ? ',' : '.') || whole.find_first_not_of("0123456789") != std::string::npos)
    return std::nullopt;
  return parse_plain(sign + whole + rest);
}

struct Undressed {
  std::string number;
  bool negative = false;
  bool percent = false;
};

std::optional<Undressed> undress(std::string_view text) {
  if (text.empty() || (text.find_first_of("%)-") == std::string_view::npos && is_ascii(text))) return std::nullopt;
  const std::string ascii = in_ascii(text);
  std::string_view rest = ascii;
  Undressed plain;
  const auto take_last = [&](char last) {
    if (!rest.ends_with(last)) return false;
    rest = trim(rest.substr(0, rest.size() - 1));
    return true;
  };
  plain.percent = take_last('%');
  const bool bracketed = rest.starts_with('(') && take_last(')');
  if (bracketed) rest = trim(rest.substr(1));
  plain.negative = bracketed || take_last('-');
  plain.percent = plain.percent || take_last('%');
  plain.number = rest;
  const bool fits = plain.negative ? !rest.starts_with('-') && !rest.starts_with('+') : plain.percent;
  return fits ? std::optional(plain) : std::nullopt;
}

}  // namespace

std::string_view trim(std::string_view text) {
  const auto is_plain = [](char c) { return c == '\n' || (c > ' ' && static_cast<unsigned char>(c) < 0x80); };
  for (std::size_t before = 0; before != text.size();) {
    if (text.empty() || (is_plain(text.front()) && is_plain(text.back()))) break;
    before = text.size();
    text.remove_prefix(std::min(text.size(), text.find_first_not_of(" \t\r\x1A")));
    text.remove_suffix(text.size() - (text.find_last_not_of(" \t\r\x1A") + 1));
    for (const std::string_view space : kWideSpaces) {
      if (text.starts_with(space)) text.remove_prefix(space.size());
      if (text.ends_with(space)) text.remove_suffix(space.size());
    }
  }
  return text;
}

std::string lower_case(std::string_view text) {
  std::string lower(text);
  for (char& c : lower) c = c >= 'A' && c <= 'Z' ? static_cast<char>(c - 'A' + 'a') : c;
  return lower;
}

bool is_missing(std::string_view text) {
  constexpr std::array kWords{""sv,        "na"sv,  "nan"sv,  "-nan"sv, "."sv,   "#n/a"sv,         "n/a"sv,
                              "#na"sv,     "#nv"sv, "n.a."sv, "<na>"sv, "nat"sv, "null"sv,         "none"sv,
                              "missing"sv, "?"sv,   "-"sv,    "--"sv,   "\\n"sv, "\xE2\x80\x93"sv, "\xE2\x80\x94"sv};
  text = trim(text);
  return text.size() < 8 && std::find(kWords.begin(), kWords.end(), lower_case(text)) != kWords.end();
}

std::optional<double> parse_number(std::string_view text, DecimalMark mark) {
  if (mark != DecimalMark::comma || text.find('.') == std::string_view::npos) {
    if (const std::optional<double> value = parse_plain(text)) return value;
  }
  if (mark == DecimalMark::automatic) mark = decimal_evidence(text);
  if (mark == DecimalMark::automatic && text.find(',') != std::string_view::npos) return std::nullopt;
  return parse_spelled(text, mark == DecimalMark::comma ? ',' : '.');
}

DecimalMark decimal_evidence(std::string_view text) {
  if (text.find_first_of(".,") == std::string_view::npos) return DecimalMark::automatic;
  const std::optional<Undressed> plain = undress(text);
  if (plain) text = plain->number;
  const bool with_point = parse_spelled(text, '.').has_value();
  if (with_point == parse_spelled(text, ',').has_value()) return DecimalMark::automatic;
  return with_point ? DecimalMark::point : DecimalMark::comma;
}

bool could_be_number(std::string_view text) {
  return parse_number(text, DecimalMark::point) || parse_number(text, DecimalMark::comma);
}

std::optional<double> parse_dressed(std::string_view text, DecimalMark mark, bool as_share) {
  const std::optional<Undressed> plain = undress(text);
  std::optional<double> value = plain ? parse_number(plain->number, mark) : std::nullopt;
  if (!value) return std::nullopt;
  if (plain->percent && as_share) {
    // Moving the decimal point gives the very number that a spreadsheet holds, and a division need not.
    const std::string digits = fmt::format("{}", *value);
    value = parse_plain(digits + "e-2").value_or(*value / 100);
  }
  return plain->negative ? -*value : *value;
}

}  // namespace bfda
