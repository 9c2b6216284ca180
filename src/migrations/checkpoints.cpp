#include "migrations/checkpoints.hpp"

#include <fmt/format.h>

#include "posterior/effect_estimation.hpp"
#include "selection/prior.hpp"
#include "selection/whitening.hpp"

namespace bfda::migrations {
namespace {

/// One search for a Matern with constant noise, and no terms beside the sampled one.
WhitenedPrior first_automatic_prior(const DataSummary& data, const PriorSettings& options, const Control& control) {
  constexpr double kMargin = 1.02;
  const MaternRules rules{
      .tries_random_walk = false, .grows_basis = false, .is_worse = [](const Vector& with, const Vector& without) {
        return with.sum() > kMargin * without.sum();
      }};
  const auto own = std::make_shared<DataSummary>(data);
  SelectedModel selected{.data = own, .process = search_matern_once(*own, options, rules, control)};
  apply_pilot_kernel(options, selected);
  const Candidate& process = selected.process;
  const Spectrum kernel = decompose_symmetric(process.covariance);
  const double negligible =
      options.gives_size() ? 0 : negligible_variance(data, process.interpolation.size(), process.noise_variance);
  Division division{.root = truncated_root(selected.centre().spectrum(), negligible * data.variance())};
  if (options.needs_delta()) {
    const Matrix root =
        kernel.root(std::max<Index>(1, kernel.count_above(std::max(negligible, 1e-12 * kernel.values[0]))));
    const double most = most_kernel_weight(data, process.covariance, 0);
    division.delta = 2 + cross_validate_kernel_weight(*own, process, root, 0 * process.covariance, most, control);
  }
  return prior_around(selected, division, options);
}

}  // namespace

Plan first_release_plan(const DataSummary& data, PriorSettings options, const Control& control) {
  options.sampler = Sampling::full;
  Plan plan{options.prior == PriorRecipe::toolbox ? toolbox_prior(data, options)
                                                  : first_automatic_prior(data, options, control),
            {}};
  plan.route = choose_route(data, plan.prior);
  plan.route.factors = 0;
  return plan;
}

void add_effects(WhitenedPrior& prior, const Curves& curves, const DataSummary& data, const FixedEffects& unestimated,
                 const PriorSettings& options, const Control& control) {
  prior.model.add(estimate_effects(choose_model(data, options, control), curves, unestimated, control));
  prior.model.add(estimate_effects(prior, curves, unestimated, control));
}

std::string with_later_options(std::string saved, const std::string& now) {
  constexpr std::array<std::array<const char*, 3>, 6> kLaterOptions{{{"period", "not given", "not given"},
                                                                     {"noise", "auto", "constant"},
                                                                     {"sampler", "auto", "full"},
                                                                     {"route", "auto", "gibbs"},
                                                                     {"covariates", "not given", "not given"},
                                                                     {"family", "normal", "normal"}}};
  for (const auto& [name, usual, former] : kLaterOptions) {
    if (saved.find(fmt::format("\n--{}\t", name)) == std::string::npos &&
        now.find(fmt::format("\n--{}\t{}\n", name, former)) == std::string::npos)
      saved += fmt::format("--{}\t{}\n", name, usual);
  }
  return saved;
}

}  // namespace bfda::migrations
