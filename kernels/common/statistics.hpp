// All that a sweep needs of the data. For a curve x with basis matrix H: G = H'H and h = H'x.
#pragma once

#include <algorithm>
#include <cstddef>
#include <cstdint>
#include <memory>
#include <vector>

#include "common/aligned.hpp"
#include "common/portable.hpp"

namespace bfda {

/// Index into a lower triangle stored row by row. A K x K matrix is followed by a vector as row K.
BFDA_PORTABLE constexpr int packed_index(int row, int column) {
  return row * (row + 1) / 2 + column;
}

BFDA_PORTABLE constexpr int packed_size(int rank) {
  return packed_index(rank, rank);
}

/// Curves with times of their own: each has [G; h'] packed, interleaved so that a cache line holds one entry of a tile.
template <class Real>
struct LoneCurves {
  static constexpr std::size_t kTile = kLineBytes / sizeof(Real);

  std::size_t count = 0;
  int rank = 0;
  int entries = 0;
  std::vector<std::uint32_t> ids;  // padded to whole tiles, as are the values, with zeros
  AlignedVector<Real> values;

  LoneCurves() = default;
  LoneCurves(std::size_t curves, int size)
      : count(curves),
        rank(size),
        entries(packed_size(size)),
        ids(round_up(curves, kTile)),
        values(ids.size() * entries) {}

  /// Entry e of the curve is at `offset(curve) + e * kTile`.
  [[nodiscard]] std::size_t offset(std::size_t curve) const { return curve / kTile * kTile * entries + curve % kTile; }

  /// `entry(row, column)` gives G, and h in row K.
  template <class Entry>
  void set(std::size_t curve, std::uint32_t id, const Entry& entry) {
    ids[curve] = id;
    Real* first = &values[offset(curve)];
    for (int row = 0; row <= rank; ++row) {
      for (int column = 0; column <= row && column < rank; ++column)
        first[packed_index(row, column) * kTile] = entry(row, column);
    }
  }
};

/// Curves that share their times, and so one factor. A member has prior mean `weight` times the population's.
///
/// The members are the curves themselves, with weight 1, unless the group is collapsed. Then they are K + 1 orthogonal
/// combinations that carry all the data, and last K members without data, whose normals are the rows of Bartlett's
/// factor of a Wishart with `remainder` degrees of freedom: they stand for all other combinations.
struct CurveGroup {
  std::vector<double> gram;         // K x K
  std::vector<double> projections;  // members x K, column-major
  std::vector<double> weights;
  std::vector<std::uint32_t> ids;
  double curves = 0;
  double remainder = 0;

  [[nodiscard]] int members() const { return static_cast<int>(ids.size()); }
};

struct DataTotals {
  double curves = 0;
  double observations = 0;
  double sum_of_squares = 0;
};

/// Multiply-adds in one pass of one chain, roughly.
inline double pass_work(double rank, double factors, double members) {
  return factors * rank * rank * rank / 6 + members * rank * (2 * rank + 40);
}

/// Some hardware's own copy of the statistics.
class DeviceStatistics : Uncopied {
 public:
  virtual ~DeviceStatistics() = default;
};

struct CurveStatistics {
  int rank = 0;  // K
  DataTotals totals;
  LoneCurves<double> lone;
  std::vector<CurveGroup> groups;
  std::vector<double> gram_sum;  // K x K: of all curves, see sum_grams
  double noise_guess = 1;        // of a point's variance. It can affect nothing but rounding
  /// If set, only the backend that made it can use these statistics: `lone` may have nothing but its count.
  std::shared_ptr<const DeviceStatistics> on_device;

  /// Sets `gram_sum` from the curves that are here.
  void sum_grams() {
    const std::size_t size = rank;
    std::vector<double> packed(static_cast<std::size_t>(lone.entries) * lone.kTile);
    for (std::size_t first = 0; first < lone.values.size(); first += packed.size()) {
      for (std::size_t e = 0; e < packed.size(); ++e) packed[e] += lone.values[first + e];
    }
    gram_sum.assign(size * size, 0);
    for (std::size_t at = 0; at < gram_sum.size(); ++at) {
      const int e = packed_index(static_cast<int>(std::max(at / size, at % size)),
                                 static_cast<int>(std::min(at / size, at % size)));
      for (std::size_t lane = 0; lone.count > 0 && lane < lone.kTile; ++lane)
        gram_sum[at] += packed[e * lone.kTile + lane];
    }
    for (const CurveGroup& group : groups) {
      for (std::size_t at = 0; at < gram_sum.size(); ++at) gram_sum[at] += group.curves * group.gram[at];
    }
  }

  [[nodiscard]] std::size_t factors() const { return lone.count + groups.size(); }
  [[nodiscard]] std::size_t members() const {
    std::size_t count = lone.count;
    for (const CurveGroup& group : groups) count += group.ids.size();
    return count;
  }
  [[nodiscard]] double work() const {
    return pass_work(rank, static_cast<double>(factors()), static_cast<double>(members()));
  }
};

}  // namespace bfda
