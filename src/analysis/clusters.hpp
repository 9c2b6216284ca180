// Rows that belong to one subject, and so are held out together.
#pragma once

#include <bfda/curves.hpp>

#include "core/numerics.hpp"

namespace bfda {

struct Clusters {
  std::vector<std::vector<Index>> rows;  // of each subject, in the order of their first

  /// For the rows that `curves` name. Without a column of `subjects`, each is a cluster of its own.
  Clusters(std::span<const std::string> curves, const Grouping& subjects);

  [[nodiscard]] bool has_repeats() const { return std::ssize(rows) < count_; }
  /// For each row, 1 + (m - 1) rho: by so much the variance of a mean over its subject's m rows exceeds that of
  /// independent ones (Kish, 1965). rho is the intraclass correlation of the `targets`, which have a row for each.
  [[nodiscard]] Vector design_effects(const Matrix& targets) const;

 private:
  Index count_;
};

}  // namespace bfda
