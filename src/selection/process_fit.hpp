#pragma once

#include "selection/candidate.hpp"
#include "selection/kernel.hpp"

namespace bfda {

/// A Gaussian process with a parametric kernel and a smooth mean, fitted to standardised curves by marginal likelihood.
class ProcessFit {
 public:
  struct Kernel {
    Vector parameters;  // of FlexibleKernel
    double log_posterior;
  };

  ProcessFit(const DataSummary& data, std::span<const CurveView> curves, Interpolation interpolation,
             const PriorSettings& options, const Control& control);

  /// The posterior mode of the kernel given the current mean, under weak priors, and given any `noise_variance`.
  [[nodiscard]] Kernel fit_kernel(Vector start, KernelParts parts, std::optional<double> noise_variance = {}) const;
  [[nodiscard]] double log_posterior(const Vector& kernel, KernelParts parts) const;

  /// Sets the mean to its posterior mean under a Gaussian process of its own, and returns the log-likelihood with the
  /// mean integrated out. The mean's kernel is fitted too if `tune`, and else stays as it is.
  double fit_mean(const Vector& kernel, bool tune);
  void set_mean(Vector coefficients) { mean_ = std::move(coefficients); }
  void copy_mean_kernel(const ProcessFit& other) { mean_kernel_ = other.mean_kernel_; }

  /// That log-likelihood, and the mean's posterior covariance at the sites.
  [[nodiscard]] std::pair<double, Matrix> assess_mean(const Vector& kernel) const;

  /// Each curve's squared error in predicting its points from its others.
  [[nodiscard]] Vector leave_one_out_errors(const Vector& kernel) const;
  /// The length of time that a rho of 1 stands for.
  [[nodiscard]] double rho_unit() const;

  [[nodiscard]] Matrix covariance_at_sites(const Vector& kernel) const { return family_.covariance(kernel); }
  [[nodiscard]] const Interpolation& interpolation() const { return interpolation_; }
  [[nodiscard]] std::span<const CurveView> curves() const { return curves_; }
  [[nodiscard]] const SampleLikelihood& likelihood() const { return likelihood_; }
  [[nodiscard]] const Vector& mean() const { return mean_; }  // spline coefficients

 private:
  [[nodiscard]] bool fits_mean() const { return options_.pilot_mean.empty() && data_.curves >= kFewestCurvesForMean; }
  [[nodiscard]] SampleLikelihood::Parameters with_kernel(const Vector& kernel) const;
  [[nodiscard]] Search kernel_search(Vector start, KernelParts parts) const;

  const DataSummary& data_;
  const PriorSettings& options_;
  const Control& control_;
  std::span<const CurveView> curves_;
  Interpolation interpolation_;
  FlexibleKernel family_;
  SampleLikelihood likelihood_;
  Vector mean_;
  Vector mean_kernel_;  // the parameters of its MeanPrior
};

/// A stationary kernel to start from.
Vector first_kernel(const DataSummary& data);

FlexibleKernel kernel_at(const DataSummary& data, const std::vector<double>& sites);

}  // namespace bfda
