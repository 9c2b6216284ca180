// The covariance of one independent unit, which is a subject or a lone curve, given all parameters.
#pragma once

#include <map>

#include "model/model.hpp"

namespace bfda {

/// The combinations of some factors' levels that a table has. By default there is one cell.
class DesignCells {
 public:
  DesignCells() = default;
  /// `indicators` are the factors' columns.
  DesignCells(const Variables& table, std::vector<Index> indicators);

  [[nodiscard]] std::size_t size() const { return std::max<std::size_t>(1, numbers_.size()); }
  /// From the covariates of a row of that table, centred or not, and in any positive units.
  [[nodiscard]] std::uint32_t of(const Eigen::Ref<const Vector>& covariates) const {
    return indicators_.empty() ? 0 : numbers_.at(key(covariates));
  }

 private:
  [[nodiscard]] std::vector<Index> key(const Eigen::Ref<const Vector>& covariates) const;

  std::vector<Index> indicators_;
  std::map<std::vector<Index>, std::uint32_t> numbers_;
};

struct UnitCovariance {
  double noise_variance = 0;
  std::vector<SplineGaussian> within;  // of a curve given its subject's, for each cell
  /// A subject's curve is F' u, for these rows F and a precision of u for each cell. There are none without subjects.
  dense::Panel between_rows;
  std::vector<Matrix> between_precisions;
  DesignCells within_cells, between_cells;
};

/// For a model with subjects, given the covariances of the two levels' leading coordinates.
UnitCovariance unit_covariance(const Model& model, Vector mean, const Matrix& between, const Matrix& within,
                               double noise_variance);

/// The precision of [the leading coordinates; those of the rest], for the rows [E'; R'].
Matrix level_precision(const RegressedCovariance& level, const Matrix& leading);
/// [E Sigma^1/2, R]
Matrix level_root(const RegressedCovariance& level, const Matrix& leading);

}  // namespace bfda
