#include <array>
#include <map>
#include <numeric>

#include "common/parallel.hpp"
#include "cpu/cpu.hpp"
#include "cpu/subject_lanes.hpp"

namespace bfda {
namespace cpu {

SubjectTiles::SubjectTiles(const SubjectStatistics& data) : at(data) {
  constexpr std::uint32_t kAbsent = UINT32_MAX;
  const auto size_of = [&](std::size_t subject) { return data.starts[subject + 1] - data.starts[subject]; };
  std::vector<std::size_t> order(data.subjects());  // by falling size, so that little is padded
  std::iota(order.begin(), order.end(), 0);
  std::ranges::stable_sort(order, std::greater<>(), size_of);
  for (std::size_t i = 0; i < order.size(); i += kTile) starts.push_back(starts.back() + size_of(order[i]));
  subject_ids.resize(tiles() * kTile);
  curve_ids.resize(starts.back() * kTile);
  rows.assign(starts.back() * row_size(), 0.0);

  const std::size_t rank = at.rank, terms = at.terms, triangle = at.triangle();
  std::array<std::uint32_t, kTile> none{};
  none.fill(kAbsent);
  std::vector keys(starts.back(), none);
  for (std::size_t i = 0; i < order.size(); ++i) {
    subject_ids[i] = data.subject_ids[order[i]];
    for (std::size_t j = 0; j < size_of(order[i]); ++j) {
      const std::size_t curve = data.starts[order[i]] + j, row = starts[i / kTile] + j, lane = i % kTile;
      curve_ids[row * kTile + lane] = data.curve_ids[curve];
      keys[row][lane] = data.patterns[curve];
      double* own = &rows[row * row_size() + lane];
      for (std::size_t k = 0; k < rank; ++k) own[k * kTile] = data.projections[curve * rank + k];
      for (std::size_t k = 0; k < terms; ++k) own[(rank + k) * kTile] = data.design[curve * terms + k];
      own[(rank + terms) * kTile] = 1;
    }
  }
  std::map<std::array<std::uint32_t, kTile>, std::size_t> distinct;
  for (const auto& key : keys) patterns.push_back(distinct.emplace(key, distinct.size()).first->second);
  grams.assign(distinct.size() * triangle * kTile, 0.0);
  for (const auto& [key, index] : distinct) {
    for (std::size_t lane = 0; lane < kTile; ++lane) {
      for (std::size_t e = 0; key[lane] != kAbsent && e < triangle; ++e)
        grams[(index * triangle + e) * kTile + lane] = data.grams[key[lane] * triangle + e];
    }
  }
}

namespace {

/// Sums are formed in blocks of tiles that depend on the data alone.
class CpuSubjectPass final : public SubjectPass {
 public:
  explicit CpuSubjectPass(const SubjectStatistics& data) : tiles_(data) {
    constexpr std::size_t kBlockRows = 96;  // their statistics stay in cache from chain to chain
    for (std::size_t tile = 1; tile <= tiles_.tiles(); ++tile) {
      if (tile == tiles_.tiles() || tiles_.starts[tile] >= tiles_.starts[blocks_.back()] + kBlockRows)
        blocks_.push_back(tile);
    }
  }

  std::vector<double> draw(std::span<const SubjectParameters> chains, std::uint64_t seed,
                           std::uint32_t sweep) override {
    const std::size_t size = tiles_.at.size(), tasks = (blocks_.size() - 1) * chains.size();
    parts_.resize(tasks * size);
    parallel_for(tasks, [&](std::size_t task) {
      const std::size_t block = task / chains.size();
      const auto chain = static_cast<std::uint32_t>(task % chains.size());
      draw_subject_tiles(tiles_, blocks_[block], blocks_[block + 1], chains[chain],
                         {seed, chain, sweep, Purpose::curve}, &parts_[task * size]);
    });
    std::vector<double> sums(chains.size() * size);
    for (std::size_t first = 0; first < parts_.size(); first += sums.size()) {
      for (std::size_t e = 0; e < sums.size(); ++e) sums[e] += parts_[first + e];
    }
    return sums;
  }

 private:
  SubjectTiles tiles_;
  std::vector<std::size_t> blocks_{0};
  std::vector<double> parts_;
};

}  // namespace
}  // namespace cpu

std::unique_ptr<SubjectPass> CpuBackend::subject_pass(const SubjectStatistics& data) const {
  return std::make_unique<cpu::CpuSubjectPass>(data);
}

}  // namespace bfda
