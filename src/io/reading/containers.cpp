#include "io/reading/containers.hpp"

#include <sys/mman.h>
#include <unistd.h>

#include <algorithm>
#include <cmath>
#include <set>

#include "core/text.hpp"
#include "io/reading/cells.hpp"
#include "io/reading/names.hpp"
#include "io/reading/rows.hpp"
#include "io/staging.hpp"

namespace bfda {
namespace {

void append_rows(std::string& csv, const NumericArray& array, const std::function<std::string(std::size_t)>& lead) {
  for (std::size_t i = 0; i < array.rows; ++i) {
    csv += lead(i);
    for (std::size_t j = 0; j < array.columns; ++j)
      fmt::format_to(std::back_inserter(csv), "{},", array.values[i * array.columns + j]);
    csv.back() = '\n';
  }
}

const NumericArray* vector_for(const NamedArrays& arrays, Role role, const std::function<bool(std::size_t)>& fits) {
  const NumericArray* best = nullptr;
  int highest = 0;
  for (const auto& [name, array] : arrays) {
    const bool is_grid = role == Role::time && name.find("grid") != std::string::npos;
    const int strength = is_grid ? 1 : role_strength(name, role);
    if (strength > highest && array.is_vector() && fits(array.values.size()))
      std::tie(highest, best) = std::pair(strength, &array);
  }
  return best;
}

std::optional<std::string> long_table_of_vectors(const NamedArrays& arrays) {
  const NumericArray* values = vector_for(arrays, Role::value, [](std::size_t /*size*/) { return true; });
  const auto as_long = [&](std::size_t size) { return values != nullptr && size == values->values.size(); };
  const NumericArray* curves = vector_for(arrays, Role::curve, as_long);
  const NumericArray* times = vector_for(arrays, Role::time, as_long);
  if (curves == nullptr || times == nullptr) return std::nullopt;
  std::string csv = "curve,t,y\n";
  append_rows(csv, {values->values.size(), 1, values->values},
              [&](std::size_t i) { return fmt::format("{},{},", curves->values[i], times->values[i]); });
  return csv;
}

bool looks_long(const NumericArray& array) {
  if (array.columns != 3) return false;
  std::set<double> names;
  for (std::size_t i = 0; i < array.rows; ++i) {
    if (array.values[3 * i] != std::round(array.values[3 * i])) return false;
    names.insert(array.values[3 * i]);
  }
  return names.size() < array.rows;
}

Converted wide_table(const NumericArray& array, const NumericArray* times, Layout layout) {
  const auto time = [&](std::size_t i) { return times != nullptr ? times->values[i] : static_cast<double>(i + 1); };
  const bool by_rows = layout == Layout::wide;
  Converted converted{by_rows ? "curve" : "t", times != nullptr ? "" : ", whose times are numbered from 1", layout};
  for (std::size_t j = 0; j < array.columns; ++j)
    converted.csv += by_rows ? fmt::format(",{}", time(j)) : fmt::format(",{}", j + 1);
  converted.csv += '\n';
  append_rows(converted.csv, array,
              [&](std::size_t i) { return by_rows ? fmt::format("{},", i + 1) : fmt::format("{},", time(i)); });
  return converted;
}

}  // namespace

ContainerReader container_reader(std::string_view head) {
  if (head.starts_with("PK\x03\x04")) return read_zip;
  if (head.starts_with("\xD0\xCF\x11\xE0")) return read_xls;
  if (head.starts_with("\x93NUMPY")) return read_npy;
  if (head.starts_with("MATLAB ") && head.find("MAT-file") < 20) return read_mat;
  if (head.starts_with("# Created by Octave")) reject("it is in Octave's text format: save it with the option -v7");
  return nullptr;
}

void append_text_cell(std::string& csv, std::string_view text) {
  if (text.starts_with("# ") && (csv.empty() || csv.back() == '\n')) text = "";  // a comment
  csv += '"';
  for (const char c : text) csv.append(c == '"' ? 2 : 1, c);
  csv += "\",";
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

std::size_t choose_sheet(const std::vector<std::string>& names, const std::string& wanted,
                         const std::function<const std::string&(std::size_t)>& csv) {
  constexpr int kFewestNumbers = 6;
  if (!wanted.empty() || names.size() < 2) return choose_part(names, wanted, "sheet");
  std::vector<std::string> with_data;
  for (std::size_t sheet = 0; sheet < names.size(); ++sheet) {
    int numbers = 0;
    for (RowCursor row(csv(sheet), {}, 1); numbers < kFewestNumbers && row.next();) {
      numbers += static_cast<int>(std::count_if(row.fields().begin(), row.fields().end(), could_be_number));
    }
    if (numbers >= kFewestNumbers) with_data.push_back(names[sheet]);
  }
  return std::find(names.begin(), names.end(), with_data[choose_part(with_data, "", "sheet")]) - names.begin();
}

Converted convert_arrays(const NamedArrays& arrays, const ReadOptions& options, Layout usual, std::string_view kind) {
  if (options.part.empty()) {
    if (std::optional<std::string> csv = long_table_of_vectors(arrays))
      return {std::move(*csv), fmt::format("from {} vectors", kind)};
  }
  std::vector<std::string> names;
  for (const auto& [name, array] : arrays) {
    if (!array.values.empty() && (!array.is_vector() || arrays.size() == 1 || name == options.part))
      names.push_back(name);
  }
  const std::string name =
      names[choose_part(names, arrays.size() == 1 && arrays.contains("") ? "" : options.part, "variable")];
  const NumericArray& array = arrays.at(name);
  const std::string description = fmt::format("from the {} x {} {} array {}", array.rows, array.columns, kind,
                                              name.empty() ? "in it" : in_quotes(name));

  Layout layout = options.columns.empty() ? options.layout : Layout::long_table;
  const NumericArray* across = vector_for(arrays, Role::time, [&](std::size_t size) { return size == array.columns; });
  const NumericArray* down = vector_for(arrays, Role::time, [&](std::size_t size) { return size == array.rows; });
  if (layout == Layout::automatic && (across != nullptr) != (down != nullptr))
    layout = across != nullptr ? Layout::wide : Layout::wide_columns;
  if (layout == Layout::automatic) layout = looks_long(array) || array.is_vector() ? Layout::long_table : usual;
  if (layout == Layout::automatic)
    reject("give --layout wide if each row of {} is a curve, or --layout wide-columns if each column is",
           in_quotes(name));
  Converted converted{{}, {}, layout};
  if (layout == Layout::long_table) {
    append_rows(converted.csv, array, [](std::size_t /*row*/) { return ""; });
  } else {
    converted = wide_table(array, layout == Layout::wide ? across : down, layout);
  }
  converted.description.insert(0, description);
  return converted;
}

MemoryFile::MemoryFile(std::string_view bytes) : descriptor_(memfd_create("bfda", MFD_CLOEXEC)) {
  if (descriptor_ < 0) throw Error("cannot make a file in memory");
  OutputFile(path(), "a file in memory").write(bytes);
}

MemoryFile::~MemoryFile() {
  ::close(descriptor_);
}

}  // namespace bfda
