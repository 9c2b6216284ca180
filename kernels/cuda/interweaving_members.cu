#include "cuda/interweaving_members.cuh"

#include "cuda/team.cuh"

namespace bfda::cuda {
namespace {

constexpr int kWarps = kThreads / kWarp;
constexpr int kVectors = kRowsAtOnce + 1;  // the block's columns, and zeta

/// A warp to a member under a chain, with a member's chains side by side. With T for G's lower triangle and half of its
/// diagonal, and M = [L, zeta], M'G M is W + W' for W = (T'M)' M. A lane takes a column of T, so that a warp reads
/// rows.
template <class Real>
__global__ void __launch_bounds__(kThreads, kLeastBlocks)
    block_terms_kernel(ChunkView<Real> chunk, int count, int first, int corner, Members<Real> members) {
  const int lane = threadIdx.x % kWarp, warp = threadIdx.x / kWarp, rank = members.rank;
  const int task = static_cast<int>(blockIdx.x) * kWarps + warp, chain = task % members.chains;
  const int member = task / members.chains < count ? task / members.chains : count - 1;
  const Real* gram = &chunk.gram(chunk.factor_of(member), 0);
  const unsigned stride = chunk.by_entry() ? chunk.shape.members : 1;
  const Real *draw = members.draw(chain, first + member), *directions = members.directions_of(chain, corner);
  Real* products = reinterpret_cast<Real*>(shared_memory()) + warp * 2 * kWarp * kVectors;
  Real* vectors = products + kWarp * kVectors;
  const Place own[2] = {unpack_index(lane), unpack_index(lane + kWarp < kBlockTerms ? lane + kWarp : 0)};
  Real sums[2] = {};
  BFDA_NO_UNROLL
  for (int start = 0; start < rank; start += kWarp) {
    const int j = start + lane, inside = j < rank ? j : rank - 1, top = start > corner ? start : corner;
    Real column[kVectors] = {};
    unsigned at = packed_index(top, 0);
    BFDA_UNROLL_BY(4)
    for (int i = top; i < rank; at += ++i) {
      const Real given = gram[(at + (j < i ? j : i)) * stride], entry = j < i ? given : j == i ? given / 2 : 0;
      BFDA_UNROLL
      for (int c = 0; c < kRowsAtOnce; c += Packet<Real>::kSize) {
        const Packet<Real> row = Packet<Real>::at(directions + i * kRowsAtOnce + c);
        BFDA_UNROLL
        for (int k = 0; k < row.kSize; ++k) column[c + k] += entry * row.values[k];
      }
      column[kRowsAtOnce] += entry * draw[i];
    }
    column[kRowsAtOnce] -= chunk.projection(member, inside);
    __syncwarp();  // the last products have been read
    BFDA_UNROLL
    for (int c = 0; c < kVectors; ++c) {
      products[lane * kVectors + c] = j < rank ? column[c] : 0;
      vectors[lane * kVectors + c] = c < kRowsAtOnce ? directions[inside * kRowsAtOnce + c] : draw[inside];
    }
    __syncwarp();
    BFDA_UNROLL_BY(8)
    for (int i = 0; i < kWarp * kVectors; i += kVectors) {
      BFDA_UNROLL
      for (int k = 0; k < 2; ++k)
        sums[k] += products[i + own[k].row] * vectors[i + own[k].column] +
                   products[i + own[k].column] * vectors[i + own[k].row];
    }
  }
  if (task / members.chains >= count) return;
  BFDA_UNROLL
  for (int k = 0; k < 2; ++k) {
    if (lane + k * kWarp < kBlockTerms)
      members.terms_of(chain, first + member)[lane + k * kWarp] = own[k].row < kRowsAtOnce ? sums[k] : -sums[k];
  }
}

/// The lanes that share a member in the kernel below.
constexpr int kLanes = kRowsAtOnce;

/// One member under one chain.
template <class Real>
struct Member {
  const Members<Real>& all;
  int chain;
  bool live;
  Real *draw, *terms;
  int lane = threadIdx.x % kLanes;

