#include "api/options.hpp"

#include <fmt/ranges.h>

#include "core/options.hpp"
#include "core/processes.hpp"
#include "core/text.hpp"
#include "data/covariates.hpp"
#include "io/provenance.hpp"
#include "model/family_kinds.hpp"

namespace bfda {
namespace {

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
  if (options.sampler == Sampling::leading &&
      (!has_automatic_prior(options) || options.method == Method::bgp || options.method == Method::bfpca))
    reject("--sampler leading needs the automatic prior, and --method bhm or babf");
  require_above("--period", options.period, 0);
  if (options.period && !has_automatic_prior(options))
    reject("--period needs the automatic prior, and a --method other than css and pace");
  if (!options.domain) return;
  require_domain(*options.domain);
  const double slack = 1e-4 * (options.domain->to - options.domain->from);  // for ends typed with few digits
  if (!options.grid.empty() && !options.period &&
      (options.grid.front() < options.domain->from - slack || options.grid.back() > options.domain->to + slack)) {
    reject("--grid runs from {} to {}, beyond --domain {},{}", options.grid.front(), options.grid.back(),
           options.domain->from, options.domain->to);
  }
}

template <class T>
std::string shown(const T& value) {
  if constexpr (std::is_enum_v<T>) {
    return name_of(value);
  } else if constexpr (std::is_same_v<T, std::vector<double>>) {
    return value.empty()
               ? "not given"
               : fmt::format("{} numbers with checksum {:x}", value.size(), checksum(std::as_bytes(std::span(value))));
  } else if constexpr (std::is_same_v<T, Variables>) {
    std::uint32_t sum = checksum(std::as_bytes(std::span(value.values)));
    for (const std::string& curve : value.curves) sum = checksum(std::as_bytes(std::span(curve)), sum);
    return value.names.empty() ? "not given" : fmt::format("{} with checksum {:x}", list_some(value.names), sum);
  } else if constexpr (std::is_same_v<T, Interval>) {
    return fmt::format("{},{}", value.from, value.to);
  } else if constexpr (std::is_same_v<T, Steps>) {
    return fmt::format("{}:{}:{}", value.from, value.step, value.to);
  } else if constexpr (std::is_same_v<T, GammaPrior>) {
    return fmt::format("{},{}", value.shape, value.rate);
  } else if constexpr (requires { value.has_value(); }) {
    return value ? shown(*value) : "not given";
  } else {
    return fmt::format("{}", value);
  }
}

}  // namespace

bool has_automatic_prior(const FitOptions& options) {
  return options.prior != PriorRecipe::toolbox && options.method != Method::css && options.method != Method::pace;
}

std::string identity_of(FitOptions options, const Variables& covariates) {
  options.covariates = covariates;
  std::string lines;
  for_each_option([&](std::string flag, auto field) {
    std::ranges::replace(flag, '_', '-');
    lines += fmt::format("--{}\t{}\n", flag,
                         flag == "grid" && options.grid_size ? shown(options.grid_size) : shown(options.*field));
  });
  return lines;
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
  const Variables& covariates = options.covariates;
  require_several_levels(covariates);
  if (!covariates.names.empty() && (options.method == Method::css || options.method == Method::pace))
    reject("covariates need a --method other than css and pace");
  if (covariates.curves.empty() && (!options.terms.empty() || !options.baseline.empty() || options.drop_unmatched))
    reject("--terms, --baseline and --drop-unmatched need covariates");
  if (is_discrete(options.family)) validate_for_sites(options);
  const NoiseRequest noise = parse_noise(options.noise);
  if ((noise.forced.any() || noise.correlated) && !has_automatic_prior(options))
    reject("--noise {} needs the automatic prior, and a --method other than css and pace", options.noise);
  if (noise.correlated && options.period)
    reject(
        "--noise correlated cannot be combined with --period, which reorders a curve's points: use --split for a "
        "curve for each cycle, or leave one of them out");
}

void validate_for_sites(const FitOptions& options) {
  const std::string cause =
      is_discrete(options.family) ? fmt::format("--family {}", name_of(options.family)) : "censored values";
  if (!has_automatic_prior(options) || !prior_settings(options).has_inverse_wishart())
    reject("a fit with {} needs the automatic prior, and --method auto, bhm or babf", cause);
  const NoiseRequest noise = parse_noise(options.noise);
  if (noise.correlated || noise.forced.by_curve || (is_discrete(options.family) && noise.forced.any()))
    reject("--noise {} cannot be combined with {}", options.noise, cause);
  if (options.noise_prior_spread) reject("--noise-prior-spread cannot be combined with {}", cause);
}

