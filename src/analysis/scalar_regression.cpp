// A scalar response: on the integrals of the predictors against smooth coefficient functions, or by a Gaussian process.
#include "analysis/gaussian_process.hpp"
#include "analysis/penalised.hpp"
#include "analysis/regression.hpp"
#include "core/text.hpp"
#include "posterior/prediction.hpp"
#include "selection/grids.hpp"

namespace bfda {
namespace {

constexpr Index kBasisSize = 40;

/// One predictor's columns of the design.
struct Integrals {
  const FitState& fit;
  SmoothBasis basis;
  double gain;  // a coefficient function in the data's units is gain * basis * coefficients
  std::vector<double> grid;
  Matrix weights;

  explicit Integrals(const FitState& predictor)
      : fit(predictor),
        basis(fit.model.domain, kBasisSize),
        gain(1 / (predictor_unit(fit) * (fit.model.domain.to - fit.model.domain.from))),
        grid(fine_grid(fit)),
        weights(gain * basis.at(grid).transpose() * quadrature_weights(grid).asDiagonal()) {}
};

/// Returns each response's error, had it been left out.
Vector fit_linear(const Subjects& subjects, const std::vector<SmoothedPredictor>& predictors, const Control& control,
                  Regression& result) {
  const Index count = std::ssize(subjects.names);
  const Index scalars = 1 + subjects.covariates.cols();
  std::vector<Integrals> integrals;
  std::vector<SmoothBlock> blocks;
  integrals.reserve(predictors.size());
  Matrix design(count, scalars + kBasisSize * std::ssize(predictors));
  design.col(0).setOnes();
  design.middleCols(1, scalars - 1) = subjects.covariates;
  const auto for_each_subject = [&](std::size_t p, const std::function<void(Index, const SmoothedCurve&)>& use) {
    visit_curves(*predictors[p].fit, *predictors[p].curves, false, control, [&](const SmoothedCurve& curve) {
      if (const Index subject = subjects.of_curve[p][curve.index]; subject >= 0) use(subject, curve);
    });
  };
  for (std::size_t p = 0; p < predictors.size(); ++p) {
    const Integrals& term = integrals.emplace_back(*predictors[p].fit);
    blocks.push_back({scalars + kBasisSize * static_cast<Index>(p), &term.basis});
    const Projection projection(term.fit, term.grid, term.weights);
    for_each_subject(p, [&](Index i, const SmoothedCurve& curve) {
      design.row(i).segment(blocks[p].first, kBasisSize) = projection.mean(curve);
    });
  }
  Vector centres = design(subjects.trained, Eigen::indexing::all).colwise().mean();
  centres[0] = 0;
  design.rowwise() -= centres.transpose();

  const Vector known = as_vector(result.observed)(subjects.trained);
  const double centre = known.mean();
  NormalEquations equations(design.cols());
  equations.add_rows(design(subjects.trained, Eigen::indexing::all), known.array() - centre);
  const PenalisedSolution solution = solve_by_likelihood(equations, blocks);
  const double squares =
      (Vector(design * solution.coefficients)(subjects.trained).array() + centre - known.array()).square().sum();
  const double degrees = std::max(1.0, equations.count - solution.degrees.sum());
  result.residual_variance = squares / degrees;
  result.r_squared = 1 - squares / equations.squares;
  const Coefficients coefficients{solution.coefficients, result.residual_variance * solution.inverse, degrees,
                                  result.level};

  // The intercept is the response where every predictor and covariate is zero.
  centres.segment(1, scalars - 1) += subjects.covariate_centres.cwiseQuotient(subjects.covariate_units);
  result.terms.push_back(
      {"intercept", {}, coefficients.band((Vector::Unit(design.cols(), 0) - centres).transpose(), centre), 1});
  Vector unknown_curves = Vector::Zero(count);
  for (std::size_t p = 0; p < predictors.size(); ++p) {
    const Integrals& term = integrals[p];
    Matrix rows = Matrix::Zero(std::ssize(term.fit.grid), design.cols());
    rows.middleCols(blocks[p].first, kBasisSize) = term.gain * term.basis.at(term.fit.grid);
    result.terms.push_back({predictors[p].name, term.fit.grid, coefficients.function_band(rows, result.bands),
                            solution.degrees.segment(blocks[p].first, kBasisSize).sum()});
    const Projection effect(term.fit, term.grid,
                            solution.coefficients.segment(blocks[p].first, kBasisSize).transpose() * term.weights);
    for_each_subject(p,
                     [&](Index i, const SmoothedCurve& curve) { unknown_curves[i] += effect.covariance(curve)(0, 0); });
  }
  for (Index c = 0; c + 1 < scalars; ++c) {
    result.terms.push_back(
        {subjects.covariate_names[c],
         {},
         coefficients.band(Vector::Unit(design.cols(), 1 + c).transpose() / subjects.covariate_units[c]),
         1});
  }
  result.fitted = coefficients.band(design, centre, unknown_curves);
  result.new_response = coefficients.band(design, centre, Vector::Constant(count, result.residual_variance));
  const Matrix rows = design(subjects.trained, Eigen::indexing::all);
  const Eigen::ArrayXd leverages = dense::product(rows, solution.inverse).cwiseProduct(rows).rowwise().sum();
  return (known - as_vector(result.fitted.mean)(subjects.trained)).array() / (1 - leverages).max(1e-9);
}

/// The same for the derivative with the most evidence.
Vector fit_process(const Subjects& subjects, const std::vector<SmoothedPredictor>& predictors, const Control& control,
                   Regression& result) {
  const Index count = std::ssize(subjects.names), scalars = subjects.covariates.cols();
  std::vector<Matrix> features(3, Matrix(count, 0));
  const auto extend = [](Matrix& rows, const Matrix& more) {
    rows.conservativeResize(Eigen::NoChange, rows.cols() + more.cols());
    rows.rightCols(more.cols()) = more;
  };
  for (std::size_t p = 0; p < predictors.size(); ++p) {
    const std::vector<Matrix> own = derivative_features(predictors[p], control);
    std::vector<Index> curves(count);
    for (Index i = 0; i < std::ssize(subjects.of_curve[p]); ++i) {
      if (subjects.of_curve[p][i] >= 0) curves[subjects.of_curve[p][i]] = i;
    }
    for (std::size_t order = 0; order < features.size(); ++order)
      extend(features[order],
             normalised(own[std::min(order, own.size() - 1)](curves, Eigen::indexing::all), subjects.trained) /
                 std::sqrt(predictors.size()));
  }
  const Vector known = as_vector(result.observed)(subjects.trained);
  std::vector<std::optional<GaussianProcess>> processes(features.size());
  parallel_for(features.size(), [&](std::size_t order) {
    check_stop(control);
    extend(features[order], subjects.covariates / std::sqrt(std::max<Index>(scalars, 1)));
    processes[order].emplace(features[order](subjects.trained, Eigen::indexing::all), known,
                             predictors.empty() ? 0 : scalars);
  });
  const auto best = std::ranges::max_element(processes, {}, [](const auto& own) { return own->log_evidence(); });
  const GaussianProcess& process = **best;
  result.derivative = static_cast<int>(best - processes.begin());
  const auto [means, variances] = process.predict(features[result.derivative]);
  result.residual_variance = process.noise_variance();
  result.r_squared =
      1 - (means.col(0)(subjects.trained) - known).squaredNorm() / (known.array() - known.mean()).square().sum();
  const double width = student_quantile((1 + result.level) / 2, static_cast<double>(known.size() - 1)) *
                       std::sqrt(result.residual_variance);
  result.fitted = band_around(means, width * variances.cwiseSqrt());
  result.new_response = band_around(means, width * (variances.array() + 1).sqrt());
  return known - process.held_out();
}

/// Warns if the process's held-out errors are smaller by a fifth, and by more than chance.
void compare_with_process(const Vector& errors, const Subjects& subjects,
                          const std::vector<SmoothedPredictor>& predictors, const Control& control,
                          Regression& result) {
  constexpr Index kFewest = 20, kMostCurves = 20'000;
  constexpr double kClearly = 0.8;
  if (errors.size() < kFewest || std::ssize(subjects.names) > kMostCurves || predictors.empty()) return;
  Regression rival = result;
  const Vector others = fit_process(subjects, predictors, control, rival);
  const Eigen::ArrayXd gains = errors.array().abs() - others.array().abs();
  if (others.norm() > kClearly * errors.norm() || gains.sum() < 2 * std::sqrt((gains - gains.mean()).square().sum()))
    return;
  result.warnings.push_back(
      fmt::format("--model gp would predict clearly better: its error on held-out responses is {:.3g}, against {:.3g}",
                  others.norm() / std::sqrt(others.size()), errors.norm() / std::sqrt(errors.size())));
}

}  // namespace

Regression regress_scalar(const Variables& response, const std::vector<SmoothedPredictor>& predictors,
                          const Variables& covariates, const RegressOptions& options, const Control& control) {
  if (response.names.size() != 1 || response.values.size() != response.curves.size())
    reject("the response must be one number per curve");
  std::vector<std::string> responding;
  std::vector<double> values;
  for (std::size_t i = 0; i < response.curves.size(); ++i) {
    if (std::isinf(response.values[i])) reject("the response of curve {} is infinite", in_quotes(response.curves[i]));
    if (std::isnan(response.values[i])) continue;
    responding.push_back(response.curves[i]);
    values.push_back(response.values[i]);
  }
  const Subjects subjects(responding, predictors, covariates);
  if (std::ranges::count(values, values[0]) == std::ssize(values)) reject("every response is {}", values[0]);
  Regression result{.level = options.level,
                    .points = {subjects.names, {}},
                    .curves_with_response = subjects.trained.size(),
                    .curves_predicted = subjects.names.size() - subjects.trained.size(),
                    .warnings = subjects.warnings,
                    .model = options.model,
                    .bands = options.bands};
  for (const auto& place : subjects.response) result.observed.push_back(place ? values[*place] : NAN);
  const bool linear = options.model == RegressionModel::linear;
  const Vector errors = (linear ? fit_linear : fit_process)(subjects, predictors, control, result);
  result.held_out_error = errors.norm() / std::sqrt(errors.size());
  if (std::ranges::all_of(values, [](double value) { return value == 0 || value == 1; })) {
    result.warnings.emplace_back(
        "every response is 0 or 1: bfda classify would give the probabilities of those two classes");
  } else if (linear) {
    compare_with_process(errors, subjects, predictors, control, result);
  }
  if (!linear && errors.size() > GaussianProcess::kMostRows)
    result.warnings.push_back(
        fmt::format("the process learns from {} of the {} responses", GaussianProcess::kMostRows, errors.size()));
  return result;
}

}  // namespace bfda