  [[nodiscard]] __device__ Real regressor(int j) const { return j == 0 ? draw[all.rank] : -draw[j - 1]; }

  /// Only the block's own coordinates move at once. Each row's length waits in the place of its curvature, until the
  /// block's last row moves the rest.
  __device__ __forceinline__ void move(int row) const {
    const int step = row % kRowsAtOnce, corner = row - step;
    const Real *coefficients = all.coefficients + chain * (all.rank + 1), *directions = all.directions_of(chain, row);
    Real length = 0;
    BFDA_UNROLL_BY(2)
    for (int j = lane; live && j < row + 2; j += kLanes) length += coefficients[j] * regressor(j);
    BFDA_UNROLL
    for (int distance = 1; distance < kLanes; distance *= 2) length += __shfl_xor_sync(0xFFFFFFFFU, length, distance);
    __syncwarp();  // the regressors have been read
    if (live && lane >= step && corner + lane < all.rank) {
      draw[corner + lane] += length * directions[(corner + lane) * kRowsAtOnce + step];
      terms[packed_index(kRowsAtOnce, lane)] -= length * terms[packed_index(lane, step)];
      if (lane == step) terms[packed_index(step, step)] = length;
    }
    __syncwarp();
    for (int j = corner + kRowsAtOnce + lane; live && step + 1 == kRowsAtOnce && j < all.rank; j += kLanes) {
      Real sum = 0;
      BFDA_UNROLL
      for (int c = 0; c < kRowsAtOnce; ++c) sum += terms[packed_index(c, c)] * directions[j * kRowsAtOnce + c];
      draw[j] += sum;
    }
  }

  __device__ __forceinline__ void weigh(int row, Real* column) const {
    const int step = row % kRowsAtOnce;
    const Real curvature = terms[packed_index(step, step)], inverse = curvature > 0 ? inverse_root(curvature) : 0;
    BFDA_UNROLL_BY(2)
    for (int j = lane; j < row + 2; j += kLanes) column[j] = curvature * inverse * regressor(j);
    if (lane == 0) column[row + 2] = inverse * terms[packed_index(kRowsAtOnce, step)];
  }
};

/// It moves the members for the row before, if asked to, and then weighs them if there are columns.
template <class Real>
__global__ void __launch_bounds__(kThreads)
    member_kernel(Members<Real> members, int row, bool moves, Real* columns, int stride) {
  const int wanted = static_cast<int>((blockIdx.x / members.chains * kThreads + threadIdx.x) / kLanes);
  const int chain = blockIdx.x % members.chains, index = wanted < members.count ? wanted : 0;
  const Member<Real> member{members, chain, index == wanted, members.draw(chain, index),
                            members.terms_of(chain, index)};
  if (moves) member.move(row - 1);
  if (columns != nullptr && member.live)
    member.weigh(row, columns + (static_cast<std::size_t>(chain) * stride + index) * (row + 3));
}

}  // namespace

template <class Real>
void Members<Real>::form_terms(const ChunkView<Real>& chunk, int first, int corner, cudaStream_t stream) const {
  const int own = members_in(chunk.shape);
  launch({divide_up<std::size_t>(static_cast<std::size_t>(own) * chains, kWarps), kThreads,
          sizeof(Real) * 2 * kThreads * kVectors, stream},
         block_terms_kernel<Real>, chunk, own, first, corner, *this);
}

template <class Real>
void Members<Real>::move(int row, cudaStream_t stream) const {
  weigh(row + 1, true, nullptr, 0, stream);
}

template <class Real>
void Members<Real>::weigh(int row, bool moves, Real* columns, int stride, cudaStream_t stream) const {
  if (count == 0) return;
  launch({divide_up<std::size_t>(count, kThreads / kLanes) * chains, kThreads, 0, stream}, member_kernel<Real>, *this,
         row, moves, columns, stride);
}

template struct Members<float>;
template struct Members<double>;

}  // namespace bfda::cuda
