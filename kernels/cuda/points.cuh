// The host's side of the passes over curves' points.
#pragma once

#include <list>
#include <mutex>

#include "cuda/backend.cuh"
#include "cuda/spline_curve.cuh"

namespace bfda::cuda {

/// Its constructor waits for the upload.
class DeviceSplineModel {
 public:
  explicit DeviceSplineModel(const SplineModel& model);

  SplineModelView view{};

 private:
  DeviceArray<double> values_;
};

/// Room for the curves from `first` to `end`.
PointsView lay_out(const CurvePoints& curves, std::size_t first, std::size_t end, Arena& arena);
void upload(const CurvePoints& curves, std::size_t first, const PointsView& view, const Stream& stream);

/// Gives each calling thread a stream and memory of its own, so that one's transfers overlap with the others' kernels.
class TilePass : public PointPass {
 public:
  explicit TilePass(const GpuOptions& options) : device_(options) {}

  [[nodiscard]] std::vector<double> run(const CurvePoints& curves, bool test) const final;

 private:
  struct Lane {
    Stream stream;
    DeviceBytes memory;
  };

  [[nodiscard]] virtual std::size_t result_size(const CurvePoints& curves) const = 0;
  virtual void queue(const PointsView& curves, bool test, double* results, cudaStream_t stream) const = 0;

  Device device_;
  mutable std::mutex mutex_;
  mutable std::list<Lane> idle_;
};

/// Whether a SplineCurve of these sizes fits the GPU's shared memory.
bool has_room(const GpuOptions& options, int splines, int coordinates, int extra = 0);

/// As in Accelerator.
void upload_curves(const GpuOptions& options, CurveStatistics& curves, const CurvePoints& lone,
                   const SplineModel& model);

}  // namespace bfda::cuda
