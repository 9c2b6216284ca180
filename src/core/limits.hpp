// The sizes past which a job is refused. docs/files.md lists them for users.
#pragma once

#include <cstddef>
#include <filesystem>
#include <string_view>

namespace bfda {

constexpr int kMaxBasisSize = 2000;           // also the pooled grid of bhm
constexpr int kMaxGridSize = 2000;            // the covariance is written on its square
constexpr std::size_t kMostCovariates = 200;  // numbers and indicators
constexpr int kMaxChains = 1024;
constexpr int kMaxSweeps = 10'000'000;
constexpr int kMaxThreads = 4096;
constexpr std::size_t kMaxLineBytes = std::size_t{32} << 20U;
constexpr std::size_t kMaxFieldBytes = std::size_t{64} << 10U;
constexpr std::size_t kMaxColumns = 1'200'000;
constexpr std::size_t kUnpackedAllowance = std::size_t{32} << 20U;  // past this, the ratio below applies
constexpr int kMaxUnpackedRatio = 200;
constexpr double kMaxMagnitude = 1e100;  // fourth powers of larger numbers leave the range of a double

/// Not a limit: up to so many distinct times serve as the evaluation grid.
constexpr std::size_t kSmallGrid = 400;

/// The least memory limit, in bytes, of the control groups that `membership` lists, as /proc/self/cgroup does, and of
/// their ancestors. Infinite if there is none.
double control_group_limit(const std::filesystem::path& membership, const std::filesystem::path& mount);

/// The machine's memory, or the control group's share of it.
double usable_memory();

/// Throws InputError, naming what needs the bytes and the remedy, if they exceed the usable memory.
void require_memory(double bytes, std::string_view what, std::string_view remedy);

}  // namespace bfda
