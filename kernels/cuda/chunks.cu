#include "cuda/chunks.cuh"

#include <map>

namespace bfda::cuda {
namespace {

void fill_lone(const ChunkView<double>& chunk, int factor, int member, const LoneCurves<double>& lone,
               std::size_t index) {
  const int rank = lone.rank, triangle = packed_index(rank, 0);
  const double* entries = &lone.values[lone.offset(index)];
  chunk.ids[member] = lone.ids[index];
  for (int e = 0; e < triangle; ++e) chunk.gram(factor, e) = entries[e * lone.kTile];
  for (int k = 0; k < rank; ++k) chunk.projection(member, k) = entries[(triangle + k) * lone.kTile];
  if (chunk.by_entry()) return;
  chunk.factors[factor] = {1, 0, member, 1};
  chunk.projection(member, rank) = 1;
}

void fill_group(const ChunkView<double>& chunk, int factor, int first, const CurveGroup& group) {
  const int rank = chunk.shape.rank;
  chunk.factors[factor] = {group.curves, group.remainder, first, group.members()};
  std::copy(group.ids.begin(), group.ids.end(), chunk.ids + first);
  for (int i = 0; i < rank; ++i)
    std::copy_n(&group.gram[static_cast<std::size_t>(i) * rank], i + 1, &chunk.gram(factor, packed_index(i, 0)));
  for (std::size_t member = 0; member < group.ids.size(); ++member) {
    for (int k = 0; k < rank; ++k)
      chunk.projection(first + member, k) = group.projections[member + k * group.ids.size()];
    chunk.projection(first + member, rank) = group.weights[member];
  }
}

/// Rounds up by at most a quarter, so that groups of similar size share a batch.
int padded_members(int members) {
  int step = 1;
  while (8 * step < members) step *= 2;
  return round_up(members, step);
}

/// Adds factors to chunks of one kind.
class ChunkCutter {
 public:
  ChunkCutter(ChunkShape kind, std::size_t chunk_bytes) : kind_(kind), chunk_bytes_(chunk_bytes) {}

  void add(int factor, int members) {
    if (plans.empty() || is_full(plans.back().shape, members)) plans.push_back({kind_, {}});
    ChunkShape& shape = plans.back().shape;
    ++shape.factors;
    shape.members = shape.worker == Worker::thread ? round_up(shape.factors, kThreads) : shape.members + members;
    plans.back().factors.push_back(factor);
  }

  std::vector<ChunkPlan> plans;

 private:
  [[nodiscard]] bool is_full(ChunkShape shape, int more) const {
    if (shape.worker == Worker::thread && shape.factors < shape.members) return false;
    ++shape.factors;
    shape.members += shape.worker == Worker::thread ? kThreads : more;
    if (sizeof(double) * shape.values() > chunk_bytes_) return true;
    return shape.worker == Worker::library ? shape.members > kMaxBatch
                                           : kPopulationsAtOnce * shape.work() > most_launch_work(false);
  }

  ChunkShape kind_;
  std::size_t chunk_bytes_;
};

}  // namespace

ChunkView<double> lay_out(const ChunkShape& shape, Arena& arena) {
  return {shape, arena.take<FactorInfo>(shape.worker == Worker::thread ? 0 : shape.factors),
          arena.take<std::uint32_t>(shape.members), arena.take<double>(shape.values())};
}

std::size_t ChunkPlan::bytes() const {
  Arena measuring(nullptr);
  lay_out(shape, measuring);
  return measuring.used();
}

std::vector<unsigned char> ChunkPlan::pack(const CurveStatistics& curves) const {
  std::vector<unsigned char> packed(bytes());
  Arena arena(packed.data());
  const ChunkView<double> chunk = lay_out(shape, arena);
  for (int f = 0, member = 0; f < shape.factors; ++f) {
    const std::size_t index = factors[f];
    if (shape.worker == Worker::library) member = f * shape.columns();
    if (index < curves.lone.count) {
      fill_lone(chunk, f, member++, curves.lone, index);
    } else {
      fill_group(chunk, f, member, curves.groups[index - curves.lone.count]);
      member += chunk.factors[f].members;
    }
  }
  return packed;
}

std::vector<ChunkPlan> plan_chunks(const CurveStatistics& curves, bool fused, std::size_t chunk_bytes) {
  const int rank = curves.rank;
  const Worker of_groups = fused && rank <= kLargestWarpRank ? Worker::warp : Worker::library;
  ChunkCutter lone({fused && rank <= kLargestThreadRank ? Worker::thread : of_groups, false, rank}, chunk_bytes);
  int factor = 0;
  while (static_cast<std::size_t>(factor) < curves.lone.count) lone.add(factor++, 1);
  std::map<std::pair<bool, int>, ChunkCutter> kinds;
  for (const CurveGroup& group : curves.groups) {
    const bool collapsed = group.remainder > 0;
    const int room = of_groups == Worker::warp || collapsed ? group.members() : padded_members(group.members());
    kinds
        .try_emplace({collapsed, of_groups == Worker::warp ? 0 : room}, ChunkShape{of_groups, collapsed, rank},
                     chunk_bytes)
        .first->second.add(factor++, room);
  }
  std::vector<ChunkPlan> plans = std::move(lone.plans);
  for (auto& [key, cutter] : kinds) std::move(cutter.plans.begin(), cutter.plans.end(), std::back_inserter(plans));
  return plans;
}

}  // namespace bfda::cuda
