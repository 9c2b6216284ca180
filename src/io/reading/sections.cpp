#include "io/reading/sections.hpp"

#include <algorithm>
#include <set>

#include "core/text.hpp"
#include "core/unicode.hpp"
#include "io/reading/names.hpp"
#include "io/reading/table.hpp"

namespace bfda {
namespace {

/// A number in the corner, as in "Well 3", makes the row a curve.
bool heads_times(const Row& row) {
  constexpr std::size_t kFewestTimes = 3;
  const std::string& corner = row[0].text;
  const bool is_title = corner.empty() || names_conditions(corner) || role_strength(corner, Role::time) > 0 ||
                        role_strength(corner, Role::curve) > 1 || first_word(corner) == "well";
  if (!is_title || std::ranges::any_of(corner, is_digit)) return false;
  Cells times = cells_of(std::span(row.cells).subspan(1));
  std::erase_if(times, [](const Cell* cell) { return cell->text.empty(); });
  return times.size() >= kFewestTimes && rises(times);
}

/// Without the brackets, the colon or the comment sign that mark it as a title.
std::string bare_title(std::string_view title) {
  title = trim(title.substr(std::min(title.size(), title.find_first_not_of("#%/"))));
  if (title.starts_with('[') && title.ends_with(']')) title = title.substr(1, title.size() - 2);
  if (title.ends_with(':')) title.remove_suffix(1);
  return std::string(trim(title));
}

/// Consecutive rows of several cells each.
struct Block : Section {
  std::vector<std::size_t> title_lines;  // without those of comments
};

/// Whether only a few rows of a name and a value stand between this one and a wider header.
bool is_setting_above_header(std::span<const RowOutline> rows) {
  constexpr std::size_t kMostSettings = 8;
  for (std::size_t i = 0; i < std::min(rows.size(), kMostSettings + 1); ++i) {
    if (rows[i].filled > 2 || rows[i].amounts > 1) return i > 0 && rows[i].could_head;
  }
  return false;
}

std::vector<Block> find_blocks(std::span<const RowOutline> rows) {
  std::vector<Block> blocks;
  Block next;
  for (std::size_t i = 0; i < rows.size(); ++i) {
    const RowOutline& row = rows[i];
    const bool after_gap = i == 0 || row.line > rows[i - 1].line + 1;
    const bool is_titled = !next.titles.empty();
    // A lone name or time among data is a row whose values are missing.
    const bool before_header = row.filled < 2 && i + 1 < rows.size() &&
                               (rows[i + 1].could_head || is_setting_above_header(rows.subspan(i + 1)));
    if (row.is_comment || (row.filled < 2 && ((after_gap && row.amounts == 0) || before_header || is_titled)) ||
        (is_titled && is_setting_above_header(rows.subspan(i)))) {
      if (after_gap) next.titles.clear();
      next.titles.push_back(bare_title(row.lead));
      if (!row.is_comment) next.title_lines.push_back(row.line);
      continue;
    }
    const Block* last = blocks.empty() ? nullptr : &blocks.back();
    const bool is_below_header = last != nullptr && last->first + 1 == i && rows[i - 1].could_head && !row.could_head;
    const bool repeats_header = last != nullptr && row.could_head && row.hash == rows[last->first].hash;
    if (last == nullptr || last->end != i || repeats_header || (after_gap && !is_below_header)) {
      next.first = i;
      blocks.push_back(std::exchange(next, {}));
    }
    blocks.back().end = i + 1;
  }
  return blocks;
}

/// The last of its titles that tells it from the others, or else simply the last.
std::string own_title(const Section& section, std::span<const Section> all) {
  for (auto title = section.titles.rbegin(); title != section.titles.rend(); ++title) {
    const auto has_it = [&](const Section& other) { return std::ranges::count(other.titles, *title) > 0; };
    if (std::ranges::count_if(all, has_it) == 1) return *title;
  }
  return section.titles.empty() ? "" : section.titles.back();
}

std::vector<const Section*> with_title(std::span<const Section> sections, const std::string& wanted) {
  const std::string key = folded(bare_title(wanted));
  std::vector<const Section*> found;
  for (const Section& section : sections) {
    if (!key.empty() && std::ranges::count(section.titles, key, folded) > 0) found.push_back(&section);
  }
  return found;
}

/// The flag that chooses the largest.
std::string advice(std::span<const Section> sections) {
  const Section& largest =
      *std::ranges::max_element(sections, {}, [](const Section& one) { return one.end - one.first; });
  const std::string title = own_title(largest, sections);
  return "--table " +
         (with_title(sections, title).size() == 1 ? flag_value(title) : std::to_string(&largest - sections.data() + 1));
}

}  // namespace

class SectionSearch {
 public:
  explicit SectionSearch(Sections& found) : found_(found), rows_(found.rows_) {}

