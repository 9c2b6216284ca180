#include "model/rival.hpp"

namespace bfda {

Rival make_rival(double weight, SplineBasis basis, NormalNoise noise, Matrix mean_error,
                 const std::optional<InterpolationError>& between) {
  Rival rival{.weight = weight,
              .basis = std::move(basis),
              .noise_variance = noise.variance,
              .mean_error = std::move(mean_error)};
  if (between) {
    rival.errors.push_back(std::make_shared<InterpolationError>(*between));
    if (const std::optional<NoiseGrid> grid = between->grid(rival.basis, noise.by_time))
      noise.pilot.expect_grid(rival.basis, grid->times, noise.variance * grid->variances);
  }
  if (noise.parts().by_level) rival.errors.push_back(std::make_shared<LevelError>(noise.by_level));
  rival.observations = std::make_shared<NormalNoise>(std::move(noise));
  return rival;
}

}  // namespace bfda
