// The one door to the other processes of a fit. Each holds a run of consecutive curves, in the order of their ranks.
// All must make the same calls in the same order, on their main threads. A call throws if another process has failed.
#pragma once

#include <cstring>
#include <functional>
#include <span>
#include <string>
#include <vector>

namespace bfda::processes {

/// As it stands, a process by itself. `bfda-mpi` fills it in before it starts any work.
struct World {
  int count = 1;
  int rank = 0;
  int local_rank = 0;  // among the processes on this machine
  std::function<void(std::span<double>)> sum;
  std::function<std::vector<std::string>(std::string_view)> gather;
};
inline World world;

inline bool leads() {
  return world.rank == 0;
}

/// All get the very same totals.
inline void sum(std::span<double> values) {
  if (world.sum) world.sum(values);
}

/// Every process's bytes, by rank.
inline std::vector<std::string> gather(std::string_view mine) {
  return world.gather ? world.gather(mine) : std::vector{std::string(mine)};
}

inline double total(auto mine) {
  auto value = static_cast<double>(mine);
  sum({&value, 1});
  return value;
}

/// The sum over the lower ranks.
inline std::size_t before(std::size_t mine) {
  std::vector<double> counts(world.count);
  std::fill(counts.begin() + world.rank + 1, counts.end(), static_cast<double>(mine));
  sum(counts);
  return static_cast<std::size_t>(counts[world.rank]);
}

/// Every process's values, joined in the order of the ranks.
template <class T>
std::vector<T> join(std::span<const T> mine) {
  std::vector<T> all;
  for (const std::string& bytes : gather({reinterpret_cast<const char*>(mine.data()), mine.size_bytes()})) {
    all.resize(all.size() + bytes.size() / sizeof(T));
    if (!bytes.empty()) std::memcpy(all.data() + all.size() - bytes.size() / sizeof(T), bytes.data(), bytes.size());
  }
  return all;
}

/// The same for texts.
inline std::vector<std::string> join_texts(const std::vector<std::string>& mine) {
  std::vector<char> bytes;
  std::vector<std::size_t> sizes;
  for (const std::string& text : mine) {
    bytes.insert(bytes.end(), text.begin(), text.end());
    sizes.push_back(text.size());
  }
  bytes = join<char>(bytes);
  std::vector<std::string> all;
  const char* next = bytes.data();
  for (const std::size_t size : join<std::size_t>(sizes)) {
    all.emplace_back(next, size);
    next += size;
  }
  return all;
}

/// How many values make a block for `relay`.
constexpr std::size_t kBlock = std::size_t{1} << 20U;

/// Passes each process's blocks to the leader's `take`, in the order of the ranks. An empty block is the last.
template <class T>
void relay(const std::function<std::span<const T>()>& next, const std::function<void(std::span<const T>)>& take) {
  for (int sender = 0; sender < world.count; ++sender) {
    for (std::vector<T> block; !(block = join(sender == world.rank ? next() : std::span<const T>())).empty();) {
      if (leads()) take(block);
    }
  }
}

}  // namespace bfda::processes
