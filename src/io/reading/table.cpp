#include "io/reading/table.hpp"

#include <algorithm>
#include <utility>

#include "core/limits.hpp"
#include "core/run.hpp"
#include "core/text.hpp"
#include "io/reading/preparation.hpp"

namespace bfda {
namespace {

constexpr std::size_t kSampleBytes = std::size_t{1} << 20U;
constexpr std::size_t kSampleRows = 20'000;
constexpr std::size_t kFewestRows = 8;  // of a sample, however long they are
constexpr std::size_t kBlockBytes = std::size_t{16} << 20U;
constexpr std::size_t kPieceBytes = std::size_t{256} << 10U;
constexpr std::size_t kCellBytes = 8;  // of text that a sheet's cell stands for

DecimalMark first_mark(const Cells& cells) {
  for (const Cell* cell : cells) {
    const std::optional<Inequality> inequality = cell->is_censored() ? split_inequality(cell->text) : std::nullopt;
    const DecimalMark proven =
        cell->typed ? DecimalMark::automatic : decimal_evidence(inequality ? inequality->bound : cell->text);
    if (proven != DecimalMark::automatic) return proven;
  }
  return DecimalMark::automatic;
}

/// A word such as BQL counts as a number if its limit is known.
Row typed_row(const Cursor& cursor, const ReadOptions& options) {
  const RowCursor* text = cursor.text();
  Row row{.line = cursor.line(),
          .offset = text != nullptr ? text->start() : cursor.row(),
          .comment = text != nullptr && text->is_comment(),
          .prose = text != nullptr && text->is_prose()};
  row.cells.reserve(cursor.size());
  for (std::size_t j = 0; j < cursor.size(); ++j) row.cells.emplace_back(cursor[j]);
  const CensoringLimits limits(options);
  for (Cell& cell : std::span(row.cells).first(limits.lower || limits.upper ? row.cells.size() : 0)) {
    const int side = cell.is_word() ? side_of_word(cell.text) : 0;
    if (const std::optional<double> limit = limits.on(side))
      std::tie(cell.kind, cell.value, cell.censoring) = std::tuple(CellKind::number, *limit, side);
  }
  return row;
}

/// Whether the rows that start with # are the data, since hardly any others are.
bool has_hash_names(std::span<const Row> rows) {
  const auto is_plain = [](const Row& row) { return !row.comment && row.filled() > 1; };
  const auto could_be_named = [](const Row& row) { return row.comment && !row.prose && row.filled() > 1; };
  const auto has_plain_amount = [](const Row& row) { return !row.comment && row.has_amount(); };
  return std::none_of(rows.begin() + (rows.size() > 1 ? 1 : 0), rows.end(), has_plain_amount) &&
         std::ranges::count_if(rows, could_be_named) >= std::ranges::count_if(rows, is_plain);
}

}  // namespace

const Cell& Row::operator[](std::size_t column) const {
  static const Cell kNothing;
  return column < cells.size() ? cells[column] : kNothing;
}

std::vector<std::string> Row::texts() const {
  std::vector<std::string> all;
  for (const Cell& cell : cells) all.push_back(cell.text);
  return all;
}

std::size_t Row::filled() const {
  return std::ranges::count_if(cells, [](const Cell& cell) { return !cell.text.empty(); });
}

bool Row::has_amount() const {
  return std::ranges::any_of(cells, &Cell::is_amount);
}

bool Cursor::next_in_sheet() {
  while (next_ < piece_.end_row) {
    width_ = sheet_->width(next_++);
    if (!is_empty_from(0)) return true;
  }
  return false;
}

bool Cursor::is_empty_from(std::size_t column) const {
  while (column < size() && (*this)[column].is_empty()) ++column;
  return column >= size();
}

bool Cursor::is_blank() const {
  if (!(*this)[0].is_empty()) return false;
  std::size_t column = 1;
  while (column < size() && (*this)[column].is_missing()) ++column;
  return column == size();
}

bool Cursor::repeats(const std::vector<std::string>& header) const {
  if (sheet_ == nullptr) return std::ranges::equal(header, text_.fields());
  if (sheet_->has_header || header.size() != size() || (*this)[0].kind != CellKind::text) return false;
  std::size_t column = 0;
  while (column < size() && (*this)[column].shown() == header[column]) ++column;
  return column == size();
}

Table::Table(std::unique_ptr<Bytes> bytes, ReadOptions options) : options_(std::move(options)) {
  validate(options_);
  std::string head;
  bytes->append_to(head, 4096);
  if (const SheetReader reader = sheet_reader(head)) {
    while (bytes->append_to(head, kBlockBytes))
      require_memory(4 * static_cast<double>(head.size()), "it", "save it as a CSV file");
    open_sheet(reader(head, options_));
  } else {
    bytes_ = decode_text(std::move(head), std::move(bytes));
    open_text();
  }
}

Table::Table(Sheet sheet, ReadOptions options) : options_(std::move(options)) {
  validate(options_);
  open_sheet(std::move(sheet));
}

void Table::open_sheet(Sheet sheet) {
  if (sheet.layout != Layout::automatic) options_.layout = sheet.layout;
  if (sheet.has_header && options_.skip > 0) reject("--skip is for text and workbooks");
  if (sheet.has_header && !options_.table.empty()) reject("--table is for text and workbooks");
  warnings_ = sheet.warnings;
  sample_sheet(std::min(options_.skip, sheet_.emplace(std::move(sheet)).rows));
  if (!has_header()) choose_table();
}

void Table::sample_sheet(std::size_t first) {
  sample_.clear();
  std::size_t cells = 0;
  for (Cursor row = cursor({{}, first + (is_frame() ? 0 : 1), first, sheet_->rows});
       sample_.size() < kSampleRows && row.next();) {
    sample_.push_back(typed_row(row, options_));
    cells += row.size();
    if (cells > kSampleBytes / kCellBytes && sample_.size() >= kFewestRows) break;
  }
  if (sample_.empty()) reject("it is empty{}", options_.skip > 0 ? " after the rows that --skip passes over" : "");
  if (!has_header()) first_ = titles_ = find_first_row(sample_, false);
}

void Table::open_text() {
  skip_lines();
  for (std::size_t count = kSampleBytes; refill(count); count = buffer_.size()) {
    const std::size_t breaks = std::ranges::count_if(buffer_, [](char c) { return c == '\n' || c == '\r'; });
    if (buffer_.size() >= kSampleBytes && (breaks >= kFewestRows || buffer_.size() > kMaxLineBytes)) break;
  }
  if (buffer_.find('\0') != std::string::npos)
    reject("it is binary data, not a table of text, a workbook, or a MATLAB or NumPy file");
  refuse_other_formats(buffer_);
  if (!options_.part.empty()) warnings_.emplace_back("--sheet and --variable have no effect on a file of text");
  first_line_ = options_.skip + 1;
  sample_text();
  choose_table();
}

std::vector<RowOutline> Table::outline_all_rows() {
  while (!sheet_ && refill(kBlockBytes))
    require_memory(8 * static_cast<double>(buffer_.size()), "finding its tables", "cut out the one that you need");
  const Row& top = sample_[0];
  const Piece whole = sheet_ ? Piece{{}, top.line, top.offset, sheet_->rows} : Piece{buffer_, first_line_};
  std::vector<RowOutline> rows;
  for (Cursor row = cursor(whole); row.next();) rows.emplace_back(typed_row(row, options_), is_comment(row));
  return rows;
}

/// Without --table, only the sample is searched, so that a large file still streams.
void Table::choose_table() {
  const bool is_given = !options_.table.empty();
  const std::string wanted = is_given || !options_.remembered ? options_.table : options_.remembered->table;
  if (wanted.empty()) {
    const Sections seen({sample_.begin(), sample_.end()});
    const std::vector<Section>& tables = seen.tables();
    // The sample lacks the comments, which may be titles.
    if (tables.size() < 2 && !seen.has_doubtful_parts() && !(seen.has_parts() && !commented_header_.empty())) return;
    // One that the preamble has passed over is no obstacle.
    if (tables.size() > 1 && tables[tables.size() - 2].end <= first_) {
      warnings_.push_back(
          fmt::format("only the last of its {} tables was read. For another, give --table 1", tables.size()));
      return;
    }
  }
  const Sections sections(outline_all_rows());
  if (sections.means_all(wanted)) {
    chosen_ = wanted;
    join_parts(sections);
  } else if (sections.tables().empty()) {
    if (is_given && wanted != "1")
      reject("it has only one table, which is not named {}: leave out --table", in_quotes(wanted));
  } else if (sections.tables().size() == 1 && (wanted.empty() || (!is_given && !sections.has_doubtful_parts()))) {
    if (sections.has_doubtful_parts()) warnings_.push_back(sections.parts_warning());
    join_parts(sections);
  } else {
    cut_out(sections, sections.choose(wanted));
    chosen_ = wanted;
  }
}

void Table::join_parts(const Sections& sections) {
  inner_titles_ = sections.inner_titles();
  const auto is_title = [&](const Row& row) { return std::ranges::binary_search(inner_titles_, row.line); };
  sample_.erase(std::remove_if(sample_.begin() + static_cast<std::ptrdiff_t>(first_) + 1, sample_.end(), is_title),
                sample_.end());
}

void Table::cut_out(const Sections& sections, const Section& section) {
  const std::vector<RowOutline>& rows = sections.rows();
  const RowOutline& first = rows[section.first];
  const bool is_last = section.end == rows.size();
  if (sheet_) {
    if (!is_last) sheet_->rows = rows[section.end].offset;
    sample_sheet(first.offset);
  } else {
    if (!is_last) buffer_.resize(rows[section.end].offset);
    buffer_.erase(0, first.offset);
    first_line_ = first.line;
    sample_text();
  }
  join_parts(sections);
}

bool Table::refill(std::size_t count) {
  ended_ = ended_ || !bytes_->append_to(buffer_, count);
  return !ended_;
}

void Table::skip_lines() {
  std::size_t at = 0;
  const auto peek = [&]() -> char {
    if (at == buffer_.size()) buffer_.erase(0, std::exchange(at, 0));
    while (buffer_.empty() && refill(kPieceBytes)) {
    }
    if (buffer_.empty()) reject("it is empty after the lines that --skip passes over");
    return buffer_[at];
  };
  for (std::size_t left = options_.skip; left > 0;) {
    const char c = peek();
    ++at;
    if (c == '\r' && peek() == '\n') ++at;
    if (c == '\r' || c == '\n') --left;
  }
  buffer_.erase(0, at);
}

void Table::sample_text() {
  dialect_ = sniff_dialect(std::string_view(buffer_).substr(0, kSampleBytes));
  sample_.clear();
  commented_header_.clear();
  Cursor next = cursor({.text = buffer_, .first_line = first_line_, .is_whole = ended_});
  const RowCursor& text = *next.text();
  std::vector<Row> rows;
  while (rows.size() < kSampleRows && next.next()) {
    rows.push_back(typed_row(next, options_));
    if (rows.size() >= kFewestRows && text.position() > 2 * kSampleBytes) break;
  }
  if (rows.empty() && !ended_ && buffer_.size() - text.position() > kMaxLineBytes / 2) {
    reject("line {} is longer than the limit of {} MiB: save the data as a long table", text.next_line(),
           kMaxLineBytes >> 20U);
  }
  hash_names_ = has_hash_names(rows);
  for (Row& row : rows) {
    if (!row.comment || (hash_names_ && !row.prose && row[0].text.size() > 1)) {
      sample_.push_back(std::move(row));
    } else if (sample_.empty()) {
      commented_header_ = row.texts();
    }
  }
  if (sample_.empty()) reject("it is empty{}", options_.skip > 0 ? " after the lines that --skip passes over" : "");
  first_ = titles_ = find_first_row(sample_, dialect_.delimiter == ' ');
  if (commented_header_.empty()) return;
  std::string& first = commented_header_[0];
  first = trim(std::string_view(first).substr(std::min(first.size(), first.find_first_not_of("#%/"))));
  if (first.empty() && dialect_.delimiter == ' ') commented_header_.erase(commented_header_.begin());
}

void Table::drop(std::size_t rows) {
  first_ += rows;
  if (first_ >= sample_.size()) reject("it has a header but no rows of data");
}

void Table::fill_down(std::size_t column) {
  for (std::size_t i = first_ + 1; i < sample_.size(); ++i) {
    if (column < sample_[i].cells.size() && sample_[i][column].text.empty())
      sample_[i].cells[column] = sample_[i - 1][column];
  }
}

void Table::filter_sample(const RowFilter& filter) {
  const auto is_dropped = [&](const Row& row) {
    std::uint64_t met = 0;
    return !filter.keeps([&](std::size_t j) { return row[j].field(); }, met);
  };
  if (filter.conditions().empty() || std::ranges::all_of(sample(), is_dropped)) return;
  start_ = sample()[0];
  sample_.erase(std::remove_if(sample_.begin() + static_cast<std::ptrdiff_t>(first_), sample_.end(), is_dropped),
                sample_.end());
}

void Table::mark_missing(const MissingCodes& codes) {
  for (Row& row : std::span(sample_).subspan(codes.empty() ? sample_.size() : first_)) {
    for (Cell& cell : row.cells) {
      if ((cell.is_word() || cell.is_censored()) && codes.has_word(cell.text)) cell.kind = CellKind::empty;
    }
  }
}

std::string Table::description() const {
  const std::string kind = sheet_ ? sheet_->description : fmt::format("separated by {}", dialect_.name());
  const std::size_t line = start_ && titles_ == first_ ? start_->line : sample_[titles_].line;
  if (!chosen_.empty()) return fmt::format("{}, table {} from line {} on", kind, in_quotes(chosen_), line);
  return titles_ + options_.skip == 0 ? kind : fmt::format("{}, from line {} on", kind, line);
}

Cells Table::column(std::size_t column) const {
  Cells cells;
  cells.reserve(sample().size());
  for (const Row& row : sample()) cells.push_back(&row[column]);
  return cells;
}

Spelling Table::number_spelling(const Cells& cells) const {
  Spelling spelling{options_.decimal, options_.date_order};
  if (spelling.mark == DecimalMark::automatic) spelling.mark = first_mark(cells);
  const auto has = [&](char mark) {
    return std::ranges::any_of(
        cells, [&](const Cell* cell) { return !cell->typed && cell->text.find(mark) != std::string::npos; });
  };
  if (spelling.mark == DecimalMark::automatic && (has(',') || (has('.') && dialect_.delimiter != ','))) {
    for (auto row = sample().begin(); row != sample().end() && spelling.mark == DecimalMark::automatic; ++row)
      spelling.mark = first_mark(cells_of(std::span(row->cells).subspan(1)));
    if (spelling.mark == DecimalMark::automatic && dialect_.delimiter == ';' && has(','))
      spelling.mark = DecimalMark::comma;
  }
  return spelling;
}

Spelling Table::time_spelling(const Cells& cells) const {
  Spelling spelling = number_spelling(cells);
  spelling.learn_times(cells);
  spelling.local = keeps_local_time(options_);
  if (is_frame() && spelling.clock && std::ranges::any_of(cells, &Cell::typed)) {
    spelling.unit = unit_named("day");
    spelling.clock = false;
  }
  return spelling;
}

void Table::stream(const std::function<void(std::span<const Piece>)>& use, const Control& control) {
  const Row& top = start_ ? *start_ : sample()[0];
  std::size_t line = top.line;
  std::size_t used = top.offset;
  while (sheet_ && used < sheet_->rows) {
    std::vector<Piece> pieces;
    while (used < sheet_->rows && pieces.size() < kBlockBytes / kPieceBytes) {
      Piece& piece = pieces.emplace_back(Piece{{}, line, used});
      for (std::size_t cells = 0; used < sheet_->rows && cells < kPieceBytes / kCellBytes; ++line)
        cells += sheet_->width(used++);
      piece.end_row = used;
    }
    use(pieces);
    report(control, "read", static_cast<double>(used), static_cast<double>(sheet_->rows));
  }
  double done = 0;
  for (bool last = sheet_.has_value(); !last; refill(kBlockBytes)) {
    last = ended_;
    const std::string_view text = std::string_view(buffer_).substr(used);
    RowCursor cursor(text, dialect_, line, last);
    std::vector<Piece> pieces;
    for (std::size_t start = 0; cursor.skip(kPieceBytes); start = cursor.position())
      pieces.push_back({text.substr(start, cursor.position() - start), std::exchange(line, cursor.next_line())});
    if (text.size() - cursor.position() > kMaxLineBytes)
      reject("line {} is longer than the limit of {} MiB: save the data as a long table", line, kMaxLineBytes >> 20U);
    use(pieces);
    done += static_cast<double>(cursor.position());
    buffer_.erase(0, std::exchange(used, 0) + cursor.position());
    const double share = bytes_->share_read();
    report(control, "read", done, share > 0 ? done / share : 0);
  }
}

void Table::for_each_row(const std::function<void(const Cursor&)>& use) {
  stream([&](std::span<const Piece> pieces) {
    for (const Piece& piece : pieces) {
      for (Cursor row = cursor(piece); row.next();) {
        if (!is_comment(row)) use(row);
      }
    }
  });
}

}  // namespace bfda
