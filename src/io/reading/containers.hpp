// Files that are not text. Each is turned into CSV text, so that one reader decides what every table means.
#pragma once

#include <bfda/read.hpp>
#include <map>

#include "common/portable.hpp"

namespace bfda {

struct Converted {
  std::string csv;
  std::string description;
  Layout layout = Layout::automatic;  // if the container settles it
};

/// Throws InputError, without the file's name.
using ContainerReader = Converted (*)(const std::string& bytes, const ReadOptions& options);

/// The reader for a file that starts so, or null for text.
ContainerReader container_reader(std::string_view head);

Converted read_zip(const std::string& bytes, const ReadOptions& options);  // a workbook, or NumPy's .npz
Converted read_xls(const std::string& bytes, const ReadOptions& options);
Converted read_npy(const std::string& bytes, const ReadOptions& options);
Converted read_mat(const std::string& bytes, const ReadOptions& options);

/// A quoted field and its comma.
void append_text_cell(std::string& csv, std::string_view text);

/// The position of the sheet or variable that `--part` names or counts, or without it of the only one.
std::size_t choose_part(const std::vector<std::string>& names, const std::string& wanted, std::string_view noun);

/// The same for sheets. Those with next to no numbers, such as notes, are passed over unless named.
std::size_t choose_sheet(const std::vector<std::string>& names, const std::string& wanted,
                         const std::function<const std::string&(std::size_t)>& csv);

/// Numbers of up to two dimensions, row by row.
struct NumericArray {
  std::size_t rows = 0;
  std::size_t columns = 0;
  std::vector<double> values;

  [[nodiscard]] bool is_vector() const { return rows == 1 || columns == 1; }
};

using NamedArrays = std::map<std::string, NumericArray>;

NumericArray parse_npy(std::string_view bytes);

/// A matrix of curves, with a vector of times if one fits, or vectors named like a long table's columns.
/// `usual` is the layout of a matrix that gives no sign of its own.
Converted convert_arrays(const NamedArrays& arrays, const ReadOptions& options, Layout usual, std::string_view kind);

/// A file in memory with a path, for libraries that only open paths.
class MemoryFile : Uncopied {
 public:
  explicit MemoryFile(std::string_view bytes = {});
  ~MemoryFile();

  [[nodiscard]] std::string path() const { return "/proc/self/fd/" + std::to_string(descriptor_); }

 private:
  int descriptor_;
};

}  // namespace bfda
