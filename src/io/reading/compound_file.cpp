#include "io/reading/compound_file.hpp"

#include <algorithm>

#include "io/reading/spelling.hpp"

namespace bfda {
namespace {

constexpr std::uint32_t kLastSector = 0xFFFFFFFA;  // larger numbers are marks
constexpr std::size_t kEntryBytes = 128;

std::uint32_t word(std::string_view bytes, std::size_t at) {
  return little_endian<std::uint32_t>(bytes, at);
}

/// Sectors, and for each the one that follows it.
struct Sectors {
  std::string_view data;
  std::size_t size;
  std::string table;

  [[nodiscard]] std::string_view at(std::size_t sector) const {
    if (sector * size >= data.size()) reject("it is cut short or damaged");
    return data.substr(sector * size, size);
  }

  [[nodiscard]] std::string chain(std::uint32_t first) const {
    std::string bytes;
    for (std::size_t sector = first; sector <= kLastSector; sector = word(table, 4 * sector)) {
      bytes += at(sector);
      if (bytes.size() > data.size()) reject("it is damaged: its sectors run in a circle");
    }
    return bytes;
  }
};

Sectors main_sectors(std::string_view file) {
  constexpr std::size_t kListedInHeader = 109;
  const unsigned shift = little_endian<std::uint16_t>(file, 30);
  if ((shift != 9 && shift != 12) || file.size() >> shift < 2) reject("it is cut short or damaged");
  Sectors sectors{file.substr(std::size_t{1} << shift), std::size_t{1} << shift};
  std::string list(file.substr(76, 4 * kListedInHeader));
  for (std::uint32_t next = word(file, 68); next <= kLastSector && list.size() < file.size();) {
    list += sectors.at(next).substr(0, sectors.size - 4);
    next = word(sectors.at(next), sectors.size - 4);
  }
  for (std::size_t k = 0; k < word(file, 44) && sectors.table.size() < file.size(); ++k)
    sectors.table += sectors.at(word(list, 4 * k));
  return sectors;
}

/// The entries of a storage are a tree, and an embedded workbook has one of its own.
std::optional<std::string_view> find_entry(std::string_view directory, std::string_view name) {
  std::vector<std::size_t> waiting{word(directory, 76)};
  for (std::size_t steps = 0; !waiting.empty() && steps <= 3 * (directory.size() / kEntryBytes); ++steps) {
    const std::size_t at = kEntryBytes * waiting.back();
    waiting.pop_back();
    if (at + kEntryBytes > directory.size()) continue;
    const std::string_view entry = directory.substr(at, kEntryBytes);
    std::string own;
    for (std::size_t k = 0; k < 64 && entry[k] != 0; k += 2) own += entry[k];
    if (lower_case(own) == lower_case(name)) return entry;
    waiting.insert(waiting.end(), {word(entry, 68), word(entry, 72)});
  }
  return std::nullopt;
}

}  // namespace

std::optional<std::string> compound_stream(std::string_view file, std::string_view name) {
  constexpr std::size_t kMiniSector = 64;
  const Sectors sectors = main_sectors(file);
  const std::string directory = sectors.chain(word(file, 48));
  const std::optional<std::string_view> entry = find_entry(directory, name);
  if (!entry) return std::nullopt;
  const std::uint32_t first = word(*entry, 116), size = word(*entry, 120);
  const bool is_small = size < word(file, 56);
  const std::string small = is_small ? sectors.chain(word(directory, 116)) : "";
  std::string bytes =
      is_small ? Sectors{small, kMiniSector, sectors.chain(word(file, 60))}.chain(first) : sectors.chain(first);
  if (bytes.size() < size) reject("it is cut short or damaged");
  bytes.resize(size);
  return bytes;
}

}  // namespace bfda
