// The exact posterior of binary curves, by Polya-Gamma augmentation (Polson, Scott and Windle, 2013).
#pragma once

#include <Eigen/Cholesky>
#include <random>

#include "posterior/fit_state.hpp"

namespace bfda {

/// PG(1, tilt) by Devroye's method of alternating series.
inline double polya_gamma(double tilt, std::mt19937_64& generator) {
  constexpr double kCut = 0.64;
  std::uniform_real_distribution<> uniform;
  std::exponential_distribution<> exponential;
  std::normal_distribution<> normal;
  const double z = std::abs(tilt) / 2, rate = kPi * kPi / 8 + z * z / 2, root = std::sqrt(kCut);
  const double right = kPi / (2 * rate) * std::exp(-rate * kCut);
  const double left =
      2 * (std::exp(-z) * normal_cdf((kCut * z - 1) / root) + std::exp(z) * normal_cdf(-(kCut * z + 1) / root));
  const auto inverse_gaussian_below_cut = [&] {
    while (z * kCut < 1) {
      const double first = exponential(generator), x = kCut / std::pow(1 + kCut * first, 2);
      if (first * first <= 2 * exponential(generator) / kCut && uniform(generator) < std::exp(-z * z * x / 2)) return x;
    }
    for (;;) {
      const double y = std::pow(normal(generator), 2) / z, near = (1 + y / 2 - std::sqrt(y + y * y / 4)) / z;
      const double x = uniform(generator) * (1 + near * z) <= 1 ? near : 1 / (z * z * near);
      if (x < kCut) return x;
    }
  };
  for (;;) {
    const double x = uniform(generator) * (left + right) < right ? kCut + exponential(generator) / rate
                                                                 : inverse_gaussian_below_cut();
    const auto term = [&](int n) {
      const double half = n + 0.5, scale = 2 / (kPi * x);
      return kPi * half *
             (x > kCut ? std::exp(-half * half * kPi * kPi * x / 2)
                       : scale * std::sqrt(scale) * std::exp(-2 * half * half / x));
    };
    double sum = term(0);
    const double height = uniform(generator) * sum;
    for (int n = 1;; n += 2) {
      if (height <= (sum -= term(n))) return x / 4;
      if (height > (sum += term(n + 1))) break;
    }
  }
}

/// Gibbs sweeps under the prior of a fit, whose curves must lie in the span of its sampled term.
class ExactBinarySampler {
 public:
  explicit ExactBinarySampler(const FitState& fit)
      : rank_(fit.model.rank()),
        delta_(setting(fit, "delta")),
        scale_shape_(setting(fit, "scale_shape")),
        scale_rate_(setting(fit, "scale_rate") * fit.model.sampled.scale_unit),
        mean_(Vector::Zero(rank_)),
        precision_(Matrix::Identity(rank_, rank_)),
        coordinates_(Matrix::Zero(rank_, static_cast<Index>(fit.given.size()))),
        scale_(scale_shape_ / scale_rate_) {
    for (std::size_t i = 0; i < fit.given.size(); ++i) {
      curves_.push_back({fit.model.features(fit.given.times(i)).transpose(), fit.model.prior_mean(fit.given.times(i)),
                         as_vector(fit.given.values(i))});
    }
  }

  void sweep() {
    draw_curves();
    draw_population();
    for (Index k = 0; k < rank_; ++k) {
      if (k < 3 || sweeps_ % rank_ == k) stretch(k, 1);
    }
    stretch(0, rank_);
    ++sweeps_;
  }

  [[nodiscard]] const Vector& mean() const { return mean_; }
  [[nodiscard]] Matrix covariance() const { return precision_.llt().solve(Matrix::Identity(rank_, rank_)); }
  /// At the curve's own times.
  [[nodiscard]] Vector latent(Index i) const {
    return curves_[i].offsets + curves_[i].features.transpose() * coordinates_.col(i);
  }

 private:
  struct Curve {
    Matrix features;  // a column for each point
    Vector offsets, values;
  };

  static double setting(const FitState& fit, std::string_view name) {
    return std::get<double>(std::ranges::find(fit.summary.prior, name, &Setting::name)->value);
  }

