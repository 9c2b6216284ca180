// The curves' statistics cut into pieces, each in the layout that its kernels read.
#pragma once

#include <array>

#include "cuda/memory.cuh"

namespace bfda::cuda {

/// The kernels with a thread to a curve are compiled for multiples of 4 up to this K. Smaller K are padded with idle
/// coordinates.
constexpr int kLargestThreadRank = 20;
/// Those with a subwarp to a curve are compiled for these.
constexpr std::array kSubwarpRanks{16, 24, 32, 48, 64};
constexpr int kLargestWarpRank = kSubwarpRanks.back();

/// The most populations in one launch of a kernel that leaves a column for each member under each.
constexpr int kPopulationsAtOnce = 8;

/// In multiply-adds: about a third of a second on the slowest GPUs. A display's driver ends a launch that takes
/// seconds.
constexpr double most_launch_work(bool single) {
  return single ? 0x1p38 : 0x1p34;
}

BFDA_PORTABLE constexpr int padded_rank(int rank) {
  return rank < 8 ? 8 : (rank + 3) / 4 * 4;
}

/// Who works on a factor. A lone curve is a group of one.
enum class Worker {
  thread,   // lone curves entry by entry, so that a warp reads consecutive addresses
  warp,     // factor by factor: lone curves for subwarps, or groups of any sizes for warps
  library,  // the same, with room for equally many members in each
};

struct ChunkShape {
  Worker worker = Worker::thread;
  bool collapsed = false;  // such groups stay in double precision
  int rank = 0;
  int factors = 0;
  int members = 0;  // that it has room for

  [[nodiscard]] BFDA_PORTABLE int columns() const { return members / factors; }
  [[nodiscard]] double work() const { return pass_work(rank, factors, members); }
  /// See centres.cuh.
  [[nodiscard]] BFDA_PORTABLE bool has_centres() const { return worker == Worker::warp && members == factors; }
  [[nodiscard]] std::size_t values() const {
    const std::size_t count = members;
    if (worker == Worker::thread) return count * packed_size(padded_rank(rank));
    return static_cast<std::size_t>(factors) * packed_index(rank, 0) +
           count * (rank + 1 + (has_centres() ? 2 * rank : 0));
  }
};

struct FactorInfo {
  double curves;
  double remainder;
  int first;  // of its members
  int members;
};

/// Where there is no member, all is zero.
template <class Real>
struct ChunkView {
  ChunkShape shape;
  FactorInfo* factors;  // not for threads
  std::uint32_t* ids;
  Real* values;

  [[nodiscard]] BFDA_PORTABLE bool by_entry() const { return shape.worker == Worker::thread; }
  [[nodiscard]] BFDA_PORTABLE bool is_lone() const { return by_entry() || shape.members == shape.factors; }
  [[nodiscard]] BFDA_PORTABLE FactorInfo info(int factor) const {
    return is_lone() ? FactorInfo{1, 0, factor, 1} : factors[factor];
  }
  /// Packed.
  [[nodiscard]] BFDA_PORTABLE Real& gram(std::size_t factor, std::size_t entry) const {
    return values[by_entry() ? entry * shape.members + factor : factor * packed_index(shape.rank, 0) + entry];
  }
  /// h, and at K the member's weight, which a chunk for threads does not have.
  [[nodiscard]] BFDA_PORTABLE Real& projection(std::size_t member, int k) const {
    return by_entry() ? gram(member, packed_index(padded_rank(shape.rank), k))
                      : (&gram(shape.factors, 0))[member * (shape.rank + 1) + k];
  }
  /// c, and then h - G c.
  [[nodiscard]] BFDA_PORTABLE Real* centre(std::size_t curve) const {
    return &projection(shape.members, 0) + curve * 2 * shape.rank;
  }
  [[nodiscard]] BFDA_PORTABLE int factor_of(int member) const {
    if (is_lone()) return member;
    int factor = 0;
    for (int end = shape.factors; end - factor > 1;) {
      const int middle = (factor + end) / 2;
      const bool later = factors[middle].first <= member;
      factor = later ? middle : factor;
      end = later ? end : middle;
    }
    return factor;
  }
  [[nodiscard]] BFDA_PORTABLE Real weight(std::size_t member) const {
    return is_lone() ? 1 : projection(member, shape.rank);
  }
};

/// Lays a chunk over the arena. Its values come last.
ChunkView<double> lay_out(const ChunkShape& shape, Arena& arena);

/// A chunk on the device, as a pass sees it.
struct Chunk {
  ChunkView<double> wide;
  float* narrow = nullptr;  // its values again, if the pass takes them in single precision

  template <class Real>
  [[nodiscard]] ChunkView<Real> as() const {
    return {wide.shape, wide.factors, wide.ids, by_precision<Real>(narrow, wide.values)};
  }
  /// Calls `use` with the view that the pass takes.
  template <class Use>
  void view(const Use& use) const {
    narrow != nullptr ? use(as<float>()) : use(wide);
  }
};

struct ChunkPlan {
  ChunkShape shape;
  std::vector<int> factors;  // lone curves, then groups, numbered as in CurveMoments. Never some of each

  [[nodiscard]] std::size_t bytes() const;
  [[nodiscard]] std::vector<unsigned char> pack(const CurveStatistics& curves) const;
};

/// Chunks of about `chunk_bytes` at most, and small enough for one launch, but never less than one factor. Unless
/// `fused`, all are for the libraries.
std::vector<ChunkPlan> plan_chunks(const CurveStatistics& curves, bool fused, std::size_t chunk_bytes);

}  // namespace bfda::cuda
