// The structure of a table of covariates: its factors, and their products.
#pragma once

#include <bfda/curves.hpp>
#include <functional>

namespace bfda {

/// Read from the columns' names, which are `number`, `factor=level`, or several of those joined by colons.
struct DesignStructure {
  struct Variable {
    std::string name;
    std::vector<std::string> levels;      // from the baseline on; none for a number
    std::vector<std::ptrdiff_t> columns;  // of the number, or of the other levels' indicators
    bool is_comparable = true;            // false if it is in a product whose other parts the table lacks
  };
  /// A variable, and a level if it has any.
  struct Part {
    std::size_t variable, level;
  };
  struct Term {
    std::string name;
    std::vector<std::size_t> variables;
  };

  std::vector<Variable> variables;
  std::vector<std::vector<Part>> parts;  // of each column
  std::vector<Term> terms;

  explicit DesignStructure(const Variables& table);

  [[nodiscard]] const Variable* find(std::string_view name) const;
  /// Whether all its variables are factors.
  [[nodiscard]] bool is_categorical(const Term& term) const;
};

/// The columns that some terms need. `is_column` tells a name that only looks like a formula.
std::vector<std::string> columns_of_terms(const std::vector<std::string>& terms,
                                          const std::function<bool(const std::string&)>& is_column);

/// Turns the numbers that the terms take as `factor(name)` into factors.
Variables with_factors(Variables table, const std::vector<std::string>& terms);
/// The same for one variable, whose levels are its distinct values in rising order.
Variables as_factor(Variables table, const std::string& name);

/// Gives each factor of a `FACTOR=LEVEL` that baseline, and then adds the terms' products. Throws InputError for what
/// the table lacks.
Variables with_design(Variables table, const std::vector<std::string>& terms,
                      const std::vector<std::string>& baselines);

}  // namespace bfda
