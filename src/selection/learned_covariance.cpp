#include "selection/learned_covariance.hpp"

#include "condition/covariance_em.hpp"
#include "core/run.hpp"
#include "selection/marginalisation.hpp"

namespace bfda {
namespace {

constexpr Index kMostLeading = 24;  // a curve's share of a sweep then takes a microsecond

/// The directions that a curve shows clearly, since only in those do Gibbs steps mix at once.
Index leading_count(const DataSummary& data, const Spectrum& spectrum, double noise_variance) {
  constexpr double kClear = 3;  // a curve's signal over its noise
  const Index clear = spectrum.count_above(kClear * noise_variance / points_per_site(data, spectrum.values.size()));
  return std::clamp<Index>(clear, 1, std::min(kMostLeading, spectrum.values.size() / 2));
}

/// X^-1/2 S X^-1/2, for some root.
Matrix whitened(const Matrix& scatter, const Matrix& by) {
  const dense::Cholesky factor = nearest_factor(by);
  return factor.forward(dense::Panel(factor.forward(dense::Panel(scatter)).view().transpose())).view();
}

}  // namespace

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
  constexpr double kFewestCurves = 3, kMostCurves = 1e6, kLogTolerance = 0.3;
  Interval range{std::log(kFewestCurves), std::log(kMostCurves)};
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

bool is_long(const DataSummary& data, Index rank) {
  constexpr double kFewestPoints = 64;
  return rank > 2 * kMostLeading && data.observations >= kFewestPoints * data.curves;
}

LearnedCovariance learn_covariance(const DataSummary& data, std::span<const CurveView> curves,
                                   const PriorSettings& options, Candidate& process, const Control& control) {
  const Interpolation& sites = process.interpolation;
  const SampleLikelihood likelihood(data, curves, sites.basis());
  const auto count = static_cast<double>(curves.size());
  const double ratio = static_cast<double>(process.curves.size()) / count;
  LearnedCovariance learned{.kernel = process.covariance, .curves = count};
  Matrix& covariance = process.covariance;
  Matrix information = 0 * covariance;
  constexpr int kSteps = 3;  // the directions that need more are too weak to matter
  for (int step = 0; step < kSteps; ++step) {
    check_stop(control);
    const auto terms =
        likelihood.moments(sites.coefficients(process.mean), {}, sites.covariance(covariance), process.noise_variance);
    if (!std::isfinite(terms.log_likelihood)) break;
    const Vector score = sites.to_sites(terms.score.transpose()).transpose();
    information = sites.gradient_at_sites(terms.matrix) / count;
    // A mean that was fitted to these curves is already as near to them as it should be.
    const double move = std::max(0.0, 1 - ratio);
    const Matrix scatter = sites.gradient_at_sites(terms.scatter) - move * score * score.transpose() / count;
    if (step == 0) {
      const Spectrum kernel = decompose_symmetric(covariance);
      const Matrix root = kernel.root(
          std::max<Index>(1, kernel.count_above(negligible_variance(data, sites.size(), process.noise_variance))));
      const auto among = [&](const Matrix& matrix) {
        return dense::product(root.transpose(), dense::product(matrix, root));
      };
      learned.weight =
          options.delta ? *options.delta - 2 : wishart_weight(whitened(among(scatter), among(information)), count);
    }
    learned.leverage =
        covariance.cwiseProduct(information).sum() / (learned.weight + count + static_cast<double>(sites.size()));
    process.mean += move * covariance * score / count;
    covariance = covariance_em_step(covariance, scatter - count * information, count, learned.kernel, learned.weight);
    if (!data.known_variance && !(process.noise_ceiling > kVagueNoise * process.noise_variance))
      process.noise_variance =
          std::max(kNoiseFloor, process.noise_variance * terms.residual_norm / terms.inverse_trace);
  }
  // Each curve makes up for the mean's error as far as it is followed.
  const Matrix left = Matrix::Identity(sites.size(), sites.size()) - dense::product(covariance, information);
  process.mean_error =
      std::min(1.0, ratio) * dense::product(dense::product(left, process.mean_error), left.transpose());
  learned.spectrum = decompose_symmetric(covariance);
  return learned;
}

void fix_weak_directions(const DataSummary& data, const Candidate& process, const LearnedCovariance& learned,
                         Prior& prior) {
  const auto& [values, vectors] = learned.spectrum;
  const Index leading = leading_count(data, learned.spectrum, process.noise_variance);
  const Index rank =
      std::max(leading, learned.spectrum.count_above(negligible_variance(data, values.size(), process.noise_variance)));
  // A little of each leading direction is fixed too. Without it, nearly noiseless curves would drown the sums in
  // rounding.
  constexpr double kFixedShare = 0.01;
  Vector fixed = values.head(rank);
  fixed.head(leading).setConstant(kFixedShare * values[leading - 1]);

  const Matrix directions = vectors.leftCols(leading);
  const Matrix kernel = dense::product(directions.transpose(), dense::product(learned.kernel, directions));
  Matrix scatter = -learned.weight * kernel;
  scatter.diagonal() += (learned.weight + learned.curves) * values.head(leading);
  // The noise has been taken off the spectrum but not off a kernel on the grid, so this difference can be indefinite.
  scatter = dense::gram(decompose_symmetric(scatter).root(leading));
  // A kernel that saw only some of the curves has errors that the others would show.
  const double fitted = std::pow(process.curves.size(), 2) / data.curves;
  const double weight = std::min(wishart_weight(whitened(scatter, kernel), learned.curves),
                                 most_kernel_weight(data, process.covariance, fitted));
  prior.hyper.delta = 2 + weight;
  prior.root = data.spread * learned.unscaled(dense::product(directions, nearest_factor(kernel).lower()));

  FixedDirections& part = prior.marginalised.fixed;
  part.gaussian = {{},
                   prior.interpolation.coefficients(learned.unscaled(vectors.leftCols(rank)) *
                                                    (fixed / process.noise_variance).cwiseSqrt().asDiagonal())};
  part.curves = learned.curves + std::min(weight, learned.curves);
  part.leverage = learned.leverage * learned.curves / data.curves;
  if (learned.distances.size() > 0) {
    const double free = std::max(1.0, data.observations - static_cast<double>(leading) * data.curves);
    const double squares = learned.distances.tail(values.size() - leading).sum() * data.observations;
    const double seen = learned.curves / data.curves;
    prior.lacking_squares = seen * (free - squares / learned.noise_factor);
  }
  prior.marginalised.fine.setZero(prior.interpolation.basis().size());
  prior.marginalised.prepare(part.gaussian, prior.interpolation.basis(), 1, prior.noise.by_time);
  prior.noise_variance *= learned.noise_factor;
  prior.settings = {{"held_directions", static_cast<double>(rank - leading)},
                    {"held_kernel_weight", learned.weight},
                    {"held_curves", learned.curves}};
}

}  // namespace bfda
