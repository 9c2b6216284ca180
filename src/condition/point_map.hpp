#pragma once

// Carries matrices from the splines' coefficients to some curves' points, and back.

#include "basis/products.hpp"

namespace bfda {

/// A curve's B. Where curves share few times, row j is also `scales[j]` times the row of the shared time `places[j]`.
struct PointRows {
  std::vector<dense::SplineRow> rows;
  std::vector<Index> places;
  std::vector<double> scales;

  [[nodiscard]] auto row_values(Index row) const { return Eigen::Map<const Eigen::Vector4d>(rows[row].values.data()); }
  [[nodiscard]] double dot(Index row, const Vector& coefficients) const {
    return row_values(row).dot(coefficients.segment<4>(rows[row].first));
  }
};

/// B C B' for many curves. Among shared times it is formed once, and each curve picks its entries. Threads may share
/// it.
class PointCovariance {
 public:
  /// `covariance` must outlive it.
  PointCovariance(const Matrix& covariance, const std::vector<BasisRow>& shared) : covariance_(covariance) {
    among_rows(covariance, shared, shared_);
  }

  /// Calls `use(i, j, entry)` for each j <= i.
  void each(const PointRows& curve, const auto& use) const {
    const Index points = std::ssize(curve.rows);
    if (curve.places.empty()) {
      thread_local std::vector<double> packed;
      packed.resize(std::max<std::size_t>(packed.size(), points * (points + 1) / 2));
      dense::pack_among_rows(covariance_.data(), covariance_.rows(), curve.rows, packed.data());
      const double* entry = packed.data();
      for (Index i = 0; i < points; ++i) {
        for (Index j = 0; j <= i; ++j) use(i, j, *entry++);
      }
      return;
    }
    for (Index i = 0; i < points; ++i) {
      const double *column = shared_.data() + curve.places[i] * shared_.stride(), scale = curve.scales[i];
      for (Index j = 0; j <= i; ++j) use(i, j, scale * curve.scales[j] * column[curve.places[j]]);
    }
  }

  void fill(const PointRows& curve, dense::Panel& result) const {
    result.reset(std::ssize(curve.rows), std::ssize(curve.rows));
    each(curve, [&](Index i, Index j, double entry) { result(i, j) = result(j, i) = entry; });
  }

 private:
  const Matrix& covariance_;
  dense::Panel shared_;
};

/// The sum of many curves' B' S B, for symmetric S.
class PointSum {
 public:
  PointSum(Index splines, Index shared_times)
      : half_(Matrix::Zero(splines, splines)), among_shared_(Matrix::Zero(shared_times, shared_times)) {}

  /// Asks for `entry(i, j)` only where j <= i.
  void add(const PointRows& curve, const auto& entry) {
    if (curve.places.empty()) return add_rows(curve.rows, entry);
    for (Index i = 0; i < std::ssize(curve.rows); ++i) {
      double* column = &among_shared_(0, curve.places[i]);
      const double scale = curve.scales[i];
      for (Index j = 0; j < i; ++j) column[curve.places[j]] += scale * curve.scales[j] * entry(i, j);
      column[curve.places[i]] += scale * scale * entry(i, i) / 2;
    }
  }

  void add(const PointSum& other) {
    half_ += other.half_;
    among_shared_ += other.among_shared_;
  }

  /// Given the rows of the shared times. Ends its use.
  [[nodiscard]] Matrix total(const std::vector<BasisRow>& shared) && {
    add_rows(compact_rows(shared), [&](Index i, Index j) { return among_shared_(i, j) + among_shared_(j, i); });
    return half_ + half_.transpose();
  }

 private:
  void add_rows(std::span<const dense::SplineRow> rows, const auto& entry) {
    packed_.resize(std::max(packed_.size(), rows.size() * (rows.size() + 1) / 2));
    double* next = packed_.data();
    for (Index i = 0; i < std::ssize(rows); ++i) {
      for (Index j = 0; j <= i; ++j) *next++ = entry(i, j);
    }
    dense::add_half_from_rows(packed_.data(), rows, half_.data(), half_.rows());
  }

  Matrix half_, among_shared_;  // each is a half, which its transpose completes
  std::vector<double> packed_;
};

}  // namespace bfda
