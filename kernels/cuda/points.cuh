// The host's side of the passes over curves' points.
#pragma once

#include <list>
#include <mutex>
#include <semaphore>

#include "cuda/backend.cuh"
#include "cuda/memory.cuh"
#include "cuda/spline_curve.cuh"

namespace bfda::cuda {

/// A view without its arrays.
SplineModelView sizes_of(const SplineModel& model);

/// Its constructor waits for the upload.
class DeviceSplineModel {
 public:
  explicit DeviceSplineModel(const SplineModel& model);

  SplineModelView view{};

 private:
  DeviceArray<double> values_;
};

PointsView lay_out(const CurvePoints& curves, Arena& arena);
/// The curves must stay as they are until the stream has been waited for.
void upload(const CurvePoints& curves, const PointsView& view, const Stream& stream);

/// Gives each calling thread a stream and memory of its own, so that one's transfers overlap with the others' kernels.
class TilePass : public PointPass {
 public:
  explicit TilePass(const GpuOptions& options) : device_(options) {}

  [[nodiscard]] std::vector<double> run(const CurvePoints& curves, bool test) const final;

 private:
  struct Lane {
    Stream stream;
    DeviceBytes memory, workspace;
  };

  [[nodiscard]] virtual std::size_t result_size(const CurvePoints& curves) const = 0;
  virtual void queue(const PointsView& curves, bool test, double* results, DeviceBytes& workspace,
                     const Stream& stream) const = 0;

  Device device_;
  mutable std::counting_semaphore<> free_lanes_{16};  // more would only take memory
  mutable std::mutex mutex_;
  mutable std::list<Lane> idle_;
};

/// Whether a SplineCurve fits the GPU.
bool has_room(const GpuOptions& options, const SplineModel& model);

/// As in Accelerator.
void upload_curves(const GpuOptions& options, CurveStatistics& curves, const LonePoints& lone,
                   const SplineModel& model);

}  // namespace bfda::cuda
