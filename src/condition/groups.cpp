#include "condition/groups.hpp"

#include <map>
#include <utility>

#include "common/parallel.hpp"
#include "core/numerics.hpp"
#include "core/processes.hpp"

namespace bfda {

std::vector<Members> take_shared_patterns(const std::function<CurveView(std::size_t)>& curve,
                                          std::vector<Members>& groups, std::size_t most_plain) {
  const auto key = [&](const Members& members) {
    const auto bytes = [](std::span<const double> numbers) {
      return numbers.empty() ? std::string()
                             : std::string(reinterpret_cast<const char*>(numbers.data()), numbers.size_bytes());
    };
    const CurveView first = curve(members[0]);
    return bytes(first.times) + (first.weights.empty() ? "" : "w" + bytes(first.weights));
  };
  // A large pattern has at least its average share on some process.
  std::string offered;
  for (const Members& members : groups) {
    if (members.size() * processes::world.count > most_plain)
      offered += std::to_string(key(members).size()) + ' ' + key(members);
  }
  std::map<std::string, Members*> candidates;
  for (const std::string& list : processes::gather(offered)) {
    for (std::size_t at = 0; at < list.size();) {
      const std::size_t start = list.find(' ', at) + 1;
      const std::size_t length = std::stoul(list.substr(at, start - at));
      candidates.emplace(list.substr(start, length), nullptr);
      at = start + length;
    }
  }
  for (Members& members : groups) {
    if (const auto found = candidates.find(key(members)); found != candidates.end()) found->second = &members;
  }
  std::vector<double> counts;
  counts.reserve(candidates.size());
  for (const auto& [times, members] : candidates)
    counts.push_back(members != nullptr ? static_cast<double>(members->size()) : 0);
  processes::sum(counts);
  std::vector<Members> shared;
  auto count = counts.begin();
  for (const auto& [times, members] : candidates) {
    if (*count++ > static_cast<double>(most_plain))
      shared.push_back(members != nullptr ? std::exchange(*members, {}) : Members());
  }
  std::erase_if(groups, [](const Members& members) { return members.empty(); });
  return shared;
}

CurveGroup join_parts(const CurveGroup& part, int rank) {
  CurveGroup whole{processes::join<double>(part.gram),
                   {},
                   processes::join<double>(part.weights),
                   processes::join<std::uint32_t>(part.ids),
                   processes::total(part.curves)};
  whole.gram.resize(static_cast<std::size_t>(rank) * rank);
  const std::vector<double> by_curve =
      processes::join<double>(to_list(as_vector(part.projections).reshaped(part.members(), rank).transpose()));
  whole.projections = to_list(as_vector(by_curve).reshaped(rank, whole.members()).transpose());
  collapse(whole, rank);
  return whole;
}

void collapse(CurveGroup& group, int rank) {
  // R of [weights, projections], found block by block and then from the stacked blocks' own factors.
  const Index width = rank + 1;
  const Index members = group.members();
  const Index blocks = std::max<Index>(1, members / std::max<Index>(2048, 16 * width));
  const Eigen::Map<const Matrix> projections(group.projections.data(), members, rank);
  Matrix stacked(blocks * width, width);
  parallel_for(blocks, [&](std::size_t index) {
    const auto block = static_cast<Index>(index);
    const Index first = members * block / blocks;
    const Index count = members * (block + 1) / blocks - first;
    Matrix tall(count, width);
    tall << as_vector(group.weights).segment(first, count), projections.middleRows(first, count);
    stacked.middleRows(block * width, width) = triangular_factor(std::move(tall));
  });
  Matrix combined = Matrix::Zero(width + rank, width);
  combined.topRows(width) = triangular_factor(std::move(stacked));
  group.weights = to_list(combined.col(0));
  group.projections = to_list(combined.rightCols(rank));
  group.ids = {group.ids.begin(), group.ids.begin() + combined.rows()};
  group.remainder = group.curves - static_cast<double>(width);
}

}  // namespace bfda
