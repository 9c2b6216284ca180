#include "sampler/moves.hpp"

#include "common/host_random.hpp"
#include "core/dense.hpp"

namespace bfda {
namespace {

/// Interweaving costs three to five sweeps, and its draws are so nearly independent that other quantities would set the
/// run's length if it came oftener.
constexpr int kShortPeriod = 5, kLongPeriod = 50;

/// The share of a coordinate's observed variance that is signal.
Vector signal_shares(const SamplingPrior& prior, const Vector& variances, double noise_variance) {
  const Eigen::ArrayXd signal = variances.array() * prior.information.array();
  return signal / (signal + noise_variance);
}

/// A normal approximation to the posterior of (log sigma_k^2, ..., log s, log noise variance), where sigma_k^2 is the
/// variance of coordinate k given the earlier ones. Each coordinate is taken as observed by itself, with noise.
struct Approximation {
  Matrix covariance;
  bool rigid;
  Vector complete;  // each variable's precision when the curves are known

  Approximation(const auto& covariance_prior, const DataTotals& totals, const Vector& shares)
      : rigid(covariance_prior.kRigid) {
    const Index rank = shares.size();
    const Index s = rank;
    const Index noise = rank + 1;
    const double half = totals.curves / 2;
    Matrix precision = Matrix::Zero(rank + 2, rank + 2);
    complete.setZero(rank + 2);
    precision(s, s) = covariance_prior.scale_shape;
    precision(noise, noise) =
        covariance_prior.noise_shape + std::max(0.0, totals.observations / 2 - half * static_cast<double>(rank));
    for (Index k = 0; k < rank; ++k) {
      const double tie = covariance_prior.tie(static_cast<double>(k), half);
      precision(k, k) = half * shares[k] * shares[k] + (tie > 0 ? tie : covariance_prior.scale_shape + 0.25);
      precision(s, k) = -tie;
      precision(s, s) += tie;
      precision(noise, k) = half * shares[k] * (1 - shares[k]);
      precision(noise, noise) += half * (1 - shares[k]) * (1 - shares[k]);
      complete[k] = covariance_prior.kRigid ? 0 : half + tie;
      complete[s] += covariance_prior.kRigid ? half : tie;
    }
    complete[noise] = totals.observations / 2;
    precision.diagonal().array() += 1e-3;
    const dense::Cholesky factor(precision);
    if (!factor.definite()) throw FactorisationError();
    covariance = factor.inverse();
  }

  /// About how many Gibbs steps it takes to cross the variable's posterior.
  [[nodiscard]] double own_slowness(Index variable) const {
    return covariance(variable, variable) * complete[variable];
  }

