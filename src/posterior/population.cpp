#include "posterior/population.hpp"

#include "common/parallel.hpp"
#include "core/dense.hpp"
#include "core/run.hpp"
#include "posterior/curves.hpp"

namespace bfda {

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

Functionals on_grid(const Model& model, std::span<const double> times) {
  const auto error = [&](double time) { return model.remainder.mean_variance(model.basis.at(time)); };
  return {model.features(times), model.prior_mean(times), as_vector(times).unaryExpr(error)};
}

Matrix covariance_root(const Matrix& features, const Population& population) {
  dense::Panel root(features);
  dense::solve_rows_backward(dense::Panel(as_square(population.root)), root);
  return root.view();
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
  for (auto column : draws.colwise())
    append(band, summarise_draws({column.data(), fit.populations.size()}, fit.summary.level));
  for (Index j = 0; j < functionals.mean_errors.size(); ++j) {
    const double half = band_width(fit.summary.level) * std::sqrt(functionals.mean_errors[j]);
    band.lower[j] = band.mean[j] - std::hypot(band.mean[j] - band.lower[j], half);
    band.upper[j] = band.mean[j] + std::hypot(band.upper[j] - band.mean[j], half);
  }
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
        const Estimate estimate = summarise_draws({draws.col(entry).data(), roots.size()}, fit.summary.level);
        for (const std::size_t at : {row * size + column, column * size + row}) store(band, at, estimate);
      }
    }
  });
  return band;
}

}  // namespace bfda
