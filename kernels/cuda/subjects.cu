// SubjectPass with a warp for each subject and chain. The draws go to global memory, and are summed in slabs.
#include "cuda/backend.cuh"
#include "cuda/memory.cuh"
#include "cuda/team.cuh"

namespace bfda::cuda {
namespace {

static_assert(kLargestSubjectRank <= kWarp, "a thread holds one coordinate");

constexpr std::size_t kSubjectSlab = 32;

/// SubjectStatistics in device memory.
struct SubjectView {
  SubjectSumsLayout at;
  std::size_t subjects, curves;
  const std::uint32_t *subject_ids, *starts, *curve_ids, *patterns;
  const double *grams, *projections, *design;
};

/// One chain's SubjectParameters, in the order of their members.
struct ParameterView {
  const double* values;
  int rank, terms;

  [[nodiscard]] BFDA_PORTABLE int size() const { return rank * (3 * rank + terms) + 1; }
  [[nodiscard]] __device__ const double* within() const { return values; }
  [[nodiscard]] __device__ const double* precision() const { return values + rank * rank; }
  [[nodiscard]] __device__ const double* between() const { return values + 2 * rank * rank; }
  [[nodiscard]] __device__ const double* coefficients() const { return values + 3 * rank * rank; }
  [[nodiscard]] __device__ double noise_precision() const { return values[size() - 1]; }
};

/// Chain after chain. A curve has v, then h - G zeta, and then zeta' (2 h - G zeta).
struct SubjectDraws {
  double *subjects, *curves;
};

/// One curve's system, in a warp's shared memory. Thread k works on coordinate k.
struct CurveSystem {
  Team team;
  Triangle<double> matrix;  // with a vector as row K
  double* vector;
  const SubjectView& data;
  ParameterView given;

  [[nodiscard]] __device__ const double* gram(std::size_t curve) const {
    return data.grams + static_cast<std::size_t>(data.patterns[curve]) * data.at.triangle();
  }

  /// Coordinate k of h - G x, where thread k brings x_k.
  [[nodiscard]] __device__ double residual(std::size_t curve, double x) const {
    const int rank = data.at.rank, k = team.lane;
    team.each(rank, [&](int own) { vector[own] = x; });
    const double* own = gram(curve);
    double sum = k < rank ? data.projections[curve * rank + k] : 0;
    for (int j = 0; k < rank && j < rank; ++j) sum -= own[symmetric_index(k, j)] * vector[j];
    team.sync();
    return sum;
  }

  /// Coordinate k of Theta x.
  [[nodiscard]] __device__ double mean(std::size_t curve) const {
    double sum = 0;
    for (int term = 0; team.lane < data.at.rank && term < data.at.terms; ++term)
      sum += given.coefficients()[term * data.at.rank + team.lane] * data.design[curve * data.at.terms + term];
    return sum;
  }

