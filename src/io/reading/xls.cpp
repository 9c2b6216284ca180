// Excel's binary workbooks, BIFF8 as Microsoft's [MS-XLS] specifies it, and BIFF5. Debian 12's one library for them
// drops the results of formulas and hides the cells' formats.
#include <iconv.h>

#include <algorithm>
#include <array>
#include <bit>
#include <memory>

#include "core/unicode.hpp"
#include "io/reading/bytes.hpp"
#include "io/reading/compound_file.hpp"
#include "io/reading/workbook.hpp"

namespace bfda {
namespace {

enum class Type : std::uint16_t {
  formula = 0x06,
  end = 0x0A,
  date_mode = 0x22,
  password = 0x2F,
  continued = 0x3C,
  code_page = 0x42,
  sheet = 0x85,
  packed_numbers = 0xBD,
  rich_label = 0xD6,
  style = 0xE0,
  strings = 0xFC,
  shared_label = 0xFD,
  number = 0x203,
  label = 0x204,
  truth_or_error = 0x205,
  formula_text = 0x207,
  packed_number = 0x27E,
  format = 0x41E,
  begin = 0x809,
};

/// Reads records, and goes on into those that continue one.
class Records {
 public:
  Records(std::string_view stream, std::size_t at) : stream_(stream), next_(at) {}

  Type next() {
    const auto type = static_cast<Type>(little_endian<std::uint16_t>(stream_, next_));
    const std::size_t size = little_endian<std::uint16_t>(stream_, next_ + 2);
    rest_ = stream_.substr(next_ + 4, size);
    next_ += 4 + size;
    return type;
  }

  [[nodiscard]] std::size_t left() const { return rest_.size(); }
  [[nodiscard]] std::size_t position() const { return next_; }
  [[nodiscard]] bool has_more() const {
    return left() > 0 || static_cast<Type>(little_endian<std::uint16_t>(stream_, next_)) == Type::continued;
  }

  template <class Unsigned>
  Unsigned take() {
    std::uint64_t value = 0;
    for (std::size_t k = 0; k < sizeof(Unsigned); ++k) {
      while (rest_.empty()) {
        if (next() != Type::continued) reject("it is cut short or damaged");
      }
      value |= std::uint64_t{static_cast<unsigned char>(rest_[0])} << (8 * k);
      rest_.remove_prefix(1);
    }
    return static_cast<Unsigned>(value);
  }
  std::size_t byte() { return take<std::uint8_t>(); }
  std::size_t pair() { return take<std::uint16_t>(); }

  /// Each record into which the characters run says anew whether they take one byte or two.
  std::string unicode(std::size_t count) {
    std::size_t flags = count > 0 || left() > 0 ? byte() : 0;
    const std::size_t runs = (flags & 8U) != 0 ? pair() : 0;
    const std::size_t phonetic = (flags & 4U) != 0 ? take<std::uint32_t>() : 0;
    std::u16string units;
    while (units.size() < count) {
      if (left() == 0) flags = byte();
      units += static_cast<char16_t>((flags & 1U) != 0 ? pair() : byte());
    }
    for (std::size_t k = 0; k < 4 * runs + phonetic; ++k) byte();
    return from_utf16(units);
  }

 private:
  std::string_view stream_, rest_;
  std::size_t next_;
};

std::string from_code_page(std::string bytes, std::size_t page) {
  constexpr std::size_t kMacintosh = 10'000;
  if (is_ascii(bytes)) return bytes;
  iconv_t opened = iconv_open("UTF-8", page == kMacintosh ? "MACINTOSH" : fmt::format("CP{}", page).c_str());
  if (std::bit_cast<std::intptr_t>(opened) == -1) return to_utf8(bytes);
  const std::unique_ptr<void, decltype(&iconv_close)> converter(opened, iconv_close);
  std::string text(4 * bytes.size(), '\0');
  char *from = bytes.data(), *to = text.data();
  std::size_t unread = bytes.size(), room = text.size();
  iconv(opened, &from, &unread, &to, &room);
  return unread > 0 ? to_utf8(bytes) : text.substr(0, text.size() - room);
}

/// Thirty bits of an integer or of a double, perhaps in hundredths.
double unpacked(std::uint32_t bits) {
  const double value = (bits & 2U) != 0 ? std::bit_cast<std::int32_t>(bits & ~3U) / 4.0
                                        : std::bit_cast<double>(std::uint64_t{bits & ~3U} << 32U);
  return (bits & 1U) != 0 ? value / 100 : value;
}

std::string_view error_text(std::size_t code) {
  const std::map<std::size_t, std::string_view> texts{{0x07, "#DIV/0!"}, {0x0F, "#VALUE!"}, {0x17, "#REF!"},
                                                      {0x1D, "#NAME?"},  {0x24, "#NUM!"},   {0x2A, "#N/A"}};
  return texts.contains(code) ? texts.at(code) : "#NULL!";
}

class BinaryWorkbook {
 public:
  explicit BinaryWorkbook(std::string_view stream) : stream_(stream) {
    constexpr std::size_t kBiff8 = 0x600;
    Records records(stream, 0);
    if (records.next() != Type::begin) reject("it is damaged, or from a version before Excel 5: save it as .xlsx");
    is_unicode_ = records.pair() >= kBiff8;
    for (Type type = records.next(); type != Type::end; type = records.next()) read_setting(type, records);
  }

