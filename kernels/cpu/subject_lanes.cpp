#include "cpu/subject_lanes.hpp"

#include <algorithm>
#include <array>
#include <numeric>
#include <utility>

#include "common/host_random.hpp"

// clang-format off
#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "cpu/subject_lanes.cpp"
#include <hwy/foreach_target.h>
#include <hwy/highway.h>
#include <hwy/contrib/math/math-inl.h>
// clang-format on

HWY_BEFORE_NAMESPACE();
namespace bfda::cpu::HWY_NAMESPACE {
namespace {

#include "cpu/lane_math.inl"
#include "cpu/normals.inl"

using V = Lanes<double>;
constexpr hn::ScalableTag<double> kTag;
constexpr std::ptrdiff_t kTile = SubjectTiles::kTile, kWidth = kLanes<double>;
constexpr int kMost = kLargestSubjectRank;

/// Some lanes of an interleaved array.
struct Strided {
  double* values;

  [[nodiscard]] HWY_INLINE Strided from(std::ptrdiff_t index) const { return {values + index * kTile}; }
  [[nodiscard]] HWY_INLINE Strided row(int i) const { return from(packed_index(i, 0)); }
  HWY_INLINE V operator[](std::ptrdiff_t index) const { return hn::Load(kTag, values + index * kTile); }
  HWY_INLINE void set(std::ptrdiff_t index, V value) const { hn::Store(value, kTag, values + index * kTile); }
  HWY_INLINE void add(std::ptrdiff_t index, V a, V b) const { set(index, hn::MulAdd(a, b, (*this)[index])); }
};

HWY_INLINE Strided reading(const double* values) {
  return {const_cast<double*>(values)};  // NOLINT(cppcoreguidelines-pro-type-const-cast)
}

/// In two chains of additions, which overlap.
HWY_INLINE V dot(const auto& a, const auto& b, int count) {
  V even = hn::Zero(kTag), odd = even;
  int k = 0;
  for (; k + 1 < count; k += 2) {
    even = hn::MulAdd(a[k], b[k], even);
    odd = hn::MulAdd(a[k + 1], b[k + 1], odd);
  }
  return (k < count ? hn::MulAdd(a[k], b[k], even) : even) + odd;
}

/// Replaces a packed matrix by its Cholesky factor, with reciprocals on the diagonal.
void factor_lanes(Strided a, int rank) {
  for (int j = 0; j < rank; ++j) {
    const Strided top = a.row(j);
    const V pivot = inverse_root(top[j] - dot(top, top, j));
    top.set(j, pivot);
    for (int i = j + 1; i < rank; ++i) a.row(i).set(j, (a.row(i)[j] - dot(a.row(i), top, j)) * pivot);
  }
}

/// x <- L^-1 x
HWY_INLINE void solve_forward(Strided lower, int rank, V* x) {
  for (int i = 0; i < rank; ++i) x[i] = (x[i] - dot(lower.row(i), x, i)) * lower.row(i)[i];
}

/// x <- L^-T x
HWY_INLINE void solve_backward(Strided lower, int rank, V* x) {
  for (int i = rank - 1; i >= 0; --i) {
    const Strided row = lower.row(i);
    const V known = x[i] = x[i] * row[i];
    for (int k = 0; k < i; ++k) x[k] = hn::NegMulAdd(row[k], known, x[k]);
  }
}

/// (L L')^-1, from the last column on (Takahashi, Fagan and Chin, 1973).
void invert_lanes(Strided lower, int rank, Strided inverse) {
  V column[kMost], sums[kMost];
  for (int j = rank - 1; j >= 0; --j) {
    const int below = rank - 1 - j;
    const V pivot = lower.row(j)[j];
    for (int i = 0; i < below; ++i) column[i] = lower.row(j + 1 + i)[j] * pivot;
    for (int i = 0; i < below; ++i) {
      const Strided row = inverse.row(j + 1 + i).from(j + 1);
      V sum = row[i] * column[i];
      for (int k = 0; k < i; ++k) {
        sum = hn::MulAdd(row[k], column[k], sum);
        sums[k] = hn::MulAdd(row[k], column[i], sums[k]);
      }
      sums[i] = sum;
    }
    for (int i = 0; i < below; ++i) inverse.row(j + 1 + i).set(j, hn::Neg(sums[i]));
    inverse.row(j).set(j, hn::MulAdd(pivot, pivot, dot(column, sums, below)));
  }
}

/// h - G x
HWY_INLINE void residual_of(Strided gram, Strided h, const V* x, int rank, V* out) {
  for (int i = 0; i < rank; ++i) {
    const Strided row = gram.row(i);
    V sum = hn::NegMulAdd(row[i], x[i], h[i]);
    for (int k = 0; k < i; ++k) {
      sum = hn::NegMulAdd(row[k], x[k], sum);
      out[k] = hn::NegMulAdd(row[k], x[i], out[k]);
    }
    out[i] = sum;
  }
}

/// A X for a column-major matrix that all lanes share.
HWY_INLINE void shared_product(const double* matrix, const auto& x, int rows, int columns, V* out) {
  for (int i = 0; i < rows; ++i) out[i] = hn::Zero(kTag);
  for (int k = 0; k < columns; ++k, matrix += rows) {
    for (int i = 0; i < rows; ++i) out[i] = hn::MulAdd(hn::Set(kTag, matrix[i]), x[k], out[i]);
  }
}

/// Adds the packed e e', and then e x'.
HWY_INLINE void add_moments(const V* e, int rank, Strided x, int terms, Strided sums) {
  for (int i = 0; i < rank; sums = sums.from(++i)) {
    for (int k = 0; k <= i; ++k) sums.add(k, e[i], e[k]);
  }
  for (int term = 0; term < terms; ++term, sums = sums.from(rank)) {
    for (int i = 0; i < rank; ++i) sums.add(i, e[i], x[term]);
  }
}

/// Draws some lanes of tile after tile.
class LaneDraws {
 public:
  LaneDraws(const SubjectTiles& tiles, const SubjectParameters& given, const Address& address, std::ptrdiff_t lane,
            double* scratch)
      : tiles_(tiles),
        given_(given),
        address_(address),
        at_(tiles.at),
        rank_(at_.rank),
        lane_(lane),
        scratch_{scratch + lane} {
    held_.fill(SIZE_MAX);
  }

