// What follows smoothing: principal components, regression and classification.
#pragma once

#include <bfda/read.hpp>

namespace bfda {

struct FpcaOptions {
  std::optional<int> components;
  double explained = 0.99;                      ///< without `components`, as many as explain this share of the variance
  std::optional<Bands> bands;                   ///< of the eigenfunctions; the fit's by default
  const Variables* covariates = nullptr;        ///< of new curves, if the fit has covariates
  CovariancePart part = CovariancePart::total;  ///< the others need a fit with subjects
};

/// The components of the posterior mean covariance, with bands from its draws. Integrals are by the trapezoid rule on
/// the grid, in the data's time unit. A curve is about mean + the sum of score times eigenfunction.
/// With covariates, the mean is that at their averages, and a curve is scored without their effects.
struct Components {
  std::vector<double> grid;
  TimeFormat time_format = TimeFormat::number;
  std::vector<double> mean;
  Band eigenvalues;
  std::vector<double> explained;    ///< each component's share of the variance
  Band eigenfunctions;              ///< component after component
  std::vector<std::string> curves;  ///< for the part between subjects, the subjects
  Band scores;                      ///< curve after curve
  CovariancePart part = CovariancePart::total;
};

/// Scores `curves` if given, and else the fitted ones.
[[nodiscard]] Components fpca(const Fit& fit, const FpcaOptions& options = {}, const Curves* curves = nullptr,
                              const Control& control = {});

/// Writes `eigenvalues.csv`, `eigenfunctions.csv` and `scores.csv`, all or none.
void save(const Components& components, const std::filesystem::path& directory);

struct Predictor {
  std::string name;
  std::variant<Fit, Curves> curves;  ///< raw curves are first smoothed with the defaults
};

/// Curves are matched by name. Those without a response are predicted.
struct RegressionData {
  std::variant<Variables, Curves> response;  ///< one variable, or curves for the concurrent model
  std::vector<Predictor> predictors;
  Variables covariates;
};

struct RegressOptions {
  double level = 0.95;
  std::uint64_t seed = 1;  ///< for smoothing raw predictors
  int threads = 0;
  RegressionModel model = RegressionModel::linear;
  Bands bands = Bands::pointwise;  ///< of the coefficient functions
  /// A column of the response's or the covariates' table, for predictors that have no subjects of their own. A
  /// subject's curves are held out together.
  std::string subject;
};

struct Learned;

/// All that a regression or a classifier was learned from, with its predictors smoothed. It can be applied to new
/// curves.
struct TrainedModel {
  RegressionData data;
  RegressOptions options;
  Labels labels;  ///< empty for a regression
  /// What was learned from those. It is learned anew if it is absent, or if they were changed.
  std::shared_ptr<const Learned> learned;
};

struct Term {
  std::string name;
  std::vector<double> times;  ///< empty for a scalar coefficient
  Band band;
  double degrees_of_freedom = 0;
};

/// Of the hypothesis that a predictor or a covariate adds nothing to the other terms. A factor is tested as a whole.
struct TermTest {
  std::string term;
  double p_value = 1;
};

struct Regression {
  bool functional = false;
  TimeFormat time_format = TimeFormat::number;
  double level = 0;
  std::vector<Term> terms;
  Points points;                 ///< a row per prediction; without times for a scalar response
  std::vector<double> observed;  ///< NaN where there is no response
  Band fitted;                   ///< of the expected response, without its noise
  std::size_t curves_with_response = 0;
  std::size_t curves_predicted = 0;
  double residual_variance = 0;
  double r_squared = 0;
  std::vector<std::string> warnings;
  Band new_response;  ///< the same as `fitted`, with the noise
  RegressionModel model = RegressionModel::linear;
  Bands bands = Bands::pointwise;
  int derivative = 0;                    ///< of the curves that the Gaussian process compares
  std::optional<double> held_out_error;  ///< the root mean square, with each scalar response left out in turn
  std::shared_ptr<const TrainedModel> trained;
  std::vector<TermTest> tests;  ///< the predictors', then the covariates'
  std::string why_untested;     ///< if there are no `tests`
};

/// y = a + sum of integral x(t) b(t) dt + covariates, or for curves y(t) = a(t) + sum of x(t) b(t) + covariates.
[[nodiscard]] Regression regress(RegressionData data, const RegressOptions& options = {}, const Control& control = {});

/// Writes `coefficients.csv`, `tests.csv`, `fitted.csv`, `summary.json`, `report.html` and the trained model, all or
/// none, and replaces none of `protect`.
void save(const Regression& regression, const std::filesystem::path& directory,
          const std::vector<std::filesystem::path>& protect = {});

struct ClassifyOptions {
  std::uint64_t seed = 1;  ///< for smoothing raw curves
  int threads = 0;
  std::string subject;             ///< a column of the labels' table: as in RegressOptions
  Variables covariates;            ///< further predictors of the label. A curve without them cannot be predicted
  std::vector<std::string> terms;  ///< adds interactions and factors to those, as in FitOptions
};

struct Classification {
  /// One kind of classifier. The probabilities are an average of them all.
  struct Family {
    std::string name;  ///< shared-covariance, covariance-per-class or gp
    double weight = 0;
    double accuracy = 0;  ///< of its best member, cross-validated
  };

  std::vector<std::string> classes;
  std::vector<std::string> curves;
  std::vector<double> probabilities;  ///< curve after curve. Those of a labelled curve were found without its label
  std::size_t curves_with_label = 0;
  std::vector<Family> families;  ///< the heaviest first
  double accuracy = 0;           ///< cross-validated, as are the next two
  double log_loss = 0;
  std::vector<std::size_t> confusion;  ///< a row for each true class, and a column for each predicted one
  std::vector<double> grid;
  TimeFormat time_format = TimeFormat::number;
  std::vector<double> means;  ///< of each class's smoothed curves, on the grid
  std::vector<std::string> warnings;
  std::shared_ptr<const TrainedModel> trained;
  std::vector<std::string> covariates;
  std::optional<double> accuracy_without_covariates;  ///< cross-validated, if there are any

  [[nodiscard]] std::size_t likeliest(std::size_t curve) const;
};

/// Curves are matched by name. Those without a label are predicted. Raw curves are first smoothed with the defaults.
[[nodiscard]] Classification classify(std::variant<Fit, Curves> curves, Labels labels,
                                      const ClassifyOptions& options = {}, const Control& control = {});

/// Writes `classes.csv`, `probabilities.csv`, `summary.json`, `report.html` and the trained model, as for a regression.
void save(const Classification& classification, const std::filesystem::path& directory,
          const std::vector<std::filesystem::path>& protect = {});

/// Opens the trained model in a directory that either `save` wrote.
[[nodiscard]] TrainedModel load_model(const std::filesystem::path& directory, int threads = 0);

/// Opens the result that was saved there, with its model. A `model.nc` of format 1 is learned again.
[[nodiscard]] std::variant<Regression, Classification> load_result(const std::filesystem::path& directory,
                                                                   int threads = 0, const Control& control = {});

/// Predicts new curves: one set for each of the model's predictors, in their order. The result has only those curves.
[[nodiscard]] std::variant<Regression, Classification> apply_model(const TrainedModel& model,
                                                                   const std::vector<Curves>& predictors,
                                                                   const Variables& covariates = {},
                                                                   const Control& control = {});

}  // namespace bfda
