// The interweaving's passes over the members. Row k of U moves each along column k of U^-1, l, by a length that is
// linear in its regressors: its weight, and minus its coordinates up to k. The columns do not change before their own
// rows are drawn, so one pass over G serves a block of rows.
#pragma once

#include "cuda/chunks.cuh"

namespace bfda::cuda {

constexpr int kRowsAtOnce = 8;
/// Of a member, for the block's columns L: [L'G L; (h - G zeta)' L], packed.
constexpr int kBlockTerms = packed_size(kRowsAtOnce);

/// All chunks' members, one after another, under some chains.
template <class Real>
struct Members {
  int rank, count, chains;
  Real* draws;         // per chain and member: zeta, and then the weight
  Real* terms;         // per chain and member: kBlockTerms
  Real* directions;    // per chain and block of rows: K rows of kRowsAtOnce, which are zero beyond U^-1
  Real* coefficients;  // per chain: K + 1, of the regressors in the last row's lengths

  [[nodiscard]] BFDA_PORTABLE int blocks() const { return (rank + kRowsAtOnce - 1) / kRowsAtOnce; }
  [[nodiscard]] BFDA_PORTABLE Real* draw(std::size_t chain, int member) const {
    return draws + (chain * count + member) * (rank + 1);
  }
  [[nodiscard]] BFDA_PORTABLE Real* terms_of(std::size_t chain, int member) const {
    return terms + (chain * count + member) * kBlockTerms;
  }
  [[nodiscard]] BFDA_PORTABLE Real* directions_of(std::size_t chain, int row) const {
    return directions + (chain * blocks() + row / kRowsAtOnce) * rank * kRowsAtOnce;
  }

  /// Sets the terms of a chunk's members, which begin at `first`, for the block of rows from `corner`.
  void form_terms(const ChunkView<Real>& chunk, int first, int corner, cudaStream_t stream) const;
  /// Moves the members as the coefficients of this row say.
  void move(int row, cudaStream_t stream) const;
  /// For a = l'G l and b = l' (h - G zeta), writes the columns [sqrt(a) x; b / sqrt(a)] of the members' regressors x.
  /// Their products hold the curvature of the log-likelihood and its gradient, over r. A chain's columns begin `stride`
  /// members after the last's. If `moves`, the members first move for the row before.
  void weigh(int row, bool moves, Real* columns, int stride, cudaStream_t stream) const;
};

/// The members that a chunk has, or has room for between its groups.
inline int members_in(const ChunkShape& shape) {
  return shape.worker == Worker::thread ? shape.factors : shape.members;
}

}  // namespace bfda::cuda