  /// A subject's triangle, and for each slot a factor, its inverse and a vector.
  static std::size_t scratch_size(const SubjectSumsLayout& at) {
    return (at.triangle() + kSlots * (2 * at.triangle() + at.rank)) * kTile;
  }

  void draw(std::size_t tile, Strided sums) {
    const std::size_t first = tiles_.starts[tile], count = tiles_.starts[tile + 1] - first;
    V z[kMost], u[kMost];
    integrate_curves(first, count, z);
    factor_lanes(scratch_, rank_);
    solve_forward(scratch_, rank_, z);
    add_normals(address_.with(Purpose::subject), &tiles_.subject_ids[tile * kTile], z);
    solve_backward(scratch_, rank_, z);
    shared_product(given_.within.data(), z, rank_, rank_, u);
    const Strided x = row(first).from(rank_);
    for (int k = 0; k < rank_; ++k) u[k] = u[k] * x[at_.terms];
    add_moments(u, rank_, x, at_.subject_terms, sums.from(SubjectSumsLayout::between()));
    for (std::size_t j = 0; j < count; ++j) draw_curve(first + j, j, count <= kSlots, z, u, sums);
  }

 private:
  static constexpr std::size_t kSlots = 48;  // a subject with more curves factors them twice

  [[nodiscard]] Strided row(std::size_t index) const {
    return reading(&tiles_.rows[index * tiles_.row_size() + lane_]);
  }
  [[nodiscard]] Strided gram(std::size_t index) const {
    return reading(&tiles_.grams[tiles_.patterns[index] * at_.triangle() * kTile + lane_]);
  }
  [[nodiscard]] Strided slot(std::size_t j) const {
    return scratch_.from(at_.triangle() + static_cast<std::ptrdiff_t>(j % kSlots) * (2 * at_.triangle() + rank_));
  }

  void add_normals(const Address& address, const std::uint32_t* ids, V* x) const {
    HWY_ALIGN double normals[kMost * kWidth];
    std::array<std::uint32_t, 2 * kTile> own{};
    std::copy_n(ids + lane_, kWidth, own.begin());
    lane_normals(address, own.data(), rank_, normals, kWidth);
    for (int k = 0; k < rank_; ++k) x[k] = x[k] + hn::Load(kTag, normals + k * kWidth);
  }

