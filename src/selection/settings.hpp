#pragma once

#include <bfda/options.hpp>
#include <cmath>

#include "model/family_kinds.hpp"
#include "model/noise_parts.hpp"

namespace bfda {

/// What the user has settled of the model and its prior. The fields are the public options of the same names.
struct PriorSettings {
  Method method = Method::automatic;
  PriorRecipe prior = PriorRecipe::automatic;
  KernelFamily kernel = KernelFamily::automatic;
  PilotMethod pilot = PilotMethod::pace;
  std::vector<double> pilot_mean, pilot_covariance;
  std::optional<double> rho, nu, delta;
  double mean_prior_weight = 1;
  std::optional<double> noise_prior_spread, scale_prior_spread;
  std::optional<GammaPrior> precision_prior;
  std::optional<Steps> css_range;
  std::optional<int> basis_size;
  std::vector<double> working_grid;
  NoiseRequest noise;
  Sampling sampler = Sampling::automatic;
  bool has_subjects = false;  // then the covariance is dense
  Family family = Family::normal;
  bool has_sites = false;                // whether the values need expectation propagation
  double most_variance = INFINITY;       // of a kernel: the trust region of a model that is fitted to sites
  std::optional<double> markov_spacing;  // of an earlier model of the same curves, whose kind is then kept

  /// Whether these alone settle that the model lives on a working grid, not on the pooled one.
  [[nodiscard]] bool asks_for_working_grid() const { return method == Method::babf || gives_size(); }
  [[nodiscard]] bool asks_for_pilot_kernel() const {
    return kernel == KernelFamily::empirical || (kernel == KernelFamily::automatic && !pilot_covariance.empty());
  }
  /// Whether nothing about the kernel's form is dictated.
  [[nodiscard]] bool leaves_kernel_free() const {
    return kernel == KernelFamily::automatic && !rho && !nu && pilot_mean.empty() && pilot_covariance.empty();
  }
  [[nodiscard]] bool may_fix_directions() const { return sampler != Sampling::full && has_inverse_wishart(); }
  [[nodiscard]] bool has_inverse_wishart() const { return method != Method::bgp && method != Method::bfpca; }
  /// Whether the posterior may be a mixture. A covariance from a pilot is the user's choice, and has no rivals. Nor
  /// has a discrete family, whose sites hold only near the model that they were settled under.
  [[nodiscard]] bool may_average() const {
    return method != Method::bfpca && !asks_for_pilot_kernel() && !is_discrete(family);
  }
  /// Whether its degrees of freedom are left to the data.
  [[nodiscard]] bool needs_delta() const { return has_inverse_wishart() && !delta; }
  [[nodiscard]] bool gives_size() const { return basis_size || !working_grid.empty(); }
};

}  // namespace bfda
