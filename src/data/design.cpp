#include "data/design.hpp"

#include <set>
#include <utility>

#include "core/limits.hpp"
#include "core/numerics.hpp"
#include "core/text.hpp"
#include "core/unicode.hpp"
#include "data/matching.hpp"

namespace bfda {
namespace {

using IsColumn = std::function<bool(const std::string&)>;

std::string without_spaces(std::string_view text) {
  const std::size_t first = text.find_first_not_of(' ');
  return first == std::string_view::npos ? "" : std::string(text.substr(first, text.find_last_not_of(' ') + 1 - first));
}

/// What a list of terms says, in the notation of Wilkinson and Rogers (1973) without its brackets.
struct Formula {
  std::vector<std::string> columns, factors;
  std::vector<std::vector<std::string>> products;  // of one column or more, and from the shortest

  Formula(const std::vector<std::string>& terms, const IsColumn& is_column) {
    const auto pieces = [&](const std::string& text, char sign) {
      std::vector<std::string> found = is_column(text) ? std::vector{text} : split(text, sign);
      for (std::string& piece : found) piece = is_column(piece) ? piece : without_spaces(piece);
      return found;
    };
    for (const std::string& term : terms) {
      for (const std::string& sum : pieces(term, '+')) {
        std::vector<std::vector<std::string>> crossed{{}};
        for (const std::string& operand : pieces(sum, '*')) {
          std::vector<std::string> names;
          for (const std::string& atom : pieces(operand, ':')) names.push_back(note(atom, is_column));
          for (std::size_t k = 0, count = crossed.size(); k < count; ++k) {
            std::vector<std::string> longer = crossed[k];
            std::ranges::copy_if(names, std::back_inserter(longer),
                                 [&](const std::string& name) { return std::ranges::count(crossed[k], name) == 0; });
            crossed.push_back(std::move(longer));
          }
          if (crossed.size() > kMostCovariates) reject("--terms {} has too many interactions", in_quotes(term));
        }
        std::ranges::copy_if(crossed, std::back_inserter(products),
                             [&](const auto& product) { return !product.empty() && !has(product); });
      }
    }
    std::ranges::stable_sort(products, {}, &std::vector<std::string>::size);
  }

  [[nodiscard]] bool has(const std::vector<std::string>& product) const {
    return std::ranges::any_of(products, [&](const auto& own) { return std::ranges::is_permutation(own, product); });
  }

 private:
  std::string note(std::string atom, const IsColumn& is_column) {
    constexpr std::string_view kFactor = "factor(";
    if (!is_column(atom) && atom.starts_with(kFactor) && atom.ends_with(')'))
      factors.push_back(atom = without_spaces(atom.substr(kFactor.size(), atom.size() - kFactor.size() - 1)));
    if (std::ranges::count(columns, atom) == 0) columns.push_back(atom);
    return atom;
  }
};

Formula formula_on(const DesignStructure& design, const std::vector<std::string>& terms) {
  return {terms, [&](const std::string& name) { return design.find(name) != nullptr; }};
}

/// A table's columns, one by one.
struct ColumnList {
  std::vector<std::string> names;
  std::vector<Eigen::ArrayXd> values;

  explicit ColumnList(const Variables& table) : names(table.names) {
    if (table.values.size() != names.size() * table.curves.size())
      reject("the covariates must have a value for each curve and name");
    const auto all = as_vector(table.values).reshaped(std::ssize(names), std::ssize(table.curves));
    for (Index j = 0; j < all.rows(); ++j) values.emplace_back(all.row(j));
  }

  void insert(std::size_t place, std::string name, Eigen::ArrayXd column) {
    names.insert(names.begin() + static_cast<Index>(place), std::move(name));
    values.insert(values.begin() + static_cast<Index>(place), std::move(column));
  }
  void erase(Index place) {
    names.erase(names.begin() + place);
    values.erase(values.begin() + place);
  }

