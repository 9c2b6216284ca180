#include "io/reading/table.hpp"

#include <algorithm>
#include <utility>

#include "core/limits.hpp"
#include "core/run.hpp"
#include "core/text.hpp"
#include "io/reading/containers.hpp"
#include "io/reading/names.hpp"

namespace bfda {
namespace {

constexpr std::size_t kSampleBytes = std::size_t{1} << 20U;
constexpr std::size_t kSampleRows = 20'000;
constexpr std::size_t kBlockBytes = std::size_t{16} << 20U;
constexpr std::size_t kPieceBytes = std::size_t{256} << 10U;

std::size_t filled(const Table::Row& row) {
  return std::count_if(row.cells.begin(), row.cells.end(), [](const std::string& cell) { return !cell.empty(); });
}

bool has_number(const Table::Row& row) {
  return std::any_of(row.cells.begin(), row.cells.end(), [](const std::string& cell) { return could_be_time(cell); });
}

bool is_words(const Table::Row& row) {
  return !has_number(row) && std::count_if(row.cells.begin(), row.cells.end(),
                                           [](const std::string& cell) { return !is_missing(cell); }) >= 2;
}

bool misses_numbers(const Table::Row& row, const Table::Row& complete) {
  for (std::size_t j = 0; j < row.cells.size(); ++j) {
    if (!is_missing(row[j]) && could_be_time(complete[j])) return false;
  }
  return row.cells.size() == complete.cells.size();
}

template <class Choice, class Evidence>
Choice first_evidence(const std::vector<std::string_view>& cells, const Evidence& evidence) {
  for (const std::string_view cell : cells) {
    if (const Choice proven = evidence(cell); proven != Choice::automatic) return proven;
  }
  return Choice::automatic;
}

}  // namespace

Table::Table(std::unique_ptr<Bytes> bytes, ReadOptions options) : options_(std::move(options)) {
  open(std::move(bytes));
  // The sample should hold a few rows, however long they are.
  for (std::size_t count = kSampleBytes; refill(count); count = buffer_.size()) {
    const auto breaks = std::count_if(buffer_.begin(), buffer_.end(), [](char c) { return c == '\n' || c == '\r'; });
    if (buffer_.size() >= kSampleBytes && (breaks >= 8 || buffer_.size() > kMaxLineBytes)) break;
  }
  if (buffer_.find('\0') != std::string::npos)
    reject("it is binary data, not a table of text, a workbook, or a MATLAB or NumPy file");
  if (container_.empty()) dialect_ = sniff_dialect(std::string_view(buffer_).substr(0, kSampleBytes));
  take_sample();
  find_first_row();
}

void Table::open(std::unique_ptr<Bytes> bytes) {
  std::string head;
  bytes->append_to(head, 4096);
  const ContainerReader reader = container_reader(head);
  if (reader == nullptr) {
    bytes_ = decode_text(std::move(head), std::move(bytes));
    return;
  }
  while (bytes->append_to(head, kBlockBytes))
    require_memory(8 * static_cast<double>(head.size()), "it", "save it as a CSV file");
  Converted converted = reader(head, options_);
  container_ = converted.description;
  if (converted.layout != Layout::automatic) options_.layout = converted.layout;
  bytes_ = bytes_after(std::move(converted.csv));
}

bool Table::refill(std::size_t count) {
  ended_ = ended_ || !bytes_->append_to(buffer_, count);
  return !ended_;
}

void Table::take_sample() {
  RowCursor cursor(buffer_, dialect_, 1, ended_);
  std::vector<Row> rows;
  while (rows.size() < kSampleRows && cursor.next()) {
    Row& row = rows.emplace_back(Row{{}, cursor.line(), cursor.start(), cursor.is_comment()});
    for (const std::string_view field : cursor.fields()) row.cells.push_back(to_utf8(field));
  }
  if (rows.empty() && !ended_ && buffer_.size() - cursor.position() > kMaxLineBytes / 2) {
    reject("line {} is longer than the limit of {} MiB: save the data as a long table", cursor.next_line(),
           kMaxLineBytes >> 20U);
  }
  hash_names_ = std::none_of(rows.begin() + (rows.size() > 1 ? 1 : 0), rows.end(),
                             [](const Row& row) { return !row.comment && has_number(row); });
  for (Row& row : rows) {
    const bool named = hash_names_ && row[0].size() > 1 && row[0][0] == '#' && buffer_[row.offset + 1] != ' ';
    if (!row.comment || named) {
      sample_.push_back(std::move(row));
    } else if (sample_.empty()) {
      commented_header_ = std::move(row.cells);
    }
  }
  if (sample_.empty()) reject("it is empty");
  if (commented_header_.empty()) return;
  std::string& first = commented_header_[0];
  first = trim(std::string_view(first).substr(std::min(first.size(), first.find_first_not_of("#%/"))));
  if (first.empty() && dialect_.delimiter == ' ') commented_header_.erase(commented_header_.begin());
}

void Table::find_first_row() {
  constexpr std::size_t kMostTitles = 100;
  std::vector<std::size_t> counts;
  for (const Row& row : sample_) counts.push_back(filled(row));
  std::nth_element(counts.begin(), counts.begin() + std::ssize(counts) / 2, counts.end());
  const std::size_t typical = counts[counts.size() / 2];
  const std::size_t width = sample_[sample_.size() / 2].cells.size();
  // A row of data has a number and the table's width, and no label such as "Date:" or "sep=". Right under a header, a
  // first cell that the next row repeats is a curve's name, whatever it ends in.
  const auto is_data = [&](const Row& row) {
    const bool named = &row != &sample_.front() && &row != &sample_.back() && (&row)[1][0] == row[0] &&
                       is_words((&row)[-1]) && std::min(filled(row), filled((&row)[-1])) >= typical;
    const bool labelled = !named && (row[0].ends_with(':') || row[0].ends_with('='));
    const bool wordy = dialect_.delimiter == ' ' &&
                       2 * std::count_if(row.cells.begin(), row.cells.end(), could_be_time) < std::ssize(row.cells) &&
                       row.cells.size() != width;
    return has_number(row) && !labelled && !wordy && filled(row) >= std::min<std::size_t>(typical, 2) &&
           5 * row.cells.size() >= 4 * std::min(width, typical);
  };
  const auto limit = sample_.begin() + static_cast<std::ptrdiff_t>(std::min(sample_.size(), kMostTitles));
  auto first = std::find_if(sample_.begin(), limit, is_data);
  // Numbers in a preamble look like data too, but a full row of words after them is the header.
  for (auto row = first; row != limit && row - first < 20; ++row) {
    const bool heads = is_words(*row) && filled(*row) >= typical && row + 1 != sample_.end() && is_data(row[1]);
    if (heads && std::all_of(first, row, [&](const Row& above) { return filled(above) < filled(*row); }))
      first = row + 1;
  }
  if (first == limit)
    first = std::find_if(sample_.begin(), limit - 1, [&](const Row& row) { return filled(row) >= typical; });
  // Up to two rows of words, names and then units, belong to the table. Shorter ones are titles.
  const auto belongs = [&](const Row& row) {
    return !has_number(row) && 5 * (filled(row) + 1) >= 4 * typical && filled(row) >= std::min<std::size_t>(typical, 2);
  };
  // Rows of data whose numbers are all missing may stand between the header and the first number.
  auto above = first;
  while (above != sample_.begin() && misses_numbers(above[-1], *first)) --above;
  if (above != sample_.begin() && belongs(above[-1])) first = above;
  const auto start = first;
  if (first != sample_.begin() && belongs(first[-1])) --first;
  if (first != start && first != sample_.begin() && belongs(first[-1]) &&
      first[-1].cells.size() == first->cells.size() && filled(first[-1]) >= filled(*first))
    --first;
  first_ = titles_ = first - sample_.begin();
}

void Table::drop(std::size_t rows) {
  first_ += rows;
  if (first_ >= sample_.size()) reject("it has a header but no rows of data");
}

std::string Table::description() const {
  const std::string kind = container_.empty() ? fmt::format("separated by {}", dialect_.name()) : container_;
  return titles_ == 0 ? kind : fmt::format("{}, from line {} on", kind, sample_[titles_].line);
}

std::vector<std::string_view> Table::sample_column(std::size_t column) const {
  std::vector<std::string_view> cells;
  for (const Row& row : sample()) cells.push_back(row[column]);
  return cells;
}

Spelling Table::spelling(const std::vector<std::string_view>& cells) const {
  Spelling spelling{options_.decimal, options_.date_order};
  if (spelling.mark == DecimalMark::automatic) spelling.mark = first_evidence<DecimalMark>(cells, decimal_evidence);
  const auto has = [&](char mark) {
    return std::any_of(cells.begin(), cells.end(),
                       [&](std::string_view cell) { return cell.find(mark) != std::string_view::npos; });
  };
  if (spelling.mark == DecimalMark::automatic && (has(',') || (has('.') && dialect_.delimiter != ','))) {
    for (auto row = sample().begin(); row != sample().end() && spelling.mark == DecimalMark::automatic; ++row) {
      spelling.mark = first_evidence<DecimalMark>({row->cells.begin() + 1, row->cells.end()}, decimal_evidence);
    }
    if (spelling.mark == DecimalMark::automatic && dialect_.delimiter == ';' && has(','))
      spelling.mark = DecimalMark::comma;
  }
  const auto first = std::find_if_not(cells.begin(), cells.end(), is_missing);
  if (first == cells.end()) return spelling;
  const auto all = [&](const auto& holds) {
    return std::all_of(first, cells.end(), [&](std::string_view cell) { return holds(cell) || is_missing(cell); });
  };
  const auto label_of = [](std::string_view cell) { return split_label(cell).value_or(Labelled{}).label; };
  spelling.calendar = all([](std::string_view cell) { return parse_compact_moment(cell).has_value(); });
  if (const std::string label = label_of(*first); role_strength(label, Role::time) > 0 && !could_be_time(*first)) {
    if (all([&](std::string_view cell) { return label_of(cell) == label; })) spelling.label = label;
  }
  if (could_be_number(*first) || !could_be_time(*first)) return spelling;
  const std::optional<Moment> moment = parse_moment(*first, DateOrder::automatic);
  spelling.calendar = !moment || moment->kind != Moment::Kind::clock;
  if (spelling.order == DateOrder::automatic) spelling.order = first_evidence<DateOrder>(cells, order_evidence);
  return spelling;
}

void Table::stream(const std::function<void(std::span<const Piece>)>& use, const Control& control) {
  std::size_t line = sample()[0].line;
  std::size_t used = sample()[0].offset;
  double done = 0;
  for (bool last = false; !last; refill(kBlockBytes)) {
    last = ended_;
    const std::string_view text = std::string_view(buffer_).substr(used);
    RowCursor cursor(text, dialect_, line, last);
    std::vector<Piece> pieces;
    for (std::size_t start = 0; cursor.skip(); start = cursor.position()) {
      while (cursor.position() - start < kPieceBytes && cursor.skip()) {
      }
      pieces.push_back({text.substr(start, cursor.position() - start), std::exchange(line, cursor.next_line())});
    }
    if (text.size() - cursor.position() > kMaxLineBytes)
      reject("line {} is longer than the limit of {} MiB: save the data as a long table", line, kMaxLineBytes >> 20U);
    use(pieces);
    done += static_cast<double>(cursor.position());
    buffer_.erase(0, std::exchange(used, 0) + cursor.position());
    const double share = bytes_->share_read();
    report(control, "read", done, share > 0 ? done / share : 0);
  }
}

void Table::for_each_row(const std::function<void(const RowCursor&)>& use) {
  stream([&](std::span<const Piece> pieces) {
    for (const Piece& piece : pieces) {
      for (RowCursor row = cursor(piece); row.next();) {
        if (!is_comment(row)) use(row);
      }
    }
  });
}

}  // namespace bfda
