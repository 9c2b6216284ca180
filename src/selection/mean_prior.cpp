#include "selection/mean_prior.hpp"

#include "core/run.hpp"

namespace bfda {

Matrix MeanPrior::matern(double log_rho, double log_nu) {
  if (!table_ || table_->first != log_nu) table_.emplace(log_nu, MaternTable(std::exp(log_nu)));
  return coordinates_(table_->second.among(positions_ * std::exp(-log_rho), circumference_ * std::exp(-log_rho)));
}

Minimum MeanPrior::fit(const MeanEquations& equations, const Search& search, const Control& control) {
  std::function<Matrix(const Vector&)> whitened = [&](const Vector& logs) {
    return equations.whitened(covariance(logs));
  };
  // Where only a and b are free, no step needs a product of matrices.
  if (search.lower.segment<2>(rho) == search.upper.segment<2>(rho)) {
    whitened = [of_matern = equations.whitened(matern(search.lower[rho], search.lower[nu])),
                of_curves = equations.whitened(of_curves_)](const Vector& logs) -> Matrix {
      return std::exp(logs[a]) * of_matern + std::exp(logs[b]) * of_curves;
    };
  }
  const auto loss = [&](const Vector& logs, Vector* /*gradient*/) {
    check_stop(control);
    return -equations.log_evidence(whitened(logs));
  };
  return minimise(loss, search);
}

}  // namespace bfda
