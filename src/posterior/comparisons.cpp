#include "posterior/comparisons.hpp"

#include <utility>

#include "common/parallel.hpp"
#include "core/text.hpp"
#include "data/design.hpp"
#include "posterior/combination.hpp"

namespace bfda {
namespace {

/// Beyond so many pairs, which 50 groups have, each group is compared with the first alone.
constexpr std::size_t kMostPairs = 1225;

std::size_t pairs_among(std::size_t groups) {
  return groups * (groups - 1) / 2;
}

std::vector<std::pair<Index, Index>> compared_pairs(std::size_t groups, bool all) {
  std::vector<std::pair<Index, Index>> pairs;
  for (Index first = 0; first < (all ? static_cast<Index>(groups) : 1); ++first) {
    for (Index second = first + 1; second < static_cast<Index>(groups); ++second) pairs.emplace_back(first, second);
  }
  return pairs;
}

bool is_comparable(const DesignStructure& design, const DesignStructure::Term& term) {
  return std::ranges::all_of(term.variables, [&](std::size_t v) { return design.variables[v].is_comparable; });
}

/// For each variable of a term: weights on its levels, or for a number its slope alone.
using Choice = std::vector<Vector>;

/// Every way to take one of the `options` for each variable, with the first changing fastest.
std::vector<Choice> every_choice(const std::vector<std::vector<Vector>>& options) {
  std::vector<Choice> choices{{}};
  for (const std::vector<Vector>& own : options) {
    const std::vector<Choice> shorter = std::exchange(choices, {});
    for (const Vector& option : own) {
      for (Choice choice : shorter) {
        choice.push_back(option);
        choices.push_back(std::move(choice));
      }
    }
  }
  return choices;
}

/// Marginal means: the variables outside a term are at their averages over the curves.
class Comparer {
 public:
  explicit Comparer(const FitState& fit)
      : fit_(fit), centres_(fit.model.effects()->centres), design_(fit.model.effects()->table.variables()) {}

  Comparisons run() {
    for (const DesignStructure::Term& term : design_.terms) {
      if (design_.is_categorical(term) && is_comparable(design_, term)) compare(term);
      result_.anova.push_back(joint_test(term));
    }
    return std::move(result_);
  }

 private:
  [[nodiscard]] double average(const DesignStructure::Part& part) const {
    const DesignStructure::Variable& own = design_.variables[part.variable];
    if (own.levels.empty()) return centres_[own.columns[0]];
    return part.level > 0 ? centres_[own.columns[part.level - 1]] : 1 - centres_(own.columns).sum();
  }

  /// On the mean and the effects. A column that lacks a variable of the term is the same at all its levels.
  [[nodiscard]] Vector weights(const DesignStructure::Term& term, const Choice& choice) const {
    const auto product = [&](const std::vector<DesignStructure::Part>& parts) {
      double value = 1;
      for (std::size_t k = 0; k < choice.size(); ++k) {
        const auto part = std::ranges::find(parts, term.variables[k], &DesignStructure::Part::variable);
        const bool is_number = design_.variables[term.variables[k]].levels.empty();
        value *= part != parts.end() ? choice[k][static_cast<Index>(part->level)] : is_number ? 0 : choice[k].sum();
      }
      for (const DesignStructure::Part& part : parts) {
        if (std::ranges::count(term.variables, part.variable) == 0) value *= average(part);
      }
      return value;
    };
    const double constant = product({});
    return Vector::NullaryExpr(centres_.size() + 1, [&](Index j) {
      return j == 0 ? constant : product(design_.parts[j - 1]) - constant * centres_[j - 1];
    });
  }

  /// The sums, and each draw's largest error among them all.
  [[nodiscard]] std::pair<std::vector<Combination::Standardised>, Vector> family(
      const std::vector<Vector>& sums) const {
    std::vector<Combination::Standardised> members(sums.size());
    parallel_for(sums.size(), [&](std::size_t k) { members[k] = Combination(fit_, sums[k]).standardised(); });
    Vector largest = members[0].largest_errors();
    for (const Combination::Standardised& own : members) largest = largest.cwiseMax(own.largest_errors());
    return {std::move(members), std::move(largest)};
  }

