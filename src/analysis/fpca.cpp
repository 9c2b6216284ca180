#include "analysis/fpca.hpp"

#include "common/host_random.hpp"
#include "common/parallel.hpp"
#include "core/dense.hpp"
#include "core/run.hpp"
#include "core/text.hpp"
#include "posterior/population.hpp"
#include "posterior/prediction.hpp"
#include "posterior/projection.hpp"
#include "posterior/subject_posterior.hpp"
#include "posterior/subject_smoother.hpp"
#include "sampler/transform.hpp"
#include "selection/grids.hpp"
#include "selection/pilot.hpp"

namespace bfda {
namespace {

/// One population's components, in the coordinates of the mean covariance's leading eigenfunctions.
struct DrawnComponents {
  Vector values;
  Matrix vectors;
  Vector mean;  // less the posterior mean
};

/// Gives each reference component, in order, the unclaimed eigenvector that is nearest to it, with its sign.
DrawnComponents align(const Spectrum& spectrum, Index count) {
  DrawnComponents drawn{Vector(count), Matrix(spectrum.vectors.rows(), count), {}};
  Vector unclaimed = Vector::Ones(spectrum.values.size());
  for (Index k = 0; k < count; ++k) {
    Index nearest = 0;
    (spectrum.vectors.row(k).transpose().array().abs() + 1).cwiseProduct(unclaimed.array()).maxCoeff(&nearest);
    unclaimed[nearest] = 0;
    drawn.values[k] = std::max(0.0, spectrum.values[nearest]);
    drawn.vectors.col(k) = spectrum.vectors.col(nearest) * (spectrum.vectors(k, nearest) < 0 ? -1 : 1);
  }
  return drawn;
}

/// The band of the draws, widened to hold the estimate: an eigenfunction's draws all have unit norm, so they scatter
/// to one side of it at its peaks.
Estimate around(double estimate, std::vector<double>& draws, double level) {
  const Estimate band = summarise_draws(draws, level);
  return {estimate, std::min(band.lower, estimate), std::max(band.upper, estimate)};
}

class Analysis {
 public:
  /// `fit` has the covariance, and `smoothed` the splines of the curves that are scored.
  Analysis(const FitState& fit, const FitState& smoothed, const FpcaOptions& options, bool lenient)
      : fit_(fit), smoothed_(smoothed), weights_(quadrature_weights(fit.grid)) {
    const Vector root = weights_.cwiseSqrt();
    const Functionals values = on_grid(fit, fit.grid);
    const Matrix features = root.asDiagonal() * values.features;
    // The eigenproblem is solved in the model's K coordinates, which are usually far fewer than the grid's times.
    Matrix factor = covariance_root(features, average(fit.populations));
    std::optional<Matrix> fixed;
    if (values.fixed) {
      fixed = root.asDiagonal() * *values.fixed * root.asDiagonal();
      factor = decompose_symmetric(dense::gram(factor) + *fixed).root(fixed->rows());
    }
    const Spectrum spectrum = decompose_symmetric(dense::product(factor.transpose(), factor));
    const Index available = std::min(spectrum.count_above(1e-11 * spectrum.values[0]), std::ssize(fit.grid));
    if (!lenient && options.components > available)
      reject("--components is {}, but the fit has only {}", *options.components, available);
    count_ = std::min<Index>(available,
                             options.components.value_or(components_explaining(spectrum.values, options.explained)));
    values_ = spectrum.values.head(std::min(available, 2 * count_ + 15));
    total_ = spectrum.values.cwiseMax(0).sum();
    functions_ = dense::product(factor, spectrum.vectors.leftCols(values_.size())) *
                 values_.cwiseSqrt().cwiseInverse().asDiagonal();
    for (auto function : functions_.colwise()) {
      Index peak = 0;
      function.cwiseQuotient(root).cwiseAbs().maxCoeff(&peak);
      if (function[peak] < 0) function = -function;
    }
    if (fixed) fixed = dense::product(functions_.transpose(), dense::product(*fixed, functions_));
    draw(dense::product(functions_.transpose(), features), fixed);
    functions_ = root.cwiseInverse().asDiagonal() * functions_;
  }

  [[nodiscard]] Components components() const {
    Components result{fit_.grid, fit_.data.notes().time_format, mean_band(fit_, on_grid(fit_, fit_.grid)).mean};
    std::vector<double> sample(draws_.size());
    for (Index k = 0; k < count_; ++k) {
      Matrix vectors(values_.size(), std::ssize(draws_));
      for (std::size_t j = 0; j < draws_.size(); ++j) {
        sample[j] = draws_[j].values[k];
        vectors.col(static_cast<Index>(j)) = draws_[j].vectors.col(k);
      }
      append(result.eigenvalues, around(values_[k], sample, fit_.level));
      result.explained.push_back(values_[k] / total_);
      const Matrix functions = dense::product(functions_, vectors);
      const Matrix errors = functions.colwise() - functions_.col(k);
      const Vector halves = simultaneous_width(errors, fit_.level) * error_scales(errors);
      for (Index t = 0; t < functions.rows(); ++t) {
        const double value = functions_(t, k);
        sample = to_list(functions.row(t));
        append(result.eigenfunctions, fit_.is_simultaneous() ? Estimate{value, value - halves[t], value + halves[t]}
                                                             : around(value, sample, fit_.level));
      }
    }
    return result;
  }

