// The priors of Sigma = (U'U)^-1, behind one interface that the engines and the planner of moves share.
//
//   kCorrelated   U is a full triangle, which the engine draws by Bartlett's factor. The Gamma prior is then on s.
//   kRigid        Sigma is s I, so that no variance can move by itself.
//   tie           the prior precision with which log s holds the log variance of coordinate k, among 2 `half` curves
//   draw          finishes the Gibbs step for U, and returns s. `gamma(item, terms, squares)` draws from the
//                 Gamma prior updated by so many normal terms. `engine` has root_norm(), scatter(k), scatter_trace()
//                 and set_diagonal(entry), which returns the mean of the variances.
//   row_ratio, scale_ratio   the shares of one row of U, and of s, in a move's log prior ratio and Jacobian
//   power, trace_density     with Sigma = L D L' for a unit triangle L, and s integrated out, the log density of L and
//                 log D is the sum of power(k) log D_k, plus trace_density(tr P).value
#pragma once

#include "common/population_math.hpp"

namespace bfda {

/// The logarithms of the factors that a move applies to row k of U, to w_k, to r and to s.
struct MoveLogs {
  double root, mean, noise, scale;
};

struct TraceDensity {
  double value;
  double weight;  // -2 times its slope
};

/// The log ratio, with its Jacobian, of multiplying a Gamma variable by exp(`step`).
BFDA_PORTABLE double gamma_ratio(double shape, double rate, double value, double step) {
  return shape * step - rate * value * std::expm1(step);
}

/// Sigma ~ IW(delta + K - 1, s I), s ~ Gamma.
struct InverseWishartPrior : Hyperparameters {
  static constexpr bool kCorrelated = true, kRigid = false;
  [[nodiscard]] double tie(double k, double /*half*/) const { return delta / 2 + k; }
  BFDA_PORTABLE double draw(auto& engine, const auto& gamma, double /*curves*/, int rank) const {
    return gamma(0, rank * degrees(rank), engine.root_norm());
  }
  [[nodiscard]] BFDA_PORTABLE double row_ratio(const MoveLogs& logs, int row, double norm, double s) const {
    return gamma_ratio(delta + 2 * row, s, norm, 2 * logs.root + logs.scale) / 2;
  }
  [[nodiscard]] BFDA_PORTABLE double scale_ratio(double step, double s) const {
    return gamma_ratio(scale_shape, scale_rate, s, step);
  }
  [[nodiscard]] double power(int k, int /*rank*/) const { return -delta / 2 - k; }
  [[nodiscard]] TraceDensity trace_density(double trace, int rank) const {
    const double shape = scale_shape + rank * degrees(rank) / 2, rate = scale_rate + trace / 2;
    return {-shape * std::log(rate), shape / rate};
  }
};

/// Sigma = s I, 1 / s ~ Gamma.
struct ScaledKernelPrior : Hyperparameters {
  static constexpr bool kCorrelated = false, kRigid = true;
  [[nodiscard]] static double tie(double /*k*/, double half) { return 1e4 * half; }  // as good as infinite
  BFDA_PORTABLE double draw(auto& engine, const auto& gamma, double curves, int rank) const {
    const double s = 1 / gamma(0, curves * rank, engine.scatter_trace());
    engine.set_diagonal([s](int /*k*/) { return 1 / std::sqrt(s); });
    return s;
  }
  [[nodiscard]] BFDA_PORTABLE static double row_ratio(const MoveLogs& /*logs*/, int /*row*/, double /*norm*/,
                                                      double /*s*/) {
    return 0;
  }
  [[nodiscard]] BFDA_PORTABLE double scale_ratio(double step, double s) const {
    return gamma_ratio(scale_shape, scale_rate, 1 / s, -step);
  }
  [[nodiscard]] double power(int /*k*/, int rank) const { return -scale_shape / rank; }
  [[nodiscard]] TraceDensity trace_density(double trace, int rank) const {
    return {-scale_rate * trace / rank, 2 * scale_rate / rank};
  }
};

/// Sigma = diag(1 / lambda), each lambda ~ Gamma. s is the mean of that diagonal.
struct DiagonalPrior : Hyperparameters {
  static constexpr bool kCorrelated = false, kRigid = false;
  [[nodiscard]] static double tie(double /*k*/, double /*half*/) { return 0; }
  BFDA_PORTABLE double draw(auto& engine, const auto& gamma, double curves, int /*rank*/) const {
    return engine.set_diagonal([&](int k) { return std::sqrt(gamma(k, curves, engine.scatter(k))); });
  }
  [[nodiscard]] BFDA_PORTABLE double row_ratio(const MoveLogs& logs, int /*row*/, double norm, double /*s*/) const {
    return gamma_ratio(scale_shape, scale_rate, norm, 2 * logs.root);
  }
  [[nodiscard]] BFDA_PORTABLE static double scale_ratio(double /*step*/, double /*s*/) { return 0; }
  [[nodiscard]] double power(int /*k*/, int /*rank*/) const { return -scale_shape; }
  [[nodiscard]] TraceDensity trace_density(double trace, int /*rank*/) const {
    return {-scale_rate * trace, 2 * scale_rate};
  }
};

/// Calls `use` with the prior's prior. This is the only switch on it.
BFDA_PORTABLE auto with_covariance_prior(const Hyperparameters& prior, const auto& use) {
  if (prior.covariance == CovarianceModel::scaled) return use(ScaledKernelPrior{prior});
  if (prior.covariance == CovarianceModel::diagonal) return use(DiagonalPrior{prior});
  return use(InverseWishartPrior{prior});
}

BFDA_PORTABLE bool is_correlated(const Hyperparameters& prior) {
  return with_covariance_prior(prior, [](const auto& covariance_prior) { return covariance_prior.kCorrelated; });
}

/// What a prior's `draw` needs of an engine whose U and centred scatter are Eigen's matrices or views.
template <class Root, class Scatter>
struct HostCovariance {
  Root root;
  Scatter centred;

