#include "posterior/curves.hpp"

#include "common/host_random.hpp"
#include "core/dense.hpp"
#include "posterior/fit_test.hpp"

namespace bfda {
namespace {

/// `curve` comes with its index and its points' noise.
void visit_spline(const SmoothingSpline& spline, const CurveView& points, double noise, SmoothedCurve curve, bool test,
                  const CurveVisitor& visit) {
  curve.noise_variance = noise;
  curve.basis = &spline.basis;
  curve.coefficients = spline.coefficients;
  curve.band = BandedMatrix(spline.basis.size());
  curve.band.add(noise, spline.system.inverse_band());
  curve.covariance_of = [&](const Matrix& weights) -> Matrix {
    return noise * dense::product(spline.system.solve_rows(weights), weights.transpose());
  };
  if (test) {
    curve.residuals = Vector::NullaryExpr(std::ssize(points.times), [&](Index j) {
      const BasisRow row = spline.basis.at(points.times[j]);
      return (points.values[j] - row.dot(spline.coefficients)) /
             std::sqrt(std::max(1e-6 * noise, noise - row.form(curve.band)));
    });
    if (curve.noise == nullptr || !curve.noise->constant) curve.p_value = fit_test_p_value(curve.residuals);
  }
  visit(curve);
}

/// Averages the conditional moments over the populations: the variance is the mean of the conditional variances plus
/// the variance of the conditional means.
class BayesianSmoother final : public CurveSmoother {
 public:
  BayesianSmoother(const FitState& fit, int most_draws, bool on_host)
      : fit_(fit), model_(fit.model), seed_(fit.seed), noise_(fit.noise_variance), loadings_(fit.model.sampled.root()) {
    const std::vector<Population> chosen = summary_populations(fit, most_draws);
    for (const Population& population : chosen)
      inverse_noise_.push_back(std::sqrt(population.noise_precision) / model_.sampled.unit);
    on_host_ = fit.processor->host().smoother(chosen, seed_);
    if (!on_host) fit.processor->tries([&](const Backend& gpu) { on_gpu_ = gpu.smoother(chosen, seed_); });
  }

  [[nodiscard]] std::size_t tile_size() const override {
    constexpr std::size_t kLongTile = 64;
    if (model_.is_markov()) return curves_per_task(model_.basis, kLongTile);
    if (model_.has_correlated_part()) return kLongTile;
    const std::size_t rank = model_.rank();
    return std::clamp<std::size_t>(
        round_up<std::size_t>(4'000'000 / (rank * (2 * inverse_noise_.size() + rank / 4 + 1)), 8), 64, 512);
  }

  void smooth(const CurveRange& range, bool test, const CurveVisitor& visit) const override {
    const WeightedRange weighted(range, model_);
    const CurveStatistics statistics = reduce_tile(weighted, model_);
    const CurveMoments moments = moments_of(statistics);
    const Index rank = model_.rank();
    const Index count = std::ssize(inverse_noise_);
    dense::Panel rows;
    dense::Panel splines;
    SmoothedCurve curve = blank_curve(fit_);
    curve.index = range.first;
    // What a group shares is dropped after its last member, since a fixed part makes it large.
    std::vector<std::optional<Shared>> of_groups(statistics.groups.size());
    for (const auto& [member, factor] : places(statistics, range.first + range.first_id)) {
      const CurveView points = weighted.view(curve.index);
      curve.noise = &weighted.noise(curve.index);
      if (curve.noise->stands_alone()) {
        smooth_alone(fit_, curve.index++, points, *curve.noise, test, visit);
        continue;
      }
      const Eigen::Map<const Matrix> within(&moments.covariances[factor * rank * rank], rank, rank);
      std::optional<Shared> own;
      std::optional<Shared>& slot = factor < statistics.lone.count ? own : of_groups[factor - statistics.lone.count];
      if (!slot) slot = share(points, within, test);
      const Shared& shared = *slot;
      const Vector residuals = shared.marginalised.residuals(points);
      if (test) {
        rows.assign(Eigen::Map<const Matrix>(&moments.draws[member * rank * count], rank, count).transpose());
        dense::multiply_transposed(loadings_, rows, splines);
        curve.residuals = standardised_residuals(shared, residuals, splines, curve.index + range.first_id);
        if (const auto step = model_.observations->rounding()) dither(*step, curve.index + range.first_id, curve);
        curve.p_value = fit_test_p_value(curve.residuals);
      }
      const Eigen::Map<const Matrix> means(&moments.means[member * rank * count], rank, count);
      const Vector mean = means.rowwise().mean();
      rows.assign((means.colwise() - mean).transpose());
      dense::multiply_transposed(shared.loadings, rows, splines);
      const Vector sampled = loadings_.view() * mean;
      curve.coefficients = model_.sampled.mean + sampled +
                           shared.marginalised.posterior_shift(residuals - shared.marginalised.at_points(sampled));
      curve.band = shared.band;
      add_band(splines, splines, 1 / static_cast<double>(count), curve.band);
      curve.covariance_of = [&](const Matrix& weights) -> Matrix {
        const Matrix loaded = dense::product(weights, shared.loadings.view());
        const Matrix spread = dense::product(weights, splines.view());
        return dense::product(dense::product(loaded, within), loaded.transpose()) +
               dense::product(spread, spread.transpose()) / static_cast<double>(count) +
               noise_ * shared.marginalised.posterior_covariance(weights);
      };
      visit(curve);
      if (!own && statistics.groups[factor - statistics.lone.count].ids.back() == curve.index + range.first_id)
        slot.reset();
      ++curve.index;
    }
  }

