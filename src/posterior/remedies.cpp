#include "posterior/remedies.hpp"

#include <fmt/format.h>

#include "core/processes.hpp"
#include "model/normal_noise.hpp"

namespace bfda {

std::string Remedies::for_skewness() const {
  if (fit_.model.family == Family::lognormal) return "Compare a fit with --family normal";
  if (processes::total((as_vector(fit_.data.values()).array() <= 0).count()) == 0) return "Try --family lognormal";
  return "If the values are counts, try --family negative-binomial, and else their square roots or another transform";
}

std::optional<std::string> Remedies::restriction() const {
  const Method method = fit_.recipe.method;
  if (!fit_.recipe.is_automatic || (method != Method::bhm && method != Method::babf))
    return "Try the default --method and --prior";
  if (fit_.model.basis.periodic()) return "Check --period: each curve must repeat itself exactly";
  return std::nullopt;
}

std::string Remedies::for_missed_detail() const {
  if (auto advice = restriction()) return *advice;
  if (options_.gives_size())
    return fmt::format("Leave out {}, so that the data choose the splines",
                       options_.basis_size ? "--basis-size" : "--working-grid");
  // Beyond the first size, Gibbs sweeps over all directions can take hours. Beyond the second, so can the search.
  constexpr Index kMostSampled = 64, kMostSearched = 256;
  const Index size = 2 * fit_.model.basis.size();
  const bool would_be_slow = size > (options_.may_fix_directions() ? kMostSearched : kMostSampled);
  if (fit_.recipe.method == Method::bhm || would_be_slow) return for_noise_distribution();
  const bool needs_leading = size > kMostSampled && options_.sampler != Sampling::leading;
  return fmt::format("Try --basis-size {}{}", size, needs_leading ? " --sampler leading" : "");
}

std::string Remedies::for_local_undercoverage() const {
  const auto* noise = dynamic_cast<const NormalNoise*>(fit_.model.observations.get());
  NoiseParts parts = noise != nullptr ? noise->parts() : NoiseParts();
  if (!fit_.recipe.is_automatic || parts.by_time || options_.noise.forced.by_time) return for_missed_detail();
  parts.by_time = true;
  return fmt::format("If the noise is larger there, try --noise {}{}", parts.name(),
                     options_.noise.correlated ? ",correlated" : "");
}

std::optional<std::string> Remedies::for_short_range_variation() const {
  const NoiseRequest& noise = options_.noise;
  if (!fit_.recipe.is_automatic || fit_.model.basis.periodic()) return std::nullopt;
  if (noise.correlated)
    return "If the noise is smoother than an autoregression, as behind a low-pass filter, keep only points that lie "
           "further apart than the filter reaches";
  if (noise.automatic) return "Try --noise correlated";
  return fmt::format("Try --noise {},correlated", noise.forced.any() ? noise.forced.name() : "constant");
}

std::string Remedies::for_correlated_errors() const {
  if (options_.gives_size() && !options_.noise.correlated) return for_missed_detail();
  return for_short_range_variation().value_or(for_missed_detail());
}

std::string Remedies::for_noise_distribution() const {
  if (auto advice = restriction()) return *advice;
  if (options_.noise.automatic) return for_skewness();
  return fmt::format("Try --noise {}", options_.noise.correlated ? "correlated alone" : "auto");
}

}  // namespace bfda
