#include "analysis/penalised.hpp"

#include <bfda/errors.hpp>
#include "basis/products.hpp"

#include "core/dense.hpp"

namespace bfda {
namespace {

/// Two parameters to a block: the log of its weight per row, and the power.
Vector penalty_of(const Vector& parameters, const std::vector<SmoothBlock>& blocks, const NormalEquations& equations) {
  Vector penalty = Vector::Constant(equations.moments.size(), 1e-10 * equations.count);
  for (Index b = 0; b < std::ssize(blocks); ++b) {
    const Index curved = blocks[b].basis->size() - 2;
    penalty.segment(blocks[b].first + 2, curved) =
        equations.count * std::exp(parameters[2 * b]) *
        blocks[b].basis->roughness().tail(curved).array().pow(parameters[2 * b + 1]);
  }
  return penalty;
}

struct Factored : dense::Cholesky {
  Vector coefficients;

  Factored(const NormalEquations& equations, const Vector& penalty)
      : Cholesky(equations.gram + Matrix(penalty.asDiagonal())), coefficients(equations.moments) {
    if (definite()) coefficients = backward(forward(dense::Panel(coefficients.transpose()))).view().transpose();
  }
};

/// The criterion is on the scale of minus twice a log-likelihood.
PenalisedSolution solve_minimising(const NormalEquations& equations, const std::vector<SmoothBlock>& blocks,
                                   const std::function<double(const Vector&, const Factored&)>& criterion) {
  const Index count = std::ssize(blocks);
  Search search{Eigen::Vector2d(-4, 1).replicate(count, 1), Eigen::Vector2d(-28, 0).replicate(count, 1),
                Eigen::Vector2d(5, 1.5).replicate(count, 1), 1e-3, static_cast<int>(60 * count)};
  const Objective objective = [&](const Vector& parameters, Vector* /*gradient*/) -> double {
    const Vector penalty = penalty_of(parameters, blocks, equations);
    const Factored factored(equations, penalty);
    if (!factored.definite()) return INFINITY;
    // With few curves either criterion now and then picks a far too rough fit, so each degree of freedom has a penalty.
    return criterion(penalty, factored) - factored.inverse().diagonal().dot(penalty);
  };
  // The criteria are flat at both ends, so each weight is first placed by a scan.
  for (Index b = 0; b < count; ++b) {
    const auto along = [&](double weight) {
      return objective(search.start + (weight - search.start[2 * b]) * Vector::Unit(2 * count, 2 * b), nullptr);
    };
    search.start[2 * b] = minimise_scalar(along, {search.lower[0], search.upper[0]}, 14);
  }
  PenalisedSolution solution;
  solution.penalty = penalty_of(minimise(objective, search).point, blocks, equations);
  const Factored factored(equations, solution.penalty);
  if (!factored.definite()) throw InputError("the predictors and covariates are too nearly copies of each other");
  solution.coefficients = factored.coefficients;
  solution.inverse = factored.inverse();
  solution.degrees = 1 - solution.inverse.diagonal().cwiseProduct(solution.penalty).array();
  return solution;
}

}  // namespace

SmoothBasis::SmoothBasis(Interval domain, Index size) {
  const std::vector<double> knots = evenly_spaced(domain, size - 2);
  splines_ = SplineBasis::cubic(domain, std::span(knots).subspan(1, size - 4));
  const Spectrum spectrum =
      decompose_symmetric(times_banded(dense::Panel(Matrix::Identity(size, size)), splines_.roughness()).view());
  rotation_ = spectrum.vectors.rowwise().reverse() * std::sqrt(size);
  roughness_ = spectrum.values.reverse() / spectrum.values[size - 3];
}

void NormalEquations::add_rows(const Matrix& design, const Vector& response) {
  gram += dense::product(design.transpose(), design);
  moments += design.transpose() * response;
  squares += response.squaredNorm();
  count += static_cast<double>(response.size());
}

void NormalEquations::add(const NormalEquations& other, double sign) {
  gram += sign * other.gram;
  moments += sign * other.moments;
  squares += sign * other.squares;
  count += sign * other.count;
}

PenalisedSolution solve_by_likelihood(const NormalEquations& equations, const std::vector<SmoothBlock>& blocks) {
  auto free = static_cast<double>(equations.moments.size());
  for (const SmoothBlock& block : blocks) free -= static_cast<double>(block.basis->size() - 2);
  return solve_minimising(equations, blocks, [&](const Vector& penalty, const Factored& factored) {
    const double residual =
        std::max(equations.squares - equations.moments.dot(factored.coefficients), 1e-12 * equations.squares);
    return (equations.count - free) * std::log(residual) + factored.log_determinant() - penalty.array().log().sum();
  });
}

PenalisedSolution solve_by_folds(const std::vector<NormalEquations>& folds, const std::vector<SmoothBlock>& blocks) {
  NormalEquations all(folds[0].moments.size());
  for (const NormalEquations& fold : folds) all.add(fold, 1);
  std::vector<NormalEquations> rests(folds.size(), all);
  for (std::size_t f = 0; f < folds.size(); ++f) rests[f].add(folds[f], -1);
  return solve_minimising(all, blocks, [&](const Vector& penalty, const Factored& /*whole*/) -> double {
    double error = all.squares;
    for (std::size_t f = 0; f < folds.size(); ++f) {
      const Factored factored(rests[f], penalty);
      if (!factored.definite()) return INFINITY;
      error += factored.coefficients.dot(folds[f].gram * factored.coefficients - 2 * folds[f].moments);
    }
    return all.count * std::log(std::max(error, 1e-12 * all.squares));
  });
}

}  // namespace bfda
