// Lone curves go to the GPU as their points, and their statistics are formed where the passes read them.
#include <tuple>

#include "cuda/points.cuh"
#include "cuda/store.cuh"

namespace bfda::cuda {
namespace {

/// The curves become the chunk's factors from `first` on.
template <bool InShared>
__global__ void __launch_bounds__(kThreads, kLeastBlocks)
    statistics_kernel(SplineModelView model, PointsView curves, ChunkView<double> chunk, int first, double* joints,
                      double* squares) {
  const SplineCurve<InShared> curve(model, curves, joints);
  const int rank = chunk.shape.rank, factor = first + static_cast<int>(blockIdx.x);
  curve.form();
  curve.reduce([&](int row, int column, double value) {
    if (column == rank) {
      squares[blockIdx.x] = value;
    } else {
      (row < rank ? chunk.gram(factor, packed_index(row, column)) : chunk.projection(factor, column)) = value;
    }
  });
  if (threadIdx.x != 0) return;
  chunk.ids[factor] = curves.ids[blockIdx.x];
  if (chunk.by_entry()) return;
  chunk.factors[factor] = {1, 0, factor, 1};
  chunk.projection(factor, rank) = 1;
}

/// A block to each entry of G.
__global__ void sum_grams_kernel(ChunkView<double> chunk, double* sums) {
  double sum = 0;
  for (int factor = threadIdx.x; factor < chunk.shape.factors; factor += kThreads)
    sum += chunk.gram(factor, blockIdx.x);
  sum = block_sum(sum);
  if (threadIdx.x == 0) sums[blockIdx.x] = sum;
}

/// In one upload. The host's copy of so many stays in its cache.
constexpr std::size_t kMostPoints = std::size_t{1} << 20U;
constexpr std::size_t kMostJoints = std::size_t{1} << 25U;  // values, in one launch

class LoneProjector {
 public:
  LoneProjector(const GpuOptions& options, const LonePoints& lone, const SplineModel& model, CurveStatistics& curves)
      : most_points_(std::min(kMostPoints, chunk_bytes(Device(options).budget(0) / 2) / (4 * sizeof(double)))),
        lone_(lone),
        model_(model),
        curves_(curves) {}

  void fill(const ChunkPlan& plan, const ChunkView<double>& chunk, const Stream& stream) {
    const std::size_t begin = plan.factors.front(), end = plan.factors.back() + 1;
    for (std::size_t first = begin; first < end; first += points_.ids.size()) {
      points_.clear();
      do {
        lone_.add(first + points_.ids.size(), points_);
      } while (first + points_.ids.size() < end && points_.times.size() < most_points_ &&
               blocks_.joint_values(points_.ids.size()) < kMostJoints);
      project(chunk, static_cast<int>(first - begin), stream);
    }
    const int rank = curves_.rank;
    const std::size_t triangle = packed_index(rank, 0);
    double* sums = place_in(memory_, [&](Arena& arena) { return arena.take<double>(triangle); });
    launch({triangle, kThreads, kSumBytes, stream}, sum_grams_kernel, chunk, sums);
    const std::vector<double> packed = stream.download(sums, triangle);
    for (int i = 0; i < rank; ++i) {
      for (int j = 0; j < rank; ++j)
        curves_.gram_sum[i + j * rank] += packed[packed_index(std::max(i, j), std::min(i, j))];
    }
  }

 private:
  void project(const ChunkView<double>& chunk, int place, const Stream& stream) {
    const auto [points, joints, squares] = place_in(memory_, [&](Arena& arena) {
      const PointsView view = lay_out(points_, arena);
      return std::tuple{view, arena.take<double>(blocks_.joint_values(view.count)), arena.take<double>(view.count)};
    });
    upload(points_, points, stream);
    launch(blocks_.grid(points.count, stream), blocks_.in_shared ? statistics_kernel<true> : statistics_kernel<false>,
           model_.view, points, chunk, place, joints, squares);
    curves_.totals.sum_of_squares += sum_on_device(squares, points.count, stream);
  }

  std::size_t most_points_;  // on the GPU at once
  const LonePoints& lone_;
  CurvePoints points_;
  DeviceSplineModel model_;
  CurveBlocks blocks_{model_.view};
  CurveStatistics& curves_;
  DeviceBytes memory_;
};

}  // namespace

void upload_curves(const GpuOptions& options, CurveStatistics& curves, const LonePoints& lone,
                   const SplineModel& model) {
  if (lone.count == 0) {
    curves.on_device = std::make_shared<ChunkStore>(options, curves);
    return;
  }
  curves.lone.count = lone.count;
  LoneProjector projector(options, lone, model, curves);
  curves.on_device = std::make_shared<ChunkStore>(options, curves, std::bind_front(&LoneProjector::fill, &projector));
}

}  // namespace bfda::cuda
