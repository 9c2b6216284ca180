#include "posterior/device_smoother.hpp"

#include "condition/spline_model.hpp"
#include "posterior/fit_test.hpp"

namespace bfda {
namespace {

/// The host smooths one curve of each tile too, and takes over from that tile on if the two differ or the GPU fails.
class DeviceSmoother final : public CurveSmoother {
 public:
  DeviceSmoother(const FitState& fit, std::unique_ptr<PointPass> pass, int populations)
      : fit_(fit),
        pass_(std::move(pass)),
        host_(make_curve_smoother(fit)),
        at_{static_cast<int>(fit.model.basis.size()), fit.model.rank(), populations} {}

  [[nodiscard]] std::size_t tile_size() const override { return host_->tile_size(); }

  void smooth(const CurveRange& range, bool test, const CurveVisitor& visit) const override {
    if (!fit_.processor->trusts_points()) return on_host(range, range.first, range.count, test, visit);
    const WeightedRange weighted(range, fit_.model);
    CurvePoints points;
    for (std::size_t i = range.first; i < range.first + range.count; ++i)
      add_curve(points, i + range.first_id, weighted.view(i));
    std::vector<double> all;
    const bool ran = fit_.processor->tries([&](const Backend& /*gpu*/) { all = pass_->run(points, test); });
    if (!ran || !agrees(weighted, test, all)) {
      if (ran) fit_.processor->reject_points(Phase::summarise);
      return on_host(range, range.first, range.count, test, visit);
    }
    fit_.processor->record(Phase::summarise, true);
    SmoothedCurve curve = blank_curve(fit_);
    for (curve.index = range.first; curve.index < range.first + range.count; ++curve.index) {
      const double* own = &all[(curve.index - range.first) * at_.size()];
      curve.noise = &weighted.noise(curve.index);
      if (curve.noise->stands_alone()) {
        smooth_alone(fit_, curve.index, weighted.view(curve.index), *curve.noise, test, visit);
        continue;
      }
      unpack(own, curve);
      if (test) curve.p_value = p_value(own, range.curves.times(curve.index).size());
      curve.covariance_of = [&](const Matrix& weights) { return covariance(weighted.view(curve.index), own, weights); };
      visit(curve);
    }
  }

 private:
  static constexpr double kTolerance = 0.01;  // of a standard deviation, and of a variance

  void on_host(const CurveRange& range, std::size_t first, std::size_t count, bool test,
               const CurveVisitor& visit) const {
    fit_.processor->record(Phase::summarise, false);
    host_->smooth({range.curves, first, count, range.first_id}, test, visit);
  }

  [[nodiscard]] std::span<const double, kQuartiles> counts(const double* own, Index population) const {
    return std::span<const double, kQuartiles>(own + at_.counts() + kQuartiles * population, kQuartiles);
  }

  [[nodiscard]] double p_value(const double* own, std::size_t points) const {
    std::vector<double> statistics(at_.populations);
    for (int p = 0; p < at_.populations; ++p)
      statistics[p] = quartile_statistic(static_cast<double>(points), counts(own, p));
    return fit_test_p_value(std::move(statistics));
  }

  /// Whether the counts are those of the residuals, but for any that rounding may have taken across a quartile.
  [[nodiscard]] bool counts_agree(const double* own, const Matrix& residuals) const {
    for (Index p = 0; p < residuals.cols(); ++p) {
      const std::span column(residuals.col(p).data(), residuals.rows());
      for (int q = 0; q < kQuartiles; ++q) {
        const double count = counts(own, p)[q], edge = normal_quartile(q);
        if (count < count_above(column, edge + kTolerance) || count > count_above(column, edge - kTolerance))
          return false;
      }
    }
    return true;
  }

  [[nodiscard]] bool agrees(const WeightedRange& range, bool test, const std::vector<double>& all) const {
    const Eigen::Map<const Matrix> results(all.data(), at_.size(), static_cast<Index>(range.count));
    if (!results.topRows(test ? at_.size() : at_.counts()).allFinite()) return false;
    std::size_t checked = range.first;
    while (checked < range.first + range.count && range.noise(checked).stands_alone()) ++checked;
    if (checked == range.first + range.count) return true;
    const double* own = &all[(checked - range.first) * at_.size()];
    SmoothedCurve ours;
    unpack(own, ours);
    bool same = false;
    host_->smooth({range.curves, checked, 1, range.first_id}, test, [&](const SmoothedCurve& right) {
      const Eigen::ArrayXd variances = right.band.diagonal();
      const Eigen::ArrayXd errors = ours.band.diagonal() - right.band.diagonal();
      same = ((ours.coefficients - right.coefficients).array().abs() <= kTolerance * variances.sqrt()).all() &&
             (errors.abs() <= kTolerance * variances).all() && counts_agree(own, right.residuals);
    });
    return same;
  }

  void unpack(const double* own, SmoothedCurve& curve) const {
    curve.coefficients = Eigen::Map<const Vector>(own, at_.splines);
    curve.band.bands().setZero(BandedMatrix::kWidth, at_.splines);
    for (Index i = 0; i < at_.splines; ++i) {
      for (Index j = i; j < std::min<Index>(i + 4, at_.splines); ++j)
        curve.band(i, j) = curve.band(j, i) = own[at_.band() + 4 * i + j - i];
    }
  }

  [[nodiscard]] Matrix covariance(const CurveView& points, const double* own, const Matrix& weights) const {
    const Conditional marginalised = marginalised_posterior(fit_.model, points);
    const Matrix loaded = dense::product(weights, marginalised.uncorrected(fit_.model.sampled.root()));
    return dense::product(dense::product(loaded, unpack_symmetric(own + at_.covariance(), at_.rank)),
                          loaded.transpose()) +
           fit_.noise_variance * marginalised.posterior_covariance(weights);
  }

  const FitState& fit_;
  std::unique_ptr<PointPass> pass_;
  std::unique_ptr<CurveSmoother> host_;
  SummaryLayout at_;
};

}  // namespace

std::unique_ptr<CurveSmoother> make_device_smoother(const FitState& fit) {
  std::unique_ptr<CurveSmoother> smoother;
  fit.processor->tries([&](const Backend& gpu) {
    const std::vector<Population> populations = summary_populations(fit);
    const SummaryRules rules{fit.seed, fit.noise_variance, fit.model.marginalised().leverage_correction(),
                             fit.summary.precision == "mixed"};
    if (auto pass = gpu.accelerator()->summaries(sampled_spline_model(fit.model), detailed_spline_model(fit.model),
                                                 populations, rules)) {
      smoother = std::make_unique<DeviceSmoother>(fit, std::move(pass), populations.size());
    }
  });
  return smoother;
}

}  // namespace bfda
