// The interface between the host's Gibbs loop and the hardware. Matrices are column-major. No Eigen: nvcc reads this.
#pragma once

#include <bfda/errors.hpp>
#include <cstdint>
#include <functional>
#include <memory>
#include <span>
#include <vector>

#include "common/covariance_priors.hpp"
#include "common/likelihood.hpp"
#include "common/points.hpp"
#include "common/subjects.hpp"

namespace bfda {

/// One state of the population: P = Sigma^-1 = U'U and mu = U^-1 w.
struct Population {
  std::vector<double> root;  // U: K x K, lower-triangular
  std::vector<double> mean;  // w
  double noise_precision = 1;
  double scale = 1;
};

/// What drawing all curves leaves behind.
struct CurveSums {
  std::vector<double> sum;      // K
  std::vector<double> scatter;  // K x K, both triangles
  double squared_error = 0;
  double log_likelihood = 0;  // of the population that they were drawn under, with the curves integrated out
};

/// From [S; u'] packed.
inline CurveSums unpack_sums(const double* packed, int rank, double error, double log_likelihood) {
  const std::size_t size = rank;
  CurveSums sums{{packed + packed_index(rank, 0), packed + packed_size(rank)},
                 std::vector<double>(size * size),
                 error,
                 log_likelihood};
  for (int i = 0; i < rank; ++i) {
    for (int j = 0; j <= i; ++j) sums.scatter[i + j * size] = sums.scatter[j + i * size] = packed[packed_index(i, j)];
  }
  return sums;
}

/// A Metropolis move: for a symmetric step x, multiply row k of U by exp(x root[k]), w_k by exp(x mean[k]), r by
/// exp(x noise) and s by exp(x scale). Under the `scaled` model every root[k] must be -scale / 2.
struct Move {
  std::vector<double> root;
  std::vector<double> mean;
  double noise = 0;
  double scale = 0;
};

/// The monitored quantities. The last two are functions, which are monitored at each probe.
enum class Monitored { noise_variance, scale, mean, variance };

/// Where a quantity is in one record.
struct MonitorLayout {
  int probes;

  [[nodiscard]] BFDA_PORTABLE int size() const { return 2 + 2 * probes; }
  [[nodiscard]] BFDA_PORTABLE int operator()(Monitored name, int probe = 0) const {
    return name == Monitored::variance ? 2 + probes + probe : static_cast<int>(name) + probe;
  }
};

/// What one chain recorded since the last `collect`.
struct ChainRecord {
  std::vector<double> monitors;  // record after record: see MonitorLayout
  std::vector<Population> kept;
  std::vector<double> accepted;  // a count per move
};

/// A matrix that should be positive definite was not, to the engine's precision.
class __attribute__((visibility("default"))) FactorisationError : public Error {
 public:
  FactorisationError() : Error("a Cholesky factorisation failed: the prior is too extreme for these data") {}
};

/// The hardware, its driver or one of its libraries failed. The CPU could do the same work.
class __attribute__((visibility("default"))) DeviceError : public Error {
 public:
  using Error::Error;
};

struct EngineSettings {
  Hyperparameters prior;
  std::uint64_t seed = 1;
  int chains = 1;
  bool mixed = false;          // single precision per curve; sums and the population stay double
  std::vector<double> probes;  // probes x K: the basis at the monitored times
  /// If set, replaces this process's sums by their totals over all processes that hold a shard of the curves.
  std::function<void(std::span<double>)> combine;
  int batch = 1;  // how many records of each chain to have room for, between calls of `collect`
};

struct ChainRange {
  int first = 0;
  int count = 1;
};

/// Holds the chains' states between steps. Steps may be queued; `state`, `sums` and `collect` wait for them.
class Engine : Uncopied {
 public:
  virtual ~Engine() = default;

  /// Whether different host threads may step different chains at once.
  [[nodiscard]] virtual bool steps_chains_apart() const = 0;

  virtual void set_state(int chain, const Population& population) = 0;
  [[nodiscard]] virtual Population state(int chain) = 0;
  [[nodiscard]] virtual CurveSums sums(int chain) = 0;
  virtual void set_moves(const std::vector<Move>& moves) = 0;

