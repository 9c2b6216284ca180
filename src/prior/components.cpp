#include "prior/grids.hpp"
#include "prior/pilot.hpp"
#include "prior/prior.hpp"

namespace bfda {

void use_components(const Matrix& covariance, double variance_unit, const FitOptions& options, Prior& prior) {
  // Scaled so that on an even grid the eigenfunctions are unit vectors, as in the toolbox.
  Vector root = quadrature_weights(prior.interpolation.sites());
  root = (root / root.mean()).cwiseSqrt();
  const Spectrum spectrum = decompose_symmetric(root.asDiagonal() * covariance * root.asDiagonal());
  const Index count = components_explaining(spectrum.values, 0.99);
  prior.components = root.cwiseInverse().asDiagonal() * spectrum.vectors.leftCols(count);
  prior.component_variances = spectrum.values.head(count);
  const GammaPrior precisions = options.precision_prior.value_or(GammaPrior{0.001, 0.001 * variance_unit});
  prior.hyper.covariance = CovarianceModel::diagonal;
  prior.hyper.scale_shape = precisions.shape;
  prior.hyper.scale_rate = precisions.rate;
  prior.settings.push_back({"components", static_cast<double>(count)});
}

}  // namespace bfda