  /// Leaves in the slot of a subject's j-th curve L, C and y = L^-1 r (h - G Theta x), which is also returned.
  void prepare(std::size_t index, std::size_t j, V* y) {
    const Strided lower = slot(j), g = gram(index);
    const V r = hn::Set(kTag, given_.noise_precision);
    if (std::exchange(held_[j % kSlots], tiles_.patterns[index]) != tiles_.patterns[index]) {
      for (int i = 0, e = 0; i < rank_; ++i) {
        for (int k = 0; k <= i; ++k, ++e)
          lower.set(e, hn::MulAdd(r, g[e], hn::Set(kTag, given_.precision[i * rank_ + k])));
      }
      factor_lanes(lower, rank_);
      invert_lanes(lower, rank_, lower.from(at_.triangle()));
    }
    V mean[kMost];
    shared_product(given_.coefficients.data(), row(index).from(rank_), rank_, at_.terms, mean);
    residual_of(g, row(index), mean, rank_, y);
    for (int k = 0; k < rank_; ++k) y[k] = y[k] * r;
    solve_forward(lower, rank_, y);
    for (int k = 0; k < rank_; ++k) lower.set(2 * at_.triangle() + k, y[k]);
  }

  /// Leaves the precision of z in the subject's triangle.
  void integrate_curves(std::size_t first, std::size_t count, V* score) {
    for (int i = 0, e = 0; i < rank_; ++i) {
      score[i] = hn::Zero(kTag);
      for (int k = i * rank_; k <= i * rank_ + i; ++k, ++e)
        scratch_.set(e, hn::Set(kTag, given_.between[k] + static_cast<double>(count) * given_.within[k]));
    }
    V d[kMost];
    for (std::size_t j = 0; j < count; ++j) {
      prepare(first + j, j, d);
      solve_backward(slot(j), rank_, d);
      for (int k = 0; k < rank_; ++k) score[k] = score[k] + d[k];
      const Strided inverse = slot(j).from(at_.triangle());
      for (int e = 0; e < at_.triangle(); ++e) scratch_.set(e, scratch_[e] - inverse[e]);
    }
  }

  void draw_curve(std::size_t index, std::size_t j, bool is_prepared, const V* z, const V* u, Strided sums) {
    V both[kMost], zeta[kMost], other[kMost];
    if (!is_prepared) prepare(index, j, other);
    const Strided lower = slot(j), h = row(index), x = h.from(rank_);
    std::copy_n(z, rank_, both);
    solve_forward(lower, rank_, both);
    for (int k = 0; k < rank_; ++k) both[k] = both[k] + lower[2 * at_.triangle() + k];
    add_normals(address_, &tiles_.curve_ids[index * kTile], both);
    solve_backward(lower, rank_, both);

    shared_product(given_.coefficients.data(), x, rank_, at_.terms, zeta);
    for (int k = 0; k < rank_; ++k) {
      zeta[k] = zeta[k] + both[k];
      other[k] = (both[k] - u[k]) * x[at_.terms];
    }
    add_moments(other, rank_, x, at_.terms, sums.from(at_.within()));
    residual_of(gram(index), h, zeta, rank_, other);
    for (int k = 0; k < rank_; ++k) sums.set(at_.residual() + k, sums[at_.residual() + k] + other[k]);
    sums.set(at_.explained(), sums[at_.explained()] + dot(zeta, h, rank_) + dot(zeta, other, rank_));
  }

  const SubjectTiles& tiles_;
  const SubjectParameters& given_;
  Address address_;
  SubjectSumsLayout at_;
  int rank_;
  std::ptrdiff_t lane_;
  Strided scratch_;
  std::array<std::size_t, kSlots> held_{};  // the pattern whose factor each slot has
};

}  // namespace

void draw_subject_lanes(const SubjectTiles& tiles, std::size_t first, std::size_t end,
                        const SubjectParameters& parameters, const Address& address, double* sums) {
  thread_local AlignedVector<double> scratch, lanes;
  scratch.resize(std::max(scratch.size(), LaneDraws::scratch_size(tiles.at)));
  lanes.assign(tiles.at.size() * kTile, 0.0);
  for (std::ptrdiff_t lane = 0; lane < kTile; lane += kWidth) {
    LaneDraws draws(tiles, parameters, address, lane, scratch.data());
    for (std::size_t tile = first; tile < end; ++tile) draws.draw(tile, {&lanes[lane]});
  }
  for (int e = 0; e < tiles.at.size(); ++e) sums[e] = std::reduce(&lanes[e * kTile], &lanes[e * kTile] + kTile);
}

}  // namespace bfda::cpu::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace bfda::cpu {

HWY_EXPORT(draw_subject_lanes);

void draw_subject_tiles(const SubjectTiles& tiles, std::size_t first, std::size_t end,
                        const SubjectParameters& parameters, const Address& address, double* sums) {
  HWY_DYNAMIC_DISPATCH(draw_subject_lanes)(tiles, first, end, parameters, address, sums);
}

}  // namespace bfda::cpu
#endif