 private:
  /// What curves with the same times have in common.
  struct Shared {
    Conditional marginalised;
    dense::Panel loadings;             // how an error in the coordinates reaches the curve
    BandedMatrix band;                 // of the coefficients' mean conditional covariance
    std::optional<Conditional> noise;  // with the detail counted in. Only for the fit test
  };

  [[nodiscard]] CurveMoments moments_of(const CurveStatistics& statistics) const {
    std::optional<CurveMoments> moments;
    if (on_gpu_) fit_.processor->tries([&](const Backend& /*gpu*/) { moments = on_gpu_->moments(statistics); });
    if (moments) {
      for (const bool on_gpu : {false, true}) fit_.processor->record(Phase::summarise, on_gpu);
    }
    return moments ? *std::move(moments) : on_host_->moments(statistics);
  }

  /// Given zeta, the coefficients are A F zeta plus a term with the covariance v P, for the loadings F, the
  /// marginalised terms' posterior covariance P and their A = I - C B' W B. So theirs is A F Var(zeta) F' A' + v P.
  [[nodiscard]] Shared share(const CurveView& points, const Matrix& within, bool test) const {
    Shared shared{marginalised_posterior(model_, points)};
    shared.loadings.assign(shared.marginalised.uncorrected(loadings_.view()));
    shared.band = shared.marginalised.posterior_band();
    shared.band.bands() *= noise_;
    add_band(dense::times_transposed(shared.loadings, dense::Panel(within)), shared.loadings, 1, shared.band);
    if (test && !model_.has_correlated_part())
      shared.noise.emplace(model_, model_.correlated_part()).observe(points, 1);
    return shared;
  }

  /// For each curve in order, where it is among the members and the factors.
  static std::vector<std::pair<std::size_t, std::size_t>> places(const CurveStatistics& statistics, std::size_t first) {
    std::vector<std::pair<std::size_t, std::size_t>> places(statistics.members());
    std::size_t member = 0;
    for (; member < statistics.lone.count; ++member) places[statistics.lone.ids[member] - first] = {member, member};
    for (std::size_t g = 0; g < statistics.groups.size(); ++g) {
      for (const std::uint32_t id : statistics.groups[g].ids)
        places[id - first] = {member++, statistics.lone.count + g};
    }
    return places;
  }

  /// `draws` has a column of spline coefficients, less the prior mean, for each population, in whose noise the results
  /// count. Fixed directions are drawn and taken off too, while detail counts as noise.
  [[nodiscard]] Matrix standardised_residuals(const Shared& shared, const Vector& residuals, const dense::Panel& draws,
                                              std::size_t id) const {
    Matrix scaled = shared.marginalised.at_points(draws.view());
    for (Index j = 0; j < scaled.cols(); ++j) scaled.col(j) = (residuals - scaled.col(j)) * inverse_noise_[j];
    if (shared.noise) return shared.noise->whiten(scaled);
    const LeverageCorrection leverage = model_.marginalised().leverage_correction();
    if (const double factor = leverage.of_whole(scaled.rows(), model_.basis.size()); factor != 1) scaled *= factor;
    if (const double factor = leverage.of_followed(scaled.rows(), model_.basis.size()); factor > 0)
      scaled += factor * (scaled - shared.marginalised.noise_times(shared.marginalised.solve(scaled)));
    return shared.marginalised.draw_standardised_noise(scaled, residual_noise_address(seed_, id));
  }

