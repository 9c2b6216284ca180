#include <algorithm>
#include <array>
#include <bit>
#include <charconv>

#include "core/limits.hpp"
#include "core/text.hpp"
#include "core/unicode.hpp"
#include "io/reading/arrays.hpp"
#include "io/reading/bytes.hpp"

namespace bfda {
namespace {

/// What follows a key in the header, which is a Python dictionary.
std::string_view entry(std::string_view header, std::string_view key) {
  const std::size_t at = header.find(fmt::format("'{}':", key));
  if (at == std::string_view::npos) reject("its NumPy header lacks {}", key);
  header.remove_prefix(at + key.size() + 3);
  return header.substr(std::min(header.size(), header.find_first_not_of(' ')));
}

std::vector<std::size_t> read_shape(std::string_view text) {
  text = text.substr(0, text.find(')'));
  std::vector<std::size_t> shape;
  for (std::size_t at = text.find_first_of("0123456789"); at != std::string_view::npos;
       at = text.find_first_of("0123456789", at)) {
    const auto [end, error] = std::from_chars(&text[at], text.data() + text.size(), shape.emplace_back());
    if (error != std::errc()) reject("its NumPy header is damaged");
    at = end - text.data();
  }
  return shape;
}

template <class Number>
Number element(const char* bytes, bool swapped) {
  std::array<char, sizeof(Number)> copy{};
  std::copy_n(bytes, copy.size(), copy.begin());
  if (swapped) std::reverse(copy.begin(), copy.end());
  return std::bit_cast<Number>(copy);
}

/// A type such as '<f8', '|S12' or '<M8[ns]'.
struct ElementType {
  char letter = 0;
  bool swapped = false;
  std::size_t bytes = 0;
  double seconds = 0;  // in a tick of a date or a duration

