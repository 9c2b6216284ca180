#pragma once

#include <bfda/curves.hpp>
#include <cstdint>
#include <filesystem>
#include <optional>
#include <string>
#include <vector>

namespace bfda {

enum class Method { automatic, bhm, babf, bgp, bfpca, css, pace };
enum class Arithmetic { automatic, full, mixed };
enum class PriorRecipe { automatic, toolbox };
enum class KernelFamily { automatic, matern, empirical };
/// Which directions of the covariance are sampled. The others are learned beforehand, and held.
enum class Sampling { automatic, full, leading };
/// How the chains move. Every route has the same posterior.
enum class Stepping {
  automatic,
  gibbs,
  surrogate,
  hamiltonian,
  stand_in = surrogate  ///< another name for it
};
/// Whether a band holds the function at each time by itself, or at all times at once.
enum class Bands { pointwise, simultaneous };
/// Of the covariance of a fit with subjects.
enum class CovariancePart { total, between, within };
enum class RegressionModel { linear, gp };
enum class PilotMethod { pace, css };
/// The distribution of a value given its curve. The links are the identity, the logit for `binary`, and else the log.
enum class Family { normal, lognormal, binary, poisson, negative_binomial };

struct Interval {
  double from = 0;
  double to = 0;
};

/// Candidates from, from + step, ..., to.
struct Steps {
  double from = 0;
  double step = 0;
  double to = 0;
};

struct GammaPrior {
  double shape = 0;
  double rate = 0;
};

/// Each field is the `bfda fit` flag of the same name, and errors name it so. What is left empty comes from the data.
struct FitOptions {
  Method method = Method::automatic;

  int chains = 4;
  std::optional<int> draws;   ///< per chain
  std::optional<int> burnin;  ///< per chain
  std::uint64_t seed = 1;
  int threads = 0;              ///< zero for all cores
  std::string device = "auto";  ///< auto, cpu, cuda, cuda:N or reference
  Arithmetic precision = Arithmetic::automatic;

  PriorRecipe prior = PriorRecipe::automatic;
  KernelFamily kernel = KernelFamily::automatic;
  PilotMethod pilot = PilotMethod::pace;
  std::vector<double> pilot_mean;             ///< on the pooled or the working grid
  std::vector<double> pilot_covariance;       ///< a square matrix on that grid
  std::optional<double> rho;                  ///< the Matern range, in the data's time unit
  std::optional<double> nu;                   ///< the Matern smoothness
  std::optional<double> delta;                ///< how many curves the prior covariance is worth
  double mean_prior_weight = 1;               ///< how many curves the prior mean is worth
  std::optional<double> noise_prior_spread;   ///< variance over mean of the noise precision's prior
  std::optional<double> scale_prior_spread;   ///< variance over mean of the scale's prior
  std::optional<GammaPrior> precision_prior;  ///< of bfpca's scores
  std::optional<Steps> css_range;             ///< the smoothing spline's weights p to choose from

  std::optional<int> basis_size;
  std::vector<double> working_grid;
  std::vector<double> grid;      ///< the evaluation grid
  std::optional<int> grid_size;  ///< or that many evenly spaced times over the domain
  std::optional<Interval> domain;

  std::optional<int> residual_thin;  ///< every so-manyth draw is kept for the summaries and the fit test
  double level = 0.95;

  std::filesystem::path checkpoint;  ///< a directory in which to save the run now and then, and when it is stopped
  std::optional<double> checkpoint_seconds;  ///< between saves
  bool resume = false;                       ///< continue from the checkpoint, if there is one

  std::optional<double> period;  ///< after which every curve repeats, in the data's time unit
  /// auto, constant, or any of robust, by-curve, by-time, by-level and correlated with commas between
  std::string noise = "auto";
  Sampling sampler = Sampling::automatic;
  Stepping route = Stepping::automatic;
  Bands bands = Bands::pointwise;
  Variables covariates;  ///< each adds itself times an effect function to a curve's mean
  /// Adds to those: `a*b` their interaction, and `factor(a)` takes the values of a number for levels.
  std::vector<std::string> terms;
  std::vector<std::string> baseline;  ///< FACTOR=LEVEL, from which that factor's effects count
  bool drop_unmatched = false;        ///< leave out the curves that lack a row or a value of the covariates
  Family family = Family::normal;
  bool link_scale = false;  ///< give the curves and their mean on the link's scale, and not on the data's
};

}  // namespace bfda
