#include <matio.h>

#include <algorithm>
#include <cstring>

#include "core/limits.hpp"
#include "core/text.hpp"
#include "io/hdf5_lock.hpp"
#include "io/reading/bytes.hpp"
#include "io/reading/containers.hpp"
#include "io/reading/names.hpp"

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
NumericArray transposed(const matvar_t& variable) {
  NumericArray array{variable.dims[0], variable.dims[1], std::vector<double>(element_count(variable))};
  if (!array.values.empty() && (variable.data == nullptr || variable.nbytes < array.values.size() * sizeof(Number)))
    reject("it is cut short or damaged");
  for (std::size_t i = 0; i < array.values.size(); ++i) {
    array.values[i % array.rows * array.columns + i / array.rows] =
        static_cast<double>(static_cast<const Number*>(variable.data)[i]);
  }
  return array;
}

std::optional<NumericArray> numbers_of(const matvar_t* variable) {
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

/// The variables of the file, or the fields of one structure.
struct Scope {
  NamedArrays arrays;
  std::map<std::string, std::vector<NumericArray>> cells;

  void add(const std::string& name, matvar_t* variable) {
    if (std::optional<NumericArray> array = numbers_of(variable)) arrays[name] = std::move(*array);
    if (variable == nullptr || variable->class_type != MAT_C_CELL || variable->data == nullptr) return;
    std::vector<NumericArray> members;
    for (std::size_t i = 0; i < element_count(*variable); ++i) {
      std::optional<NumericArray> member = numbers_of(Mat_VarGetCell(variable, static_cast<int>(i)));
      if (!member) return;
      members.push_back(std::move(*member));
    }
    cells[name] = std::move(members);
  }

  [[nodiscard]] bool has_curves() const {
    return cells.size() > 1 || arrays.size() > 2 ||
           std::any_of(arrays.begin(), arrays.end(), [](const auto& entry) { return !entry.second.is_vector(); });
  }
};

/// The toolbox's form: a cell of values and a cell of times, a curve to an entry.
std::optional<Converted> convert_cells(const Scope& scope, const std::string& wanted) {
  std::vector<std::string> names;
  const std::vector<NumericArray>* times = nullptr;
  for (const auto& [name, members] : scope.cells) {
    const bool holds_times = name == "Tcell" || role_strength(name, Role::time) > 1;
    if (holds_times) times = &members;
    if (!holds_times) names.push_back(name);
  }
  if (times == nullptr || names.empty() || scope.arrays.contains(wanted)) return std::nullopt;
  const std::string name =
      names[choose_part(names, wanted.empty() && scope.cells.contains("Xraw_cell") ? "Xraw_cell" : wanted, "variable")];
  const std::vector<NumericArray>& values = scope.cells.at(name);
  if (values.size() != times->size())
    reject("{} has {} curves, but there are times for {}", in_quotes(name), values.size(), times->size());
  Converted converted{"curve,t,y\n", fmt::format("from the MATLAB cells of {}", in_quotes(name)), Layout::long_table};
  for (std::size_t i = 0; i < values.size(); ++i) {
    const std::vector<double>& own = (*times)[i].values;
    if (own.size() != values[i].values.size())
      reject("curve {} has {} values but {} times", i + 1, values[i].values.size(), own.size());
    if (own.empty()) converted.csv += fmt::format("{},NaN,NaN\n", i + 1);
    for (std::size_t j = 0; j < own.size(); ++j)
      fmt::format_to(std::back_inserter(converted.csv), "{},{},{}\n", i + 1, own[j], values[i].values[j]);
  }
  return converted;
}

/// matio ends quietly at a variable that is cut off, so the lengths in a little-endian version 5 file are checked here.
void require_whole(std::string_view bytes) {
  constexpr std::size_t kHeader = 128;
  if (bytes.size() < kHeader || bytes.substr(kHeader - 3, 3) != "\x01IM") return;
  std::size_t at = kHeader;
  for (std::uint32_t length = 0; at + 8 <= bytes.size(); at += 8 + std::size_t{length})
    std::memcpy(&length, &bytes[at + 4], sizeof length);
  if (at != bytes.size()) reject("it is cut short or damaged");
}

/// By name, with the file's own variables under the empty one.
std::map<std::string, Scope> read_scopes(const std::string& bytes) {
  require_whole(bytes);
  const MemoryFile copy(bytes);
  const auto lock = lock_hdf5();
  static bool damaged = false;
  damaged = false;
  Mat_LogInitFunc("bfda", [](int level, char* /*message*/) {
    damaged = damaged || level == MATIO_LOG_LEVEL_CRITICAL || level == MATIO_LOG_LEVEL_ERROR;
  });
  const std::unique_ptr<mat_t, decltype(&Mat_Close)> file(Mat_Open(copy.path().c_str(), MAT_ACC_RDONLY), Mat_Close);
  if (!file) reject("it is cut short or damaged");
  std::map<std::string, Scope> scopes;
  while (const Variable variable{Mat_VarReadNextInfo(file.get()), Mat_VarFree}) {
    if (variable->name == nullptr || variable->class_type == MAT_C_OPAQUE || variable->class_type == MAT_C_OBJECT)
      continue;
    check_unpacked_size(8 * static_cast<double>(element_count(*variable)), static_cast<double>(bytes.size()));
    if (Mat_VarReadDataAll(file.get(), variable.get()) != 0)
      reject("its variable {} is cut short or damaged", in_quotes(variable->name));
    scopes[""].add(variable->name, variable.get());
    if (variable->class_type != MAT_C_STRUCT || element_count(*variable) != 1) continue;
    for (unsigned f = 0; f < Mat_VarGetNumberOfFields(variable.get()); ++f) {
      scopes[variable->name].add(Mat_VarGetStructFieldnames(variable.get())[f],
                                 Mat_VarGetStructFieldByIndex(variable.get(), f, 0));
    }
  }
  if (damaged) reject("it is cut short or damaged");
  return scopes;
}

}  // namespace

Converted read_mat(const std::string& bytes, const ReadOptions& options) {
  std::map<std::string, Scope> scopes = read_scopes(bytes);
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
  std::optional<Converted> converted = convert_cells(scopes[chosen], inner.part);
  if (!converted) converted = convert_arrays(scopes[chosen].arrays, inner, Layout::automatic, "MATLAB");
  if (!chosen.empty()) converted->description += " in " + in_quotes(chosen);
  return std::move(*converted);
}

}  // namespace bfda
