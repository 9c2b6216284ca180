// The container of Excel's binary workbooks, as Microsoft's [MS-CFB] specifies it.
#pragma once

#include <optional>
#include <span>
#include <string>

#include "core/text.hpp"

namespace bfda {

/// Throws InputError if the bytes end before it does.
template <class Unsigned>
Unsigned little_endian(std::string_view bytes, std::size_t at) {
  if (at > bytes.size() || bytes.size() - at < sizeof(Unsigned)) reject("it is cut short or damaged");
  Unsigned value = 0;
  for (std::size_t k = sizeof(Unsigned); k-- > 0;)
    value = static_cast<Unsigned>(std::uint64_t{value} << 8U | static_cast<unsigned char>(bytes[at + k]));
  return value;
}

/// The stream of that name, in any case, directly under the root. Throws InputError if the file is damaged.
std::optional<std::string> compound_stream(std::string_view file, std::string_view name);

}  // namespace bfda
