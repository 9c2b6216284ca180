#include "io/variables_file.hpp"

#include "io/model_file.hpp"

namespace bfda {

void write_texts(const NetcdfGroup& group, const std::string& name, const std::vector<std::string>& texts) {
  std::string bytes;
  std::vector<double> ends;
  for (const std::string& text : texts) ends.push_back(static_cast<double>((bytes += text).size()));
  group.put(name.c_str(), {{(name + "_byte").c_str(), bytes.size()}}, bytes.data());
  group.put((name + "_end").c_str(), ends);
}

std::vector<std::string> read_texts(const NetcdfGroup& group, const std::string& name) {
  const std::vector<char> bytes = group.get<char>(name.c_str());
  std::vector<std::string> texts;
  double first = 0;
  for (const double end : group.get((name + "_end").c_str())) {
    require(first <= end && end <= static_cast<double>(bytes.size()), "names");
    texts.emplace_back(bytes.begin() + static_cast<Index>(first), bytes.begin() + static_cast<Index>(end));
    first = end;
  }
  return texts;
}

void write_variables(const NetcdfGroup& group, const Variables& variables) {
  write_texts(group, "curves", variables.curves);
  write_texts(group, "names", variables.names);
  write_texts(group, "baselines", variables.baselines);
  const auto values = as_vector(variables.values).array();
  group.put("values", to_list(values.isFinite().select(values, 0)));
  group.put("known", to_list(values.isFinite().cast<double>()));
}

Variables read_variables(const NetcdfGroup& group) {
  Variables variables{read_texts(group, "curves"), read_texts(group, "names"), {}, read_texts(group, "baselines")};
  const std::size_t count = variables.curves.size() * variables.names.size();
  variables.values =
      to_list((as_vector(group.get("known", count)).array() > 0).select(as_vector(group.get("values", count)), NAN));
  return variables;
}

void write_fixed_effects(const NetcdfGroup& group, const FixedEffects& effects) {
  write_variables(group, effects.table.variables());
  group.put("centres", to_list(effects.centres));
  group.put("estimates", to_list(effects.estimates));
  group.put("directions", to_list(effects.directions));
  group.put("errors", to_list(effects.errors));
}

FixedEffects read_fixed_effects(const NetcdfGroup& group, const SplineBasis& basis) {
  const Index splines = basis.size();
  const auto columns = [&](const char* name, Index rows) -> Matrix {
    const std::vector<double> values = group.get(name);
    require(!values.empty() && values.size() % rows == 0, "effects");
    return as_vector(values).reshaped(rows, std::ssize(values) / rows);
  };
  FixedEffects effects{CovariateTable(read_variables(group))};
  effects.basis = basis;
  const Index functions = effects.table.terms() + 1;
  effects.centres = as_vector(group.get("centres", functions - 1));
  effects.estimates = as_vector(group.get("estimates", splines * functions)).reshaped(splines, functions);
  effects.directions = columns("directions", splines);
  effects.errors = columns("errors", functions * effects.directions.cols());
  return effects;
}

std::size_t stored_values(const std::vector<std::string>& texts) {
  constexpr std::size_t kOverhead = 5000;
  std::size_t bytes = 0;
  for (const std::string& text : texts) bytes += text.size();
  return kOverhead + 2 * (texts.size() + bytes / sizeof(double));
}

std::size_t stored_values(const Variables& variables) {
  return stored_values(variables.curves) + stored_values(variables.names) + stored_values(variables.baselines) +
         3 * variables.values.size();
}

std::size_t stored_values(const FixedEffects& effects) {
  return stored_values(effects.table.variables()) +
         2 * (effects.estimates.size() + effects.directions.size() + effects.errors.size());
}

}  // namespace bfda
