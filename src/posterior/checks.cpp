#include "posterior/checks.hpp"

#include <numeric>

#include "common/host_random.hpp"
#include "core/processes.hpp"
#include "core/text.hpp"
#include "data/point_lists.hpp"
#include "data/time_bins.hpp"
#include "posterior/clustered_mean.hpp"
#include "posterior/curves.hpp"
#include "posterior/propagation.hpp"
#include "posterior/quantile_checks.hpp"
#include "posterior/remedies.hpp"
#include "posterior/roughness.hpp"

namespace bfda {
namespace {

// A check fails if it misses by enough to matter, and by more than chance.

constexpr double kLevel = 0.95;

std::span<const CurveView> checked_curves(const DataSummary& data) {
  constexpr std::size_t kEnoughPoints = 50'000, kEnoughCurves = 100;
  return leading_curves(data.sample, kEnoughPoints, kEnoughCurves);
}

/// The probability of at least so many successes.
double binomial_tail(double successes, double trials, double chance) {
  double term = std::pow(1 - chance, trials), below = 0;
  for (int k = 0; k < successes; ++k) {
    below += term;
    term *= (trials - k) / (k + 1) * chance / (1 - chance);
  }
  return 1 - below;
}

bool has_repeats(const CurveView& curve) {
  return std::ranges::adjacent_find(curve.times) != curve.times.end();
}

/// Repeated measurements are stored by their size, which would pass for structure.
void add_with_repeats_shuffled(const CurveView& curve, PointLists& lists) {
  const Random random({0, 0, 1, Purpose::subsample}, lists.curves().size());
  std::vector<std::size_t> order(curve.times.size());
  std::iota(order.begin(), order.end(), 0);
  std::ranges::sort(order, {}, [&](std::size_t j) { return std::pair(curve.times[j], random.uniform(j)); });
  lists.add(curve, order);
}

LeaveOneOutSample predict_left_out(std::span<const CurveView> curves, const LeaveOneOutPredictor& predictor,
                                   const Control& control) {
  std::vector<LeaveOneOutCurve> predictions(curves.size());
  predictor.predict(
      curves.size(), [&](std::size_t i) { return curves[i]; }, control,
      [&](std::size_t i, LeaveOneOutCurve prediction) { predictions[i] = std::move(prediction); });
  const bool all_alone =
      std::ranges::all_of(predictions, [](const LeaveOneOutCurve& own) { return own.noise.stands_alone(); });
  LeaveOneOutSample sample;
  for (std::size_t i = 0; i < curves.size(); ++i) {
    if (predictions[i].noise.stands_alone() && !all_alone) continue;
    sample.curves.push_back(curves[i]);
    sample.predictions.push_back(std::move(predictions[i]));
  }
  return sample;
}

DataSummary summarise_fitted_data(const FitState& fit) {
  GridSettings grids{.domain = fit.model.domain};
  if (fit.model.basis.periodic()) grids.period = fit.model.domain.to - fit.model.domain.from;
  return fit.summarise(grids);
}

class Checker {
 public:
  Checker(const FitState& fit, const LeaveOneOutSample& sample, const PriorSettings& options, Summary& summary)
      : fit_(fit), remedies_(fit, options), sample_(sample), summary_(summary) {
    for (std::size_t i = 0; i < sample.curves.size(); ++i) {
      const Vector errors = sample.predictions[i].standardised();
      for (Index j = 0; j < errors.size(); ++j) {
        const double tail = sample.predictions[i].tail_probability(j, *fit.model.observations, fit.noise_variance);
        points_.push_back({sample.curves[i].times[j], i, errors[j], tail > 1 - kLevel});
      }
    }
    std::ranges::stable_sort(points_, {}, &Point::time);
  }

