// From one curve's points to the factor of its fixed coordinates, by a block.
#pragma once

#include "cuda/spline_points.cuh"
#include "cuda/team.cuh"

namespace bfda::cuda {

/// A curve's root F once its fixed coordinates are eliminated, in global memory: with the joint factor [L; M] of those
/// and F = [F1, F2], the rows are Y1 = L^-1 F1', then Y2 = F2' - M Y1, and last minus the coefficients that the fixed
/// coordinates follow. So the fixed coordinates leave the coefficients the covariance Y1' Y1, and the others reach them
/// through Y2'.
struct Loadings {
  double* values;
  int splines;

  static BFDA_PORTABLE std::size_t size(const SplineModelView& model) {
    return static_cast<std::size_t>(model.width) * model.splines;
  }
  __device__ Loadings(double* of_all, const SplineModelView& model, int curve)
      : values(of_all + curve * size(model)), splines(model.splines) {}

  __device__ double& operator()(int coordinate, int spline) const { return values[coordinate * splines + spline]; }

  /// Adds `factor` times a coordinate's loadings on a spline and the next kReach, as far as they exist.
  __device__ __forceinline__ void add_band(int coordinate, int spline, double factor,
                                           double (&band)[kReach + 1]) const {
    BFDA_UNROLL
    for (int d = 0; d <= kReach; ++d)
      band[d] += factor * (*this)(coordinate, spline + d < splines ? spline + d : spline);
  }
  /// A spline's row of the band of Y1' Y1.
  __device__ __forceinline__ void add_fixed_band(int fixed, int spline, double (&band)[kReach + 1]) const {
    BFDA_UNROLL_BY(2)
    for (int c = 0; c < fixed; ++c) add_band(c, spline, (*this)(c, spline), band);
  }
};

/// How the blocks of a launch hold their curves.
struct CurveBlocks {
  static constexpr int kPanelRows = 16;  // of [A F, B'Wx] at a time
  static constexpr int kBandStart = kReach * kBandWidth + 1;

  int threads;
  bool in_shared;  // whether the joint triangle is there, or else in global memory
  std::size_t shared_bytes, joint_size;

  explicit CurveBlocks(const SplineModelView& model)
      : threads(model.coordinates < kWarp && model.splines <= 2 * kWarp ? kWarp : kThreads),
        joint_size(packed_index(model.width, 0)) {
    constexpr std::size_t kMostWithJoint = std::size_t{99} << 10U;  // so that nearly all GPUs choose alike
    const std::size_t band = kSumBytes + sizeof(double) * (kBandStart + band_size(model));
    const std::size_t summing = threads * sizeof(Point) + sizeof(double) * (threads / kWarp) * band_size(model);
    const auto bytes = [&](std::size_t joint) {
      return band + std::max(summing, sizeof(double) * (kPanelRows * model.width + joint));
    };
    in_shared = bytes(joint_size) <= std::min<std::size_t>(kMostWithJoint, gpu_shared());
    shared_bytes = bytes(in_shared ? joint_size : 0);
  }

  static BFDA_PORTABLE int band_size(const SplineModelView& model) { return (kBandWidth * model.splines + 1) / 2 * 2; }
  /// The global memory of so many curves' triangles.
  [[nodiscard]] std::size_t joint_values(std::size_t curves) const { return in_shared ? 0 : curves * joint_size; }
  [[nodiscard]] Launch grid(int curves, cudaStream_t stream) const {
    return {static_cast<std::size_t>(curves), threads, shared_bytes, stream};
  }
};

/// With A = B'WB and the root F, its `joint` triangle is F'AF with 1 added for each fixed coordinate, and below that
/// the row [x'WBF, x'Wx].
template <bool InShared>
class SplineCurve {
 public:
  Team team = Team::block();
  const SplineModelView& model;
  CurveAtPoints points;
  double* band;
  Triangle<double> joint;

  /// As CurveBlocks lays it out.
  __device__ SplineCurve(const SplineModelView& its_model, const PointsView& all, double* joints)
      : model(its_model),
        points(its_model, all, static_cast<int>(blockIdx.x)),
        band(reinterpret_cast<double*>(shared_memory() + kSumBytes) + kBandStart),
        joint{InShared ? scratch() + kPanelRows * model.width
                       : joints + std::size_t{blockIdx.x} * packed_index(model.width, 0)} {}

  /// Shared memory that is free once the loadings are stored. It holds at least three values for each spline and one
  /// for each coordinate.
  [[nodiscard]] __device__ double* scratch() const { return band + CurveBlocks::band_size(model); }

  /// Sets the band, forms the triangle, and factors its fixed columns.
  __device__ __forceinline__ void form() const {
    const double squares = sum_points();
    const int size = model.coordinates;
    team.each(packed_index(model.width, 0), [&](int e) { joint.values[e] = 0; });
    for (int first = 0; first < model.splines; first += kPanelRows)
      add_splines(first, model.splines - first < kPanelRows ? model.splines - first : kPanelRows);
    if (team.lane == 0) joint(size, size) = squares;
    team.each(model.fixed, [&](int c) { joint(c, c) += 1; });
    factor(team, joint, model.fixed, size + 1);
  }

