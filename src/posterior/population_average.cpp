#include "posterior/population_average.hpp"

#include "common/parallel.hpp"
#include "core/processes.hpp"
#include "posterior/population.hpp"
#include "posterior/simultaneous.hpp"

namespace bfda {
namespace {

/// The curves' centred covariates as a few distinct rows, a column each, with their shares.
struct CovariateRows {
  Matrix rows{0, 1};
  Vector shares = Vector::Ones(1);
};

/// If there are too many, runs of them in lexical order are each replaced by their middle one.
CovariateRows covariate_rows(const FitState& fit) {
  constexpr std::size_t kMostRows = 128;
  const FixedEffects* effects = fit.model.effects();
  if (effects == nullptr) return {};
  const Index terms = effects->centres.size();
  const std::vector<double> all = processes::join<double>(to_list(effects->design({fit.data})));
  std::vector<std::span<const double>> sorted;
  for (std::size_t first = 0; first < all.size(); first += terms) sorted.emplace_back(&all[first], terms);
  std::ranges::sort(sorted, std::ranges::lexicographical_compare);
  const auto starts_run = [&](std::size_t i) { return i == 0 || !std::ranges::equal(sorted[i], sorted[i - 1]); };
  std::vector<std::size_t> starts;
  for (std::size_t i = 0; i < sorted.size(); ++i) {
    if (starts_run(i)) starts.push_back(i);
  }
  if (starts.size() > kMostRows) {
    starts.resize(kMostRows);
    for (std::size_t k = 0; k < kMostRows; ++k) starts[k] = k * sorted.size() / kMostRows;
  }
  CovariateRows few{Matrix(terms, std::ssize(starts)), Vector(std::ssize(starts))};
  starts.push_back(sorted.size());
  for (Index k = 0; k < few.shares.size(); ++k) {
    few.rows.col(k) = as_vector(sorted[(starts[k] + starts[k + 1]) / 2]);
    few.shares[k] = static_cast<double>(starts[k + 1] - starts[k]) / static_cast<double>(sorted.size());
  }
  few.rows.colwise() -= (few.rows * few.shares).eval();
  return few;
}

/// For draws on the link's scale, a column each.
Band band_of_draws(const FitState& fit, Matrix draws) {
  if (fit.is_simultaneous()) {
    const Vector centres = draws.rowwise().mean();
    const Matrix errors = draws.colwise() - centres;
    return band_around(centres, simultaneous_width(errors, fit.level) * error_scales(errors));
  }
  Band band;
  draws.transposeInPlace();
  for (auto column : draws.colwise())
    append(band, summarise_draws({column.data(), static_cast<std::size_t>(column.size())}, fit.level));
  return band;
}

double apply_link(Link link, double value) {
  constexpr double kSmallest = 1e-300, kBelowOne = 1 - 1e-16;
  if (link == Link::identity) return value;
  value = std::max(value, kSmallest);
  return link == Link::log ? std::log(value) : std::log(value / (1 - std::min(value, kBelowOne)));
}

}  // namespace

/// Each draw of the population gives one. With covariates, the effects come from their own draws, and the mean stays
/// with its covariance but for the part of its error that the effects' draws have beyond it.
Band average_function(const FitState& fit) {
  constexpr double kMostTerms = 2e6, kFewestDraws = 200;
  const Link link = fit.model.link();
  const FixedEffects* effects = fit.model.effects();
  const CovariateRows covariates = covariate_rows(fit);
  const Functionals values = on_grid(fit, fit.grid);
  const Index times = values.offsets.size();
  const std::vector<const Population*> populations =
      thin(fit.populations, static_cast<std::size_t>(std::max(
                                kFewestDraws, kMostTerms / static_cast<double>(times * covariates.shares.size()))));
  const auto count = static_cast<Index>(populations.size());
  Matrix means(times, count), variances(times, count);
  parallel_for(populations.size(), [&](std::size_t j) {
    const Matrix root = covariance_root(values.features, *populations[j]);
    means.col(static_cast<Index>(j)) = values.offsets + root * as_vector(populations[j]->mean);
    variances.col(static_cast<Index>(j)) = root.rowwise().squaredNorm();
  });
  if (values.fixed) variances.colwise() += values.fixed->diagonal();
  Vector mean_errors = values.mean_errors;
  Matrix estimates, directions;
  if (effects != nullptr) {
    estimates = fit.model.basis.evaluate(fit.grid, effects->estimates);
    directions = fit.model.basis.evaluate(fit.grid, effects->directions);
    means.colwise() -= means.rowwise().mean().eval();
    const Matrix errors = dense::product(directions, effects->errors.topRows(directions.cols()));
    mean_errors = (errors.cwiseAbs2().rowwise().mean() - means.cwiseAbs2().rowwise().mean()).cwiseMax(0);
    means.colwise() += estimates.col(0);
  }
  means += mean_errors.cwiseSqrt().asDiagonal() * dense::normals({fit.seed, 5, 0, Purpose::plug_in}, times, count);

  Matrix draws(times, count);
  parallel_for(populations.size(), [&](std::size_t draw) {
    const auto j = static_cast<Index>(draw);
    Matrix latent = means.col(j).replicate(1, covariates.shares.size());
    if (effects != nullptr) {
      const Index terms = covariates.rows.rows();
      const Matrix errors =
          effects->errors.col(j * effects->errors.cols() / count).reshaped(directions.cols(), terms + 1);
      latent += (estimates.rightCols(terms) + directions * errors.rightCols(terms)) * covariates.rows;
    }
    for (Index t = 0; t < times; ++t) {
      const auto expected = [&](double mean) { return expected_inverse(link, {mean, variances(t, j)}); };
      draws(t, j) = apply_link(link, latent.row(t).unaryExpr(expected).dot(covariates.shares));
    }
  });
  return through_inverse(link, band_of_draws(fit, std::move(draws)));
}

}  // namespace bfda
