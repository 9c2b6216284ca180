#include <memory>

#include "common/parallel.hpp"
#include "selection/grids.hpp"
#include "selection/learned_covariance.hpp"
#include "selection/noise_ridge.hpp"
#include "selection/process_fit.hpp"
#include "selection/screening.hpp"

namespace bfda {
namespace {

using P = FlexibleKernel;

/// The finest basis worth trying: one that resolves the densest curves, as far as that can be afforded.
int finest_size(const DataSummary& data, const PriorSettings& options) {
  std::size_t longest = 0;
  for (const CurveView& curve : data.sample) longest = std::max(longest, curve.times.size());
  const double affordable =
      std::min(std::sqrt(kMostBytes / (4 * data.patterns)) - 2, std::cbrt(6 * kMostPassWork / data.patterns));
  const bool fixed = options.may_fix_directions() && is_long(data, kLargestBasis);
  const double wanted = std::max(kSplinesPerPoint * static_cast<double>(longest), double{kLongCurve});
  return static_cast<int>(
      std::clamp(fixed ? wanted : std::min(wanted, affordable), double{kSmallestBasis}, double{kLargestBasis}));
}

/// Sets all in the candidate that follows from its kernel.
void set_kernel(const ProcessFit& process, const MaternKernel& kernel, const DataSummary& data,
                const PriorSettings& options, Candidate& candidate) {
  const auto& [fitted, parts] = kernel;
  candidate.kernel = kernel;
  candidate.rough = fitted[P::nu] < std::log(kRandomWalkNu);
  candidate.covariance = process.covariance_at_sites(fitted);
  candidate.noise_variance = std::exp(fitted[P::noise]);
  const double variance = data.variance();
  const double range = process.rho_unit();
  std::vector<Setting>& settings = candidate.settings;
  settings = {{"rho", options.rho.value_or(std::exp(fitted[P::rho]) * range)},
              {"nu", options.nu.value_or(std::exp(fitted[P::nu]))},
              {"matern_variance", std::exp(fitted[P::variance]) * variance}};
  if (parts.trend) settings.push_back({"trend_variance", std::exp(fitted[P::trend]) * variance});
  if (parts.trend) settings.push_back({"trend_rho", std::exp(fitted[P::trend_rho]) * range});
  if (parts.scale) settings.push_back({"log_scale_series", to_list(fitted.segment(P::scale, P::kDegree))});
  if (parts.warp) settings.push_back({"log_speed_series", to_list(fitted.segment(P::warp, P::kDegree))});
}

class MaternSearch {
 public:
  MaternSearch(const DataSummary& data, const PriorSettings& options, const Control& control, MaternRules rules = {})
      : data_(data), options_(options), control_(control), rules_(std::move(rules)), kernel_{first_kernel(data), 0} {}

  /// The parts of a `settled` kernel are taken over.
  Candidate choose(int finest, const MaternKernel* settled = nullptr) {
    choose_basis(finest);
    if (settled != nullptr) {
      parts_ = settled->parts;
      parts_.random_walk = false;
      kernel_.parameters = settled->parameters;
    } else if (options_.kernel == KernelFamily::automatic && !options_.asks_for_pilot_kernel() && !options_.rho &&
               !data_.periodic)
      extend_kernel();
    process_->fit_mean(kernel_.parameters, true);
    kernel_ = process_->fit_kernel(kernel_.parameters, parts_);
    if (rules_.tries_random_walk && !options_.nu && kernel_.parameters[P::nu] < 0) try_random_walk();
    return result();
  }

 private:
  [[nodiscard]] std::unique_ptr<ProcessFit> process_on(Interpolation interpolation,
                                                       std::span<const CurveView> curves = {}) const {
    if (curves.empty()) curves = affordable_sample(data_, interpolation.size());
    auto process = std::make_unique<ProcessFit>(data_, curves, std::move(interpolation), options_, control_);
    if (process_) process->copy_mean_kernel(*process_);
    return process;
  }

