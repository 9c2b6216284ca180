// A table of typed cells in memory: what every source but a file of text fills.
#pragma once

#include <functional>

#include "io/reading/cells.hpp"

namespace bfda {

struct Sheet {
  std::size_t rows = 0;
  std::function<std::size_t(std::size_t row)> width;
  std::function<Field(std::size_t row, std::size_t column)> at;
  std::string description;
  Layout layout = Layout::automatic;  // if the source settles it
  bool has_header = false;            // whether the source says that its first row is the header
  bool is_frame = false;              // its durations are days, not hours, and its names are taken as they are
  std::vector<std::string> warnings;
};

/// Throws InputError, without the file's name.
using SheetReader = Sheet (*)(const std::string& bytes, const ReadOptions& options);

/// The reader for a file that starts so, or null for text.
SheetReader sheet_reader(std::string_view head);

/// Throws InputError, naming the format, for text that looks like a table and is none.
void refuse_other_formats(std::string_view text);

Sheet read_zip(const std::string& bytes, const ReadOptions& options);  // a workbook, or NumPy's .npz
Sheet read_xls(const std::string& bytes, const ReadOptions& options);
Sheet read_npy(const std::string& bytes, const ReadOptions& options);
Sheet read_mat(const std::string& bytes, const ReadOptions& options);

/// The frame must outlive it.
Sheet frame_sheet(std::span<const FrameColumn> frame);

/// The position of the sheet or variable that `--part` names or counts, or without it of the only one.
std::size_t choose_part(const std::vector<std::string>& names, const std::string& wanted, std::string_view noun);

}  // namespace bfda
