#pragma once

#include "cuda/backend.cuh"
#include "cuda/centres.cuh"

namespace bfda::cuda {

/// Keeps as many chunks on the GPU as fit, and streams the others through two slots while it computes. Its engines
/// and its likelihood take turns with its stream and its workspace.
class ChunkStore final : public DeviceStatistics {
 public:
  /// Fills a chunk of lone curves, in the stream.
  using Projector = std::function<void(const ChunkPlan&, const ChunkView<double>&, const Stream&)>;

  /// Without `project`, the lone curves' statistics come from the host.
  ChunkStore(const GpuOptions& options, const CurveStatistics& curves, const Projector& project = {});
  ~ChunkStore() override { finish(); }

  /// The curves' own, or else a new one.
  static std::shared_ptr<const ChunkStore> of(const GpuOptions& options, const CurveStatistics& curves);

  /// `queue_work` must queue all its use of the chunk in the stream.
  void visit(bool mixed, const std::function<void(const Chunk&)>& queue_work) const;
  /// Waits for all work, so that its memory may be freed. It does not throw.
  void finish() const;
  [[nodiscard]] const std::vector<ChunkShape>& shapes() const { return shapes_; }
  [[nodiscard]] std::size_t bytes() const { return bytes_; }

  Device device;
  Stream stream;
  Centres centres;
  mutable DeviceBytes workspace, populations;  // they grow in the first pass of each kind

 private:
  struct Resident {
    DeviceBytes bytes;
    ChunkView<double> view;
    DeviceArray<float> narrow;  // made for the first mixed pass
  };
  struct Streamed {
    ChunkShape shape;
    PinnedBytes bytes;
    std::size_t size;
  };
  struct Slot {
    DeviceBytes bytes;
    Event filled;
    Event drained;
  };

  void add(const ChunkPlan& plan, bool stays, const CurveStatistics& curves, const Projector& project);

  Stream copies_;
  std::vector<ChunkShape> shapes_;
  mutable std::vector<Resident> resident_;
  std::vector<Streamed> streamed_;
  Slot slots_[2];
  DeviceArray<float> narrow_slot_;
  mutable std::size_t turn_ = 0;
  std::size_t bytes_ = 0;
};

}  // namespace bfda::cuda
