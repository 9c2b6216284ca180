// The one pass over the data.
#pragma once

#include "common/engine.hpp"
#include "condition/groups.hpp"
#include "model/model.hpp"

namespace bfda {

/// Some curves with the offsets of their points. Indices are among all the curves.
class OffsetRange : public CurveRange {
 public:
  OffsetRange(const CurveRange& range, const Model& model) : CurveRange(range), offsets_(model.offsets(range)) {}

  [[nodiscard]] CurveView unweighted(std::size_t curve) const {
    CurveView own(curves, curve);
    if (!offsets_.empty()) own.offsets = {&offsets_[points_before(curve)], own.times.size()};
    return own;
  }

 private:
  std::vector<double> offsets_;
};

/// The same with their working data.
class WeightedRange : public OffsetRange {
 public:
  /// Unless `detailed`, only the values and the weights are kept.
  WeightedRange(const CurveRange& range, const Model& model, bool detailed = true);

  [[nodiscard]] const WorkingData& noise(std::size_t curve) const {
    return noise_.empty() ? plain_ : noise_[curve - first];
  }
  [[nodiscard]] CurveView view(std::size_t curve) const { return noise(curve).on(unweighted(curve)); }
  /// What they count for in the estimate of the noise.
  [[nodiscard]] double observations() const;

 private:
  WorkingData plain_;
  std::vector<WorkingData> noise_;
};

/// The statistics of a fit's curves: all at once, or a block at a time so that they need no memory.
class CurveSource : Uncopied {
 public:
  /// The curves and the model must outlive it. There are about `patterns` sets of times and weights. `noise_guess`
  /// is as in CurveStatistics.
  CurveSource(const Curves& curves, const Model& model, bool collapsing, double patterns, double noise_guess = 1);
  /// Statistics that exist already.
  explicit CurveSource(CurveStatistics statistics);

  /// Over all processes. The sum of squares is known once the whole is.
  [[nodiscard]] const DataTotals& totals() const { return totals_; }
  /// They are formed at the first call. Their totals are over all processes, and a collapsed group ends up on one of
  /// them. Throws InputError if they would not fit in memory.
  const CurveStatistics& whole();
  /// The whole for a backend, which keeps it if it has a memory of its own. `agree` is called between the use of such
  /// a backend and the next exchange among the processes.
  const CurveStatistics& on(const Backend& backend, const std::function<void()>& agree);
  /// A few of this process's curves by themselves, uploaded if there is an accelerator. Only before the whole is
  /// formed.
  [[nodiscard]] CurveStatistics sample(const Accelerator* accelerator) const;
  /// Whether the whole is so large that a route with few passes should form it anew in each.
  [[nodiscard]] bool streams() const { return streams_; }
  [[nodiscard]] std::size_t blocks() const;
  /// Of this process's curves, on any thread. Only where it streams.
  [[nodiscard]] CurveStatistics block(std::size_t index) const;

 private:
  const Model* model_ = nullptr;
  std::unique_ptr<WeightedRange> range_;
  bool collapsing_ = false, streams_ = false;
  double noise_guess_ = 1;
  DataTotals totals_;
  std::unique_ptr<CurveStatistics> whole_, uploaded_;
};

/// From a packed lower triangle.
inline Matrix unpack_symmetric(const double* packed, int rank) {
  return Matrix::NullaryExpr(rank, rank, [&](Index i, Index j) {
    return packed[packed_index(static_cast<int>(std::max(i, j)), static_cast<int>(std::min(i, j)))];
  });
}

/// Whether most of the first curves have times of their own. Others are cheaper on the host, where they share a factor.
bool has_own_times(std::size_t count, const std::function<CurveView(std::size_t)>& curve);

/// For summaries, on any thread: every curve stays by itself.
CurveStatistics reduce_tile(const WeightedRange& range, const Model& model);

}  // namespace bfda
