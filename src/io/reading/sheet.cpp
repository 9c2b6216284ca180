#include "io/reading/sheet.hpp"

#include <algorithm>

#include "core/text.hpp"

namespace bfda {

SheetReader sheet_reader(std::string_view head) {
  if (head.starts_with("PK\x03\x04")) return read_zip;
  if (head.starts_with("\xD0\xCF\x11\xE0")) return read_xls;
  if (head.starts_with("\x93NUMPY")) return read_npy;
  if (head.starts_with("MATLAB ") && head.find("MAT-file") < 20) return read_mat;
  return nullptr;
}

void refuse_other_formats(std::string_view text) {
  if (trim(text).starts_with("##") && lower_case(text.substr(0, 4096)).find("##jcamp") != std::string::npos)
    reject("it is in the JCAMP-DX format, which bfda does not read: export the spectrum as a table of x and y values");
  if (text.starts_with("# Created by Octave")) reject("it is in Octave's text format: save it with the option -v7");
}

Sheet frame_sheet(std::span<const FrameColumn> frame) {
  const auto length = [](const FrameColumn& column) {
    return column.kind == CellKind::text ? column.codes.size() : column.values.size();
  };
  for (const FrameColumn& column : frame) {
    if (length(column) != length(frame[0]) || (!column.codes.empty() && column.codes.size() != length(column)))
      reject("the column {} differs in length from the first", in_quotes(column.name));
    if (std::ranges::any_of(column.codes, [&](std::int64_t code) { return code >= std::ssize(column.words); }))
      reject("the column {} has a code without a word", in_quotes(column.name));
  }
  const auto at = [frame](std::size_t row, std::size_t j) -> Field {
    const FrameColumn& column = frame[j];
    if (row-- == 0) return {column.name, column.name_kind, column.name_value};
    const bool has_word = !column.codes.empty() && column.codes[row] >= 0;
    const std::string_view word = has_word ? column.words[column.codes[row]] : std::string_view();
    if (column.kind == CellKind::text) return {word};
    return std::isnan(column.values[row]) ? Field{} : Field{word, column.kind, column.values[row]};
  };
  return {.rows = frame.empty() ? 0 : length(frame[0]) + 1,
          .width = [width = frame.size()](std::size_t /*row*/) { return width; },
          .at = at,
          .description = "from a data frame",
          .has_header = true,
          .is_frame = true};
}

std::size_t choose_part(const std::vector<std::string>& names, const std::string& wanted, std::string_view noun) {
  if (names.empty()) reject("it has no {} with data", noun);
  if (wanted.empty() && names.size() == 1) return 0;
  for (const bool by_name : {true, false}) {
    for (std::size_t i = 0; i < names.size(); ++i) {
      if (wanted == (by_name ? names[i] : std::to_string(i + 1))) return i;
    }
  }
  reject("{}choose among {} with --{}", wanted.empty() ? "" : fmt::format("it has no {} {}: ", noun, in_quotes(wanted)),
         list_some(names), noun);
}

}  // namespace bfda
