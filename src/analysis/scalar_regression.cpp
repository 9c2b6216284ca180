// A scalar response on the integrals of the predictors against smooth coefficient functions.
#include "analysis/penalised.hpp"
#include "analysis/regression.hpp"
#include "core/text.hpp"
#include "posterior/prediction.hpp"
#include "posterior/projection.hpp"
#include "prior/grids.hpp"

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
        grid(evenly_spaced(fit.model.domain, std::max<Index>(500, 4 * fit.model.basis.size()))),
        weights(gain * basis.at(grid).transpose() * quadrature_weights(grid).asDiagonal()) {}
};

}  // namespace

Regression regress_scalar(const Variables& response, const std::vector<SmoothedPredictor>& predictors,
                          const Variables& covariates, double level, const Control& control) {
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
  const Index count = std::ssize(subjects.names);
  const Index scalars = 1 + subjects.covariates.cols();
  Regression result{.level = level, .points = {subjects.names, {}}, .warnings = subjects.warnings};
  for (const auto& place : subjects.response) result.observed.push_back(place ? values[*place] : NAN);

  std::vector<Integrals> integrals;
  std::vector<SmoothBlock> blocks;
  integrals.reserve(predictors.size());
  Matrix design(count, scalars + kBasisSize * std::ssize(predictors));
  design.col(0).setOnes();
  design.middleCols(1, scalars - 1) = subjects.covariates;
  const auto for_each_subject = [&](std::size_t p, const std::function<void(Index, const SmoothedCurve&)>& use) {
    visit_curves(*predictors[p].fit, predictors[p].fit->data, false, control, [&](const SmoothedCurve& curve) {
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
  Vector centres = design(subjects.trained, Eigen::all).colwise().mean();
  centres[0] = 0;
  design.rowwise() -= centres.transpose();

  const Vector known = as_vector(result.observed)(subjects.trained);
  const double centre = known.mean();
  NormalEquations equations(design.cols());
  equations.add_rows(design(subjects.trained, Eigen::all), known.array() - centre);
  if (!(equations.squares > 0)) reject("every response is {}", centre);
  const PenalisedSolution solution = solve_by_likelihood(equations, blocks);
  const double squares =
      (Vector(design * solution.coefficients)(subjects.trained).array() + centre - known.array()).square().sum();
  const double degrees = std::max(1.0, equations.count - solution.degrees.sum());
  result.residual_variance = squares / degrees;
  result.r_squared = 1 - squares / equations.squares;
  const Coefficients coefficients{solution.coefficients, result.residual_variance * solution.inverse,
                                  student_quantile((1 + level) / 2, degrees)};

  // The intercept is the response where every predictor and covariate is zero.
  centres.segment(1, scalars - 1) += subjects.covariate_centres.cwiseQuotient(subjects.covariate_units);
  result.terms.push_back(
      {"intercept", {}, coefficients.band((Vector::Unit(design.cols(), 0) - centres).transpose(), centre), 1});
  Vector unknown_curves = Vector::Zero(count);
  for (std::size_t p = 0; p < predictors.size(); ++p) {
    const Integrals& term = integrals[p];
    Matrix rows = Matrix::Zero(std::ssize(term.fit.grid), design.cols());
    rows.middleCols(blocks[p].first, kBasisSize) = term.gain * term.basis.at(term.fit.grid);
    result.terms.push_back({predictors[p].name, term.fit.grid, coefficients.band(rows),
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
  result.curves_with_response = subjects.trained.size();
  result.curves_predicted = subjects.names.size() - subjects.trained.size();
  return result;
}

}  // namespace bfda
