#include <algorithm>
#include <array>
#include <bit>
#include <charconv>

#include "core/text.hpp"
#include "io/reading/containers.hpp"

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
double element(const char* bytes, bool swapped) {
  std::array<char, sizeof(Number)> copy{};
  std::copy_n(bytes, copy.size(), copy.begin());
  if (swapped) std::reverse(copy.begin(), copy.end());
  return static_cast<double>(std::bit_cast<Number>(copy));
}

using ElementReader = double (*)(const char*, bool);

ElementReader element_reader(std::string_view type) {
  constexpr std::array<std::pair<std::string_view, ElementReader>, 11> kTypes{{{"f8'", element<double>},
                                                                               {"f4'", element<float>},
                                                                               {"i8'", element<std::int64_t>},
                                                                               {"i4'", element<std::int32_t>},
                                                                               {"i2'", element<std::int16_t>},
                                                                               {"i1'", element<std::int8_t>},
                                                                               {"u8'", element<std::uint64_t>},
                                                                               {"u4'", element<std::uint32_t>},
                                                                               {"u2'", element<std::uint16_t>},
                                                                               {"u1'", element<std::uint8_t>},
                                                                               {"b1'", element<std::uint8_t>}}};
  for (const auto& [name, reader] : kTypes) {
    if (type.starts_with('\'') && type.size() > 2 && type.substr(2).starts_with(name)) return reader;
  }
  reject("its NumPy array does not hold plain numbers: save it after .astype(float)");
}

}  // namespace

NumericArray parse_npy(std::string_view bytes) {
  if (bytes.size() < 12) reject("it is cut short");
  const bool short_header = bytes[6] == 1;
  const std::size_t start = short_header ? 10 : 12;
  const auto length = static_cast<std::size_t>(
      (short_header ? element<std::uint16_t> : element<std::uint32_t>)(&bytes[8],
                                                                       std::endian::native == std::endian::big));
  if (length > bytes.size() - start) reject("it is cut short");
  const std::string_view header = bytes.substr(start, length);
  const std::string_view type = entry(header, "descr");
  const ElementReader read = element_reader(type);
  const bool swapped = type[1] == (std::endian::native == std::endian::little ? '>' : '<');
  const std::size_t width = type[3] - '0';
  std::vector<std::size_t> shape = read_shape(entry(header, "shape"));
  while (shape.size() > 2 && shape.back() == 1) shape.pop_back();
  if (shape.size() > 2) reject("its NumPy array has {} dimensions, and curves have two", shape.size());
  shape.resize(2, 1);

  const std::string_view data = bytes.substr(start + length);
  if (shape[0] == 0 || shape[1] == 0) return {};
  if (shape[0] > data.size() / width / shape[1]) reject("it is cut short");
  NumericArray array{shape[0], shape[1], std::vector<double>(shape[0] * shape[1])};
  const bool by_columns = entry(header, "fortran_order").starts_with("True");
  for (std::size_t i = 0; i < array.values.size(); ++i) {
    array.values[by_columns ? i % array.rows * array.columns + i / array.rows : i] = read(&data[i * width], swapped);
  }
  return array;
}

Converted read_npy(const std::string& bytes, const ReadOptions& options) {
  return convert_arrays({{"", parse_npy(bytes)}}, options, Layout::wide, "NumPy");
}

}  // namespace bfda
