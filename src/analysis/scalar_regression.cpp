// A scalar response: on the integrals of the predictors against smooth coefficient functions, or by a Gaussian process.
#include "analysis/gaussian_process.hpp"
#include "analysis/penalised.hpp"
#include "analysis/regression.hpp"
#include "analysis/score_test.hpp"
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

/// The linear model's row for each case: 1, the covariates, and each predictor's integrals.
class LinearDesign {
 public:
  /// The arguments must outlive it.
  LinearDesign(const Cases& cases, const std::vector<SmoothedPredictor>& predictors, const Control& control)
      : rows(std::ssize(cases.names), 1 + cases.covariates.cols() + kBasisSize * std::ssize(predictors)),
        cases_(cases),
        predictors_(predictors),
        control_(control) {
    const Index scalars = 1 + cases.covariates.cols();
    rows.leftCols(scalars) = side_by_side(Vector::Ones(rows.rows()), cases.covariates);
    integrals.reserve(predictors.size());
    for (std::size_t p = 0; p < predictors.size(); ++p) {
      const Integrals& term = integrals.emplace_back(*predictors[p].fit);
      blocks.push_back({scalars + kBasisSize * static_cast<Index>(p), &term.basis});
      const Projection projection(term.fit, term.grid, term.weights);
      for_each_case(p, [&](Index i, const SmoothedCurve& curve) {
        rows.row(i).segment(blocks[p].first, kBasisSize) = projection.mean(curve);
      });
    }
  }

  /// For rows that are centred, and a response that was. The expected response is as unsure as the curves are.
  void predict(const Coefficients& coefficients, double centre, Regression& result) const {
    Vector unknown_curves = Vector::Zero(rows.rows());
    for (std::size_t p = 0; p < integrals.size(); ++p) {
      const Integrals& term = integrals[p];
      const Projection effect(term.fit, term.grid,
                              coefficients.mean.segment(blocks[p].first, kBasisSize).transpose() * term.weights);
      for_each_case(p,
                    [&](Index i, const SmoothedCurve& curve) { unknown_curves[i] += effect.covariance(curve)(0, 0); });
    }
    result.fitted = coefficients.band(rows, centre, unknown_curves);
    result.new_response = coefficients.band(rows, centre, Vector::Constant(rows.rows(), result.residual_variance));
  }

  Matrix rows;
  std::vector<Integrals> integrals;
  std::vector<SmoothBlock> blocks;

 private:
  void for_each_case(std::size_t p, const std::function<void(Index, const SmoothedCurve&)>& use) const {
    visit_curves(*predictors_[p].fit, *predictors_[p].curves, false, control_, [&](const SmoothedCurve& curve) {
      if (const Index place = cases_.of_curve[p][curve.index]; place >= 0) use(place, curve);
    });
  }

  const Cases& cases_;
  const std::vector<SmoothedPredictor>& predictors_;
  const Control& control_;
};

/// With whole subjects in each fold.
PenalisedSolution solve_by_subjects(const Matrix& rows, const Vector& response, const Clusters& clusters,
                                    const std::vector<SmoothBlock>& blocks) {
  constexpr std::size_t kFolds = 10;
  std::vector folds(std::min(kFolds, clusters.rows.size()), NormalEquations(rows.cols()));
  for (std::size_t c = 0; c < clusters.rows.size(); ++c)
    folds[c % kFolds].add_rows(rows(clusters.rows[c], Eigen::indexing::all), response(clusters.rows[c]));
  return solve_by_folds(folds, blocks);
}

/// Each response's error, had its subject been left out, and the cluster jackknife's sum of the squared scores (Bell
/// and McCaffrey, 2002).
std::pair<Vector, Matrix> leave_subjects_out(const Matrix& rows, Vector residuals, const Clusters& clusters,
                                             const PenalisedSolution& solution) {
  const Matrix whole = dense::gram(rows.transpose()) + Matrix(solution.penalty.asDiagonal());
  Matrix filling = Matrix::Zero(rows.cols(), rows.cols());
  for (const std::vector<Index>& own : clusters.rows) {
    const Matrix some = rows(own, Eigen::indexing::all);
    const Vector change =
        nearest_factor(whole - dense::gram(some.transpose())).inverse() * (some.transpose() * residuals(own));
    residuals(own) += some * change;
    filling += dense::gram(some.transpose() * residuals(own));
  }
  return {std::move(residuals), std::move(filling)};
}

/// In the design, where they follow the intercept.
std::vector<Index> design_columns(CovariateTerm term) {
  for (Index& column : term.columns) ++column;
  return term.columns;
}

