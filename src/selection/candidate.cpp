#include "selection/candidate.hpp"

namespace bfda {

Candidate Candidate::moved_to(Interpolation other) const {
  const Matrix identity = Matrix::Identity(interpolation.size(), interpolation.size());
  const Matrix across = interpolation.basis().evaluate(other.sites(), interpolation.coefficients(identity));
  Candidate moved = *this;
  moved.interpolation = std::move(other);
  moved.ridge.clear();
  moved.mean = across * mean;
  for (Matrix* matrix : {&moved.mean_error, &moved.covariance})
    *matrix = dense::product(dense::product(across, *matrix), across.transpose());
  return moved;
}

double points_per_site(const DataSummary& data, Index sites) {
  return data.mean_weight * data.observations / data.curves / static_cast<double>(sites);
}

double negligible_variance(const DataSummary& data, Index sites, double noise_variance) {
  return std::min(kNegligibleToOne, kNegligibleToAll / std::sqrt(data.curves)) * noise_variance /
         points_per_site(data, sites);
}

}  // namespace bfda
