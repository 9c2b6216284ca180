#include "analysis/clusters.hpp"

#include "data/subjects.hpp"

namespace bfda {

Clusters::Clusters(std::span<const std::string> curves, const Grouping& subjects) : count_(std::ssize(curves)) {
  const std::vector<std::string> names =
      subjects.column.empty() ? std::vector<std::string>() : subject_of_each(curves, subjects);
  std::unordered_map<std::string_view, std::size_t> places;
  for (Index i = 0; i < count_; ++i) {
    const std::size_t place = names.empty() ? rows.size() : places.try_emplace(names[i], rows.size()).first->second;
    if (place == rows.size()) rows.emplace_back();
    rows[place].push_back(i);
  }
}

Vector Clusters::design_effects(const Matrix& targets) const {
  Vector effects = Vector::Ones(count_);
  if (!has_repeats()) return effects;
  double within = 0;
  for (const std::vector<Index>& own : rows) {
    const Matrix some = targets(own, Eigen::indexing::all);
    within += (some.rowwise() - some.colwise().mean()).squaredNorm();
  }
  const double total = (targets.rowwise() - targets.colwise().mean()).squaredNorm() / static_cast<double>(count_ - 1);
  const double correlation = std::max(0.0, 1 - within / static_cast<double>(count_ - std::ssize(rows)) / total);
  for (const std::vector<Index>& own : rows) effects(own).array() += correlation * static_cast<double>(own.size() - 1);
  return effects;
}

}  // namespace bfda
