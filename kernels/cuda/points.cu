#include "cuda/points.cuh"

namespace bfda::cuda {

DeviceSplineModel::DeviceSplineModel(const SplineModel& model) {
  std::vector<double> all;
  for (const std::vector<double>* part : {&model.knots, &model.mean, &model.root, &model.fine})
    all.insert(all.end(), part->begin(), part->end());
  const Stream stream;
  values_ = {all, stream};
  stream.wait();
  const double *mean = values_.data() + model.knots.size(), *root = mean + model.mean.size();
  view = {values_.data(),
          mean,
          root,
          model.fine.empty() ? nullptr : root + model.root.size(),
          model.splines(),
          model.order,
          model.coordinates(),
          model.fixed,
          model.period_start,
          model.period,
          model.unit};
}

bool has_room(const GpuOptions& options, int splines, int coordinates, int extra) {
  const Device device(options);
  return SplineCurve::shared_bytes(splines, coordinates, extra) <= static_cast<std::size_t>(gpu_shared());
}

PointsView lay_out(const CurvePoints& curves, std::size_t first, std::size_t end, Arena& arena) {
  const std::size_t count = end - first, points = curves.offsets[end] - curves.offsets[first];
  return {arena.take<std::size_t>(count + 1),
          arena.take<std::uint32_t>(count),
          arena.take<double>(points),
          arena.take<double>(points),
          curves.weights.empty() ? nullptr : arena.take<double>(points),
          static_cast<int>(count)};
}

void upload(const CurvePoints& curves, std::size_t first, const PointsView& view, const Stream& stream) {
  const std::size_t begin = curves.offsets[first], points = curves.offsets[first + view.count] - begin;
  stream.upload(view.offsets, &curves.offsets[first], view.count + 1);
  stream.upload(view.ids, &curves.ids[first], view.count);
  stream.upload(view.times, &curves.times[begin], points);
  stream.upload(view.values, &curves.values[begin], points);
  if (view.weights != nullptr) stream.upload(view.weights, &curves.weights[begin], points);
}

std::vector<double> TilePass::run(const CurvePoints& curves, bool test) const {
  device_.select();
  std::list<Lane> own;
  if (const std::lock_guard lock(mutex_); !idle_.empty()) own.splice(own.end(), idle_, idle_.begin());
  Lane& lane = own.empty() ? own.emplace_back() : own.front();
  const std::size_t size = result_size(curves);
  const auto [view, results] = place_in(lane.memory, [&](Arena& arena) {
    const PointsView points = lay_out(curves, 0, curves.ids.size(), arena);
    return std::pair(points, arena.take<double>(size));
  });
  upload(curves, 0, view, lane.stream);
  queue(view, test, results, lane.stream);
  std::vector<double> values = lane.stream.download(results, size);
  const std::lock_guard lock(mutex_);
  idle_.splice(idle_.end(), own);
  return values;
}

}  // namespace bfda::cuda
