#include "condition/statistics.hpp"
#include "core/processes.hpp"
#include "core/text.hpp"
#include "data/time_bins.hpp"
#include "posterior/checks.hpp"
#include "posterior/findings.hpp"

namespace bfda {
namespace {

/// In standard deviations. Normal data never get so far, and ordinary departures from them seldom do.
constexpr double kFarOut = 8;
constexpr std::size_t kNamedOutliers = 10;

enum class Fault { level, point, shape, aside, constant_aside, discounted };

struct Misfit {
  double size = 0;  // in standard deviations
  Fault fault = Fault::shape;
  std::size_t point = 0;
  double expected = 0;  // at that point
};

/// Measures a curve against the sample's others, not against the model's own scales: one gross outlier inflates those.
class OutlierScorer {
 public:
  OutlierScorer(const FitState& fit, const LeaveOneOutSample& sample)
      : envelope_(sample.curves), bins_(sample.curves, 200, 20) {
    if (fit.model.basis.periodic()) period_ = fit.model.domain;
    std::vector<std::vector<double>> errors(bins_.size());
    std::vector<double> distances;
    for (std::size_t i = 0; i < sample.curves.size(); ++i) {
      const Vector standardised = sample.predictions[i].standardised();
      for (Index j = 0; j < standardised.size(); ++j)
        errors[bins_.of(sample.curves[i].times[j])].push_back(standardised[j]);
      distances.push_back(sample.predictions[i].mahalanobis / static_cast<double>(standardised.size()));
    }
    for (std::vector<double>& bin : errors) scales_.push_back(robust_scale(bin));
    usual_distance_ = std::max(sample_quantile(distances, 0.5), 1e-12);
  }

  [[nodiscard]] Misfit measure(const CurveView& curve, const LeaveOneOutCurve& prediction) const {
    if (prediction.noise.constant)
      return prediction.noise.set_aside ? Misfit{2 * kFarOut, Fault::constant_aside} : Misfit();
    const auto points = static_cast<double>(curve.times.size());
    Misfit worst{0, Fault::point};
    const Vector sizes = prediction.errors.cwiseAbs().cwiseQuotient(prediction.ordinary_deviations);
    for (Index j = 0; j < sizes.size(); ++j) {
      // A scale below the model's, found from few points, is believed only for errors that are large by both.
      constexpr double kLeastScale = 0.5;
      const double scale =
          std::max(scales_[bins_.of(period_ ? fold(curve.times[j], *period_) : curve.times[j])], kLeastScale);
      if (sizes[j] / scale > worst.size)
        worst = {sizes[j] / scale, Fault::point, static_cast<std::size_t>(j), curve.values[j] - prediction.errors[j]};
    }
    // The largest of n squared normal errors is about 2 log n by chance.
    worst.size = std::sqrt(std::max(0.0, worst.size * worst.size - 2 * std::log(points)));
    // Wilson and Hilferty's normal score, with a floor for how far curves ordinarily differ in their roughness.
    constexpr double kOrdinarySpread = 0.08;
    const double shape = (std::cbrt(prediction.mahalanobis / points / usual_distance_) - 1) /
                         std::sqrt(2 / (9 * points) + kOrdinarySpread * kOrdinarySpread);
    if (shape > worst.size)
      worst = {shape, worst.size > kFarOut ? Fault::point : Fault::shape, worst.point, worst.expected};
    const double level = envelope_.distance(curve, period_);
    if (level > kFarOut && points > 1) worst.fault = Fault::level;
    worst.size = std::max(worst.size, level);
    if (worst.fault == Fault::point && prediction.noise.is_outlier(worst.point)) worst.fault = Fault::discounted;
    if (prediction.noise.set_aside) worst.fault = Fault::aside;
    return worst;
  }

