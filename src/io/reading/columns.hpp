// The columns of a table's first rows, and what their headings and cells show.
#pragma once

#include "io/reading/header.hpp"
#include "io/reading/names.hpp"

namespace bfda {

using Column = std::optional<std::size_t>;

/// Counts only the columns that are not hidden. The table and the header must outlive it.
class Columns {
 public:
  Columns(const Table& table, const Header& header, const std::vector<std::size_t>& hidden = {});

  [[nodiscard]] std::size_t size() const { return sources_.size(); }
  [[nodiscard]] bool has_header() const { return !header_.names.empty(); }
  [[nodiscard]] std::span<const Row> rows() const { return table_.sample(); }
  /// The column's position in the table.
  [[nodiscard]] std::size_t source(std::size_t j) const { return j < size() ? sources_[j] : header_.width; }
  [[nodiscard]] const Cell& heading(std::size_t j) const { return header_.row[source(j)]; }
  [[nodiscard]] const std::string& name(std::size_t j) const { return heading(j).text; }
  [[nodiscard]] std::vector<std::string> names() const;
  [[nodiscard]] std::string title(std::size_t j) const { return header_.title(source(j)); }
  /// As a flag names it.
  [[nodiscard]] std::string reference(std::size_t j) const;
  [[nodiscard]] Cells cells(std::size_t j) const { return table_.column(source(j)); }
  /// How many of them are not missing.
  [[nodiscard]] std::size_t known_cells(std::size_t j) const;
  [[nodiscard]] int strength(std::size_t j, Role role) const;

  /// All but those without a heading or a value, which only make space.
  [[nodiscard]] std::vector<std::size_t> filled() const;
  /// Whether it numbers the rows, as R and pandas do.
  [[nodiscard]] bool is_index(std::size_t j, std::size_t roles) const;
  /// The best-named column for the curves, if any heading suggests one.
  [[nodiscard]] Column curve_column() const;
  /// The same for a table with a row per curve, where a vaguely named column that repeats is a group.
  [[nodiscard]] Column row_name_column() const;
  /// The columns whose headings name the role most surely, but for those that are `taken`.
  [[nodiscard]] std::vector<std::size_t> best_named(Role role, std::size_t roles,
                                                    const std::vector<std::size_t>& taken = {}) const;
  /// The one column that is plainly named as the time, if it rises from row to row.
  [[nodiscard]] Column rising_times(std::size_t roles) const;

 private:
  const Table& table_;
  const Header& header_;
  std::vector<std::size_t> sources_;
};

/// The run of headings that are times: plain ones, or numbers that all have one label, perhaps after a baseline at 0.
struct TimeHeadings {
  std::vector<std::size_t> columns;
  std::vector<Cell> times;
  std::string label;

  explicit TimeHeadings(const Columns& table, std::size_t fewest = 2);
};

}  // namespace bfda
