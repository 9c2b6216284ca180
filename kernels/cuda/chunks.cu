#include "cuda/chunks.cuh"

namespace bfda::cuda {
namespace {

constexpr std::size_t kTile = LoneCurves<double>::kTile;

template <class Real>
void fill(const FusedChunk<Real>& chunk, const CurveStatistics& curves, const std::vector<int>& factors) {
  const int rank = curves.rank;
  for (int i = 0; i < chunk.count; ++i) {
    chunk.ids[i] = curves.lone.ids[factors[i]];
    const double* entries = &curves.lone.values[curves.lone.offset(factors[i])];
    for (int e = 0; e < packed_size(rank); ++e) {
      const std::size_t padded =
          e < packed_index(rank, 0) ? e : packed_index(fused_rank(rank), e - packed_index(rank, 0));
      chunk.values[padded * chunk.stride + i] = static_cast<Real>(entries[e * kTile]);
    }
  }
}

template <class Real>
void fill(const BatchedChunk<Real>& chunk, const CurveStatistics& curves, const std::vector<int>& factors) {
  const int rank = curves.rank;
  const int triangle = packed_index(rank, 0);
  for (std::size_t f = 0; f < factors.size(); ++f) {
    const std::size_t index = factors[f];
    Real* gram = chunk.grams + f * triangle;
    Real* projection = chunk.projections + f * chunk.shape.columns * (rank + 1);
    if (index < curves.lone.count) {
      const double* entries = &curves.lone.values[curves.lone.offset(index)];
      chunk.factors[f] = {1, 0, 1};
      chunk.ids[f * chunk.shape.columns] = curves.lone.ids[index];
      for (int e = 0; e < triangle; ++e) gram[e] = static_cast<Real>(entries[e * kTile]);
      for (int k = 0; k < rank; ++k) projection[k] = static_cast<Real>(entries[(triangle + k) * kTile]);
      projection[rank] = 1;
      continue;
    }
    const CurveGroup& group = curves.groups[index - curves.lone.count];
    chunk.factors[f] = {group.curves, group.remainder, group.members()};
    std::copy(group.ids.begin(), group.ids.end(), chunk.ids + f * chunk.shape.columns);
    for (int i = 0; i < rank; ++i)
      std::copy_n(&group.gram[static_cast<std::size_t>(i) * rank], i + 1, gram + packed_index(i, 0));
    for (std::size_t member = 0; member < group.ids.size(); ++member, projection += rank + 1) {
      for (int k = 0; k < rank; ++k)
        projection[k] = static_cast<Real>(group.projections[member + k * group.ids.size()]);
      projection[rank] = static_cast<Real>(group.weights[member]);
    }
  }
}

/// Calls `use` with the chunk's arrays laid over `base`, and returns their size.
template <class Use>
std::size_t lay_out(const ChunkShape& shape, unsigned char* base, const Use& use) {
  Arena arena(base);
  if (shape.fused && shape.single) use(FusedChunk<float>(shape, arena));
  if (shape.fused && !shape.single) use(FusedChunk<double>(shape, arena));
  if (!shape.fused && shape.single) use(BatchedChunk<float>(shape, arena));
  if (!shape.fused && !shape.single) use(BatchedChunk<double>(shape, arena));
  return arena.used();
}

/// Rounds up by at most a quarter, so that groups of similar size share a batch.
int padded_members(int members) {
  int step = 1;
  while (8 * step < members) step *= 2;
  return round_up(members, step);
}

}  // namespace

std::size_t ChunkPlan::bytes() const {
  return lay_out(shape, nullptr, [](const auto& /*chunk*/) {});
}

std::vector<unsigned char> ChunkPlan::pack(const CurveStatistics& curves) const {
  std::vector<unsigned char> packed(bytes());
  lay_out(shape, packed.data(), [&](const auto& chunk) { fill(chunk, curves, factors); });
  return packed;
}

std::vector<ChunkPlan> plan_chunks(const CurveStatistics& curves, bool fused, bool mixed, std::size_t chunk_bytes) {
  constexpr int kFusedKey = 0;
  constexpr int kCollapsedKey = -1;
  const int rank = curves.rank;
  std::vector<int> keys(curves.lone.count, fused && rank <= kLargestFusedRank ? kFusedKey : 1);
  for (const CurveGroup& group : curves.groups)
    keys.push_back(group.remainder > 0 ? kCollapsedKey : padded_members(group.members()));

  std::vector<ChunkPlan> plans;
  for (const std::vector<int>& alike : group_by_key(keys)) {
    const int key = keys[alike[0]];
    ChunkShape shape{key == kFusedKey, mixed && key != kCollapsedKey, rank, 0,
                     key == kCollapsedKey ? 2 * rank + 1 : std::max(key, 1)};
    const std::size_t unit = shape.fused ? kThreads : 1;
    const std::size_t values = shape.fused
                                   ? packed_size(fused_rank(rank))
                                   : packed_index(rank, 0) + static_cast<std::size_t>(shape.columns) * (rank + 1);
    std::size_t most =
        std::max<std::size_t>(1, chunk_bytes / (unit * values * (shape.single ? sizeof(float) : sizeof(double)))) *
        unit;
    if (!shape.fused) most = std::min<std::size_t>(most, std::max(1, kMaxBatch / shape.columns));
    for (std::size_t first = 0; first < alike.size(); first += most) {
      shape.factors = static_cast<int>(std::min(most, alike.size() - first));
      plans.push_back({shape, {&alike[first], &alike[first] + shape.factors}});
    }
  }
  return plans;
}

ChunkStore::ChunkStore(const CurveStatistics& curves, const std::vector<ChunkPlan>& plans, std::size_t budget,
                       const Stream& compute)
    : compute_(compute) {
  std::size_t total = 0;
  std::size_t largest = 0;
  for (const ChunkPlan& plan : plans) {
    total += plan.bytes();
    largest = std::max(largest, plan.bytes());
  }
  if (total > budget) {
    if (2 * largest > budget) out_of_memory("not even two chunks of the data fit");
    for (Slot& slot : slots_) slot.bytes = DeviceBytes(largest);
    budget -= 2 * largest;
  }
  for (const ChunkPlan& plan : plans) {
    // Only a leading run stays, so that the order of the sums does not depend on how many do.
    if (streamed_.empty() && plan.bytes() <= budget) {
      budget -= plan.bytes();
      resident_.push_back({plan.shape, {plan.pack(curves), compute}});
    } else {
      streamed_.push_back({plan.shape, pin(plan.pack(curves)), plan.bytes()});
    }
  }
}

void ChunkStore::visit(const std::function<void(const ChunkShape&, unsigned char*)>& queue_work) {
  for (const Resident& chunk : resident_) queue_work(chunk.shape, chunk.bytes.data());
  for (const Streamed& chunk : streamed_) {
    const Slot& slot = slots_[turn_++ % 2];
    slot.drained.hold(copies_);
    copies_.upload(slot.bytes.data(), chunk.bytes.get(), chunk.size);
    slot.filled.record(copies_);
    slot.filled.hold(compute_);
    queue_work(chunk.shape, slot.bytes.data());
    slot.drained.record(compute_);
  }
}

}  // namespace bfda::cuda
