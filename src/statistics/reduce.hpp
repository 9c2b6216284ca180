// The one pass over the data.
#pragma once

#include "noise/weigher.hpp"
#include "prior/model.hpp"
#include "statistics/groups.hpp"

namespace bfda {

/// Consecutive curves. A curve's id, which addresses its random numbers, is its index plus `first_id`.
struct CurveRange {
  const Curves& curves;
  std::size_t first = 0;
  std::size_t count = curves.size();
  std::size_t first_id = 0;
};

/// The same with the weights of their points. Indices are among all the curves.
class WeighedRange : public CurveRange {
 public:
  /// Unless `detailed`, only what the statistics need is kept.
  WeighedRange(const CurveRange& range, const Model& model, bool detailed = true);

  [[nodiscard]] const CurveNoise& noise(std::size_t curve) const {
    return noise_.empty() ? plain_ : noise_[curve - first];
  }
  [[nodiscard]] CurveView view(std::size_t curve) const { return noise(curve).on({curves, curve}); }
  /// What they count for in the estimate of the noise.
  [[nodiscard]] double observations() const;

 private:
  CurveNoise plain_;
  std::vector<CurveNoise> noise_;
};

/// For the sampler: the totals are over all processes, and a collapsed group ends up on one of them.
/// Throws InputError if the statistics would not fit in memory.
CurveStatistics reduce_all(const Curves& curves, const Model& model, bool collapsing);

/// For summaries, on any thread: every curve stays by itself.
CurveStatistics reduce_tile(const WeighedRange& range, const Model& model);

}  // namespace bfda
