#include "selection/learned_covariance.hpp"

#include "condition/covariance_em.hpp"
#include "selection/progress.hpp"

namespace bfda {

/// For K dimensions, n curves and nu = w + K + 1, the log evidence of the weight w is, but for a constant,
/// log Gamma_K((nu + n) / 2) - log Gamma_K(nu / 2) - (nu + n) / 2 log|I + S / w| - n K / 2 log w.
double wishart_weight(const Matrix& scatter, double curves) {
  const auto size = static_cast<double>(scatter.rows());
  const auto loss = [&](double log_weight) {
    const double weight = std::exp(log_weight), degrees = weight + size + 1;
    Matrix sum = scatter / weight;
    sum.diagonal().array() += 1;
    double evidence =
        -((degrees + curves) * nearest_factor(std::move(sum)).log_determinant() + curves * size * log_weight) / 2;
    for (Index k = 0; k < scatter.rows(); ++k)
      evidence += log_gamma((degrees + curves - static_cast<double>(k)) / 2) -
                  log_gamma((degrees - static_cast<double>(k)) / 2);
    return -evidence;
  };
  constexpr double kLogTolerance = 0.3;
  Interval range{std::log(kLeastKernelWeight), std::log(kMostKernelWeight)};
  // By golden section, since each trial costs a factorisation and a third more or less changes nothing.
  const auto inner = [](double from, double to) { return std::lerp(from, to, 0.618); };
  double best = inner(range.from, range.to), least = loss(best);
  while (std::abs(range.to - range.from) > kLogTolerance) {
    const double trial = inner(range.to, range.from), value = loss(trial);
    range = value < least ? Interval{range.from, best} : Interval{range.to, trial};
    if (value < least) {
      best = trial;
      least = value;
    }
  }
  return std::exp(best);
}

double wishart_weight(const Matrix& scatter, const Matrix& centre, double curves) {
  const dense::Cholesky factor = nearest_factor(centre);
  const dense::Panel half = factor.forward(dense::Panel(scatter));
  return wishart_weight(factor.forward(dense::Panel(half.view().transpose())).view(), curves);
}

bool is_long(const DataSummary& data, Index rank) {
  return rank > 2 * kMostLeading && data.observations >= kLongCurve * data.curves;
}

LearnedCovariance learn_covariance(const DataSummary& data, std::span<const CurveView> curves,
                                   const PriorSettings& options, bool holds_noise, Candidate& process,
                                   const Control& control) {
  const Interpolation& sites = process.interpolation;
  const SampleLikelihood likelihood(data, curves, sites.basis());
  const auto count = static_cast<double>(curves.size());
  const double ratio = static_cast<double>(process.curves.size()) / count;
  LearnedCovariance learned{.kernel = process.covariance, .curves = count, .scales = Vector::Ones(sites.size())};
  Matrix& covariance = process.covariance;
  if (process.noise_variance < kNoiseless * data.mean_weight) {
    learned.weight = options.delta ? *options.delta - 2 : kMostKernelWeight;
    learned.spectrum = decompose_symmetric(covariance);
    process.mean_error.setZero();
    return learned;
  }
  std::optional<Matrix> mean_error = process.resolved_mean_error(data);
  if (mean_error) *mean_error *= std::min(1.0, ratio);
  Matrix information = 0 * covariance, scatter = information;
  for (int step = 0; step <= kFewRounds; ++step) {
    count_step(control);
    // The sampler takes the mean as known, and so do the moments that it is told of.
    const auto terms = likelihood.moments(process.parameters(), step < kFewRounds ? mean_error : std::nullopt);
    if (!std::isfinite(terms.log_likelihood)) break;
    const Vector score = sites.score_at_sites(terms.score);
    information = sites.gradient_at_sites(terms.information) / count;
    // A mean that was fitted to these curves is already as near to them as it should be.
    const double move = std::max(0.0, 1 - ratio);
    scatter = sites.gradient_at_sites(terms.scatter) - move * score * score.transpose() / count;
    learned.noise_shortfall = process.noise_variance * (terms.noise.inverse_trace - terms.noise.residual_norm);
    if (step == kFewRounds) break;  // what follows the loop needs the moments under the last covariance
    if (step == 0) {
      const Spectrum kernel = decompose_symmetric(covariance);
      const Matrix root = kernel.root(
          std::max<Index>(1, kernel.count_above(negligible_variance(data, sites.size(), process.noise_variance))));
      const auto among = [&](const Matrix& matrix) {
        return dense::product(root.transpose(), dense::product(matrix, root));
      };
      // A curve with d degrees of freedom has up to d / (weight + count) of the say in the covariance that smooths it.
      const double least = covariance.cwiseProduct(information).sum() / kMostLeverage - count;
      learned.weight = options.delta ? *options.delta - 2
                                     : std::max(least, wishart_weight(among(scatter), among(information), count));
    }
    learned.leverage =
        covariance.cwiseProduct(information).sum() / (learned.weight + count + static_cast<double>(sites.size()));
    process.mean += move * covariance * score / count;
    covariance = covariance_em_step(covariance, scatter - count * information, count, learned.kernel, learned.weight);
    if (!holds_noise)
      process.noise_variance =
          std::max(noise_floor(data), process.noise_variance * terms.noise.residual_norm / terms.noise.inverse_trace);
  }
  // Each curve makes up for the mean's error E as far as it is followed, which leaves (I - C H) E (I - C H)'.
  const Matrix left = Matrix::Identity(sites.size(), sites.size()) - dense::product(covariance, information);
  process.mean_error =
      std::min(1.0, ratio) * dense::product(dense::product(left, process.mean_error), left.transpose());
  learned.spectrum = decompose_symmetric(covariance);
  const auto& [values, vectors] = learned.spectrum;
  learned.shortfalls = dense::product(information - scatter / count, vectors)
                           .cwiseProduct(vectors)
                           .colwise()
                           .sum()
                           .transpose()
                           .cwiseProduct(values);
  return learned;
}

}  // namespace bfda
