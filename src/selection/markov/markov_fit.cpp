#include "selection/markov/markov_fit.hpp"

#include "common/parallel.hpp"
#include "core/dense.hpp"
#include "core/run.hpp"
#include "selection/markov/constants.hpp"

namespace bfda {
namespace {

std::vector<SplineSums> sum_curves(const DataSummary& data, std::span<const CurveView> curves,
                                   const SplineBasis& basis) {
  std::vector<SplineSums> sums(curves.size());
  parallel_for(curves.size(), [&](std::size_t i) { sums[i] = {curves[i], data, basis}; });
  return sums;
}

SplineSums pooled(std::span<const SplineSums> curves, const Vector& weights) {
  SplineSums all = curves[0];
  all.gram.lower().setZero();
  all.sums.setZero();
  for (Index i = 0; i < weights.size(); ++i) {
    all.gram.lower() += weights[i] * curves[i].gram.lower();
    all.sums += weights[i] * curves[i].sums;
  }
  return all;
}

/// For each spline, whether the curve has a point under it or under one nearby.
Eigen::ArrayXd presence(const SplineSums& curve) {
  constexpr Index kReach = 8;
  const Index size = curve.sums.size();
  Eigen::ArrayXd near = Eigen::ArrayXd::Zero(size);
  for (Index k = 0; k < size; ++k) {
    if (curve.gram(k, k) > 0) near(Eigen::seq(std::max<Index>(0, k - kReach), std::min(size - 1, k + kReach))) = 1;
  }
  return near;
}

/// By least squares, under a prior that only bridges the holes. One curve has no mean but its level. No curve counts
/// for more than a typical one, or the mean would be a densely sampled curve's own detail, and pass it off as a
/// direction.
Vector pooled_mean(std::span<const SplineSums> curves) {
  constexpr double kCorrelation = 0.99, kVariance = 100;
  const Index size = curves[0].sums.size();
  if (curves.size() < 2) return Vector::Zero(size);
  std::vector<double> densities;
  for (const SplineSums& own : curves)
    densities.push_back(own.gram.lower().row(0).sum() / std::max(1.0, presence(own).sum()));
  const Vector given = as_vector(densities);
  const double typical = sample_quantile(densities, 0.25);
  const SplineSums all = pooled(curves, (given.array() > typical).select(typical / given.array(), 1));
  return DetailPosterior(all, {Vector::Constant(1, kCorrelation), Vector::Constant(size, kVariance)})
      .mean(Vector::Zero(size));
}

/// Whether the odd curves have their large innovations where the even ones do.
bool vary_alike(std::span<const Innovations> curves) {
  constexpr double kStandardErrors = 4;
  if (curves.size() < 2) return false;
  std::array halves{curves[0], curves[1]};
  for (std::size_t i = 2; i < curves.size(); ++i) halves.at(i % 2).add(curves[i]);
  const auto [correlation, windows] = volatility_correlation(halves[0], halves[1]);
  return correlation > std::max(kLeastSharedCorrelation, kStandardErrors / std::sqrt(windows));
}

std::optional<RoughTail> rough_tail(const DataSummary& data, std::span<const CurveView> curves,
                                    const Resolution& resolution) {
  if (!resolution.is_finest || data.has_sites) return std::nullopt;
  const std::span<const CurveView> leading = leading_curves(curves, kSpacingPoints, kSpacingCurves);
  std::vector<CurveView> whole(leading.begin(), leading.end());
  // Estimated effects take a share of the lower frequencies only, which would bend the power law.
  for (CurveView& curve : whole) curve.offsets = {};
  return fit_rough_tail(data, whole, resolution.spacing);
}

}  // namespace

MarkovFit::MarkovFit(const DataSummary& data, std::span<const CurveView> curves, const Resolution& resolution,
                     const Control& control)
    : data_(&data),
      control_(&control),
      resolution_(resolution),
      tail_(rough_tail(data, curves, resolution)),
      basis_(resolution.splines(data, tail_ && tail_->smoothness < kRandomWalkNu ? 2 : 4)),
      curves_(curves),
      sums_(sum_curves(data, curves, basis_)),
      mean_(pooled_mean(sums_)),
      components_(basis_.size(), 0),
      component_error_(basis_.size()) {
  const double noise_variance = resolution.noise_variance;
  start_directions(noise_variance);
  const ProcessEstimate start{Eigen::Vector2d(0.9, -0.5).head(basis_.order() / 2), noise_variance, noise_variance};
  const double scale = count() > 1 ? std::sqrt(1 + 1 / static_cast<double>(count() - 1)) : 1;
  stationary_ = estimate_process(stretches(scale), start, process_rules(MarkovProcess::kMostOrder), control);
}

void MarkovFit::reweight(std::span<const CurveView> curves) {
  curves_ = curves;
  tail_ = rough_tail(*data_, curves, resolution_);
  sums_ = sum_curves(*data_, curves, basis_);
}

ProcessRules MarkovFit::process_rules(Index most_order) const {
  if (const auto known = data_->known_variance)
    return {{*known / data_->variance(), *known / data_->variance()}, most_order};
  const double least = std::max(kNoiseless, data_->least_variance / data_->variance());
  return {{least, std::max(least, tail_ ? tail_->most_noise : 4.0)}, most_order};
}

MarkovProcess MarkovFit::detail() const {
  const MarkovProcess process = stationary_.process(basis_.size()).scaled(1 / stationary_.noise_variance);
  return shared_ ? process.with_variances(process.variances().cwiseProduct(shared_->factors())) : process;
}

MarkovProcess MarkovFit::own_detail(Index curve) const {
  const MarkovProcess process = detail();
  const auto own = as_vector(curves_[curve].volatility);
  return own.size() > 0 ? process.with_variances(process.variances().cwiseProduct(own)) : process;
}

Vector MarkovFit::offsets(Index curve, const Vector& mean) const {
  return mean + directions_.root * directions_.scores.col(curve);
}

Vector MarkovFit::unbiased_offsets(Index curve) const {
  Vector moved = offsets(curve, mean_.estimate()) + mean_.error();
  if (curve < restored_.cols()) moved -= restored_.col(curve);
  return moved;
}

/// Of the residuals, times `scale`. They are cut by time, so that any basis with this spacing gets the same points.
std::vector<SplineSums> MarkovFit::stretches(double scale) const {
  const double duration = kStretchSplines * (basis_.knots()[1] - basis_.knots()[0]);
  std::vector<std::pair<Index, Interval>> all;
  for (Index i = 0; i < count(); ++i) {
    const std::span<const double> times = curves_[i].times;
    for (auto first = times.begin(); first != times.end();
         first = std::upper_bound(first, times.end(), *first + duration))
      all.emplace_back(i, Interval{*first, *first + duration});
  }
  const bool is_whole = std::ssize(all) <= kCurveStretches;
  std::vector<SplineSums> chosen(is_whole ? all.size() : kCurveStretches);
  parallel_for(chosen.size(), [&](std::size_t s) {
    const auto& [curve, span] = all[is_whole ? s : stretch_start(static_cast<Index>(s), 1, std::ssize(all))];
    const std::span<const double> times = curves_[curve].times;
    const auto first = std::ranges::lower_bound(times, span.from);
    const CurveView part = curves_[curve].part(first - times.begin(), std::ranges::upper_bound(times, span.to) - first);
    const std::vector<BasisRow> rows = basis_.at(part.times);
    const Vector fitted = basis_.evaluate(part.times, unbiased_offsets(curve));
    chosen[s] = {part, rows, scale * (SplineSums::standardised(part, *data_) - fitted), rows[0].first,
                 rows.back().first + 4 - rows[0].first};
  });
  return chosen;
}

void MarkovFit::fit_process(Index most_order) {
  stationary_ = estimate_process(stretches(1), stationary_, process_rules(most_order), *control_);
}

/// Without any detail, the directions take all that they can. The process would otherwise take up their variance.
void MarkovFit::start_directions(double noise_variance) {
  const MarkovProcess none(Vector(), Vector::Constant(basis_.size(), kRoundingShare));
  directions_ = clear_directions(candidate_directions(mean_.estimate(), components_), sums_, mean_.estimate(), none,
                                 noise_variance);
}

void MarkovFit::fit_directions() {
  check_stop(*control_);
  directions_ = clear_directions(candidate_directions(mean_.estimate(), components_), sums_, mean_.estimate(), detail(),
                                 stationary_.noise_variance);
}

void MarkovFit::fit_mean() {
  if (count() < 2) return;
  const double noise = stationary_.noise_variance;
  const MarkovProcess usual = detail();
  Eigen::ArrayXd precisions = Eigen::ArrayXd::Zero(basis_.size());
  for (Index i = 0; i < count(); ++i) precisions += presence(sums_[i]) / own_detail(i).variances().array();
  const Vector variances = (precisions > 0).select(precisions.inverse(), usual.variances() / count());
  SymmetricBand information = pooled(sums_, Vector::Ones(count())).gram;
  information.lower() /= noise;

  const auto score = [&](const Vector& mean) {
    Vector sum = Vector::Zero(mean.size());
    parallel_stream(
        sums_.size(), 1,
        [&](std::size_t i, std::size_t /*end*/) {
          check_stop(*control_);
          const auto curve = static_cast<Index>(i);
          return DetailPosterior(sums_[i], own_detail(curve)).score(offsets(curve, mean));
        },
        [&](const Vector& own, std::size_t /*end*/) { sum += own / noise; });
    return sum;
  };
  mean_.update({std::move(information), usual.with_variances(noise * variances), score}, *control_);
}

std::vector<Innovations> MarkovFit::innovations() const {
  const MarkovProcess process = detail();
  std::vector<Innovations> all(sums_.size());
  parallel_for(all.size(), [&](std::size_t i) {
    check_stop(*control_);
    all[i] = DetailPosterior(sums_[i], process)
                 .innovations(unbiased_offsets(static_cast<Index>(i)), stationary_.noise_variance);
  });
  return all;
}

std::optional<double> MarkovFit::fit_volatility() {
  constexpr int kMostSteps = 6;
  std::vector<Innovations> each = innovations();
  for (int step = 0; step < kMostSteps && (shared_ || vary_alike(each)); ++step) {
    Innovations all = each[0];
    for (const Innovations& own : std::span(each).subspan(1)) all.add(own);
    if (!shared_) {
      const std::optional<double> degrees = volatility_degrees({&all, 1}, least_volatility_gain);
      if (!degrees) break;
      shared_.emplace(basis_.size(), *degrees);
    }
    const bool moving = shared_->update(all);
    each = innovations();
    if (!moving) break;
  }
  return volatility_degrees(each, least_volatility_gain);
}

/// With r components from n curves, the share r / n of each curve's detail lies in their span, and so does that share
/// of its noise.
void MarkovFit::add_components() {
  const MarkovProcess process = detail();
  Matrix details(basis_.size(), std::min(count(), kMostComponentCurves));
  parallel_for(details.cols(), [&](std::size_t i) {
    const auto curve = static_cast<Index>(i);
    details.col(curve) = DetailPosterior(sums_[i], process).mean(offsets(curve, mean_.estimate()));
  });
  const Matrix combinations = correlated_combinations(details, process);
  if (combinations.cols() == 0) return;
  components_ = dense::product(details, combinations);
  const double share = static_cast<double>(combinations.cols()) / static_cast<double>(details.cols());
  restored_ = (1 / std::sqrt(1 - share) - 1) * (details - dense::product(components_, combinations.transpose()));
  // Of a curve with the average information.
  SplineSums typical = pooled(sums_, Vector::Ones(count()));
  typical.gram.lower() /= static_cast<double>(count());
  component_error_.add(share * stationary_.noise_variance,
                       DetailPosterior(typical, process).factor().inverse_band().spline_band());
  start_directions(stationary_.noise_variance);
}

BandedMatrix MarkovFit::estimation_error() const {
  BandedMatrix sum = mean_.error_in_curves();
  sum.add(1, component_error_);
  return sum;
}

double MarkovFit::lost_squares() const {
  Vector lost(count());
  parallel_for(sums_.size(), [&](std::size_t i) {
    const auto curve = static_cast<Index>(i);
    const DetailPosterior posterior(sums_[i], own_detail(curve));
    lost[curve] = posterior.distance(unbiased_offsets(curve)) - posterior.distance(offsets(curve, mean_.estimate()));
  });
  return lost.sum() / stationary_.noise_variance;
}

}  // namespace bfda