  /// Factors P + r G, and solves forward on r (h - G mean) + shift.
  __device__ void start(std::size_t curve, double mean, double shift) const {
    const int rank = data.at.rank;
    const double r = given.noise_precision(), score = r * residual(curve, mean) + shift;
    team.each(rank, [&](int k) {
      const double* own = gram(curve);
      for (int i = k; i < rank; ++i) matrix(i, k) = given.precision()[i * rank + k] + r * own[packed_index(i, k)];
      matrix(rank, k) = score;
    });
    factor(team, matrix, rank, rank + 1);
  }
};

/// Adds the item's normals to row K, and solves backward on it. Returns coordinate k.
__device__ __forceinline__ double finish_draw(const Team& team, Triangle<double> lower, int rank,
                                              const DeviceRandom& random) {
  team.each(rank, [&](int k) {
    double normals[4];
    four_normals(random, k / 4, normals);
    lower(rank, k) += k % 4 < 2 ? (k % 2 == 0 ? normals[0] : normals[1]) : (k % 2 == 0 ? normals[2] : normals[3]);
  });
  solve_backward(team, lower, lower.row(rank), rank);
  return team.lane < rank ? lower(rank, team.lane) : 0;
}

__global__ void __launch_bounds__(kWarp, kLeastBlocks)
    draw_subjects_kernel(SubjectView data, ParameterView all, Address address, SubjectDraws draws) {
  const int rank = data.at.rank;
  const std::size_t subject = blockIdx.x % data.subjects, chain = blockIdx.x / data.subjects;
  address.chain = static_cast<std::uint32_t>(chain);
  auto* shared = reinterpret_cast<double*>(shared_memory());
  const Triangle<double> total{shared};
  const CurveSystem own{Team::warp(),
                        {shared + packed_size(rank)},
                        shared + 2 * packed_size(rank),
                        data,
                        {all.values + chain * all.size(), rank, all.terms}};
  const Team& team = own.team;
  const std::size_t first = data.starts[subject], end = data.starts[subject + 1];

  team.each(rank, [&](int k) {
    for (int i = k; i < rank; ++i) total(i, k) = own.given.between()[i * rank + k];
    total(rank, k) = 0;
  });
  for (std::size_t curve = first; curve < end; ++curve) {
    own.start(curve, own.mean(curve), 0);
    solve_backward(team, own.matrix, own.matrix.row(rank), rank);
    invert(team, own.matrix, rank);
    team.each(rank, [&](int k) {
      for (int i = k; i < rank; ++i) total(i, k) += own.given.within()[i * rank + k] - own.matrix(i, k);
      total(rank, k) += own.matrix(rank, k);
    });
  }
  factor(team, total, rank, rank + 1);
  const double z = finish_draw(team, total, rank, {address.with(Purpose::subject), data.subject_ids[subject]});
  double u = 0;
  team.each(rank, [&](int k) {
    for (int j = 0; j < rank; ++j) u += own.given.within()[j * rank + k] * total(rank, j);
    draws.subjects[static_cast<std::size_t>(blockIdx.x) * rank + k] = u;
  });

  for (std::size_t curve = first; curve < end; ++curve) {
    const double mean = own.mean(curve);
    own.start(curve, mean, z);
    const double both = finish_draw(team, own.matrix, rank, {address, data.curve_ids[curve]});
    const double residual = own.residual(curve, mean + both);
    const double explained =
        team.sum(team.lane < rank ? (mean + both) * (data.projections[curve * rank + team.lane] + residual) : 0);
    double* out = draws.curves + (chain * data.curves + curve) * (2 * rank + 1);
    team.each(rank, [&](int k) {
      out[k] = both - u;
      out[rank + k] = residual;
      if (k == 0) out[2 * rank] = explained;
    });
  }
}

/// An entry of the packed e e' that is followed by e x'.
__device__ __forceinline__ double moment(const SubjectSumsLayout& at, int entry, const double* e, const double* x) {
  if (entry >= at.triangle()) return e[(entry - at.triangle()) % at.rank] * x[(entry - at.triangle()) / at.rank];
  const Place place = unpack_index(entry);
  return e[place.row] * e[place.column];
}

/// One entry of a chain's sums, over a slab of subjects.
__device__ __forceinline__ double slab_sum(const SubjectView& data, const SubjectDraws& draws, std::size_t chain,
                                           std::size_t slab, int entry) {
  const SubjectSumsLayout& at = data.at;
  const std::size_t first = slab * kSubjectSlab;
  const std::size_t end = first + kSubjectSlab < data.subjects ? first + kSubjectSlab : data.subjects;
  double sum = 0;
  if (entry < at.within()) {
    for (std::size_t i = first; i < end; ++i) {
      sum += moment(at, entry, draws.subjects + (chain * data.subjects + i) * at.rank,
                    data.design + static_cast<std::size_t>(data.starts[i]) * at.terms);
    }
    return sum;
  }
  for (std::size_t curve = data.starts[first]; curve < data.starts[end]; ++curve) {
    const double* own = draws.curves + (chain * data.curves + curve) * (2 * at.rank + 1);
    sum += entry < at.residual() ? moment(at, entry - at.within(), own, data.design + curve * at.terms)
                                 : own[at.rank + entry - at.residual()];
  }
  return sum;
}

void sum_draws(const SubjectView& data, const SubjectDraws& draws, std::size_t chains, double* parts, double* sums,
               cudaStream_t stream) {
  const std::size_t size = data.at.size(), slabs = divide_up(data.subjects, kSubjectSlab), all = chains * size;
  for_each_index(stream, slabs * all, [=] __device__(std::size_t index) {
    parts[index] = slab_sum(data, draws, index % all / size, index / all, static_cast<int>(index % size));
  });
  for_each_index(stream, all, [=] __device__(std::size_t index) {
    double sum = 0;
    for (std::size_t slab = 0; slab < slabs; ++slab) sum += parts[slab * all + index];
    sums[index] = sum;
  });
}

class CudaSubjectPass final : public SubjectPass {
 public:
  CudaSubjectPass(const GpuOptions& options, const SubjectStatistics& data)
      : device_(options),
        subject_ids_(data.subject_ids, stream_),
        starts_(data.starts, stream_),
        curve_ids_(data.curve_ids, stream_),
        patterns_(data.patterns, stream_),
        grams_(data.grams, stream_),
        projections_(data.projections, stream_),
        design_(data.design, stream_),
        data_{SubjectSumsLayout(data), data.subjects(),  data.curves(), subject_ids_.data(), starts_.data(),
              curve_ids_.data(),       patterns_.data(), grams_.data(), projections_.data(), design_.data()} {}

