// The per-curve kernel by itself, beside the core's limits and Intel MKL's compact routines. Built for this machine
// alone.
#include <benchmark/benchmark.h>
#include <dlfcn.h>
#include <hwy/highway.h>

#include <hwy/contrib/math/math-inl.h>

#include <numeric>

#include "lone_curves.hpp"

HWY_BEFORE_NAMESPACE();
namespace bfda::bench {
namespace {

#include "cpu/lane_math.inl"

constexpr int kRank = 20;
constexpr int kCurves = 4000;
constexpr std::size_t kWidth = kLanes<double>;

void fma_peak(benchmark::State& state) {
  constexpr int kSums = 12;
  constexpr int kRounds = 1000;
  const hn::ScalableTag<double> d;
  double factor = 0.5;
  benchmark::DoNotOptimize(factor);
  const auto multiplier = hn::Set(d, factor);
  Lanes<double> sums[kSums];
  for (int i = 0; i < kSums; ++i) sums[i] = hn::Set(d, i);
  while (state.KeepRunning()) {
    for (int round = 0; round < kRounds; ++round) {
#pragma GCC unroll 12
      for (auto& sum : sums) sum = hn::MulAdd(sum, multiplier, multiplier);
    }
  }
  for (const auto& sum : sums) factor += hn::GetLane(sum);
  benchmark::DoNotOptimize(factor);
  state.SetItemsProcessed(state.iterations() * kRounds * kSums * kWidth);
}

void memory_bandwidth(benchmark::State& state) {
  const std::vector<std::uint64_t> values(std::size_t{64} << 20U, 1);
  while (state.KeepRunning()) benchmark::DoNotOptimize(std::accumulate(values.begin(), values.end(), std::uint64_t{0}));
  state.SetItemsProcessed(state.iterations() * values.size() * sizeof(double));
}

/// [P; (P mu)'] with P = I.
std::vector<double> unit_precision() {
  std::vector<double> packed(packed_size(kRank));
  for (int k = 0; k < kRank; ++k) packed[packed_index(k, k)] = 1;
  return packed;
}

/// As in a sweep, each vector of curves is solved under all chains while it is in cache.
template <class Solve>
void over_vectors(benchmark::State& state, const Solve& solve) {
  const LoneCurves<double>& curves = lone_curves(kCurves, kRank);
  while (state.KeepRunning()) {
    for (std::size_t curve = 0; curve < curves.count; curve += kWidth) {
      for (int chain = 0; chain < kChains; ++chain)
        solve(&curves.values[curves.offset(curve)], 1.0 + chain, Upcoming::after(curves, curve, chain, kChains));
    }
  }
  state.SetItemsProcessed(state.iterations() * kCurves * kChains);
}

void our_factor_and_solves(benchmark::State& state) {
  const std::vector<double> precision = unit_precision();
  AlignedVector<double> memory(packed_size(kRank) * kWidth);
  const LaneArray<double> factor{memory.data()};
  LaneArray<double> solution{factor.values + packed_index(kRank, 0) * kWidth};
  int rank = kRank;
  benchmark::DoNotOptimize(rank);  // the engine does not know K when it is compiled
  over_vectors(state, [&](const double* statistics, double r, Upcoming upcoming) {
    factor_lanes(precision.data(), r, statistics, rank, factor, upcoming);
    substitute_back<Lanes<double>>(factor, solution, rank);
    benchmark::ClobberMemory();
  });
  state.counters["first_entry"] = solution.values[0];
}

void mkl_factor_and_solves(benchmark::State& state) {
  const char* path = std::getenv("BFDA_MKL");
  void* mkl = path != nullptr ? dlopen(path, RTLD_NOW) : nullptr;
  if (mkl == nullptr || kWidth < 4) return state.SkipWithError("BFDA_MKL does not name MKL's libmkl_rt");
  const auto potrf =
      reinterpret_cast<void (*)(int, int, int, double*, int, int*, int, int)>(dlsym(mkl, "mkl_dpotrf_compact"));
  const auto trsm =
      reinterpret_cast<void (*)(int, int, int, int, int, int, int, double, const double*, int, double*, int, int, int)>(
          dlsym(mkl, "mkl_dtrsm_compact"));
  // MKL's names for these are in mkl_types.h, which the benchmark does not need otherwise.
  enum {
    column_major = 102,
    plain = 111,
    transposed = 112,
    upper = 121,
    lower = 122,
    non_unit = 131,
    left = 141,
    avx = 182,
    avx512 = 183
  };
  const int format = kWidth == 8 ? avx512 : avx;
  const bool as_upper = state.range(0) == 1;
  const int triangle = as_upper ? upper : lower;
  const std::vector<double> precision = unit_precision();
  AlignedVector<double> memory(kRank * (kRank + 1) * kWidth);
  const LaneArray<double> matrix{memory.data()};
  double* solution = matrix.values + kRank * kRank * kWidth;
  over_vectors(state, [&](const double* statistics, double r, Upcoming upcoming) {
    const Conditional<double> source{precision.data(), statistics, hn::Set(hn::ScalableTag<double>(), r), upcoming};
    for (int i = 0; i <= kRank; ++i) {
      source.next_block();
      for (int j = 0; j < std::min(i + 1, kRank); ++j)
        matrix.set(as_upper || i == kRank ? j + i * kRank : i + j * kRank, source(packed_index(i, j)));
    }
    int info = 0;
    potrf(column_major, triangle, kRank, matrix.values, kRank, &info, format, kWidth);
    for (const bool flip : {as_upper, !as_upper}) {
      trsm(column_major, left, triangle, flip ? transposed : plain, non_unit, kRank, 1, 1, matrix.values, kRank,
           solution, kRank, format, kWidth);
    }
  });
  state.counters["first_entry"] = solution[0];
}

BENCHMARK(fma_peak)->Name("limit/multiply_adds")->UseRealTime();
BENCHMARK(memory_bandwidth)->Name("limit/bytes")->UseRealTime();
BENCHMARK(our_factor_and_solves)->Name("solve/by:bfda")->UseRealTime();
BENCHMARK(mkl_factor_and_solves)->Name("solve/by:mkl")->ArgName("upper")->Arg(0)->Arg(1)->UseRealTime();

}  // namespace
}  // namespace bfda::bench
HWY_AFTER_NAMESPACE();
