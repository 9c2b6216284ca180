#pragma once

#include <map>

#include "data/data_summary.hpp"

namespace bfda {

/// A curve that is there twice would vouch for its own noise, in a covariance that is learned from both.
struct DistinctCurves {
  std::vector<CurveView> curves;
  std::vector<Index> places;  // of each given curve among those

  explicit DistinctCurves(std::span<const CurveView> all) {
    const auto precedes = [](const CurveView& a, const CurveView& b) {
      return std::ranges::equal(a.values, b.values) ? std::ranges::lexicographical_compare(a.times, b.times)
                                                    : std::ranges::lexicographical_compare(a.values, b.values);
    };
    std::map<CurveView, Index, decltype(precedes)> seen(precedes);
    for (const CurveView& curve : all) {
      const auto [entry, is_new] = seen.emplace(curve, std::ssize(curves));
      if (is_new) curves.push_back(curve);
      places.push_back(entry->second);
    }
  }
};

}  // namespace bfda
