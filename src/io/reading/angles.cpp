#include "io/reading/angles.hpp"

#include <algorithm>
#include <cmath>
#include <complex>
#include <numbers>
#include <numeric>

#include "core/text.hpp"

namespace bfda {
namespace {

constexpr double kTurn = 2 * std::numbers::pi;

std::vector<double> without_jumps(std::span<const double> values, double period) {
  std::vector<double> joined{values[0]};
  for (const double value : values.subspan(1))
    joined.push_back(value + period * std::round((joined.back() - value) / period));
  return joined;
}

double mean_of(std::span<const double> values) {
  return std::reduce(values.begin(), values.end()) / static_cast<double>(values.size());
}

double median_of(std::vector<double> values) {
  const auto middle = values.begin() + std::ssize(values) / 2;
  std::ranges::nth_element(values, middle);
  return *middle;
}

/// Curves that oscillate agree best in their means, and those that rotate in their first values. The one with the
/// longer mean resultant is taken, and the centre is its circular mean.
void choose_centre(const Curves& curves, double period, Preparation& plan) {
  std::vector<double> means, starts;
  for (std::size_t i = 0; i < curves.size(); ++i) {
    means.push_back(mean_of(without_jumps(curves.values(i), period)));
    starts.push_back(curves.values(i)[0]);
  }
  const auto resultant = [&](const std::vector<double>& angles) {
    std::complex<double> sum;
    for (const double angle : angles) sum += std::polar(1.0, kTurn * angle / period);
    return sum;
  };
  plan.unwrap_by_mean = std::abs(resultant(means)) >= std::abs(resultant(starts));
  const std::vector<double>& anchors = plan.unwrap_by_mean ? means : starts;
  const double centre = std::arg(resultant(anchors)) * period / kTurn;
  plan.unwrap_centre = centre + period * std::round((median_of(anchors) - centre) / period);
}

}  // namespace

Curves unwrapped(const Curves& curves, Preparation& plan, bool settles) {
  const double period = plan.unwrap.value();
  if (settles) choose_centre(curves, period, plan);
  CurvesBuilder builder;
  double steps = 0;
  double doubtful = 0;
  for (std::size_t i = 0; i < curves.size(); ++i) {
    std::vector<double> values = without_jumps(curves.values(i), period);
    const double anchor = plan.unwrap_by_mean ? mean_of(values) : values[0];
    const double shift = period * std::round((plan.unwrap_centre - anchor) / period);
    for (double& value : values) value += shift;
    for (std::size_t j = 1; j < values.size(); ++j, ++steps) {
      if (std::abs(values[j] - values[j - 1]) > period / 3) ++doubtful;
    }
    builder.add(curves.name(i), curves.times(i), values, curves.details(i));
  }
  DataNotes notes = curves.notes();
  notes.description += fmt::format("; values unwrapped with period {}", period);
  if (doubtful > 0) {
    notes.warnings.push_back(fmt::format(
        "{} of the {} steps between points exceed a third of --unwrap {}, so some curves may have gained or lost a "
        "turn. Check that the period is in the values' unit, and look at those curves",
        doubtful, steps, period));
  }
  return builder.build(std::move(notes));
}

std::optional<double> apparent_period(const Curves& curves) {
  if (curves.size() == 0) return std::nullopt;
  const auto [least, most] = std::ranges::minmax(curves.values());
  for (const double period : {kTurn / 2, kTurn, 24.0, 180.0, 360.0}) {
    const double slack = 1e-3 * period;
    const double origin = least < -slack ? -period / 2 : 0;
    if (least < origin - slack || most > origin + period + slack || most - least < 0.8 * period) continue;
    // On the circle a wrap is a step like any other, and steps of about half a period hardly occur.
    std::vector<double> wraps, others;
    double halves = 0;
    for (std::size_t i = 0; i < curves.size(); ++i) {
      for (std::size_t j = 1; j < curves.values(i).size(); ++j) {
        const double step = std::abs(curves.values(i)[j] - curves.values(i)[j - 1]);
        if (step > period / 3 && step < 2 * period / 3) ++halves;
        (step > period / 2 ? wraps : others).push_back(std::min(step, period - step));
      }
    }
    constexpr double kMostRatio = 5;  // longer steps are likelier to cross the cut
    if (wraps.size() > 1 && !others.empty() && 4 * halves < static_cast<double>(wraps.size()) &&
        median_of(wraps) < kMostRatio * mean_of(others))
      return period;
  }
  return std::nullopt;
}

}  // namespace bfda
