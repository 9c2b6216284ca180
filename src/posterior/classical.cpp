#include "posterior/classical.hpp"

#include "basis/smoothing_spline.hpp"
#include "common/host_random.hpp"
#include "core/options.hpp"
#include "cpu/dense.hpp"
#include "posterior/fit_test.hpp"
#include "prior/grids.hpp"
#include "prior/pilot.hpp"

namespace bfda {
namespace {

/// Adjusted so that their covariances average to the identity and their means to zero, exactly.
std::vector<Population> sampling_distribution(int rank, double curves, std::uint64_t seed) {
  const int count = 2 * std::clamp(5'000'000 / (rank * rank), 50, 500);
  const double degrees = std::max<double>(curves - 1, rank + 1);
  std::vector<Matrix> factors;
  cpu::Panel average(rank, rank);
  for (int j = 0; j < count; ++j) {
    Matrix factor = Matrix::Zero(rank, rank);
    for (int i = 0; i < rank; ++i) {
      const Address address{seed, 0, static_cast<std::uint32_t>(j), Purpose::plug_in};
      for (int k = 0; k < i; ++k) factor(i, k) = Random(address, i).normal(k);
      factor(i, i) = std::sqrt(2 * Random(address, rank + i).gamma((degrees - i) / 2));
    }
    cpu::add_gram(cpu::Panel(factor / std::sqrt(count)), average);
    factors.push_back(std::move(factor));
  }
  if (!cpu::factor_in_place(average)) throw FactorisationError();
  std::vector<Population> populations;
  for (int j = 0; j < count; ++j) {
    const Matrix root = factors[j].triangularView<Eigen::Lower>().solve(Matrix(average.view()));
    const Random random({seed, 1, static_cast<std::uint32_t>(j / 2), Purpose::plug_in}, 0);
    const Vector mean = Vector::NullaryExpr(
        rank, [&](Index k) { return (j % 2 == 0 ? 1 : -1) * random.normal(k) / std::sqrt(curves); });
    populations.push_back({to_list(root), to_list(root * mean)});
  }
  return populations;
}

class SplineSmoother final : public CurveSmoother {
 public:
  explicit SplineSmoother(const FitState& fit) : domain_(fit.model.domain), noise_(fit.summary.noise_variance.mean) {
    const auto* range = find_setting<std::vector<double>>(fit.summary, "css_range");
    if (range != nullptr && range->size() == 3) weights_ = {(*range)[0], (*range)[1], (*range)[2]};
  }

  [[nodiscard]] std::size_t tile_size() const override { return 64; }

  void smooth(const CurveRange& range, bool test, const CurveVisitor& visit) const override {
    for (std::size_t i = range.first; i < range.first + range.count; ++i) {
      const std::span<const double> times = range.curves.times(i);
      const SmoothingSpline spline = fit_smoothing_spline(times, range.curves.values(i), domain_, weights_);
      SmoothedCurve curve{i, &spline.basis, spline.coefficients, BandedMatrix(spline.basis.size())};
      curve.band.add(noise_, spline.system.inverse_band());
      curve.covariance_of = [&](const Matrix& weights) -> Matrix {
        return noise_ * cpu::product(spline.system.solve_rows(weights), weights.transpose());
      };
      if (test) {
        curve.residuals = Vector::NullaryExpr(std::ssize(times), [&](Index j) {
          const BasisRow row = spline.basis.at(times[j]);
          return (range.curves.values(i)[j] - row.dot(spline.coefficients)) /
                 std::sqrt(std::max(1e-6 * noise_, noise_ - row.form(curve.band)));
        });
        curve.p_value = fit_test_p_value(curve.residuals);
      }
      visit(curve);
    }
  }

 private:
  Interval domain_;
  double noise_;
  std::optional<Steps> weights_;
};

}  // namespace

void fit_classical(const Survey& survey, const FitOptions& options, FitState& fit) {
  constexpr std::size_t kMostSites = 100;
  Prior prior;
  prior.method = options.method;
  if (!options.working_grid.empty()) {
    prior.interpolation = Interpolation::optimal(options.working_grid, survey.domain);
  } else if (!options.basis_size && !survey.pooled.empty() && survey.pooled.size() <= 2 * kMostSites) {
    prior.interpolation = pooled_interpolation(survey, 4);
  } else {
    prior.interpolation = balanced_interpolation(survey, options.basis_size.value_or(kMostSites));
  }
  FitOptions own = options;
  own.pilot = options.method == Method::css ? PilotMethod::css : PilotMethod::pace;
  const Pilot pilot = choose_pilot(survey, prior.interpolation.sites(), own);
  prior.mean = pilot.mean;
  prior.kernel = pilot.covariance;
  prior.noise_variance = pilot.noise_variance;
  prior.negligible_variance = 1e-7 * pilot.covariance.trace();
  fit.model = whiten(prior, survey).model;
  fit.populations = sampling_distribution(fit.model.rank(), survey.curves, options.seed);
  for (Population& population : fit.populations)
    population.noise_precision = fit.model.unit * fit.model.unit / pilot.noise_variance;
  fit.residual_draws = std::min(50, static_cast<int>(std::max(16.0, 1e5 / survey.curves)));

  Summary& summary = fit.summary;
  summary.method = name_of(options.method);
  summary.prior = {{"working_grid", prior.interpolation.sites()}};
  if (const std::optional<Steps> range = css_weights(options); range && options.method == Method::css) {
    summary.prior.push_back({"css_range", std::vector{range->from, range->step, range->to}});
  }
  const double half = band_width(summary.level) * std::sqrt(2 / survey.observations);
  summary.noise_variance = {pilot.noise_variance, pilot.noise_variance * std::exp(-half),
                            pilot.noise_variance * std::exp(half)};
  summary.scale = {1, 1, 1};
  summary.converged = true;
}

std::unique_ptr<CurveSmoother> make_spline_smoother(const FitState& fit) {
  return std::make_unique<SplineSmoother>(fit);
}

}  // namespace bfda
