#include "cuda/points.cuh"

namespace bfda::cuda {

SplineModelView sizes_of(const SplineModel& model) {
  return {.splines = model.splines(),
          .order = model.order,
          .coordinates = model.coordinates(),
          .fixed = model.fixed,
          .width = round_up(model.coordinates() + 1, 4),
          .period_start = model.period_start,
          .period = model.period,
          .unit = model.unit,
          .inverse_unit = 1 / model.unit};
}

DeviceSplineModel::DeviceSplineModel(const SplineModel& model) : view(sizes_of(model)) {
  const std::size_t width = view.width, coordinates = view.coordinates, padded = (view.splines + 2 * kReach) * width;
  std::vector<double> all(padded);
  for (std::size_t i = 0; i < model.mean.size(); ++i)
    std::copy_n(&model.root[i * coordinates], coordinates, &all[(i + kReach) * width]);
  for (const std::vector<double>* part : {&model.knots, &model.reciprocals, &model.mean, &model.fine})
    all.insert(all.end(), part->begin(), part->end());
  const Stream stream;
  values_ = {std::move(all), stream};
  stream.wait();
  view.root = values_.data() + kReach * width;
  view.knots = values_.data() + padded;
  view.reciprocals = view.knots + model.knots.size();
  view.mean = view.reciprocals + model.reciprocals.size();
  view.fine = model.fine.empty() ? nullptr : view.mean + model.mean.size();
}

bool has_room(const GpuOptions& options, const SplineModel& model) {
  const Device device(options);
  constexpr int kMostCoordinates = 352;  // a curve then takes 1.4 MB of global memory
  return model.coordinates() <= kMostCoordinates &&
         CurveBlocks(sizes_of(model)).shared_bytes <= static_cast<std::size_t>(gpu_shared());
}

PointsView lay_out(const CurvePoints& curves, Arena& arena) {
  return {arena.take<std::size_t>(curves.offsets.size()),
          arena.take<std::uint32_t>(curves.ids.size()),
          arena.take<double>(curves.times.size()),
          arena.take<double>(curves.values.size()),
          curves.weights.empty() ? nullptr : arena.take<double>(curves.weights.size()),
          static_cast<int>(curves.ids.size())};
}

void upload(const CurvePoints& curves, const PointsView& view, const Stream& stream) {
  const auto lend = [&](auto* device, const auto& values) { stream.upload(device, values.data(), values.size()); };
  lend(view.offsets, curves.offsets);
  lend(view.ids, curves.ids);
  lend(view.times, curves.times);
  lend(view.values, curves.values);
  lend(view.weights, curves.weights);
}

std::vector<double> TilePass::run(const CurvePoints& curves, bool test) const {
  free_lanes_.acquire();
  const std::shared_ptr<void> turn(nullptr, [this](void* /*nothing*/) { free_lanes_.release(); });
  device_.select();
  std::list<Lane> own;
  if (const std::lock_guard lock(mutex_); !idle_.empty()) own.splice(own.end(), idle_, idle_.begin());
  Lane& lane = own.empty() ? own.emplace_back() : own.front();
  const std::size_t size = result_size(curves);
  const auto [view, results] = place_in(lane.memory, [&](Arena& arena) {
    const PointsView points = lay_out(curves, arena);
    return std::pair(points, arena.take<double>(size));
  });
  upload(curves, view, lane.stream);
  queue(view, test, results, lane.workspace, lane.stream);
  std::vector<double> values = lane.stream.download(results, size);
  const std::lock_guard lock(mutex_);
  idle_.splice(idle_.end(), own);
  return values;
}

}  // namespace bfda::cuda