  /// Rounded values leave residuals on a lattice, which no test of normality passes. So each is spread evenly over its
  /// step, as Dunn and Smyth's (1996) are, and standardised again.
  void dither(double step, std::size_t id, SmoothedCurve& curve) const {
    const Random random({seed_, 2, 0, Purpose::residual}, id);
    for (Index j = 0; j < curve.residuals.rows(); ++j) {
      const double own = step / std::sqrt(noise_ * curve.noise->conditional_factor(j));
      curve.residuals.row(j) =
          (curve.residuals.row(j).array() + own * (random.uniform(j) - 0.5)) / std::sqrt(1 + rounding_variance(own));
    }
  }

  const FitState& fit_;
  const Model& model_;
  std::uint64_t seed_;
  double noise_;
  dense::Panel loadings_;
  std::vector<double> inverse_noise_;  // per population, of the standard deviation in the data's units
  std::unique_ptr<Smoother> on_host_, on_gpu_;
};

/// Each curve's own smoothing spline, for `css`.
class SplineSmoother final : public CurveSmoother {
 public:
  explicit SplineSmoother(const FitState& fit) : fit_(fit) {}

  [[nodiscard]] std::size_t tile_size() const override { return 64; }

  void smooth(const CurveRange& range, bool test, const CurveVisitor& visit) const override {
    for (std::size_t i = range.first; i < range.first + range.count; ++i) {
      const CurveView points(range.curves, i);
      visit_spline(own_spline(fit_, points), points, fit_.noise_variance, {.index = i, .link = fit_.curves_link()},
                   test, visit);
    }
  }

 private:
  const FitState& fit_;
};

}  // namespace

void smooth_alone(const FitState& fit, std::size_t index, const CurveView& points, const WorkingData& noise, bool test,
                  const CurveVisitor& visit) {
  const Model& model = fit.model;
  const SmoothingSpline spline = model.basis.periodic()
                                     ? fit_periodic_spline(points.times, points.values, model.domain)
                                     : fit_smoothing_spline(points.times, points.values, model.domain, {});
  const double variance =
      std::max(fit.noise_variance, spline.residual_squares / std::max(spline.residual_degrees, 1.0));
  visit_spline(spline, points, variance, {.index = index, .noise = &noise, .link = fit.curves_link()}, test, visit);
}

SmoothingSpline own_spline(const FitState& fit, const CurveView& curve) {
  return fit_smoothing_spline(curve.times, curve.values, fit.model.domain, fit.recipe.css_range);
}

std::unique_ptr<CurveSmoother> make_curve_smoother(const FitState& fit, int most_draws) {
  if (fit.recipe.smooths_separately()) return std::make_unique<SplineSmoother>(fit);
  return std::make_unique<BayesianSmoother>(fit, most_draws, true);
}

std::unique_ptr<CurveSmoother> make_assisted_smoother(const FitState& fit) {
  return std::make_unique<BayesianSmoother>(fit, INT_MAX, !fit.processor->is_trusted());
}

std::vector<Population> summary_populations(const FitState& fit, int most_draws) {
  std::vector<Population> chosen;
  for (const Population* population : thin(fit.populations, std::min(fit.residual_draws, most_draws))) {
    chosen.push_back(*population);
    if (fit.recipe.is_plug_in()) {
      chosen.back().root = to_list(Matrix::Identity(fit.model.rank(), fit.model.rank()));
      chosen.back().mean.assign(fit.model.rank(), 0);
    }
  }
  return chosen;
}

SmoothedCurve blank_curve(const FitState& fit) {
  SmoothedCurve curve{.is_alone = false, .link = fit.curves_link()};
  curve.basis = &fit.model.basis;
  curve.terms = fit.model.terms();
  curve.noise_variance = fit.noise_variance;
  return curve;
}

Conditional marginalised_posterior(const Model& model, const CurveView& points) {
  Conditional conditional(model.basis, model.marginalised_part());
  conditional.observe(points, 1);
  return conditional;
}

}  // namespace bfda
