// Lone curves go to the GPU as their points, and their statistics are formed where the passes read them.
#include "cuda/points.cuh"
#include "cuda/store.cuh"

namespace bfda::cuda {
namespace {

/// The curves become the chunk's factors from `first` on.
__global__ void statistics_kernel(SplineModelView model, PointsView curves, ChunkView<double> chunk, int first,
                                  double* squares) {
  const SplineCurve curve(model, curves, model.coordinates);
  curve.form();
  const Triangle<double> reduced = curve.reduce();
  const int rank = chunk.shape.rank, factor = first + static_cast<int>(blockIdx.x);
  curve.team.each(packed_size(rank), [&](int e) {
    const Place at = unpack_index(e);
    (at.row < rank ? chunk.gram(factor, e) : chunk.projection(factor, at.column)) = reduced(at.row, at.column);
  });
  if (threadIdx.x != 0) return;
  squares[blockIdx.x] = reduced(rank, rank);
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

class LoneProjector {
 public:
  LoneProjector(const GpuOptions& options, const CurvePoints& lone, const SplineModel& model, CurveStatistics& curves)
      : most_points_(chunk_bytes(Device(options).budget(0) / 2) / (4 * sizeof(double))),
        lone_(lone),
        model_(model),
        curves_(curves) {}

  void fill(const ChunkPlan& plan, const ChunkView<double>& chunk, const Stream& stream) {
    const std::size_t begin = plan.factors.front(), end = plan.factors.back() + 1;
    for (std::size_t first = begin, last = 0; first < end; first = last) {
      for (last = first + 1; last < end && lone_.offsets[last + 1] - lone_.offsets[first] <= most_points_;) ++last;
      project(first, last, chunk, static_cast<int>(first - begin), stream);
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
  void project(std::size_t first, std::size_t end, const ChunkView<double>& chunk, int place, const Stream& stream) {
    const auto [points, squares] = place_in(memory_, [&](Arena& arena) {
      const PointsView view = lay_out(lone_, first, end, arena);
      return std::pair(view, arena.take<double>(end - first));
    });
    upload(lone_, first, points, stream);
    launch(SplineCurve::grid(points.count, model_.view.splines, model_.view.coordinates, 0, stream), statistics_kernel,
           model_.view, points, chunk, place, squares);
    curves_.totals.sum_of_squares += sum_on_device(squares, end - first, stream);
  }

  std::size_t most_points_;  // on the GPU at once
  const CurvePoints& lone_;
  DeviceSplineModel model_;
  CurveStatistics& curves_;
  DeviceBytes memory_;
};

}  // namespace

void upload_curves(const GpuOptions& options, CurveStatistics& curves, const CurvePoints& lone,
                   const SplineModel& model) {
  if (lone.ids.empty()) {
    curves.on_device = std::make_shared<ChunkStore>(options, curves);
    return;
  }
  curves.lone.count = lone.ids.size();
  LoneProjector projector(options, lone, model, curves);
  curves.on_device = std::make_shared<ChunkStore>(options, curves, std::bind_front(&LoneProjector::fill, &projector));
}

}  // namespace bfda::cuda
