#pragma once

#include <bfda/errors.hpp>

#include "io/reading/bytes.hpp"
#include "io/reading/rows.hpp"
#include "io/reading/sections.hpp"
#include "io/reading/selection.hpp"
#include "io/reading/sheet.hpp"

namespace bfda {

/// One of a table's first rows.
struct Row {
  std::vector<Cell> cells;
  std::size_t line = 0;
  std::size_t offset = 0;  // in the text, or among the sheet's rows
  bool comment = false;
  bool prose = false;

  [[nodiscard]] const Cell& operator[](std::size_t column) const;
  [[nodiscard]] std::vector<std::string> texts() const;
  [[nodiscard]] std::size_t filled() const;
  [[nodiscard]] bool has_amount() const;
};

/// The position of a table's first row, its header or else its data, past any titles and settings.
std::size_t find_first_row(std::span<const Row> rows, bool separated_by_blanks);

/// Whole rows of a table.
struct Piece {
  std::string_view text;
  std::size_t first_line;
  std::size_t first_row = 0, end_row = 0;  // of a sheet
  bool is_whole = true;                    // false if the text may end within a row
};

/// Walks through the rows of a piece that are not empty.
class Cursor {
 public:
  Cursor(const Piece& piece, Dialect dialect, const Sheet* sheet)
      : text_(piece.text, dialect, piece.first_line, piece.is_whole),
        sheet_(sheet),
        piece_(piece),
        next_(piece.first_row) {}

  bool next() { return sheet_ == nullptr ? text_.next() : next_in_sheet(); }
  [[nodiscard]] std::size_t size() const { return sheet_ == nullptr ? text_.fields().size() : width_; }
  [[nodiscard]] Field operator[](std::size_t column) const {
    return sheet_ == nullptr ? Field{text_.fields()[column]} : sheet_->at(next_ - 1, column);
  }
  [[nodiscard]] std::size_t line() const {
    return sheet_ == nullptr ? text_.line() : piece_.first_line + next_ - 1 - piece_.first_row;
  }
  /// Its position in a sheet.
  [[nodiscard]] std::size_t row() const { return next_ - 1; }
  /// Empty beyond the row's end.
  [[nodiscard]] Field or_empty(std::size_t column) const { return column < size() ? (*this)[column] : Field{}; }
  [[nodiscard]] bool is_empty_from(std::size_t column) const;
  /// Whether it starts with an empty field, and all others are missing.
  [[nodiscard]] bool is_blank() const;
  [[nodiscard]] bool repeats(const std::vector<std::string>& header) const;
  [[nodiscard]] const RowCursor* text() const { return sheet_ == nullptr ? &text_ : nullptr; }

 private:
  bool next_in_sheet();

  RowCursor text_;
  const Sheet* sheet_;
  Piece piece_;
  std::size_t next_, width_ = 0;
};

/// A table from any source. It types the cells of its first rows, from which the layout is found, and then streams the
/// rest. Errors name the line but not the file.
class Table {
 public:
  Table(std::unique_ptr<Bytes> bytes, ReadOptions options);
  Table(Sheet sheet, ReadOptions options);

  /// The first rows, without titles and comments. There is at least one.
  [[nodiscard]] std::span<const Row> sample() const { return std::span(sample_).subspan(first_); }
  [[nodiscard]] Cells column(std::size_t column) const;
  /// Those before them: titles, and whatever was dropped.
  [[nodiscard]] std::span<const Row> above() const { return std::span(sample_).first(first_); }
  /// A comment just above the first row that could be its header.
  [[nodiscard]] const std::vector<std::string>& commented_header() const { return commented_header_; }
  /// Leaves out the first rows of the sample from now on.
  void drop(std::size_t rows);
  /// Gives the empty cells of the sample's column what stands above them.
  void fill_down(std::size_t column);

  /// Leaves the sample with the rows that the filter keeps, if it has any. The stream still has all rows.
  void filter_sample(const RowFilter& filter);
  /// Takes the sample's words that are such codes for missing.
  void mark_missing(const MissingCodes& codes);
  /// As if --columns had been given.
  void use_columns(std::vector<std::string> columns) { options_.columns = std::move(columns); }

  /// The title or number by which it was chosen among several, if it was.
  [[nodiscard]] const std::string& chosen() const { return chosen_; }
  [[nodiscard]] const ReadOptions& options() const { return options_; }
  [[nodiscard]] std::string description() const;
  [[nodiscard]] const std::vector<std::string>& warnings() const { return warnings_; }
  [[nodiscard]] bool has_header() const { return sheet_ && sheet_->has_header; }
  [[nodiscard]] bool is_frame() const { return sheet_ && sheet_->is_frame; }
  /// Whether the cursor's row is a comment. Where every row starts with #, that is part of a name.
  [[nodiscard]] bool is_comment(const Cursor& cursor) const {
    if (!inner_titles_.empty() && std::ranges::binary_search(inner_titles_, cursor.line())) return true;
    const RowCursor* row = cursor.text();
    return row != nullptr && row->is_comment() && (!hash_names_ || row->is_prose());
  }
  [[nodiscard]] Cursor cursor(const Piece& piece) const { return {piece, dialect_, sheet_ ? &*sheet_ : nullptr}; }

  /// From these cells, else from the whole sample, else from the separator. The options overrule all.
  [[nodiscard]] Spelling number_spelling(const Cells& cells) const;
  [[nodiscard]] Spelling time_spelling(const Cells& cells) const;

  /// Passes all rows from the sample's first on, a few megabytes at a time. Only once.
  void stream(const std::function<void(std::span<const Piece>)>& use, const Control& control = {});
  /// The same, a row at a time and without the comments.
  void for_each_row(const std::function<void(const Cursor&)>& use);

 private:
  void open_sheet(Sheet sheet);
  void open_text();
  bool refill(std::size_t count);
  void skip_lines();
  void sample_text();
  void sample_sheet(std::size_t first);
  void choose_table();
  /// From now on the titles between a table's parts count as comments.
  void join_parts(const Sections& sections);
  void cut_out(const Sections& sections, const Section& section);
  [[nodiscard]] std::vector<RowOutline> outline_all_rows();

  ReadOptions options_;
  std::optional<Sheet> sheet_;
  std::unique_ptr<Bytes> bytes_;
  std::string buffer_;
  bool ended_ = false;
  Dialect dialect_;
  std::vector<Row> sample_;
  std::size_t first_line_ = 1;  // of the buffer
  std::size_t first_ = 0;
  std::optional<Row> start_;  // of the stream, if the sample no longer begins there
  std::string chosen_;
  std::vector<std::size_t> inner_titles_;  // their lines
  std::vector<std::string> warnings_;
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