std::vector<TermTest> independent_tests(const Cases& cases, const std::vector<SmoothedPredictor>& predictors,
                                        const std::vector<SmoothBlock>& blocks, const NormalEquations& equations,
                                        const Control& control) {
  std::vector<TermTest> tests;
  std::vector<Octaves> terms;
  for (std::size_t p = 0; p < predictors.size(); ++p) {
    tests.push_back({predictors[p].name});
    terms.push_back(octaves_of({blocks[p].first}, kBasisSize));
  }
  for (const CovariateTerm& term : cases.terms) {
    tests.push_back({term.name});
    terms.push_back({design_columns(term)});
  }
  parallel_for(terms.size(), [&](std::size_t t) {
    check_stop(control);
    tests[t].p_value = normal_score_test(equations, blocks, terms[t]);
  });
  return tests;
}

/// The `equations` are those of the trained cases' `rows` and centred `response`. The covariates are tested with the
/// jackknife's covariance, as their bands have it.
std::vector<TermTest> tests_by_subjects(const Cases& cases, const std::vector<SmoothedPredictor>& predictors,
                                        const std::vector<SmoothBlock>& blocks, const Matrix& rows,
                                        const Vector& response, const NormalEquations& equations, const Vector& penalty,
                                        const Coefficients& coefficients, const Control& control) {
  std::vector<Octaves> terms;
  terms.reserve(blocks.size());
  for (const SmoothBlock& block : blocks) terms.push_back(octaves_of({block.first}, kBasisSize));
  const std::vector<std::vector<Index>>& subjects = cases.clusters.rows;
  const ClusterRows rows_of = [&](std::size_t c) -> std::pair<Matrix, Vector> {
    return {rows(subjects[c], Eigen::indexing::all), response(subjects[c])};
  };
  std::vector<TermTest> tests;
  for (const double p_value : sign_flip_tests(equations, terms, penalty, subjects.size(), rows_of, control))
    tests.push_back({predictors[tests.size()].name, p_value});
  for (const CovariateTerm& term : cases.terms)
    tests.push_back({term.name, coefficients.p_value(design_columns(term))});
  return tests;
}

/// Returns each response's error, had it been left out with the others of its subject.
Vector fit_linear(const Cases& cases, const std::vector<SmoothedPredictor>& predictors, const Control& control,
                  Learned& learned, Regression& result) {
  const Index scalars = 1 + cases.covariates.cols();
  LinearDesign linear(cases, predictors, control);
  Matrix& design = linear.rows;
  const std::vector<SmoothBlock>& blocks = linear.blocks;
  Vector centres = design(cases.trained, Eigen::indexing::all).colwise().mean();
  centres[0] = 0;
  design.rowwise() -= centres.transpose();
  learned.put("design_centres", centres);

  const Vector known = as_vector(result.observed)(cases.trained);
  const double centre = known.mean();
  NormalEquations equations(design.cols());
  const Matrix trained = design(cases.trained, Eigen::indexing::all);
  equations.add_rows(trained, known.array() - centre);
  const Clusters& clusters = cases.clusters;
  const PenalisedSolution solution = clusters.has_repeats()
                                         ? solve_by_subjects(trained, known.array() - centre, clusters, blocks)
                                         : solve_by_likelihood(equations, blocks);
  const Vector residuals = known.array() - centre - (trained * solution.coefficients).array();
  const double squares = residuals.squaredNorm();
  const double design_effect = clusters.design_effects(residuals).mean();
  const double degrees = std::max(1.0, equations.count - design_effect * solution.degrees.sum());
  result.residual_variance = squares / degrees;
  result.r_squared = 1 - squares / equations.squares;
  Coefficients coefficients{solution.coefficients, result.residual_variance * solution.inverse, degrees, result.level};
  const Eigen::ArrayXd leverages = dense::product(trained, solution.inverse).cwiseProduct(trained).rowwise().sum();
  Vector errors = residuals.array() / (1 - leverages).max(1e-9);
  if (clusters.has_repeats()) {
    Matrix filling;
    std::tie(errors, filling) = leave_subjects_out(trained, residuals, clusters, solution);
    filling.diagonal() += design_effect * result.residual_variance * solution.penalty;  // for the bias
    coefficients.covariance = solution.inverse * filling * solution.inverse;
    coefficients.degrees = static_cast<double>(std::ssize(clusters.rows) - scalars);
  }

  // The intercept is the response where every predictor and covariate is zero.
  centres.segment(1, scalars - 1) += cases.covariate_centres.cwiseQuotient(cases.covariate_units);
  result.terms.push_back(
      {"intercept", {}, coefficients.band((Vector::Unit(design.cols(), 0) - centres).transpose(), centre), 1});
  for (std::size_t p = 0; p < predictors.size(); ++p) {
    const Integrals& term = linear.integrals[p];
    Matrix rows = Matrix::Zero(std::ssize(term.fit.grid), design.cols());
    rows.middleCols(blocks[p].first, kBasisSize) = term.gain * term.basis.at(term.fit.grid);
    result.terms.push_back({predictors[p].name, term.fit.grid, coefficients.function_band(rows, result.bands),
                            solution.degrees.segment(blocks[p].first, kBasisSize).sum()});
  }
  for (Index c = 0; c + 1 < scalars; ++c) {
    result.terms.push_back(
        {cases.covariate_names[c],
         {},
         coefficients.band(Vector::Unit(design.cols(), 1 + c).transpose() / cases.covariate_units[c]),
         1});
  }
  result.tests = clusters.has_repeats() ? tests_by_subjects(cases, predictors, blocks, trained, known.array() - centre,
                                                            equations, solution.penalty, coefficients, control)
                                        : independent_tests(cases, predictors, blocks, equations, control);
  linear.predict(coefficients, centre, result);
  coefficients.keep(learned);
  learned.put_number("response_centre", centre);
  return errors;
}