 private:
  std::optional<Interval> period_;
  RobustEnvelope envelope_;
  TimeBins bins_;
  std::vector<double> scales_;
  double usual_distance_;
};

/// The `link` is that of the working values, which are told on the data's scale.
std::string describe(const Curves& data, Link link, std::size_t curve, const Misfit& misfit) {
  std::string name = in_quotes(data.name(curve));
  if (misfit.fault != Fault::point) return name;
  const double value = data.values(curve)[misfit.point];
  constexpr double kRounding = 1e-12;  // beside a far larger value, the expected one is lost
  return fmt::format("{} at time {} ({:.6g}{})", name,
                     time_text(data.times(curve)[misfit.point], data.notes().time_format), inverse_link(link, value),
                     std::abs(misfit.expected) > kRounding * std::abs(value)
                         ? fmt::format(", where {:.3g} is expected", inverse_link(link, misfit.expected))
                         : "");
}

std::string warning_for(Fault fault, const std::string& outlying, bool several) {
  const char* curves = several ? "curves" : "curve";
  switch (fault) {
    case Fault::level:
      return fmt::format(
          "{} {} {} far from the others, and may spoil their results. Check the units, or fit without {}", curves,
          outlying, several ? "lie" : "lies", several ? "them" : "it");
    case Fault::point:
      return fmt::format(
          "a value is far from what its neighbours suggest in {} {}. If it is a fault or a code for a missing value, "
          "it spoils the results: remove it",
          curves, outlying);
    case Fault::aside:
    case Fault::constant_aside:
      return fmt::format("{} {} {} {} the others. So {} smoothed alone, and left out of the mean and the covariance{}",
                         curves, outlying, several ? "are" : "is",
                         fault == Fault::aside ? "far from" : "exactly constant, and unlike",
                         several ? "each is" : "it is", fault == Fault::aside ? ". Check the units" : "");
    default:
      break;
  }
  return fmt::format(
      "{} {} {} unlike the others in shape or in noise, so {} bands may be too narrow. Look at {} in the report",
      curves, outlying, several ? "are" : "is", several ? "their" : "its", several ? "them" : "it");
}

void warn_of_outliers(const Findings& outliers, std::string_view listed_in, std::vector<std::string>& warnings) {
  if (outliers.count() == 0) return;
  warnings.push_back(
      fmt::format("{} discounted: curve {}. If such values are real, fit with --noise constant",
                  outliers.count() == 1 ? "an outlier was" : fmt::format("{} outliers were", outliers.count()),
                  outliers.names(", curve ", listed_in)));
}

/// Each curve's misfit. The points that were discounted are added to `discounted`.
std::vector<Misfit> measure_curves(const Curves& data, const Model& model, const LeaveOneOutPredictor& predictor,
                                   const OutlierScorer& scorer, const Control& control, Findings& discounted) {
  constexpr std::size_t kBlock = 65'536;
  std::vector<Misfit> misfits(data.size());
  for (std::size_t first = 0; first < data.size(); first += kBlock) {
    const OffsetRange block({data, first, std::min(kBlock, data.size() - first)}, model);
    const auto curve = [&](std::size_t i) { return block.unweighted(first + i); };
    std::vector<std::vector<Misfit>> outliers(block.count);
    predictor.screen(outliers.size(), curve, control, [&](std::size_t i, const LeaveOneOutCurve& prediction) {
      misfits[first + i] = scorer.measure(curve(i), prediction);
      for (std::size_t j = 0; j < prediction.noise.outliers.size(); ++j) {
        const double error = prediction.errors[static_cast<Index>(j)];
        if (prediction.noise.is_outlier(j))
          outliers[i].push_back({std::abs(error) / prediction.ordinary_deviations[static_cast<Index>(j)], Fault::point,
                                 j, curve(i).values[j] - error});
      }
    });
    for (std::size_t i = 0; i < outliers.size(); ++i) {
      for (const Misfit& outlier : outliers[i])
        discounted.add(outlier.size, [&] { return describe(data, model.link(), first + i, outlier); });
    }
  }
  return misfits;
}

}  // namespace

std::vector<std::string> warn_of_outlying_new_curves(const FitState& fit, const LeaveOneOutPredictor& predictor,
                                                     const LeaveOneOutSample& sample, const NextBatch& next,
                                                     const Model& model, const Control& control) {
  const OutlierScorer scorer(fit, sample);
  Findings outliers(kNamedOutliers), outlying(kNamedCurves);
  while (const Curves* curves = next()) {
    const std::vector<Misfit> misfits = measure_curves(*curves, model, predictor, scorer, control, outliers);
    for (std::size_t i = 0; i < misfits.size(); ++i) {
      if (misfits[i].size > kFarOut && misfits[i].fault != Fault::discounted)
        outlying.add(misfits[i].size, [&] { return describe(*curves, model.link(), i, misfits[i]); });
    }
  }
  std::vector<std::string> warnings;
  warn_of_outliers(outliers, "", warnings);
  if (outlying.count() > 0) {
    warnings.push_back(fmt::format(
        "far from what the fitted curves suggest, and so perhaps wrongly smoothed: {} {}. Check the values and their "
        "units, or fit all curves together",
        outlying.count() > 1 ? "curves" : "curve", outlying.names(", ", "")));
  }
  return warnings;
}

std::vector<std::size_t> rank_misfits(const FitState& fit, const LeaveOneOutPredictor& predictor,
                                      const LeaveOneOutSample& sample, const Control& control,
                                      std::vector<std::string>& warnings) {
  Findings outliers(kNamedOutliers);
  const std::vector<Misfit> own =
      measure_curves(fit.data, fit.model, predictor, OutlierScorer(fit, sample), control, outliers);
  warn_of_outliers(outliers.joined(), " (see noise.csv)", warnings);
  for (const Fault fault : {Fault::aside, Fault::constant_aside, Fault::level, Fault::point, Fault::shape}) {
    if (fault != Fault::point && fit.curves == 1) continue;
    Findings outlying(kNamedCurves);
    for (std::size_t i = 0; i < own.size(); ++i) {
      if (own[i].fault == fault && own[i].size > kFarOut)
        outlying.add(own[i].size, [&] { return describe(fit.data, fit.model.link(), i, own[i]); });
    }
    outlying = outlying.joined();
    if (outlying.count() > 0)
      warnings.push_back(
          warning_for(fault, outlying.names(", ", " (see misfit_rank in checks.csv)"), outlying.count() > 1));
  }
  std::vector<double> sizes(own.size());
  std::ranges::transform(own, sizes.begin(), &Misfit::size);
  return ranks_among_all(sizes, fit.first_id);
}

}  // namespace bfda
