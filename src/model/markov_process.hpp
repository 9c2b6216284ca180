#pragma once

#include <array>

#include "basis/bspline.hpp"
#include "basis/symmetric_band.hpp"

namespace bfda {

/// What some data say of each of a Markov process's innovations, in units of its prior variance.
struct Innovations {
  Vector squares;            // of the posterior means
  Vector degrees;            // of freedom: 1 less the posterior variance, which is the squares' expectation
  Eigen::ArrayX<bool> seen;  // whether any point lies under the spline

  void add(const Innovations& other) {
    squares += other.squares;
    degrees += other.degrees;
    seen = seen || other.seen;
  }
};

/// Coefficients of even splines that follow an autoregression,
///
///   c_k = a_1 c_(k-1) + ... + a_p c_(k-p) + e_k,   e_k ~ N(0, v_k),
///
/// and so have a banded precision Q. The first p are regressed on as many as come before them, so that the process is
/// stationary if the v_k are equal. It is given by its partial autocorrelations, which may be any in (-1, 1)
/// (Barndorff-Nielsen and Schou, 1973).
class MarkovProcess {
 public:
  static constexpr Index kMostOrder = 16;

  /// Coefficient k is the unknown `first + k * step` of some larger system.
  struct Places {
    Index first, step;
  };
  static constexpr Places kAlone{0, 1};

  MarkovProcess(Vector correlations, Vector variances);

  [[nodiscard]] Index size() const { return variances_.size(); }
  [[nodiscard]] Index order() const { return correlations_.size(); }
  [[nodiscard]] const Vector& correlations() const { return correlations_; }
  [[nodiscard]] const Vector& variances() const { return variances_; }
  /// With other v_k, and perhaps another size.
  [[nodiscard]] MarkovProcess with_variances(Vector variances) const { return {correlations_, std::move(variances)}; }
  [[nodiscard]] MarkovProcess scaled(double factor) const { return with_variances(factor * variances_); }

  /// Column o has the weights of c_k, ..., c_(k-o) in an innovation of order o, and `inflations` its variance over v_k.
  [[nodiscard]] const Matrix& filters() const { return filters_; }
  [[nodiscard]] const Vector& inflations() const { return inflations_; }

  void add_precision(SymmetricBand& sum, Places places = kAlone) const;
  /// Of the covariance.
  [[nodiscard]] double log_determinant() const;
  /// Turns each row of standard normals into a draw.
  [[nodiscard]] Matrix colour_rows(Matrix normals) const;
  /// For each row x, the weights of those normals in x' c.
  [[nodiscard]] Matrix loadings(Matrix rows) const;
  /// The standardised innovations of a draw.
  [[nodiscard]] Vector whiten(const Vector& coefficients) const;
  /// B Q^-1 B'
  [[nodiscard]] Matrix among(const std::vector<BasisRow>& rows) const;

  /// Under a posterior with this mean and band of its covariance, calls `visit(k, variance, mean, covariances)` for
  /// each innovation, with its prior variance, its posterior mean, and its covariances with c_k, c_(k-1) and so on.
  void each_innovation(const Vector& mean, const SymmetricBand& covariance, Places places, const auto& visit) const {
    std::array<double, kMostOrder + 1> covariances{};
    for (Index k = 0; k < size(); ++k) {
      const Index lags = std::min(k, order());
      const double* filter = &filters_.coeffRef(0, lags);
      double innovation = 0;
      for (Index l = 0; l <= lags; ++l) {
        const Index place = places.first + (k - l) * places.step;
        const double* column = &covariance.lower().coeffRef(0, place);
        double own = column[0] * filter[l];
        for (Index j = 0; j < l; ++j) {
          covariances[j] += column[(l - j) * places.step] * filter[l];
          own += column[(l - j) * places.step] * filter[j];
        }
        covariances[l] = own;
        innovation += filter[l] * mean[place];
      }
      visit(k, variance(k), innovation, Eigen::Map<const Vector>(covariances.data(), lags + 1));
    }
  }

  /// `information` is the diagonal of the data's, for each coefficient.
  [[nodiscard]] Innovations innovations(const Vector& mean, const SymmetricBand& covariance, const Vector& information,
                                        Places places = kAlone) const;

 private:
  [[nodiscard]] double variance(Index k) const { return variances_[k] * inflations_[std::min(k, order())]; }

  Vector correlations_, variances_;
  Matrix filters_;
  Vector inflations_;
};

}  // namespace bfda
