#pragma once

#include "model/gaussian_term.hpp"

namespace bfda {

/// The detail of very long curves: a Markov process of their spline coefficients, which is integrated out of each.
struct MarkovDetail final : GaussianTerm {
  MarkovProcess process;  // over the noise variance
  double curves;          // from which it and the mean were estimated
  /// The covariance of the mean's error, less the MeanError: the part that a curve's own detail makes up for.
  BandedMatrix absorbed_error;

  MarkovDetail(MarkovProcess its_process, double its_curves, BandedMatrix absorbed)
      : process(std::move(its_process)), curves(its_curves), absorbed_error(std::move(absorbed)) {}

  void add_covariance(MarginalisedCovariance& sum) const override {
    sum.markov = process;
    sum.curves = std::min(sum.curves, curves);
  }

  /// In a hole, nothing makes up for that error. Its variance E is about C / n, for the detail's variance C, and the
  /// share P / C of it reaches a curve whose posterior variance is P.
  [[nodiscard]] double curve_variance(const BasisRow& row, const Marginal& curve) const override {
    const double error = row.form(absorbed_error);
    return error > 0 ? error * std::pow(std::min(1.0, curve.variance / (curves * error)), 2) : 0;
  }
};

}  // namespace bfda
