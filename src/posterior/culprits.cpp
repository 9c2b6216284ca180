#include <numeric>

#include "core/processes.hpp"
#include "core/text.hpp"
#include "data/time_bins.hpp"
#include "posterior/checks.hpp"

namespace bfda {
namespace {

/// In standard deviations. Normal data never get so far, and ordinary departures from them seldom do.
constexpr double kFarOut = 8;
constexpr std::size_t kNamedCurves = 3;

enum class Fault { level, point, shape, aside, constant_aside, discounted };

struct Misfit {
  double size = 0;  // in standard deviations
  Fault fault = Fault::shape;
  std::size_t point = 0;
  double expected = 0;  // at that point
};

/// Measures a curve against the sample's others, not against the model's own scales: one wild value inflates those.
class Yardstick {
 public:
  Yardstick(const FitState& fit, const HeldOutSample& sample)
      : corridor_(sample.curves), bins_(sample.curves, 200, 20) {
    if (fit.model.basis.periodic()) period_ = fit.model.domain;
    std::vector<std::vector<double>> errors(bins_.size());
    std::vector<double> distances;
    for (std::size_t i = 0; i < sample.curves.size(); ++i) {
      const Vector standardised = sample.predictions[i].standardised();
      for (Index j = 0; j < standardised.size(); ++j)
        errors[bins_.of(sample.curves[i].times[j])].push_back(standardised[j]);
      distances.push_back(sample.predictions[i].mahalanobis / static_cast<double>(standardised.size()));
    }
    for (std::vector<double>& bin : errors) scales_.push_back(sturdy_deviation(bin));
    usual_distance_ = std::max(sample_quantile(distances, 0.5), 1e-12);
  }

  [[nodiscard]] Misfit measure(const CurveView& curve, const HeldOutCurve& prediction) const {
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
    // The largest of many errors is large by chance.
    worst.size = std::sqrt(std::max(0.0, worst.size * worst.size - 2 * std::log(points)));
    // Wilson and Hilferty's normal score, with a floor for how far curves ordinarily differ in their roughness.
    constexpr double kOrdinarySpread = 0.08;
    const double shape = (std::cbrt(prediction.mahalanobis / points / usual_distance_) - 1) /
                         std::sqrt(2 / (9 * points) + kOrdinarySpread * kOrdinarySpread);
    if (shape > worst.size)
      worst = {shape, worst.size > kFarOut ? Fault::point : Fault::shape, worst.point, worst.expected};
    const double level = corridor_.distance(curve, period_);
    if (level > kFarOut && points > 1) worst.fault = Fault::level;
    worst.size = std::max(worst.size, level);
    if (worst.fault == Fault::point && prediction.noise.is_outlier(worst.point)) worst.fault = Fault::discounted;
    if (prediction.noise.set_aside) worst.fault = Fault::aside;
    return worst;
  }