/// For each order of derivative, the cases' normalised predictors and then their covariates, side by side.
/// `normalisation(name, rows)` gives that of one predictor's derivative.
std::vector<Matrix> process_features(const Cases& cases, const std::vector<SmoothedPredictor>& predictors,
                                     const Control& control, const auto& normalisation) {
  const Index count = std::ssize(cases.names);
  std::vector<Matrix> features(3, Matrix(count, 0));
  for (std::size_t p = 0; p < predictors.size(); ++p) {
    const std::vector<Matrix> own = derivative_features(predictors[p], control);
    std::vector<Index> curves(count);
    for (Index i = 0; i < std::ssize(cases.of_curve[p]); ++i) {
      if (cases.of_curve[p][i] >= 0) curves[cases.of_curve[p][i]] = i;
    }
    for (std::size_t order = 0; order < features.size(); ++order) {
      const Matrix rows = own[std::min(order, own.size() - 1)](curves, Eigen::indexing::all);
      const Normalisation normalised = normalisation(fmt::format("predictor{}_{}_", p + 1, order), rows);
      features[order] = side_by_side(features[order], normalised(rows) / std::sqrt(predictors.size()));
    }
  }
  for (Matrix& rows : features)
    rows = side_by_side(rows, cases.covariates / std::sqrt(std::max<Index>(cases.covariates.cols(), 1)));
  return features;
}

/// The process on the derivative with the most evidence.
struct BestProcess {
  int derivative;
  Matrix features;
  GaussianProcess process;
};

BestProcess best_process(const Cases& cases, const std::vector<SmoothedPredictor>& predictors, const Vector& known,
                         const Control& control, Learned& learned) {
  std::vector<Matrix> features =
      process_features(cases, predictors, control, [&](const std::string& name, const Matrix& rows) {
        Normalisation own(rows(cases.trained, Eigen::indexing::all));
        own.keep(learned, name);
        return own;
      });
  std::vector<std::optional<GaussianProcess>> processes(features.size());
  parallel_for(features.size(), [&](std::size_t order) {
    processes[order].emplace(features[order](cases.trained, Eigen::indexing::all), known,
                             predictors.empty() ? 0 : cases.covariates.cols(), cases.clusters, control);
  });
  const auto best = std::ranges::max_element(processes, {}, [](const auto& own) { return own->log_evidence(); });
  const auto order = best - processes.begin();
  return {static_cast<int>(order), std::move(features[order]), std::move(**best)};
}

void predict_by_process(const GaussianProcess& process, const Matrix& features, const Control& control,
                        Regression& result) {
  const Vector means = process.means(features, control), variances = process.variances(features, control);
  const double width = student_quantile((1 + result.level) / 2, static_cast<double>(result.curves_with_response - 1)) *
                       std::sqrt(result.residual_variance);
  result.fitted = band_around(means, width * variances.cwiseSqrt());
  result.new_response = band_around(means, width * (variances.array() + 1).sqrt());
}

