#include "posterior/simultaneous.hpp"

#include <utility>

namespace bfda {

double angle_between(double first, double second, double covariance) {
  return first > 0 && second > 0 ? std::acos(std::clamp(covariance / std::sqrt(first) / std::sqrt(second), -1.0, 1.0))
                                 : 0;
}

/// Solves 2 (1 - Phi(z)) + length / pi * exp(-z^2 / 2) = 1 - level for z (Sun and Loader, 1994).
double tube_width(double length, double level) {
  double width = band_width(level);
  constexpr int kSteps = 6;  // of Newton's method, on a logarithm that is nearly a parabola
  for (int step = 0; step < kSteps; ++step) {
    const double density = std::exp(-width * width / 2);
    const double chance = std::erfc(width / std::sqrt(2.0)) + length / kPi * density;
    width += std::log(chance / (1 - level)) * chance / (density * (std::sqrt(2 / kPi) + width * length / kPi));
  }
  return width;
}

CurveWidths::CurveWidths(const FitState& fit, int derivative)
    : fit_(fit), derivative_(derivative), pointwise_(band_width(fit.level)) {
  if (fit.is_simultaneous()) shared_ = rows_of(fit.model.basis);
}

std::vector<BasisRow> CurveWidths::rows_of(const SplineBasis& basis) const {
  const std::vector<double>& knots = basis.knots();
  std::vector<double> times;
  for (Index k = basis.order() - 1; k < basis.size(); ++k) {
    for (const double share : {1e-6, 0.33, 0.67, 1 - 1e-6}) times.push_back(std::lerp(knots[k], knots[k + 1], share));
  }
  return basis.at(times, derivative_);
}

double CurveWidths::operator()(const SmoothedCurve& curve) const {
  if (shared_.empty()) return pointwise_;
  const std::vector<BasisRow> own = curve.basis == &fit_.model.basis ? std::vector<BasisRow>() : rows_of(*curve.basis);
  const std::vector<BasisRow>& rows = own.empty() ? shared_ : own;
  // The slopes of a broken line jump at the knots, by no more than if they were opposite.
  double length = derivative_ + 1 >= curve.basis->order() ? kPi * static_cast<double>(curve.basis->size()) : 0;
  double variance = 0;
  for (std::size_t j = 0; j < rows.size(); ++j) {
    const double before = std::exchange(variance, rows[j].form(curve.band));
    if (j == 0 || rows[j].first != rows[j - 1].first) continue;
    const double apart = BasisRow{rows[j].first, rows[j].values - rows[j - 1].values}.form(curve.band);
    length += angle_between(before, variance, (before + variance - apart) / 2);
  }
  return tube_width(length, fit_.level);
}

}  // namespace bfda
