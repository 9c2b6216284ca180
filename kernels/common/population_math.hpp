// Scalar formulas of the population step and the moves, shared by the CPU and CUDA engines.
#pragma once

#include <cmath>

#include "common/random.hpp"
#include "common/statistics.hpp"

namespace bfda {

enum class CovarianceModel {
  inverse_wishart,  // Sigma ~ IW(delta + K - 1, s I), s ~ Gamma
  scaled,           // Sigma = s I, 1 / s ~ Gamma
  diagonal,         // Sigma = diag(1 / lambda), each lambda ~ Gamma; s is the mean of that diagonal
};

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

/// The Gamma draw of s or of a precision lambda, given `terms` normal terms whose squares sum to `squares`.
template <class Philox>
BFDA_PORTABLE double draw_scale_gamma(const Address& address, int item, const Hyperparameters& prior, double terms,
                                      double squares) {
  const RandomItem<Philox> random(address.with(Purpose::scale), item);
  return random.gamma(prior.scale_shape + terms / 2) / (prior.scale_rate + squares / 2);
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

/// The logarithms of the factors that a move applies to row k of U, to w_k, to r and to s.
struct MoveLogs {
  double root, mean, noise, scale;
};

/// One row's share of a move's log prior ratio and Jacobian, from its squared norm and w_k before the move.
BFDA_PORTABLE double row_log_ratio(const Hyperparameters& prior, const MoveLogs& logs, int row, double squared_norm,
                                   double mean, double scale) {
  const double of_mean = logs.mean - prior.mean_weight * mean * mean * std::expm1(2 * logs.mean) / 2;
  if (prior.covariance == CovarianceModel::scaled) return of_mean;
  if (prior.covariance == CovarianceModel::diagonal) {
    return of_mean + 2 * prior.scale_shape * logs.root - prior.scale_rate * squared_norm * std::expm1(2 * logs.root);
  }
  const double growth = 2 * logs.root + logs.scale;
  return of_mean + ((prior.delta + 2 * row) * growth - scale * squared_norm * std::expm1(growth)) / 2;
}

/// The share of r and s.
BFDA_PORTABLE double scalar_log_ratio(const Hyperparameters& prior, const MoveLogs& logs, double r, double scale) {
  const double of_noise = prior.noise_shape * logs.noise - prior.noise_rate * r * std::expm1(logs.noise);
  if (prior.covariance == CovarianceModel::diagonal) return of_noise;
  if (prior.covariance == CovarianceModel::scaled) {
    return of_noise - prior.scale_shape * logs.scale - prior.scale_rate / scale * std::expm1(-logs.scale);
  }
  return of_noise + prior.scale_shape * logs.scale - prior.scale_rate * scale * std::expm1(logs.scale);
}

}  // namespace bfda
