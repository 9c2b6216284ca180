#include "basis/products.hpp"

namespace bfda {

dense::Panel at_rows(const dense::Panel& matrix, const std::vector<BasisRow>& rows) {
  dense::Panel result(matrix.rows(), std::ssize(rows));
  for (Index j = 0; j < result.columns(); ++j)
    result.view().col(j) = matrix.view().middleCols<4>(rows[j].first).lazyProduct(rows[j].values);
  return result;
}

dense::Panel times_banded(const dense::Panel& x, const BandedMatrix& banded) {
  using Line = Eigen::Array<double, kLineBytes / sizeof(double), 1>;  // a panel's columns are whole ones
  dense::Panel product(x.rows(), x.columns());
  for (Index j = 0; j < banded.size(); ++j) {
    const Index first = std::max<Index>(0, j - BandedMatrix::kReach),
                last = std::min(banded.size() - 1, j + BandedMatrix::kReach);
    for (Index row = 0; row < x.rows(); row += Line::SizeAtCompileTime) {
      Line sum = Line::Zero();
      for (Index i = first; i <= last; ++i) sum += banded(i, j) * Line::MapAligned(x.data() + row + i * x.stride());
      Line::MapAligned(&product(row, j)) = sum;
    }
  }
  return product;
}

void add_band(const dense::Panel& a, const dense::Panel& b, double weight, BandedMatrix& band) {
  const Index size = a.rows();
  thread_local Vector diagonal;
  for (Index offset = 0; offset <= BandedMatrix::kReach; ++offset) {
    const Index length = size - offset;
    diagonal.setZero(length);
    for (Index k = 0; k < a.columns(); ++k)
      diagonal += a.view().col(k).head(length).cwiseProduct(b.view().col(k).tail(length));
    for (Index i = 0; i < length; ++i) band(i + offset, i) = band(i, i + offset) += weight * diagonal[i];
  }
}

BandedMatrix band_of(const Eigen::Ref<const Matrix>& matrix) {
  BandedMatrix band(matrix.rows());
  for (Index i = 0; i < matrix.rows(); ++i) {
    for (Index j = std::max<Index>(0, i - BandedMatrix::kReach); j <= i; ++j) band(i, j) = band(j, i) = matrix(i, j);
  }
  return band;
}

std::vector<dense::SplineRow> compact_rows(const std::vector<BasisRow>& rows) {
  std::vector<dense::SplineRow> compact;
  compact.reserve(rows.size());
  for (const BasisRow& row : rows)
    compact.push_back({{row.values[0], row.values[1], row.values[2], row.values[3]}, row.first});
  return compact;
}

void among_rows(const Eigen::Ref<const Matrix>& covariance, const std::vector<BasisRow>& rows, dense::Panel& result) {
  const Index points = std::ssize(rows);
  std::vector<double> packed(points * (points + 1) / 2);
  dense::pack_among_rows(covariance.data(), covariance.outerStride(), compact_rows(rows), packed.data());
  result.reset(points, points);
  const double* entry = packed.data();
  for (Index i = 0; i < points; ++i) {
    for (Index j = 0; j <= i; ++j) result(i, j) = result(j, i) = *entry++;
  }
}

}  // namespace bfda