  /// Draws every curve and reduces the draws. The marginal likelihood falls out of the same factors.
  virtual void draw_curves(ChainRange chains, std::uint32_t sweep) = 0;
  /// Proposes a population together with new curves, and accepts on the marginal likelihood. Follows `draw_curves`.
  virtual void try_move(ChainRange chains, std::uint32_t sweep, int move) = 0;
  /// Shifts mu and all curves together, then draws r, Sigma, mu and s from the sums. The shift is a Gibbs step too:
  /// it moves the mean in the directions that a curve says little about, where the curves would hold it in place.
  virtual void draw_population(ChainRange chains, std::uint32_t sweep) = 0;
  /// Draws the curves anew, and then redraws each row of U and w in turn with every eta = U zeta - w fixed (Yu and
  /// Meng, 2011): by a normal draw off the diagonal, and a slice step on it. In a direction that a curve says little
  /// about, that is nearly a draw from the prior, where the curves themselves would hold Sigma in place. Only for the
  /// inverse-Wishart prior. Only a GPU heeds `mixed` in it. The sums are stale afterwards.
  virtual void interweave(ChainRange chains, std::uint32_t sweep) = 0;
  /// Notes the monitored quantities and, if `keep`, the whole population.
  virtual void record(ChainRange chains, bool keep) = 0;
  /// Hands over every chain's records. Throws FactorisationError if a step since the last call failed.
  [[nodiscard]] virtual std::vector<ChainRecord> collect() = 0;
};

/// The conditional distributions of some curves under each of J populations. Lone curves come first, then the groups'
/// members.
struct CurveMoments {
  std::vector<double> means;        // K x J per curve
  std::vector<double> draws;        // K x J per curve: one draw under each population
  std::vector<double> covariances;  // K x K per lone curve, then per group: Q^-1 averaged over the populations

  CurveMoments(const CurveStatistics& curves, std::size_t populations)
      : means(curves.members() * curves.rank * populations),
        draws(means.size()),
        covariances(curves.factors() * curves.rank * curves.rank) {}
};

/// Smooths curves under a fixed set of populations, in double precision. Threads may share one.
class Smoother : Uncopied {
 public:
  virtual ~Smoother() = default;

  /// No group may be collapsed. Throws FactorisationError.
  [[nodiscard]] virtual CurveMoments moments(const CurveStatistics& curves) const = 0;
};

/// Evaluates many populations in one pass over a fixed set of curves. It draws nothing.
class Likelihood : Uncopied {
 public:
  virtual ~Likelihood() = default;

  /// Population after population: see LikelihoodLayout. A failed factorisation leaves NaN in its population's sums.
  /// If `mixed`, lone curves are factored in single precision, but not for an information.
  [[nodiscard]] virtual std::vector<double> sums(std::span<const Population> populations, Derivatives derivatives,
                                                 bool mixed) const = 0;
};

/// About as many of `pass_work`'s multiply-adds as a core does in a second.
constexpr double core_rate(bool mixed) {
  return mixed ? 3e10 : 1.5e10;
}

/// What a pass costs on some hardware, in the multiply-adds that a core of the CPU would do meanwhile.
struct Pace {
  double speed = 1;
  double latency = 0;

  [[nodiscard]] double of(double work) const { return work / speed + latency; }
};

/// The best rates, per second, of loops that do nothing else.
struct Limits {
  double bytes = 0;
  double single_multiply_adds = 0;
  double double_multiply_adds = 0;
};

class Accelerator;

/// One kind of hardware. Any call may throw DeviceError.
class Backend : Uncopied {
 public:
  virtual ~Backend() = default;

  /// `curves` must outlive the engine.
  [[nodiscard]] virtual std::unique_ptr<Engine> engine(const CurveStatistics& curves,
                                                       const EngineSettings& settings) const = 0;
  [[nodiscard]] virtual std::unique_ptr<Smoother> smoother(const std::vector<Population>& populations,
                                                           std::uint64_t seed) const = 0;
  /// `curves` must outlive it. K may be up to kLargestLikelihoodRank.
  [[nodiscard]] virtual std::unique_ptr<Likelihood> likelihood(const CurveStatistics& curves) const = 0;
  /// `data` must outlive it. K may be up to kLargestSubjectRank.
  [[nodiscard]] virtual std::unique_ptr<SubjectPass> subject_pass(const SubjectStatistics& data) const = 0;

  [[nodiscard]] virtual Pace pace(bool /*mixed*/) const { return {}; }
  [[nodiscard]] virtual Limits measure_limits() const { return {}; }
  /// Null for hardware that works in the host's memory.
  [[nodiscard]] virtual const Accelerator* accelerator() const { return nullptr; }
};

/// What hardware with a memory of its own does besides. The host's code for the same passes is their definition.
class Accelerator : Uncopied {
 public:
  virtual ~Accelerator() = default;

  /// Whether it can form the statistics of curves under this model.
  [[nodiscard]] virtual bool projects(const SplineModel& model) const = 0;
  /// Sets the `on_device`. Any `lone` points are the lone curves, and are added to the sums of squares and of G.
  virtual void upload_statistics(CurveStatistics& curves, const LonePoints& lone, const SplineModel& model) const = 0;

  /// For each point, the error of predicting it from the curve's others and that error's variance; then each curve's
  /// squared Mahalanobis distance. All the model's coordinates must be fixed. Null if the model is too
  /// large.
  [[nodiscard]] virtual std::unique_ptr<PointPass> leave_one_out(const SplineModel& model, OwnShare share) const = 0;
  /// A SummaryLayout for each curve. `model` is the sampler's, and `detailed` fixes what that takes for noise. Null if
  /// they are too large.
  [[nodiscard]] virtual std::unique_ptr<PointPass> summaries(const SplineModel& model, const SplineModel& detailed,
                                                             const std::vector<Population>& populations,
                                                             SummaryRules rules) const = 0;
};

}  // namespace bfda