  explicit ElementType(std::string_view text) {
    if (text.size() < 5 || text[0] != '\'') return;
    text = text.substr(0, text.find('\'', 3));
    std::uint32_t count = 0;
    std::from_chars(text.data() + 3, text.data() + text.size(), count);
    letter = text[2];
    swapped = text[1] == (std::endian::native == std::endian::little ? '>' : '<');
    bytes = std::size_t{count} * (letter == 'U' ? 4 : 1);
    constexpr std::array<std::pair<std::string_view, double>, 8> kTicks{{{"[W]", 604'800},
                                                                         {"[D]", 86'400},
                                                                         {"[h]", 3600},
                                                                         {"[m]", 60},
                                                                         {"[s]", 1},
                                                                         {"[ms]", 1e-3},
                                                                         {"[us]", 1e-6},
                                                                         {"[ns]", 1e-9}}};
    for (const auto& [unit, length] : kTicks) seconds = text.ends_with(unit) ? length : seconds;
  }
};

using ElementReader = void (*)(const char* bytes, const ElementType& type, std::size_t index, Array& array);

template <class Number>
void read_number(const char* bytes, const ElementType& type, std::size_t index, Array& array) {
  array.set(index, element<Number>(bytes, type.swapped));
}

void read_half(const char* bytes, const ElementType& type, std::size_t index, Array& array) {
  const unsigned bits = element<std::uint16_t>(bytes, type.swapped), fraction = bits & 0x3FFU;
  const auto exponent = static_cast<int>(bits >> 10U & 0x1FU);
  double size = std::ldexp(fraction + (exponent > 0 ? 0x400 : 0), std::max(exponent, 1) - 25);
  if (exponent == 0x1F) size = fraction == 0 ? INFINITY : NAN;
  array.values[index] = bits >> 15U != 0 ? -size : size;
}

void read_ticks(const char* bytes, const ElementType& type, std::size_t index, Array& array) {
  const auto ticks = element<std::int64_t>(bytes, type.swapped);
  array.kind = type.letter == 'M' ? CellKind::date : CellKind::duration;
  const double unit = array.kind == CellKind::date ? 86'400 : 3600;
  const double amount = type.seconds < 1 ? static_cast<double>(ticks) / std::round(1 / type.seconds)
                                         : static_cast<double>(ticks) * type.seconds;
  array.values[index] = ticks == INT64_MIN ? NAN : amount / unit;
}

void read_text(const char* bytes, const ElementType& type, std::size_t index, Array& array) {
  array.kind = CellKind::text;
  array.words.resize(array.values.size());
  std::string& word = array.words[index];
  if (type.letter == 'S') word = to_utf8(std::string(bytes, std::find(bytes, bytes + type.bytes, 0)));
  for (std::size_t at = 0; type.letter == 'U' && at < type.bytes; at += 4) {
    if (const auto code = element<char32_t>(bytes + at, type.swapped); code != 0) append_character(word, code);
  }
}

ElementReader element_reader(const ElementType& type) {
  constexpr std::array<std::pair<std::string_view, ElementReader>, 14> kTypes{{{"f8", read_number<double>},
                                                                               {"f4", read_number<float>},
                                                                               {"f2", read_half},
                                                                               {"i8", read_number<std::int64_t>},
                                                                               {"i4", read_number<std::int32_t>},
                                                                               {"i2", read_number<std::int16_t>},
                                                                               {"i1", read_number<std::int8_t>},
                                                                               {"u8", read_number<std::uint64_t>},
                                                                               {"u4", read_number<std::uint32_t>},
                                                                               {"u2", read_number<std::uint16_t>},
                                                                               {"u1", read_number<std::uint8_t>},
                                                                               {"b1", read_number<std::uint8_t>},
                                                                               {"M8", read_ticks},
                                                                               {"m8", read_ticks}}};
  if (type.bytes > 0 && (type.letter == 'U' || type.letter == 'S')) return read_text;
  for (const auto& [name, reader] : kTypes) {
    if (name == type.letter + std::to_string(type.bytes) && (reader != read_ticks || type.seconds > 0)) return reader;
  }
  return nullptr;
}

}  // namespace

std::optional<Array> parse_npy(std::string_view bytes, std::string& fault) {
  if (bytes.size() < 12) reject("it is cut short");
  const bool short_header = bytes[6] == 1, big = std::endian::native == std::endian::big;
  const std::size_t start = short_header ? 10 : 12;
  const std::size_t length =
      short_header ? element<std::uint16_t>(&bytes[8], big) : element<std::uint32_t>(&bytes[8], big);
  if (length > bytes.size() - start) reject("it is cut short");
  const std::string_view header = bytes.substr(start, length);
  const ElementType type(entry(header, "descr"));
  const ElementReader read = element_reader(type);
  std::vector<std::size_t> shape = read_shape(entry(header, "shape"));
  while (shape.size() > 2 && shape.back() == 1) shape.pop_back();
  if (read == nullptr || shape.size() > 2) {
    fault = read == nullptr ? "does not hold plain numbers or text: save it after .astype(float) or .astype(str)"
                            : fmt::format("has {} dimensions, and curves have two", shape.size());
    return std::nullopt;
  }
  shape.resize(2, 1);

  const std::string_view data = bytes.substr(start + length);
  if (shape[0] == 0 || shape[1] == 0) return Array();
  if (shape[0] > data.size() / type.bytes / shape[1]) reject("it is cut short");
  require_memory((read == read_text ? 40.0 : 8.0) * static_cast<double>(shape[0] * shape[1]), "its array",
                 "save fewer curves");
  Array array{shape[0], shape[1], std::vector<double>(shape[0] * shape[1])};
  const bool by_columns = entry(header, "fortran_order").starts_with("True");
  for (std::size_t i = 0; i < array.values.size(); ++i)
    read(&data[i * type.bytes], type, by_columns ? i % array.rows * array.columns + i / array.rows : i, array);
  return array;
}

Sheet read_npy(const std::string& bytes, const ReadOptions& options) {
  std::string fault = "holds no numbers: save it after .astype(float)";
  std::optional<Array> array = parse_npy(bytes, fault);
  if (!array || array->kind != CellKind::number) reject("its NumPy array {}", fault);
  NamedArrays arrays;
  arrays[""] = std::move(*array);
  return sheet_of_arrays(std::move(arrays), options, Layout::wide, "NumPy");
}

}  // namespace bfda