  [[nodiscard]] Variables into(Variables table) const {
    table.names = names;
    table.values = to_list(Matrix::NullaryExpr(std::ssize(names), std::ssize(table.curves),
                                               [&](Index j, Index i) { return values[j][i]; }));
    return table;
  }
};

const DesignStructure::Variable& variable_named(const DesignStructure& design, const std::string& name,
                                                std::string_view flag) {
  const DesignStructure::Variable* found = design.find(name);
  if (found == nullptr) reject("{}: there is no covariate {}", flag, in_quotes(name));
  return *found;
}

Variables with_baseline(Variables table, const std::string& baseline) {
  const DesignStructure design(table);
  const std::string_view factor = factor_of(baseline);
  if (factor.empty()) reject("--baseline takes FACTOR=LEVEL, not {}", in_quotes(baseline));
  const DesignStructure::Variable& own =
      variable_named(design, std::string(factor.substr(0, factor.size() - 1)), "--baseline");
  if (own.levels.empty())
    reject("--baseline: {} is a number. Give --terms 'factor({})' for a factor", in_quotes(own.name), own.name);
  const std::string wanted = baseline.substr(factor.size());
  auto level = std::ranges::find(own.levels, composed(wanted), composed);
  if (level == own.levels.end() && parse_plain(wanted))
    level = std::ranges::find(own.levels, parse_plain(wanted), parse_plain);
  if (level == own.levels.end())
    reject("--baseline: no curve has {}. The levels are {}", in_quotes(baseline), list_some(own.levels));
  if (level == own.levels.begin()) return table;
  if (design.terms.size() > design.variables.size() || !own.is_comparable)
    reject("--baseline cannot recode interactions that are given as columns: set the first level before forming them");

  ColumnList columns(table);
  Eigen::ArrayXd former = Eigen::ArrayXd::Ones(std::ssize(table.curves));
  for (const Index j : own.columns) former -= columns.values[j];
  columns.erase(own.columns[level - own.levels.begin() - 1]);
  columns.insert(own.columns[0], own.name + '=' + own.levels[0], former);
  std::ranges::replace(table.baselines, own.name + '=' + own.levels[0], own.name + '=' + *level);
  return columns.into(std::move(table));
}

void require_margins(const Formula& formula, const std::vector<std::string>& product) {
  for (std::size_t k = 0; k < product.size(); ++k) {
    std::vector<std::string> margin = product;
    margin.erase(margin.begin() + static_cast<Index>(k));
    if (!formula.has(margin))
      reject("--terms has {} without {}: write {}", in_quotes(fmt::format("{}", fmt::join(product, ":"))),
             in_quotes(fmt::format("{}", fmt::join(margin, ":"))), fmt::join(product, "*"));
  }
}

/// The ways to cut a column's name into the names of other columns or of baselines.
bool cut_product(std::string_view name, const std::set<std::string_view>& atoms, std::vector<std::string_view>& parts) {
  for (std::size_t colon = name.find(':'); colon != std::string_view::npos; colon = name.find(':', colon + 1)) {
    if (!atoms.contains(name.substr(0, colon))) continue;
    parts.push_back(name.substr(0, colon));
    if (cut_product(name.substr(colon + 1), atoms, parts)) return true;
    parts.pop_back();
  }
  if (parts.empty() || !atoms.contains(name)) return false;
  parts.push_back(name);
  return true;
}

}  // namespace

DesignStructure::DesignStructure(const Variables& table) : parts(table.names.size()) {
  std::set<std::string_view> atoms(table.names.begin(), table.names.end());
  atoms.insert(table.baselines.begin(), table.baselines.end());
  const auto values = as_vector(table.values).reshaped(std::ssize(table.names), std::ssize(table.curves)).array();
  std::unordered_map<std::string_view, Part> known;
  std::vector<std::vector<std::string_view>> products(parts.size());
  std::vector<Eigen::ArrayXd> taken;  // of each factor: the rows that are at one of its levels so far
  for (std::size_t j = 0; j < parts.size(); ++j) {
    const std::string& name = table.names[j];
    if (cut_product(name, atoms, products[j])) continue;
    const std::string_view factor = factor_of(name);
    const auto baseline = std::ranges::find(table.baselines, factor, factor_of);
    const Eigen::ArrayXd own = values.row(static_cast<Index>(j));
    const Variable* earlier = factor.empty() ? nullptr : find(factor.substr(0, factor.size() - 1));
    std::size_t place = earlier != nullptr ? earlier - variables.data() : variables.size();
    const bool is_level = baseline != table.baselines.end() && (own == 0 || own == 1 || own.isNaN()).all() &&
                          (earlier == nullptr || (!earlier->levels.empty() && !(taken[place] + own > 1).any()));
    if (!is_level || earlier == nullptr) {
      place = variables.size();
      variables.push_back({is_level ? name.substr(0, factor.size() - 1) : name});
      taken.emplace_back(Eigen::ArrayXd::Zero(own.size()));
      terms.push_back({variables.back().name, {place}});
      if (is_level) variables.back().levels.push_back(baseline->substr(factor.size()));
      if (is_level) known[*baseline] = {place, 0};
    }
    taken[place] += own;
    parts[j] = {known[name] = {place, variables[place].levels.size()}};
    variables[place].columns.push_back(static_cast<Index>(j));
    if (is_level) variables[place].levels.push_back(name.substr(factor.size()));
  }
  for (std::size_t j = 0; j < parts.size(); ++j) {
    if (products[j].empty()) continue;
    if (!std::ranges::all_of(products[j], [&](std::string_view atom) { return known.contains(atom); })) {
      parts[j] = {{variables.size(), 0}};
      terms.push_back({table.names[j], {variables.size()}});
      variables.push_back({table.names[j], {}, {static_cast<Index>(j)}});
      continue;
    }
    Term term;
    for (const std::string_view atom : products[j]) {
      parts[j].push_back(known[atom]);
      term.variables.push_back(known[atom].variable);
      term.name += (term.name.empty() ? "" : ":") + variables[known[atom].variable].name;
    }
    if (std::ranges::count(terms, term.name, &Term::name) == 0) terms.push_back(std::move(term));
  }
  for (Variable& factor : variables) {
    factor.is_comparable = factor.levels.empty() || std::ranges::none_of(variables, [&](const Variable& other) {
                             return other.name.starts_with(factor.name + '=') ||
                                    other.name.find(':' + factor.name + '=') != std::string::npos ||
                                    std::ranges::any_of(other.levels, [&](const std::string& level) {
                                      return level.find(':' + factor.name + '=') != std::string::npos;
                                    });
                           });
  }
}

const DesignStructure::Variable* DesignStructure::find(std::string_view name) const {
  const auto found = std::ranges::find(variables, name, &Variable::name);
  return found != variables.end() ? &*found : nullptr;
}

bool DesignStructure::is_categorical(const Term& term) const {
  return std::ranges::none_of(term.variables, [&](std::size_t v) { return variables[v].levels.empty(); });
}

std::vector<std::string> columns_of_terms(const std::vector<std::string>& terms, const IsColumn& is_column) {
  return Formula(terms, is_column).columns;
}

Variables as_factor(Variables table, const std::string& name) {
  const auto place = std::ranges::find(table.names, name) - table.names.begin();
  if (place == std::ssize(table.names)) return table;
  ColumnList columns(table);
  const Eigen::ArrayXd values = columns.values[place];
  std::set<double> levels;
  std::ranges::copy_if(values, std::inserter(levels, levels.end()), [](double value) { return !std::isnan(value); });
  if (levels.size() > kMostCovariates)
    reject("{} has more than {} different values, too many for a factor", in_quotes(name), kMostCovariates);
  columns.erase(place);
  std::size_t next = place;
  for (const double level : levels) {
    std::string indicator = fmt::format("{}={}", name, level + 0.0);
    if (level == *levels.begin()) {
      table.baselines.push_back(std::move(indicator));
    } else {
      columns.insert(next++, std::move(indicator), values.isNaN().select(values, (values == level).cast<double>()));
    }
  }
  return columns.into(std::move(table));
}

Variables with_factors(Variables table, const std::vector<std::string>& terms) {
  if (terms.empty()) return table;
  const DesignStructure design(ColumnList(table).into(table));
  for (const std::string& name : formula_on(design, terms).factors) table = as_factor(std::move(table), name);
  return table;
}

Variables with_design(Variables table, const std::vector<std::string>& terms,
                      const std::vector<std::string>& baselines) {
  if (terms.empty() && baselines.empty()) return table;
  ColumnList columns(table);
  std::vector<std::string> whole;  // a list is cut at commas, which a level may hold too
  for (const std::string& part : baselines) {
    if (whole.empty() || !factor_of(part).empty()) {
      whole.push_back(part);
    } else {
      whole.back() += ',' + part;
    }
  }
  for (const std::string& baseline : whole) table = with_baseline(std::move(table), baseline);
  columns = ColumnList(table);
  const DesignStructure design(table);
  const Formula formula = formula_on(design, terms);
  for (const std::vector<std::string>& product : formula.products) {
    if (product.size() < 2) continue;
    require_margins(formula, product);
    std::vector<std::pair<std::string, Eigen::ArrayXd>> made{{"", Eigen::ArrayXd::Ones(std::ssize(table.curves))}};
    for (const std::string& name : product) {
      const auto shorter = std::exchange(made, {});
      for (const Index j : variable_named(design, name, "--terms").columns) {
        for (const auto& [start, values] : shorter)
          made.emplace_back(start + (start.empty() ? "" : ":") + columns.names[j], values * columns.values[j]);
      }
      if (columns.names.size() + made.size() > kMostCovariates)
        reject("the interactions make more than {} covariates: choose fewer with --terms", kMostCovariates);
    }
    for (auto& [name, values] : made) columns.insert(columns.names.size(), std::move(name), std::move(values));
  }
  return columns.into(std::move(table));
}

}  // namespace bfda