  double gamma(double shape, double rate) { return std::gamma_distribution<>(shape, 1 / rate)(generator_); }
  Vector normals() {
    return Vector::NullaryExpr(rank_, [&] { return normal_(generator_); });
  }

  void draw_curves() {
    const Vector pull = precision_ * mean_;
    Matrix precision;
    Vector score;
    Eigen::LLT<Matrix> factor;
    for (Index i = 0; i < coordinates_.cols(); ++i) {
      const auto& [features, offsets, values] = curves_[i];
      precision = precision_;
      score = pull;
      for (Index j = 0; j < values.size(); ++j) {
        const double omega = polya_gamma(offsets[j] + features.col(j).dot(coordinates_.col(i)), generator_);
        precision.noalias() += omega * features.col(j) * features.col(j).transpose();
        score += (values[j] - 0.5 - omega * offsets[j]) * features.col(j);
      }
      factor.compute(precision);
      coordinates_.col(i) = factor.matrixU().solve(factor.matrixL().solve(score) + normals());
    }
  }

  /// The prior mean is worth one curve.
  void draw_population() {
    const auto curves = static_cast<double>(coordinates_.cols()), rank = static_cast<double>(rank_);
    const Vector centre = coordinates_.rowwise().sum() / (curves + 1);
    const Matrix scatter = scale_ * Matrix::Identity(rank_, rank_) + coordinates_ * coordinates_.transpose() -
                           (curves + 1) * centre * centre.transpose();
    Matrix bartlett = Matrix::Zero(rank_, rank_);
    for (Index k = 0; k < rank_; ++k) {
      bartlett.row(k).head(k) = normals().head(k);
      bartlett(k, k) = std::sqrt(gamma((delta_ + rank - 1 + curves - static_cast<double>(k)) / 2, 0.5));
    }
    const Matrix root = scatter.llt().matrixU().solve(bartlett);
    precision_ = root * root.transpose();
    mean_ = centre + precision_.llt().matrixU().solve(normals()) / std::sqrt(curves + 1);
    scale_ = gamma(scale_shape_ + (delta_ + rank - 1) * rank / 2, scale_rate_ + precision_.trace() / 2);
  }

  /// A Metropolis move that multiplies so many coordinates of all curves' departures by a factor a, and the covariance
  /// with them. If they are all, s goes along. The curves' density cancels their Jacobian.
  void stretch(Index first, Index count) {
    const double log = (first == 0 ? 0.08 : 0.2) * normal_(generator_), rank = static_cast<double>(rank_);
    Vector factors = Vector::Ones(rank_);
    factors.segment(first, count).setConstant(std::exp(log));
    const Matrix precision = factors.cwiseInverse().asDiagonal() * precision_ * factors.cwiseInverse().asDiagonal();
    const double scale = count == rank_ ? scale_ * std::exp(2 * log) : scale_;
    double ratio = -(delta_ + rank) * static_cast<double>(count) * log -
                   (scale * precision.trace() - scale_ * precision_.trace()) / 2 -
                   mean_.dot((precision - precision_) * mean_) / 2 +
                   (scale_shape_ + (delta_ + rank - 1) * rank / 2) * std::log(scale / scale_) -
                   scale_rate_ * (scale - scale_);
    const Matrix moved = (factors.asDiagonal() * (coordinates_.colwise() - mean_)).colwise() + mean_;
    for (Index i = 0; i < moved.cols(); ++i) {
      const auto& [features, offsets, values] = curves_[i];
      for (Index j = 0; j < values.size(); ++j) {
        const double sign = 1 - 2 * values[j];
        ratio += softplus(sign * (offsets[j] + features.col(j).dot(coordinates_.col(i)))) -
                 softplus(sign * (offsets[j] + features.col(j).dot(moved.col(i))));
      }
    }
    if (std::log(std::uniform_real_distribution<>()(generator_)) > ratio) return;
    coordinates_ = moved;
    precision_ = precision;
    scale_ = scale;
  }

  std::mt19937_64 generator_{11};
  std::normal_distribution<> normal_;
  Index rank_, sweeps_ = 0;
  double delta_, scale_shape_, scale_rate_;
  std::vector<Curve> curves_;
  Vector mean_;
  Matrix precision_, coordinates_;
  double scale_;
};

}  // namespace bfda
