#include <matio.h>
#include <sys/mman.h>
#include <unistd.h>

#include <algorithm>
#include <cstring>

#include "core/limits.hpp"
#include "core/text.hpp"
#include "core/unicode.hpp"
#include "io/hdf5_lock.hpp"
#include "io/reading/arrays.hpp"
#include "io/reading/bytes.hpp"
#include "io/reading/names.hpp"
#include "io/staging.hpp"

namespace bfda {
namespace {

using Variable = std::unique_ptr<matvar_t, decltype(&Mat_VarFree)>;

std::size_t element_count(const matvar_t& variable) {
  double count = 1;
  for (int d = 0; d < variable.rank; ++d) count *= static_cast<double>(variable.dims[d]);
  require_memory(40 * count, "one of its variables", "save the curves by themselves");
  return static_cast<std::size_t>(count);
}

template <class Number>
Array transposed(const matvar_t& variable) {
  Array array{variable.dims[0], variable.dims[1], std::vector<double>(element_count(variable))};
  if (!array.values.empty() && (variable.data == nullptr || variable.nbytes < array.values.size() * sizeof(Number)))
    reject("it is cut short or damaged");
  for (std::size_t i = 0; i < array.values.size(); ++i)
    array.set(i % array.rows * array.columns + i / array.rows, static_cast<const Number*>(variable.data)[i]);
  return array;
}

std::optional<Array> numbers_of(const matvar_t* variable) {
  if (variable == nullptr || variable->rank != 2 || variable->isComplex != 0) return std::nullopt;
  switch (variable->class_type) {
    case MAT_C_DOUBLE:
      return transposed<double>(*variable);
    case MAT_C_SINGLE:
      return transposed<float>(*variable);
    case MAT_C_INT64:
      return transposed<std::int64_t>(*variable);
    case MAT_C_INT32:
      return transposed<std::int32_t>(*variable);
    case MAT_C_INT16:
      return transposed<std::int16_t>(*variable);
    case MAT_C_INT8:
      return transposed<std::int8_t>(*variable);
    case MAT_C_UINT64:
      return transposed<std::uint64_t>(*variable);
    case MAT_C_UINT32:
      return transposed<std::uint32_t>(*variable);
    case MAT_C_UINT16:
      return transposed<std::uint16_t>(*variable);
    case MAT_C_UINT8:
      return transposed<std::uint8_t>(*variable);
    default:
      return std::nullopt;
  }
}

/// The rows of an array of characters.
std::vector<std::string> words_of(const matvar_t* variable) {
  if (variable == nullptr || variable->class_type != MAT_C_CHAR || variable->rank != 2 || variable->data == nullptr)
    return {};
  const std::size_t count = element_count(*variable), rows = variable->dims[0];
  std::u32string characters;
  if (variable->data_type == MAT_T_UINT16 || variable->data_type == MAT_T_UTF16) {
    const auto* units = static_cast<const std::uint16_t*>(variable->data);
    if (rows == 1) return {from_utf16(std::u16string(units, units + variable->nbytes / 2))};
    characters.assign(units, units + variable->nbytes / 2);
  } else if (variable->data_size == 1) {
    const std::string text = to_utf8({static_cast<const char*>(variable->data), variable->nbytes});
    if (rows == 1) return {text};
    characters = characters_of(text);
  }
  std::vector<std::string> words(count > 0 && characters.size() == count ? rows : 0);
  for (std::size_t i = 0; i < count && !words.empty(); ++i) append_character(words[i % rows], characters[i]);
  for (std::string& word : words) word = std::string(trim(word));
  return words;
}

/// The variables of the file, or the fields of one structure.
struct Scope {
  NamedArrays arrays;
  std::map<std::string, std::vector<Array>> cells;

  void add(const std::string& name, matvar_t* variable) {
    if (std::optional<Array> array = numbers_of(variable)) arrays[name] = std::move(*array);
    std::vector<std::string> words = words_of(variable);
    if (variable != nullptr && variable->class_type == MAT_C_CELL && variable->data != nullptr) {
      const std::size_t count = element_count(*variable);
      std::vector<Array> members;
      for (std::size_t i = 0; i < count; ++i) {
        const matvar_t* member = Mat_VarGetCell(variable, static_cast<int>(i));
        if (std::optional<Array> numbers = numbers_of(member)) members.push_back(std::move(*numbers));
        if (std::vector<std::string> own = words_of(member); own.size() == 1) words.push_back(std::move(own[0]));
      }
      if (members.size() == count) cells[name] = std::move(members);
      if (words.size() != count) words.clear();
    }
    if (words.size() > 1) arrays[name] = array_of_words(std::move(words));
  }

