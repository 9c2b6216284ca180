// Names of curves, labels and levels: which are the same, and which rows of a table belong to which curves.
#pragma once

#include <bfda/curves.hpp>

namespace bfda {

/// A warning if some of these distinct names differ only in case or a last full stop. `noun` says what they name.
std::optional<std::string> near_twins_warning(std::span<const std::string> names, std::string_view noun);

/// The name without its last part, as ID is of ID+DATE and of ID+TRIAL. Empty if it has only one.
std::string_view parent_name(std::string_view name);

/// Finds a curve's row among named rows: its own, or else that of its nearest parent. Unicode forms do not matter.
class RowIndex {
 public:
  RowIndex() = default;
  explicit RowIndex(std::span<const std::string> names);

  [[nodiscard]] std::optional<std::size_t> find(std::string_view curve) const;
  /// The first name that stands twice, if any.
  [[nodiscard]] const std::optional<std::string>& repeated() const { return repeated_; }

 private:
  std::unordered_map<std::string, std::size_t> rows_;
  std::optional<std::string> repeated_;
};

/// The names of a table's new rows, each with the old row that it copies.
using NamedRows = std::vector<std::pair<std::string, std::size_t>>;
Variables with_rows(Variables table, const NamedRows& rows);
Labels with_rows(Labels labels, const NamedRows& rows);

/// A row that names no curve, but a parent of some, gives way to a copy for each of those that have none of their own.
Variables with_row_per_curve(Variables table, const Curves& curves);
Labels with_row_per_curve(Labels labels, const Curves& curves);

/// Without the rows of curves that --exclude or --where left out of `curves`. What --where left out is not recorded, so
/// under it all rows without a curve go, and `warnings` names them.
Variables without_deselected(Variables table, const Curves& curves, std::vector<std::string>& warnings);
Labels without_deselected(Labels labels, const Curves& curves, std::vector<std::string>& warnings);
Curves without_deselected(Curves response, const Curves& curves, std::vector<std::string>& warnings);

/// Labels, or levels of a factor, that differ only in Unicode form become one, spelled as the first of them is.
Labels with_merged_forms(Labels labels);
Variables with_merged_forms(Variables table);

/// Without the levels that none of these curves has, on any process. If one is a baseline, the next takes its place.
Variables without_absent_levels(Variables table, const Curves& curves);

/// One for each factor that has levels that are near twins.
std::vector<std::string> level_warnings(const Variables& table);

/// The `column=` of an indicator's name, or nothing.
std::string_view factor_of(std::string_view name);

}  // namespace bfda