  /// With a share of the slowness of each variable that it is correlated with: the integrated autocorrelation of a
  /// diffusion with Gibbs's steps.
  [[nodiscard]] double slowness(Index variable) const {
    return covariance.col(variable).cwiseAbs2().dot(complete) / covariance(variable, variable);
  }
};

}  // namespace

int MovePlan::move_in(std::uint32_t sweep, int slot) const {
  if (slot < constant) return slot;
  return constant + static_cast<int>((std::size_t{sweep} * rotating + slot - constant) % (moves.size() - constant));
}

void MovePlan::aim(const SamplingPrior& prior, const DataTotals& totals, const std::vector<Population>& states) {
  const int rank = static_cast<int>(prior.variances.size());
  Eigen::ArrayXd log_variances = Eigen::ArrayXd::Zero(rank);
  double log_noise = 0;
  for (const Population& state : states) {
    log_variances -= 2 * as_square(state.root).diagonal().array().log() / static_cast<double>(states.size());
    log_noise -= std::log(state.noise_precision) / static_cast<double>(states.size());
  }
  const Vector shares = signal_shares(prior, log_variances.exp(), std::exp(log_noise));
  const auto approximation = with_covariance_prior(
      prior.hyper, [&](const auto& covariance_prior) { return Approximation(covariance_prior, totals, shares); });

  constexpr double kSlow = 4;
  targets.clear();
  if (approximation.slowness(rank) > kSlow) targets.push_back(rank);
  // What the noise inherits comes from variables that are slower still, and that would set the run's length anyway.
  if (approximation.own_slowness(rank + 1) > kSlow) targets.push_back(rank + 1);
  constant = static_cast<int>(targets.size());
  // In a full covariance, a weak coordinate's correlations are as slow as its variance, so freeing that gains nothing.
  for (int k = 0; k < rank && !is_correlated(prior.hyper) && !approximation.rigid; ++k) {
    if (approximation.slowness(k) > 3 * kSlow) targets.push_back(k);
  }
  rotating = std::ssize(targets) > constant ? 1 : 0;

  log_steps.resize(rank + 2, std::log(2.0));
  moves.clear();
  for (const int target : targets) {
    const Vector line = approximation.covariance.col(target) * std::exp(log_steps[target]) /
                        std::sqrt(approximation.covariance(target, target));
    Vector root = -line.head(rank) / 2;
    if (approximation.rigid) root.setConstant(-line[rank] / 2);
    // Where the data fix the mean it stays; where the prior does, it follows its standard deviation.
    const Eigen::ArrayXd fixed =
        totals.curves * shares.array() / (totals.curves * shares.array() + prior.hyper.mean_weight);
    moves.push_back({to_list(root), to_list(root.array() * fixed), -line[rank + 1], line[rank]});
  }
}

void MovePlan::tune(const std::vector<double>& accepted, const std::vector<double>& tried) {
  constexpr double kAcceptance = 0.33;  // the best rate for two-humped steps
  for (std::size_t m = 0; m < moves.size(); ++m) {
    log_steps[targets[m]] += 1.5 * (accepted[m] - kAcceptance * tried[m]) / (tried[m] + 10);
  }
}

bool MovePlan::interweave_oftener() {
  if (interweaving_period <= kShortPeriod) return false;
  interweaving_period = kShortPeriod;
  return true;
}

/// Plain sweeps crawl where several directions are weak, and the curves outweigh the prior there. Under a prior with
/// much weight the moves often suffice, so the step starts as a rare one.
int interweaving_period(const SamplingPrior& prior, const DataTotals& totals) {
  constexpr double kFewestWeak = 4, kLeastCurvesPerDegree = 0.75, kWeightyPrior = 20;
  const double weak = (1 - signal_shares(prior, prior.variances, prior.noise_variance).array()).sum();
  if (!(is_correlated(prior.hyper) && weak > kFewestWeak && totals.curves > kLeastCurvesPerDegree * prior.hyper.delta))
    return 0;
  return prior.hyper.delta < kWeightyPrior ? kShortPeriod : kLongPeriod;
}

/// A variance's draws have the autocorrelation 1 - share^2, until the moves and the interweaving take over.
double expected_slowness(const SamplingPrior& prior) {
  constexpr double kMost = 12;
  const double share = signal_shares(prior, prior.variances, prior.noise_variance).minCoeff();
  return std::min(kMost, 2 / (share * share) - 1);
}

Population start_population(const SamplingPrior& prior, const DataTotals& totals, std::uint64_t seed, int chain) {
  const int rank = static_cast<int>(prior.variances.size());
  const Hyperparameters& hyper = prior.hyper;
  const Address address{seed, static_cast<std::uint32_t>(chain), 0, Purpose::start};
  const Random scalars(address, 2 * rank);
  const double spread = std::min(0.4, 3 / std::sqrt(totals.curves));
  const double amplitude = std::exp(spread * scalars.normal(0));
  const Vector shares = signal_shares(prior, prior.variances, prior.noise_variance);
  const bool wishart = is_correlated(hyper);

  Population start{{},
                   std::vector<double>(rank),
                   std::exp(spread * scalars.normal(1)) / prior.noise_variance,
                   amplitude * (wishart ? hyper.delta - 1 : prior.variances.mean())};
  Matrix root = (amplitude * prior.variances).cwiseSqrt().cwiseInverse().asDiagonal();
  for (int k = 0; k < rank; ++k) {
    // A draw from the posterior after a quarter of the curves, each counted as far as it informs the entry.
    const double seen = totals.curves / 4 * shares[k];
    const Random random(address, k);
    start.mean[k] = random.normal(k) / std::sqrt(hyper.mean_weight + seen);
    if (!wishart) continue;
    for (int j = 0; j < k; ++j) root(k, j) = random.normal(j) / std::sqrt(start.scale + amplitude * seen * shares[j]);
    const double degrees = hyper.delta + k + seen * shares[k];
    root(k, k) =
        std::sqrt(2 * Random(address, rank + k).gamma(degrees / 2) / (start.scale + amplitude * seen * shares[k]));
  }
  start.root = to_list(root);
  return start;
}

}  // namespace bfda
