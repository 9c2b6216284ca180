#pragma once

// Engine::interweave on the GPU.

#include "cuda/population.cuh"
#include "cuda/store.cuh"

namespace bfda::cuda {

/// The step's arrays in device memory, with room for all chains.
struct InterweavingMemory {
  int rank;
  std::size_t members;  // that the chunks have room for, one after another
  int* factors;         // of each member, within its chunk; -1 where there is none
  double* weights;      // of each member
  // Per chain and coordinate, an entry for each member: zeta, h - G zeta, and G l for the present column l of U^-1.
  double *draws, *residuals, *pushed;
  double *curvatures, *slopes, *lengths;  // per chain, for each member: l' G l, l' (h - G zeta), and how far it moves
  double* scaled;                         // per chain and member: up to K + 1 weighted regressors
  double* sums;                           // per chain: their products
  double* scalars;                        // per chain: two sums for the diagonal
  double *lowers, *scratch;               // per chain: U^-1, and a packed triangle with one more row
  double** pointers;                      // two per chain

  InterweavingMemory(int size, std::size_t member_count, std::size_t chains, Arena& arena);

  [[nodiscard]] BFDA_PORTABLE std::size_t at(std::size_t chain, int coordinate, std::size_t member) const {
    return (chain * rank + coordinate) * members + member;
  }
  [[nodiscard]] BFDA_PORTABLE const double* direction(std::size_t chain, int k) const {
    return lowers + (chain * rank + k) * rank;
  }
  /// A member's weight, and then minus its coordinates.
  [[nodiscard]] BFDA_PORTABLE double regressor(std::size_t chain, int j, std::size_t member) const {
    return j == 0 ? weights[member] : -draws[at(chain, j - 1, member)];
  }
};

/// It only queues work, unless several processes must add up their sums.
class Interweaver {
 public:
  /// The arguments must outlive it.
  Interweaver(const ChunkStore& store, const Libraries& libraries, const EngineSettings& settings, int rank);

  /// The pass has the states' precisions, in double precision.
  void step(const States& states, const Pass& pass) const;

 private:
  /// Calls `queue_work(chunk, place of its first member)`.
  void visit(const std::function<void(const ChunkView<double>&, std::size_t)>& queue_work) const;
  void combine(double* sums, std::size_t count) const;

  const ChunkStore& store_;
  const Libraries& libraries_;
  const EngineSettings& settings_;
  DeviceBytes bytes_;
  InterweavingMemory memory_;
};

}  // namespace bfda::cuda