 private:
  std::optional<Interval> period_;
  Corridor corridor_;
  TimeBins bins_;
  std::vector<double> scales_;
  double usual_distance_;
};

std::string describe(const Curves& data, std::size_t curve, const Misfit& misfit) {
  std::string name = in_quotes(data.name(curve));
  if (misfit.fault != Fault::point) return name;
  const double value = data.values(curve)[misfit.point];
  constexpr double kRounding = 1e-12;  // beside a far larger value, the expected one is lost
  return fmt::format("{} at time {} ({:.6g}{})", name,
                     time_text(data.times(curve)[misfit.point], data.notes().time_format), value,
                     std::abs(misfit.expected) > kRounding * std::abs(value)
                         ? fmt::format(", where {:.3g} is expected", misfit.expected)
                         : "");
}

std::string warning_for(Fault fault, const std::string& culprits, bool several) {
  const char* curves = several ? "curves" : "curve";
  switch (fault) {
    case Fault::level:
      return fmt::format(
          "{} {} {} far from the others, and may spoil their results. Check the units, or fit without {}", curves,
          culprits, several ? "lie" : "lies", several ? "them" : "it");
    case Fault::point:
      return fmt::format(
          "a value is far from what its neighbours suggest in {} {}. If it is a fault or a code for a missing value, "
          "it spoils the results: remove it",
          curves, culprits);
    case Fault::aside:
    case Fault::constant_aside:
      return fmt::format("{} {} {} {} the others. So {} smoothed alone, and left out of the mean and the covariance{}",
                         curves, culprits, several ? "are" : "is",
                         fault == Fault::aside ? "far from" : "exactly constant, and unlike",
                         several ? "each is" : "it is", fault == Fault::aside ? ". Check the units" : "");
    default:
      break;
  }
  return fmt::format(
      "{} {} {} unlike the others in shape or in noise, so {} bands may be too narrow. Look at {} in the report",
      curves, culprits, several ? "are" : "is", several ? "their" : "its", several ? "them" : "it");
}

void warn_of_outliers(const Curves& data, const std::vector<std::vector<Misfit>>& outliers, std::string_view listed_in,
                      std::vector<std::string>& warnings) {
  constexpr std::size_t kNamed = 10;
  std::vector<std::pair<std::size_t, Misfit>> own;
  for (std::size_t i = 0; i < outliers.size(); ++i) {
    for (const Misfit& outlier : outliers[i]) own.emplace_back(i, outlier);
  }
  const double count = processes::total(own.size());
  if (count == 0) return;
  std::ranges::stable_sort(own, std::greater<>(), [](const auto& entry) { return entry.second.size; });
  std::vector<std::pair<double, std::string>> largest;
  for (std::size_t k = 0; k < kNamed; ++k) {
    const std::vector<double> sizes = processes::join<double>(std::array{k < own.size() ? own[k].second.size : 0});
    const auto texts = processes::gather(k < own.size() ? describe(data, own[k].first, own[k].second) : "");
    for (std::size_t rank = 0; rank < texts.size(); ++rank) {
      if (!texts[rank].empty()) largest.emplace_back(sizes[rank], texts[rank]);
    }
  }
  std::ranges::sort(largest, std::greater<>());
  std::string names;
  for (std::size_t k = 0; k < std::min(kNamed, largest.size()); ++k)
    names += (k > 0 ? ", curve " : "curve ") + largest[k].second;
  if (count > kNamed) names += fmt::format(" and {:.0f} more{}", count - kNamed, listed_in);
  warnings.push_back(fmt::format("{} discounted: {}. If such values are real, fit with --noise constant",
                                 count == 1 ? "an outlier was" : fmt::format("{:.0f} outliers were", count), names));
}

/// Each curve's misfit, and a warning of the outliers that were discounted.
std::vector<Misfit> measure_curves(const Curves& data, const HeldOutPredictor& predictor, const Yardstick& yardstick,
                                   std::string_view listed_in, const Control& control,
                                   std::vector<std::string>& warnings) {
  const auto curve = [&](std::size_t i) { return CurveView(data, i); };
  std::vector<Misfit> misfits(data.size());
  std::vector<std::vector<Misfit>> outliers(data.size());
  predictor.predict(data.size(), curve, control, [&](std::size_t i, const HeldOutCurve& prediction) {
    misfits[i] = yardstick.measure(curve(i), prediction);
    for (std::size_t j = 0; j < prediction.noise.outliers.size(); ++j) {
      const double error = prediction.errors[static_cast<Index>(j)];
      if (prediction.noise.is_outlier(j))
        outliers[i].push_back({std::abs(error) / prediction.ordinary_deviations[static_cast<Index>(j)], Fault::point, j,
                               data.values(i)[j] - error});
    }
  });
  warn_of_outliers(data, outliers, listed_in, warnings);
  return misfits;
}

std::vector<std::size_t> worst_first(const std::vector<Misfit>& misfits) {
  std::vector<std::size_t> order(misfits.size());
  std::iota(order.begin(), order.end(), 0);
  std::ranges::stable_sort(order, std::greater<>(), [&](std::size_t i) { return misfits[i].size; });
  return order;
}

}  // namespace

std::vector<std::string> find_strangers(const FitState& fit, const Curves& curves, const HeldOutSample& sample,
                                        const Control& control) {
  std::vector<std::string> warnings;
  const std::vector<Misfit> misfits =
      measure_curves(curves, HeldOutPredictor(fit, true), Yardstick(fit, sample), "", control, warnings);
  std::size_t count = 0;
  std::string names;
  for (const std::size_t i : worst_first(misfits)) {
    if (misfits[i].size > kFarOut && misfits[i].fault != Fault::discounted && ++count <= kNamedCurves)
      names += (count > 1 ? ", " : "") + describe(curves, i, misfits[i]);
  }
  if (count > kNamedCurves) names += fmt::format(" and {} more", count - kNamedCurves);
  if (count > 0) {
    warnings.push_back(fmt::format(
        "far from what the fitted curves suggest, and so perhaps wrongly smoothed: {} {}. Check the values and their "
        "units, or fit all curves together",
        count > 1 ? "curves" : "curve", names));
  }
  return warnings;
}

std::vector<std::size_t> find_culprits(const FitState& fit, const HeldOutPredictor& predictor,
                                       const HeldOutSample& sample, const Control& control,
                                       std::vector<std::string>& warnings) {
  const std::vector<Misfit> own =
      measure_curves(fit.data, predictor, Yardstick(fit, sample), " (see noise.csv)", control, warnings);
  const std::vector<Misfit> all = processes::join<Misfit>(own);
  const std::vector<std::size_t> order = worst_first(all);

  for (const Fault fault : {Fault::aside, Fault::constant_aside, Fault::level, Fault::point, Fault::shape}) {
    std::size_t count = 0;
    std::string names;
    for (const std::size_t i : order) {
      if (!(all[i].size > kFarOut) || (fault != Fault::point && all.size() == 1)) break;
      if (all[i].fault != fault || ++count > kNamedCurves) continue;
      const std::size_t local = i - fit.first_id;
      names += count > 1 ? ", " : "";
      for (const std::string& text : processes::gather(local < own.size() ? describe(fit.data, local, all[i]) : ""))
        names += text;
    }
    if (count > kNamedCurves)
      names += fmt::format(" and {} more (see misfit_rank in checks.csv)", count - kNamedCurves);
    if (count > 0) warnings.push_back(warning_for(fault, names, count > 1));
  }
  std::vector<std::size_t> ranks(own.size());
  for (std::size_t place = 0; place < order.size(); ++place) {
    if (order[place] - fit.first_id < ranks.size()) ranks[order[place] - fit.first_id] = place + 1;
  }
  return ranks;
}

}  // namespace bfda
