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
  if (!fit.is_simultaneous()) return;
  shared_[&fit.model.basis] = rows_of(fit.model.basis);
  for (const Rival& rival : fit.model.rivals) shared_[&rival.basis] = rows_of(rival.basis);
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
  const bool has_uncertain_effects = curve.effects != nullptr && curve.effects->is_uncertain();
  double length = curve.weight * length_of(curve, has_uncertain_effects ? curve.effects : nullptr);
  for (const CurveComponent& other : curve.others) length += other.weight * length_of(other, nullptr);
  return tube_width(length, fit_.level);
}

double CurveWidths::length_of(const CurveComponent& curve, const CurveEffects* effects) const {
  const auto known = shared_.find(curve.basis);
  const std::vector<BasisRow> own = known != shared_.end() ? std::vector<BasisRow>() : rows_of(*curve.basis);
  const std::vector<BasisRow>& rows = known != shared_.end() ? known->second : own;
  const auto variance_at = [&](const BasisRow& row) {
    double sum = row.form(curve.band) + (effects != nullptr ? row.form(effects->band) : 0);
    for (const auto& term : curve.terms) sum += term->mean_variance(row);
    return sum;
  };
  // The slopes of a broken line jump at the knots, by no more than if they were opposite.
  double length = derivative_ + 1 >= curve.basis->order() ? kPi * static_cast<double>(curve.basis->size()) : 0;
  double variance = 0;
  for (std::size_t j = 0; j < rows.size(); ++j) {
    const double before = std::exchange(variance, variance_at(rows[j]));
    if (j == 0 || rows[j].first != rows[j - 1].first) continue;
    const double apart = variance_at({rows[j].first, rows[j].values - rows[j - 1].values});
    length += angle_between(before, variance, (before + variance - apart) / 2);
  }
  return length;
}

}  // namespace bfda
