// The curves' statistics cut into pieces, each one block of bytes in the layout that its kernels read.
#pragma once

#include "cuda/memory.cuh"

namespace bfda::cuda {

/// The fused kernel is compiled for multiples of 4 up to this K. Smaller K are padded with idle coordinates.
constexpr int kLargestFusedRank = 20;

constexpr int fused_rank(int rank) {
  return std::max(8, round_up(rank, 4));
}

struct ChunkShape {
  bool fused = false;
  bool single = false;  // float, not double
  int rank = 0;
  int factors = 0;
  int columns = 1;  // room for so many members per factor

  [[nodiscard]] BFDA_PORTABLE std::size_t members() const { return static_cast<std::size_t>(factors) * columns; }
};

/// Lone curves, entry by entry, so that a warp reads consecutive addresses.
template <class Real>
struct FusedChunk {
  int count;
  int stride;
  std::uint32_t* ids;
  Real* values;  // entry e of the padded, packed [G; h'] of curve i is at e * stride + i

  FusedChunk(const ChunkShape& shape, Arena& arena)
      : count(shape.factors),
        stride(round_up(shape.factors, kThreads)),
        ids(arena.take<std::uint32_t>(stride)),
        values(arena.take<Real>(static_cast<std::size_t>(stride) * packed_size(fused_rank(shape.rank)))) {}
};

struct FactorInfo {
  double curves;
  double remainder;
  int members;
};

/// Groups of about one size, factor by factor. A lone curve is a group of one.
template <class Real>
struct BatchedChunk {
  ChunkShape shape;
  FactorInfo* factors;
  std::uint32_t* ids;
  Real* grams;        // packed
  Real* projections;  // per member: h, then its weight; zero where there is no member

  BatchedChunk(const ChunkShape& chunk, Arena& arena)
      : shape(chunk),
        factors(arena.take<FactorInfo>(chunk.factors)),
        ids(arena.take<std::uint32_t>(chunk.members())),
        grams(arena.take<Real>(static_cast<std::size_t>(chunk.factors) * packed_index(chunk.rank, 0))),
        projections(arena.take<Real>(chunk.members() * (chunk.rank + 1))) {}
};

struct ChunkPlan {
  ChunkShape shape;
  std::vector<int> factors;  // lone curves, then groups, numbered as in CurveMoments

  [[nodiscard]] std::size_t bytes() const;
  [[nodiscard]] std::vector<unsigned char> pack(const CurveStatistics& curves) const;
};

/// Chunks of about `chunk_bytes` at most, but never less than one factor. Collapsed groups stay in double precision.
std::vector<ChunkPlan> plan_chunks(const CurveStatistics& curves, bool fused, bool mixed, std::size_t chunk_bytes);

/// Keeps as many chunks on the card as fit, and streams the others through two slots while it computes.
class ChunkStore {
 public:
  ChunkStore(const CurveStatistics& curves, const std::vector<ChunkPlan>& plans, std::size_t budget,
             const Stream& compute);

  /// `queue_work(shape, bytes)` must queue all its use of the bytes in the compute stream.
  void visit(const std::function<void(const ChunkShape&, unsigned char*)>& queue_work);

 private:
  struct Resident {
    ChunkShape shape;
    DeviceArray<unsigned char> bytes;
  };
  struct Streamed {
    ChunkShape shape;
    PinnedBytes bytes;
    std::size_t size;
  };
  struct Slot {
    DeviceBytes bytes;
    Event filled;
    Event drained;
  };

  const Stream& compute_;
  Stream copies_;
  std::vector<Resident> resident_;
  std::vector<Streamed> streamed_;
  Slot slots_[2];
  std::size_t turn_ = 0;
};

}  // namespace bfda::cuda
