#pragma once

#include <bfda/errors.hpp>
#include <bfda/read.hpp>

#include "io/reading/bytes.hpp"
#include "io/reading/cells.hpp"
#include "io/reading/rows.hpp"

namespace bfda {

/// Whole rows of a table's text.
struct Piece {
  std::string_view text;
  std::size_t first_line;
};

/// A table in any of the supported files. It looks at the start to find the dialect and the first row, past any titles,
/// and then streams the rest. Errors name the line but not the file.
class Table {
 public:
  struct Row {
    std::vector<std::string> cells;
    std::size_t line = 0;
    std::size_t offset = 0;
    bool comment = false;

    [[nodiscard]] std::string_view operator[](std::size_t column) const {
      return column < cells.size() ? std::string_view(cells[column]) : std::string_view();
    }
  };

  Table(std::unique_ptr<Bytes> bytes, ReadOptions options);

  /// The first rows, without titles and comments. There is at least one.
  [[nodiscard]] std::span<const Row> sample() const { return std::span(sample_).subspan(first_); }
  /// A comment just above the first row that could be its header.
  [[nodiscard]] const std::vector<std::string>& commented_header() const { return commented_header_; }
  /// Leaves out the first rows of the sample from now on.
  void drop(std::size_t rows);

  [[nodiscard]] const ReadOptions& options() const { return options_; }
  [[nodiscard]] std::string description() const;
  /// Whether the cursor's row is a comment. Where every row starts with #, that is part of a name.
  [[nodiscard]] bool is_comment(const RowCursor& cursor) const {
    return cursor.is_comment() && !(hash_names_ && !cursor.raw().starts_with("# "));
  }
  [[nodiscard]] RowCursor cursor(const Piece& piece) const { return {piece.text, dialect_, piece.first_line}; }

  /// From these cells, else from the whole sample, else from the separator. The options overrule all.
  [[nodiscard]] Spelling spelling(const std::vector<std::string_view>& cells) const;
  [[nodiscard]] std::vector<std::string_view> sample_column(std::size_t column) const;

  /// Passes all rows from the sample's first on, a few megabytes at a time. Only once.
  void stream(const std::function<void(std::span<const Piece>)>& use, const Control& control = {});
  /// The same, a row at a time and without the comments.
  void for_each_row(const std::function<void(const RowCursor&)>& use);

 private:
  void open(std::unique_ptr<Bytes> bytes);
  bool refill(std::size_t count);
  void take_sample();
  void find_first_row();

  ReadOptions options_;
  std::unique_ptr<Bytes> bytes_;
  std::string container_;  // describes a file that is not text
  std::string buffer_;
  bool ended_ = false;
  Dialect dialect_;
  std::vector<Row> sample_;
  std::size_t first_ = 0;
  std::size_t titles_ = 0;
  std::vector<std::string> commented_header_;
  bool hash_names_ = false;
};

/// Runs `read`, and names the line and column in any InputError that it throws. Columns count from 0 here.
template <class Read>
auto at_cell(std::size_t line, std::size_t column, const Read& read) try {
  return read();
} catch (const InputError& error) {
  throw InputError("line " + std::to_string(line) + ", column " + std::to_string(column + 1) + ": " + error.what());
}

/// Runs `read` on a file's table, and names the file in any InputError that it throws.
template <class Read>
auto with_table(const std::filesystem::path& file, const ReadOptions& options, const Read& read) try {
  Table table(open_bytes(file), options);
  return read(table);
} catch (const InputError& error) {
  throw InputError((file == "-" ? "standard input" : file.string()) + ": " + error.what());
}

}  // namespace bfda
