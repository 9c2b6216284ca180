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
  std::string lead;      // its first filled cell
  std::size_t hash = 0;  // of all its cells

  explicit RowOutline(const Row& row);
};

struct Section {
  std::string title;               // the line above it; may be empty
  std::size_t first = 0, end = 0;  // among the rows
};

/// A table starts below a blank line or a title, with a header or with rows of numbers. Blocks that only continue the
/// one before, as where files were joined, belong to it. Settings and closing remarks belong to none.
std::vector<Section> find_sections(std::span<const RowOutline> rows);

/// The one that `wanted` names or counts from 1. Throws InputError, listing them, if it is empty or names none.
const Section& choose_section(std::span<const Section> sections, std::span<const RowOutline> rows,
                              const std::string& wanted);

}  // namespace bfda
