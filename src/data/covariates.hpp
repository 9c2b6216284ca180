#pragma once

#include <bfda/curves.hpp>

#include "core/numerics.hpp"
#include "data/matching.hpp"

namespace bfda {

/// Covariates by the curves' names.
class CovariateTable {
 public:
  /// Throws InputError for a table of the wrong shape, or with a curve twice.
  explicit CovariateTable(Variables variables = {});

  [[nodiscard]] const Variables& variables() const { return variables_; }
  [[nodiscard]] Index terms() const { return std::ssize(variables_.names); }
  /// A column for each. Throws InputError, naming the curves that have no row or lack a value, and then the `remedy`.
  [[nodiscard]] Matrix of(std::span<const std::string> curves, std::string_view remedy = {}) const;
  [[nodiscard]] Matrix of(const Curves& curves, std::string_view remedy = {}) const;

 private:
  Variables variables_;
  RowIndex rows_;
};

/// Leaves out the curves that have no row or lack a value, with a warning. All processes must call it.
Curves without_unmatched(Curves curves, const Variables& table);

/// The new curves' covariates under the fitted ones' names and baselines. Throws InputError for a column that is
/// missing, and for a level that the fitted curves did not have.
Variables recode(const Variables& table, const Variables& fitted);

/// Throws InputError for a factor with one level.
void require_several_levels(const Variables& table);

/// Throws InputError, naming the terms, if one is constant or a combination of others. `scatter` is centred.
void require_independent(const Matrix& scatter, const Vector& centres, const std::vector<std::string>& names);

}  // namespace bfda
