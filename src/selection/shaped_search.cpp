#include "basis/matern.hpp"
#include "condition/mean_equations.hpp"
#include "selection/candidate.hpp"
#include "selection/grids.hpp"
#include "selection/kernel_sum.hpp"
#include "selection/noise_ridge.hpp"
#include "selection/process_fit.hpp"
#include "selection/progress.hpp"
#include "selection/screening.hpp"

namespace bfda {
namespace {

constexpr Index kShapes = 8;  // see `shapes_of`

/// Where a curve is censored or saturated, its kernel alone carries it on. The shaped process then has a random slope
/// in the place of the Matern's kernel, so that the two candidates span the ways of doing that.
bool is_extrapolated(const DataSummary& data) {
  return (data.has_sites || data.lacks_censored) && !data.periodic;
}

/// How curves tend to differ from their mean: not at all with it; in size, from its middle, its floor or its ceiling;
/// in timing; in pace; in width; and in trend. It gives the first `count` of those.
Matrix shapes_of(const Interpolation& interpolation, const Vector& mean, Index count) {
  const std::vector<double>& sites = interpolation.sites();
  const Matrix coefficients = interpolation.coefficients(mean);
  const double span = sites.back() - sites.front();
  const Vector slope = span * interpolation.basis().evaluate(sites, coefficients, 1);
  const Vector elapsed = (as_vector(sites).array() - sites.front()) / span;
  Matrix shapes(mean.size(), kShapes);
  shapes << Vector::Ones(mean.size()), mean, mean.array() - mean.minCoeff(), mean.array() - mean.maxCoeff(), slope,
      interpolation.basis().periodic() ? slope : slope.cwiseProduct(elapsed),
      span * span * interpolation.basis().evaluate(sites, coefficients, 2), elapsed;
  return shapes.leftCols(count);
}

/// Correlations with ranges from the whole domain's length down.
std::vector<KernelSum::Family> families_at(const DataSummary& data, const std::vector<double>& sites, Index shapes) {
  const Index count = std::ssize(sites);
  const Eigen::ArrayXXd distances = Matrix::NullaryExpr(count, count, [&](Index i, Index j) {
    return separation(sites[i] / data.range(), sites[j] / data.range(), data.periodic ? 1 : 0);
  });
  std::vector<KernelSum::Family> families{{Matrix::Ones(count, count), shapes}};
  // An exponential kernel would compete with autoregressive noise.
  if (!data.sample[0].serial.is_present()) families.push_back({(-2 * distances).exp(), 1});
  for (const double rho : {1.0, 0.3, 0.1, 0.03}) {
    const Eigen::ArrayXXd scaled = std::sqrt(5.0) / rho * distances;
    families.push_back({(1 + scaled + scaled.square() / 3) * (-scaled).exp(), shapes});  // Matern's, for nu = 5 / 2
  }
  return families;
}

/// The fit of a mean, a kernel and the noise on fixed sites. The noise starts well above zero, or it would stay lost
/// among the parts.
class ShapedFit {
 public:
  ShapedFit(const Interpolation& sites, bool pooled, const DataSummary& data, const Candidate& first,
            double least_noise, const Control& control)
      : control_(&control),
        least_noise_(least_noise),
        fits_mean_(data.curves >= kFewestCurvesForMean),
        fits_noise_(!data.known_variance),
        shapes_(is_extrapolated(data) ? kShapes : kShapes - 1),
        likelihood_(std::make_shared<SampleLikelihood>(data, first.curves, sites.basis())),
        now_{.kernel = ShapedKernel(),
             .interpolation = sites,
             .sites = pooled ? Sites::pooled_grid : Sites::splines,
             .curves = first.curves,
             .mean = Vector::Zero(sites.size()),
             .mean_error = Matrix::Zero(sites.size(), sites.size()),
             .covariance = kernel_at(data, sites.sites()).covariance(std::get<MaternKernel>(first.kernel).parameters),
             .noise_variance =
                 data.known_variance ? first.noise_variance : std::max({first.noise_variance, kTinyShare, least_noise}),
             .score = -INFINITY},
        of_curves_(with_kernel(data, families_at(data, sites.sites(), shapes_), now_.covariance), data.periodic,
                   KernelSum::Finest::smooth),  // white parts would be noise
        of_mean_(families_at(data, sites.sites(), 1), data.periodic, KernelSum::Finest::white),
        leverage_(Vector::Zero(sites.size())) {
    if (step(false, false)) climb(fits_noise_);
  }