  [[nodiscard]] double root_norm() const { return root.squaredNorm(); }
  [[nodiscard]] double scatter(int k) const { return centred(k, k); }
  [[nodiscard]] double scatter_trace() const { return centred.trace(); }
  double set_diagonal(const auto& entry) {
    for (int k = 0; k < root.rows(); ++k) root(k, k) = entry(k);
    return root.diagonal().array().square().inverse().mean();
  }
};

template <class Philox>
BFDA_PORTABLE double finish_covariance(const Hyperparameters& prior, auto&& engine, const Address& address,
                                       double curves, int rank) {
  const auto gamma = [&](int item, double terms, double squares) {
    return RandomItem<Philox>(address.with(Purpose::scale), item).gamma(prior.scale_shape + terms / 2) /
           (prior.scale_rate + squares / 2);
  };
  return with_covariance_prior(
      prior, [&](const auto& covariance_prior) { return covariance_prior.draw(engine, gamma, curves, rank); });
}

/// One row's share of a move's log prior ratio and Jacobian, from its squared norm and w_k before the move.
BFDA_PORTABLE double row_log_ratio(const Hyperparameters& prior, const MoveLogs& logs, int row, double norm,
                                   double mean, double s) {
  return gamma_ratio(1, prior.mean_weight, mean * mean, 2 * logs.mean) / 2 +
         with_covariance_prior(
             prior, [&](const auto& covariance_prior) { return covariance_prior.row_ratio(logs, row, norm, s); });
}

/// The share of r and s.
BFDA_PORTABLE double scalar_log_ratio(const Hyperparameters& prior, const MoveLogs& logs, double r, double s) {
  return gamma_ratio(prior.noise_shape, prior.noise_rate, r, logs.noise) +
         with_covariance_prior(
             prior, [&](const auto& covariance_prior) { return covariance_prior.scale_ratio(logs.scale, s); });
}

}  // namespace bfda
