#include "condition/conditional.hpp"

#include "common/parallel.hpp"

namespace bfda {

void Conditional::set_times(std::span<const double> times) {
  if (std::ranges::equal(times, times_)) return;
  times_.assign(times.begin(), times.end());
  rows_ = basis_->at(times);
  system_.reset();
}

Vector Conditional::detail_variances(const Vector& detail) const {
  return Vector::NullaryExpr(std::ssize(rows_), [&](Index j) { return rows_[j].diagonal_form(detail); });
}

bool Conditional::observe(const CurveView& curve, double noise_variance) {
  set_times(curve.times);
  Vector variances = Vector::NullaryExpr(std::ssize(rows_), [&](Index j) { return 1 / curve.weight(j); });
  std::vector<double> shares(curve.serial.shares.begin(), curve.serial.shares.end());
  if (detail_ != nullptr) variances += detail_variances(*detail_);
  for (std::size_t j = 0; j < shares.size(); ++j) shares[j] /= curve.weight(j) * variances[static_cast<Index>(j)];
  return observe(curve.times, noise_variance * variances, {shares, curve.serial.range}, curve.volatility);
}

bool Conditional::observe(std::span<const double> times, Vector variances, const SerialCorrelation& serial,
                          std::span<const double> volatility) {
  set_times(times);
  if (system_ && system_->variances == variances && serial_.view() == serial &&
      std::ranges::equal(system_->volatility, volatility))
    return false;
  serial_ = {{serial.shares.begin(), serial.shares.end()}, serial.range};
  PointDesign design{
      .prior = *prior_, .rows = rows_, .variances = std::move(variances), .volatility = as_vector(volatility)};
  if (serial.is_present()) design.correlation.emplace(times, serial);
  system_ = cheapest_system(std::move(design));
  tridiagonal_.reset();
  return true;
}

Vector Conditional::residuals(const CurveView& curve) const {
  return Vector::NullaryExpr(std::ssize(rows_),
                             [&](Index j) { return curve.adjusted(j) - rows_[j].dot(prior_->mean); });
}

double Conditional::log_marginal(const Vector& residuals) const {
  const auto points = static_cast<double>(residuals.size());
  return -(system_->log_determinant() + residuals.dot(solve(residuals).col(0)) + points * std::log(2 * kPi)) / 2;
}

const Tridiagonal& Conditional::tridiagonal() {
  if (!tridiagonal_) tridiagonal_ = system_->tridiagonal();
  return *tridiagonal_;
}

LeaveOneOut Conditional::leave_one_out(const Vector& residuals) {
  const Vector scores = solve(residuals), &diagonal = tridiagonal().diagonal;
  return {scores.cwiseQuotient(diagonal), diagonal.cwiseInverse(), scores.dot(residuals),
          system_->innovations(residuals)};
}

Matrix Conditional::posterior_covariance(const Matrix& functionals) const {
  return dense::product(functionals, system_->posterior_times(functionals.transpose()));
}

/// Matheron's rule (Wilson et al., 2020): for a draw (c0, e0) from the prior and a = W (r - B c0 - e0), the pair
/// (c0 + C B' a, e0 + D a) is a draw from the posterior.
Conditional::PriorDraws Conditional::draw_prior(const Matrix& residuals, const Address& address) const {
  const Matrix normals = dense::normals(address, residuals.cols(), system_->prior_normals() + residuals.rows());
  PriorDraws draws{system_->colour_prior(normals), normals.rightCols(residuals.rows()).transpose()};
  draws.missed = residuals - at_points(draws.coefficients) - system_->colour(draws.standardised_noise);
  return draws;
}

Matrix Conditional::draw_coefficients(const Matrix& residuals, const Address& address) const {
  const PriorDraws draws = draw_prior(residuals, address);
  return draws.coefficients + posterior_shift(draws.missed);
}

Matrix Conditional::draw_standardised_noise(const Matrix& residuals, const Address& address) const {
  const PriorDraws draws = draw_prior(residuals, address);
  return draws.standardised_noise + whiten(noise_times(solve(draws.missed)));
}

Cavities cavities_under(const SplineBasis& basis, const SplineGaussian& pilot) {
  return [conditional = std::make_shared<Conditional>(basis, pilot)](const CurveView& curve, const Vector& variances) {
    conditional->observe(curve.times, variances, curve.serial, curve.volatility);
    return conditional->leave_one_out(conditional->residuals(curve));
  };
}

std::vector<WorkingData> linearise(const ObservationModel& observations, const SplineBasis& basis, std::size_t count,
                                   const std::function<CurveView(std::size_t)>& curve) {
  std::vector<WorkingData> all(count);
  parallel_ranges(count, curves_per_task(basis, 64), [&](std::size_t first, std::size_t end) {
    const Cavities cavities = cavities_under(basis, observations.pilot);
    for (std::size_t i = first; i < end; ++i) all[i] = observations.linearise(curve(i), cavities);
  });
  return all;
}

}  // namespace bfda
