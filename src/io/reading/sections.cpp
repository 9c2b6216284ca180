#include "io/reading/sections.hpp"

#include <algorithm>
#include <unordered_set>

#include "core/text.hpp"
#include "core/unicode.hpp"
#include "io/reading/names.hpp"
#include "io/reading/table.hpp"

namespace bfda {
namespace {

bool heads_times(const Row& row) {
  constexpr std::size_t kFewestTimes = 3;
  const std::string& corner = row[0].text;
  const bool is_title = corner.empty() || names_conditions(corner) || role_strength(corner, Role::time) > 0 ||
                        role_strength(corner, Role::curve) > 1 || lower_case(corner).starts_with("well");
  if (!is_title || row[0].is_amount()) return false;
  Cells times = cells_of(std::span(row.cells).subspan(1));
  std::erase_if(times, [](const Cell* cell) { return cell->text.empty(); });
  return times.size() >= kFewestTimes && rises(times);
}

/// Consecutive rows of several cells each.
struct Block {
  std::string title;
  std::size_t first = 0, end = 0;
};

std::vector<Block> find_blocks(std::span<const RowOutline> rows) {
  std::vector<Block> blocks;
  std::string title;
  for (std::size_t i = 0; i < rows.size(); ++i) {
    const bool after_gap = i == 0 || rows[i].line > rows[i - 1].line + 1;
    // A lone name or time among data is a row whose values are missing.
    const bool before_header = i + 1 < rows.size() && rows[i + 1].could_head;
    if (rows[i].filled < 2 && (after_gap || before_header || !title.empty())) {
      title = rows[i].lead;
      continue;
    }
    const bool is_below_header = !blocks.empty() && blocks.back().first + 1 == i && rows[i - 1].could_head &&
                                 !rows[i].could_head && title.empty();
    if (blocks.empty() || blocks.back().end != i || (after_gap && !is_below_header))
      blocks.push_back({std::exchange(title, {}), i});
    blocks.back().end = i + 1;
  }
  return blocks;
}

class SectionSearch {
 public:
  explicit SectionSearch(std::span<const RowOutline> rows) : rows_(rows) {}

  std::vector<Section> run() {
    for (const Block& block : find_blocks(rows_)) {
      if (!sections_.empty() && continues(block)) {
        sections_.back().end = block.end;
      } else if (is_table(block)) {
        sections_.push_back({block.title, block.first, block.end});
        opening_ = block;
      }
    }
    return std::move(sections_);
  }

 private:
  [[nodiscard]] bool has_header(const Block& block) const { return rows_[block.first].could_head; }

  [[nodiscard]] std::span<const RowOutline> body(const Block& block) const {
    return rows_.subspan(block.first, block.end - block.first).subspan(has_header(block) ? 1 : 0);
  }

  /// A setting has a name, one number and perhaps a unit.
  static bool holds_data(const RowOutline& row) { return row.amounts > 1 || (row.amounts == 1 && row.filled > 3); }

  [[nodiscard]] bool is_table(const Block& block) const {
    constexpr std::ptrdiff_t kFewestRows = 2;
    const std::ptrdiff_t data = std::ranges::count_if(body(block), holds_data);
    return data >= kFewestRows && 2 * data > std::ssize(body(block)) &&
           (has_header(block) || !block.title.empty() || sections_.empty());
  }

  /// Whether the block has a curve or a time in its first column that the table's opening block has too.
  [[nodiscard]] bool overlaps(const Block& block) const {
    std::unordered_set<std::string_view> leads;
    for (const RowOutline& row : body(opening_)) leads.insert(row.lead);
    return std::ranges::any_of(body(block), [&](const RowOutline& row) { return leads.contains(row.lead); });
  }

  [[nodiscard]] bool continues(const Block& block) const {
    if (has_header(block) && rows_[block.first].hash != rows_[opening_.first].hash) return false;
    if (std::ranges::none_of(body(block), holds_data)) return false;
    return block.title.empty() || block.title == opening_.title || !is_table(block) || !overlaps(block);
  }

  std::span<const RowOutline> rows_;
  std::vector<Section> sections_;
  Block opening_;  // of the last section
};

/// Without the brackets or the colon that mark it as a title.
std::string bare_title(std::string_view title) {
  if (title.starts_with('[') && title.ends_with(']')) title = title.substr(1, title.size() - 2);
  if (title.ends_with(':')) title.remove_suffix(1);
  return std::string(trim(title));
}

}  // namespace

RowOutline::RowOutline(const Row& row)
    : line(row.line),
      offset(row.offset),
      filled(row.filled()),
      amounts(std::ranges::count_if(row.cells, &Cell::is_amount)) {
  const auto words = std::ranges::count_if(row.cells, &Cell::is_word);
  // Wells and samples may be numbered, after a heading for the times.
  const bool heads_columns = amounts == 0 || (row[0].is_word() && role_strength(row[0].text, Role::time) > 1);
  could_head = (heads_columns && words > 1) || (amounts > 0 && heads_times(row));
  for (const Cell& cell : row.cells) {
    if (cell.text.empty()) continue;
    if (lead.empty()) lead = cell.text;
    hash = 31 * hash + std::hash<std::string>()(cell.text);
  }
}

std::vector<Section> find_sections(std::span<const RowOutline> rows) {
  return SectionSearch(rows).run();
}

const Section& choose_section(std::span<const Section> sections, std::span<const RowOutline> rows,
                              const std::string& wanted) {
  const auto has_title = [&](const Section& section) {
    return !wanted.empty() && folded(bare_title(section.title)) == folded(bare_title(wanted));
  };
  const auto titled = std::ranges::count_if(sections, has_title);
  if (titled == 1) return *std::ranges::find_if(sections, has_title);
  for (std::size_t i = 0; i < sections.size(); ++i) {
    if (wanted == std::to_string(i + 1)) return sections[i];
  }
  constexpr std::size_t kMostListed = 20;
  std::string list;
  for (std::size_t i = 0; i < std::min(sections.size(), kMostListed); ++i) {
    const Section& section = sections[i];
    list += fmt::format("{}{} {}(lines {} to {})", i > 0 ? ", " : "", i + 1,
                        section.title.empty() ? "" : in_quotes(bare_title(section.title)) + ' ',
                        rows[section.first].line, rows[section.end - 1].line);
  }
  const std::string fault = wanted.empty() ? ""
                                           : fmt::format("{} table is named {}, and ",
                                                         titled > 0 ? "more than one" : "no", in_quotes(wanted));
  const Section& largest =
      *std::ranges::max_element(sections, {}, [](const Section& one) { return one.end - one.first; });
  const bool has_own_title =
      !largest.title.empty() && std::ranges::count(sections, largest.title, &Section::title) == 1;
  reject("{}it has {} table{}: {}. To choose one by its title or number, give --table {}", fault, sections.size(),
         sections.size() > 1 ? "s" : "", list,
         has_own_title ? flag_value(bare_title(largest.title)) : std::to_string(&largest - sections.data() + 1));
}

}  // namespace bfda
