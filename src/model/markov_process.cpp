#include "model/markov_process.hpp"

#include "common/parallel.hpp"
#include "core/dense.hpp"

namespace bfda {

/// By the recursion of Levinson and Durbin.
MarkovProcess::MarkovProcess(Vector correlations, Vector variances)
    : correlations_(std::move(correlations)),
      variances_(std::move(variances)),
      filters_(Matrix::Zero(order() + 1, order() + 1)),
      inflations_(Vector::Ones(order() + 1)) {
  filters_(0, 0) = 1;
  for (Index lags = 1; lags <= order(); ++lags) {
    const auto shorter = filters_.col(lags - 1).head(lags + 1);
    filters_.col(lags).head(lags + 1) = shorter - correlations_[lags - 1] * shorter.reverse();
    inflations_.head(lags) /= 1 - correlations_[lags - 1] * correlations_[lags - 1];
  }
}

/// Once the filter f is stationary, entry (k + d, k) gains the sum over l of f_l f_(l-d) / v_(k+l). That is a product.
void MarkovProcess::add_precision(SymmetricBand& sum, Places places) const {
  const auto entry = [&](Index offset, Index k) -> double& {
    return sum.lower()(offset * places.step, places.first + k * places.step);
  };
  for (Index k = 0; k < std::min(order(), size()); ++k) {
    for (Index l = 0; l <= k; ++l) {
      const double weight = filters_(l, k) / variance(k);
      for (Index j = 0; j <= l; ++j) entry(l - j, k - l) += weight * filters_(j, k);
    }
  }
  const Index width = order() + 1;
  dense::Panel pairs(width, width);
  for (Index l = 0; l < width; ++l)
    pairs.view().col(l).head(l + 1) = filters_(l, order()) * filters_.col(order()).head(l + 1).reverse();
  Vector precisions = Vector::Zero(size() + order());
  for (Index k = order(); k < size(); ++k) precisions[k] = 1 / variance(k);
  constexpr Index kColumns = 256;
  for (Index first = 0; first < size(); first += kColumns) {
    const Index count = std::min(kColumns, size() - first);
    const Eigen::Map<const Matrix, 0, Eigen::OuterStride<1>> windows(&precisions[first], width, count);
    const Matrix gains = dense::product(pairs, windows);
    for (Index k = 0; k < count; ++k) {
      for (Index offset = 0; offset < width; ++offset) entry(offset, first + k) += gains(offset, k);
    }
  }
}

double MarkovProcess::log_determinant() const {
  return variances_.array().log().sum() + inflations_.head(std::min(size(), order())).array().log().sum();
}

Matrix MarkovProcess::colour_rows(Matrix normals) const {
  for (Index k = 0; k < size(); ++k) {
    const Index lags = std::min(k, order());
    normals.col(k) *= std::sqrt(variance(k));
    for (Index j = 1; j <= lags; ++j) normals.col(k) -= filters_(j, lags) * normals.col(k - j);
  }
  return normals;
}

Matrix MarkovProcess::loadings(Matrix rows) const {
  for (Index k = size() - 1; k >= 0; --k) {
    const Index lags = std::min(k, order());
    for (Index j = 1; j <= lags; ++j) rows.col(k - j) -= filters_(j, lags) * rows.col(k);
    rows.col(k) *= std::sqrt(variance(k));
  }
  return rows;
}

Vector MarkovProcess::whiten(const Vector& coefficients) const {
  return Vector::NullaryExpr(size(), [&](Index k) {
    const Index lags = std::min(k, order());
    return filters_.col(lags).head(lags + 1).dot(coefficients.segment(k - lags, lags + 1).reverse()) /
           std::sqrt(variance(k));
  });
}

Matrix MarkovProcess::among(const std::vector<BasisRow>& rows) const {
  constexpr std::size_t kBlock = 16;
  Matrix covariance(std::ssize(rows), std::ssize(rows));
  parallel_ranges(rows.size(), kBlock, [&](std::size_t first, std::size_t end) {
    const auto count = static_cast<Index>(end - first);
    Matrix block = Matrix::Zero(count, size());
    for (Index i = 0; i < count; ++i) block.row(i).segment<4>(rows[first + i].first) = rows[first + i].values;
    // The transpose of `colour_rows`. A response that has died away is cut off before it becomes subnormal and slow.
    for (Index k = size() - 1; k >= 0; --k) {
      const Index lags = std::min(k, order());
      block.col(k) = (block.col(k).array().abs() > 1e-30).select(block.col(k), 0);
      for (Index j = 1; j <= lags; ++j) block.col(k - j) -= filters_(j, lags) * block.col(k);
      block.col(k) *= variance(k);
    }
    const double negligible = 1e-30 * variances_.minCoeff();
    for (Index k = 0; k < size(); ++k) {
      const Index lags = std::min(k, order());
      for (Index j = 1; j <= lags; ++j) block.col(k) -= filters_(j, lags) * block.col(k - j);
      block.col(k) = (block.col(k).array().abs() > negligible).select(block.col(k), 0);
    }
    for (Index j = 0; j < covariance.cols(); ++j)
      covariance.col(j).segment(static_cast<Index>(first), count) = block.middleCols<4>(rows[j].first) * rows[j].values;
  });
  return covariance.selfadjointView<Eigen::Lower>();
}

Innovations MarkovProcess::innovations(const Vector& mean, const SymmetricBand& covariance, const Vector& information,
                                       Places places) const {
  Innovations result{Vector(size()), Vector(size()), information.array() > 0};
  each_innovation(mean, covariance, places, [&](Index k, double variance, double innovation, const auto& covariances) {
    const double left = covariances.dot(filters_.col(covariances.size() - 1).head(covariances.size()));
    result.squares[k] = innovation * innovation / variance;
    result.degrees[k] = std::clamp(1 - left / variance, 0.0, 1.0);
  });
  return result;
}

}  // namespace bfda
