// What follows smoothing: principal components and regression.
#pragma once

#include <bfda/read.hpp>

namespace bfda {

struct FpcaOptions {
  std::optional<int> components;
  double explained = 0.99;  ///< without `components`, as many as explain this share of the variance
};

/// The components of the posterior mean covariance, with bands from its draws. Integrals are by the trapezoid rule on
/// the grid, in the data's time unit. A curve is about mean + the sum of score times eigenfunction.
struct Components {
  std::vector<double> grid;
  TimeFormat time_format = TimeFormat::number;
  std::vector<double> mean;
  Band eigenvalues;
  std::vector<double> explained;  ///< each component's share of the variance
  Band eigenfunctions;            ///< component after component
  std::vector<std::string> curves;
  Band scores;  ///< curve after curve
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
};

struct Term {
  std::string name;
  std::vector<double> times;  ///< empty for a scalar coefficient
  Band band;
  double degrees_of_freedom = 0;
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
};

/// y = a + sum of integral x(t) b(t) dt + covariates, or for curves y(t) = a(t) + sum of x(t) b(t) + covariates.
[[nodiscard]] Regression regress(RegressionData data, const RegressOptions& options = {}, const Control& control = {});

/// Writes `coefficients.csv`, `fitted.csv`, `summary.json` and `report.html`, all or none, and replaces none of
/// `protect`.
void save(const Regression& regression, const std::filesystem::path& directory,
          const std::vector<std::filesystem::path>& protect = {});

}  // namespace bfda
