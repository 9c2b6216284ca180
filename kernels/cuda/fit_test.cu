// The fit test's counts of standardised residuals. A warp takes a curve under a few populations at once.
#include "cuda/summaries.cuh"

namespace bfda::cuda {
namespace {

/// A lane works for one of these, and for every fourth point or spline.
constexpr int kPopulations = kWarp / 4;

/// Its matrices in shared memory have a column for each population, and count in that population's noise. Where
/// directions are fixed, they and the noise are drawn from their prior and corrected, as in Conditional::draw_prior.
template <class Real>
class FitTest {
 public:
  __device__ FitTest(const SplineModelView& model, const PointsView& curves, const SummaryMemory& memory, int curve)
      : model_(model),
        points_(model, curves, curve),
        loadings_(memory.loadings, model, curve),
        band_(memory.bands + static_cast<std::size_t>(curve) * kBandWidth * (model.splines + kReach) +
              kBandWidth * kReach),
        staged_(reinterpret_cast<Point*>(shared_memory())),
        noise_(reinterpret_cast<double*>(staged_ + kWarp)),
        fit_(noise_ + (kWarp + kReach) * kPopulations),
        sums_(fit_ + (model.splines + kReach) * kPopulations),
        vector_(sums_ + model.splines * kPopulations) {}

  /// The fit starts as the curve's draw. The values are multiplied by `gain`.
  __device__ __forceinline__ void start(const double* draw, double gain) {
    gain_ = gain;
    each_entry(model_.splines + 2 * kReach, [&](int /*row*/, int at) { fit_[at - kReach * kPopulations] = 0; });
    each_entry(model_.coordinates - model_.fixed, [&](int k, int at) { vector_[at] = gain * draw[k]; });
    add_to_fit(model_.coordinates - model_.fixed, 1, [&](int i, int k) { return root(i, model_.fixed + k); });
  }

  /// Adds a multiple of what the fixed directions follow of the residuals to those.
  __device__ __forceinline__ void inflate(double factor) const {
    sum_residuals();
    follow(-factor);
  }

  __device__ __forceinline__ void draw_fixed_directions(const DeviceRandom& random) const {
    BFDA_NO_UNROLL
    for (int first = 4 * part_; first < model_.fixed; first += 4 * 4)
      store_normals(random, first, vector_ + first * kPopulations);
    __syncwarp();
    add_to_fit(model_.fixed, 1, [&](int i, int c) { return root(i, c); });
    sum_residuals();
    subtract_noise(random);
    follow(1);
  }

  /// Each lane of a population gets its whole counts.
  __device__ __forceinline__ void count(int (&above)[kQuartiles]) const {
    for (int first = 0; first < points_.count; first += kWarp) {
      stage(first);
      BFDA_UNROLL_BY(2)
      for (int j = part_; j < kWarp; j += 4) {
        const auto residual =
            static_cast<Real>(gain_ * staged_[j].x - staged_[j].dot(fit_ + population_, kPopulations));
        BFDA_UNROLL
        for (int q = 0; q < kQuartiles; ++q)
          above[q] += first + j < points_.count && residual > static_cast<Real>(normal_quartile(q)) ? 1 : 0;
      }
    }
    BFDA_UNROLL
    for (int q = 0; q < kQuartiles; ++q) {
      for (int distance = kPopulations; distance < kWarp; distance *= 2)
        above[q] += __shfl_xor_sync(0xFFFFFFFFU, above[q], distance);
    }
  }

 private:
  [[nodiscard]] __device__ double root(int spline, int coordinate) const {
    return model_.root[spline * model_.width + coordinate];
  }

  /// Calls `work(row, place)` for this lane's entries of a matrix, and waits for the warp.
  template <class Work>
  __device__ __forceinline__ void each_entry(int rows, const Work& work) const {
    for (int row = part_; row < rows; row += 4) work(row, row * kPopulations + population_);
    __syncwarp();
  }

  /// Calls `store(place, value)` for each entry of the product of `entry(row, k)` with a matrix. A lane takes a row.
  template <class Entry, class Store>
  __device__ __forceinline__ static void multiply(int rows, int depth, const Entry& entry, const double* matrix,
                                                  const Store& store) {
    Team::warp().each(rows, [&](int row) {
      double sums[kPopulations] = {};
      BFDA_UNROLL_BY(2)
      for (int k = 0; k < depth; ++k) {
        const double left = entry(row, k);
        BFDA_UNROLL
        for (int p = 0; p < kPopulations; p += 2) {
          const Packet<double> right = Packet<double>::at(matrix + k * kPopulations + p);
          sums[p] += left * right.values[0], sums[p + 1] += left * right.values[1];
        }
      }
      BFDA_UNROLL
      for (int p = 0; p < kPopulations; ++p) store(row * kPopulations + p, sums[p]);
    });
  }

  template <class Entry>
  __device__ __forceinline__ void add_to_fit(int depth, double factor, const Entry& entry) const {
    multiply(model_.splines, depth, entry, vector_, [&](int at, double value) { fit_[at] += factor * value; });
  }

