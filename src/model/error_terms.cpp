#include "model/error_terms.hpp"

namespace bfda {
namespace {

struct PlaceInGap {
  std::size_t gap;
  double share;
};

std::optional<PlaceInGap> place_in_gap(const std::vector<double>& sites, const BasisRow& row) {
  if (row.derivative > 0 || !(row.time > sites.front() && row.time < sites.back())) return std::nullopt;
  const auto gap = static_cast<std::size_t>(std::ranges::upper_bound(sites, row.time) - sites.begin() - 1);
  return PlaceInGap{gap, (row.time - sites[gap]) / (sites[gap + 1] - sites[gap])};
}

}  // namespace

/// Of the covariances with this band, the one of greatest entropy (Dempster, 1972): each coefficient is regressed on
/// the three before it.
Matrix MeanError::curve_root(const std::vector<BasisRow>& rows) const {
  constexpr double kRounding = 1e-12;
  const Index size = covariance.size();
  Matrix root = Matrix::Zero(size, size);
  for (Index k = 0; k < size; ++k) {
    const Index lags = std::min<Index>(k, 3);
    const Matrix block = Matrix::NullaryExpr(lags + 1, lags + 1,
                                             [&](Index i, Index j) { return covariance(k - lags + i, k - lags + j); });
    Vector slopes = Vector::Zero(lags);
    if (lags > 0 && block.trace() > 0) {
      const Matrix ridge = kRounding * block.trace() * Matrix::Identity(lags, lags);
      slopes = nearest_factor(block.topLeftCorner(lags, lags) + ridge).inverse() * block.col(lags).head(lags);
    }
    root.row(k) = slopes.transpose() * root.middleRows(k - lags, lags);
    root(k, k) = std::sqrt(std::max(0.0, block(lags, lags) - slopes.dot(block.col(lags).head(lags))));
  }
  return at_rows(dense::Panel(root.transpose()), rows).view().transpose();
}

double InterpolationError::curve_variance(const BasisRow& row, const Marginal& /*curve*/) const {
  const std::optional<PlaceInGap> place = place_in_gap(sites, row);
  return place ? 4 * place->share * (1 - place->share) * midway[place->gap] : 0;
}

/// Within a gap, the shares x <= y have the covariance 4 x (1 - y) v.
Matrix InterpolationError::curve_root(const std::vector<BasisRow>& rows) const {
  const Matrix covariance = Matrix::NullaryExpr(std::ssize(rows), std::ssize(rows), [&](Index i, Index j) {
    const std::optional<PlaceInGap> one = place_in_gap(sites, rows[i]), other = place_in_gap(sites, rows[j]);
    if (!one || !other || one->gap != other->gap) return 0.0;
    return 4 * std::min(one->share, other->share) * (1 - std::max(one->share, other->share)) * midway[one->gap];
  });
  return decompose_symmetric(covariance).root(covariance.rows());
}

double LevelError::curve_variance(const BasisRow& row, const Marginal& curve) const {
  if (row.derivative > 0) return 0;
  const double reach = std::sqrt(2 * curve.variance), factor = by_level(curve.mean);
  const double excess = (by_level(curve.mean - reach) + by_level(curve.mean + reach)) / (2 * factor) - 1;
  return std::clamp(excess, 0.0, 1.0) * std::min(curve.variance, curve.noise_variance * factor);
}

}  // namespace bfda
