#include "migrations/checkpoints.hpp"

#include <fmt/format.h>

#include <utility>

#include "posterior/effect_equations.hpp"
#include "selection/automatic_prior.hpp"
#include "selection/whitening.hpp"

namespace bfda::migrations {

Plan first_release_plan(const DataSummary& data, PriorSettings options, const Control& control) {
  options.sampler = Sampling::full;
  const auto divide = [&](const DataSummary& own, const Candidate& process, Prior& prior) {
    const Spectrum spectrum = kernel_spectrum(own, process, options, prior);
    const Matrix root = spectrum.root(std::exchange(prior.rank, 0));
    if (!prior.needs_delta(options)) return;
    const double most = most_kernel_weight(own, process.covariance, 0);
    prior.hyper.delta = 2 + cross_validate_kernel_weight(own, process, root, 0 * process.covariance, most, control);
  };
  const auto automatic = [&] {
    constexpr double kMargin = 1.02;
    const MaternRules rules{
        .tries_random_walk = false, .grows_basis = false, .is_worse = [](const Vector& with, const Vector& without) {
          return with.sum() > kMargin * without.sum();
        }};
    const auto own = std::make_shared<DataSummary>(data);
    return prior_around({.data = own, .process = search_matern_once(*own, options, rules, control)}, data, options,
                        divide, control);
  };
  const Prior prior = options.prior == PriorRecipe::toolbox ? toolbox_prior(data, options) : automatic();
  Plan plan{whiten_for_sampling(prior, data, options.prior), {}};
  plan.route = choose_route(data, plan.prior);
  plan.route.factors = 0;
  return plan;
}

void add_effects(WhitenedPrior& prior, const Curves& curves, const DataSummary& data, const FixedEffects& unestimated,
                 const PriorSettings& options, const Control& control) {
  prior.model.effects = estimate_effects(choose_model(data, options, control), curves, unestimated, control);
  prior.model.effects = estimate_effects(prior, curves, unestimated, control);
}

std::string with_later_options(std::string saved, const std::string& now) {
  constexpr std::array<std::array<const char*, 3>, 5> kLaterOptions{{{"period", "not given", "not given"},
                                                                     {"noise", "auto", "constant"},
                                                                     {"sampler", "auto", "full"},
                                                                     {"route", "auto", "gibbs"},
                                                                     {"covariates", "not given", "not given"}}};
  for (const auto& [name, usual, former] : kLaterOptions) {
    if (saved.find(fmt::format("\n--{}\t", name)) == std::string::npos &&
        now.find(fmt::format("\n--{}\t{}\n", name, former)) == std::string::npos)
      saved += fmt::format("--{}\t{}\n", name, usual);
  }
  return saved;
}

}  // namespace bfda::migrations