  [[nodiscard]] double score() const { return now_.score; }
  [[nodiscard]] const Interpolation& sites() const { return now_.interpolation; }
  [[nodiscard]] bool on_pooled_grid() const { return now_.on_pooled_grid(); }
  [[nodiscard]] std::span<const CurveView> curves() const { return now_.curves; }
  [[nodiscard]] Candidate candidate() const {
    Candidate own = now_;
    own.settings = {{"kernel_shares", of_curves_.shares()}};
    return own;
  }
  /// The share of each site's freedom that the mean or the curves use up.
  [[nodiscard]] const Vector& leverage() const { return leverage_; }

  /// The best node of the noise's ridge, with the others. Nothing if the fit failed.
  [[nodiscard]] std::optional<Candidate> finish() const {
    if (!std::isfinite(score())) return std::nullopt;
    // Each node climbs anew, so the first must too, or the others would gain by their extra steps alone.
    ShapedFit first = *this;
    if (followed_ > kLeastLeverage) first.climb(fits_noise_);
    std::vector<Candidate> nodes =
        walk_ridge(first.score() > score() ? first : *this, [&](ShapedFit& fit, double factor) {
          fit.now_.noise_variance *= factor;
          if (!fits_noise_ || fit.now_.noise_variance < least_noise_ || !(followed_ > kLeastLeverage)) return false;
          fit.climb(false);
          return true;
        });
    const auto best = std::ranges::max_element(nodes, {}, &Candidate::score);
    Candidate process = std::move(*best);
    nodes.erase(best);
    process.ridge = std::move(nodes);
    return process;
  }

 private:
  static std::vector<KernelSum::Family> with_kernel(const DataSummary& data, std::vector<KernelSum::Family> families,
                                                    const Matrix& kernel) {
    if (!is_extrapolated(data)) families.push_back({kernel / kernel.diagonal().mean(), 1});
    return families;
  }

  /// Steps until the score has been still for a while, and ends at a state that is as good as any on the way.
  void climb(bool moves_noise) {
    const double tolerance = kStill + kLossPerPoint / 2 * likelihood_->observations();
    Candidate best = now_;
    best.score = -INFINITY;
    for (int count = 0, calm = 0; count < kMostIterations && calm < kFewRounds; ++count) {
      const double before = best.score;
      Candidate tried = now_;
      if (!step(true, moves_noise)) break;
      std::tie(tried.mean, tried.mean_error, tried.score) = std::tie(now_.mean, now_.mean_error, now_.score);
      calm = now_.score < before + tolerance && now_.score > before - 5 * tolerance ? calm + 1 : 0;
      if (now_.score > before) best = std::move(tried);
    }
    now_ = std::move(best);
  }

