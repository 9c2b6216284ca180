#include "selection/selected_model.hpp"

#include "selection/grids.hpp"

namespace bfda {

Interpolation SelectedModel::interpolation() const {
  if (!process.rough || !process.on_pooled_grid()) return process.interpolation;
  return interpolation_through(*data, closed_sites(*data, process.interpolation), 2);
}

PriorCentre SelectedModel::centre() const {
  const double average = process.covariance.diagonal().mean();
  return {.method = process.on_pooled_grid() ? Method::bhm : Method::babf,
          .interpolation = interpolation(),
          .mean = (process.mean * data->spread).array() + data->centre,
          .kernel = process.covariance / average,
          .amplitude = average * data->variance(),
          .noise_variance = process.noise_variance * data->variance()};
}

SplineGaussian SelectedModel::distribution(const Interpolation& splines) const {
  const Spectrum spectrum = learned ? learned->spectrum : decompose_symmetric(process.covariance);
  const double least = std::max(1e-13 * spectrum.values[0], kTinyShare * process.noise_variance / data->mean_weight);
  const Matrix root = spectrum.root(std::max<Index>(1, spectrum.count_above(least)));
  return {splines.coefficients((process.mean * data->spread).array() + data->centre),
          splines.coefficients(learned ? learned->unscaled(root) : root) * data->spread};
}

NormalNoise SelectedModel::observations(const Interpolation& splines) const {
  NormalNoise piloted = noise;
  if (!noise.parts().any()) piloted.variance = process.noise_variance * data->variance();
  piloted.pilot = distribution(splines);
  return piloted;
}

}  // namespace bfda
