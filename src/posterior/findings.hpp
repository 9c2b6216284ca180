// The worst among many curves or points, on all processes.
#pragma once

#include <fmt/format.h>

#include <algorithm>
#include <numeric>

#include "core/processes.hpp"

namespace bfda {

constexpr std::size_t kNamedCurves = 3;

/// Counts some findings, and keeps the descriptions of the largest.
class Findings {
 public:
  explicit Findings(std::size_t named) : named_(named) {}

  void add(double size, const auto& description) {
    ++count_;
    if (largest_.size() == named_ && size <= largest_.back().first) return;
    largest_.emplace(std::ranges::upper_bound(largest_, size, std::greater<>(), &Entry::first), size, description());
    largest_.resize(std::min(largest_.size(), named_));
  }

  /// Those of all the processes.
  [[nodiscard]] Findings joined() const {
    Findings all(named_);
    for (std::size_t k = 0; k < named_; ++k) {
      const Entry own = k < largest_.size() ? largest_[k] : Entry();
      const std::vector<double> sizes = processes::join<double>({&own.first, 1});
      const std::vector<std::string> texts = processes::gather(own.second);
      for (std::size_t rank = 0; rank < texts.size(); ++rank) {
        if (!texts[rank].empty()) all.add(sizes[rank], [&] { return texts[rank]; });
      }
    }
    all.count_ = static_cast<std::size_t>(processes::total(count_));
    return all;
  }

  [[nodiscard]] std::size_t count() const { return count_; }
  [[nodiscard]] std::string names(std::string_view separator, std::string_view listed_in) const {
    std::string text;
    for (const Entry& entry : largest_) text += fmt::format("{}{}", text.empty() ? "" : separator, entry.second);
    return count_ > named_ ? fmt::format("{} and {} more{}", text, count_ - named_, listed_in) : text;
  }

 private:
  using Entry = std::pair<double, std::string>;

  std::size_t named_, count_ = 0;
  std::vector<Entry> largest_;
};

/// Each own curve's place among all processes', from 1 for the largest.
inline std::vector<std::size_t> ranks_among_all(const std::vector<double>& own, std::size_t first_id) {
  const std::vector<double> sizes = processes::join<double>(own);
  std::vector<std::size_t> order(sizes.size()), ranks(own.size());
  std::iota(order.begin(), order.end(), 0);
  std::ranges::stable_sort(order, std::greater<>(), [&](std::size_t i) { return sizes[i]; });
  for (std::size_t place = 0; place < order.size(); ++place) {
    if (order[place] - first_id < ranks.size()) ranks[order[place] - first_id] = place + 1;
  }
  return ranks;
}

}  // namespace bfda
