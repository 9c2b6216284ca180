#include "basis/smoothing_spline.hpp"

namespace bfda {
namespace {

/// A knot at each time, but none so near the last that the penalty would drown the data in rounding.
SplineBasis knots_at(std::span<const double> times, Interval domain) {
  const double gap = (domain.to - domain.from) / std::clamp(4 * static_cast<double>(times.size()), 100.0, 1000.0);
  std::vector<double> knots;
  for (const double time : times) {
    if (time >= (knots.empty() ? domain.from : knots.back()) + gap && time <= domain.to - gap) knots.push_back(time);
  }
  return SplineBasis::cubic(domain, knots);
}

class PenalisedFit {
 public:
  PenalisedFit(std::span<const double> times, std::span<const double> values, Interval domain)
      : level_(as_vector(values).mean()), values_(as_vector(values).array() - level_) {
    fit_.basis = knots_at(times, domain);
    rows_ = fit_.basis.at(times);
    penalty_ = fit_.basis.roughness();
    gram_ = BandedMatrix(fit_.basis.size());
    projection_ = Vector::Zero(fit_.basis.size());
    for (Index j = 0; j < values_.size(); ++j) {
      rows_[j].add_outer(1, gram_);
      projection_.segment<4>(rows_[j].first) += values_[j] * rows_[j].values;
    }
    // A slope that one time cannot determine is held by a weak pull towards zero.
    const double range = domain.to - domain.from;
    if (times.back() - times.front() < 1e-3 * range)
      fit_.basis.at(times.front(), 1).add_outer(range * range / 16, gram_);
  }

  /// The penalty's weight at which it is about as strong as the data on the finest scale.
  [[nodiscard]] double balance() const { return gram_.trace() / penalty_.trace(); }

  void solve(double penalty_weight) {
    fit_.system = gram_;
    fit_.system.add(std::clamp(penalty_weight, 1e-9 * balance(), 1e11 * balance()), penalty_);
    fit_.system.factor();
    fit_.coefficients = fit_.system.solve(projection_);
    inverse_ = fit_.system.inverse_band();
    fit_.residual_degrees = std::max(0.0, static_cast<double>(values_.size()) - inverse_.dot(gram_));
    fit_.residual_squares = 0;
    for (Index j = 0; j < values_.size(); ++j) fit_.residual_squares += std::pow(residual(j), 2);
  }

  [[nodiscard]] double leave_one_out() const {
    double sum = 0;
    for (Index j = 0; j < values_.size(); ++j) sum += std::pow(residual(j) / (1 - rows_[j].form(inverse_)), 2);
    return sum;
  }

  /// Counts each degree of freedom 1.4 times, which cures the plain score's habit of interpolating (Kim and Gu, 2004).
  [[nodiscard]] double generalised_score() const {
    const auto count = static_cast<double>(values_.size());
    const double left = count - 1.4 * (count - fit_.residual_degrees);
    return left > 0.1 ? fit_.residual_squares / (left * left) : 1e300;
  }

  SmoothingSpline finish(double penalty_weight) {
    solve(penalty_weight);
    fit_.coefficients.array() += level_;
    return std::move(fit_);
  }

 private:
  [[nodiscard]] double residual(Index j) const { return values_[j] - rows_[j].dot(fit_.coefficients); }

  double level_;
  Vector values_;
  std::vector<BasisRow> rows_;
  BandedMatrix gram_, penalty_, inverse_;
  Vector projection_;
  SmoothingSpline fit_;
};

}  // namespace

SmoothingSpline fit_smoothing_spline(std::span<const double> times, std::span<const double> values, Interval domain,
                                     const std::optional<Steps>& weights) {
  PenalisedFit fit(times, values, domain);
  if (weights) {
    std::pair<double, double> best{INFINITY, (1 - weights->from) / weights->from};
    for (int i = 0; weights->from + i * weights->step <= weights->to + 1e-9; ++i) {
      const double p = weights->from + i * weights->step;
      fit.solve((1 - p) / p);
      if (const double error = fit.leave_one_out(); error < best.first) best = {error, (1 - p) / p};
    }
    return fit.finish(best.second);
  }
  // A curve too short to leave points out of is as straight as the range allows.
  const double straight = std::pow(domain.to - domain.from, 3) * static_cast<double>(times.size()) / 20;
  if (times.size() < 4) return fit.finish(straight);
  const auto score = [&](double log_weight) {
    fit.solve(straight * std::exp(log_weight));
    return fit.generalised_score();
  };
  return fit.finish(straight * std::exp(minimise_scalar(score, {std::log(1e-3 * fit.balance() / straight), 0}, 12)));
}

SmoothingSpline fit_periodic_spline(std::span<const double> times, std::span<const double> values, Interval period) {
  const double length = period.to - period.from;
  const Interval wider{period.from - length / 2, period.to + length / 2};
  std::vector<std::pair<double, double>> points;
  for (std::size_t j = 0; j < times.size(); ++j) {
    const double time = fold(times[j], period);
    for (const double lap : {0.0, time < period.from + length / 2 ? length : -length})
      points.emplace_back(time + lap, values[j]);
  }
  std::ranges::sort(points);
  std::vector<double> all_times, all_values;
  for (const auto& [time, value] : points) all_times.push_back(time), all_values.push_back(value);
  SmoothingSpline spline = fit_smoothing_spline(all_times, all_values, wider, {});
  spline.basis.repeat(period);
  return spline;
}

}  // namespace bfda