  /// Scores the present kernel with the best mean for it, and then moves on. False if a matrix was not definite.
  bool step(bool moves_kernel, bool moves_noise) {
    count_step(*control_);
    const Interpolation& sites = now_.interpolation;
    double& noise = now_.noise_variance;
    // The mean's error adds about a point's worth to the scatter for each of its degrees of freedom.
    const bool is_mean_known = static_cast<double>(sites.size()) < kNegligibleShare / 2 * likelihood_->observations() &&
                               likelihood_->curves() > 2 / kNegligibleShare;
    const auto terms = likelihood_->moments(
        now_.parameters(), is_mean_known ? std::nullopt : std::optional(sites.covariance(now_.mean_error)));
    if (!std::isfinite(terms.log_likelihood)) return false;
    const Matrix information = sites.gradient_at_sites(terms.information);
    leverage_ = now_.covariance.cwiseProduct(information).rowwise().sum() / likelihood_->curves();
    followed_ = 1 - noise * terms.noise.inverse_trace / likelihood_->observations();
    const double evidence =
        terms.log_likelihood + (fits_mean_ ? step_mean(information, sites.score_at_sites(terms.score)) : 0);
    if (!std::isfinite(evidence)) return false;
    followed_ += mean_degrees_ / likelihood_->observations();
    if (moves_kernel) {
      of_curves_.step(sites.gradient_at_sites(terms.scatter), information, kHarmlessDetail * noise,
                      likelihood_->curves());
      now_.score = evidence - of_curves_.penalty() - of_mean_.penalty();
    }
    if (moves_noise) {
      // The fixed point of v <- v |V^-1 r|^2 / tr V^-1 is the maximum in v (MacKay, 1992). The weights were fitted to
      // the same residuals, and each of their degrees of freedom has taken up about half of a point's noise.
      const double taken_up = (of_curves_.degrees() + of_mean_.degrees()) / 2;
      const double ratio =
          (noise * terms.noise.residual_norm + kNoiseCaution + taken_up) / (noise * terms.noise.inverse_trace);
      noise = std::clamp(noise * std::exp(paced_step(std::log(ratio), noise_pace_, last_noise_step_)), least_noise_,
                         std::max(least_noise_, 4.0));
    }
    of_curves_.set_shapes(shapes_of(sites, now_.mean, shapes_));
    now_.covariance = of_curves_.covariance();
    return true;
  }

  /// Returns what integrating the mean out adds to the log-likelihood at the old mean.
  double step_mean(const Matrix& information, const Vector& score) {
    const Vector known = information * now_.mean;
    const Matrix prior = of_mean_.covariance();
    const auto [evidence, direction, precision] = MeanEquations(information, score + known).posterior(prior);
    const double gain = evidence - now_.mean.dot(score + known / 2);
    if (!std::isfinite(gain)) return gain;
    const Matrix hat = dense::product(prior, precision);
    now_.mean = prior * direction;
    now_.mean_error = prior - dense::product(hat, prior);
    leverage_ = leverage_.cwiseMax(hat.diagonal());
    mean_degrees_ = hat.trace();
    of_mean_.step(direction * direction.transpose(), precision, INFINITY, 1);
    return gain;
  }