  void run() {
    for (const Block& block : find_blocks(rows_)) {
      if (!found_.tables_.empty() && has_same_columns(block)) {
        add_part(block);
      } else if (is_table(block)) {
        if (!found_.tables_.empty()) found_.has_one_header_ = false;
        open_table(block);
      }
    }
  }

 private:
  /// A row's curve or time, and in a long table both.
  using Key = std::pair<std::string_view, std::size_t>;

  [[nodiscard]] bool has_header(const Section& block) const { return rows_[block.first].could_head; }

  [[nodiscard]] std::span<const RowOutline> body(const Section& block) const {
    return rows_.subspan(block.first, block.end - block.first).subspan(has_header(block) ? 1 : 0);
  }

  /// A setting has a name, one number and perhaps a unit.
  static bool holds_data(const RowOutline& row) { return row.amounts > 1 || (row.amounts == 1 && row.filled > 3); }

  [[nodiscard]] bool is_table(const Block& block) const {
    constexpr std::ptrdiff_t kFewestRows = 2;
    const std::ptrdiff_t data = std::ranges::count_if(body(block), holds_data);
    return data >= kFewestRows && 2 * data > std::ssize(body(block)) &&
           (has_header(block) || !block.title_lines.empty() || found_.tables_.empty());
  }

  [[nodiscard]] bool has_same_columns(const Block& block) const {
    return (!has_header(block) || rows_[block.first].hash == rows_[opening_.first].hash) &&
           std::ranges::any_of(body(block), holds_data);
  }

  [[nodiscard]] Key key(const RowOutline& row) const { return {row.lead, is_long_ ? row.second : 0}; }

  void open_table(const Block& block) {
    found_.tables_.push_back(block);
    found_.parts_.push_back(block);
    opening_ = block;
    keys_.clear();
  }

  void learn_opening() {
    if (!keys_.empty()) return;
    std::set<std::string_view> leads;
    std::set<std::size_t> seconds;
    for (const RowOutline& row : body(opening_)) {
      leads.insert(row.lead);
      seconds.insert(row.second);
    }
    is_long_ = 2 * std::min(leads.size(), seconds.size()) <= body(opening_).size();
    for (const RowOutline& row : body(opening_)) keys_.insert(key(row));
  }

  /// Under another title, the same curves and times are another quantity.
  void add_part(const Block& block) {
    found_.inner_titles_.insert(found_.inner_titles_.end(), block.title_lines.begin(), block.title_lines.end());
    found_.has_parts_ = found_.has_parts_ || has_header(block);
    learn_opening();
    const auto is_known = [&](const RowOutline& row) { return keys_.contains(key(row)); };
    const auto is_new = [&](const std::string& title) { return std::ranges::count(opening_.titles, title) == 0; };
    const bool has_same_points = 2 * std::ranges::count_if(body(block), is_known) > std::ssize(body(block));
    const bool is_retitled =
        std::ranges::any_of(block.titles, is_new) && (!block.title_lines.empty() || !opening_.titles.empty());
    if (is_table(block) && has_same_points && is_retitled && !block.title_lines.empty()) {
      open_table(block);
      return;
    }
    if (is_table(block) && (has_same_points || is_retitled)) {
      found_.has_doubtful_parts_ = true;
      found_.parts_.push_back(block);
    }
    found_.tables_.back().end = found_.parts_.back().end = block.end;
  }

