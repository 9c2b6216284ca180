// The steps that concern a chain's population rather than its curves. All are queued, for several chains at once.
#pragma once

#include "cuda/libraries.cuh"
#include "cuda/memory.cuh"

namespace bfda::cuda {

/// Populations in device memory, one after another: U, w, r, s, and what the last pass under them found.
struct States {
  enum Scalar { noise_precision, scale, error, log_likelihood, log_prior_ratio, scalars };

  double* values;
  int rank;
  int count;

  [[nodiscard]] BFDA_PORTABLE std::size_t square() const { return static_cast<std::size_t>(rank) * rank; }
  /// Whole lines of 128 bytes, which cuBLAS's fast kernels need.
  [[nodiscard]] BFDA_PORTABLE std::size_t stride() const { return (square() + rank + scalars + 15) / 16 * 16; }
  [[nodiscard]] BFDA_PORTABLE double* root(std::size_t chain) const { return values + chain * stride(); }
  [[nodiscard]] BFDA_PORTABLE double* mean(std::size_t chain) const { return root(chain) + square(); }
  [[nodiscard]] BFDA_PORTABLE double& at(std::size_t chain, Scalar which) const { return mean(chain)[rank + which]; }
  [[nodiscard]] States part(ChainRange range) const { return {root(range.first), rank, range.count}; }

  void upload(int first, std::span<const Population> populations, const Stream& stream) const;
  /// From a host copy of one state.
  [[nodiscard]] Population unpack(const double* state) const;
};

/// Device memory that the steps overwrite, with room for all chains.
struct PopulationScratch {
  double* matrices;   // per chain: K x K, or probes x K if that is more
  double* vectors;    // 2 K per chain
  double** pointers;  // two per chain
  int* flags;         // one per chain
};

struct PopulationContext {
  Hyperparameters prior;
  DataTotals data;
  const double* gram_sum;
  PopulationScratch scratch;
  const Libraries& libraries;
  cudaStream_t stream;
};

/// Writes each state's packed [P; (P mu)'] and r. `squares` is room for K x K per state.
void pack_precisions(const States& states, double* squares, double* precisions, const Libraries& libraries,
                     cudaStream_t stream);

/// Rounds those to single precision, since the sums cancel only if all their terms see the same. It writes them to
/// `narrow` too, and what it added to them to `roundings`.
void round_precisions(const States& states, double* precisions, float* narrow, double* roundings, cudaStream_t stream);

/// Those of some populations, in double precision. It waits for the stream.
DeviceArray<double> upload_precisions(std::span<const Population> populations, const Libraries& libraries,
                                      const Stream& stream);

/// Derives each state's SSE and marginal likelihood from the pass's totals, and allows for any `roundings`.
void finish_pass(const States& states, const Pass& pass, const double* roundings, const PopulationContext& context);

/// `move` holds a Move's root, mean, noise and scale in a row.
void propose(const States& current, const States& proposal, const double* move, int index, const Pass& pass,
             const PopulationContext& context);

/// Replaces the states and totals of the chains that accept, and counts that in `accepted`, which has one entry per
/// chain.
void settle(const States& current, const Pass& kept, const States& proposal, const Pass& offered, int index,
            double* accepted, const PopulationContext& context);

/// The pass's precisions must be those of the states.
void shift_curves(const States& states, const Pass& pass, const PopulationContext& context);

void draw_populations(const States& states, const Pass& pass, const PopulationContext& context);

/// Writes ChainRecord's monitors for each chain.
void monitor(const States& states, const double* probes, int probe_count, double* monitors,
             const PopulationContext& context);

}  // namespace bfda::cuda
