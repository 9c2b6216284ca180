// Several tables, one below the other, in a file or a sheet.
#pragma once

#include "io/reading/cells.hpp"

namespace bfda {

struct Row;

/// All that the search for tables needs of a row.
struct RowOutline {
  std::size_t line = 0;
  std::size_t offset = 0;
  std::size_t filled = 0;
  std::size_t amounts = 0;
  bool could_head = false;
  bool is_comment = false;
  std::string lead;        // its first filled cell
  std::size_t second = 0;  // the hash of the next one
  std::size_t hash = 0;    // of all its cells

  explicit RowOutline(const Row& row, bool comment = false);
};

struct Section {
  std::vector<std::string> titles;  // the lines above it
  std::size_t first = 0, end = 0;   // among the rows
};

/// A table starts below a blank line or a title, with a header or with rows of numbers. Settings and closing remarks
/// belong to none. A table may have parts under one header, as where pages or files were joined.
class Sections {
 public:
  explicit Sections(std::vector<RowOutline> rows);

  [[nodiscard]] const std::vector<RowOutline>& rows() const { return rows_; }
  [[nodiscard]] const std::vector<Section>& tables() const { return tables_; }
  /// Whether some parts could as well be tables of their own, by their titles or by having the same curves and times.
  [[nodiscard]] bool has_doubtful_parts() const { return has_doubtful_parts_; }
  [[nodiscard]] bool has_parts() const { return has_parts_; }
  /// Says which parts were read as one table, and how to read one of them.
  [[nodiscard]] std::string parts_warning() const;
  /// The lines of the titles between parts, in order.
  [[nodiscard]] const std::vector<std::size_t>& inner_titles() const { return inner_titles_; }
  /// Whether `wanted` asks for all parts as one table.
  [[nodiscard]] bool means_all(const std::string& wanted) const;
  /// The table that `wanted` names or counts from 1, or the part if there is only one table. Throws InputError, listing
  /// them, if it is empty or names none.
  [[nodiscard]] Section choose(const std::string& wanted) const;

 private:
  friend class SectionSearch;

  [[nodiscard]] std::string listing(std::span<const Section> sections) const;

  std::vector<RowOutline> rows_;
  std::vector<Section> tables_, parts_;
  std::vector<std::size_t> inner_titles_;
  bool has_parts_ = false, has_doubtful_parts_ = false;
  bool has_one_header_ = true;
};

}  // namespace bfda
