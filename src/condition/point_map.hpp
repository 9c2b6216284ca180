// Carries matrices from the splines' coefficients to some curves' points, and back.
#pragma once

#include <utility>

#include "basis/products.hpp"

namespace bfda {

/// A curve's B. Where curves share few times, row j is also `scales[j]` times the row of the shared time `places[j]`.
struct PointRows {
  std::vector<BasisRow> rows;
  std::vector<Index> places;
  std::vector<double> scales;
};

/// B C B' for many curves. Among shared times it is formed once, and each curve picks its entries.
class PointCovariance {
 public:
  /// `covariance` must outlive it.
  PointCovariance(const Matrix& covariance, const std::vector<BasisRow>& shared) : covariance_(covariance) {
    among_rows(covariance, shared, shared_);
  }

  /// Calls `use(i, j, entry)` for each j <= i.
  void each(const PointRows& curve, const auto& use) {
    const Index points = std::ssize(curve.rows);
    if (curve.places.empty()) among_rows(covariance_, curve.rows, own_);
    for (Index i = 0; i < points; ++i) {
      if (curve.places.empty()) {
        for (Index j = 0; j <= i; ++j) use(i, j, own_(j, i));
        continue;
      }
      const double *column = &shared_(0, curve.places[i]), scale = curve.scales[i];
      for (Index j = 0; j <= i; ++j) use(i, j, scale * curve.scales[j] * column[curve.places[j]]);
    }
  }

  void fill(const PointRows& curve, dense::Panel& result) {
    if (curve.places.empty()) return among_rows(covariance_, curve.rows, result);
    result.reset(std::ssize(curve.rows), std::ssize(curve.rows));
    each(curve, [&](Index i, Index j, double entry) { result(i, j) = result(j, i) = entry; });
  }

 private:
  const Matrix& covariance_;
  dense::Panel shared_, own_;
};

/// The sum of many curves' B' S B, for symmetric S.
class PointSum {
 public:
  /// `shared` must outlive it.
  PointSum(Index splines, const std::vector<BasisRow>& shared)
      : shared_(shared),
        half_(Matrix::Zero(splines, splines)),
        among_shared_(Matrix::Zero(std::ssize(shared), std::ssize(shared))) {}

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

  /// Ends its use.
  [[nodiscard]] Matrix total() && {
    add_rows(shared_, [&](Index i, Index j) { return among_shared_(i, j) + among_shared_(j, i); });
    return half_ + half_.transpose();
  }

 private:
  void add_rows(const std::vector<BasisRow>& rows, const auto& entry) {
    for (Index i = 0; i < std::ssize(rows); ++i) {
      // A window slides along the splines in registers: overlapping updates in memory would wait for each other.
      auto strip = half_.middleRows<4>(rows[i].first);
      const Eigen::Vector4d own = rows[i].values;
      double first = 0, second = 0, third = 0, fourth = 0;
      Index at = rows[0].first;
      const auto slide = [&] {
        strip.col(at++) += first * own;
        first = std::exchange(second, std::exchange(third, std::exchange(fourth, 0)));
      };
      const auto flush = [&] {
        for (int k = 0; k < 4; ++k) slide();
      };
      for (Index j = 0; j <= i; ++j) {
        if (rows[j].first < at || rows[j].first > at + 4) {
          flush();
          at = rows[j].first;
        }
        while (at < rows[j].first) slide();
        const double weight = entry(i, j) * (i == j ? 0.5 : 1);
        const Eigen::Vector4d& b = rows[j].values;
        first += weight * b[0];
        second += weight * b[1];
        third += weight * b[2];
        fourth += weight * b[3];
      }
      flush();
    }
  }

  const std::vector<BasisRow>& shared_;
  Matrix half_, among_shared_;  // each is a half, which its transpose completes
};

}  // namespace bfda
