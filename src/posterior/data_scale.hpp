// From the link's scale to the data's.
#pragma once

#include "model/link.hpp"
#include "posterior/normal_mixture.hpp"

namespace bfda {

/// The posterior mean of the inverse link, and its interval. `width` is as in NormalMixture.
Estimate on_data_scale(Link link, const NormalMixture& latent, double width);

/// Each entry through the inverse link.
Band through_inverse(Link link, Band band);

/// The first or second derivative of the inverse link of a function with this value, slope and second derivative.
inline double chain_rule(Link link, int derivative, const Eigen::Vector3d& latent) {
  const double slope = inverse_link(link, latent[0], 1);
  return derivative == 1 ? slope * latent[1]
                         : slope * latent[2] + inverse_link(link, latent[0], 2) * latent[1] * latent[1];
}

/// Its posterior, where those three are normal.
Estimate derivative_on_data_scale(Link link, int derivative, const Eigen::Vector3d& mean,
                                  const Eigen::Matrix3d& covariance, double width);

}  // namespace bfda