  void coverage() {
    constexpr double kLeastOverall = 0.91, kLeastLocal = 0.85;
    const TimeBins bins(sample_.curves, 8, 50);
    ClusteredMean overall;
    std::vector<ClusteredMean> by_time(bins.size());
    for (const Point& point : points_) {
      for (ClusteredMean* share : {&overall, &by_time[bins.of(point.time)]})
        share->add(point.curve, point.is_covered ? 1.0 : 0.0);
    }
    const auto falls_below = [](const ClusteredMean& share, double least) {
      return share.mean() < least && share.differs_from(kLevel, kLevel * (1 - kLevel));
    };
    const bool fails = falls_below(overall, kLeastOverall);
    record("coverage", overall.mean(), fails,
           fmt::format("95% intervals for held-out points cover only {:.0f}%, so the bands are too narrow. {}",
                       100 * overall.mean(), remedies_.for_missed_detail()));
    const auto worst = std::ranges::min_element(by_time, {}, &ClusteredMean::mean);
    const Interval when = bins.span(worst - by_time.begin());
    record("least_coverage_by_time", worst->mean(), falls_below(*worst, kLeastLocal),
           fails
               ? ""
               : fmt::format("95% intervals for held-out points cover only {:.0f}% from time {} to {}, so the bands "
                             "are too narrow there. {}",
                             100 * worst->mean(), time(when.from), time(when.to), remedies_.for_local_undercoverage()));
  }

  /// `in_order` has the points as they were measured: unfolded, and with repeats in no order.
  void structure(const LeaveOneOutSample& in_order) {
    constexpr double kMostCorrelation = 0.15, kLargestTerm = 9;  // one gross outlier is not structure
    ClusteredMean along, across;
    for (std::size_t i = 0; i < in_order.curves.size(); ++i) {
      for (const double term : in_order.predictions[i].structure)
        along.add(i, std::clamp(term, -kLargestTerm, kLargestTerm));
    }
    for (std::size_t j = 1; j < points_.size(); ++j) {
      if (points_[j].curve != points_[j - 1].curve)
        across.add(0, std::clamp(points_[j].error * points_[j - 1].error, -kLargestTerm, kLargestTerm));
    }
    const auto fails = [](const ClusteredMean& terms) {
      return terms.mean() > kMostCorrelation && terms.differs_from(0);
    };
    record("correlation_along_curves", along.mean(), fails(along),
           fmt::format("neighbouring errors of a curve go together (correlation {:.2f}), so the curves have detail "
                       "that was taken for noise, or the noise is correlated. {}",
                       along.mean(), remedies_.for_correlated_errors()));
    record("correlation_across_curves", across.mean(), fails(across),
           fmt::format("different curves err alike at the same times (correlation {:.2f}), so they share detail that "
                       "the fit misses. {}",
                       across.mean(), remedies_.for_missed_detail()));
  }

  /// Errors that lean to one side are peaks or dips that fell between a curve's other points.
  void symmetry() {
    constexpr double kMostSkewness = 0.5, kLargestError = 3;
    ClusteredMean skewness;
    for (const Point& point : points_) {
      const double error = std::clamp(point.error, -kLargestError, kLargestError);
      skewness.add(point.curve, error * (error * error - 3));  // the third Hermite polynomial
    }
    record("skewness", skewness.mean(), std::abs(skewness.mean()) > kMostSkewness && skewness.differs_from(0),
           fmt::format("the errors at held-out points are skewed ({:.1f}). Either the noise is, or the curves have {} "
                       "too brief for their times, which the bands miss. {}",
                       skewness.mean(), skewness.mean() > 0 ? "peaks" : "dips", remedies_.for_skewness()));
  }