  [[nodiscard]] bool has_curves() const {
    const auto numeric =
        std::ranges::count(arrays, CellKind::number, [](const auto& entry) { return entry.second.kind; });
    return cells.size() > 1 || numeric > 2 ||
           std::ranges::any_of(arrays, [](const auto& entry) { return !entry.second.is_vector(); });
  }
};

/// The toolbox's form: a cell of values and a cell of times, a curve to an entry.
std::optional<Sheet> sheet_of_cells(const Scope& scope, const std::string& wanted) {
  std::vector<std::string> names;
  const std::vector<Array>* times = nullptr;
  for (const auto& [name, members] : scope.cells) {
    const bool holds_times = name == "Tcell" || role_strength(name, Role::time) > 1;
    if (holds_times) times = &members;
    if (!holds_times) names.push_back(name);
  }
  if (times == nullptr || names.empty() || scope.arrays.contains(wanted)) return std::nullopt;
  const std::string name =
      names[choose_part(names, wanted.empty() && scope.cells.contains("Xraw_cell") ? "Xraw_cell" : wanted, "variable")];
  const std::vector<Array>& values = scope.cells.at(name);
  if (values.size() != times->size())
    reject("{} has {} curves, but there are times for {}", in_quotes(name), values.size(), times->size());
  const Array* given = find_names(scope.arrays, values.size());
  std::vector<std::string> curves;
  Array all_times, all_values;
  for (std::size_t i = 0; i < values.size(); ++i) {
    const std::vector<double>& own = (*times)[i].values;
    if (own.size() != values[i].values.size())
      reject("curve {} has {} values but {} times", i + 1, values[i].values.size(), own.size());
    curves.insert(curves.end(), std::max<std::size_t>(own.size(), 1),
                  given != nullptr ? given->at(i).shown() : std::to_string(i + 1));
    std::ranges::copy(own, std::back_inserter(all_times.values));
    std::ranges::copy(values[i].values, std::back_inserter(all_values.values));
    for (Array* all : {&all_times, &all_values}) all->values.resize(curves.size(), NAN);
  }
  Sheet sheet = long_sheet(array_of_words(std::move(curves)), std::move(all_times), std::move(all_values));
  sheet.description = fmt::format("from the MATLAB cells of {}", in_quotes(name));
  return sheet;
}

/// matio only opens paths. HDF5 resolves a path's links, so version 7.3 needs a file with a name, not one in memory.
class ScratchFile : Uncopied {
 public:
  ScratchFile(std::string_view bytes, bool named) : named_(named) {
    if (named) path_ = std::filesystem::temp_directory_path() / "bfda-XXXXXX";
    descriptor_ = named ? mkstemp(path_.data()) : memfd_create("bfda", MFD_CLOEXEC);
    if (descriptor_ < 0) throw Error("cannot make a temporary copy of a MATLAB file");
    if (!named) path_ = "/proc/self/fd/" + std::to_string(descriptor_);
    try {
      OutputFile(path_, "a temporary copy of a MATLAB file").write(bytes);
    } catch (...) {
      remove();
      throw;
    }
  }
  ~ScratchFile() { remove(); }

  [[nodiscard]] const char* path() const { return path_.c_str(); }

 private:
  void remove() const {
    ::close(descriptor_);
    if (named_) ::unlink(path());
  }

  bool named_;
  std::string path_;
  int descriptor_ = -1;
};

/// h5py marks the name of a variable's class as padded, and MATLAB as terminated. matio cuts the last letter off the
/// first kind, so the mark is changed where it follows the attribute's name.
std::string with_terminated_classes(std::string bytes) {
  constexpr std::string_view kPadded("MATLAB_class\0\0\0\0\x13\x01", 18);
  for (std::size_t at = 0; (at = bytes.find(kPadded, at)) != std::string::npos;) bytes[at + kPadded.size() - 1] = 0;
  return bytes;
}

class MatFile {
 public:
  /// matio ends quietly at a variable that is cut off or of a kind that it does not know. So each variable of a
  /// little-endian version 5 file is handed to it alone.
  explicit MatFile(std::string_view bytes) : size_(static_cast<double>(bytes.size())) {
    constexpr std::size_t kHeader = 128;
    if (bytes.size() < kHeader) reject("it is cut short or damaged");
    if (bytes.substr(kHeader - 3, 3) != "\x01IM") {
      read(ScratchFile(with_terminated_classes(std::string(bytes)), bytes.substr(kHeader - 3, 3) == "\x02IM"));
      return;
    }
    for (std::size_t at = kHeader; at < bytes.size();) {
      std::uint32_t length = 0;
      if (at + 8 <= bytes.size()) std::memcpy(&length, &bytes[at + 4], sizeof length);
      if (at + 8 + length > bytes.size()) reject("it is cut short or damaged");
      read(ScratchFile(std::string(bytes.substr(0, kHeader)).append(bytes.substr(at, 8 + std::size_t{length})), false));
      at += 8 + std::size_t{length};
    }
  }

