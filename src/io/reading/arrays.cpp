#include "io/reading/arrays.hpp"

#include <algorithm>
#include <array>
#include <memory>
#include <set>

#include "core/text.hpp"
#include "io/reading/names.hpp"

namespace bfda {
namespace {

Field counted(std::size_t number) {
  return {{}, CellKind::number, static_cast<double>(number)};
}

const Array* vector_for(const NamedArrays& arrays, Role role, const std::function<bool(const Array&)>& fits) {
  const Array* best = nullptr;
  int highest = 0;
  for (const auto& [name, array] : arrays) {
    const bool is_grid = role == Role::time && name.find("grid") != std::string::npos;
    const std::string singular = name.size() > 2 && name.ends_with('s') ? name.substr(0, name.size() - 1) : name;
    const int strength = is_grid ? 1 : std::max(role_strength(name, role), role_strength(singular, role));
    if (strength > highest && array.is_vector() && fits(array)) std::tie(highest, best) = std::pair(strength, &array);
  }
  return best;
}

const Array* vector_of_size(const NamedArrays& arrays, Role role, std::size_t size) {
  return vector_for(arrays, role, [&](const Array& array) { return array.values.size() == size; });
}

bool looks_long(const Array& array) {
  if (array.columns != 3) return false;
  std::set<double> names;
  for (std::size_t i = 0; i < array.rows; ++i) {
    if (array.values[3 * i] != std::round(array.values[3 * i])) return false;
    names.insert(array.values[3 * i]);
  }
  return names.size() < array.rows;
}

/// `all` owns the others.
Sheet wide_sheet(const std::shared_ptr<const NamedArrays>& all, const Array* matrix, Layout layout) {
  const bool by_rows = layout == Layout::wide;
  const Array* times = vector_of_size(*all, Role::time, by_rows ? matrix->columns : matrix->rows);
  const Array* names = find_names(*all, by_rows ? matrix->rows : matrix->columns);
  const auto at = [all, matrix, by_rows, left = by_rows ? names : times, top = by_rows ? times : names](
                      std::size_t row, std::size_t column) {
    if (row > 0 && column > 0) return matrix->at((row - 1) * matrix->columns + column - 1);
    if (row + column == 0) return Field{by_rows ? "curve" : "t"};
    const Array* margin = row == 0 ? top : left;
    return margin != nullptr ? margin->at(row + column - 1) : counted(row + column);
  };
  return {.rows = matrix->rows + 1,
          .width = [width = matrix->columns + 1](std::size_t /*row*/) { return width; },
          .at = at,
          .description = times != nullptr ? "" : ", whose times are numbered from 1",
          .layout = layout,
          .has_header = true};
}

Layout layout_of(const NamedArrays& arrays, const Array& matrix, Layout usual) {
  const auto decide = [](bool by_rows, bool by_columns) {
    return by_rows == by_columns ? Layout::automatic : (by_rows ? Layout::wide : Layout::wide_columns);
  };
  Layout layout = decide(vector_of_size(arrays, Role::time, matrix.columns) != nullptr,
                         vector_of_size(arrays, Role::time, matrix.rows) != nullptr);
  if (layout == Layout::automatic)
    layout = decide(find_names(arrays, matrix.rows) != nullptr, find_names(arrays, matrix.columns) != nullptr);
  if (layout != Layout::automatic) return layout;
  return looks_long(matrix) || matrix.is_vector() ? Layout::long_table : usual;
}

}  // namespace

Field Array::at(std::size_t index) const {
  const std::string_view word = words.empty() ? std::string_view() : words[index];
  if (kind == CellKind::text) return {word};
  return std::isnan(values[index]) ? Field{"NaN"} : Field{word, kind, values[index]};
}

Array array_of_words(std::vector<std::string> words) {
  const std::size_t count = words.size();
  return {count, 1, std::vector<double>(count), CellKind::text, std::move(words)};
}

const Array* find_names(const NamedArrays& arrays, std::size_t curves) {
  return vector_for(arrays, Role::curve, [&](const Array& array) {
    if (array.values.size() != curves) return false;
    std::set<std::string> names;
    for (std::size_t i = 0; i < curves; ++i) names.insert(array.at(i).shown());
    return names.size() == curves;
  });
}

Sheet long_sheet(Array curves, Array times, Array values) {
  const auto columns =
      std::make_shared<const std::array<Array, 3>>(std::array{std::move(curves), std::move(times), std::move(values)});
  const auto at = [columns](std::size_t row, std::size_t column) {
    constexpr std::array kHeadings{"curve", "t", "y"};
    return row == 0 ? Field{kHeadings.at(column)} : columns->at(column).at(row - 1);
  };
  return {.rows = columns->front().values.size() + 1,
          .width = [](std::size_t /*row*/) -> std::size_t { return 3; },
          .at = at,
          .layout = Layout::long_table,
          .has_header = true};
}

Sheet sheet_of_arrays(NamedArrays arrays, const ReadOptions& options, Layout usual, std::string_view kind) {
  const auto is_numeric = [](const Array& array) { return array.kind == CellKind::number; };
  if (const Array* values = options.part.empty() ? vector_for(arrays, Role::value, is_numeric) : nullptr) {
    const Array* curves = vector_of_size(arrays, Role::curve, values->values.size());
    const Array* times = vector_of_size(arrays, Role::time, values->values.size());
    if (curves != nullptr && times != nullptr) {
      Sheet sheet = long_sheet(*curves, *times, *values);
      sheet.description = fmt::format("from {} vectors", kind);
      return sheet;
    }
  }
  const auto all = std::make_shared<const NamedArrays>(std::move(arrays));
  const auto numeric = std::ranges::count_if(*all, [&](const auto& entry) { return is_numeric(entry.second); });
  std::vector<std::string> names;
  for (const auto& [name, array] : *all) {
    if (is_numeric(array) && !array.values.empty() && (!array.is_vector() || numeric == 1 || name == options.part))
      names.push_back(name);
  }
  const std::string name =
      names[choose_part(names, all->size() == 1 && all->contains("") ? "" : options.part, "variable")];
  const Array* matrix = &all->at(name);
  Layout layout = options.curves == CurveNames::rows ? Layout::wide : options.layout;
  if (!options.columns.empty()) layout = Layout::long_table;
  if (layout == Layout::automatic) layout = layout_of(*all, *matrix, usual);
  if (layout == Layout::automatic)
    reject("give --layout wide if each row of {} is a curve, or --layout wide-columns if each column is",
           in_quotes(name));
  Sheet sheet{
      .rows = matrix->rows,
      .width = [width = matrix->columns](std::size_t /*row*/) { return width; },
      .at = [all, matrix](std::size_t row, std::size_t column) { return matrix->at(row * matrix->columns + column); },
      .layout = layout};
  if (layout == Layout::wide || layout == Layout::wide_columns) sheet = wide_sheet(all, matrix, layout);
  sheet.description.insert(0, fmt::format("from the {} x {} {} array {}", matrix->rows, matrix->columns, kind,
                                          name.empty() ? "in it" : in_quotes(name)));
  return sheet;
}

}  // namespace bfda
