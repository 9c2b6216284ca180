// A CUDA module for `gpu_gain.py`, in which a GPU's work takes no time on the clock of `bfda_serial_time`. So a run
// measures what stays on the host. It counts that work, and writes the counts to the file that BFDA_GPU_COUNTS names.
//
// The CPU's engines sample. Of each tile of points, the host stand-in that BFDA_STAND_IN names takes the curve that the
// host checks, and the others get copies of its results. So the curves' tables of such a run are wrong.
#include <dlfcn.h>

#include <Eigen/Cholesky>
#include <fstream>
#include <map>
#include <mutex>

#include "basis/bspline.hpp"
#include "common/parallel.hpp"
#include "core/dense.hpp"
#include "cpu/cpu.hpp"
#include "cuda/module.hpp"
#include "serial_time.hpp"

namespace bfda {
namespace {

struct Paused : Uncopied {
  Paused() { bfda_set_clock_paused(true); }
  ~Paused() { bfda_set_clock_paused(false); }
};

class Counts : Uncopied {
 public:
  ~Counts() {
    const char* path = std::getenv("BFDA_GPU_COUNTS");
    std::ofstream file(path != nullptr ? path : "");
    for (const auto& [name, amount] : amounts_) file << name << ' ' << amount << '\n';
  }

  static void add(const std::string& name, std::size_t amount) {
    static Counts all;
    const std::lock_guard lock(all.mutex_);
    all.amounts_[name] += amount;
  }

 private:
  std::mutex mutex_;
  std::map<std::string, std::size_t> amounts_;
};

/// Counts a pass over all curves under some populations.
template <class Work>
auto pass(const std::string& name, std::size_t populations, const Work& work) {
  Counts::add(name, populations);
  Counts::add(name + "_calls", 1);
  const Paused paused;
  return work();
}

class FreeEngine final : public Engine {
 public:
  explicit FreeEngine(std::unique_ptr<Engine> engine) : cpu_(std::move(engine)) {}

  [[nodiscard]] bool steps_chains_apart() const override { return false; }
  void set_state(int chain, const Population& population) override { cpu_->set_state(chain, population); }
  Population state(int chain) override { return cpu_->state(chain); }
  CurveSums sums(int chain) override { return cpu_->sums(chain); }
  void set_moves(const std::vector<Move>& moves) override { cpu_->set_moves(moves); }
  void draw_curves(ChainRange chains, std::uint32_t sweep) override {
    pass("draw", chains.count, [&] { cpu_->draw_curves(chains, sweep); });
  }
  void try_move(ChainRange chains, std::uint32_t sweep, int move) override {
    pass("draw", chains.count, [&] { cpu_->try_move(chains, sweep, move); });
  }
  void draw_population(ChainRange chains, std::uint32_t sweep) override {
    pass("population", chains.count, [&] { cpu_->draw_population(chains, sweep); });
  }
  void interweave(ChainRange chains, std::uint32_t sweep) override {
    pass("interweave", chains.count, [&] { cpu_->interweave(chains, sweep); });
  }
  void record(ChainRange chains, bool keep) override { cpu_->record(chains, keep); }
  std::vector<ChainRecord> collect() override { return cpu_->collect(); }

 private:
  std::unique_ptr<Engine> cpu_;
};

class FreeLikelihood final : public Likelihood {
 public:
  explicit FreeLikelihood(std::unique_ptr<Likelihood> likelihood) : cpu_(std::move(likelihood)) {}

  [[nodiscard]] std::vector<double> sums(std::span<const Population> populations, Derivatives derivatives,
                                         bool mixed) const override {
    constexpr std::array kNames{"value", "gradient", "expected", "observed"};
    std::string name = kNames.at(static_cast<std::size_t>(derivatives));
    if (derivatives <= Derivatives::gradient && !mixed) name += "_double";
    return pass(name, populations.size(), [&] { return cpu_->sums(populations, derivatives, mixed); });
  }

 private:
  std::unique_ptr<Likelihood> cpu_;
};

class FreePass final : public PointPass {
 public:
  /// `per_point` results come first, and then those of each curve.
  FreePass(std::unique_ptr<PointPass> pass, std::size_t per_point) : stand_in_(std::move(pass)), per_point_(per_point) {
    if (!stand_in_) throw DeviceError("the model is too large for a GPU's passes over the points");
  }

  [[nodiscard]] std::vector<double> run(const CurvePoints& curves, bool test) const override {
    const Paused paused;
    const std::size_t points = curves.offsets[1], leading = per_point_ * points;
    CurvePoints first;
    first.add(curves.ids[0], {curves.times.data(), points}, {curves.values.data(), points},
              {curves.weights.data(), curves.weights.empty() ? 0 : points});
    const std::vector<double> own = stand_in_->run(first, test);
    std::vector<double> all(per_point_ * curves.times.size());
    for (std::size_t at = 0; at < all.size(); ++at) all[at] = own[at % leading];
    for (std::size_t i = 0; i < curves.ids.size(); ++i)
      std::ranges::copy(std::span(own).subspan(leading), std::back_inserter(all));
    Counts::add("bytes", sizeof(double) * (all.size() + 2 * curves.times.size() + curves.weights.size()));
    Counts::add("tiles", 1);
    return all;
  }

