// The stages of the curves' summaries. They hand a tile's results on in global memory.
#pragma once

#include "cuda/points.cuh"

namespace bfda::cuda {

/// Populations in device memory.
struct SummaryPopulations {
  int rank, count;
  const double* precisions;  // as in Pass
  bool mixed;
  std::uint64_t seed;
  // As ArrangedPrecisions has them.
  const double* wide = nullptr;
  const float* narrow = nullptr;

  [[nodiscard]] BFDA_PORTABLE double noise_precision(int population) const {
    return precisions[static_cast<std::size_t>(population + 1) * (packed_size(rank) + 1) - 1];
  }
};

/// Each array has an entry for each curve of a tile.
struct SummaryMemory {
  double* joints;       // see CurveBlocks
  double* statistics;   // [G; h'], packed
  double* bands;        // as in SplineCurve
  double* loadings;     // see Loadings
  double* means;        // K for each population
  double* draws;        // the same
  double* covariances;  // Q^-1, packed and averaged over the populations
  int* inaccurate;      // 1 where single precision did not suffice
};

/// Makes the populations' `wide` and any `narrow`, in the memory of those names.
void arrange_for_moments(SummaryPopulations& populations, DeviceBytes& wide, DeviceBytes& narrow, cudaStream_t stream);

/// From the statistics to the means, the draws and the covariances.
void queue_moments(const SummaryPopulations& populations, const PointsView& curves, const SummaryMemory& memory,
                   const Stream& stream);

/// From the draws to the counts in each curve's SummaryLayout. The bands and the loadings must be the model's, if that
/// has fixed coordinates.
void queue_fit_test(const SplineModelView& model, const SummaryPopulations& populations, LeverageCorrection leverage,
                    const PointsView& curves, const SummaryMemory& memory, double* results, cudaStream_t stream);
std::size_t fit_test_shared_bytes(const SplineModelView& model);

}  // namespace bfda::cuda