  /// Fits a stationary kernel on the finest basis, then takes the smallest basis that explains the data as well.
  void choose_basis(int finest) {
    const std::size_t pooled = data_.pooled.size();
    const bool supplies_pilot = !options_.pilot_mean.empty() || !options_.pilot_covariance.empty();
    const bool pooled_fits = pooled > 0 && (pooled <= static_cast<std::size_t>(finest) || supplies_pilot);
    const bool on_grid = options_.method == Method::bhm || (pooled_fits && !options_.asks_for_working_grid());
    sites_ = on_grid ? Sites::pooled_grid : Sites::splines;
    if (on_grid) {
      process_ = process_on(pooled_interpolation(data_, 4));
    } else if (!options_.working_grid.empty()) {
      process_ = process_on(working_interpolation(data_, options_.working_grid));
    } else {
      const int size = pooled_fits ? std::max(static_cast<int>(pooled), kSmallestBasis) : finest;
      process_ = process_on(balanced_interpolation(data_, options_.basis_size.value_or(size)));
    }
    process_->fit_mean(kernel_.parameters, false);
    kernel_ = process_->fit_kernel(kernel_.parameters, parts_);
    const double evidence = process_->fit_mean(kernel_.parameters, true);

    if (options_.method == Method::bhm || options_.gives_size() || supplies_pilot) return;
    if (!on_grid) sites_ = Sites::finest_splines;
    // The pooled grid is exact, so it is only given up for a basis that saves much.
    if (on_grid && pooled <= kLongCurve && (data_.patterns < kFewPatterns || kernel_rank() <= 2 * kSmallestBasis))
      return;
    const double tolerance = 1 + kLossPerPoint * process_->likelihood().observations();
    const double largest =
        static_cast<double>(process_->interpolation().size()) / (on_grid ? kPooledSaving : kSplineSaving);
    constexpr int kStep = 3, kMargin = 4;  // each try is a third larger; the margin is a little less
    for (int size = kSmallestBasis; size <= largest; size += size / kStep) {
      const double smaller =
          process_on(balanced_interpolation(data_, size), process_->curves())->fit_mean(kernel_.parameters, false);
      if (smaller < evidence - tolerance) continue;
      // One step more, for what a nonstationary kernel or the unsampled curves may add.
      process_ = process_on(balanced_interpolation(data_, std::min(grown(size + size / kMargin), finest)));
      process_->fit_mean(kernel_.parameters, false);
      kernel_ = process_->fit_kernel(kernel_.parameters, parts_);
      sites_ = Sites::splines;
      return;
    }
  }

  /// What the splines miss passes for noise, and must shrink with the standard error of the noise variance. It falls as
  /// K^(-2 nu), and that error as the root of the points that the splines leave over.
  [[nodiscard]] int grown(int size) const {
    const double excess = (data_.observations - data_.curves * size) / kToleratedPoints;
    if (excess <= 1 || !rules_.grows_basis) return size;
    const double smoothness = std::clamp(std::exp(kernel_.parameters[P::nu]), 2.0, 4.0);
    return static_cast<int>(std::lround(size * std::pow(excess, 1 / (4 * smoothness))));
  }

  [[nodiscard]] Index kernel_rank() const {
    return decompose_symmetric(process_->covariance_at_sites(kernel_.parameters))
        .count_above(
            negligible_variance(data_, process_->interpolation().size(), std::exp(kernel_.parameters[P::noise])));
  }

