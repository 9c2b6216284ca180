// Text cut into rows and fields.
#pragma once

#include <deque>
#include <string>
#include <string_view>
#include <vector>

namespace bfda {

struct Dialect {
  char delimiter = ',';  // a blank stands for any run of blanks and tabs
  char newline = '\n';

  [[nodiscard]] std::string_view name() const;
};

/// The dialect under which the start of a table is most regular.
Dialect sniff_dialect(std::string_view text);

/// Walks through the rows of some text. Throws InputError, naming the line, past a limit.
class RowCursor {
 public:
  /// `complete` says that the text ends where the table does, so that a last row needs no newline.
  RowCursor(std::string_view text, Dialect dialect, std::size_t first_line, bool complete = true)
      : text_(text), dialect_(dialect), next_line_(first_line), complete_(complete) {}

  /// Moves to the next row that is not blank, and splits it. False if no whole row is left.
  bool next();
  /// Moves past the fewest rows that have so many bytes, quickly. False if no whole row is left.
  bool skip(std::size_t bytes);

  /// Trimmed unless quoted. They live until the next move.
  [[nodiscard]] const std::vector<std::string_view>& fields() const { return fields_; }
  [[nodiscard]] std::size_t line() const { return line_; }
  /// The row's text.
  [[nodiscard]] std::string_view raw() const { return text_.substr(start_, position_ - start_); }
  [[nodiscard]] std::size_t start() const { return start_; }
  /// Where the next row begins.
  [[nodiscard]] std::size_t position() const { return position_; }
  [[nodiscard]] std::size_t next_line() const { return next_line_; }
  [[nodiscard]] bool is_comment() const;
  /// A comment that cannot be a row whose name starts with #.
  [[nodiscard]] bool is_prose() const;

 private:
  bool advance(bool split);
  void split_plain(std::string_view row);
  /// Returns where the row ends, or npos if that is beyond the text.
  std::size_t split_quoted();
  std::size_t take_quoted_field(std::size_t at);
  void add_field(std::string_view field);
  [[nodiscard]] bool is_padding(char c) const { return c == ' ' || (c == '\t' && dialect_.delimiter != '\t'); }

  std::string_view text_;
  Dialect dialect_;
  std::size_t next_line_;
  bool complete_;
  std::size_t start_ = 0;
  std::size_t position_ = 0;
  std::size_t line_ = 0;
  std::size_t next_quote_ = 0;  // no quote lies between the position and here
  std::vector<std::string_view> fields_;
  std::deque<std::string> unescaped_;
};

}  // namespace bfda
