#include "data/covariates.hpp"

#include <map>

#include "core/dense.hpp"
#include "core/limits.hpp"
#include "core/processes.hpp"
#include "core/text.hpp"
#include "core/unicode.hpp"
#include "data/design.hpp"

namespace bfda {
namespace {

bool has(const std::vector<std::string>& names, const std::string& name) {
  return std::ranges::count(names, composed(name), composed) > 0;
}

/// The values under one name, which may be the table's baseline or a level that it lacks.
std::optional<Vector> column_named(const Variables& table, const std::string& name) {
  const auto values = as_vector(table.values).reshaped(std::ssize(table.names), std::ssize(table.curves));
  Vector others = Vector::Zero(values.cols());
  for (Index j = 0; j < values.rows(); ++j) {
    if (composed(table.names[j]) == composed(name)) return Vector(values.row(j));
    if (factor_of(table.names[j]) == factor_of(name)) others += values.row(j);
  }
  if (has(table.baselines, name)) return Vector(1 - others.array());
  const bool has_words = std::ranges::count(table.baselines, factor_of(name), factor_of) > 0;
  return has_words ? std::optional(Vector(0 * others)) : std::nullopt;
}

}  // namespace

CovariateTable::CovariateTable(Variables variables) : variables_(std::move(variables)), rows_(variables_.curves) {
  if (variables_.values.size() != variables_.names.size() * variables_.curves.size())
    reject("the covariates must have a value for each curve and name");
  if (rows_.repeated()) reject("curve {} stands twice in the covariates", in_quotes(*rows_.repeated()));
}

Matrix CovariateTable::of(std::span<const std::string> curves, std::string_view remedy) const {
  Matrix values(terms(), std::ssize(curves));
  std::map<std::string, std::vector<std::string>> faults;
  for (Index i = 0; i < values.cols(); ++i) {
    const std::optional<std::size_t> row = rows_.find(curves[i]);
    if (!row) faults["no row"].push_back(curves[i]);
    for (Index j = 0; row && j < terms(); ++j) {
      values(j, i) = variables_.values[*row * terms() + j];
      if (!(std::abs(values(j, i)) < kMaxMagnitude))
        faults["no value of " + in_quotes(variables_.names[j])].push_back(curves[i]);
    }
  }
  if (!faults.empty())
    reject("the covariates have {} for curve {}{}", faults.begin()->first, list_some(faults.begin()->second), remedy);
  return values;
}

Matrix CovariateTable::of(const Curves& curves, std::string_view remedy) const {
  return curves.size() > 0 ? of({&curves.name(0), curves.size()}, remedy) : Matrix(terms(), 0);
}

Curves without_unmatched(Curves curves, const Variables& table) {
  const CovariateTable checked(table);
  const RowIndex rows(table.curves);
  const auto values = as_vector(table.values).reshaped(checked.terms(), std::ssize(table.curves));
  CurvesBuilder builder;
  std::vector<std::string> dropped;
  for (std::size_t i = 0; i < curves.size(); ++i) {
    const std::optional<std::size_t> row = rows.find(curves.name(i));
    if (row && !values.col(static_cast<Index>(*row)).hasNaN()) {
      builder.add(curves.name(i), curves.times(i), curves.values(i), curves.details(i));
    } else {
      dropped.push_back(curves.name(i));
    }
  }
  dropped = processes::join_texts(dropped);
  if (dropped.empty()) return curves;
  if (processes::total(curves.size()) == static_cast<double>(dropped.size()))
    reject("the covariates have a whole row for no curve: theirs are named {}", list_some(table.curves));
  DataNotes notes = curves.notes();
  if (processes::leads()) {
    notes.warnings.push_back(fmt::format(
        "{} left out for lack of a row or a value in the covariates: {}",
        dropped.size() > 1 ? fmt::format("{} curves were", dropped.size()) : "a curve was", list_some(dropped)));
  }
  return builder.build(std::move(notes));
}

Variables recode(const Variables& table, const Variables& fitted) {
  Variables levels = CovariateTable(table).variables();
  for (const std::string& baseline : fitted.baselines)
    levels = as_factor(std::move(levels), baseline.substr(0, factor_of(baseline).size() - 1));
  const CovariateTable checked(with_merged_forms(std::move(levels)));
  const Variables& given = checked.variables();
  for (const auto* names : {&given.names, &given.baselines}) {
    for (const std::string& name : *names) {
      if (std::ranges::count(fitted.baselines, factor_of(name), factor_of) > 0 && !has(fitted.names, name) &&
          !has(fitted.baselines, name) && (column_named(given, name).value_or(Vector()).array() > 0).any())
        reject("the covariates have {}, a level that none of the fitted curves had", in_quotes(name));
    }
  }
  Matrix values(std::ssize(fitted.names), std::ssize(given.curves));
  const DesignStructure design(fitted);
  const auto column = [&](const std::string& name) {
    std::optional<Vector> found = column_named(given, name);
    if (!found) reject("the covariates lack {}, which the model has", in_quotes(name));
    return *std::move(found);
  };
  for (Index j = 0; j < values.rows(); ++j) {
    if (design.parts[j].size() == 1 || has(given.names, fitted.names[j])) {
      values.row(j) = column(fitted.names[j]);
      continue;
    }
    values.row(j).setOnes();
    for (const auto& [variable, level] : design.parts[j]) {
      const DesignStructure::Variable& own = design.variables[variable];
      values.row(j).array() *=
          column(own.levels.empty() ? own.name : own.name + '=' + own.levels[level]).array().transpose();
    }
  }
  return {given.curves, fitted.names, to_list(values), fitted.baselines};
}

void require_several_levels(const Variables& table) {
  for (const std::string& baseline : table.baselines) {
    if (std::ranges::count(table.names, factor_of(baseline), factor_of) == 0)
      reject("every curve has {}: leave that covariate out of --terms", in_quotes(baseline));
  }
}

void require_independent(const Matrix& scatter, const Vector& centres, const std::vector<std::string>& names) {
  constexpr double kRounding = 1e-10;
  const Vector sizes = scatter.diagonal().cwiseSqrt();
  const Matrix correlations = scatter.cwiseQuotient(sizes * sizes.transpose());
  for (Index j = 0; j < scatter.rows(); ++j) {
    if (sizes[j] == 0 && centres[j] == 0 && names[j].find(':') != std::string::npos)
      reject("no curve has {}, so that interaction cannot be estimated: leave it out of --terms", in_quotes(names[j]));
    if (!(sizes[j] > kRounding * std::abs(centres[j])))
      reject("covariate {} is the same for every curve: leave it out of --terms", in_quotes(names[j]));
    if (j == 0) continue;
    const Vector slopes = dense::Cholesky(correlations.topLeftCorner(j, j)).inverse() * correlations.col(j).head(j);
    if (1 - slopes.dot(correlations.col(j).head(j)) > kRounding) continue;
    std::vector<std::string> others;
    for (Index k = 0; k < j; ++k) {
      if (std::abs(slopes[k]) > 1e-4) others.push_back(names[k]);
    }
    reject("covariate {} is collinear with {}: leave one of them out of --terms", in_quotes(names[j]),
           list_some(others));
  }
}

}  // namespace bfda