  /// Integrates the fixed coordinates out of the rest, and calls `store(row, column, value)` for each entry of the
  /// lower triangle of [G; h', x'x].
  template <class Store>
  __device__ __forceinline__ void reduce(const Store& store) const {
    const int fixed = model.fixed;
    team.each(packed_index(model.coordinates - fixed + 1, 0), [&](int e) {
      const Place at = unpack_index(e);
      const double *left = joint.row(fixed + at.row), *right = joint.row(fixed + at.column);
      double value = left[fixed + at.column];
      for (int k = 0; k < fixed; ++k) value -= left[k] * right[k];
      store(at.row, at.column, value);
    });
  }

  /// A thread substitutes forward for one spline, in kTile rows at a time.
  __device__ __forceinline__ void store_loadings(const Loadings& loadings) const {
    team.each(model.splines, [&](int i) {
      for (int first = 0; first < model.width; first += kTile) {
        const double* rows[kTile];
        double sums[kTile];
        load_tile(model.root + i * model.width + first, sums);
        BFDA_UNROLL
        for (int j = 0; j < kTile; ++j) rows[j] = joint.row(first + j);
        const int known = first < model.fixed ? first : model.fixed;
        BFDA_UNROLL_BY(4)
        for (int k = 0; k < known; ++k) {
          const double earlier = loadings(k, i);
          BFDA_UNROLL
          for (int j = 0; j < kTile; ++j) sums[j] -= rows[j][k] * earlier;
        }
        BFDA_UNROLL
        for (int j = 0; j < kTile; ++j) {
          if (first + j < model.fixed) {
            sums[j] *= rows[j][first + j];
            BFDA_UNROLL
            for (int later = j + 1; later < kTile; ++later) sums[later] -= rows[later][first + j] * sums[j];
          }
          loadings(first + j, i) = sums[j];
        }
      }
    });
  }

 private:
  static constexpr int kTile = 4;  // a thread's products are in blocks of kTile x kTile
  static constexpr int kPanelRows = CurveBlocks::kPanelRows, kBandStart = CurveBlocks::kBandStart;

  __device__ __forceinline__ static void load_tile(const double* first, double (&values)[kTile]) {
    const Packet<double> low = Packet<double>::at(first), high = Packet<double>::at(first + 2);
    values[0] = low.values[0], values[1] = low.values[1], values[2] = high.values[0], values[3] = high.values[1];
  }

  /// Sets the band, and returns x'Wx. Each warp adds its own points to a band of its own, where a lane keeps to one
  /// diagonal of every fourth spline, so that the points may come in any order.
  [[nodiscard]] __device__ __forceinline__ double sum_points() const {
    const int lane = team.lane % kWarp, warp = team.lane / kWarp, warps = team.size / kWarp,
              size = CurveBlocks::band_size(model);
    Point* staged = reinterpret_cast<Point*>(scratch());
    auto* bands = reinterpret_cast<double*>(staged + team.size);
    team.each(warps * size, [&](int at) { bands[at] = 0; });
    const int diagonal = lane / 4;
    double squares = 0;
    for (int batch = 0; batch < points.count; batch += team.size) {
      const Point own = points.at(batch + team.lane);
      squares += own.weight * own.x * own.x;
      staged[team.lane] = own;
      __syncwarp();
      const int left = points.count - batch - warp * kWarp, count = left < kWarp ? left : kWarp;
      BFDA_UNROLL_BY(2)
      for (int j = 0; j < count; ++j) {
        const Point& point = staged[warp * kWarp + j];
        const int i = (lane - point.first) & 3;
        if (diagonal != kBandWidth - 1 && i + diagonal > kReach) continue;
        const double* partner = diagonal == kBandWidth - 1 ? &point.x : &point.basis[i + diagonal];
        bands[warp * size + kBandWidth * (point.first + i) + diagonal] += point.weight * point.basis[i] * *partner;
      }
      __syncwarp();  // the staged points have been read
    }
    team.sync();
    team.each(kBandStart + size, [&](int at) {
      double sum = 0;
      for (int other = 0; other < warps && at >= kBandStart; ++other) sum += bands[other * size + at - kBandStart];
      band[at - kBandStart] = sum;
    });
    return team.sum(squares);
  }

  /// Adds the products of some rows of [A F, B'Wx] with the same rows of F.
  __device__ __forceinline__ void add_splines(int first, int count) const {
    const int width = model.width;
    double* panel = scratch();
    team.each(kPanelRows * width, [&](int at) {
      const int row = at % kPanelRows, column = at / kPanelRows, i = first + (row < count ? row : 0);
      const double product = times_band(band, i, [&](int j) { return model.root[j * width + column]; });
      panel[row * width + column] = column == model.coordinates ? band[kBandWidth * i + kBandWidth - 1] : product;
    });
    team.each(packed_index(width / kTile, 0), [&](int tile) {
      const Place at = unpack_index(tile);
      const double *left = panel + kTile * at.row, *right = model.root + first * width + kTile * at.column;
      double sums[kTile][kTile] = {};
      BFDA_UNROLL_BY(2)
      for (int i = 0; i < count; ++i) {
        double down[kTile], across[kTile];
        load_tile(left + i * width, down);
        load_tile(right + i * width, across);
        BFDA_UNROLL
        for (int e = 0; e < kTile * kTile; ++e) sums[e / kTile][e % kTile] += down[e / kTile] * across[e % kTile];
      }
      BFDA_UNROLL
      for (int r = 0; r < kTile; ++r) {
        double* row = joint.row(kTile * at.row + r) + kTile * at.column;
        BFDA_UNROLL
        for (int c = 0; c < kTile; ++c) {
          if (c <= r || at.column < at.row) row[c] += sums[r][c];
        }
      }
    });
  }
};

}  // namespace bfda::cuda