  [[nodiscard]] const std::vector<std::string>& names() const { return names_; }

  [[nodiscard]] Worksheet read(std::size_t sheet) {
    Worksheet cells;
    Records records(stream_, starts_[sheet]);
    if (records.next() != Type::begin) reject("its sheet {} is damaged", in_quotes(names_[sheet]));
    for (int depth = 1; depth > 0;) {  // a chart has records like a sheet's
      const Type type = records.next();
      depth += type == Type::begin ? 1 : (type == Type::end ? -1 : 0);
      if (depth == 1) read_cell(type, records, cells);
    }
    if ((bytes_read_ += records.position() - starts_[sheet]) > stream_.size())
      reject("it is damaged: its sheets overlap");
    return cells;
  }

 private:
  std::string text(Records& records, std::size_t count) const {
    if (is_unicode_) return records.unicode(count);
    std::string bytes;
    while (bytes.size() < count) bytes += static_cast<char>(records.byte());
    return from_code_page(std::move(bytes), code_page_);
  }

  void read_setting(Type type, Records& records) {
    if (type == Type::password) reject("it is protected by a password: save it without one");
    if (type == Type::code_page) code_page_ = records.pair();
    if (type == Type::date_mode && records.pair() == 1) formats_.count_from_1904();
    if (type == Type::style) formats_.add_style(records.take<std::uint32_t>() >> 16U);
    if (type == Type::format) {
      const std::size_t id = records.pair();
      formats_.define(id, text(records, is_unicode_ ? records.pair() : records.byte()));
    }
    if (type == Type::sheet) {
      const std::size_t start = records.take<std::uint32_t>();
      if (records.pair() >> 8U != 0) return;  // a chart or a macro
      names_.push_back(text(records, records.byte()));
      starts_.push_back(start);
    }
    if (type == Type::strings) {
      const std::uint64_t count = records.take<std::uint64_t>() >> 32U;
      while (strings_.size() < count && records.has_more()) strings_.push_back(records.unicode(records.pair()));
    }
  }

  void read_cell(Type type, Records& records, Worksheet& cells) {
    using enum Type;
    constexpr std::array kCells{formula, packed_numbers, rich_label,     shared_label,
                                number,  label,          truth_or_error, packed_number};
    if (type == formula_text) {
      const std::string result = text(records, records.pair());
      cells.put(row_, column_, {result});
    }
    if (std::ranges::count(kCells, type) == 0) return;
    row_ = records.pair();
    column_ = records.pair();
    const auto put = [&](const Field& field) { cells.put(row_, column_, field); };
    for (; type == packed_numbers && records.left() > 2; ++column_) {
      const std::size_t own = records.pair();
      put(formats_.field(own, unpacked(records.take<std::uint32_t>())));
    }
    const std::size_t cell_style = records.pair();
    if (type == packed_number) put(formats_.field(cell_style, unpacked(records.take<std::uint32_t>())));
    if (type == number) put(formats_.field(cell_style, std::bit_cast<double>(records.take<std::uint64_t>())));
    if (type == label || type == rich_label) put({text(records, records.pair())});
    if (type == shared_label) {
      const std::size_t index = records.take<std::uint32_t>();
      if (index >= strings_.size()) reject("a cell refers to a text that is not there");
      put({strings_[index]});
    }
    if (type == truth_or_error) {
      const std::size_t value = records.byte();
      put({records.byte() != 0 ? error_text(value) : (value != 0 ? "1" : "0")});
    }
    if (type == formula) put(result_of(records.take<std::uint64_t>(), cell_style, cells));
  }

  /// A result that is no number has the bits of a NaN. A text follows in a record of its own.
  Field result_of(std::uint64_t bits, std::size_t style, Worksheet& cells) const {
    enum Result { words, truth, error, nothing };
    const bool is_number = bits >> 48U != 0xFFFF;
    const std::uint64_t kind = bits & 0xFFU, value = bits >> 16U & 0xFFU;
    cells.note_formula(is_number || kind != nothing);
    if (is_number) return formats_.field(style, std::bit_cast<double>(bits));
    if (kind == truth) return {value != 0 ? "1" : "0"};
    return {kind == error ? error_text(value) : ""};
  }

  std::string_view stream_;
  bool is_unicode_ = true;
  std::size_t code_page_ = 1252;
  CellFormats formats_;
  std::vector<std::string> names_, strings_;
  std::vector<std::size_t> starts_;
  std::size_t bytes_read_ = 0;
  std::size_t row_ = 0, column_ = 0;  // of the last cell
};

}  // namespace

Sheet read_xls(const std::string& bytes, const ReadOptions& options) {
  std::optional<std::string> stream = compound_stream(bytes, "Workbook");
  if (!stream) stream = compound_stream(bytes, "Book");
  if (!stream) reject("it is protected by a password, or not an Excel workbook");
  BinaryWorkbook book(*stream);
  return choose_sheet(book.names(), options.part, [&](std::size_t sheet) { return book.read(sheet); });
}

}  // namespace bfda
