// The processor's limits, measured by loops that do nothing else.
#include "common/parallel.hpp"
#include "common/timing.hpp"
#include "cpu/cpu.hpp"

// clang-format off
#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "cpu/limits.cpp"
#include <hwy/foreach_target.h>
#include <hwy/highway.h>
// clang-format on

HWY_BEFORE_NAMESPACE();
namespace bfda::cpu::HWY_NAMESPACE {
namespace {

namespace hn = hwy::HWY_NAMESPACE;

constexpr int kSums = 12;  // enough to hide the latency, and few enough for 16 registers

/// Stores a result, so that the work cannot be left out.
template <class Tag>
HWY_INLINE void keep(Tag tag, hn::Vec<Tag> (&sums)[kSums]) {
#pragma GCC unroll 12
  for (int k = 1; k < kSums; ++k) sums[0] = sums[0] + sums[k];
  [[maybe_unused]] const volatile double kept = hn::GetLane(hn::SumOfLanes(tag, sums[0]));
}

template <class Real>
double multiply_add_rounds(int rounds) {
  const hn::ScalableTag<Real> tag;
  const auto factor = hn::Set(tag, 1 / static_cast<Real>(rounds));
  hn::Vec<decltype(tag)> sums[kSums];
#pragma GCC unroll 12
  for (int k = 0; k < kSums; ++k) sums[k] = hn::Set(tag, static_cast<Real>(k));
  for (int round = 0; round < rounds; ++round) {
#pragma GCC unroll 12
    for (auto& sum : sums) sum = hn::MulAdd(sum, factor, factor);
  }
  keep(tag, sums);
  return static_cast<double>(rounds) * kSums * static_cast<double>(hn::Lanes(tag));
}

/// Returns how many it did.
double multiply_adds(bool single, int rounds) {
  return single ? multiply_add_rounds<float>(rounds) : multiply_add_rounds<double>(rounds);
}

void read_all(const double* values, std::size_t count) {
  const hn::ScalableTag<double> tag;
  hn::Vec<decltype(tag)> sums[kSums];
#pragma GCC unroll 12
  for (auto& sum : sums) sum = hn::Zero(tag);
  for (std::size_t at = 0; at + kSums * hn::Lanes(tag) <= count; at += kSums * hn::Lanes(tag)) {
#pragma GCC unroll 12
    for (int k = 0; k < kSums; ++k) sums[k] = sums[k] + hn::LoadU(tag, values + at + k * hn::Lanes(tag));
  }
  keep(tag, sums);
}

}  // namespace
}  // namespace bfda::cpu::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace bfda::cpu {

HWY_EXPORT(multiply_adds);
HWY_EXPORT(read_all);

namespace {

constexpr double kSeconds = 0.3;

double multiply_add_rate(bool single) {
  constexpr int kRounds = 1 << 20;
  std::vector<double> counts(omp_get_max_threads());
  const double rate = best_rate(kSeconds, [&] {
    parallel_for(counts.size(),
                 [&](std::size_t i) { counts[i] = HWY_DYNAMIC_DISPATCH(multiply_adds)(single, kRounds); });
  });
  return rate * counts[0] * static_cast<double>(counts.size());
}

double reading_rate() {
  const std::vector<double> values(std::size_t{1} << 26U, 1);  // 512 MiB, which is more than any cache
  const auto read = [&](std::size_t first, std::size_t end) {
    HWY_DYNAMIC_DISPATCH(read_all)(&values[first], end - first);
  };
  return best_rate(kSeconds, [&] { parallel_ranges(values.size(), std::size_t{1} << 18U, read); }) *
         static_cast<double>(sizeof(double) * values.size());
}

}  // namespace
}  // namespace bfda::cpu

bfda::Limits bfda::CpuBackend::measure_limits() const {
  return {cpu::reading_rate(), cpu::multiply_add_rate(true), cpu::multiply_add_rate(false)};
}
#endif
