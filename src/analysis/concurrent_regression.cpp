// The concurrent model: the response at each time on the predictors at that time.
#include "analysis/penalised.hpp"
#include "analysis/regression.hpp"
#include "analysis/score_test.hpp"
#include "common/parallel.hpp"
#include "core/limits.hpp"
#include "core/run.hpp"
#include "core/text.hpp"
#include "posterior/population.hpp"
#include "posterior/prediction.hpp"

namespace bfda {
namespace {

std::vector<std::string> names_of(const Curves& curves) {
  std::vector<std::string> names;
  for (std::size_t i = 0; i < curves.size(); ++i) names.push_back(curves.name(i));
  return names;
}

/// The response's own times if they are few, and else 100 over their span.
std::vector<double> response_grid(const Curves& response) {
  std::vector<double> times(response.times().begin(), response.times().end());
  std::sort(times.begin(), times.end());
  times.erase(std::unique(times.begin(), times.end()), times.end());
  if (times.size() < 2) reject("every point of the response is at one time: give it as a table curve,y");
  return times.size() <= kSmallGrid ? times : evenly_spaced({times.front(), times.back()}, 100);
}

/// Each term is a smooth function of time times a variable: 1, a centred predictor, or a covariate.
class ConcurrentModel {
 public:
  /// The response is that of the cases that have one, and is centred on `centre`. The arguments must outlive it.
  ConcurrentModel(const Curves& response, const std::vector<SmoothedPredictor>& predictors, const Cases& cases,
                  std::vector<double> grid, double centre)
      : response_(response),
        predictors_(predictors),
        cases_(cases),
        grid_(std::move(grid)),
        basis_({grid_.front(), grid_.back()}, std::clamp<Index>(std::ssize(grid_) / 2, 6, 30)),
        terms_(1 + std::ssize(predictors) + cases_.covariates.cols()),
        centre_(centre),
        variables_(cases_.names.size()),
        variances_(cases_.names.size()) {}

  Regression fit(const RegressOptions& options, const Control& control, Learned& learned) {
    evaluate_predictors(control);
    const std::vector<Index>& trained = cases_.trained;
    std::vector<NormalEquations> folds(std::min<std::size_t>(10, cases_.clusters.rows.size()),
                                       NormalEquations(width()));
    parallel_for(folds.size(), [&](std::size_t f) {
      for (std::size_t c = f; c < cases_.clusters.rows.size(); c += folds.size()) {
        for (const Index k : cases_.clusters.rows[c])
          folds[f].add_rows(design(trained[k]), centred_response(trained[k]));
      }
    });
    std::vector<SmoothBlock> blocks;
    for (Index term = 0; term < terms_; ++term) blocks.push_back({term * basis_.size(), &basis_});
    const PenalisedSolution solution = solve_by_folds(folds, blocks);
    check_stop(control);

    Regression result{.functional = true,
                      .time_format = response_.notes().time_format,
                      .level = options.level,
                      .bands = options.bands};
    const Coefficients coefficients = robust_coefficients(solution, result);
    add_terms(coefficients, solution.degrees, result);
    add_tests(folds, solution.penalty, control, result);
    add_predictions(coefficients, result);
    result.curves_with_response = trained.size();
    result.curves_predicted = cases_.names.size() - trained.size();
    coefficients.keep(learned);
    learned.put("response_grid", as_vector(grid_));
    learned.put_number("response_centre", centre_);
    keep_summary(result, learned);
    result.warnings = cases_.warnings;
    return result;
  }

  void predict(const Learned& learned, const Control& control, Regression& result) {
    evaluate_predictors(control);
    add_predictions(Coefficients::restored(learned, width(), result.level), result);
  }

 private:
  [[nodiscard]] Index width() const { return terms_ * basis_.size(); }
  [[nodiscard]] std::span<const double> times(Index place) const {
    return cases_.response[place] ? response_.times(*cases_.response[place]) : std::span(grid_);
  }
  [[nodiscard]] Vector centred_response(Index place) const {
    return as_vector(response_.values(*cases_.response[place])).array() - centre_;
  }

