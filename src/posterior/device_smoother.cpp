#include "posterior/device_smoother.hpp"

#include "condition/spline_model.hpp"
#include "posterior/fit_test.hpp"

namespace bfda {
namespace {

/// The host smooths one curve of each tile too, and the whole tile if the two differ or the GPU fails.
class DeviceSmoother final : public CurveSmoother {
 public:
  DeviceSmoother(const FitState& fit, std::unique_ptr<PointPass> pass, int populations, std::size_t tile)
      : fit_(fit),
        pass_(std::move(pass)),
        host_(make_curve_smoother(fit)),
        at_{static_cast<int>(fit.model.basis.size()), fit.model.rank(), populations},
        tile_(tile) {}

  [[nodiscard]] std::size_t tile_size() const override { return tile_; }

  void smooth(const CurveRange& range, bool test, const CurveVisitor& visit) const override {
    const WeightedRange weighted(range, fit_.model);
    CurvePoints points;
    for (std::size_t i = range.first; i < range.first + range.count; ++i)
      add_curve(points, i + range.first_id, weighted.view(i));
    std::vector<double> all;
    if (!fit_.processor->tries([&](const Backend& /*gpu*/) { all = pass_->run(points, test); }) ||
        !agrees(weighted, all))
      return on_host(range, range.first, range.count, test, visit);
    SmoothedCurve curve = blank_curve(fit_);
    for (curve.index = range.first; curve.index < range.first + range.count; ++curve.index) {
      const double* own = &all[(curve.index - range.first) * at_.size()];
      curve.noise = &weighted.noise(curve.index);
      if (curve.noise->stands_alone()) {
        on_host(range, curve.index, 1, test, visit);
        continue;
      }
      unpack(own, curve);
      if (test) curve.p_value = fit_test_p_value(std::vector(own + at_.statistics(), own + at_.size()));
      curve.covariance_of = [&](const Matrix& weights) { return covariance(weighted.view(curve.index), own, weights); };
      visit(curve);
    }
  }

 private:
  void on_host(const CurveRange& range, std::size_t first, std::size_t count, bool test,
               const CurveVisitor& visit) const {
    for (std::size_t done = 0; done < count; done += host_->tile_size())
      host_->smooth({range.curves, first + done, std::min(host_->tile_size(), count - done), range.first_id}, test,
                    visit);
  }

  [[nodiscard]] bool agrees(const WeightedRange& range, const std::vector<double>& all) const {
    constexpr double kTolerance = 0.01;  // of a standard deviation, and of a variance
    if (!as_vector(all).allFinite()) return false;
    std::size_t checked = range.first;
    while (checked + 1 < range.first + range.count && range.noise(checked).stands_alone()) ++checked;
    SmoothedCurve ours;
    unpack(&all[(checked - range.first) * at_.size()], ours);
    bool same = false;
    on_host(range, checked, 1, false, [&](const SmoothedCurve& right) {
      if (right.basis != &fit_.model.basis) return;
      const Eigen::ArrayXd variances = right.band.diagonal();
      const Eigen::ArrayXd errors = ours.band.diagonal() - right.band.diagonal();
      same = ((ours.coefficients - right.coefficients).array().abs() <= kTolerance * variances.sqrt()).all() &&
             (errors.abs() <= kTolerance * variances).all();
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
  std::size_t tile_;
};

}  // namespace

std::unique_ptr<CurveSmoother> make_device_smoother(const FitState& fit, const Curves& curves) {
  std::unique_ptr<CurveSmoother> smoother;
  fit.processor->tries([&](const Backend& gpu) {
    const std::vector<Population> populations = summary_populations(fit);
    const MarginalisedCovariance& fixed = fit.model.marginalised();
    const SummaryRules rules{fit.seed, fit.noise_variance, fixed.with_noise ? fixed.leverage : 0};
    // Enough blocks to fill a GPU, as far as the tiles' text leaves memory.
    constexpr std::size_t kTilePoints = 400'000;
    const std::size_t each = divide_up(curves.observations(), curves.size()) + fit.grid.size();
    if (auto pass = gpu.accelerator()->summaries(sampled_spline_model(fit.model), detailed_spline_model(fit.model),
                                                 populations, rules)) {
      smoother = std::make_unique<DeviceSmoother>(fit, std::move(pass), populations.size(),
                                                  std::clamp<std::size_t>(kTilePoints / each, 64, 4096));
    }
  });
  return smoother;
}

}  // namespace bfda
