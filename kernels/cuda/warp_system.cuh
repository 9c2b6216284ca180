// K up to 64: a block reads a factor's G once, and each of its warps forms and factors Q under a population of its
// own. Q never reaches global memory.
#pragma once

#include "cuda/passes.cuh"
#include "cuda/team.cuh"

namespace bfda::cuda {

/// How a launch shares out some factors. A block takes a run of them, which is never longer than a slab.
struct WarpPlan {
  int first, end;
  int run;
  int warps;  // in a block
  int own;    // values of shared memory for each warp: [Q; b'], and then what the kernel asked for
  std::size_t shared_bytes;

  /// `reserved` bytes at the start of the shared memory are left to the kernel.
  template <class Real>
  static WarpPlan make(int first, int end, int rank, int populations, int extra, std::size_t reserved = 0) {
    constexpr int kBlocks = 2048, kShortestRun = 16;
    const int own = packed_size(rank) + extra;
    const std::size_t fixed = reserved + sizeof(Real) * packed_size(rank);
    const int warps =
        std::min({populations, kThreads / kWarp, static_cast<int>((kMostShared - fixed) / sizeof(Real) / own)});
    return {first, end, std::clamp(divide_up(end - first, kBlocks), kShortestRun, kSlab),
            warps, own, fixed + sizeof(Real) * warps * own};
  }

  [[nodiscard]] BFDA_PORTABLE int runs() const { return (end - first + run - 1) / run; }
  /// With a block for each run, `times` over.
  [[nodiscard]] Launch grid(int times, cudaStream_t stream) const {
    return {static_cast<std::size_t>(runs()) * times, warps * kWarp, shared_bytes, stream};
  }
};

template <class Real>
struct WarpSystem {
  const ChunkView<Real>& chunk;
  const WarpPlan& plan;
  Team team = Team::warp();
  int rank = chunk.shape.rank;
  int run = blockIdx.x % plan.runs();
  Real* gram;  // and the first member's h
  Triangle<Real> lower;
  Real* solved;  // y, with L y = b
  Real* extra;

  __device__ WarpSystem(const ChunkView<Real>& curves, const WarpPlan& shares, unsigned char* shared)
      : chunk(curves),
        plan(shares),
        gram(reinterpret_cast<Real*>(shared)),
        lower{gram + packed_size(rank) + threadIdx.x / kWarp * plan.own},
        solved(lower.row(rank)),
        extra(solved + rank) {}

  /// This warp's, in a grid that has the runs once for each block of warps.
  [[nodiscard]] __device__ int population() const {
    return blockIdx.x / plan.runs() * plan.warps + threadIdx.x / kWarp;
  }

  /// Calls `work(factor, info)` for each of the block's factors, with its G loaded.
  template <class Work>
  __device__ __forceinline__ void each_factor(const Work& work) const {
    const int first = plan.first + run * plan.run, end = first + plan.run < plan.end ? first + plan.run : plan.end;
    for (int f = first; f < end; ++f) {
      __syncthreads();  // the last G has been read
      for (int e = threadIdx.x; e < packed_index(rank, 0); e += blockDim.x) gram[e] = chunk.gram(f, e);
      const FactorInfo info = chunk.info(f);
      for (int k = threadIdx.x; k < rank; k += blockDim.x)
        gram[packed_index(rank, k)] = chunk.projection(info.first, k);
      __syncthreads();  // G is whole
      work(f, info);
    }
  }

  /// Calls `work(member)` for each of a factor's, with y solved. Returns this lane's part of log|Q| for all of them.
  template <class Work>
  __device__ __forceinline__ double each_member(const FactorInfo& info, const Real* precision, Real r,
                                                const Work& work) const {
    const int triangle = packed_index(rank, 0);
    for (int e = team.lane; e < triangle; e += kWarp) lower.values[e] = precision[e] + r * gram[e];
    for (int member = info.first; member < info.first + info.members; ++member) {
      const Real weight = chunk.weight(member);
      team.each(rank, [&](int k) {
        solved[k] = weight * precision[triangle + k] +
                    r * (member == info.first ? gram[triangle + k] : chunk.projection(member, k));
      });
      if (member == info.first) {
        factor(team, lower, rank, rank + 1);
      } else {
        solve_forward(team, lower, solved, rank);
      }
      work(member);
    }
    Real product = 1;
    team.each(rank, [&](int k) { product *= lower(k, k); });
    return -2 * info.curves * logarithm(product);
  }

  /// This lane's part of |y|^2.
  [[nodiscard]] __device__ Real squares() const {
    Real sum = 0;
    team.each(rank, [&](int k) { sum += solved[k] * solved[k]; });
    return sum;
  }
};

}  // namespace bfda::cuda
