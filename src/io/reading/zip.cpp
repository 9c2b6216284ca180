#include "io/reading/zip.hpp"

#include <zip.h>

#include <algorithm>

#include "core/text.hpp"
#include "io/reading/arrays.hpp"
#include "io/reading/bytes.hpp"

namespace bfda {

ZipArchive::ZipArchive(const std::string& bytes)
    : archive_(nullptr, zip_discard), packed_(static_cast<double>(bytes.size())) {
  zip_source_t* source = zip_source_buffer_create(bytes.data(), bytes.size(), 0, nullptr);
  if (source != nullptr) archive_.reset(zip_open_from_source(source, ZIP_RDONLY, nullptr));
  if (archive_) return;
  zip_source_free(source);
  reject("it is cut short or damaged");
}

std::vector<std::string> ZipArchive::names() const {
  std::vector<std::string> names;
  for (zip_int64_t i = 0; i < zip_get_num_entries(archive_.get(), 0); ++i) {
    if (const char* name = zip_get_name(archive_.get(), i, 0)) names.emplace_back(name);
  }
  return names;
}

bool ZipArchive::has(const std::string& name) const {
  return zip_name_locate(archive_.get(), name.c_str(), ZIP_FL_NOCASE) >= 0;
}

void ZipArchive::stream(const std::string& name, const std::function<void(std::string_view)>& use) const {
  const std::unique_ptr<zip_file_t, decltype(&zip_fclose)> file(zip_fopen(archive_.get(), name.c_str(), ZIP_FL_NOCASE),
                                                                zip_fclose);
  zip_stat_t about;
  if (!file || zip_stat(archive_.get(), name.c_str(), ZIP_FL_NOCASE, &about) != 0)
    reject("its part {} is missing or needs a password", in_quotes(name));
  check_unpacked_size(static_cast<double>(about.size), packed_);
  std::string buffer(std::size_t{1} << 16U, '\0');
  for (zip_int64_t count = 0; (count = zip_fread(file.get(), buffer.data(), buffer.size())) != 0;) {
    if (count < 0) reject("its part {} is damaged", in_quotes(name));
    check_unpacked_size(unpacked_ += static_cast<double>(count), packed_);  // the stated size may be a lie
    use(std::string_view(buffer).substr(0, count));
  }
}

std::string ZipArchive::read(const std::string& name) const {
  std::string content;
  stream(name, [&](std::string_view part) { content += part; });
  return content;
}

Sheet read_zip(const std::string& bytes, const ReadOptions& options) {
  const ZipArchive archive(bytes);
  if (archive.has("xl/workbook.xml")) return read_xlsx(archive, options);
  NamedArrays arrays;
  std::vector<std::string> warnings;
  for (const std::string& entry : archive.names()) {
    if (!entry.ends_with(".npy")) continue;
    const std::string name = entry.substr(0, entry.size() - 4);
    std::string fault;
    if (std::optional<Array> array = parse_npy(archive.read(entry), fault)) arrays[name] = std::move(*array);
    if (!fault.empty() && name == options.part) reject("its array {} {}", in_quotes(name), fault);
    if (!fault.empty())
      warnings.push_back(fmt::format("the array {} was passed over, since it {}", in_quotes(name), fault));
  }
  const auto is_matrix = [](const auto& entry) { return !entry.second.is_vector(); };
  if (!warnings.empty() && arrays.size() < 3 && std::ranges::none_of(arrays, is_matrix)) reject("{}", warnings[0]);
  if (arrays.empty())
    reject("it is an archive, but no .xlsx or .npz file: unpack it, or save the table as CSV or .xlsx");
  Sheet sheet = sheet_of_arrays(std::move(arrays), options, Layout::wide, "NumPy");
  sheet.warnings = std::move(warnings);
  return sheet;
}

}  // namespace bfda
