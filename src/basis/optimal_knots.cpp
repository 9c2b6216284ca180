#include "basis/bspline.hpp"

namespace bfda {
namespace {

/// The cubic B-spline on five knots, scaled to integrate to 1.
double density(const double* knots, double x) {
  std::array<double, 4> values{};
  for (int j = 0; j < 4; ++j) values[j] = knots[j] <= x && x < knots[j + 1] ? 1 : 0;
  for (int degree = 1; degree < 4; ++degree) {
    for (int j = 0; j + degree < 4; ++j) {
      values[j] = values[j] * (x - knots[j]) / (knots[j + degree] - knots[j]) +
                  values[j + 1] * (knots[j + degree + 1] - x) / (knots[j + degree + 1] - knots[j + 1]);
    }
  }
  return 4 * values[0] / (knots[4] - knots[0]);
}

/// Its integral up to x. Two Gauss nodes are exact on each piece.
double distribution(const double* knots, double x) {
  double sum = 0;
  for (int j = 0; j < 4 && knots[j] < x; ++j) {
    const double half = (std::min(x, knots[j + 1]) - knots[j]) / 2;
    const double offset = half / std::sqrt(3.0);
    sum += half * (density(knots, knots[j] + half - offset) + density(knots, knots[j] + half + offset));
  }
  return sum;
}

/// Newton's step towards a sign function, flipping at the knots, that is orthogonal to each B-spline of the sites.
Vector newton_step(const Vector& sites, const Vector& knots) {
  const Index count = knots.size();
  const auto sign = [](Index i) { return i % 2 == 0 ? 1.0 : -1.0; };
  BandedMatrix slopes(count);
  Vector residual(count);
  for (Index j = 0; j < count; ++j) {
    const Index end = std::min(count, j + 4);  // later knots lie beyond this spline, where the flips cancel in pairs
    residual[j] = sign(end) / 2;
    for (Index i = std::max<Index>(0, j - 3); i < end; ++i) {
      residual[j] += sign(i) * distribution(&sites[j], knots[i]);
      slopes(j, i) = density(&sites[j], knots[i]);
    }
  }
  slopes.factor();
  Vector step = slopes.solve(residual);
  for (Index i = 0; i < count; ++i) step[i] *= -sign(i);
  return step;
}

bool interlaces(const Vector& sites, const Vector& knots) {
  for (Index i = 0; i < knots.size(); ++i) {
    if (!(knots[i] > sites[i] && knots[i] < sites[i + 4] && (i == 0 || knots[i] > knots[i - 1]))) return false;
  }
  return true;
}

}  // namespace

std::vector<double> optimal_knots(std::span<const double> sites) {
  const Index count = std::ssize(sites) - 4;
  if (count == 0) return {};
  const double range = sites.back() - sites.front();
  const Vector unit = (as_vector(sites).array() - sites.front()) / range;
  Vector knots = (unit.segment(1, count) + unit.segment(2, count) + unit.segment(3, count)) / 3;
  // Every iterate interlaces the sites, so even one that has not converged gives a sound basis.
  for (int iteration = 0; iteration < 100; ++iteration) {
    Vector step = newton_step(unit, knots);
    if (!step.allFinite()) break;
    while (step.norm() > 1e-16 && !interlaces(unit, knots + step)) step /= 2;
    knots += step;
    if (step.norm() < 1e-14) break;
  }
  return to_list((knots * range).array() + sites.front());
}

}  // namespace bfda
