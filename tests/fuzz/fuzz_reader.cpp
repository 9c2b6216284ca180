// Any bytes must give curves or an InputError. libFuzzer drives this; the unit tests replay its findings through it.
#include <zlib.h>

#include "io/reading/points.hpp"

namespace {

void append_words(std::string& bytes, std::initializer_list<std::size_t> words) {
  for (const std::size_t word : words) {
    for (const unsigned shift : {0U, 8U, 16U, 24U}) bytes += static_cast<char>(word >> shift);
  }
}

/// A workbook of the XML parts that form feeds separate. Mutating a whole archive would only break its checksums.
std::string as_workbook(std::string_view parts) {
  std::string files;
  std::string directory;
  std::size_t count = 0;
  for (const std::string_view name :
       {"xl/_rels/workbook.xml.rels", "xl/workbook.xml", "xl/sheet.xml", "xl/sharedStrings.xml", "xl/styles.xml"}) {
    const std::string_view part = parts.substr(0, parts.find('\f'));
    parts.remove_prefix(std::min(parts.size(), part.size() + 1));
    std::string entry("\x0A\0\0\0\0\0", 6);  // version 1.0, no flags, not packed
    const auto checksum = crc32_z(0, reinterpret_cast<const Bytef*>(part.data()), part.size());
    append_words(entry, {0, checksum, part.size(), part.size(), name.size()});
    directory.append("PK\1\2\0\0", 6).append(entry).append(10, '\0');
    append_words(directory, {files.size()});
    directory += name;
    files.append("PK\3\4").append(entry).append(name).append(part);
    ++count;
  }
  std::string archive = files + directory + "PK\5\6";
  append_words(archive, {0, count << 16U | count, directory.size(), files.size()});
  return archive.append(2, '\0');
}

}  // namespace

extern "C" int LLVMFuzzerTestOneInput(const std::uint8_t* bytes, std::size_t size) {
  if (size == 0) return 0;
  // The last byte chooses the options, so that a file's own start still says what kind it is.
  const unsigned choice = bytes[size - 1];
  bfda::ReadOptions options{static_cast<bfda::Layout>(choice % 4),
                            {},
                            static_cast<bfda::DecimalMark>(choice / 4 % 3),
                            static_cast<bfda::DateOrder>(choice / 12 % 3)};
  const unsigned flag = choice / 36;
  if (flag == 1) options.layout = bfda::Layout::pairs;
  if (flag == 2) options.columns = {"1+2", "3", "4"};
  if (flag == 3) options.skip = 2;
  if (flag == 4) options.ignore = {"2"};
  if (flag == 5) options.align = bfda::Alignment::start;
  if (flag == 6) options.curves = bfda::CurveNames::rows;
  const std::string content(bytes, bytes + size - 1);
  try {
    bfda::Table table(bfda::bytes_after(content.starts_with('<') ? as_workbook(content) : content), options);
    (void)bfda::read_table_curves(table, {});
  } catch (const bfda::InputError&) {
  }
  return 0;
}
