// FitOptions go no further than this folder: each stage gets settings of its own.
#pragma once

#include <bfda/fit.hpp>
#include <bfda/read.hpp>

#include "selection/settings.hpp"

namespace bfda {

/// Throws InputError for what is senseless whatever the data.
void validate(const FitOptions& options);

/// A warning, if any option is set that the method and the prior do not use.
std::vector<std::string> ineffective_options(const FitOptions& options, bool has_subjects = false);

/// Throws InputError for options that a model with subjects cannot follow.
void validate_for_subjects(const FitOptions& options);
/// The same for a discrete family or censored values.
void validate_for_sites(const FitOptions& options);
/// Refuses the files that can hold only normal values without censoring.
void require_writable_family(const SaveOptions& options, bool has_working_values);

/// Whether the method and the prior are ones that know periods and unequal noise.
bool has_automatic_prior(const FitOptions& options);

/// Calls `use(name, field)` for each option that changes the draws. `grid_size` counts as part of `grid`.
void for_each_option(const auto& use) {
  using O = FitOptions;
  use("method", &O::method), use("chains", &O::chains), use("draws", &O::draws), use("burnin", &O::burnin);
  use("seed", &O::seed), use("device", &O::device), use("precision", &O::precision), use("prior", &O::prior);
  use("kernel", &O::kernel), use("pilot", &O::pilot), use("pilot_mean", &O::pilot_mean), use("rho", &O::rho);
  use("pilot_covariance", &O::pilot_covariance), use("nu", &O::nu), use("delta", &O::delta);
  use("mean_prior_weight", &O::mean_prior_weight), use("noise_prior_spread", &O::noise_prior_spread);
  use("scale_prior_spread", &O::scale_prior_spread), use("precision_prior", &O::precision_prior);
  use("css_range", &O::css_range), use("basis_size", &O::basis_size), use("working_grid", &O::working_grid);
  use("grid", &O::grid), use("domain", &O::domain), use("residual_thin", &O::residual_thin), use("level", &O::level);
  use("sampler", &O::sampler), use("period", &O::period), use("noise", &O::noise), use("route", &O::route);
  use("covariates", &O::covariates), use("family", &O::family);
}

/// A line for each of those, with these covariates.
std::string identity_of(FitOptions options, const Variables& covariates);

/// Those and all the others, as Python and R name them.
void for_each_fit_keyword(const auto& use) {
  using O = FitOptions;
  for_each_option(use);
  use("threads", &O::threads), use("grid_size", &O::grid_size), use("bands", &O::bands), use("resume", &O::resume);
  use("checkpoint", &O::checkpoint), use("checkpoint_every", &O::checkpoint_seconds);
  use("terms", &O::terms), use("baseline", &O::baseline), use("drop_unmatched", &O::drop_unmatched);
  use("link_scale", &O::link_scale);
}

void for_each_reading_keyword(const auto& use) {
  using O = ReadOptions;
  use("layout", &O::layout), use("columns", &O::columns), use("decimal", &O::decimal), use("part", &O::part);
  use("date_order", &O::date_order), use("curves", &O::curves), use("skip", &O::skip), use("ignore", &O::ignore);
  use("align", &O::align), use("table", &O::table), use("where", &O::where), use("exclude", &O::exclude);
  use("missing", &O::missing), use("split", &O::split), use("time_unit", &O::time_unit), use("unwrap", &O::unwrap);
  use("subject", &O::subject), use("trials", &O::trials), use("exposure", &O::exposure);
  use("lower_limit", &O::lower_limit), use("upper_limit", &O::upper_limit);
}

PriorSettings prior_settings(const FitOptions& options);

/// Refuses the files that several processes cannot write together.
void require_one_process(const SaveOptions& options);

/// `--device`, or the CPU for a method that does not sample.
inline std::string sampling_device(const FitOptions& options) {
  return options.method == Method::css || options.method == Method::pace ? "cpu" : options.device;
}

}  // namespace bfda
