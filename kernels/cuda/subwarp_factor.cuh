// Cholesky's factorisation in a subwarp's registers.
#pragma once

#include "cuda/subwarp.cuh"

namespace bfda::cuda {

/// Eliminates column after column of [Q, b]. Each update writes an entry one register to the left of where it read it,
/// so the pivot's column is always entry 0, and a block of kLanes columns is a loop with no indexed register. The
/// entries beyond the diagonal hold nothing, and never reach those before it.
///
/// It leaves Q = A D^-1 A' and b = A D^-1 v, where A has the columns as they were when eliminated, and D is its
/// diagonal. So Cholesky's factor is A D^-1/2.
template <class Shape>
struct SubwarpFactor {
  using Real = typename Shape::Real;
  static constexpr int kRank = Shape::kRank, kLanes = Shape::kLanes, kSlots = Shape::kSlots;

  Real rows[kSlots][kRank];  // slot s uses (s + 1) * kLanes of them
  Real right[kSlots];        // b, and then v
  Real pivots[kSlots];

  /// [Q; b'] = [P; (P mu)'] + r [G; h']
  __device__ __forceinline__ SubwarpFactor(const ArrangedPrecisions<Shape>& precision, const CurveTile<Shape>& tile,
                                           Real r) {
    const Real* statistics = tile.own();
    precision.template shift<kCentred<Real>>(tile.centre(), right);
    BFDA_UNROLL
    for (int s = 0; s < kSlots; ++s) {
      // Volatile, or the compiler would load too many at once, and spill.
      const volatile Real* gram = statistics + packed_index(Shape::row(s), 0);
      BFDA_UNROLL
      for (int first = 0; first < (s + 1) * kLanes; first += PriorPacket<Real>::kSize) {
        const PriorPacket<Real> prior = precision.packet(s, first);
        BFDA_UNROLL
        for (int c = 0; c < prior.kSize; ++c) rows[s][first + c] = prior.values[c] + r * gram[first + c];
      }
      right[s] += r * statistics[packed_index(kRank, Shape::row(s))];
      pivots[s] = 1;
    }
  }

  /// Eliminates column `block` * kLanes + `step`. The subwarp's `column` in shared memory gets it from the pivot down,
  /// and may be written again after the next call. `before` is given the inverse root of the pivot, which is NaN unless
  /// that is positive, while entry 0 of each row is still that column's.
  template <class Before>
  __device__ __forceinline__ void eliminate(int block, int step, Real* column, const Before& before) {
    const int below = Shape::lane() - step;
    BFDA_UNROLL
    for (int s = 0; s < kSlots; ++s) {
      if (s > block || (s == block && below >= 0)) column[(s - block) * kLanes + below] = rows[s][0];
    }
    if (below == 0) column[kRank] = right[block], pivots[block] = rows[block][0];
    Shape::sync();
    if (below < 0) rows[block][0] = 0;
    const Real inverse = pivot_inverse_root(column[0]), scale = -inverse * inverse, known = column[kRank];
    before(inverse);
    Real multipliers[kSlots];
    BFDA_UNROLL
    for (int s = 0; s < kSlots; ++s) {
      multipliers[s] = rows[s][0] * scale;
      if (s > block || (s == block && below > 0)) right[s] += multipliers[s] * known;
    }
    BFDA_UNROLL
    for (int first = 0; first < kRank; first += Shape::kPacket) {
      if (first < kRank - block * kLanes) update(block, first, Packet<Real>::at(column + first), multipliers);
    }
  }

  /// Adds this lane's part of log|Q|, and of b' Q^-1 b.
  __device__ __forceinline__ void add_terms(Real& determinant, Real& solved) const {
    constexpr int kSpan = sizeof(Real) == sizeof(double) ? 16 : 4;  // of a product that stays in range
    Real product = 1;
    // The weak directions come last. Adding them first loses less to rounding.
    BFDA_UNROLL
    for (int s = kSlots - 1; s >= 0; --s) {
      const Real inverse = pivot_inverse_root(pivots[s]);
      solved += (right[s] * inverse) * (right[s] * inverse);
      product *= inverse;
      if (s % kSpan != 0) continue;
      determinant -= 2 * logarithm(product);
      product = 1;
    }
  }

 private:
  __device__ __forceinline__ void update(int block, int first, const Packet<Real>& column,
                                         const Real (&multipliers)[kSlots]) {
    BFDA_UNROLL
    for (int c = first; c < first + Shape::kPacket; ++c) {
      BFDA_UNROLL
      for (int s = 0; s < kSlots; ++s) {
        if (c > 0 && c < (s - block + 1) * kLanes)
          rows[s][c - 1] = rows[s][c] + multipliers[s] * column.values[c - first];
      }
    }
  }
};

}  // namespace bfda::cuda