  void interpolation(const LeaveOneOutSample& in_order) {
    constexpr double kMostRatio = 1.05;
    ClusteredMean model, line, excess;
    for (std::size_t i = 0; i < in_order.curves.size(); ++i) {
      const auto times = in_order.curves[i].times, values = in_order.curves[i].values;
      const WorkingData& noise = in_order.predictions[i].noise;
      // A curve that does not repeat shows it at its ends, where its one neighbour is the plain guess.
      const std::size_t margin = fit_.model.basis.periodic() && times.size() > 1 ? 0 : 1;
      for (std::size_t j = margin; j + margin < times.size(); ++j) {
        const std::size_t before = j > 0 ? j - 1 : 1, after = j + 1 < times.size() ? j + 1 : j - 1;
        if (noise.is_outlier(before) || noise.is_outlier(j) || noise.is_outlier(after)) continue;
        const double own = std::pow(in_order.predictions[i].errors[static_cast<Index>(j)], 2);
        const double plain =
            std::pow(values[j] - (before == after ? values[before] : between_neighbours(times, values, j)), 2);
        model.add(i, own);
        line.add(i, plain);
        excess.add(i, own - plain);
      }
    }
    if (!(line.mean() > 0)) return;
    const double ratio = std::sqrt(model.mean() / line.mean());
    record("error_over_interpolation", ratio, ratio > kMostRatio && excess.differs_from(0),
           fmt::format("held-out points are predicted worse than by straight lines between their neighbours ({:.3g} "
                       "against {:.3g}). {}",
                       std::sqrt(model.mean()), std::sqrt(line.mean()), remedies_.for_missed_detail()));
  }

  /// On evenly spread runs of curves, with few draws.
  void fit_test(const Control& control) {
    constexpr std::size_t kRuns = 16;
    constexpr double kEnoughPoints = 4000;  // in a run
    const auto length = static_cast<std::size_t>(std::clamp(
        kEnoughPoints * static_cast<double>(fit_.curves) / processes::total(fit_.data.observations()), 4.0, 16.0));
    constexpr int kDraws = 32;
    constexpr double kMostShare = 0.15, kChance = 0.002;
    const std::unique_ptr<CurveSmoother> smoother = make_curve_smoother(fit_, kDraws);
    const std::size_t stride = std::max(length, fit_.curves / kRuns);
    Eigen::Array<double, 2, kRuns> counts = Eigen::Array<double, 2, kRuns>::Zero();
    parallel_for(kRuns, [&](std::size_t run) {
      check_stop(control);
      const auto local = [&](std::size_t id) {
        return std::clamp(id, fit_.first_id, fit_.first_id + fit_.data.size()) - fit_.first_id;
      };
      const std::size_t first = local(run * stride), end = local(run * stride + length);
      if (first == end) return;
      smoother->smooth({fit_.data, first, end - first, fit_.first_id}, true, [&](const SmoothedCurve& curve) {
        counts.col(static_cast<Index>(run)) += Eigen::Array2d(curve.p_value < 1 - kLevel ? 1 : 0, 1);
      });
    });
    const double poor = processes::total(counts.row(0).sum()), tested = processes::total(counts.row(1).sum());
    record("share_failing_fit_test", poor / tested,
           poor > kMostShare * tested && binomial_tail(poor, tested, 1 - kLevel) < kChance,
           fmt::format("{} of {} tested curves fail the fit test (p < 0.05): their noise is not as the model has it, "
                       "so some bands are wrong. {}, and see p_value in checks.csv, and the residuals in the report",
                       poor, tested, remedies_.for_noise_distribution()));
  }

  void short_range_variation(const DataSummary& data) {
    const std::optional<std::string> remedy = remedies_.for_short_range_variation();
    const auto component = remedy ? short_range_component(fit_, data, sample_) : std::nullopt;
    if (!component) return;
    summary_.warnings.push_back(fmt::format(
        "the curves have short-range variation, with a standard deviation of {:.2g} and a range of about {:.2g}{}. It "
        "was taken for their own detail, but no data can tell that from correlated noise. If it is noise, the bands "
        "are too narrow. {}",
        component->deviation, component->range, fit_.data.notes().time_format == TimeFormat::number ? "" : " days",
        *remedy));
  }

 private:
  struct Point {
    double time;
    std::size_t curve;
    double error;     // standardised
    bool is_covered;  // by its predictive interval
  };

  void record(std::string name, double value, bool fails, std::string warning) {
    if (!std::isfinite(value)) return;
    summary_.checks.push_back({std::move(name), value, !fails});
    if (fails && !warning.empty()) summary_.warnings.push_back(std::move(warning));
  }

  [[nodiscard]] std::string time(double value) const {
    const TimeFormat format = fit_.data.notes().time_format;
    return format == TimeFormat::number ? fmt::format("{:.6g}", value) : time_text(value, format);
  }