  /// B'W times the residuals.
  __device__ __forceinline__ void sum_residuals() const {
    each_entry(model_.splines, [&](int i, int at) {
      sums_[at] = gain_ * band_[kBandWidth * i + kBandWidth - 1] -
                  times_band(band_, i, [&](int j) { return fit_[j * kPopulations + population_]; });
    });
  }

  /// Adds a multiple of the fixed directions' posterior mean, given values with the present sums, to the fit.
  __device__ __forceinline__ void follow(double factor) const {
    multiply(
        model_.fixed, model_.splines, [&](int c, int i) { return loadings_(c, i); }, sums_,
        [&](int at, double value) { vector_[at] = value; });
    add_to_fit(model_.fixed, factor, [&](int i, int c) { return loadings_(c, i); });
  }

  /// Normals `first` to `first` + 3, in as many rows.
  __device__ __forceinline__ void store_normals(const DeviceRandom& random, int first, double* rows) const {
    Real normals[4];
    four_normals(random, first / 4, normals);
    BFDA_UNROLL
    for (int k = 0; k < 4; ++k) rows[k * kPopulations + population_] = normals[k];
  }

  /// A point for each lane, with its splines and its value times the root of its weight.
  __device__ __forceinline__ void stage(int first) const {
    Point point = points_.at(first + static_cast<int>(threadIdx.x));
    const double root = point.weight > 0 ? point.weight * inverse_root(point.weight) : 0;
    point.x *= root;
    BFDA_UNROLL
    for (double& value : point.basis) value *= root;
    __syncwarp();  // the last points have been read
    staged_[threadIdx.x] = point;
    __syncwarp();
  }

  /// Takes a draw of the noise from the sums. Its normals follow the fixed directions', and come in whole slots.
  __device__ __forceinline__ void subtract_noise(const DeviceRandom& random) const {
    for (int first = -(model_.fixed % 4); first < points_.count; first += kWarp) {
      __syncwarp();  // the last noise has been read
      BFDA_NO_UNROLL
      for (int j = 4 * part_; j < kWarp; j += 4 * 4)
        store_normals(random, model_.fixed + first + j, noise_ + j * kPopulations);
      stage(first);
      BFDA_UNROLL_BY(4)
      for (int j = 0; j < kWarp; ++j) {
        const int i = (part_ - staged_[j].first) & 3;
        sums_[(staged_[j].first + i) * kPopulations + population_] -=
            staged_[j].basis[i] * noise_[j * kPopulations + population_];
      }
    }
    __syncwarp();
  }

  const SplineModelView& model_;
  CurveAtPoints points_;
  Loadings loadings_;
  const double* band_;
  int population_ = static_cast<int>(threadIdx.x % kPopulations), part_ = static_cast<int>(threadIdx.x / kPopulations);
  double gain_ = 0;
  Point* staged_;
  double *noise_, *fit_;  // the latter has kReach rows of zeros before and after it
  double *sums_, *vector_;
};

template <class Real>
__global__ void __launch_bounds__(kWarp)
    fit_test_kernel(SplineModelView model, SummaryPopulations populations, LeverageCorrection leverage,
                    PointsView curves, SummaryMemory memory, double* results) {
  const int curve = static_cast<int>(blockIdx.x) % curves.count;
  const int wanted = static_cast<int>(blockIdx.x) / curves.count * kPopulations + threadIdx.x % kPopulations;
  const int p = wanted < populations.count ? wanted : 0;
  const auto points = static_cast<long>(curves.offsets[curve + 1] - curves.offsets[curve]);
  FitTest<Real> test(model, curves, memory, curve);
  test.start(memory.draws + (static_cast<std::size_t>(curve) * populations.count + p) * populations.rank,
             sqrt(populations.noise_precision(p)) * leverage.of_whole(points, model.splines));
  if (model.fixed > 0) {
    if (const double factor = leverage.of_followed(points, model.splines); factor > 0) test.inflate(factor);
    test.draw_fixed_directions(DeviceRandom(residual_noise_address(populations.seed, curves.ids[curve]), p));
  }
  int above[kQuartiles] = {};
  test.count(above);
  if (threadIdx.x >= kPopulations || wanted != p) return;
  const SummaryLayout at{model.splines, populations.rank, populations.count};
  BFDA_UNROLL
  for (int q = 0; q < kQuartiles; ++q)
    results[static_cast<std::size_t>(curve) * at.size() + at.counts() + kQuartiles * p + q] = above[q];
}

}  // namespace

std::size_t fit_test_shared_bytes(const SplineModelView& model) {
  return kWarp * sizeof(Point) + sizeof(double) * kPopulations * (kWarp + 2 * (model.splines + kReach) + model.width);
}

void queue_fit_test(const SplineModelView& model, const SummaryPopulations& populations, LeverageCorrection leverage,
                    const PointsView& curves, const SummaryMemory& memory, double* results, cudaStream_t stream) {
  const std::size_t blocks = static_cast<std::size_t>(curves.count) * divide_up(populations.count, kPopulations);
  launch({blocks, kWarp, fit_test_shared_bytes(model), stream},
         populations.mixed ? fit_test_kernel<float> : fit_test_kernel<double>, model, populations, leverage, curves,
         memory, results);
}

}  // namespace bfda::cuda
