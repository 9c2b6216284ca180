// The processes that share one fit. Each holds a run of consecutive curves, in the order of their ranks.
#pragma once

#include <cstring>
#include <functional>
#include <span>
#include <string>
#include <vector>

namespace bfda {

/// By itself, a team of one. Every member must make the same calls in the same order; a call throws if another member
/// has failed.
class Team {
 public:
  Team() = default;
  Team(const Team&) = delete;
  Team& operator=(const Team&) = delete;
  virtual ~Team() = default;

  static Team& solo() {
    static Team team;
    return team;
  }

  [[nodiscard]] virtual int size() const { return 1; }
  [[nodiscard]] virtual int rank() const { return 0; }
  /// Among the members on this machine.
  [[nodiscard]] virtual int local_rank() const { return 0; }
  /// All get the very same totals.
  virtual void sum(std::span<double> /*values*/) {}
  /// Every member's bytes, by rank.
  virtual std::vector<std::string> gather(std::string_view mine) { return {std::string(mine)}; }

  [[nodiscard]] bool leads() const { return rank() == 0; }

  double total(double mine) {
    sum({&mine, 1});
    return mine;
  }

  /// The sum over the lower ranks.
  std::size_t before(std::size_t mine) {
    std::vector<double> counts(size());
    std::fill(counts.begin() + rank() + 1, counts.end(), static_cast<double>(mine));
    sum(counts);
    return static_cast<std::size_t>(counts[rank()]);
  }

  /// Every member's values, joined in the order of the ranks.
  template <class T>
  std::vector<T> join(std::span<const T> mine) {
    std::vector<T> all;
    for (const std::string& bytes : gather({reinterpret_cast<const char*>(mine.data()), mine.size_bytes()})) {
      all.resize(all.size() + bytes.size() / sizeof(T));
      if (!bytes.empty()) std::memcpy(all.data() + all.size() - bytes.size() / sizeof(T), bytes.data(), bytes.size());
    }
    return all;
  }

  /// Passes each member's blocks to the leader's `take`, in the order of the ranks. An empty block is the last.
  template <class T>
  void relay(const std::function<std::span<const T>()>& next, const std::function<void(std::span<const T>)>& take) {
    for (int sender = 0; sender < size(); ++sender) {
      for (std::vector<T> block; !(block = join(sender == rank() ? next() : std::span<const T>())).empty();) {
        if (leads()) take(block);
      }
    }
  }

  /// How many values make a block for `relay`.
  static constexpr std::size_t kBlock = std::size_t{1} << 20U;
};

}  // namespace bfda
