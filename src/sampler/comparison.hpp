// Checks of one engine against another, for the self-test, the choice of device and the test suite.
#pragma once

#include "sampler/sampler.hpp"

namespace bfda {

/// A made-up problem in the engines' coordinates, with variances that fall as a smooth kernel's do.
struct TrialShape {
  int rank = 7;
  int lone = 21;
  std::vector<int> groups;  // their sizes
  bool collapse = true;
  CovarianceModel covariance = CovarianceModel::inverse_wishart;
  int chains = 2;
};

struct EngineTrial {
  CurveStatistics curves;
  SamplingPrior prior;
  EngineSettings settings;
  std::vector<Population> states;
  MovePlan plan;

  explicit EngineTrial(const TrialShape& shape);
  /// On a few of a job's own curves.
  EngineTrial(CurveStatistics few, SamplingPrior its_prior);

  [[nodiscard]] std::unique_ptr<Engine> start(const Backend& backend, bool mixed) const;

 private:
  void start_chains(int chains);
};

struct StepError {
  std::string step;
  double error;  // relative; infinite if the step failed
};

/// Runs each step of `candidate` from the same state as `standard`, which is in double precision. It goes
/// up to the `highest` derivatives of the likelihood.
std::vector<StepError> compare_steps(const Backend& candidate, bool mixed, const Backend& standard,
                                     const EngineTrial& trial, Derivatives highest = Derivatives::observed_information);

/// The largest relative error in the sums of a first draw, and in the population that follows.
double compare_first_draws(Engine& tested, Engine& standard);

/// The largest error that rounding explains.
constexpr double step_tolerance(bool mixed) {
  return mixed ? 2e-3 : 1e-8;
}

double relative_error(std::span<const double> values, std::span<const double> standard);

}  // namespace bfda