  Sections& found_;
  std::span<const RowOutline> rows_;
  Section opening_;  // of the last table
  std::set<Key> keys_;
  bool is_long_ = false;
};

RowOutline::RowOutline(const Row& row, bool comment)
    : line(row.line),
      offset(row.offset),
      filled(row.filled()),
      amounts(comment ? 0 : std::ranges::count_if(row.cells, &Cell::is_amount)),
      is_comment(comment) {
  const auto words = std::ranges::count_if(row.cells, &Cell::is_word);
  // Wells and samples may be numbered, after a heading for the times.
  const bool heads_columns = amounts == 0 || (row[0].is_word() && role_strength(row[0].text, Role::time) > 1);
  could_head = !comment && ((heads_columns && words > 1) || (amounts > 0 && heads_times(row)));
  for (const Cell& cell : row.cells) {
    if (cell.text.empty()) continue;
    const std::size_t own = std::hash<std::string>()(cell.text);
    if (!lead.empty() && second == 0) second = own;
    if (lead.empty() || comment) lead += (lead.empty() ? "" : " ") + cell.text;
    hash = 31 * hash + own;
  }
}

Sections::Sections(std::vector<RowOutline> rows) : rows_(std::move(rows)) {
  // Rising rows that are named alike, as "Well A" and "Well B", are curves.
  for (std::size_t i = 0; i + 1 < rows_.size(); ++i) {
    RowOutline &row = rows_[i], &next = rows_[i + 1];
    if (row.amounts > 1 && next.amounts > 1 && (row.could_head || next.could_head) && row.lead != next.lead &&
        first_word(row.lead) == first_word(next.lead) && !is_digit(row.lead[0]))
      row.could_head = next.could_head = false;
  }
  SectionSearch(*this).run();
}

std::string Sections::listing(std::span<const Section> sections) const {
  constexpr std::size_t kMostListed = 20;
  std::string list;
  for (std::size_t i = 0; i < std::min(sections.size(), kMostListed); ++i) {
    const std::string title = own_title(sections[i], sections);
    list +=
        fmt::format("{}{} {}(lines {} to {})", i > 0 ? ", " : "", i + 1, title.empty() ? "" : in_quotes(title) + ' ',
                    rows_[sections[i].first].line, rows_[sections[i].end - 1].line);
  }
  return list;
}

std::string Sections::parts_warning() const {
  return fmt::format(
      "its {} parts were read as one table, as --table all would: {}. If they hold different things, give {}",
      parts_.size(), listing(parts_), advice(parts_));
}

bool Sections::means_all(const std::string& wanted) const {
  return wanted == "all" && has_one_header_ && with_title(parts_, wanted).empty();
}

Section Sections::choose(const std::string& wanted) const {
  const std::vector<Section>& sections = tables_.size() > 1 ? tables_ : parts_;
  const std::vector<const Section*> titled = with_title(sections, wanted);
  if (titled.size() == 1) return *titled[0];
  for (std::size_t i = 0; i < sections.size(); ++i) {
    if (wanted == std::to_string(i + 1)) return sections[i];
  }
  const std::string fault = wanted.empty() ? ""
                                           : fmt::format("{} table is named {}, and ",
                                                         titled.empty() ? "no" : "more than one", in_quotes(wanted));
  reject("{}it has {} table{}: {}. {}To choose one by its title or number, give {}", fault, sections.size(),
         sections.size() > 1 ? "s" : "", listing(sections),
         has_one_header_ && sections.size() > 1 ? "With --table all they are read as one. " : "", advice(sections));
}

}  // namespace bfda
