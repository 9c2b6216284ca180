#pragma once

#include "core/dense.hpp"

namespace bfda {

/// A kernel for a nearly even grid, fitted to a scatter: each value is the same linear function of the ones before,
/// plus an innovation whose variance drifts. It can follow rhythms and any roughness, and needs no search.
class Autoregression {
 public:
  Autoregression(const Matrix& scatter, double curves);

  /// L S L', for the L that makes the innovations, standardised, of the values.
  [[nodiscard]] Matrix whitened(const Matrix& scatter) const { return filtered(filtered(scatter).transpose()); }
  [[nodiscard]] Matrix covariance() const;

  struct Noise {
    double variance;
    double ceiling;  // the most that the spectrum has room for
    bool rough;      // what is left is like a random walk
  };
  /// The innovations' variance at each site, without its narrow peaks, over that at a typical one.
  [[nodiscard]] Vector drift() const;
  /// The white part of a typical site's spectrum, if the rest falls off as a Matern's does, but for peaks. It rests on
  /// so many `points`.
  [[nodiscard]] Noise noise(double points) const;

 private:
  /// X L'
  [[nodiscard]] Matrix filtered(const Matrix& x) const;
  /// The weights of a site's innovation, on it and on the sites before.
  [[nodiscard]] auto filter(Index site) const {
    const Index order = std::min(site, filters_.cols() - 1);
    return filters_.col(order).head(order + 1);
  }

  [[nodiscard]] double typical_variance() const;

  Matrix filters_;    // a column for each order
  Vector variances_;  // of the innovations
};

}  // namespace bfda
