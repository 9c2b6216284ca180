// The passes over one chunk of the curves. Each is queued in the store's stream, and adds to sums on the device.
#pragma once

#include "cuda/libraries.cuh"
#include "cuda/store.cuh"
#include "cuda/sums.cuh"

namespace bfda::cuda {

/// What a kernel leaves in the store's workspace: each member's draw, and each run's sums after [S; u].
template <class Real>
struct ChunkDraws {
  Columns<Real> draws;
  Partials terms;

  static ChunkDraws place(const ChunkShape& shape, int runs, int chains, DeviceBytes& workspace) {
    return place_in(workspace, [&](Arena& arena) {
      return ChunkDraws{{arena, shape.rank, shape.members, chains}, {arena, runs, chains, kFactorSums + shape.rank}};
    });
  }

  void add_to(const Pass& pass, cudaStream_t stream) const {
    const Sums totals{pass.totals, static_cast<std::size_t>(total_size(pass.rank))};
    draws.add_scatter_to(totals, stream);
    terms.add_to(totals.from(packed_size(pass.rank)), stream);
  }
};

/// Under up to kPopulationsAtOnce chains. Subwarps take only lone curves.
template <class Real>
ChunkDraws<Real> draw_by_subwarps(const ChunkView<Real>& chunk, const Pass& pass, const ChunkStore& store);
template <class Real>
ChunkDraws<Real> draw_by_warps(const ChunkView<Real>& chunk, const Pass& pass, const ChunkStore& store);

template <class Real>
ChunkDraws<Real> draw_members(const ChunkView<Real>& chunk, const Pass& pass, const ChunkStore& store) {
  return chunk.is_lone() ? draw_by_subwarps(chunk, pass, store) : draw_by_warps(chunk, pass, store);
}

template <class Real>
using DrawSink = std::function<void(int, const Real*)>;

/// These add the draws under any number of chains to the pass's totals.
void draw_by_threads(const Chunk& chunk, const Pass& pass, const ChunkStore& store);
/// Any `keep` gets each chain's draws instead, as in Columns.
template <class Real>
void draw_by_libraries(const ChunkView<Real>& chunk, const Pass& pass, const ChunkStore& store,
                       const Libraries& libraries, const DrawSink<Real>& keep = {});

/// The likelihood's kernels scale every population to this noise precision, so that r is never rounded. In a plain sum
/// P + G, P would be rounded the same way in every curve; this factor's further digits make that error a random one.
constexpr float kScaledNoise = 0.7548777F;

/// The populations so scaled. Each has the packed [P; (P mu)'], then [Sigma; mu'], then kScaledNoise over its r.
struct ScaledPopulations {
  int rank, count;
  double* wide;
  float* narrow;

  [[nodiscard]] BFDA_PORTABLE std::size_t stride() const { return 2 * packed_size(rank) + 1; }
  template <class Real>
  [[nodiscard]] BFDA_PORTABLE Real* of(int population) const {
    return by_precision<Real>(narrow, wide) + population * stride();
  }
  [[nodiscard]] ScaledPopulations part(int first, int most) const {
    return {rank, std::min(most, count - first), of<double>(first), of<float>(first)};
  }
};

/// Their sums are kept in shared memory.
constexpr int kMostValues = 512;

/// The sums of log|Q| and of b' Q^-1 b, under up to kMostValues populations.
void add_values_by_threads(const ChunkView<float>& chunk, const ScaledPopulations& populations, Sums sums,
                           const ChunkStore& store);
void add_values_by_subwarps(const Chunk& chunk, const ScaledPopulations& populations, Sums sums,
                            const ChunkStore& store);
void add_values_by_warps(const Chunk& chunk, const ScaledPopulations& populations, Sums sums, const ChunkStore& store);
/// Those and the rest of a LikelihoodLayout, under up to kPopulationsAtOnce populations. An information takes one, in
/// double precision.
void add_gradient_by_subwarps(const Chunk& chunk, const ScaledPopulations& populations, Sums sums,
                              const ChunkStore& store);
void add_derivatives(const Chunk& chunk, const ScaledPopulations& populations, const LikelihoodLayout& at, Sums sums,
                     const ChunkStore& store, const Libraries& libraries);

}  // namespace bfda::cuda