  /// Adds the part that gains most, as long as the gain is more than chance would give.
  void extend_kernel() {
    struct Extension {
      bool KernelParts::*part;
      double penalty;
      ProcessFit::Kernel fit;
    };
    std::vector<Extension> candidates{{&KernelParts::scale, kSeriesPenalty, {}},
                                      {&KernelParts::warp, kSeriesPenalty, {}},
                                      {&KernelParts::trend, kTrendPenalty, {}}};
    while (!candidates.empty()) {
      const Vector errors = process_->leave_one_out_errors(kernel_.parameters);
      parallel_tasks(candidates.size(), [&](std::size_t c) {
        KernelParts parts = parts_;
        parts.*candidates[c].part = true;
        Vector start = kernel_.parameters;
        if (parts.trend && !parts_.trend) {
          // The trend starts with most of the variance and the Matern shorter, so that they do not start as twins.
          constexpr double kLogTrendShare = -0.5, kLogRestShare = -1.5, kLogShortening = -1;
          start[P::trend] = start[P::variance] + kLogTrendShare;
          start[P::trend_rho] = std::min(start[P::rho], 0.0);
          start[P::variance] += kLogRestShare;
          start[P::rho] += kLogShortening;
        }
        candidates[c].fit = process_->fit_kernel(start, parts);
        if (rules_.is_worse(process_->leave_one_out_errors(candidates[c].fit.parameters), errors))
          candidates[c].fit.log_posterior = -INFINITY;
      });
      const auto gain = [&](const Extension& c) { return c.fit.log_posterior - c.penalty - kernel_.log_posterior; };
      const auto best = std::max_element(candidates.begin(), candidates.end(),
                                         [&](const Extension& a, const Extension& b) { return gain(a) < gain(b); });
      if (!(gain(*best) > 0)) return;
      parts_.*best->part = true;
      kernel_ = best->fit;
      candidates.erase(best);
    }
  }

  /// A little more smoothness can be traded for much more noise. So a kernel that has no slope is taken for a random
  /// walk, the common cause of that, unless the data speak against it.
  void try_random_walk() {
    KernelParts parts = parts_;
    parts.random_walk = true;
    const ProcessFit::Kernel walk = process_->fit_kernel(kernel_.parameters, parts);
    if (walk.log_posterior > kernel_.log_posterior - kRandomWalkAllowance) {
      kernel_ = walk;
      parts_ = parts;
    }
  }

  [[nodiscard]] Candidate result() const {
    const Interpolation& interpolation = process_->interpolation();
    const Vector& fitted = kernel_.parameters;
    const auto [evidence, mean_error] = process_->assess_mean(fitted);
    const double penalty = kSeriesPenalty * (int{parts_.scale} + int{parts_.warp}) + kTrendPenalty * int{parts_.trend};
    Candidate candidate{.interpolation = interpolation,
                        .sites = sites_,
                        .curves = process_->curves(),
                        .mean = interpolation.basis().evaluate(interpolation.sites(), process_->mean()),
                        .mean_error = mean_error,
                        .score = evidence - penalty};
    set_kernel(*process_, {fitted, parts_}, data_, options_, candidate);
    return candidate;
  }

