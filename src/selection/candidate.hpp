// The automatic prior's two searches for a Gaussian process that explains the curves.
#pragma once

#include <bfda/control.hpp>
#include <bfda/summary.hpp>
#include <variant>

#include "condition/sample_likelihood.hpp"
#include "selection/constants.hpp"
#include "selection/settings.hpp"

namespace bfda {

/// The least noise variance of standardised curves: that floor, or the data's own bound.
inline double noise_floor(const DataSummary& data) {
  return std::max(kNoiseFloor, data.least_variance / data.variance());
}

/// Which parts of FlexibleKernel, beyond the stationary Matern, a fit may use.
struct KernelParts {
  bool trend = false;
  bool scale = false;
  bool warp = false;
  bool random_walk = false;  // holds nu at 0.5
};

struct MaternKernel {
  Vector parameters;  // of FlexibleKernel
  KernelParts parts;
  [[nodiscard]] const char* name() const { return parts.scale || parts.warp ? "nonstationary matern" : "matern"; }
};
struct ShapedKernel {
  [[nodiscard]] static const char* name() { return "shaped"; }
};
struct AutoregressiveKernel {
  [[nodiscard]] static const char* name() { return "autoregressive"; }
};

enum class Sites {
  pooled_grid,
  splines,
  finest_splines  // no smaller basis than the finest did as well
};

/// A Gaussian process for the standardised curves, at its sites, and how well it explains them.
struct Candidate {
  std::variant<MaternKernel, ShapedKernel, AutoregressiveKernel> kernel;
  Interpolation interpolation;
  Sites sites = Sites::splines;
  bool rough = false;                 // as a random walk is
  std::span<const CurveView> curves;  // that it was fitted to
  Vector mean;
  Matrix mean_error;  // the mean's posterior covariance
  Matrix covariance;
  double noise_variance = 0;
  double score = 0;               // the log-likelihood with the mean integrated out, less a penalty for what was fitted
  std::vector<Setting> settings;  // in the data's units
  bool noise_is_bounded = false;  // from below, by an estimate without the times whose values are exact
  /// The same process, fitted under other noise variances that the data allow. Their scores are comparable with its.
  std::vector<Candidate> ridge;

  [[nodiscard]] const char* kernel_name() const {
    return std::visit([](const auto& kind) { return kind.name(); }, kernel);
  }
  [[nodiscard]] bool on_pooled_grid() const { return sites == Sites::pooled_grid; }
  [[nodiscard]] bool is_shaped() const { return std::holds_alternative<ShapedKernel>(kernel); }
  /// In the coefficients of its splines.
  [[nodiscard]] SampleLikelihood::Parameters parameters() const {
    return {interpolation.coefficients(mean), interpolation.covariance(covariance), noise_variance};
  }
  /// Of the curves that it was fitted to.
  [[nodiscard]] SampleLikelihood likelihood(const DataSummary& data, bool compressed = true) const {
    return {data, curves, interpolation.basis(), compressed};
  }
  /// The mean's error in the coefficients, or nothing where the noise is so small that its rounding would matter.
  [[nodiscard]] std::optional<Matrix> resolved_mean_error(const DataSummary& data) const {
    if (!(noise_variance > kLeastResolvedNoise * data.mean_weight)) return std::nullopt;
    return interpolation.covariance(mean_error);
  }
  /// The same process at other sites, by its own splines.
  [[nodiscard]] Candidate moved_to(Interpolation other) const;
};

/// The eigenvalue of a kernel at so many sites below which a curve tells next to nothing, and all curves little.
double negligible_variance(const DataSummary& data, Index sites, double noise_variance);

/// In a typical curve, counted by their weights.
double points_per_site(const DataSummary& data, Index sites);

/// A Matern kernel, bent by a few smooth terms if the data call for them. An `earlier` fit to the same curves
/// saves trying bases far finer than its own. A `settled` kernel, from a fit under noise of the same form, saves
/// choosing the terms anew.
Candidate search_matern(const DataSummary& data, const PriorSettings& options, const Control& control,
                        const Candidate* earlier = nullptr, const MaternKernel* settled = nullptr);

/// Steps of that search that can be changed.
struct MaternRules {
  bool tries_random_walk = true;
  bool grows_basis = true;  // for very many points
  /// Vetoes a further part of the kernel, by the curves' leave-one-out errors with and without it.
  std::function<bool(const Vector& with, const Vector& without)> is_worse = predicts_worse;
};

/// One such search, from the finest basis that is worth trying, with no bound on the noise.
Candidate search_matern_once(const DataSummary& data, const PriorSettings& options, MaternRules rules,
                             const Control& control);

/// The same on at most 160 splines.
Candidate search_coarse_matern(const DataSummary& data, const PriorSettings& options, const Control& control);

/// Whether the curves have detail that the process took for noise, or may have since its basis is as fine as any tried.
bool is_unresolved(const DataSummary& data, const Candidate& process);

/// The `ridge` of a Matern's fit.
std::vector<Candidate> matern_ridge(const DataSummary& data, const PriorSettings& options, const Candidate& process,
                                    const Control& control);

/// Sums of fixed parts at every scale, on sites that move to where they are needed, and with its `ridge`. It is fitted
/// to the same curves as the Matern `first`, whose kernel is one of its parts. Nothing if the options dictate the
/// kernel, the sites are too many, or the fit fails. The sites of a `settled` fit under similar noise are taken over.
std::optional<Candidate> search_shaped(const DataSummary& data, const PriorSettings& options, const Candidate& first,
                                       const Control& control, const Candidate* settled = nullptr);

/// The most curves that a kernel may count for, having been fitted to `fitted` of them.
double most_kernel_weight(const DataSummary& data, const Matrix& covariance, double fitted);

/// How many curves a kernel is worth: the weight against the data's own covariance that predicts best in four-fold
/// cross-validation, up to `most`. At the process's sites, the sampled covariance is root root', and `rest` is the
/// other.
double cross_validate_kernel_weight(const DataSummary& data, const Candidate& process, const Matrix& root,
                                    const Matrix& rest, double most, const Control& control);

/// The cross-validated weight for a sampled covariance root root', at most `most_kernel_weight`.
double choose_kernel_weight(const DataSummary& data, const Candidate& process, const Matrix& root,
                            const Control& control);

}  // namespace bfda
