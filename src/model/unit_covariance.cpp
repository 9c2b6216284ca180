#include "model/unit_covariance.hpp"

namespace bfda {

DesignCells::DesignCells(const Variables& table, std::vector<Index> indicators) : indicators_(std::move(indicators)) {
  const Eigen::Map<const Matrix> values(table.values.data(), std::ssize(table.names), std::ssize(table.curves));
  for (const auto& row : values.colwise()) numbers_.emplace(key(row), 0);
  std::uint32_t next = 0;
  for (auto& [levels, number] : numbers_) number = next++;
}

std::vector<Index> DesignCells::key(const Eigen::Ref<const Vector>& covariates) const {
  std::vector<Index> levels;
  std::ranges::copy_if(indicators_, std::back_inserter(levels), [&](Index j) { return covariates[j] > 0; });
  return levels;
}

Matrix level_precision(const RegressedCovariance& level, const Matrix& leading) {
  const Index size = leading.rows() + level.rest.cols();
  Matrix precision = Matrix::Identity(size, size);
  precision.topLeftCorner(leading.rows(), leading.rows()) = nearest_factor(leading).inverse();
  return precision;
}

Matrix level_root(const RegressedCovariance& level, const Matrix& leading) {
  const Matrix lower = nearest_factor(leading).lower().triangularView<Eigen::Lower>();
  return side_by_side(dense::product(level.loadings, lower), level.rest);
}

UnitCovariance unit_covariance(const Model& model, Vector mean, const Matrix& between, const Matrix& within,
                               double noise_variance) {
  const SubjectLevels& levels = *model.levels;
  UnitCovariance unit{
      .noise_variance = noise_variance,
      .between_rows = dense::Panel(side_by_side(levels.between.loadings, levels.between.rest).transpose()),
      .between_precisions = {level_precision(levels.between, between)}};
  unit.within.push_back(model.on_any_grid({std::move(mean), level_root(levels.within, within)}, noise_variance));
  return unit;
}

}  // namespace bfda
