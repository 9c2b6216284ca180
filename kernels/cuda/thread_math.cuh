// Binds the shared per-curve arithmetic to one thread's registers.
#pragma once

#include <utility>

#include "cuda/chunks.cuh"

namespace bfda::cuda {

#define BFDA_LANE __device__ __forceinline__
#define BFDA_UNROLL_FIXED BFDA_UNROLL
#define BFDA_UNROLL_RANK BFDA_UNROLL

template <class Real>
BFDA_LANE Real multiply_add(Real a, Real b, Real c) {
  return a * b + c;
}

template <class Real>
BFDA_LANE Real subtract_product(Real c, Real a, Real b) {
  return c - a * b;
}

constexpr bool kDividesFaster = false;

#include "common/curve_math.inl"

/// Fixed, so that the order of the sums is the same on every GPU.
constexpr int kMostBlocks = 2048;

/// Volatile, or the compiler would keep the values in registers after all, and spill.
template <class Real, int Stride>
struct SharedColumn {
  volatile Real* first;
  [[nodiscard]] BFDA_LANE Real get(int index) const { return first[index * Stride]; }
  BFDA_LANE void set(int index, Real value) const { first[index * Stride] = value; }
};

/// Every index is a constant once the loops are unrolled, so the branches cost nothing.
template <class Real, int InRegisters, int Stride>
struct FactorStore {
  SharedColumn<Real, Stride> overflow;
  Real registers[InRegisters];

  [[nodiscard]] BFDA_LANE Real get(int index) const {
    return index < InRegisters ? registers[index] : overflow.get(index - InRegisters);
  }
  BFDA_LANE void set(int index, Real value) {
    if (index < InRegisters) {
      registers[index] = value;
    } else {
      overflow.set(index - InRegisters, value);
    }
  }

  struct View {
    FactorStore* store;
    int first;
    [[nodiscard]] BFDA_LANE Real get(int index) const { return store->get(first + index); }
    BFDA_LANE void set(int index, Real value) const { store->set(first + index, value); }
  };
  [[nodiscard]] BFDA_LANE View from(int index) { return {this, index}; }
};

/// [Q; b'] = [P; (P mu)'] + r [G; h'], formed entry by entry as the factorisation asks for it.
template <class Real, class Statistic = Real>
struct Conditional {
  const volatile Real* precision;
  const Statistic* statistics;
  std::size_t stride;
  Real noise_precision;

  BFDA_LANE void next_block() const {}
  [[nodiscard]] BFDA_LANE Conditional from(int index) const {
    return {precision + index, statistics + index * stride, stride, noise_precision};
  }
  BFDA_LANE Real operator()(int index) const { return precision[index] + noise_precision * statistics[index * stride]; }
};

/// Entry e of [P; (P mu)'] padded with an identity, whose coordinates draw zero and add nothing to any sum.
template <class Real>
BFDA_LANE Real padded_entry(const Real* precision, int rank, int padded, int e) {
  const Place at = unpack_index(e);
  if (at.row < rank) return precision[e];
  if (at.row == padded) return at.column < rank ? precision[packed_index(rank, at.column)] : 0;
  return at.row == at.column ? 1 : 0;
}

/// Calls `use` with the padded K as a compile-time constant.
template <int Rank = kLargestThreadRank, class Use>
void with_padded_rank(int rank, const Use& use) {
  if constexpr (Rank > padded_rank(1)) {
    if (padded_rank(rank) < Rank) return with_padded_rank<Rank - 4>(rank, use);
  }
  use(std::integral_constant<int, Rank>());
}

}  // namespace bfda::cuda
