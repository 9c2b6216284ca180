#include "core/options.hpp"

#include <algorithm>
#include <cmath>

#include "core/text.hpp"

namespace bfda {

void require_count(std::string_view flag, std::optional<int> value, int least, int most) {
  if (value && (*value < least || *value > most)) reject("{} must be from {} to {}, not {}", flag, least, most, *value);
}

void require_above(std::string_view flag, std::optional<double> value, double bound, double most) {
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

void validate_threads(int threads) {
  require_count("--threads", threads, 0, kMaxThreads);
}

void validate_level(double level) {
  if (!(level > 0 && level < 1)) reject("--level must lie between 0 and 1, as in 0.95, not {}", level);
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
  // Summaries and checkpoints keep the released word.
  const auto found = std::find(names.begin(), names.end(), word == "surrogate" ? "stand-in" : word);
  if (found == names.end()) {
    reject("{} must be one of {}, not {}", flag, list_some({names.begin(), names.end()}), in_quotes(word));
  }
  return found - names.begin();
}

}  // namespace bfda
