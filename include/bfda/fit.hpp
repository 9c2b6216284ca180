#pragma once

#include <bfda/control.hpp>
#include <bfda/curves.hpp>
#include <bfda/options.hpp>
#include <bfda/summary.hpp>
#include <filesystem>
#include <memory>

namespace bfda {

struct FitState;

/// Pairs of a curve's name and a time.
struct Points {
  std::vector<std::string> curves;
  std::vector<double> times;
};

/// The noise at each observation.
struct PointNoise {
  std::vector<double> sd;       ///< were the point no outlier
  std::vector<double> outlier;  ///< the probability that it is one
};

/// What to predict. With neither `grid` nor `at`, each curve is predicted on the fit's grid.
struct PredictOptions {
  const Curves* curves = nullptr;  ///< new curves to smooth under the fitted population; null for the fitted ones
  std::vector<double> grid;
  std::optional<Points> at;
  int derivative = 0;  ///< 0, 1 or 2
  /// Those of the new curves, if the fit has covariates. Without `curves`, each row's expected curve is predicted.
  const Variables* covariates = nullptr;
  std::optional<Bands> bands;  ///< the fit's by default
  bool link_scale = false;     ///< on the link's scale, even if the fit's curves are on the data's
};

/// A test that some functions are zero at all times, by their largest standardised estimate.
struct FunctionTest {
  std::string term;
  double p_value = 1;
  bool at_floor = false;        ///< no draw was as large, so the true p-value is below this one
  std::vector<Interval> times;  ///< at which a simultaneous band leaves out zero
};

/// What one covariate adds to a curve's mean, for each unit.
struct Effect {
  std::string term;
  Band band;                    ///< on the grid
  double p_value;               ///< one less the largest level at which the simultaneous band leaves out zero somewhere
  bool at_floor = false;        ///< as in FunctionTest
  std::vector<Interval> times;  ///< likewise

  [[nodiscard]] FunctionTest test() const { return {term, p_value, at_floor, times}; }
};

/// The mean curve at one level of a factor, or in one cell of an interaction, with the other covariates at their
/// averages.
struct GroupMean {
  std::string term, level;
  Band band;  ///< on the grid
};

/// The difference between two of those. Its band and its test hold for all times and all the term's pairs at once.
struct Contrast {
  std::string name;  ///< "b - a"
  Band band;
  FunctionTest test;
};

struct Comparisons {
  std::vector<FunctionTest> anova;  ///< one for each factor, number and interaction
  std::vector<GroupMean> groups;
  std::vector<Contrast> contrasts;
};

/// Which files to write beside `fit.nc` and `summary.json`.
struct SaveOptions {
  bool csv = true;
  bool report = true;
  bool mat = false;                            ///< `fit.mat`, with the fields of the MATLAB toolbox
  std::vector<std::filesystem::path> protect;  ///< inputs: saving fails rather than replace one of them
  double seconds_reading = 0;                  ///< for `summary.json`
  bool nc = false;                             ///< `results.nc`, with the tables as labelled arrays
};

/// A posterior. It is immutable and cheap to copy, and threads may share it. Results are in the data's units, and the
/// curves' bands are for the underlying curve, without the noise. The curves' summaries are computed on each call.
class Fit {
 public:
  /// Opens a directory that `save` wrote, or its `fit.nc`.
  [[nodiscard]] static Fit load(const std::filesystem::path& path, int threads = 0);
  /// The same, with the curves' summaries and predictions on `device`, which is as in FitOptions.
  [[nodiscard]] static Fit load_on(const std::string& device, const std::filesystem::path& path, int threads = 0);

  [[nodiscard]] const Summary& summary() const;
  [[nodiscard]] const Curves& data() const;
  [[nodiscard]] const std::vector<double>& grid() const;
  [[nodiscard]] Interval domain() const;

  /// Every draw of the monitored quantities, in the order of the summary's diagnostics: chain after chain for each.
  [[nodiscard]] std::vector<std::vector<double>> draws() const;
  /// The times at which the mean and the variance were monitored.
  [[nodiscard]] const std::vector<double>& monitored_times() const;

  /// The mean function on the grid, where any covariates are zero.
  [[nodiscard]] Band mean() const;
  /// The population's average curve on the grid and on the data's scale, over the fitted curves' covariates. Under a
  /// link it differs from the mean function, which is a typical curve.
  [[nodiscard]] Band average() const;
  [[nodiscard]] std::vector<Effect> effects() const;
  [[nodiscard]] Comparisons comparisons() const;
  /// The covariance function on the grid, row by row.
  [[nodiscard]] Band covariance(const Control& control = {}) const;
  /// The same for one part, which needs a fit with subjects unless it is the total.
  [[nodiscard]] Band covariance_part(CovariancePart part, const Control& control = {}) const;
  /// In natural order. Empty for a fit without subjects.
  [[nodiscard]] std::vector<std::string> subjects() const;
  /// Each one's curve on the grid, with the effects of its own covariates, and with those that differ between its
  /// curves at zero.
  [[nodiscard]] Band subject_curves(const Control& control = {}) const;
  /// The curves at their own times: an entry for each observation of `data()`.
  [[nodiscard]] Band fitted(const Control& control = {}) const;
  /// The goodness-of-fit test of each curve. Small values speak against the model.
  [[nodiscard]] std::vector<double> p_values(const Control& control = {}) const;
  /// An entry for each observation of `data()`.
  [[nodiscard]] PointNoise noise(const Control& control = {}) const;
  /// Each curve's place in how far it or one of its points stands out from the others: 1 is the furthest.
  [[nodiscard]] std::vector<std::size_t> misfit_ranks(const Control& control = {}) const;

  /// Warnings about new curves: outliers that `predict` discounts, and curves unlike the fitted ones.
  [[nodiscard]] std::vector<std::string> check(const Curves& curves, const Control& control = {}) const;
  [[nodiscard]] std::vector<std::string> check(const Curves& curves, const Variables& covariates,
                                               const Control& control) const;
  /// A warning if the fitted curves are too rough to have this derivative.
  [[nodiscard]] std::vector<std::string> check_derivative(int derivative) const;
  /// What went wrong on a GPU since the fit ended or this was last called. The CPU did that work instead.
  [[nodiscard]] std::vector<std::string> take_device_warnings() const;
  /// Curve after curve on the grid, or point for point.
  [[nodiscard]] Band predict(const PredictOptions& options = {}, const Control& control = {}) const;
  /// The same as a table `curve,t,mean,lower,upper`, streamed to a file that appears whole or not at all.
  void save_prediction(const std::filesystem::path& file, const PredictOptions& options = {},
                       const Control& control = {}) const;

  /// Writes the results, all or none, and returns the summary as written.
  Summary save(const std::filesystem::path& directory, const SaveOptions& options = {},
               const Control& control = {}) const;

 private:
  friend struct FitAccess;
  explicit Fit(std::shared_ptr<const FitState> state) : state_(std::move(state)) {}

  std::shared_ptr<const FitState> state_;
};

/// Smooths the curves and estimates their mean and covariance. Throws InputError for unusable data or options.
/// A run that has not converged still returns, with a warning in its summary.
[[nodiscard]] Fit fit(Curves data, const FitOptions& options = {}, const Control& control = {});

}  // namespace bfda
