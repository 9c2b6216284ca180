#include "posterior/curves.hpp"

#include "basis/smoothing_spline.hpp"
#include "core/dense.hpp"
#include "posterior/fit_test.hpp"

namespace bfda {
namespace {

/// Adds `weight` times the band of A B', which must be symmetric.
void add_band(const dense::Panel& a, const dense::Panel& b, double weight, BandedMatrix& band) {
  const Index size = a.rows();
  thread_local Vector diagonal;
  for (Index offset = 0; offset <= BandedMatrix::kReach; ++offset) {
    const Index length = size - offset;
    diagonal.setZero(length);
    for (Index k = 0; k < a.columns(); ++k)
      diagonal += a.view().col(k).head(length).cwiseProduct(b.view().col(k).tail(length));
    for (Index i = 0; i < length; ++i) band(i + offset, i) = band(i, i + offset) += weight * diagonal[i];
  }
}

/// Averages the conditional moments over the populations: the variance is the mean of the conditional variances plus
/// the variance of the conditional means.
class BayesianSmoother final : public CurveSmoother {
 public:
  explicit BayesianSmoother(const FitState& fit) : model_(fit.model), loadings_(fit.model.unit * fit.model.loadings) {
    std::vector<Population> chosen;
    for (const Population* population : thin(fit.populations, fit.residual_draws)) {
      chosen.push_back(*population);
      if (fit.summary.method == "pace") {  // its curves are conditional on the estimates, which the model absorbed
        chosen.back().root = to_list(Matrix::Identity(model_.rank(), model_.rank()));
        chosen.back().mean.assign(model_.rank(), 0);
      }
      inverse_noise_.push_back(std::sqrt(population->noise_precision) / model_.unit);
    }
    engine_ = fit.backend->smoother(chosen, fit.summary.seed);
  }

  [[nodiscard]] std::size_t tile_size() const override {
    const std::size_t rank = model_.rank();
    return std::clamp<std::size_t>(
        round_up<std::size_t>(4'000'000 / (rank * (2 * inverse_noise_.size() + rank / 4 + 1)), 8), 64, 512);
  }

  void smooth(const CurveRange& range, bool test, const CurveVisitor& visit) const override {
    const CurveStatistics statistics = reduce_tile(range, model_);
    const CurveMoments moments = engine_->moments(statistics);
    const Index rank = model_.rank();
    const Index count = std::ssize(inverse_noise_);
    std::vector<BandedMatrix> bands(statistics.factors());
    dense::Panel rows;
    dense::Panel splines;
    SmoothedCurve curve{range.first, &model_.basis, {}, BandedMatrix()};
    for (const auto& [member, factor] : places(statistics, range.first + range.first_id)) {
      const Eigen::Map<const Matrix> within(&moments.covariances[factor * rank * rank], rank, rank);
      if (bands[factor].size() == 0) {
        bands[factor] = BandedMatrix(model_.basis.size());
        rows.assign(within);
        dense::multiply_transposed(loadings_, rows, splines);
        add_band(splines, loadings_, 1, bands[factor]);
      }
      if (test) {
        rows.assign(Eigen::Map<const Matrix>(&moments.draws[member * rank * count], rank, count).transpose());
        dense::multiply_transposed(loadings_, rows, splines);
        standardise_residuals(range.curves.times(curve.index), range.curves.values(curve.index), splines,
                              curve.residuals);
        curve.p_value = fit_test_p_value(curve.residuals);
      }
      const Eigen::Map<const Matrix> means(&moments.means[member * rank * count], rank, count);
      const Vector mean = means.rowwise().mean();
      rows.assign((means.colwise() - mean).transpose());
      dense::multiply_transposed(loadings_, rows, splines);
      curve.coefficients = model_.mean + loadings_.view() * mean;
      curve.band = bands[factor];
      add_band(splines, splines, 1 / static_cast<double>(count), curve.band);
      curve.covariance_of = [&](const Matrix& weights) -> Matrix {
        const Matrix loaded = dense::product(weights, loadings_.view());
        const Matrix spread = dense::product(weights, splines.view());
        return dense::product(dense::product(loaded, within), loaded.transpose()) +
               dense::product(spread, spread.transpose()) / static_cast<double>(count);
      };
      visit(curve);
      ++curve.index;
    }
  }

 private:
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

  /// `draws` has a column of spline coefficients, less the prior mean, for each population.
  void standardise_residuals(std::span<const double> times, std::span<const double> values, const dense::Panel& draws,
                             Matrix& residuals) const {
    const std::vector<BasisRow> rows = model_.basis.at(times);
    Vector centred = as_vector(values);
    for (Index i = 0; i < centred.size(); ++i) centred[i] -= rows[i].dot(model_.mean);
    residuals.resize(centred.size(), draws.columns());
    for (Index j = 0; j < draws.columns(); ++j) {
      const auto draw = draws.view().col(j);
      for (Index i = 0; i < centred.size(); ++i)
        residuals(i, j) = (centred[i] - rows[i].values.dot(draw.segment<4>(rows[i].first))) * inverse_noise_[j];
    }
  }

  const Model& model_;
  dense::Panel loadings_;
  std::vector<double> inverse_noise_;  // per population, of the standard deviation in the data's units
  std::unique_ptr<Smoother> engine_;
};

/// Each curve's own smoothing spline, for `css`.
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
        return noise_ * dense::product(spline.system.solve_rows(weights), weights.transpose());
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

std::unique_ptr<CurveSmoother> make_curve_smoother(const FitState& fit) {
  if (fit.summary.method == "css") return std::make_unique<SplineSmoother>(fit);
  return std::make_unique<BayesianSmoother>(fit);
}

std::vector<const Population*> thin(const std::vector<Population>& populations, std::size_t count) {
  count = std::min(count, populations.size());
  std::vector<const Population*> chosen;
  for (std::size_t j = 0; j < count; ++j)
    chosen.push_back(&populations[(2 * j + 1) * populations.size() / (2 * count)]);
  return chosen;
}

}  // namespace bfda
