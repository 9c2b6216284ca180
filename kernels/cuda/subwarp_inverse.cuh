// Gauss-Jordan elimination in a subwarp's registers.
#pragma once

#include "cuda/subwarp.cuh"

namespace bfda::cuda {

/// Turns [Q, b] into [Q^-1, Q^-1 b] in place. Each update writes an entry one register to the left of where it read it,
/// and the inverse's new column enters on the right, so that all steps are one loop with no indexed register.
///
/// A pivot's row is not divided by it until the end. The row is its column, with the signs changed of the entries that
/// have had their turn, so the lanes share out its broadcast.
template <class Shape>
struct SubwarpInverse {
  using Real = typename Shape::Real;
  static constexpr int kRank = Shape::kRank, kLanes = Shape::kLanes, kSlots = Shape::kSlots;
  /// The shared memory of a unit: steps use two columns in turn.
  static constexpr int kShared = 2 * Shape::kInUnit * Shape::kColumn;

  Real rows[kSlots][kRank];
  Real right[kSlots];
  Real scales[kSlots];  // 1 until a row's turn, and then minus the reciprocal of its pivot
  Real solved = 0;      // b' Q^-1 b

  /// [Q; b'] = [P; (P mu)'] + r [G; h'], from any centre.
  template <bool Centred>
  __device__ __forceinline__ void load(const ArrangedPrecisions<Shape>& precision, const Real* statistics,
                                       const Real* centre, Real r) {
    precision.template shift<Centred>(centre, right);
    BFDA_UNROLL
    for (int s = 0; s < kSlots; ++s) {
      const int i = Shape::row(s);
      const Real *across = statistics + packed_index(i, 0), *down = statistics + i;
      BFDA_UNROLL
      for (int first = 0; first < kRank; first += PriorPacket<Real>::kSize) {
        const PriorPacket<Real> prior = precision.packet(s, first);
        BFDA_UNROLL
        for (int c = first; c < first + prior.kSize; ++c) {
          const bool lower = c / kLanes == s ? c <= i : c / kLanes < s;
          rows[s][c] = prior.values[c - first] + r * (lower ? across[c] : down[packed_index(c, 0)]);
        }
      }
      right[s] += r * statistics[packed_index(kRank, i)];
      scales[s] = 1;
    }
  }

  /// `shared` is the unit's. `each_step(k, root, multipliers)` is given the root of pivot k, and how many times its row
  /// is added to each of this lane's. All is NaN unless Q is definite.
  template <class Step>
  __device__ __forceinline__ void eliminate(Real* shared, const Step& each_step) {
    BFDA_NO_UNROLL
    for (int k = 0; k < kRank; ++k) {
      Real* column = shared + (k % 2 * Shape::kInUnit + Shape::subwarp()) * Shape::kColumn;
      const int offset = Shape::lane() - k;
      BFDA_UNROLL
      for (int s = 0; s < kSlots; ++s) {
        const int below = s * kLanes + offset;
        column[below < 0 ? below + kRank : below] = rows[s][0] * scales[s];
        if (below == 0) column[kRank] = right[s];
      }
      Shape::sync();
      const Real inverse = pivot_inverse_root(column[0]), scale = -inverse * inverse, known = column[kRank];
      solved -= scale * known * known;
      Real multipliers[kSlots];
      BFDA_UNROLL
      for (int s = 0; s < kSlots; ++s) {
        multipliers[s] = s * kLanes + offset == 0 ? 0 : rows[s][0] * scale;
        right[s] += multipliers[s] * known;
      }
      each_step(k, column[0] * inverse, multipliers);
      BFDA_UNROLL
      for (int first = 0; first < kRank; first += Shape::kPacket)
        update(first, Packet<Real>::at(column + first), multipliers);
      BFDA_UNROLL
      for (int s = 0; s < kSlots; ++s) {
        rows[s][kRank - 1] = s * kLanes + offset == 0 ? 1 : multipliers[s];
        if (s * kLanes + offset == 0) scales[s] = scale;
      }
    }
  }

  /// Of Q^-1 b.
  [[nodiscard]] __device__ Real mean(int slot) const { return -scales[slot] * right[slot]; }

  /// This lane's part of log|Q|.
  [[nodiscard]] __device__ __forceinline__ Real log_determinant() const {
    constexpr int kSpan = sizeof(Real) == sizeof(double) ? 8 : 2;  // of a product that stays in range
    Real sum = 0, product = 1;
    BFDA_UNROLL
    for (int s = kSlots - 1; s >= 0; --s) {
      product *= -scales[s];
      if (s % kSpan != 0) continue;
      sum -= logarithm(product);
      product = 1;
    }
    return sum;
  }

  /// Adds each subwarp's Q^-1, times its `weight`, to the unit's packed triangle of kRank rows.
  __device__ __forceinline__ void add_to(Real* sums, Real weight) const {
    BFDA_UNROLL
    for (int s = 0; s < kSlots; ++s) {
      Real* row = sums + packed_index(Shape::row(s), 0);
      const Real scale = -weight * scales[s];
      BFDA_UNROLL
      for (int c = 0; c < (s + 1) * kLanes; ++c) {
        const Real sum = Shape::sum_across(scale * rows[s][c]);
        if (Shape::subwarp() == 0 && (c < s * kLanes || c <= Shape::row(s))) row[c] += sum;
      }
    }
    Shape::sync();
  }

 private:
  __device__ __forceinline__ void update(int first, const Packet<Real>& column, const Real (&multipliers)[kSlots]) {
    BFDA_UNROLL
    for (int c = first; c < first + Shape::kPacket; ++c) {
      BFDA_UNROLL
      for (int s = 0; s < kSlots; ++s) {
        if (c > 0) rows[s][c - 1] = rows[s][c] + multipliers[s] * column.values[c - first];
      }
    }
  }
};

}  // namespace bfda::cuda
