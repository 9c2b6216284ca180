#include "io/reading/names.hpp"

#include <algorithm>
#include <array>
#include <charconv>

#include "core/text.hpp"
#include "core/unicode.hpp"
#include "io/csv_text.hpp"
#include "io/reading/bytes.hpp"
#include "io/reading/cells.hpp"

namespace bfda {
namespace {

/// Per role: our name, the plainest other names, and the rest.
constexpr std::array<std::array<std::string_view, 3>, 3> kNames{{
    {" curve ", " id subject subj subjectid curveid patient patientid individual participant usubjid ",
     " name sample sampleid series unit station site sensor device animal person child case pid sid ptid code label "
     "key "
     "group replicate trial run batch spectrum trajectory track entity item plant mouse fly country "},
    {" t ", " time times timestamp datetime date age argvals argval ",
     " x day days week weeks month months year years hour hours minute minutes second seconds sec min ms visit "
     "timepoint elapsed "
     "wavelength wavenumber frequency position location distance depth step period zeit datum temps tiempo fecha "},
    {" y ", " value values response measurement ",
     " val obs observed observation measure outcome result signal reading level count amount score intensity "
     "absorbance "
     "height weight length size temperature temp concentration conc z mean dv aval wert messwert valeur valor "},
}};

bool is_listed(std::string_view list, const std::string& word) {
  return !word.empty() && list.find(' ' + word + ' ') != std::string_view::npos;
}

/// In lower case, without a unit in brackets.
std::vector<std::string> words_of(std::string_view heading) {
  std::vector<std::string> words(1);
  for (const char c : lower_case(heading.substr(0, heading.find_first_of("([")))) {
    if ((c >= 'a' && c <= 'z') || (c >= '0' && c <= '9') || static_cast<unsigned char>(c) >= 0x80) {
      words.back() += c;
    } else if (!words.back().empty()) {
      words.emplace_back();
    }
  }
  if (words.size() > 1 && words.back().empty()) words.pop_back();
  return words;
}

}  // namespace

int role_strength(std::string_view heading, Role role) {
  const auto& lists = kNames.at(static_cast<std::size_t>(role));
  const std::vector<std::string> words = words_of(heading);
  std::string joined;
  for (const std::string& word : words) joined += word;
  for (int tier = 0; tier < 3; ++tier) {
    if (is_listed(lists.at(tier), joined)) return 3 - tier;
  }
  // "animal_id" and "age_years", but not "day_3", which is a time itself.
  const bool numbered = joined.find_first_of("0123456789") != std::string::npos;
  const auto mentions = [&](const std::string& word) {
    return is_listed(lists[1], word) || (word.size() > 3 && is_listed(lists[2], word));
  };
  return !numbered && (mentions(words.front()) || mentions(words.back())) ? 1 : 0;
}

bool names_errors(std::string_view heading) {
  constexpr std::string_view kWords =
      " sd se sem std stdev stddev stderr stderror sigma err error errors yerr ysd yse dy magerr fluxerr unc "
      "uncertainty deviation ";
  const std::vector<std::string> words = words_of(heading);
  return is_listed(kWords, words.front()) || is_listed(kWords, words.back());
}

std::string first_word(std::string_view heading) {
  return words_of(heading).front();
}

bool names_conditions(std::string_view heading) {
  const std::string first = first_word(heading);
  return is_listed(" temp temperature temperatur cycle ", first) || first.starts_with("t\xC2\xB0");
}

TimeUnit unit_of_heading(std::string_view heading) {
  if (const std::size_t open = heading.find_first_of("(["); open != std::string_view::npos)
    return unit_named(trim(heading.substr(open + 1, heading.find_first_of(")]", open) - open - 1)));
  const std::string last = words_of(heading).back();
  return last.size() > 1 ? unit_named(last) : TimeUnit();
}

std::string shape_of(std::string_view name) {
  std::string shape;
  for (const char c : name) {
    const char kind = is_digit(c) ? '0' : (is_letter(c) ? 'a' : c);
    if (!shape.ends_with(kind)) shape += kind;
  }
  return shape;
}

std::string flag_value(const std::string& text) {
  const auto is_plain = [](char c) { return is_letter(c) || is_digit(c) || std::string_view("_.,+-=").find(c) < 6; };
  return std::ranges::all_of(text, is_plain) ? text : '"' + text + '"';
}

bool is_index_name(std::string_view heading) {
  const std::string name = lower_case(heading);
  return name.empty() || name.starts_with("unnamed") || is_listed(" index ...1 row rownames row.names # ", name);
}

std::optional<std::size_t> find_column(std::span<const std::string> header, std::size_t width, std::string_view word) {
  word = trim(word);
  auto found = std::find(header.begin(), header.end(), word);
  if (found == header.end())
    found = std::find_if(header.begin(), header.end(),
                         [&](const std::string& name) { return folded(name) == folded(word); });
  if (found != header.end()) return found - header.begin();
  std::size_t position = 0;
  const char* end = word.data() + word.size();
  if (std::from_chars(word.data(), end, position).ptr == end && position >= 1 && position <= width) return position - 1;
  return std::nullopt;
}

std::size_t named_column(std::span<const std::string> header, std::size_t width, std::string_view word,
                         std::string_view flag) {
  if (const std::optional<std::size_t> found = find_column(header, width, word)) return *found;
  if (header.empty())
    reject("{}: the table has no header, so give positions from 1 to {}, not {}", flag, width, in_quotes(word));
  reject("{}: there is no column {} among {}", flag, in_quotes(word), list_some({header.begin(), header.end()}));
}

std::optional<Labelled> split_label(std::string_view heading) {
  std::size_t first = heading.find_first_of("0123456789");
  if (first == std::string_view::npos) return std::nullopt;
  const std::size_t end = heading.find_last_of("0123456789") + 1;
  // A dash is a minus after a separator ("t_-1", "t=-1"), and itself the separator after a letter ("day-1").
  if (first > 0 && heading[first - 1] == '-' &&
      (first == 1 || std::string_view("_= ").find(heading[first - 2]) != std::string_view::npos))
    --first;
  const std::string_view number = heading.substr(first, end - first);
  if (!Cell({number}).is_bare_amount()) return std::nullopt;
  return Labelled{std::string(heading.substr(0, first)) + ' ' + std::string(heading.substr(end)), std::string(number)};
}

std::string curve_name(std::string_view cell) {
  return to_utf8(without_guard(cell));
}

}  // namespace bfda
