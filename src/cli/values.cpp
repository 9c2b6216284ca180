#include "cli/values.hpp"

#include <numeric>
#include <utility>

#include "cli/arguments.hpp"
#include "core/limits.hpp"
#include "core/numerics.hpp"
#include "io/reading/spelling.hpp"

namespace bfda::cli {
namespace {

std::size_t edit_distance(std::string_view a, std::string_view b) {
  std::vector<std::size_t> row(b.size() + 1);
  std::iota(row.begin(), row.end(), 0);
  for (const char c : a) {
    std::size_t diagonal = row[0]++;
    for (std::size_t j = 1; j < row.size(); ++j) {
      diagonal = std::exchange(
          row[j], std::min({row[j] + 1, row[j - 1] + 1, diagonal + (std::tolower(c) == b[j - 1] ? 0 : 1)}));
    }
  }
  return row.back();
}

/// The two ends of `flag`, each a number, a date or a clock time.
GivenTimes parse_ends(std::string_view flag, const std::string& from, const std::string& to,
                      const ReadOptions& reading) {
  GivenTimes ends;
  int clock_times = 0;
  for (const auto& [name, text] : {std::pair("FROM", from), std::pair("TO", to)}) {
    const std::optional<Moment> moment =
        parse_moment(text, reading.date_order != DateOrder::automatic ? reading.date_order : order_evidence(text));
    ends.values.push_back(moment ? moment->value : parse_value<double>(fmt::format("{}'s {}", flag, name), text));
    ends.are_dates = ends.are_dates || (moment && moment->kind != Moment::Kind::clock);
    if (moment && moment->kind == Moment::Kind::clock) ++clock_times;
  }
  if (clock_times > 0) ends.unit = "hour";
  ends.has_bare_numbers = clock_times == 1 && ends.values[0] != 0;
  return ends;
}

/// FROM and TO of "FROM:TO", where both may hold as many colons of their own.
std::pair<std::string, std::string> split_in_the_middle(const std::vector<std::string>& parts) {
  std::array<std::string, 2> halves;
  for (std::size_t i = 0; i + 1 < parts.size(); ++i) {
    std::string& half = halves.at(i / (parts.size() / 2));
    half += (half.empty() ? "" : ":") + parts[i];
  }
  return {halves[0], halves[1]};
}

int parse_grid_count(std::string_view text) {
  const int count = parse_value<int>("--grid's COUNT", text);
  if (count < 2 || count > kMaxGridSize)
    reject("--grid must have from 2 to {} times, not {}: bfda predict --at takes any number", kMaxGridSize, count);
  return count;
}

}  // namespace

std::string nearest_word(std::string_view word, const std::vector<std::string>& candidates) {
  std::pair<std::size_t, std::string> best{2 + word.size() / 5, ""};
  for (const std::string& candidate : candidates) {
    const std::size_t distance = word.size() > 3 && candidate.starts_with(word) ? 1 : edit_distance(word, candidate);
    if (distance < best.first) best = {distance, candidate};
  }
  return best.second;
}

void parse_limits(std::string_view text, ReadOptions& reading) {
  const std::size_t comma = text.find(',');
  if (comma == std::string_view::npos || text.rfind(',') != comma || trim(text) == ",")
    reject("--limits must be LOW,HIGH, of which one may be empty, as in 0.5, or ,400, not {}", in_quotes(text));
  const auto limit = [](std::string_view name, std::string_view part) {
    return part.empty() ? std::nullopt : std::optional(parse_value<double>(name, part));
  };
  reading.lower_limit = limit("--limits' LOW", trim(text.substr(0, comma)));
  reading.upper_limit = limit("--limits' HIGH", trim(text.substr(comma + 1)));
}

GammaPrior parse_gamma(std::string_view flag, std::string_view text) {
  const std::vector<std::string> parts = split(text, ',');
  if (parts.size() != 2) reject("{} must be SHAPE,RATE, not {}", flag, in_quotes(text));
  return {parse_value<double>(flag, parts[0]), parse_value<double>(flag, parts[1])};
}

GivenTimes parse_domain(std::string_view text, const ReadOptions& reading) {
  const std::vector<std::string> parts = split(text, ',');
  if (parts.size() != 2) reject("--domain must be FROM,TO, not {}", in_quotes(text));
  return parse_ends("--domain", parts[0], parts[1], reading);
}

Steps parse_steps(std::string_view flag, std::string_view text) {
  const std::vector<std::string> parts = split(text, ':');
  if (parts.size() != 3) reject("{} must be MIN:STEP:MAX, not {}", flag, in_quotes(text));
  return {parse_value<double>(flag, parts[0]), parse_value<double>(flag, parts[1]),
          parse_value<double>(flag, parts[2])};
}

GridChoice::GridChoice(const std::string& text, const ReadOptions& reading) {
  std::error_code missing;
  if (text.empty()) return;
  if (text.find_first_not_of("-0123456789") == std::string::npos) {
    count = parse_grid_count(text);
  } else if (std::filesystem::exists(text, missing)) {
    times = read_given_times(text, spelling_only(reading));
  } else if (const std::vector<std::string> parts = split(text, ':'); parts.size() >= 3 && parts.size() % 2 == 1) {
    const auto [from, to] = split_in_the_middle(parts);
    times = parse_ends("--grid", from, to, reading);
    const Interval span{times.values[0], times.values[1]};
    if (span.from >= span.to) reject("--grid must have FROM below TO, not {}", in_quotes(text));
    times.values = evenly_spaced(span, parse_grid_count(parts.back()));
  } else {
    reject("--grid must be COUNT, FROM:TO:COUNT or a file, and there is no file {}", in_quotes(text));
  }
}

std::vector<double> GridChoice::over(Interval domain, const DataNotes& curves) const {
  return count ? evenly_spaced(domain, *count) : on_axis(times, curves, "--grid");
}

}  // namespace bfda::cli
