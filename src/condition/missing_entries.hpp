#pragma once

#include <optional>

#include "core/dense.hpp"

namespace bfda {

/// A normal vector on a grid, of which the entries h are missing. Given the precision W of the whole grid, they have
/// the covariance V = W_hh^-1, and the other entries the precision W - W_.h V W_h. . So the cost depends on the number
/// of holes, not on that of the entries that are there.
class MissingEntries {
 public:
  /// `precision` has both triangles, and must outlive it. The places must be distinct.
  MissingEntries(const dense::Panel& precision, std::vector<Index> places);

  /// The holes' expected values, from the columns W x, where x is zero in the holes. A row for each column.
  [[nodiscard]] dense::Panel expected(const Eigen::Ref<const Matrix>& scores) const;
  [[nodiscard]] Matrix covariance() const { return factor_.inverse(); }
  /// R with R R' = V, for half its cost.
  [[nodiscard]] dense::Panel covariance_root() const { return factor_.inverse_root(); }
  [[nodiscard]] double log_determinant() const { return -factor_.log_determinant(); }
  /// The other entries' precision times columns on the whole grid, whose values in the holes do not matter.
  [[nodiscard]] Matrix solve(const Matrix& values) const;
  /// Y with Y Y' = X V X', for the holes' columns X of the matrix.
  [[nodiscard]] dense::Panel reach(const dense::Panel& matrix) const { return factor_.forward(columns(matrix)); }

 private:
  [[nodiscard]] dense::Panel columns(const dense::Panel& matrix) const;

  const dense::Panel& precision_;
  std::vector<Index> places_;
  dense::Cholesky factor_;
};

/// Where each of the rising times is among the sites. Nothing if one is not there, or is there twice.
std::optional<std::vector<Index>> places_among(std::span<const double> sites, std::span<const double> times);

/// The numbers below `count` that are not among the rising `places`.
std::vector<Index> other_places(const std::vector<Index>& places, Index count);

}  // namespace bfda