 private:
  std::unique_ptr<PointPass> stand_in_;
  std::size_t per_point_;
};

/// [G, h; h', x'x] of one curve.
Matrix statistics_of(const SplineModel& model, const SplineBasis& basis, const CurvePoints& points, std::size_t curve) {
  const Index splines = model.splines(), size = model.coordinates(), fixed = model.fixed;
  const Vector mean = as_vector(model.mean),
               fine = model.fine.empty() ? Vector::Zero(splines).eval() : as_vector(model.fine);
  Matrix sums = Matrix::Zero(splines + 1, splines + 1), root = Matrix::Zero(splines + 1, size + 1);
  for (std::size_t j = points.offsets[curve]; j < points.offsets[curve + 1]; ++j) {
    const BasisRow row = basis.at(points.times[j]);
    const double x = (points.values[j] - row.dot(mean)) / model.unit;
    const double weight = 1 / (1 / (points.weights.empty() ? 1 : points.weights[j]) + row.diagonal_form(fine));
    sums.block<4, 4>(row.first, row.first) += weight * row.values * row.values.transpose();
    sums.block<4, 1>(row.first, splines) += weight * x * row.values;
    sums(splines, splines) += weight * x * x;
  }
  sums.row(splines) = sums.col(splines).transpose().eval();
  root.topLeftCorner(splines, size) = as_vector(model.root).reshaped(size, splines).transpose();
  root(splines, size) = 1;
  const Matrix joint = dense::product(root.transpose(), dense::product(sums, root));
  const Matrix across = joint.topRightCorner(fixed, size + 1 - fixed);
  const Matrix within = joint.topLeftCorner(fixed, fixed) + Matrix::Identity(fixed, fixed);
  return joint.bottomRightCorner(across.cols(), across.cols()) - across.transpose() * within.llt().solve(across);
}

class FreeBackend final : public Backend, public Accelerator {
 public:
  FreeBackend() {
    void* library = dlopen(std::getenv("BFDA_STAND_IN"), RTLD_NOW);
    if (library == nullptr) throw DeviceError(dlerror());
    stand_in_ = reinterpret_cast<decltype(&bfda_cuda_module)>(dlsym(library, "bfda_cuda_module"))()->backend({});
  }

  [[nodiscard]] std::unique_ptr<Engine> engine(const CurveStatistics& curves,
                                               const EngineSettings& settings) const override {
    const Paused paused;
    return std::make_unique<FreeEngine>(cpu_backend()->engine(curves, settings));
  }
  [[nodiscard]] std::unique_ptr<Smoother> smoother(const std::vector<Population>& populations,
                                                   std::uint64_t seed) const override {
    return cpu_backend()->smoother(populations, seed);
  }
  [[nodiscard]] std::unique_ptr<SubjectPass> subject_pass(const SubjectStatistics& data) const override {
    return cpu_backend()->subject_pass(data);
  }
  [[nodiscard]] std::unique_ptr<Likelihood> likelihood(const CurveStatistics& curves) const override {
    const Paused paused;
    return std::make_unique<FreeLikelihood>(cpu_backend()->likelihood(curves));
  }
  [[nodiscard]] const Accelerator* accelerator() const override { return this; }

  [[nodiscard]] bool projects(const SplineModel& model) const override { return model.period == 0; }
  void upload_statistics(CurveStatistics& curves, const LonePoints& lone, const SplineModel& model) const override {
    constexpr std::size_t kAtOnce = std::size_t{1} << 20U;
    const SplineBasis basis(model.knots, model.order);
    const int rank = curves.rank;
    if (const Paused paused; lone.count > 0) curves.lone = {lone.count, rank};
    CurvePoints points;
    for (std::size_t first = 0; first < lone.count; first += points.ids.size()) {
      points.clear();
      while (first + points.ids.size() < lone.count && points.times.size() < kAtOnce)
        lone.add(first + points.ids.size(), points);
      const Paused paused;
      Counts::add("bytes", sizeof(double) * (2 * points.times.size() + points.weights.size()));
      std::vector<double> squares(points.ids.size());
      parallel_for(squares.size(), [&](std::size_t i) {
        const Matrix own = statistics_of(model, basis, points, i);
        curves.lone.set(first + i, points.ids[i], own);
        squares[i] = own(rank, rank);
      });
      curves.totals.sum_of_squares += as_vector(squares).sum();
    }
    const Paused paused;
    curves.sum_grams();
  }
  [[nodiscard]] std::unique_ptr<PointPass> leave_one_out(const SplineModel& model, OwnShare share) const override {
    const Paused paused;
    return std::make_unique<FreePass>(stand_in_->accelerator()->leave_one_out(model, share), 2);
  }
  [[nodiscard]] std::unique_ptr<PointPass> summaries(const SplineModel& model, const SplineModel& detailed,
                                                     const std::vector<Population>& populations,
                                                     SummaryRules rules) const override {
    const Paused paused;
    return std::make_unique<FreePass>(stand_in_->accelerator()->summaries(model, detailed, populations, rules), 0);
  }

 private:
  std::shared_ptr<const Backend> stand_in_;
};

}  // namespace
}  // namespace bfda

const bfda::CudaModule* bfda_cuda_module() {
  using namespace bfda;
  static const CudaModule kModule{
      BFDA_VERSION, [] { return std::vector<GpuInfo>{{"free GPU"}}; },
      [](const GpuOptions& /*options*/) -> std::shared_ptr<const Backend> { return std::make_shared<FreeBackend>(); }};
  return &kModule;
}
