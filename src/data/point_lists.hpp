#pragma once

#include <deque>

#include "common/portable.hpp"
#include "data/data_summary.hpp"

namespace bfda {

/// Curves that are made of chosen points of others, and own them.
class PointLists : Uncopied {
 public:
  /// Adds those points of the curve, in that order.
  void add(const CurveView& curve, std::span<const std::size_t> points) {
    CurveView& own = curves_.emplace_back(curve);
    for (auto* column : {&own.times, &own.values, &own.sds, &own.weights, &own.offsets, &own.serial.shares}) {
      if (column->empty()) continue;
      std::vector<double>& copy = columns_.emplace_back();
      for (const std::size_t j : points) copy.push_back((*column)[j]);
      *column = copy;
    }
  }
  [[nodiscard]] std::span<const CurveView> curves() const { return curves_; }

 private:
  std::deque<std::vector<double>> columns_;
  std::vector<CurveView> curves_;
};

}  // namespace bfda
