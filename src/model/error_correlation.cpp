#include "model/error_correlation.hpp"

namespace bfda {

ErrorCorrelation::ErrorCorrelation(std::span<const double> times, const SerialCorrelation& serial)
    : loadings_(as_vector(serial.shares).cwiseSqrt()), decays_(size()), gains_(size()), deviations_(size()) {
  double predicted = 1;  // the state's variance given the earlier errors
  for (Index j = 0; j < size(); ++j) {
    const double white = 1 - serial.shares[j], innovation = serial.shares[j] * predicted + white;
    const double decay = j + 1 < size() ? std::exp((times[j] - times[j + 1]) / serial.range) : 0;
    decays_[j] = decay;
    gains_[j] = decay * predicted * loadings_[j] / innovation;
    deviations_[j] = std::sqrt(innovation);
    predicted = decay * decay * predicted * white / innovation + 1 - decay * decay;
  }
}

Matrix ErrorCorrelation::whiten(Matrix x) const {
  for (auto column : x.colwise()) {
    double state = 0;
    for (Index j = 0; j < size(); ++j) {
      const double innovation = column[j] - loadings_[j] * state;
      column[j] = innovation / deviations_[j];
      state = decays_[j] * state + gains_[j] * innovation;
    }
  }
  return x;
}

Matrix ErrorCorrelation::colour(Matrix x) const {
  for (auto column : x.colwise()) {
    double state = 0;
    for (Index j = 0; j < size(); ++j) {
      const double innovation = column[j] * deviations_[j];
      column[j] = innovation + loadings_[j] * state;
      state = decays_[j] * state + gains_[j] * innovation;
    }
  }
  return x;
}

/// The backward pass is the adjoint of `whiten`, which is the disturbance smoother.
Matrix ErrorCorrelation::solve(Matrix x) const {
  x = whiten(std::move(x));
  for (auto column : x.colwise()) {
    double adjoint = 0;
    for (Index j = size() - 1; j >= 0; --j) {
      column[j] = column[j] / deviations_[j] + gains_[j] * adjoint;
      adjoint = decays_[j] * adjoint - loadings_[j] * column[j];
    }
  }
  return x;
}

Matrix ErrorCorrelation::times(const Matrix& x) const {
  Matrix product = x;
  for (Index k = 0; k < x.cols(); ++k) {
    double earlier = 0, later = 0;
    for (Index j = 0; j < size(); ++j) {
      product(j, k) += loadings_[j] * earlier;
      earlier = decays_[j] * (earlier + loadings_[j] * x(j, k));
    }
    for (Index j = size() - 1; j >= 0; --j) {
      later *= decays_[j];
      product(j, k) += loadings_[j] * later;
      later += loadings_[j] * x(j, k);
    }
  }
  return product;
}

/// R^-1 is the covariance of what the backward pass of `solve` makes of standard normals (de Jong, 1989).
Tridiagonal ErrorCorrelation::precision() const {
  Tridiagonal entries{Vector(size()), Vector(size() - 1)};
  double adjoint_variance = 0;
  for (Index j = size() - 1; j >= 0; --j) {
    const double own = 1 / (deviations_[j] * deviations_[j]), loading = loadings_[j], gain = gains_[j];
    entries.diagonal[j] = own + gain * gain * adjoint_variance;
    if (j > 0)
      entries.neighbours[j - 1] =
          gains_[j - 1] * (decays_[j] * gain * adjoint_variance - loading * entries.diagonal[j]);
    adjoint_variance = loading * loading * own + std::pow(decays_[j] - gain * loading, 2) * adjoint_variance;
  }
  return entries;
}

}  // namespace bfda
