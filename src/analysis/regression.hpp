#pragma once

#include <bfda/analysis.hpp>

#include "analysis/clusters.hpp"
#include "analysis/features.hpp"

namespace bfda {

/// A number, a factor or an interaction, with its columns among the covariates.
struct CovariateTerm {
  std::string name;
  std::vector<Index> columns;
};

std::vector<CovariateTerm> covariate_terms(const Variables& covariates);

/// The curves that every predictor and the covariates have, matched by name.
struct Cases {
  std::vector<std::string> names;
  std::vector<std::optional<std::size_t>> response;  // each one's place in the response, if it has one
  std::vector<std::vector<Index>> of_curve;          // per predictor and curve: its case, or -1
  std::vector<std::string> covariate_names;
  std::vector<CovariateTerm> terms;  // of the covariates; only in training
  Matrix covariates;                 // a row per case, standardised over those with a response
  Vector covariate_centres;
  Vector covariate_units;
  std::vector<Index> trained;  // the cases with a response
  Clusters clusters{{}, {}};   // of those
  std::vector<std::string> warnings;

  /// Throws InputError for a response whose curve or covariates are missing, and for covariates that tell nothing.
  /// Its messages call a response the `outcome`.
  Cases(const std::vector<std::string>& responses, const std::vector<SmoothedPredictor>& predictors,
        const Variables& variables, const Grouping& subjects, Learned& learned, std::string_view outcome = "response");
  /// New curves, with the covariates standardised as they were then. Throws InputError if there are none.
  Cases(const std::vector<SmoothedPredictor>& predictors, const Variables& variables, const Learned& learned);

 private:
  void match(const std::vector<std::string>& responses, const std::vector<SmoothedPredictor>& predictors,
             const Variables& variables);
  void apply_units();
  void standardise_covariates();

  std::string outcome_;
};

/// The root of a predictor's average variance.
double predictor_unit(const FitState& fit);

/// Coefficients with their covariance, from which terms and predictions get their bands.
struct Coefficients {
  Vector mean;
  Matrix covariance;
  double degrees;  // of freedom, of the estimate of that covariance
  double level;

  void keep(Learned& learned) const;
  static Coefficients restored(const Learned& learned, Index size, double level);

  /// Of `design * coefficients + offset`, with `extra` added to the variances.
  [[nodiscard]] Band band(const Matrix& design, double offset = 0, const Vector& extra = {}) const;
  /// The same for a function whose times are the design's rows, in order.
  [[nodiscard]] Band function_band(const Matrix& design, Bands bands, double offset = 0) const;
  /// Hotelling's test that these are all zero, for a covariance that is a sandwich estimate.
  [[nodiscard]] double p_value(const std::vector<Index>& places) const;
};

/// These leave what they learn in `learned`. The warnings of the cases are not a part of that.
Regression regress_scalar(const Variables& response, const std::vector<SmoothedPredictor>& predictors,
                          const Variables& covariates, const Grouping& subjects, const RegressOptions& options,
                          const Control& control, Learned& learned);
Regression regress_concurrent(const Curves& response, const std::vector<SmoothedPredictor>& predictors,
                              const Variables& covariates, const Grouping& subjects, const RegressOptions& options,
                              const Control& control, Learned& learned);

/// These add the rows of new cases to the summary that was learned.
void predict_scalar(const Cases& cases, const std::vector<SmoothedPredictor>& predictors, const Learned& learned,
                    const Control& control, Regression& result);
void predict_concurrent(const Cases& cases, const std::vector<SmoothedPredictor>& predictors, const Learned& learned,
                        const Control& control, Regression& result);

}  // namespace bfda