  /// A score's variance is that of the curve plus that from not knowing the mean and the eigenfunction.
  /// `visit_all(visit)` brings the curves that the result names, which are `centred` already or not.
  void add_scores(const auto& visit_all, bool centred, Components& result) const {
    const Index size = values_.size();
    const Matrix integrals = functions_.transpose() * weights_.asDiagonal();
    const Projection all(smoothed_, fit_.grid, integrals);
    const Projection leading(smoothed_, fit_.grid, integrals.topRows(count_));
    const Vector centre = (centred ? 0 : 1) * integrals * as_vector(result.mean);
    std::vector<Matrix> spreads;  // per component: the second moments of the error in [eigenfunction; offset]
    for (Index k = 0; k < count_; ++k) {
      Matrix errors(size + 1, std::ssize(draws_));
      for (Index j = 0; j < errors.cols(); ++j)
        errors.col(j) << draws_[j].vectors.col(k) - Vector::Unit(size, k),
            -draws_[j].vectors.col(k).dot(draws_[j].mean);
      spreads.emplace_back(dense::product(errors, errors.transpose()) / static_cast<double>(draws_.size()));
    }
    resize(result.scores, result.curves.size() * count_);
    const double width = band_width(fit_.level);
    visit_all([&](const SmoothedCurve& curve) {
      Vector point(size + 1);
      point << all.mean(curve) - centre, 1;
      const Vector variances = leading.covariance(curve).diagonal();
      for (Index k = 0; k < count_; ++k) {
        const double half = width * std::sqrt(std::max(0.0, variances[k] + point.dot(spreads[k] * point)));
        store(result.scores, curve.index * count_ + k, {point[k], point[k] - half, point[k] + half});
      }
    });
  }

 private:
  /// The fixed directions' covariance among the components, with an error such as its estimate has.
  [[nodiscard]] Matrix draw_fixed(const Matrix& fixed, std::size_t draw) const {
    const Vector sampled = values_ - fixed.diagonal();
    const Random random({fit_.seed, 2, static_cast<std::uint32_t>(draw), Purpose::plug_in}, 0);
    return Matrix::NullaryExpr(fixed.rows(), fixed.cols(), [&](Index i, Index j) {
      const double variance = fixed_variance(fit_, {sampled[i], sampled[j], i == j ? sampled[i] : -fixed(i, j)},
                                             {fixed(i, i), fixed(j, j), fixed(i, j)});
      return fixed(i, j) + std::sqrt(variance) * random.normal(std::max(i, j) * fixed.rows() + std::min(i, j));
    });
  }

  void draw(const Matrix& features, const std::optional<Matrix>& fixed) {
    const auto affordable = static_cast<std::size_t>(std::max(200.0, 3e7 / std::pow(values_.size(), 3)));
    const std::vector<const Population*> populations = thin(fit_.populations, std::min<std::size_t>(affordable, 1000));
    draws_.resize(populations.size());
    parallel_for(draws_.size(), [&](std::size_t j) {
      const Matrix root = covariance_root(features, *populations[j]);
      Matrix covariance = dense::product(root, root.transpose());
      if (fixed) covariance += draw_fixed(*fixed, j);
      draws_[j] = align(decompose_symmetric(covariance), count_);
      draws_[j].mean = root * as_vector(populations[j]->mean);
    });
    Vector average = Vector::Zero(values_.size());
    for (const DrawnComponents& drawn : draws_) average += drawn.mean / static_cast<double>(draws_.size());
    for (DrawnComponents& drawn : draws_) drawn.mean -= average;
  }

  const FitState &fit_, &smoothed_;
  Vector weights_;
  Index count_ = 0;
  Vector values_;  // of more components than are reported, since the draws' mix with the next ones
  Matrix functions_;
  double total_ = 0;
  std::vector<DrawnComponents> draws_;
};

}  // namespace

Components principal_components(const FitState& fit, const FpcaOptions& options, const Curves* curves, bool lenient,
                                const Control& control) {
  if (options.components && *options.components < 1)
    reject("--components must be at least 1, not {}", *options.components);
  if (!(options.explained > 0 && options.explained <= 1))
    reject("--explained must be above 0 and at most 1, not {}", options.explained);
  if (fit.grid.size() < 2) reject("the fit's grid has one time: fit again with a finer --grid");
  require_part(fit, options.part);
  const std::optional<FitState> part = fit.subjects ? std::optional(covariance_part(fit, options.part)) : std::nullopt;
  const Analysis analysis(part ? *part : fit, fit, options, lenient);
  check_stop(control);
  Components result = analysis.components();
  result.part = options.part;
  if (curves == nullptr) return result;
  if (options.part == CovariancePart::between) {
    result.curves = subject_names(fit, *curves);
  } else {
    for (std::size_t i = 0; i < curves->size(); ++i) result.curves.push_back(curves->name(i));
  }
  const auto visit_all = [&](const CurveVisitor& visit) {
    if (!part) return visit_curves(fit, *curves, false, control, visit);
    visit_departures(fit, *curves, options.part, control, visit);
  };
  analysis.add_scores(visit_all, part.has_value(), result);
  return result;
}

}  // namespace bfda
