#include "core/options.hpp"

#include <algorithm>
#include <cmath>

#include "core/limits.hpp"
#include "core/text.hpp"

namespace bfda {
namespace {

void require_count(std::string_view flag, std::optional<int> value, int least, int most) {
  if (value && (*value < least || *value > most)) reject("{} must be from {} to {}, not {}", flag, least, most, *value);
}

void require_above(std::string_view flag, std::optional<double> value, double bound, double most = kMaxMagnitude) {
  if (value && !(*value > bound)) reject("{} must be above {}, not {}", flag, bound, *value);
  if (value && *value > most) reject("{} must be at most {}, not {}", flag, most, *value);
}

void require_finite(std::string_view flag, std::span<const double> values) {
  for (const double value : values) {
    if (!(std::abs(value) <= kMaxMagnitude))
      reject("{} must hold finite numbers up to {}, not {}", flag, kMaxMagnitude, value);
  }
}

void require_grid(std::string_view flag, const std::vector<double>& times, std::size_t least, std::size_t most) {
  if (times.empty()) return;
  require_finite(flag, times);
  if (times.size() < least || times.size() > most) {
    reject("{} must have from {} to {} times, not {}", flag, least, most, times.size());
  }
  const auto fault = std::adjacent_find(times.begin(), times.end(), std::greater_equal<>());
  if (fault != times.end()) reject("{} must increase, but {} follows {}", flag, fault[1], fault[0]);
}

void require_domain(const Interval& domain) {
  require_finite("--domain", std::array{domain.from, domain.to});
  if (domain.from >= domain.to) reject("--domain must have FROM below TO, not {},{}", domain.from, domain.to);
}

void validate_prior(const FitOptions& options) {
  require_above("--rho", options.rho, 0);
  require_above("--nu", options.nu, 0, 20);
  require_above("--delta", options.delta, 2, 1e9);
  require_above("--mean-prior-weight", options.mean_prior_weight, 0, 1e12);
  require_above("--noise-prior-spread", options.noise_prior_spread, 0);
  require_above("--scale-prior-spread", options.scale_prior_spread, 0);
  if (options.precision_prior) {
    require_above("--precision-prior's SHAPE", options.precision_prior->shape, 0);
    require_above("--precision-prior's RATE", options.precision_prior->rate, 0);
  }
  require_finite("--pilot-mean", options.pilot_mean);
  require_finite("--pilot-covariance", options.pilot_covariance);
  if (const auto& range = options.css_range) {
    if (!(range->from > 0 && range->from <= range->to && range->to <= 1 && range->step > 0)) {
      reject("--css-range needs 0 < MIN <= MAX <= 1 and STEP > 0, not {}:{}:{}", range->from, range->step, range->to);
    }
    if ((range->to - range->from) / range->step > 1e4) reject("--css-range has more than 10000 steps");
  }
}

void validate_grids(const FitOptions& options) {
  require_count("--basis-size", options.basis_size, 4, kMaxBasisSize);
  require_count("--grid", options.grid_size, 2, kMaxGridSize);
  require_grid("--working-grid", options.working_grid, 4, kMaxBasisSize);
  require_grid("--grid", options.grid, 1, kMaxGridSize);
  if (options.grid_size && !options.grid.empty()) reject("--grid takes either a count or times");
  const bool has_working_grid = !options.working_grid.empty();
  if (options.basis_size && has_working_grid &&
      options.working_grid.size() != static_cast<std::size_t>(*options.basis_size)) {
    reject("--basis-size is {}, but --working-grid has {} times", *options.basis_size, options.working_grid.size());
  }
  if (options.method == Method::bhm && (options.basis_size || has_working_grid)) {
    reject("--method bhm works on the pooled grid, so it takes no --basis-size or --working-grid: use --method babf");
  }
  if (!options.domain) return;
  require_domain(*options.domain);
  const double slack = 1e-4 * (options.domain->to - options.domain->from);  // for ends typed with few digits
  if (!options.grid.empty() &&
      (options.grid.front() < options.domain->from - slack || options.grid.back() > options.domain->to + slack)) {
    reject("--grid runs from {} to {}, beyond --domain {},{}", options.grid.front(), options.grid.back(),
           options.domain->from, options.domain->to);
  }
}

}  // namespace

void validate_threads(int threads) {
  require_count("--threads", threads, 0, kMaxThreads);
}

void validate_level(double level) {
  if (!(level > 0 && level < 1)) reject("--level must lie between 0 and 1, as in 0.95, not {}", level);
}

void validate(const FitOptions& options) {
  require_count("--chains", options.chains, 1, kMaxChains);
  require_count("--draws", options.draws, 4, kMaxSweeps);
  require_count("--burnin", options.burnin, 0, kMaxSweeps);
  require_count("--residual-thin", options.residual_thin, 1, options.draws.value_or(kMaxSweeps));
  validate_threads(options.threads);
  validate_level(options.level);
  require_above("--checkpoint-every", options.checkpoint_seconds, 0);
  validate_prior(options);
  validate_grids(options);
}

void validate(const SimulateOptions& options) {
  require_count("-n", options.curves, 1, 100'000'000);
  require_count("-p", options.points, 2, kMaxGridSize);
  require_above("--sd", options.sd, 0, 1e50);
  require_above("--snr", options.snr, 1e-50);
  require_above("--rho", options.rho, 0);
  require_above("--nu", options.nu, 0, 20);
  require_above("--warp", options.warp, 0, 20);
  require_above("--keep", options.keep, 0, 1);
  require_domain(options.domain);
  require_grid("--grid", options.grid, 2, kMaxGridSize);
  validate_threads(options.threads);
  if (options.nonstationary && (options.domain.from < 0 || (!options.grid.empty() && options.grid.front() < 0))) {
    reject("--nonstationary raises time to a power, so --domain and --grid must not start below 0");
  }
}

std::size_t choice_index(std::string_view flag, std::string_view word, std::span<const char* const> names) {
  const auto found = std::find(names.begin(), names.end(), word);
  if (found == names.end()) {
    reject("{} must be one of {}, not {}", flag, list_some({names.begin(), names.end()}), in_quotes(word));
  }
  return found - names.begin();
}

}  // namespace bfda
