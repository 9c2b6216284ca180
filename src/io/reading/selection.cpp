#include "io/reading/selection.hpp"

#include <algorithm>

#include "core/text.hpp"
#include "core/unicode.hpp"
#include "io/reading/bytes.hpp"
#include "io/reading/names.hpp"

namespace bfda {
namespace {

/// From true or false in any case, or from 1 or 0.
std::optional<bool> truth_value(const Cell& cell) {
  if (cell.is_bare_number() && (cell.value == 0 || cell.value == 1)) return cell.value == 1;
  const std::string word = lower_case(cell.text);
  return word == "true" || word == "false" ? std::optional(word == "true") : std::nullopt;
}

/// As 007 is, which is a name.
bool is_padded(const Cell& cell) {
  return cell.kind == CellKind::number && cell.text.size() > 1 && cell.text[0] == '0' && is_digit(cell.text[1]);
}

bool has_value(const Field& field, const Cell& wanted) {
  if (field.is_empty()) return wanted.text.empty();
  if (field.text == wanted.text) return !wanted.text.empty();
  const std::optional<bool> truth = truth_value(wanted);
  if (field.kind == CellKind::text && wanted.is_word() && !truth)
    return !is_ascii(field.text) && composed(to_utf8(field.text)) == composed(wanted.text);
  const Cell cell(field);
  if (cell.is_censored() || wanted.is_censored()) return false;
  if (is_padded(cell) || is_padded(wanted)) return false;
  if (truth) return truth_value(cell) == truth;
  if (!cell.is_amount() || cell.kind != wanted.kind) return false;
  // Distinct large ids and dates would meet in single precision.
  const bool is_fraction = cell.typed && cell.kind == CellKind::number && cell.value != std::round(cell.value);
  return is_fraction ? is_typed_number(cell.value, wanted.value) : cell.value == wanted.value;
}

}  // namespace

std::vector<std::string> chosen_list(const ReadOptions& options, std::vector<std::string> ReadOptions::*given,
                                     std::vector<std::string> Preparation::*remembered) {
  std::vector<std::string> list = options.*given;
  if (list.empty() && options.remembered) list = *options.remembered.*remembered;
  for (std::string& entry : list) entry = std::string(trim(entry));
  std::erase(list, "");
  return list;
}

std::string remembered_flag_warning(std::string_view flag, const std::vector<std::string>& curves) {
  return fmt::format("the fit's {0} also left out the new curve {1}. To keep all, give {0} \"\"", flag,
                     list_some(curves));
}

void require_unsplit_codes(std::span<const std::string> codes) {
  const auto is_whole = [](std::string_view text) { return !text.empty() && std::ranges::all_of(text, is_digit); };
  const auto first = std::ranges::adjacent_find(codes, [&](std::string_view left, std::string_view right) {
    return is_whole(left.substr(left.starts_with('-') ? 1 : 0)) && is_whole(right);
  });
  if (first != codes.end())
    reject(
        "the data have decimal commas, so --missing {0},{1} is unclear: write {0}.{1} for one code, or {0}.0,{1}.0 for "
        "two",
        first[0], first[1]);
}

MissingCodes::MissingCodes(const ReadOptions& options)
    : MissingCodes(chosen_list(options, &ReadOptions::missing, &Preparation::missing)) {}

MissingCodes::MissingCodes(std::span<const std::string> codes) {
  for (const std::string& code : codes) {
    if (const std::optional<double> number = parse_number(code, DecimalMark::point)) {
      numbers_.push_back(*number);
    } else {
      words_.push_back(folded(code));
    }
  }
}

bool MissingCodes::has_word(std::string_view text) const {
  return !words_.empty() && !parse_plain(text) && std::ranges::count(words_, folded(to_utf8(trim(text)))) > 0;
}

std::vector<std::string> missing_code_warnings(const Variables& table, const Preparation& curves) {
  const MissingCodes codes(curves.missing);
  const std::size_t width = table.names.size();
  std::vector<std::string> warnings;
  for (std::size_t j = 0; j < width; ++j) {
    if (table.names[j].find('=') != std::string::npos) continue;
    std::size_t at = j;
    while (at < table.values.size() && !codes.has_number(table.values[at])) at += width;
    if (at >= table.values.size()) continue;
    warnings.push_back(
        fmt::format("{} is {} for curve {}. That means a missing value in the curves, but was taken as a number here",
                    in_quotes(table.names[j]), table.values[at], in_quotes(table.curves.at(at / width))));
  }
  return warnings;
}

RowFilter::RowFilter(const ReadOptions& options, std::span<const std::string> header, std::size_t width) {
  for (const std::string& text : chosen_list(options, &ReadOptions::where, &Preparation::where)) {
    // A heading may hold an equals sign of its own.
    const auto heading = std::ranges::find_if(header, [&](const std::string& name) {
      return !name.empty() && (text.starts_with(name + '=') || text.starts_with(name + "!="));
    });
    const std::size_t sign = text.find('=', heading != header.end() ? heading->size() : 0);
    if (sign == std::string::npos || sign == 0 || text[sign - 1] == '<' || text[sign - 1] == '>')
      reject("--where must be COLUMN=VALUE or COLUMN!=VALUE, not {}", in_quotes(text));
    const bool negated = text[sign - 1] == '!';
    const std::string name = text.substr(0, sign - (negated ? 1 : 0));
    if (options.where.empty() && !find_column(header, header.empty() ? width : 0, name)) continue;
    const std::string_view value = trim(std::string_view(text).substr(sign + 1));
    conditions_.push_back({text, named_column(header, width, name, "--where"), negated, Cell(Field{value})});
  }
  if (conditions_.size() > 64) reject("--where takes at most 64 conditions");
  std::ranges::stable_sort(conditions_, {}, &Condition::column);
}

bool RowFilter::keeps(const std::function<Field(std::size_t)>& cell, std::uint64_t& met) const {
  bool kept = true;
  for (std::size_t k = 0; k < conditions_.size();) {
    const std::size_t column = conditions_[k].column;
    bool has_choices = false;
    bool is_chosen = false;
    for (; k < conditions_.size() && conditions_[k].column == column; ++k) {
      const bool equal = has_value(cell(column), conditions_[k].value);
      if (equal) met |= std::uint64_t{1} << k;
      if (conditions_[k].negated) {
        kept = kept && !equal;
      } else {
        has_choices = true;
        is_chosen = is_chosen || equal;
      }
    }
    kept = kept && (is_chosen || !has_choices);
  }
  return kept;
}

bool RowFilter::fixes(std::size_t column) const {
  return std::ranges::count_if(conditions_,
                               [&](const Condition& one) { return one.column == column && !one.negated; }) == 1;
}

std::string RowFilter::description() const {
  std::string text = "only rows with ";
  for (std::size_t k = 0; k < conditions_.size(); ++k) {
    const bool is_alternative = k > 0 && conditions_[k].column == conditions_[k - 1].column && !conditions_[k].negated;
    if (k > 0) text += is_alternative ? " or " : " and ";
    text += conditions_[k].text;
  }
  return text;
}

}  // namespace bfda