  void evaluate_predictors(const Control& control) {
    const Index count = std::ssize(predictors_);
    for (Index i = 0; i < std::ssize(variables_); ++i) {
      variables_[i].setOnes(std::ssize(times(i)), terms_);
      variables_[i].rightCols(cases_.covariates.cols()).rowwise() = cases_.covariates.row(i);
      variances_[i].resize(std::ssize(times(i)), count);
    }
    offsets_ = Vector::Zero(terms_);
    units_ = Vector::Ones(terms_);
    offsets_.tail(terms_ - 1 - count) = cases_.covariate_centres;
    units_.tail(terms_ - 1 - count) = cases_.covariate_units;
    for (Index p = 0; p < count; ++p) {
      const FitState& fit = *predictors_[p].fit;
      require_in_domain(fit, grid_, fmt::format("for predictor {}, the response", in_quotes(predictors_[p].name)));
      offsets_[1 + p] = fit.model.prior_mean(grid_).mean();
      units_[1 + p] = predictor_unit(fit);
      visit_curves(fit, *predictors_[p].curves, false, control, [&](const SmoothedCurve& curve) {
        const Index i = cases_.of_curve[p][curve.index];
        if (i < 0) return;
        const std::vector<BasisRow> rows = curve.basis->at(times(i));
        for (Index j = 0; j < std::ssize(rows); ++j) {
          const NormalMixture value = curve.distribution(rows[j]);
          variables_[i](j, 1 + p) = (value.mean() - offsets_[1 + p]) / units_[1 + p];
          variances_[i](j, p) = value.variance() / (units_[1 + p] * units_[1 + p]);
        }
      });
    }
  }

  [[nodiscard]] Matrix expand(std::span<const double> at, const Matrix& variables) const {
    const Matrix functions = basis_.at(at);
    Matrix rows(functions.rows(), width());
    for (Index term = 0; term < terms_; ++term)
      rows.middleCols(term * basis_.size(), basis_.size()) = variables.col(term).asDiagonal() * functions;
    return rows;
  }
  [[nodiscard]] Matrix design(Index place) const { return expand(times(place), variables_[place]); }

  /// A sandwich over whole curves or subjects, since a curve's errors are seldom independent. The penalty's term allows
  /// for the bias.
  Coefficients robust_coefficients(const PenalisedSolution& solution, Regression& result) const {
    Matrix filling = Matrix::Zero(width(), width());
    double squares = 0;
    for (const std::vector<Index>& cluster : cases_.clusters.rows) {
      Vector score = Vector::Zero(width());
      for (const Index k : cluster) {
        const Matrix rows = design(cases_.trained[k]);
        const Vector residuals = centred_response(cases_.trained[k]) - rows * solution.coefficients;
        score += rows.transpose() * residuals;
        squares += residuals.squaredNorm();
      }
      filling.noalias() += score * score.transpose();
    }
    const double total = (as_vector(response_.values()).array() - centre_).square().sum();
    if (!(total > 0)) reject("every response is {}", centre_);
    result.residual_variance =
        squares / std::max(1.0, static_cast<double>(response_.observations()) - solution.degrees.sum());
    result.r_squared = 1 - squares / total;
    const auto curves = static_cast<double>(cases_.clusters.rows.size());
    const double degrees = curves - static_cast<double>(terms_);
    filling *= curves / degrees;
    filling.diagonal() += result.residual_variance * solution.penalty;
    return {solution.coefficients, solution.inverse * filling * solution.inverse, degrees, result.level};
  }

  void add_terms(const Coefficients& coefficients, const Vector& degrees, Regression& result) const {
    std::vector<std::string> names{"intercept"};
    for (const SmoothedPredictor& predictor : predictors_) names.push_back(predictor.name);
    names.insert(names.end(), cases_.covariate_names.begin(), cases_.covariate_names.end());
    for (Index term = 0; term < terms_; ++term) {
      Vector variables = Vector::Unit(terms_, term) / units_[term];
      if (term == 0) variables -= offsets_.cwiseQuotient(units_);  // where every predictor and covariate is zero
      const Matrix rows = expand(grid_, variables.transpose().replicate(std::ssize(grid_), 1));
      result.terms.push_back({names[term], grid_,
                              coefficients.function_band(rows, result.bands, term == 0 ? centre_ : 0),
                              degrees.segment(term * basis_.size(), basis_.size()).sum()});
    }
  }

