#pragma once

#include <bfda/control.hpp>

#include "prior/kernel.hpp"
#include "prior/likelihood.hpp"
#include "prior/settings.hpp"

namespace bfda {

/// Which parts of FlexibleKernel, beyond the stationary Matern, a fit may use.
struct KernelParts {
  bool trend = false;
  bool scale = false;
  bool warp = false;
};

/// The noise variance is kept above this share of the data's variance, below which rounding would be fitted.
constexpr double kNoiseFloor = 1e-10;

/// A Gaussian process with a parametric kernel and a smooth mean, fitted to standardised curves by marginal likelihood.
class ProcessFit {
 public:
  struct Kernel {
    Vector parameters;  // of FlexibleKernel
    double log_posterior;
  };

  ProcessFit(const Survey& survey, std::span<const CurveView> curves, Interpolation interpolation,
             const PriorSettings& options, const Control& control);

  /// The posterior mode of the kernel given the current mean, under weak priors.
  [[nodiscard]] Kernel fit_kernel(Vector start, KernelParts parts) const;

  /// Sets the mean to its posterior mean under a Gaussian process of its own, and returns the log-likelihood with the
  /// mean integrated out. The mean's kernel is fitted too if `tune`, and else stays as it is.
  double fit_mean(const Vector& kernel, bool tune);
  void copy_mean_kernel(const ProcessFit& other) { mean_kernel_ = other.mean_kernel_; }

  /// The squared error of predicting each point from its curve's others.
  [[nodiscard]] double held_out_error(const Vector& kernel) const;

  [[nodiscard]] Matrix covariance_at_sites(const Vector& kernel) const { return family_.covariance(kernel); }
  [[nodiscard]] const Interpolation& interpolation() const { return interpolation_; }
  [[nodiscard]] std::span<const CurveView> curves() const { return curves_; }
  [[nodiscard]] const SampleLikelihood& likelihood() const { return likelihood_; }
  [[nodiscard]] const Vector& mean() const { return mean_; }  // spline coefficients

 private:
  [[nodiscard]] Search kernel_search(Vector start, KernelParts parts) const;

  const Survey& survey_;
  const PriorSettings& options_;
  const Control& control_;
  std::span<const CurveView> curves_;
  Interpolation interpolation_;
  FlexibleKernel family_;
  SampleLikelihood likelihood_;
  Vector mean_;
  Vector mean_kernel_;  // logs of the Matern's variance, rho and nu, and of the multiple of the curves' kernel
};

/// A stationary kernel to start from.
Vector first_kernel(const Survey& survey);

/// How many curves a kernel is worth: the weight against the data's own covariance that predicts held-out curves best.
/// `root` is F with F F' the kernel's covariance of the spline coefficients.
double choose_kernel_weight(const Survey& survey, const ProcessFit& process, const Matrix& root, double noise_variance,
                            const Control& control);

}  // namespace bfda