  const DataSummary& data_;
  const PriorSettings& options_;
  const Control& control_;
  MaternRules rules_;
  std::unique_ptr<ProcessFit> process_;
  ProcessFit::Kernel kernel_;
  KernelParts parts_;
  Sites sites_ = Sites::splines;
};

/// Where some times have exact values, the noise is estimated from the others, and is then a lower bound in the search
/// on all.
Candidate with_measured_noise(const DataSummary& data, const std::function<Candidate(const DataSummary&)>& search) {
  const auto measured = data.known_variance ? nullptr : without_exact_times(noise_sample(data));
  if (!measured) return search(data);
  DataSummary own = data;
  own.sample.assign(measured->curves().begin(), measured->curves().end());
  const double noise_variance = search(own).noise_variance;
  own.sample = data.sample;
  own.least_variance = noise_variance * data.variance();
  Candidate process = search(own);
  process.curves = std::span(data.sample).first(process.curves.size());
  process.noise_is_bounded = true;
  return process;
}

}  // namespace

bool is_unresolved(const DataSummary& data, const Candidate& process) {
  // The line between a point's neighbours misses it by the noise, and by more if the curve bends.
  double squares = 0, count = 0;
  for (const CurveView& curve : process.curves) {
    const std::vector<double> values = to_list(curve.adjusted());
    for (std::size_t j = 1; j + 1 < curve.times.size(); ++j, ++count) {
      const double gap = curve.times[j + 1] - curve.times[j - 1];
      const double share = gap > 0 ? (curve.times[j] - curve.times[j - 1]) / gap : 0.5;
      const double before = (1 - share) / std::sqrt(curve.weight(j - 1)), own = 1 / std::sqrt(curve.weight(j));
      const double after = share / std::sqrt(curve.weight(j + 1));
      const double variance = before * before + own * own + after * after -
                              2 * own * (before * curve.correlation(j - 1, j) + after * curve.correlation(j, j + 1)) +
                              2 * before * after * curve.correlation(j - 1, j + 1);
      squares += std::pow(values[j] - between_neighbours(curve.times, values, j), 2) / variance;
    }
  }
  const double chance = 0.01 + 4 / std::sqrt(count);  // four standard errors of the two estimates' ratio
  if (process.sites != Sites::splines) return process.sites == Sites::finest_splines;
  return process.noise_variance * data.variance() * count > (1 + chance) * squares;
}

std::vector<Candidate> matern_ridge(const DataSummary& data, const PriorSettings& options, const Candidate& process,
                                    const Control& control) {
  if (data.known_variance || process.noise_is_bounded || process.interpolation.size() > kCoarseBasis) return {};
  ProcessFit fit(data, process.curves, process.interpolation, options, control);
  fit.set_mean(process.interpolation.coefficients(process.mean));
  struct Node {
    Candidate process;
    [[nodiscard]] const Candidate& candidate() const { return process; }
  };
  const auto& first = std::get<MaternKernel>(process.kernel);
  const KernelParts parts = first.parts;
  const double offset = process.score - fit.log_posterior(first.parameters, parts);
  std::vector<Candidate> nodes = walk_ridge(Node{process}, [&](Node& node, double factor) {
    const double noise_variance = factor * node.process.noise_variance;
    if (noise_variance > 1 || noise_variance < noise_floor(data)) return false;
    const ProcessFit::Kernel found =
        fit.fit_kernel(std::get<MaternKernel>(node.process.kernel).parameters, parts, noise_variance);
    set_kernel(fit, {found.parameters, parts}, data, options, node.process);
    node.process.score = found.log_posterior + offset;
    return true;
  });
  nodes.erase(nodes.begin());
  return nodes;
}

Candidate search_matern_once(const DataSummary& data, const PriorSettings& options, MaternRules rules,
                             const Control& control) {
  return MaternSearch(data, options, control, std::move(rules)).choose(finest_size(data, options));
}

Candidate search_coarse_matern(const DataSummary& data, const PriorSettings& options, const Control& control) {
  const int finest = std::min(finest_size(data, options), kCoarseBasis);
  return with_measured_noise(
      data, [&](const DataSummary& own) { return MaternSearch(own, options, control).choose(finest); });
}

Candidate search_matern(const DataSummary& data, const PriorSettings& options, const Control& control,
                        const Candidate* earlier, const MaternKernel* settled) {
  constexpr double kGrowth = 2.5;
  int finest = finest_size(data, options);
  const int known = earlier != nullptr ? static_cast<int>(earlier->interpolation.size()) : 0;
  if (earlier != nullptr) finest = std::min(finest, std::max(kMostBasisGrowth * known, kCoarseBasis));
  const bool fixed = options.gives_size() || options.method == Method::bhm;
  for (int size = fixed ? finest : kCoarseBasis;; size = static_cast<int>(size * kGrowth)) {
    if (size > kCoarseBasis && size * kSplineSaving > finest) size = finest;
    if (settled != nullptr && size < std::min(known, finest) && !earlier->is_shaped()) continue;
    Candidate process = with_measured_noise(data, [&](const DataSummary& own) {
      return MaternSearch(own, options, control).choose(std::min(size, finest), settled);
    });
    if (size >= finest || !is_unresolved(data, process)) return process;
  }
}

}  // namespace bfda