  void add_tests(const std::vector<NormalEquations>& folds, const Vector& penalty, const Control& control,
                 Regression& result) const {
    std::vector<Octaves> tested;
    for (const SmoothedPredictor& predictor : predictors_) {
      result.tests.push_back({predictor.name});
      tested.push_back(octaves_of({std::ssize(result.tests) * basis_.size()}, basis_.size()));
    }
    for (CovariateTerm term : cases_.terms) {
      for (Index& column : term.columns) column = (1 + std::ssize(predictors_) + column) * basis_.size();
      result.tests.push_back({term.name});
      tested.push_back(octaves_of(term.columns, basis_.size()));
    }
    NormalEquations equations(width());
    for (const NormalEquations& fold : folds) equations.add(fold, 1);
    const std::vector<double> p_values = sign_flip_tests(
        equations, tested, penalty, cases_.clusters.rows.size(),
        [this](std::size_t cluster) { return cluster_rows(cluster); }, control);
    for (std::size_t t = 0; t < p_values.size(); ++t) result.tests[t].p_value = p_values[t];
  }

  /// The design and the centred response of all of a subject's curves.
  [[nodiscard]] std::pair<Matrix, Vector> cluster_rows(std::size_t cluster) const {
    Index count = 0;
    for (const Index k : cases_.clusters.rows[cluster]) count += std::ssize(times(cases_.trained[k]));
    Matrix rows(count, width());
    Vector values(count);
    Index first = 0;
    for (const Index k : cases_.clusters.rows[cluster]) {
      const Index place = cases_.trained[k], size = std::ssize(times(place));
      rows.middleRows(first, size) = design(place);
      values.segment(first, size) = centred_response(place);
      first += size;
    }
    return {std::move(rows), std::move(values)};
  }

  void add_predictions(const Coefficients& coefficients, Regression& result) const {
    const Matrix slopes = coefficients.mean.reshaped(basis_.size(), terms_).middleCols(1, std::ssize(predictors_));
    for (Index i = 0; i < std::ssize(variables_); ++i) {
      const Vector unknown_curves =
          (basis_.at(times(i)) * slopes).cwiseAbs2().cwiseProduct(variances_[i]).rowwise().sum();
      const Band band = coefficients.band(design(i), centre_, unknown_curves);
      const Band noisy = coefficients.band(design(i), centre_, unknown_curves.array() + result.residual_variance);
      for (std::size_t j = 0; j < band.mean.size(); ++j) {
        result.points.curves.push_back(cases_.names[i]);
        result.points.times.push_back(times(i)[j]);
        result.observed.push_back(cases_.response[i] ? response_.values(*cases_.response[i])[j] : NAN);
        append(result.fitted, {band.mean[j], band.lower[j], band.upper[j]});
        append(result.new_response, {noisy.mean[j], noisy.lower[j], noisy.upper[j]});
      }
    }
  }

  const Curves& response_;
  const std::vector<SmoothedPredictor>& predictors_;
  const Cases& cases_;
  std::vector<double> grid_;
  SmoothBasis basis_;
  Index terms_;
  double centre_;
  Vector offsets_, units_;         // per term: its variable is (the user's - offset) / unit
  std::vector<Matrix> variables_;  // per case: times x terms
  std::vector<Matrix> variances_;  // per case: times x predictors
};

}  // namespace

Regression regress_concurrent(const Curves& response, const std::vector<SmoothedPredictor>& predictors,
                              const Variables& covariates, const Grouping& subjects, const RegressOptions& options,
                              const Control& control, Learned& learned) {
  if (options.model == RegressionModel::gp) reject("--model gp takes a response with one number for each curve");
  const Cases cases(names_of(response), predictors, covariates, subjects, learned);
  return ConcurrentModel(response, predictors, cases, response_grid(response), as_vector(response.values()).mean())
      .fit(options, control, learned);
}

void predict_concurrent(const Cases& cases, const std::vector<SmoothedPredictor>& predictors, const Learned& learned,
                        const Control& control, Regression& result) {
  const Vector grid = learned.vector("response_grid");
  if (grid.size() < 2) reject("the trained model is damaged: its response has no times");
  ConcurrentModel(Curves(), predictors, cases, to_list(grid), learned.number("response_centre"))
      .predict(learned, control, result);
}

}  // namespace bfda