/// As `fit_linear` does.
Vector fit_process(const Cases& cases, const std::vector<SmoothedPredictor>& predictors, const Control& control,
                   Learned& learned, Regression& result) {
  const Vector known = as_vector(result.observed)(cases.trained);
  const auto [derivative, features, process] = best_process(cases, predictors, known, control, learned);
  process.keep(learned, "process_");
  result.derivative = derivative;
  result.why_untested = "--model gp has no valid test of a term, and --model linear has one";
  result.residual_variance = process.noise_variance();
  predict_by_process(process, features, control, result);
  result.r_squared = 1 - (as_vector(result.fitted.mean)(cases.trained) - known).squaredNorm() /
                             (known.array() - known.mean()).square().sum();
  return known - process.held_out();
}

/// Warns if the process's held-out errors are smaller by a fifth, and by more than chance.
void compare_with_process(const Vector& errors, const Cases& cases, const std::vector<SmoothedPredictor>& predictors,
                          const Control& control, Regression& result) {
  constexpr Index kFewest = 20, kMostCurves = 20'000;
  constexpr double kClearly = 0.8;
  if (std::ssize(cases.clusters.rows) < kFewest || std::ssize(cases.names) > kMostCurves || predictors.empty()) return;
  const Vector known = as_vector(result.observed)(cases.trained);
  Learned unused;
  const Vector others = known - best_process(cases, predictors, known, control, unused).process.held_out();
  const Eigen::ArrayXd gains = errors.array().abs() - others.array().abs();
  if (others.norm() > kClearly * errors.norm() || gains.sum() < 2 * std::sqrt((gains - gains.mean()).square().sum()))
    return;
  result.warnings.push_back(
      fmt::format("--model gp would predict clearly better: its error on held-out responses is {:.3g}, against {:.3g}",
                  others.norm() / std::sqrt(others.size()), errors.norm() / std::sqrt(errors.size())));
}

}  // namespace

Regression regress_scalar(const Variables& response, const std::vector<SmoothedPredictor>& predictors,
                          const Variables& covariates, const Grouping& subjects, const RegressOptions& options,
                          const Control& control, Learned& learned) {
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
  const Cases cases(responding, predictors, covariates, subjects, learned);
  if (std::ranges::count(values, values[0]) == std::ssize(values)) reject("every response is {}", values[0]);
  Regression result{.level = options.level,
                    .points = {cases.names, {}},
                    .curves_with_response = cases.trained.size(),
                    .curves_predicted = cases.names.size() - cases.trained.size(),
                    .model = options.model,
                    .bands = options.bands};
  const auto has_dates = [](const SmoothedPredictor& predictor) {
    return predictor.fit->data.notes().time_format != TimeFormat::number;
  };
  if (!predictors.empty() && std::ranges::all_of(predictors, has_dates)) result.time_format = TimeFormat::date;
  for (const auto& place : cases.response) result.observed.push_back(place ? values[*place] : NAN);
  const bool linear = options.model == RegressionModel::linear;
  const Vector errors = (linear ? fit_linear : fit_process)(cases, predictors, control, learned, result);
  result.held_out_error = errors.norm() / std::sqrt(errors.size());
  if (std::ranges::all_of(values, [](double value) { return value == 0 || value == 1; })) {
    result.warnings.emplace_back(
        "every response is 0 or 1: bfda classify would give the probabilities of those two classes");
  } else if (linear) {
    compare_with_process(errors, cases, predictors, control, result);
  }
  if (!linear && errors.size() > GaussianProcess::kMostRows)
    result.warnings.push_back(
        fmt::format("the process learns from {} of the {} responses", GaussianProcess::kMostRows, errors.size()));
  keep_summary(result, learned);
  result.warnings.insert(result.warnings.begin(), cases.warnings.begin(), cases.warnings.end());
  return result;
}

void predict_scalar(const Cases& cases, const std::vector<SmoothedPredictor>& predictors, const Learned& learned,
                    const Control& control, Regression& result) {
  result.points.curves = cases.names;
  result.observed.assign(cases.names.size(), NAN);
  if (result.model == RegressionModel::linear) {
    LinearDesign linear(cases, predictors, control);
    const Index width = linear.rows.cols();
    linear.rows.rowwise() -= learned.vector("design_centres", width).transpose();
    return linear.predict(Coefficients::restored(learned, width, result.level), learned.number("response_centre"),
                          result);
  }
  const Matrix features =
      process_features(cases, predictors, control, [&](const std::string& name, const Matrix& rows) {
        return Normalisation(learned, name, rows.cols());
      })[learned.count("derivative", 2)];
  predict_by_process({learned, "process_", features.cols(), 1}, features, control, result);
}

}  // namespace bfda
