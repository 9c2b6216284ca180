#include "condition/banded_qr.hpp"

namespace bfda {
namespace {

/// (x, y) <- (c x + s y, c y - s x)
void rotate_pair(Eigen::Ref<Vector> x, Eigen::Ref<Vector> y, double cosine, double sine) {
  for (Index i = 0; i < x.size(); ++i) {
    const double first = x[i];
    x[i] = cosine * first + sine * y[i];
    y[i] = cosine * y[i] - sine * first;
  }
}

}  // namespace

BandedQr::BandedQr(const std::vector<BasisRow>& rows, Index splines)
    : points_(std::ssize(rows)), bands_(Matrix::Zero(4, splines)) {
  rotations_.reserve(4 * rows.size());
  for (Index j = 0; j < points_; ++j) {
    Eigen::Vector4d row = rows[j].values;
    for (Index k = rows[j].first; k < rows[j].first + 4; ++k) {
      if (std::abs(row[0]) > 1e-100) {
        const Eigen::Vector2d turn = Eigen::Vector2d(bands_(0, k), row[0]).normalized();
        const Eigen::Vector4d band = bands_.col(k);
        bands_.col(k) = turn[0] * band + turn[1] * row;
        row = turn[0] * row - turn[1] * band;
        rotations_.push_back({.point = j, .spline = k, .cosine = turn[0], .sine = turn[1]});
      }
      row = Eigen::Vector4d(row[1], row[2], row[3], 0);
    }
  }
}

std::vector<BasisRow> BandedQr::triangle() const {
  const Index size = bands_.cols();
  std::vector<BasisRow> rows(size);
  for (Index k = 0; k < size; ++k) {
    BasisRow& row = rows[k];
    row.first = std::min(k, size - 4);
    row.values.tail(4 - (k - row.first)) = bands_.col(k).head(4 - (k - row.first));
  }
  return rows;
}

Matrix BandedQr::rotate(Matrix& values) const {
  Matrix rotated = Matrix::Zero(values.rows(), bands_.cols());
  for (const auto& [point, spline, cosine, sine] : rotations_)
    rotate_pair(rotated.col(spline), values.col(point), cosine, sine);
  return rotated;
}

/// The rotations undone, on the identity.
Matrix BandedQr::orthonormal() const {
  Matrix rotated = Matrix::Identity(bands_.cols(), bands_.cols()), transposed = Matrix::Zero(bands_.cols(), points_);
  for (std::size_t left = rotations_.size(); left > 0; --left) {
    const auto& [point, spline, cosine, sine] = rotations_[left - 1];
    rotate_pair(rotated.col(spline), transposed.col(point), cosine, -sine);
  }
  return transposed.transpose();
}

}  // namespace bfda
