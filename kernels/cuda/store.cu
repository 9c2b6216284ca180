#include "cuda/store.cuh"

#include <numeric>

namespace bfda::cuda {
namespace {

/// With its copy in single precision.
std::size_t stored_bytes(const ChunkPlan& plan) {
  return plan.bytes() + sizeof(float) * plan.shape.values();
}

std::size_t stored_bytes(const std::vector<ChunkPlan>& plans) {
  return std::accumulate(plans.begin(), plans.end(), std::size_t{0},
                         [](std::size_t sum, const ChunkPlan& plan) { return sum + stored_bytes(plan); });
}

void narrow_values(const ChunkView<double>& chunk, float* narrow, cudaStream_t stream) {
  for_each_index(stream, chunk.shape.values(),
                 [=] __device__(std::size_t at) { narrow[at] = static_cast<float>(chunk.values[at]); });
}

/// The fused kernels take all their curves in one launch, if those fit beside the columns that a pass leaves.
std::vector<ChunkPlan> plan_store(const CurveStatistics& curves, bool fused, std::size_t budget) {
  if (fused && curves.rank <= kLargestWarpRank) {
    std::vector<ChunkPlan> whole = plan_chunks(curves, true, budget);
    const std::size_t columns = sizeof(double) * curves.members() * kPopulationsAtOnce * (curves.rank + 1);
    if (stored_bytes(whole) + columns <= budget / 4 * 3) return whole;
  }
  return plan_chunks(curves, fused, chunk_bytes(budget / 2));
}

}  // namespace

ChunkStore::ChunkStore(const GpuOptions& options, const CurveStatistics& curves, const Projector& project)
    : device(options), centres(curves.rank, curves.noise_guess) {
  std::size_t budget = device.budget(0);
  const std::vector<ChunkPlan> plans = plan_store(curves, options.fused, budget);
  budget = budget / 4 * 3;  // the rest is for the passes
  if (stored_bytes(plans) > budget) {
    std::size_t largest = 0, values = 0;
    for (const ChunkPlan& plan : plans) {
      largest = std::max(largest, plan.bytes());
      values = std::max(values, plan.shape.values());
    }
    bytes_ = 2 * largest + sizeof(float) * values;
    if (bytes_ > budget) out_of_memory("not even two chunks of the data fit");
    for (Slot& slot : slots_) slot.bytes = DeviceBytes(largest);
    narrow_slot_ = DeviceArray<float>(values);
    budget = std::max(bytes_, budget / 2);
  }
  for (const ChunkPlan& plan : plans) {
    // Only a leading run stays, so that the order of the sums does not depend on how many do.
    const bool stays = streamed_.empty() && bytes_ + stored_bytes(plan) <= budget;
    if (stays) bytes_ += stored_bytes(plan);
    add(plan, stays, curves, static_cast<std::size_t>(plan.factors[0]) < curves.lone.count ? project : nullptr);
  }
}

void ChunkStore::finish() const {
  cudaSetDevice(device.options.device);
  cudaDeviceSynchronize();
}

void ChunkStore::add(const ChunkPlan& plan, bool stays, const CurveStatistics& curves, const Projector& project) {
  const std::size_t size = plan.bytes();
  DeviceBytes own(stays ? size : 0);
  unsigned char* place = stays ? own.data() : slots_[0].bytes.data();
  Arena arena(place);
  const ChunkView<double> view = lay_out(plan.shape, arena);
  if (project) {
    stream.zero(place, size);
    project(plan, view, stream);
  } else {
    stream.upload(place, plan.pack(curves));
  }
  if (plan.shape.has_centres()) centres.add(view, workspace, stream);
  shapes_.push_back(plan.shape);
  if (stays) {
    resident_.push_back({std::move(own), view, DeviceArray<float>()});
    return stream.wait();  // which frees the host's copy
  }
  streamed_.push_back({plan.shape, pinned_bytes(size), size});
  stream.download(streamed_.back().bytes.get(), place, size);
}

std::shared_ptr<const ChunkStore> ChunkStore::of(const GpuOptions& options, const CurveStatistics& curves) {
  if (!curves.on_device) return std::make_shared<ChunkStore>(options, curves);
  auto store = std::static_pointer_cast<const ChunkStore>(curves.on_device);
  store->device.select();
  return store;
}

void ChunkStore::visit(bool mixed, const std::function<void(const Chunk&)>& queue_work) const {
  for (Resident& chunk : resident_) {
    const bool single = mixed && !chunk.view.shape.collapsed;
    if (single && chunk.narrow.size() == 0) {
      chunk.narrow = DeviceArray<float>(chunk.view.shape.values());
      narrow_values(chunk.view, chunk.narrow.data(), stream);
    }
    queue_work({chunk.view, single ? chunk.narrow.data() : nullptr});
  }
  for (const Streamed& chunk : streamed_) {
    const Slot& slot = slots_[turn_++ % 2];
    slot.drained.hold(copies_);
    copies_.upload(slot.bytes.data(), chunk.bytes.get(), chunk.size);
    slot.filled.record(copies_);
    slot.filled.hold(stream);
    Arena arena(slot.bytes.data());
    const Chunk present{lay_out(chunk.shape, arena), mixed && !chunk.shape.collapsed ? narrow_slot_.data() : nullptr};
    if (present.narrow != nullptr) narrow_values(present.wide, present.narrow, stream);
    queue_work(present);
    slot.drained.record(stream);
  }
}

}  // namespace bfda::cuda
