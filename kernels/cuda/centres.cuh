// In single precision, b' Q^-1 b would lose the digits that its sum of squares cancels. So a lone curve beyond the
// threads' K is taken as a fixed centre c, near its posterior mean, plus a deviation. For that, b becomes
// b - Q c = P (mu - c) + r (h - G c), and the rest of b' Q^-1 b follows from sums of the centres in double precision.
#pragma once

#include "cuda/chunks.cuh"
#include "cuda/sums.cuh"

namespace bfda::cuda {

/// Populations' packed [P; (P mu)'] in device memory.
struct PackedPrecisions {
  const double* values;
  std::size_t stride;
  int count;
  double noise_precision;  // of all; or zero, if each has its own after its P mu
};

/// Of a store's chunks.
class Centres {
 public:
  /// `noise_variance` is a guess, in units where the coordinates have a variance of about 1.
  Centres(int rank, double noise_variance) : rank_(rank), noise_variance_(noise_variance) {}

  /// Sets the centres of a chunk that has room for them.
  void add(const ChunkView<double>& chunk, DeviceBytes& workspace, const Stream& stream);
  /// Adds what a pass in single precision leaves out of each population's sum of b' Q^-1 b.
  void complete(const PackedPrecisions& precisions, Sums solved, cudaStream_t stream) const;

 private:
  int rank_;
  double noise_variance_;
  DeviceArray<double> sums_;  // [c c'; c'] packed, and then 2 c'h - c'G c
};

}  // namespace bfda::cuda
