#pragma once

#include "common/random.hpp"
#include "condition/algorithms.hpp"
#include "model/model.hpp"

namespace bfda {

/// Spline coefficients c ~ N(m, C), given one curve's points y = B c + e, with e ~ N(0, D). D is diagonal but for any
/// serial correlation. All follows from W = (B C B' + D)^-1 and the residuals r = y - B m (Rasmussen and Williams,
/// 2006, sections 2.2 and 5.4.2). It picks the cheapest algorithm for each curve, and serves one thread.
class Conditional {
 public:
  /// The arguments must outlive it.
  Conditional(const SplineBasis& basis, const SplineGaussian& prior) : basis_(&basis), prior_(&prior) {}
  /// The model's fine detail counts as noise: D gains the diagonal of its covariance among the points. This is the
  /// fully independent training conditional of Quinonero-Candela and Rasmussen (2005).
  Conditional(const Model& model, const SplineGaussian& prior)
      : basis_(&model.basis), prior_(&prior), detail_(&model.marginalised().detail) {}

  /// Factors a curve's system, unless it is that of the last call, and returns whether it did. `noise_variance` is that
  /// at weight 1.
  bool observe(const CurveView& curve, double noise_variance);
  /// The same with a given diagonal of D.
  bool observe(std::span<const double> times, Vector variances, const SerialCorrelation& serial = {},
               std::span<const double> volatility = {});

  /// The diagonal of D.
  [[nodiscard]] const Vector& variances() const { return system_->variances; }
  /// D X
  [[nodiscard]] Matrix noise_times(const Matrix& values) const { return system_->noise_times(values); }
  /// D^-1/2 X, for a triangular root.
  [[nodiscard]] Matrix whiten(const Matrix& errors) const { return system_->whiten(errors); }
  /// r, less any offsets, for a curve with the observed times.
  [[nodiscard]] Vector residuals(const CurveView& curve) const;

  /// log N(r; 0, B C B' + D)
  [[nodiscard]] double log_marginal(const Vector& residuals) const;
  /// The errors are (W r)_j / W_jj, and their variances 1 / W_jj.
  [[nodiscard]] LeaveOneOut leave_one_out(const Vector& residuals);

  /// W X, for columns of values at the points.
  [[nodiscard]] Matrix solve(const Matrix& values) const { return system_->solve(values); }
  [[nodiscard]] const Tridiagonal& tridiagonal();
  /// The sufficient statistics of a further term B F zeta are G = F' B' W B F and h = F' B' W r. These give G from F',
  /// and B' W r for columns of residuals.
  [[nodiscard]] dense::Panel gram(const dense::Panel& transposed) const { return system_->gram(transposed); }
  [[nodiscard]] Matrix score(const Matrix& residuals) const { return onto_splines(solve(residuals)); }

  /// E[c | y] - m = C B' W r
  [[nodiscard]] Matrix posterior_shift(const Matrix& residuals) const { return system_->posterior_shift(residuals); }
  /// (I - C B' W B) X: how columns of errors in m reach the posterior mean.
  [[nodiscard]] Matrix uncorrected(const Matrix& errors) const { return system_->uncorrected(errors); }
  /// Var(A c | y), for a row of A for each linear functional.
  [[nodiscard]] Matrix posterior_covariance(const Matrix& functionals) const;
  /// The band of Var(c | y).
  [[nodiscard]] BandedMatrix posterior_band() const { return system_->posterior_band(); }

  /// A posterior draw of c - m, or of D^-1/2 e, for each column of residuals. An address gives the same joint draw of
  /// the two.
  [[nodiscard]] Matrix draw_coefficients(const Matrix& residuals, const Address& address) const;
  [[nodiscard]] Matrix draw_standardised_noise(const Matrix& residuals, const Address& address) const;

  /// B X and B' X
  [[nodiscard]] Matrix at_points(const Eigen::Ref<const Matrix>& coefficients) const {
    return system_->at_points(coefficients);
  }
  [[nodiscard]] Matrix onto_splines(const Matrix& values) const { return system_->onto_splines(values); }

 private:
  struct PriorDraws {
    Matrix coefficients, standardised_noise;
    Matrix missed;  // what they leave of the residuals
  };

  void set_times(std::span<const double> times);
  [[nodiscard]] Vector detail_variances(const Vector& detail) const;
  [[nodiscard]] PriorDraws draw_prior(const Matrix& residuals, const Address& address) const;

  const SplineBasis* basis_;
  const SplineGaussian* prior_;
  const Vector* detail_ = nullptr;
  std::vector<double> times_;
  std::vector<BasisRow> rows_;
  WorkingCorrelation serial_;
  std::unique_ptr<const PointSystem> system_;
  std::optional<Tridiagonal> tridiagonal_;
};

/// How many curves make a task for a thread: fewer than `most` if each is long.
inline std::size_t curves_per_task(const SplineBasis& basis, std::size_t most) {
  constexpr std::size_t kSplinesPerTask = 32'768;
  return std::clamp<std::size_t>(kSplinesPerTask / basis.size(), 1, most);
}

/// Under a pilot, for one thread. The arguments must outlive it.
Cavities cavities_under(const SplineBasis& basis, const SplineGaussian& pilot);

/// The working data of each curve below `count`, found on threads.
std::vector<WorkingData> linearise(const ObservationModel& observations, const SplineBasis& basis, std::size_t count,
                                   const std::function<CurveView(std::size_t)>& curve);

}  // namespace bfda
