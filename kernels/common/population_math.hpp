// Scalar formulas of the population step and the moves, shared by the CPU and CUDA engines.
#pragma once

#include <cmath>

#include "common/random.hpp"
#include "common/statistics.hpp"

namespace bfda {

/// Names a prior of common/covariance_priors.hpp. Checkpoints store the number.
enum class CovarianceModel { inverse_wishart, scaled, diagonal };

/// The prior, in coordinates where its kernel is the identity and its mean zero. Gammas have shape and rate.
struct Hyperparameters {
  CovarianceModel covariance = CovarianceModel::inverse_wishart;
  double delta = 5;
  double mean_weight = 1;
  double noise_shape = 1;
  double noise_rate = 1;
  double scale_shape = 1;
  double scale_rate = 1;

  [[nodiscard]] BFDA_PORTABLE double degrees(int rank) const { return delta + rank - 1; }
};

/// Sums over curves, where Q = P + r G = L L', y solves L y = r h + P mu, and a draw solves L' zeta = y + z.
struct FactorSums {
  double log_determinant;  // of Q
  double solved;           // |y|^2
  double normals;          // |z|^2
};

constexpr int kFactorSums = 3;

/// A running total over curves: packed [S; u'], then the three FactorSums, then the K entries of the sum of L z.
BFDA_PORTABLE constexpr int total_size(int rank) {
  return packed_size(rank) + kFactorSums + rank;
}

/// The SSE, found without a second pass over G from r G = Q - P and r h = L y - P mu.
/// `prior_form` is tr(P S) - 2 mu' P u, for the draws' sum u and scatter S.
BFDA_PORTABLE double squared_error(const DataTotals& data, const FactorSums& sums, double r, double prior_form) {
  const double error = data.sum_of_squares + (sums.normals - sums.solved - prior_form) / r;
  return error < 0 ? 0 : error;
}

/// The log-likelihood with the curves integrated out. `mean_form` is mu' P mu.
BFDA_PORTABLE double marginal_log_likelihood(const DataTotals& data, const FactorSums& sums, double r,
                                             double log_determinant_of_precision, double mean_form) {
  return (data.curves * (log_determinant_of_precision - mean_form) - sums.log_determinant + sums.solved -
          r * data.sum_of_squares + data.observations * std::log(r / (2 * kPi))) /
         2;
}

template <class Philox>
BFDA_PORTABLE double draw_noise_precision(const Address& address, const Hyperparameters& prior, double observations,
                                          double error) {
  const RandomItem<Philox> random(address.with(Purpose::noise), 0);
  return random.gamma(prior.noise_shape + observations / 2) / (prior.noise_rate + error / 2);
}

/// A symmetric step of variance 1 with two humps, which wastes no proposals on tiny steps (Yang and Rodriguez, 2013).
template <class Philox>
BFDA_PORTABLE double draw_move_step(const Address& address, int move) {
  const RandomItem<Philox> random(address.with(Purpose::move_step), move);
  return (random.uniform(1) < 0.5 ? -0.95 : 0.95) + 0.3122 * random.normal(0);
}

template <class Philox>
BFDA_PORTABLE bool accepts_move(const Address& address, int move, double log_ratio) {
  return std::log(RandomItem<Philox>(address.with(Purpose::move_accept), move).uniform()) < log_ratio;
}

}  // namespace bfda
