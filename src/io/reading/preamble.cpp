// Titles and an instrument's settings above a table.
#include <algorithm>

#include "io/reading/table.hpp"

namespace bfda {
namespace {

using Place = std::span<const Row>::iterator;

bool has_bare_amount(const Row& row) {
  return std::ranges::any_of(row.cells, &Cell::is_bare_amount);
}

bool is_words(const Row& row) {
  return !has_bare_amount(row) && std::ranges::count_if(row.cells, &Cell::is_word) >= 2;
}

bool misses_amounts(const Row& row, const Row& complete) {
  for (std::size_t j = 0; j < row.cells.size(); ++j) {
    if (!row[j].is_missing() && complete[j].is_amount()) return false;
  }
  return row.cells.size() == complete.cells.size();
}

class Preamble {
 public:
  Preamble(std::span<const Row> rows, bool separated_by_blanks)
      : rows_(rows), blanks_(separated_by_blanks), width_(rows[rows.size() / 2].cells.size()) {
    std::vector<std::size_t> counts;
    for (const Row& row : rows) counts.push_back(row.filled());
    std::ranges::nth_element(counts, counts.begin() + std::ssize(counts) / 2);
    typical_ = counts[counts.size() / 2];
  }

  [[nodiscard]] std::size_t length() const {
    Place first = first_data();
    // Rows of data whose numbers are all missing may stand between the header and the first number.
    Place above = first;
    while (above != rows_.begin() && misses_amounts(above[-1], *first)) --above;
    if (above != rows_.begin() && could_head(above[-1])) first = above;
    // Up to two rows of words, names and then units, belong to the table.
    const Place start = first;
    if (first != rows_.begin() && could_head(first[-1])) --first;
    if (first != start && first != rows_.begin() && could_head(first[-1]) &&
        first[-1].cells.size() == first->cells.size() && first[-1].filled() >= first->filled())
      --first;
    return first - rows_.begin();
  }

 private:
  /// A row of data has a number and the table's width, and no label such as "Date:" or "sep=". Right under a header, a
  /// first cell that the next row repeats is a curve's name, whatever it ends in.
  [[nodiscard]] bool is_data(Place row) const {
    const std::string& lead = (*row)[0].text;
    const bool named = row != rows_.begin() && row + 1 != rows_.end() && row[1][0].text == lead && is_words(row[-1]) &&
                       std::min(row->filled(), row[-1].filled()) >= typical_;
    const bool labelled = !named && (lead.ends_with(':') || lead.ends_with('='));
    const bool wordy = blanks_ && 2 * std::ranges::count_if(row->cells, &Cell::is_amount) < std::ssize(row->cells) &&
                       row->cells.size() != width_;
    const bool measured = has_bare_amount(*row) || (row->has_amount() && row->filled() >= typical_);
    return measured && !labelled && !wordy && row->filled() >= std::min<std::size_t>(typical_, 2) &&
           5 * row->cells.size() >= 4 * std::min(width_, typical_);
  }

  [[nodiscard]] bool could_head(const Row& row) const {
    return !has_bare_amount(row) && 5 * (row.filled() + 1) >= 4 * typical_ &&
           row.filled() >= std::min<std::size_t>(typical_, 2);
  }

  /// Settings have numbers too, but the header after them is fuller than any. Where they are many, it must be twice as
  /// full, or they might be a table of their own.
  [[nodiscard]] bool follows_settings(Place first, Place row) const {
    constexpr std::ptrdiff_t kFew = 20;
    const std::size_t share = row - first < kFew ? 1 : 2;
    return is_words(*row) && row->filled() >= typical_ && row + 1 != rows_.end() && is_data(row + 1) &&
           std::all_of(first, row, [&](const Row& above) { return share * above.filled() < row->filled(); });
  }

  [[nodiscard]] Place first_data() const {
    constexpr std::ptrdiff_t kMostTitles = 500;
    const Place limit = rows_.begin() + std::min(std::ssize(rows_), kMostTitles);
    Place first = rows_.begin();
    while (first != limit && !is_data(first)) ++first;
    for (Place row = first; row != limit; ++row) {
      if (row >= first && follows_settings(first, row)) first = row + 1;
    }
    if (first != limit) return first;
    return std::find_if(rows_.begin(), limit - 1, [&](const Row& row) { return row.filled() >= typical_; });
  }

  std::span<const Row> rows_;
  bool blanks_;
  std::size_t width_, typical_ = 0;  // the latter counts a row's filled cells
};

}  // namespace

std::size_t find_first_row(std::span<const Row> rows, bool separated_by_blanks) {
  return Preamble(rows, separated_by_blanks).length();
}

}  // namespace bfda