  void compare(const DesignStructure::Term& term) {
    std::vector<std::vector<Vector>> levels;
    for (const std::size_t v : term.variables) {
      const Index count = std::ssize(design_.variables[v].levels);
      levels.emplace_back();
      for (Index level = 0; level < count; ++level) levels.back().emplace_back(Vector::Unit(count, level));
    }
    std::vector<std::string> names;
    std::vector<Vector> means, differences;
    for (const Choice& choice : every_choice(levels)) {
      std::string name;
      for (std::size_t k = 0; k < choice.size(); ++k) {
        const auto level = std::ranges::find(choice[k], 1.0) - choice[k].begin();
        name += (k > 0 ? ":" : "") + design_.variables[term.variables[k]].levels[level];
      }
      means.push_back(weights(term, choice));
      result_.groups.push_back(
          {term.name, names.emplace_back(name), Combination(fit_, means.back()).curve_band(fit_.grid, 0)});
    }
    const auto pairs = compared_pairs(means.size(), pairs_among(means.size()) <= kMostPairs);
    differences.reserve(pairs.size());
    for (const auto& [first, second] : pairs) differences.emplace_back(means[second] - means[first]);
    const auto [members, largest] = family(differences);
    const double width = family_width(largest, fit_.level);
    for (std::size_t k = 0; k < pairs.size(); ++k) {
      result_.contrasts.push_back({names[pairs[k].second] + " - " + names[pairs[k].first], members[k].band(width),
                                   members[k].test(term.name, largest, fit_.level)});
    }
  }

  /// The largest of all the term's contrasts: differences between levels, and for an interaction their products.
  [[nodiscard]] FunctionTest joint_test(const DesignStructure::Term& term) const {
    double count = 1;
    for (const std::size_t v : term.variables)
      count *= static_cast<double>(std::max<std::size_t>(1, pairs_among(design_.variables[v].levels.size())));
    std::vector<std::vector<Vector>> options;
    for (const std::size_t v : term.variables) {
      const Index levels = std::ssize(design_.variables[v].levels);
      options.emplace_back(levels == 0 ? 1 : 0, Vector::Ones(1));
      for (const auto& [first, second] : compared_pairs(levels, count <= kMostPairs))
        options.back().emplace_back(Vector::Unit(levels, second) - Vector::Unit(levels, first));
    }
    std::vector<FunctionTest> tests;
    for (const Contrast& own : result_.contrasts) {
      if (term.variables.size() == 1 && own.test.term == term.name) tests.push_back(own.test);
    }
    if (tests.empty()) {
      std::vector<Vector> sums;
      for (const Choice& choice : every_choice(options)) sums.push_back(weights(term, choice));
      const auto [members, largest] = family(sums);
      for (const Combination::Standardised& own : members) tests.push_back(own.test(term.name, largest, fit_.level));
    }
    return strongest(tests);
  }

  /// With the union of their times.
  static FunctionTest strongest(const std::vector<FunctionTest>& tests) {
    FunctionTest joint = *std::ranges::min_element(tests, {}, &FunctionTest::p_value);
    std::vector<Interval> times;
    for (const FunctionTest& own : tests) times.insert(times.end(), own.times.begin(), own.times.end());
    std::ranges::sort(times, {}, &Interval::from);
    joint.times.clear();
    for (const Interval& own : times) {
      if (joint.times.empty() || own.from > joint.times.back().to) joint.times.push_back(own);
      joint.times.back().to = std::max(joint.times.back().to, own.to);
    }
    return joint;
  }

  const FitState& fit_;
  const Vector& centres_;
  DesignStructure design_;
  Comparisons result_;
};

}  // namespace

Comparisons compare_groups(const FitState& fit) {
  return fit.model.effects() ? Comparer(fit).run() : Comparisons();
}

std::vector<std::string> comparison_warnings(const Variables& table) {
  const DesignStructure design(table);
  std::vector<std::string> warnings;
  for (const DesignStructure::Term& term : design.terms) {
    if (!design.is_categorical(term)) continue;
    std::size_t groups = 1;
    for (const std::size_t v : term.variables) groups *= design.variables[v].levels.size();
    if (!is_comparable(design, term)) {
      warnings.push_back(fmt::format(
          "{} is in an interaction that lacks its main effects, so its groups are not compared, and its joint test is "
          "of its own columns alone",
          in_quotes(term.name)));
    } else if (pairs_among(groups) > kMostPairs) {
      warnings.push_back(fmt::format("{} has {} groups, too many for all pairs, so each is compared with the first",
                                     in_quotes(term.name), groups));
    }
  }
  return warnings;
}

}  // namespace bfda
