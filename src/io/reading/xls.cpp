#include <freexl.h>

#include "core/text.hpp"
#include "io/reading/containers.hpp"

namespace bfda {

Converted read_xls(const std::string& bytes, const ReadOptions& options) {
  const MemoryFile copy(bytes);
  const void* handle = nullptr;
  const int status = freexl_open(copy.path().c_str(), &handle);
  const std::unique_ptr<const void, decltype(&freexl_close)> book(handle, freexl_close);
  unsigned sheets = 0;
  if (status != FREEXL_OK || freexl_get_info(handle, FREEXL_BIFF_SHEET_COUNT, &sheets) != FREEXL_OK) {
    reject("it is damaged, protected by a password, or not an Excel workbook");
  }
  std::vector<std::string> names;
  std::vector<Converted> tables;
  for (unsigned sheet = 0; sheet < sheets; ++sheet) {
    const char* name = nullptr;
    unsigned rows = 0;
    unsigned short columns = 0;
    freexl_get_worksheet_name(handle, sheet, &name);
    freexl_select_active_worksheet(handle, sheet);
    if (name == nullptr || freexl_worksheet_dimensions(handle, &rows, &columns) != FREEXL_OK || rows == 0 ||
        columns == 0)
      continue;
    std::string csv;
    for (unsigned row = 0; row < rows; ++row) {
      for (unsigned short column = 0; column < columns; ++column) {
        FreeXL_CellValue cell{};
        if (freexl_get_cell_value(handle, row, column, &cell) != FREEXL_OK || cell.type == FREEXL_CELL_NULL) {
          csv += ',';
        } else if (cell.type == FREEXL_CELL_INT || cell.type == FREEXL_CELL_DOUBLE) {
          csv += fmt::format("{},", cell.type == FREEXL_CELL_INT ? cell.value.int_value : cell.value.double_value);
        } else {
          append_text_cell(csv, cell.value.text_value);
        }
      }
      csv.back() = '\n';
    }
    names.emplace_back(name);
    tables.push_back({std::move(csv), "from sheet " + in_quotes(name)});
  }
  return std::move(tables[choose_sheet(names, options.part,
                                       [&](std::size_t sheet) -> const std::string& { return tables[sheet].csv; })]);
}

}  // namespace bfda
