#pragma once

#include <bfda/curves.hpp>
#include <bfda/options.hpp>
#include <filesystem>

namespace bfda {

enum class Design { common, sparse, random };

/// The defaults are those of Yang and Ren's paper.
struct SimulateOptions {
  Design design = Design::common;
  int curves = 30;
  int points = 40;
  bool nonstationary = false;  ///< multiply by t + 0.5 and read the process at time t^warp
  double sd = 2.23606797749979;
  double snr = 2;  ///< `sd` over the noise's standard deviation
  double rho = 0.5;
  double nu = 3.5;
  double warp = 1.5;
  double keep = 0.6;  ///< the share of the grid that a sparse curve keeps
  Interval domain{0, 1.5707963267948966};
  std::vector<double> grid;  ///< instead of `points` evenly spaced times
  std::uint64_t seed = 1;
  int threads = 0;
};

struct Simulation {
  Curves data;
  std::vector<double> truth;  ///< without noise, for each observation of `data`
  std::vector<double> grid;
  std::vector<double> mean;        ///< on the grid
  std::vector<double> covariance;  ///< on the grid, row by row
};

/// Draws curves from a Gaussian process with mean 3 sin 4t and a Matern covariance.
[[nodiscard]] Simulation simulate(const SimulateOptions& options = {});

/// Writes `data.csv`, `truth.csv`, `truth-mean.csv` and `truth-covariance.csv`, all or none.
void save(const Simulation& simulation, const std::filesystem::path& directory);

}  // namespace bfda