void require_writable_family(const SaveOptions& options, bool has_working_values) {
  if (options.mat && has_working_values)
    reject("--write mat has the toolbox's fields, which are for normal values without censoring: use --write nc");
}

void validate_for_subjects(const FitOptions& options) {
  if (!has_automatic_prior(options) || !prior_settings(options).has_inverse_wishart())
    reject("--subject needs the automatic prior, and --method auto, bhm or babf");
  if (options.route == Stepping::surrogate || options.route == Stepping::hamiltonian)
    reject("--route {} cannot be taken with --subject, which has only Gibbs sweeps", name_of(options.route));
  if (options.sampler == Sampling::full)
    reject("--sampler full cannot be combined with --subject, which samples the leading directions");
}

std::vector<std::string> ineffective_options(const FitOptions& options, bool has_subjects) {
  const Method method = options.method;
  const bool samples = method != Method::css && method != Method::pace;
  const bool is_toolbox = options.prior == PriorRecipe::toolbox;
  const bool has_wishart = samples && method != Method::bgp && method != Method::bfpca;
  const bool has_kernel = samples && !(is_toolbox && method == Method::bfpca);
  const bool pilot_is_given = !options.pilot_mean.empty() && !options.pilot_covariance.empty();
  const bool has_pilot = samples && !pilot_is_given &&
                         (is_toolbox || method == Method::bfpca || prior_settings(options).asks_for_pilot_kernel());
  const bool has_splines = method == Method::css || (has_pilot && options.pilot == PilotMethod::css);

  std::vector<std::string> idle;
  const FitOptions defaults;
  const auto check = [&](const char* flag, auto field, bool has_effect) {
    if (!has_effect && shown(options.*field) != shown(defaults.*field)) idle.emplace_back(flag);
  };
  using O = FitOptions;
  check("--chains", &O::chains, samples);
  check("--draws", &O::draws, samples);
  check("--burnin", &O::burnin, samples);
  check("--residual-thin", &O::residual_thin, samples);
  check("--precision", &O::precision, samples && !(has_subjects && options.precision == Arithmetic::mixed));
  check("--route", &O::route, samples);
  check("--checkpoint-every", &O::checkpoint_seconds, samples);
  check("--resume", &O::resume, samples);
  check("--device", &O::device, method != Method::css || options.device == "cpu");
  check("--noise", &O::noise, samples);
  check("--sampler", &O::sampler, samples);
  check("--prior", &O::prior, samples || (method == Method::css && !options.css_range));
  check("--kernel", &O::kernel, has_kernel);
  check("--rho", &O::rho, has_kernel);
  check("--nu", &O::nu, has_kernel);
  check("--delta", &O::delta, has_wishart);
  check("--mean-prior-weight", &O::mean_prior_weight, samples);
  check("--noise-prior-spread", &O::noise_prior_spread, samples);
  check("--scale-prior-spread", &O::scale_prior_spread, samples && method != Method::bfpca && !has_subjects);
  check("--precision-prior", &O::precision_prior, method == Method::bfpca);
  check("--pilot", &O::pilot, has_pilot);
  check("--css-range", &O::css_range, has_splines);
  std::vector<std::string> warnings;
  if (options.link_scale && options.family == Family::normal)
    warnings.emplace_back("--link-scale has no effect under --family normal");
  if (idle.empty()) return warnings;
  warnings.push_back(fmt::format(
      "{} {} no effect under --method {}{}", fmt::join(idle, ", "), idle.size() > 1 ? "have" : "has", name_of(method),
      samples ? fmt::format(" with --prior {}{}", name_of(options.prior), has_subjects ? " and --subject" : "") : ""));
  return warnings;
}

PriorSettings prior_settings(const FitOptions& o) {
  return {o.method,
          o.prior,
          o.kernel,
          o.pilot,
          o.pilot_mean,
          o.pilot_covariance,
          o.rho,
          o.nu,
          o.delta,
          o.mean_prior_weight,
          o.noise_prior_spread,
          o.scale_prior_spread,
          o.precision_prior,
          o.css_range,
          o.basis_size,
          o.working_grid,
          parse_noise(o.noise),
          o.sampler};
}

void require_one_process(const SaveOptions& options) {
  if ((options.mat || options.nc) && processes::world.count > 1)
    reject("--write {} needs all curves in one process: use bfda, not bfda-mpi", options.mat ? "mat" : "nc");
}

}  // namespace bfda
