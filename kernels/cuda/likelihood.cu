// The host's side of the likelihood. A pass is one upload of the populations, a few launches and one download.
#include "cuda/passes.cuh"
#include "cuda/population.cuh"
#include "cuda/team.cuh"

namespace bfda::cuda {
namespace {

/// A warp to a population. `own` gets its log|P| and mu' P mu. All follows from P as it was rounded, since an error
/// that the curves share would grow with their number.
__global__ void scale_kernel(States states, ScaledPopulations scaled, bool mixed, double* own) {
  const Team team = Team::warp();
  const int rank = states.rank, size = packed_size(rank), p = blockIdx.x;
  const Triangle<double> lower{reinterpret_cast<double*>(shared_memory())};
  const double* root = states.root(p);
  const double scale = kScaledNoise / states.at(p, States::noise_precision);
  const auto store = [&](int e, double value) {
    scaled.of<double>(p)[e] = value;
    scaled.of<float>(p)[e] = static_cast<float>(value);
  };
  team.each(size, [&](int e) {
    const Place at = unpack_index(e);
    const double* left = at.row < rank ? root + at.row * rank : states.mean(p);
    double sum = 0;
    for (int k = at.column; k < rank; ++k) sum += left[k] * root[k + at.column * rank];
    store(e, lower.values[e] = mixed ? static_cast<float>(scale * sum) : scale * sum);
  });
  factor(team, lower, rank, rank + 1);
  double determinant = 0, form = 0;
  team.each(rank, [&](int k) { determinant -= 2 * log(lower(k, k)), form += lower(rank, k) * lower(rank, k); });
  determinant = team.sum(determinant), form = team.sum(form);
  if (team.lane == 0) own[2 * p] = determinant, own[2 * p + 1] = form;
  solve_backward(team, lower, lower.row(rank), rank);
  invert(team, lower, rank);
  team.each(size + 1, [&](int e) { store(size + e, e < size ? lower.values[e] : scale); });
}

/// Takes the prior's own terms from the sums, and undoes the scaling.
void finish(const ScaledPopulations& scaled, const double* own, double curves, Sums sums, cudaStream_t stream) {
  for_each_index(stream, scaled.count, [=] __device__(std::size_t p) {
    double* total = sums.first + p * sums.stride;
    total[LikelihoodLayout::kDeterminants] -= curves * own[2 * p];
    total[LikelihoodLayout::kExplained] = (total[LikelihoodLayout::kExplained] - curves * own[2 * p + 1]) /
                                          scaled.of<double>(static_cast<int>(p))[scaled.stride() - 1];
  });
}

class CudaLikelihood final : public Likelihood {
 public:
  CudaLikelihood(const GpuOptions& options, const CurveStatistics& curves)
      : store_(ChunkStore::of(options, curves)),
        libraries_(store_->stream),
        rank_(curves.rank),
        curves_(static_cast<double>(curves.lone.count)) {
    for (const CurveGroup& group : curves.groups) curves_ += group.curves;
  }
  ~CudaLikelihood() override { store_->finish(); }

  [[nodiscard]] std::vector<double> sums(std::span<const Population> populations, Derivatives derivatives,
                                         bool mixed) const override {
    store_->device.select();
    const Stream& stream = store_->stream;
    const LikelihoodLayout at{rank_, derivatives};
    mixed = mixed && derivatives < Derivatives::expected_information;
    const std::size_t count = populations.size();
    States states{nullptr, rank_, static_cast<int>(count)};
    ScaledPopulations scaled{rank_, states.count, nullptr, nullptr};
    Sums totals{nullptr, at.size()};
    double* own = place_in(memory_, [&](Arena& arena) {
      states.values = arena.take<double>(count * states.stride());
      scaled.wide = arena.take<double>(count * scaled.stride());
      scaled.narrow = arena.take<float>(count * scaled.stride());
      totals.first = arena.take<double>(count * at.size());
      return arena.take<double>(2 * count);
    });
    states.upload(0, populations, stream);
    stream.zero(totals.first, count * at.size());
    launch({count, kWarp, sizeof(double) * packed_size(rank_), stream}, scale_kernel, states, scaled, mixed, own);
    store_->visit(mixed, [&](const Chunk& chunk) { add(chunk, scaled, at, totals); });
    if (mixed)
      store_->centres.complete({scaled.wide, scaled.stride(), scaled.count, kScaledNoise},
                               totals.from(LikelihoodLayout::kExplained), stream);
    finish(scaled, own, curves_, totals, stream);
    return stream.download(totals.first, count * at.size());
  }

 private:
  void add(const Chunk& chunk, const ScaledPopulations& scaled, const LikelihoodLayout& at, Sums totals) const {
    const ChunkView<double>& wide = chunk.wide;
    const int of_derivatives = at.derivatives == Derivatives::gradient ? kPopulationsAtOnce : 1;
    const double affordable = most_launch_work(chunk.narrow != nullptr) / wide.shape.work();
    const int of_values = static_cast<int>(std::clamp<double>(affordable, kPopulationsAtOnce, kMostValues));
    const int step =
        at.derivatives == Derivatives::none ? of_values / kPopulationsAtOnce * kPopulationsAtOnce : of_derivatives;
    for (int first = 0; first < scaled.count; first += step) {
      const ScaledPopulations some = scaled.part(first, step);
      const Sums sums = totals.from(0, first);
      if (at.derivatives == Derivatives::gradient && wide.is_lone()) {
        add_gradient_by_subwarps(chunk, some, sums, *store_);
      } else if (at.derivatives != Derivatives::none) {
        add_derivatives(chunk, some, at, sums, *store_, libraries_);
      } else if (wide.by_entry() && chunk.narrow != nullptr) {
        add_values_by_threads(chunk.as<float>(), some, sums, *store_);
      } else {
        (wide.is_lone() ? add_values_by_subwarps : add_values_by_warps)(chunk, some, sums, *store_);
      }
    }
  }

  std::shared_ptr<const ChunkStore> store_;
  Libraries libraries_;
  int rank_;
  double curves_;
  mutable DeviceBytes memory_;
};

}  // namespace

std::unique_ptr<Likelihood> make_likelihood(const GpuOptions& options, const CurveStatistics& curves) {
  static_assert(kLargestLikelihoodRank <= kLargestWarpRank);
  GpuOptions fused = options;
  fused.fused = true;  // the libraries have no part in it
  return std::make_unique<CudaLikelihood>(fused, curves);
}

}  // namespace bfda::cuda