  const Control* control_;
  double least_noise_;
  bool fits_mean_, fits_noise_;
  Index shapes_;
  std::shared_ptr<const SampleLikelihood> likelihood_;
  Candidate now_;
  KernelSum of_curves_, of_mean_;
  Vector leverage_;
  double mean_degrees_ = 0;
  double followed_ = 0;  // the fit's degrees of freedom, per point
  double noise_pace_ = 0, last_noise_step_ = 0;
};

std::vector<double> graded(const DataSummary& data, const Interpolation& interpolation) {
  return halve_gaps(closed_sites(data, interpolation), [](std::size_t /*gap*/) { return false; });
}

/// Splits the gaps where the fit uses up most of the freedom that it has, and there are times enough to tell more.
std::vector<double> refined(const DataSummary& data, const ShapedFit& fit) {
  const std::vector<double> sites = closed_sites(data, fit.sites());
  std::vector<double> times;
  for (const CurveView& curve : fit.curves()) times.insert(times.end(), curve.times.begin(), curve.times.end());
  std::ranges::sort(times);
  times.erase(std::unique(times.begin(), times.end()), times.end());
  const Index count = fit.leverage().size();
  return halve_gaps(sites, [&](std::size_t gap) {
    const auto i = static_cast<Index>(gap);
    const auto inside = std::ranges::lower_bound(times, sites[gap + 1]) - std::ranges::upper_bound(times, sites[gap]);
    return inside >= (data.pooled.empty() || data.observations < 3 * data.pooled.size() ? 2 : 1) &&
           std::max(fit.leverage()[i], fit.leverage()[(i + 1) % count]) > kUsedUpLeverage;
  });
}

std::optional<Candidate> search_above(const DataSummary& data, const PriorSettings& options, const Candidate& first,
                                      double least_noise, const Control& control, const Candidate* settled = nullptr) {
  const auto fit_through = [&](std::vector<double> sites, bool pooled) {
    return ShapedFit(interpolation_through(data, std::move(sites), 4), pooled, data, first, least_noise, control);
  };
  if (const bool is_given = options.gives_size() || options.method == Method::bhm; is_given || settled != nullptr) {
    const Candidate& like = is_given ? first : *settled;
    if (is_given && first.interpolation.size() > kMostSites) return std::nullopt;
    return ShapedFit(like.interpolation, like.on_pooled_grid(), data, first, least_noise, control).finish();
  }
  const auto pooled = static_cast<double>(data.pooled.size());
  std::vector<double> grid;
  if (pooled > 0 && pooled <= kMostSites && data.observations >= std::min(kPointsPerSharedTime, data.curves) * pooled &&
      !options.asks_for_working_grid())
    grid = graded(data, pooled_interpolation(data, 4));
  if (!grid.empty() && std::ssize(grid) <= 3 * kFirstSites) return fit_through(grid, true).finish();

  ShapedFit best = fit_through(
      graded(data, balanced_interpolation(data, std::clamp<int>(data.observations / 2, 16, kFirstSites))), false);
  // Curves that the Matern explains better with half the sites have no detail that more would bring out.
  if (best.score() < first.score && 2 * first.interpolation.size() <= best.sites().size()) return best.finish();
  for (int round = 0; round < kFewRounds + 1 && std::isfinite(best.score()) && !best.on_pooled_grid(); ++round) {
    const std::vector<double> sites = refined(data, best);
    const bool exact = !grid.empty() && 3 * sites.size() > 2 * grid.size();
    if (std::ssize(sites) <= best.sites().size() + 1 || (!exact && std::ssize(sites) > kMostSites)) break;
    ShapedFit finer = fit_through(exact ? grid : sites, exact);
    const double gain = finer.score() - best.score();
    if (gain > 0) best = std::move(finer);
    if (!(gain > kNotableGain)) break;
  }
  return best.finish();
}

}  // namespace

std::optional<Candidate> search_shaped(const DataSummary& data, const PriorSettings& options, const Candidate& first,
                                       const Control& control, const Candidate* settled) {
  if (!options.leaves_kernel_free()) return std::nullopt;
  // The finest parts can stand in for noise at any time, so the quietest time would set the noise of all the others.
  // The noise without such times is therefore a lower bound.
  double least_noise = noise_floor(data);
  if (const auto others =
          data.known_variance ? nullptr : without_quiet_times(first.curves, first.noise_variance * data.variance())) {
    DataSummary elsewhere = data;
    elsewhere.sample.assign(others->curves().begin(), others->curves().end());
    const std::optional<Candidate> there =
        search_above(data, options, search_matern(elsewhere, options, control, &first), least_noise, control);
    if (!there) return std::nullopt;
    least_noise = mean_noise_variance(*there);
  }
  std::optional<Candidate> shaped = search_above(data, options, first, least_noise, control, settled);
  if (!shaped || shaped->covariance.diagonal().mean() * data.variance() > options.most_variance) return std::nullopt;
  const auto complete = [&](Candidate& node) {
    node.settings.insert(node.settings.begin(), first.settings.begin(), first.settings.end());
    node.noise_is_bounded = first.noise_is_bounded;
  };
  complete(*shaped);
  std::ranges::for_each(shaped->ridge, complete);
  return shaped;
}

}  // namespace bfda