  const FitState& fit_;
  Remedies remedies_;
  const LeaveOneOutSample& sample_;
  Summary& summary_;
  std::vector<Point> points_;  // in order of time
};

}  // namespace

void check_fit(const DataSummary& data, const PriorSettings& options, const Control& control, FitState& fit) {
  if (fit.model.likelihood) return check_quantile_residuals(control, fit);
  const Stopwatch watch;
  const LeaveOneOutPredictor predictor(fit);
  const LeaveOneOutSample sample = predict_left_out(checked_curves(data), predictor, control);
  PointLists measured;
  if (data.periodic || std::ranges::any_of(sample.curves, has_repeats)) {
    const DataSummary unfolded = data.periodic ? fit.summarise({}) : data;
    for (const CurveView& curve : checked_curves(unfolded)) add_with_repeats_shuffled(curve, measured);
  }
  const LeaveOneOutSample reordered = predict_left_out(measured.curves(), predictor, control);
  const LeaveOneOutSample& in_order = measured.curves().empty() ? sample : reordered;
  fit.misfit_ranks = rank_misfits(fit, predictor, sample, control, fit.summary.warnings);
  constexpr double kFewestSecondPoints = 0.02;  // for each curve
  if (!fit.model.observations->has_known_errors() &&
      data.observations - data.curves < kFewestSecondPoints * data.curves) {
    fit.summary.warnings.emplace_back(
        "nearly every curve has a single point, so the noise cannot be told from the variation between curves. Only "
        "the mean can be trusted. Check that the column of curve names is the right one");
  }
  Checker checker(fit, sample, options, fit.summary);
  checker.coverage();
  checker.structure(in_order);
  checker.symmetry();
  checker.interpolation(in_order);
  checker.fit_test(control);
  checker.short_range_variation(data);
  fit.summary.seconds.summarise += watch.seconds();
}

std::vector<std::size_t> misfit_ranks(const FitState& fit, const Control& control) {
  if (fit.misfit_ranks.size() == fit.data.size()) return fit.misfit_ranks;
  const LeaveOneOutPredictor predictor(fit);
  std::vector<std::string> known_warnings;
  const DataSummary data = summarise_fitted_data(fit);
  return rank_misfits(fit, predictor, predict_left_out(checked_curves(data), predictor, control), control,
                      known_warnings);
}

std::string no_subjects_warning(const FitState& fit) {
  return fmt::format(
      "the new curves have no column {}, so each was taken for that of a new subject. If they have subjects, give "
      "--subject",
      in_quotes(fit.data.notes().subjects.column));
}

std::vector<std::string> check_new_curves(const FitState& fit, const NextBatch& next, const Control& control,
                                          const FitState& changed) {
  if (fit.model.likelihood) return warn_of_unlikely_new_curves(changed, next, control);
  const DataSummary data = summarise_fitted_data(fit);
  LeaveOneOutPredictor predictor(fit);
  const LeaveOneOutSample sample = predict_left_out(checked_curves(data), predictor, control);
  predictor.expect_new_curves();
  bool has_errors = false, lacks_subjects = false;
  std::optional<WorkingValues> working;
  const auto noting_errors = [&]() -> const Curves* {
    const Curves* curves = next();
    if (curves == nullptr) return nullptr;
    has_errors = !curves->sds().empty();
    lacks_subjects = fit.model.levels && !has_subjects(*curves);
    return &working.emplace(changed, *curves, control).curves();
  };
  std::vector<std::string> warnings =
      warn_of_outlying_new_curves(fit, predictor, sample, noting_errors, changed.model, control);
  if (!has_errors && !fit.data.sds().empty()) {
    warnings.push_back(fmt::format(
        "the fit had known errors and the new curves have none, so each of their points is given the typical {:.3g}. "
        "Give --columns CURVE,T,Y,SD if you have them",
        std::sqrt(fit.noise_variance)));
  }
  if (lacks_subjects) warnings.push_back(no_subjects_warning(fit));
  if (has_errors && fit.recipe.smooths_separately())
    warnings.emplace_back("the standard deviations are not used, since the fit is by css");
  return warnings;
}

}  // namespace bfda
