#include "posterior/population.hpp"

#include "common/parallel.hpp"
#include "core/dense.hpp"
#include "core/run.hpp"
#include "model/markov_detail.hpp"
#include "posterior/simultaneous.hpp"
#include "sampler/transform.hpp"

namespace bfda {
namespace {

/// For an independent error whose own band has this half-width.
void widen(Band& band, std::size_t at, double half) {
  band.lower[at] = band.mean[at] - std::hypot(band.mean[at] - band.lower[at], half);
  band.upper[at] = band.mean[at] + std::hypot(band.upper[at] - band.mean[at], half);
}

void add_fixed(const FitState& fit, const Matrix& fixed, Band& covariance) {
  const Matrix sampled = as_square(covariance.mean);
  const double width = band_width(fit.level);
  for (Index at = 0; at < fixed.size(); ++at) {
    const Index i = at / fixed.rows(), j = at % fixed.rows();
    const auto entries = [&](const Matrix& matrix) { return Eigen::Array3d(matrix(i, i), matrix(j, j), matrix(i, j)); };
    widen(covariance, at, width * std::sqrt(fixed_variance(fit, entries(sampled), entries(fixed))));
    for (std::vector<double>* column : {&covariance.mean, &covariance.lower, &covariance.upper})
      (*column)[at] += fixed(i, j);
  }
}

}  // namespace

std::vector<const Population*> thin(const std::vector<Population>& populations, std::size_t count) {
  count = std::min(count, populations.size());
  std::vector<const Population*> chosen;
  for (std::size_t j = 0; j < count; ++j)
    chosen.push_back(&populations[(2 * j + 1) * populations.size() / (2 * count)]);
  return chosen;
}

Estimate summarise_draws(std::span<double> sample, double level) {
  const double mean = as_vector(sample).mean();
  return {mean, sample_quantile(sample, (1 - level) / 2), sample_quantile(sample, (1 + level) / 2)};
}

void append(Band& band, const Estimate& estimate) {
  band.mean.push_back(estimate.mean);
  band.lower.push_back(estimate.lower);
  band.upper.push_back(estimate.upper);
}

void resize(Band& band, std::size_t size) {
  for (std::vector<double>* column : {&band.mean, &band.lower, &band.upper}) column->resize(size);
}

void store(Band& band, std::size_t at, const Estimate& estimate) {
  band.mean[at] = estimate.mean;
  band.lower[at] = estimate.lower;
  band.upper[at] = estimate.upper;
}

/// An estimate from n curves of the entry (i, j) of S has the variance (S_ii S_jj + S_ij^2) / n.
double fixed_variance(const FitState& fit, const Eigen::Array3d& sampled, const Eigen::Array3d& fixed) {
  const auto of = [](const Eigen::Array3d& entries) { return entries[0] * entries[1] + entries[2] * entries[2]; };
  return std::max(0.0, of(sampled + fixed) - of(sampled)) / fit.model.marginalised().curves;
}

Functionals coefficient_functionals(const FitState& fit) {
  const Model& model = fit.model;
  Functionals coefficients{model.sampled.root(), model.sampled.mean, Vector::Zero(model.basis.size())};
  if (model.has_correlated_part()) {
    const Matrix& fixed = coefficients.fixed.emplace(fit.noise_variance * model.correlated_part().covariance.view());
    coefficients.mean_errors = fixed.diagonal() / model.marginalised().curves;
  }
  return coefficients;
}

Functionals on_grid(const FitState& fit, std::span<const double> times) {
  const Model& model = fit.model;
  const auto error = [&](double time) { return model.mean_variance(model.basis.at(time)); };
  Functionals values{model.features(times), model.prior_mean(times), as_vector(times).unaryExpr(error)};
  if (!model.has_correlated_part()) return values;
  const std::vector<BasisRow> rows = model.basis.at(times);
  const Matrix& fixed = values.fixed.emplace(fit.noise_variance * model.correlated_part().among(rows));
  // The mean holds the curves' average in the fixed directions, and more of each where few curves were seen.
  const auto* detail = model.find<MarkovDetail>();
  for (Index j = 0; j < fixed.rows(); ++j) {
    values.mean_errors[j] += std::max(fixed(j, j) / model.marginalised().curves,
                                      detail != nullptr ? rows[j].form(detail->absorbed_error) : 0);
  }
  return values;
}

Matrix covariance_root(const Matrix& features, const Population& population) {
  dense::Panel root(features);
  dense::solve_rows_backward(dense::Panel(as_square(population.root)), root);
  return root.view();
}

SplineGaussian curve_prior(const FitState& fit, const Population& population) {
  const Matrix root = covariance_root(fit.model.sampled.root(), population);
  return fit.model.curve_prior(fit.model.sampled.mean + root * as_vector(population.mean), root, fit.noise_variance);
}

SplineGaussian mean_distribution(const FitState& fit) {
  if (fit.recipe.is_plug_in()) return {fit.model.sampled.mean, fit.model.sampled.root()};
  constexpr double kMostWork = 1e9;
  const double affordable = std::clamp(kMostWork / std::pow(fit.model.rank(), 3), 16.0, 200.0);
  std::vector<Population> chosen;
  for (const Population* population : thin(fit.populations, static_cast<std::size_t>(affordable)))
    chosen.push_back(*population);
  return curve_prior(fit, average(chosen));
}

Band mean_band(const FitState& fit, const Functionals& functionals) {
  Matrix means(std::ssize(fit.populations), fit.model.rank());
  parallel_for(fit.populations.size(), [&](std::size_t j) {
    const Population& population = fit.populations[j];
    means.row(static_cast<Index>(j)) =
        as_square(population.root).triangularView<Eigen::Lower>().solve(as_vector(population.mean));
  });
  Matrix draws = dense::product(means, functionals.features.transpose());
  draws.rowwise() += functionals.offsets.transpose();
  Band band;
  double width = band_width(fit.level);
  if (fit.is_simultaneous()) {
    const Vector centres = draws.colwise().mean();
    const Matrix errors = draws.transpose().colwise() - centres;
    width = simultaneous_width(errors, fit.level);
    band = band_around(centres, width * error_scales(errors));
  } else {
    for (auto column : draws.colwise())
      append(band, summarise_draws({column.data(), fit.populations.size()}, fit.level));
  }
  const Vector& errors = functionals.mean_errors;
  for (Index j = 0; j < errors.size(); ++j) widen(band, j, width * std::sqrt(errors[j]));
  return band;
}

Band covariance_band(const FitState& fit, const Functionals& functionals, const Control& control) {
  const Matrix& features = functionals.features;
  const std::size_t size = features.rows();
  const double affordable =
      std::min(4e7 / static_cast<double>(features.size()), 1e8 / static_cast<double>(size * size));
  const std::vector<const Population*> populations =
      thin(fit.populations, static_cast<std::size_t>(std::max(100.0, affordable)));
  std::vector<dense::Panel> roots(populations.size());
  parallel_for(roots.size(), [&](std::size_t j) { roots[j].assign(covariance_root(features, *populations[j])); });

  Band band;
  resize(band, size * size);
  parallel_ranges(size, 8, [&](std::size_t first, std::size_t end) {
    check_stop(control);
    const auto width = static_cast<Index>(end - first);
    Matrix draws(std::ssize(roots), static_cast<Index>(end) * width);
    dense::Panel columns;
    dense::Panel block;
    for (Index j = 0; j < draws.rows(); ++j) {
      columns.assign(roots[j].view().middleRows(static_cast<Index>(first), width));
      dense::multiply_transposed(roots[j], columns, block);
      draws.row(j) = block.view().topRows(static_cast<Index>(end)).reshaped();
    }
    for (std::size_t column = first; column < end; ++column) {
      for (std::size_t row = 0; row <= column; ++row) {
        const auto entry = static_cast<Index>((column - first) * end + row);
        const Estimate estimate = summarise_draws({draws.col(entry).data(), roots.size()}, fit.level);
        for (const std::size_t at : {row * size + column, column * size + row}) store(band, at, estimate);
      }
    }
  });
  if (functionals.fixed) add_fixed(fit, *functionals.fixed, band);
  return band;
}

}  // namespace bfda