  std::vector<double> draw(std::span<const SubjectParameters> chains, std::uint64_t seed,
                           std::uint32_t sweep) override {
    device_.select();
    const std::size_t count = chains.size(), rank = data_.at.rank, size = count * data_.at.size();
    if (data_.subjects == 0) return std::vector<double>(size);
    std::vector<double> values;
    for (const SubjectParameters& own : chains) {
      for (const auto* part : {&own.within, &own.precision, &own.between, &own.coefficients})
        values.insert(values.end(), part->begin(), part->end());
      values.push_back(own.noise_precision);
    }
    const Memory memory = place_in(memory_, [&](Arena& arena) {
      return Memory{arena.take<double>(values.size()),
                    {arena.take<double>(count * data_.subjects * rank),
                     arena.take<double>(count * data_.curves * (2 * rank + 1))},
                    arena.take<double>(divide_up(data_.subjects, kSubjectSlab) * size),
                    arena.take<double>(size)};
    });
    stream_.upload(memory.parameters, std::move(values));
    launch({count * data_.subjects, kWarp, sizeof(double) * (2 * packed_size(data_.at.rank) + rank), stream_},
           draw_subjects_kernel, data_, ParameterView{memory.parameters, data_.at.rank, data_.at.terms},
           Address{seed, 0, sweep, Purpose::curve}, memory.draws);
    sum_draws(data_, memory.draws, count, memory.parts, memory.sums, stream_);
    return stream_.download(memory.sums, size);
  }

 private:
  struct Memory {
    double* parameters;
    SubjectDraws draws;
    double *parts, *sums;
  };

  Device device_;
  Stream stream_;
  DeviceArray<std::uint32_t> subject_ids_, starts_, curve_ids_, patterns_;
  DeviceArray<double> grams_, projections_, design_;
  SubjectView data_;
  DeviceBytes memory_;
};

}  // namespace

std::unique_ptr<SubjectPass> make_subject_pass(const GpuOptions& options, const SubjectStatistics& data) {
  return std::make_unique<CudaSubjectPass>(options, data);
}

}  // namespace bfda::cuda
