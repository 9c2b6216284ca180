#include "data/matching.hpp"

#include <algorithm>
#include <numeric>
#include <utility>

#include "core/numerics.hpp"
#include "core/processes.hpp"
#include "core/text.hpp"
#include "core/unicode.hpp"

namespace bfda {
namespace {

std::string simplified(std::string_view name) {
  return folded(name.substr(0, name.size() - (name.ends_with('.') ? 1 : 0)));
}

NamedRows rows_for(std::span<const std::string> names, const Curves& curves) {
  const RowIndex index(names);
  std::vector<std::vector<std::size_t>> children(names.size());
  for (std::size_t i = 0; i < curves.size(); ++i) {
    if (const std::optional<std::size_t> row = index.find(curves.name(i))) children[*row].push_back(i);
  }
  NamedRows rows;
  for (std::size_t row = 0; row < names.size(); ++row) {
    if (children[row].empty() || curves.find(names[row])) {
      rows.emplace_back(names[row], row);
      continue;
    }
    for (const std::size_t i : children[row]) rows.emplace_back(curves.name(i), row);
  }
  return rows;
}

NamedRows selected_rows(std::span<const std::string> names, const Curves& curves, std::vector<std::string>& warnings) {
  const Preparation& done = curves.notes().preparation;
  const RowIndex excluded(done.exclude);
  NamedRows kept;
  std::vector<std::string> absent;
  for (std::size_t row = 0; row < names.size(); ++row) {
    const bool has_curve = curves.find(names[row]).has_value();
    if (!has_curve && excluded.find(names[row])) continue;
    if (has_curve || done.where.empty()) {
      kept.emplace_back(names[row], row);
    } else {
      absent.push_back(names[row]);
    }
  }
  if (!absent.empty())
    warnings.push_back("after --where there is no curve for the label or response of " + list_some(absent));
  return kept;
}

bool is_well_formed(const Variables& table) {
  return table.values.size() == table.names.size() * table.curves.size();
}

/// A row for each variable, and a column for each curve.
Matrix values_of(const Variables& table) {
  return as_vector(table.values).reshaped(std::ssize(table.names), std::ssize(table.curves));
}

Variables with_only(Variables table, const Matrix& values, const std::vector<Index>& kept) {
  std::vector<std::string> names;
  for (const Index j : kept) names.push_back(table.names[j]);
  table.names = std::move(names);
  table.values = to_list(Matrix(values(kept, Eigen::indexing::all)));
  return table;
}

/// The indicators of the factor that has this baseline. Products with other terms are none.
std::vector<Index> indicators_of(const Variables& table, const Matrix& values, const std::string& baseline) {
  std::vector<Index> found;
  for (Index j = 0; j < values.rows(); ++j) {
    if (factor_of(table.names[j]) == factor_of(baseline)) found.push_back(j);
  }
  const Eigen::ArrayXXd own = values(found, Eigen::indexing::all).array();
  const bool exclusive = (own == 0 || own == 1 || own.isNaN()).all() && !(own.colwise().sum() > 1).any();
  return exclusive ? found : std::vector<Index>();
}

}  // namespace

Variables with_rows(Variables table, const NamedRows& rows) {
  const std::size_t width = table.names.size();
  const std::vector<double> values = std::exchange(table.values, {});
  table.curves.clear();
  for (const auto& [name, row] : rows) {
    table.curves.push_back(name);
    std::ranges::copy(std::span(values).subspan(row * width, width), std::back_inserter(table.values));
  }
  return table;
}

Labels with_rows(Labels labels, const NamedRows& rows) {
  const std::vector<std::string> given = std::exchange(labels.labels, {});
  labels.curves.clear();
  for (const auto& [name, row] : rows) {
    labels.curves.push_back(name);
    labels.labels.push_back(given.at(row));
  }
  return labels;
}

std::optional<std::string> near_twins_warning(std::span<const std::string> names, std::string_view noun) {
  if (std::ranges::all_of(names, [](const std::string& name) { return simplified(name) == name; })) return std::nullopt;
  std::vector<std::pair<std::size_t, std::size_t>> hashes;
  for (std::size_t i = 0; i < names.size(); ++i) hashes.emplace_back(std::hash<std::string>()(simplified(names[i])), i);
  std::ranges::sort(hashes);
  std::vector<std::pair<std::size_t, std::size_t>> twins;
  for (std::size_t k = 1; k < hashes.size(); ++k) {
    const std::size_t a = hashes[k - 1].second, b = hashes[k].second;
    if (hashes[k - 1].first == hashes[k].first && simplified(names[a]) == simplified(names[b]))
      twins.emplace_back(a, b);
  }
  if (twins.empty()) return std::nullopt;
  const auto [a, b] = std::ranges::min(twins);
  return fmt::format("{} and {} were taken for two {}, though they differ only in case or a full stop{}",
                     in_quotes(names[a]), in_quotes(names[b]), noun,
                     twins.size() > 1 ? fmt::format(", as do {} more pairs", twins.size() - 1) : "");
}

std::string_view parent_name(std::string_view name) {
  const std::size_t joint = name.rfind('+');
  return name.substr(0, joint == std::string_view::npos ? 0 : joint);
}

std::string_view factor_of(std::string_view name) {
  return name.substr(0, name.find('=') + 1);
}

RowIndex::RowIndex(std::span<const std::string> names) {
  for (std::size_t row = 0; row < names.size(); ++row) {
    if (!rows_.emplace(composed(names[row]), row).second && !repeated_) repeated_ = names[row];
  }
}

std::optional<std::size_t> RowIndex::find(std::string_view curve) const {
  for (; !curve.empty(); curve = parent_name(curve)) {
    if (const auto found = rows_.find(composed(curve)); found != rows_.end()) return found->second;
  }
  return std::nullopt;
}

Variables with_row_per_curve(Variables table, const Curves& curves) {
  if (!is_well_formed(table)) return table;
  const NamedRows rows = rows_for(table.curves, curves);
  return with_rows(std::move(table), rows);
}

Labels with_row_per_curve(Labels labels, const Curves& curves) {
  if (labels.curves.size() != labels.labels.size()) return labels;
  const NamedRows rows = rows_for(labels.curves, curves);
  return with_rows(std::move(labels), rows);
}

Variables without_deselected(Variables table, const Curves& curves, std::vector<std::string>& warnings) {
  if (!is_well_formed(table)) return table;
  const NamedRows rows = selected_rows(table.curves, curves, warnings);
  return with_rows(std::move(table), rows);
}

Labels without_deselected(Labels labels, const Curves& curves, std::vector<std::string>& warnings) {
  const NamedRows rows = selected_rows(labels.curves, curves, warnings);
  return with_rows(std::move(labels), rows);
}

Curves without_deselected(Curves response, const Curves& curves, std::vector<std::string>& warnings) {
  if (response.size() == 0) return response;
  const NamedRows kept = selected_rows({&response.name(0), response.size()}, curves, warnings);
  if (kept.size() == response.size()) return response;
  CurvesBuilder builder;
  for (const auto& [name, i] : kept) builder.add(name, response.times(i), response.values(i), response.details(i));
  return builder.build(response.notes());
}

Labels with_merged_forms(Labels labels) {
  std::unordered_map<std::string, std::string> first_forms;
  for (std::string& label : labels.labels) label = first_forms.try_emplace(composed(label), label).first->second;
  return labels;
}

Variables with_merged_forms(Variables table) {
  if (!is_well_formed(table) || table.baselines.empty()) return table;
  Matrix values = values_of(table);
  std::vector<Index> kept;
  for (Index j = 0; j < values.rows(); ++j) {
    const std::string& name = table.names[j];
    const auto is_twin = [&](const std::string& other) { return other != name && composed(other) == composed(name); };
    if (std::ranges::any_of(table.baselines, is_twin)) continue;
    const auto twin = std::ranges::find_if(kept, [&](Index k) { return is_twin(table.names[k]); });
    if (twin == kept.end()) {
      kept.push_back(j);
    } else {
      values.row(*twin) += values.row(j);
    }
  }
  return with_only(std::move(table), values, kept);
}

Variables without_absent_levels(Variables table, const Curves& curves) {
  if (!is_well_formed(table) || table.baselines.empty()) return table;
  const Matrix values = values_of(table);
  const RowIndex index(table.curves);
  std::vector<double> counts(table.names.size() + 1);  // of the curves at each level, and then of all
  for (std::size_t i = 0; i < curves.size(); ++i) {
    const std::optional<std::size_t> row = index.find(curves.name(i));
    for (Index j = 0; j < values.rows(); ++j) counts[j] += row ? values(j, static_cast<Index>(*row)) : NAN;
    ++counts.back();
  }
  processes::sum(counts);
  std::vector<Index> kept(table.names.size());
  std::iota(kept.begin(), kept.end(), 0);
  for (std::string& baseline : table.baselines) {
    const std::vector<Index> indicators = indicators_of(table, values, baseline);
    double at_baseline = counts.back();
    for (const Index j : indicators) at_baseline -= counts[j];
    for (const Index j : indicators) {
      const bool becomes_baseline = at_baseline == 0 && counts[j] > 0;
      if (becomes_baseline) {
        baseline = table.names[j];
        at_baseline = counts[j];
      }
      if (becomes_baseline || counts[j] == 0) std::erase(kept, j);
    }
  }
  return with_only(std::move(table), values, kept);
}

std::vector<std::string> level_warnings(const Variables& table) {
  std::vector<std::string> warnings;
  for (const std::string& baseline : table.baselines) {
    const std::string_view factor = factor_of(baseline);
    std::vector<std::string> levels{baseline.substr(factor.size())};
    for (const std::string& name : table.names) {
      if (factor_of(name) == factor) levels.push_back(name.substr(factor.size()));
    }
    const std::string noun = "levels of " + in_quotes(factor.substr(0, factor.size() - 1));
    if (std::optional<std::string> warning = near_twins_warning(levels, noun)) warnings.push_back(std::move(*warning));
  }
  return warnings;
}

}  // namespace bfda