  /// By name, with the file's own variables under the empty one.
  std::map<std::string, Scope> scopes;
  std::vector<std::string> warnings;

 private:
  void read(const ScratchFile& copy) {
    const auto lock = lock_hdf5();
    static bool damaged = false;
    Mat_LogInitFunc("bfda", [](int level, auto* /*message*/) {
      damaged = damaged || level == MATIO_LOG_LEVEL_CRITICAL || level == MATIO_LOG_LEVEL_ERROR;
    });
    const std::unique_ptr<mat_t, decltype(&Mat_Close)> file(Mat_Open(copy.path(), MAT_ACC_RDONLY), Mat_Close);
    if (!file) reject("it is cut short or damaged");
    for (damaged = false; const Variable variable{Mat_VarReadNextInfo(file.get()), Mat_VarFree}; damaged = false) {
      const matio_classes type = variable->class_type;
      const bool holds_others = type == MAT_C_CELL || type == MAT_C_STRUCT;
      if (type == MAT_C_EMPTY && variable->name != nullptr && variable->name[0] != 0)
        warnings.push_back(
            fmt::format("the variable {} has no known class, and was passed over", in_quotes(variable->name)));
      if (variable->name == nullptr || variable->name[0] == 0 ||
          !(holds_others || type == MAT_C_CHAR || (type >= MAT_C_DOUBLE && type <= MAT_C_UINT64)))
        continue;
      check_unpacked_size(8 * static_cast<double>(element_count(*variable)), size_);
      if (Mat_VarReadDataAll(file.get(), variable.get()) == 0 && !damaged) {
        add(*variable);
      } else if (holds_others || type == MAT_C_CHAR) {
        warnings.push_back(
            fmt::format("the variable {} cannot be read, and was passed over", in_quotes(variable->name)));
      } else {
        reject("its variable {} is cut short or damaged", in_quotes(variable->name));
      }
    }
    if (damaged) warnings.emplace_back("a variable cannot be read, and was passed over");
  }

  void add(matvar_t& variable) {
    scopes[""].add(variable.name, &variable);
    if (variable.class_type != MAT_C_STRUCT || element_count(variable) != 1) return;
    for (unsigned f = 0; f < Mat_VarGetNumberOfFields(&variable); ++f)
      scopes[variable.name].add(Mat_VarGetStructFieldnames(&variable)[f],
                                Mat_VarGetStructFieldByIndex(&variable, f, 0));
  }

  double size_;
};

}  // namespace

Sheet read_mat(const std::string& bytes, const ReadOptions& options) {
  MatFile file(bytes);
  std::map<std::string, Scope>& scopes = file.scopes;
  if (scopes.empty() && !file.warnings.empty()) reject("{}", file.warnings[0]);
  // "--variable S" or "S.field" looks inside a structure.
  ReadOptions inner = options;
  std::string chosen = options.part.substr(0, options.part.find('.'));
  if (!chosen.empty() && scopes.contains(chosen)) {
    inner.part.erase(0, chosen.size() + 1);
  } else {
    std::vector<std::string> structures;
    for (const auto& [name, scope] : scopes) {
      if (!name.empty() && scope.has_curves()) structures.push_back(name);
    }
    chosen = structures.empty() || scopes[""].has_curves()
                 ? ""
                 : structures[choose_part(structures, options.part, "variable")];
    if (!chosen.empty()) inner.part.clear();
  }
  std::optional<Sheet> sheet = sheet_of_cells(scopes[chosen], inner.part);
  if (!sheet) sheet = sheet_of_arrays(std::move(scopes[chosen].arrays), inner, Layout::automatic, "MATLAB");
  if (!chosen.empty()) sheet->description += " in " + in_quotes(chosen);
  sheet->warnings = std::move(file.warnings);
  return std::move(*sheet);
}

}  // namespace bfda
