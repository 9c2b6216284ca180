#include "core/numerics.hpp"

#include <nlopt.h>

#include <Eigen/Eigenvalues>
#include <Eigen/QR>
#include <bfda/errors.hpp>
#include <memory>

#include "core/lapack.hpp"

namespace bfda {
namespace {

struct Minimisation {
  const Objective& objective;
  const Search& search;
  std::vector<Index> free;
  nlopt_opt optimiser = nullptr;
  Minimum best;
  std::exception_ptr failure;

  static double evaluate(unsigned count, const double* values, double* slopes, void* context) {
    auto& self = *static_cast<Minimisation*>(context);
    Vector point = self.best.point;
    for (unsigned i = 0; i < count; ++i) point[self.free[i]] = values[i];
    Vector gradient = Vector::Zero(point.size());
    double value = NAN;
    try {
      if (point.allFinite()) value = self.objective(point, slopes != nullptr ? &gradient : nullptr);
    } catch (...) {  // an exception must not cross NLopt's C frames
      self.failure = std::current_exception();
      nlopt_force_stop(self.optimiser);
    }
    const bool usable = std::isfinite(value) && gradient.allFinite();
    for (unsigned i = 0; slopes != nullptr && i < count; ++i) slopes[i] = usable ? gradient[self.free[i]] : 0;
    if (usable && value < self.best.value) self.best = {point, value};
    // A wall of modest height makes the line search step back, where infinity would end it.
    if (!usable) return std::isfinite(self.best.value) ? self.best.value + 10 + std::abs(self.best.value) : 1e30;
    return value;
  }
};

}  // namespace

std::vector<double> evenly_spaced(Interval span, std::size_t count) {
  std::vector<double> points(count, span.from);
  for (std::size_t i = 1; i < count; ++i) {
    points[i] = i + 1 == count
                    ? span.to
                    : span.from + (span.to - span.from) / static_cast<double>(count - 1) * static_cast<double>(i);
  }
  return points;
}

Spectrum decompose_symmetric(const Matrix& matrix) {
  constexpr Index kLeastForLapack = 48;  // from here on it is the faster
  Spectrum spectrum;
  if (matrix.rows() >= kLeastForLapack) {
    spectrum.vectors = matrix;
    spectrum.values = lapack::decompose_symmetric(spectrum.vectors);
  } else {
    const Eigen::SelfAdjointEigenSolver<Matrix> solver(matrix);
    if (solver.info() != Eigen::Success) throw Error("an eigendecomposition did not converge");
    spectrum = {solver.eigenvalues(), solver.eigenvectors()};
  }
  spectrum.values.reverseInPlace();
  spectrum.vectors.rowwise().reverseInPlace();
  // Uneven weights, since symmetric designs give vectors whose plain sum, or largest entry, is a tie.
  const Vector weights = (Vector::LinSpaced(matrix.rows(), 0, 1).array().square() * 1.7).exp();
  for (auto vector : spectrum.vectors.colwise()) {
    if (vector.dot(weights) < 0) vector = -vector;
  }
  return spectrum;
}

Matrix triangular_factor(Matrix tall) {
  const Eigen::HouseholderQR<Eigen::Ref<Matrix>> factorisation(tall);
  Matrix factor = tall.topRows(tall.cols()).triangularView<Eigen::Upper>();
  for (Index i = 0; i < factor.rows(); ++i) {
    if (factor(i, i) < 0) factor.row(i) *= -1;
  }
  return factor;
}

double sample_quantile(std::span<double> sample, double probability) {
  const auto count = static_cast<double>(sample.size());
  const double position = std::clamp((count + 1) * probability - 1, 0.0, count - 1);
  const auto below = sample.begin() + static_cast<std::ptrdiff_t>(position);
  std::nth_element(sample.begin(), below, sample.end());
  if (below + 1 == sample.end()) return *below;
  return *below + (position - std::floor(position)) * (*std::min_element(below + 1, sample.end()) - *below);
}

Minimum minimise(const Objective& objective, const Search& search) {
  const Vector start = search.start.cwiseMax(search.lower).cwiseMin(search.upper);
  Minimisation run{objective, search, {}, nullptr, {start, INFINITY}, nullptr};
  std::vector<double> point;
  std::vector<double> lower;
  std::vector<double> upper;
  for (Index i = 0; i < start.size(); ++i) {
    if (search.lower[i] == search.upper[i]) continue;
    run.free.push_back(i);
    point.push_back(start[i]);
    lower.push_back(search.lower[i]);
    upper.push_back(search.upper[i]);
  }
  if (point.empty()) return {start, objective(start, nullptr)};
  const nlopt_algorithm with_gradient = search.large ? NLOPT_LD_LBFGS : NLOPT_LD_SLSQP;
  const std::unique_ptr<nlopt_opt_s, decltype(&nlopt_destroy)> optimiser(
      nlopt_create(search.has_gradient ? with_gradient : NLOPT_LN_BOBYQA, static_cast<unsigned>(point.size())),
      nlopt_destroy);
  run.optimiser = optimiser.get();
  nlopt_set_min_objective(run.optimiser, Minimisation::evaluate, &run);
  nlopt_set_lower_bounds(run.optimiser, lower.data());
  nlopt_set_upper_bounds(run.optimiser, upper.data());
  nlopt_set_ftol_abs(run.optimiser, search.tolerance);
  nlopt_set_maxeval(run.optimiser, search.evaluations);
  constexpr unsigned kRememberedSteps = 20;
  nlopt_set_vector_storage(run.optimiser, kRememberedSteps);
  nlopt_set_initial_step1(run.optimiser, search.step);
  double value = 0;
  nlopt_optimize(run.optimiser, point.data(), &value);  // whatever stopped it, the best point stands
  if (run.failure) std::rethrow_exception(run.failure);
  return run.best;
}

}  // namespace bfda
