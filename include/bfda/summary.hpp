#pragma once

#include <cstdint>
#include <string>
#include <variant>
#include <vector>

namespace bfda {

/// Posterior means with credible bounds, entry by entry.
struct Band {
  std::vector<double> mean;
  std::vector<double> lower;
  std::vector<double> upper;
};

struct Estimate {
  double mean = 0;
  double lower = 0;
  double upper = 0;
};

/// Convergence of one monitored quantity.
struct Diagnostic {
  std::string name;
  double psrf = 0;  ///< Gelman and Rubin's potential scale reduction factor
  double rhat = 0;  ///< rank-normalised split R-hat
  double ess_bulk = 0;
  double ess_tail = 0;
};

/// A value that the prior used, in the data's units.
struct Setting {
  std::string name;
  std::variant<double, std::string, std::vector<double>> value;
};

/// One of a fit's checks of itself. A failed one also has a warning.
struct Check {
  std::string name;
  double value = 0;
  bool passed = true;
};

/// A model that was tried for the curves and their noise.
struct CandidateModel {
  std::string kernel;
  std::string noise;  ///< as in Summary
  int basis_size = 0;
  double noise_variance = 0;  ///< of a typical point
  double score = 0;           ///< less the best one's
  double weight = 0;          ///< in the curves' posterior: in proportion to exp(score)
};

struct Seconds {
  double read = 0;
  double prior = 0;   ///< with the one pass over the data and the start values
  double sample = 0;  ///< the sweeps alone
  double summarise = 0;
  double write = 0;
};

/// What ran, as opposed to what was asked for. `summary.json` holds the same.
struct Summary {
  std::string method;
  std::string device;
  std::string device_reason;
  std::string precision;
  std::string precision_reason;
  std::size_t curves = 0;
  std::size_t observations = 0;
  std::size_t missing = 0;  ///< points left out for lack of a value
  int basis_size = 0;
  int rank = 0;    ///< the coordinates that carry prior variance: at most `basis_size`
  int chains = 0;  ///< zero for `css` and `pace`, which have no diagnostics
  int draws = 0;
  int burnin = 0;
  std::uint64_t seed = 0;
  double level = 0;
  std::vector<Setting> prior;
  Estimate noise_variance;
  Estimate scale;
  bool converged = false;
  double max_rhat = 0;
  double min_ess = 0;
  std::vector<Diagnostic> diagnostics;
  Seconds seconds;
  std::vector<std::string> warnings;
  std::string sampler;  ///< the route to the posterior; empty in a fit that was stored without one
  std::string sampler_reason;
  std::string noise = "constant";  ///< or what was taken of known, robust, by-curve, by-time, by-level and correlated,
                                   ///< with commas between
  std::vector<Check> checks;       ///< empty in a fit that was stored without them
  std::string bands = "pointwise";
  /// From the best, which is the one that was sampled. Empty without the automatic prior, and in a fit that was stored
  /// without them.
  std::vector<CandidateModel> candidates;
  int divergences = 0;  ///< Hamiltonian transitions after the warm-up whose integrator broke down
  /// Where each phase ran: `prior`, `statistics`, `sample` and `checks`, and once saved, `summarise`. Empty in a fit
  /// that was stored without them.
  std::vector<Setting> devices;
  std::size_t subjects = 0;  ///< zero unless the curves have subjects
  Estimate between_share;    ///< of the curves' variance, on average over time, that lies between subjects
  std::string family = "normal";
  std::string link = "identity";      ///< on whose scale the covariance, its components and any effects are
  std::string curves_scale = "data";  ///< or "link": that of the curves and their mean
  std::size_t censored = 0;           ///< of the observations
  Estimate size;                      ///< of the negative binomial; zero under other families
};

}  // namespace bfda
