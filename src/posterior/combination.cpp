#include "posterior/combination.hpp"

#include <numeric>
#include <utility>

#include "posterior/population.hpp"
#include "posterior/simultaneous.hpp"

namespace bfda {

Combination::Combination(const FitState& fit, const Vector& weights) : fit_(fit), watched_(fit.grid) {
  const FixedEffects& effects = *fit.model.effects();
  if (const SplineBasis& basis = fit.model.basis; basis.size() > 2 * std::ssize(watched_)) {
    constexpr Index kEnoughTimes = 4000;  // for directions that are far fewer than the splines
    for (Index k = 0; k < basis.size(); k += divide_up(basis.size(), kEnoughTimes))
      watched_.push_back(std::clamp(basis.centre(k), fit.grid.front(), fit.grid.back()));
  }
  estimate_ = effects.estimates * weights;
  errors_.setZero(effects.directions.cols(), effects.errors.cols());
  for (Index j = 0; j < weights.size(); ++j) {
    if (weights[j] != 0) errors_ += weights[j] * effects.errors.middleRows(j * errors_.rows(), errors_.rows());
  }
}

Matrix Combination::errors_at(std::span<const double> times, int derivative) const {
  return dense::product(fit_.model.basis.evaluate(times, fit_.model.effects()->directions, derivative), errors_);
}

Band Combination::band(std::span<const double> times, int derivative) const {
  const Vector centres = fit_.model.basis.evaluate(times, estimate_, derivative);
  const Matrix errors = errors_at(times, derivative);
  const double width = fit_.is_simultaneous() ? simultaneous_width(errors_at(watched_, derivative), fit_.level) : 0;
  Band band;
  for (Index t = 0; t < centres.size(); ++t) {
    std::vector<double> sizes = to_list(errors.row(t).cwiseAbs());
    const double half = width > 0 ? width * std::sqrt(errors.row(t).squaredNorm() / static_cast<double>(sizes.size()))
                                  : sample_quantile(sizes, fit_.level);
    append(band, {centres[t], centres[t] - half, centres[t] + half});
  }
  return band;
}

Band Combination::curve_band(std::span<const double> times, int derivative) const {
  const Link link = fit_.curves_link();
  if (link == Link::identity || derivative == 0) return through_inverse(link, band(times, derivative));
  const double width =
      fit_.is_simultaneous() ? simultaneous_width(errors_at(watched_, derivative), fit_.level) : band_width(fit_.level);
  Band band;
  for (const double time : times) {
    Eigen::Vector3d centre = Eigen::Vector3d::Zero();
    Matrix errors = Matrix::Zero(3, errors_.cols());
    for (int order = 0; order <= derivative; ++order) {
      centre[order] = fit_.model.basis.at(time, order).dot(estimate_);
      errors.row(order) = errors_at({&time, 1}, order);
    }
    Estimate own = derivative_on_data_scale(link, derivative, centre,
                                            errors * errors.transpose() / static_cast<double>(errors.cols()), width);
    own.mean = std::clamp(chain_rule(link, derivative, centre), own.lower, own.upper);
    append(band, own);
  }
  return band;
}

Combination::Standardised Combination::standardised() const {
  const Matrix errors = errors_at(watched_, 0);
  Standardised own;
  own.times_ = watched_;
  own.grid_size_ = std::ssize(fit_.grid);
  own.estimate_ = fit_.model.basis.evaluate(watched_, estimate_);
  own.scales_ = error_scales(errors);
  own.largest_errors_ = bfda::largest_errors(errors);
  return own;
}

FunctionTest Combination::Standardised::test(std::string term, const Vector& family, double level) const {
  const Eigen::ArrayXd sizes = estimate_.cwiseQuotient(scales_).cwiseAbs();
  const auto beyond = (family.array() >= sizes.maxCoeff()).count();
  FunctionTest test{std::move(term), static_cast<double>(beyond + 1) / static_cast<double>(family.size() + 1),
                    beyond == 0};
  std::vector<Index> order(times_.size());
  std::iota(order.begin(), order.end(), 0);
  std::ranges::stable_sort(order, {}, [&](Index t) { return times_[t]; });
  const double width = family_width(family, level);
  double side = 0;
  for (const Index t : order) {
    const double before = std::exchange(side, sizes[t] > width ? std::copysign(1.0, estimate_[t]) : 0);
    if (side != 0 && side != before) test.times.push_back({times_[t], times_[t]});
    if (side != 0) test.times.back().to = times_[t];
  }
  return test;
}

Band Combination::Standardised::band(double width) const {
  return band_around(estimate_.head(grid_size_), width * scales_.head(grid_size_));
}

double family_width(const Vector& family, double level) {
  std::vector<double> largest = to_list(family);
  return sample_quantile(largest, level);
}

}  // namespace bfda
