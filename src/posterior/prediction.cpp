#include "posterior/prediction.hpp"

#include "core/text.hpp"
#include "posterior/population.hpp"

namespace bfda {
namespace {

class BandWriter {
 public:
  BandWriter(const FitState& fit, std::size_t size, int derivative)
      : width_(band_width(fit.summary.level)), derivative_(derivative) {
    validate_derivative(fit, derivative);
    require_memory(24 * static_cast<double>(size), "the predictions", "ask for fewer curves or times at once");
    resize(band_, size);
  }

  void write(const SmoothedCurve& curve, std::span<const double> times, std::size_t at) {
    for (const BasisRow& row : curve.basis->at(times, derivative_)) store(band_, at++, curve.at(row, width_));
  }
  Band take() { return std::move(band_); }

 private:
  Band band_;
  double width_;
  int derivative_;
};

}  // namespace

void require_in_domain(const FitState& fit, std::span<const double> times, std::string_view what) {
  const auto [from, to] = fit.model.basis.periodic() ? Interval{-kMaxMagnitude, kMaxMagnitude} : fit.model.domain;
  const double slack = 0.01 * (to - from);  // new random times often fall a little beyond all the old ones
  const TimeFormat format = fit.data.notes().time_format;
  for (const double time : times) {
    if (time >= from - slack && time <= to + slack) continue;
    reject("{} has time {}, outside the fit's domain {} to {}: fit again with a wider --domain", what,
           time_text(time, format), time_text(from, format), time_text(to, format));
  }
}

void require_in_domain(const FitState& fit, const Curves& curves) {
  for (std::size_t i = 0; i < curves.size(); ++i) {
    const std::array ends{curves.times(i).front(), curves.times(i).back()};
    if (ends[0] < fit.model.domain.from || ends[1] > fit.model.domain.to)
      require_in_domain(fit, ends, "curve " + in_quotes(curves.name(i)));
  }
}

void validate_derivative(const FitState& fit, int derivative) {
  if (derivative < 0 || derivative > 2) reject("--derivative must be 0, 1 or 2, not {}", derivative);
  if (fit.model.basis.order() == 2 && derivative == 2) {
    reject("these curves are as rough as a random walk and have no second derivative: fit again with --nu 2.5 for one");
  }
}

void visit_curves(const FitState& fit, const Curves& curves, bool test, const Control& control,
                  const CurveVisitor& visit) {
  require_in_domain(fit, curves);
  const auto smooth = [&](const CurveSmoother& smoother, const CurveRange& range) {
    smoother.smooth(range, test, visit);
    return range.count;
  };
  stream_curves(fit, curves, control, "summarise", smooth, [](std::size_t /*count*/) {});
}

Band predict_on_grid(const FitState& fit, const Curves& curves, std::span<const double> times, int derivative,
                     const Control& control) {
  require_in_domain(fit, times, "the grid");
  BandWriter writer(fit, curves.size() * times.size(), derivative);
  visit_curves(fit, curves, false, control,
               [&](const SmoothedCurve& curve) { writer.write(curve, times, curve.index * times.size()); });
  return writer.take();
}

Band predict_observed(const FitState& fit, const Curves& curves, int derivative, const Control& control) {
  BandWriter writer(fit, curves.observations(), derivative);
  visit_curves(fit, curves, false, control, [&](const SmoothedCurve& curve) {
    writer.write(curve, curves.times(curve.index), curves.offset(curve.index));
  });
  return writer.take();
}

PointNoise point_noise(const FitState& fit, const Curves& curves, const Control& control) {
  PointNoise noise{std::vector<double>(curves.observations()), std::vector<double>(curves.observations())};
  visit_curves(fit, curves, false, control, [&](const SmoothedCurve& curve) {
    for (std::size_t j = 0; j < curves.times(curve.index).size(); ++j) {
      noise.sd[curves.offset(curve.index) + j] = curve.noise_sd(j);
      noise.outlier[curves.offset(curve.index) + j] = curve.outlier(j);
    }
  });
  return noise;
}

Band predict_at(const FitState& fit, const Curves& curves, const Points& points, int derivative,
                const Control& control) {
  if (points.curves.size() != points.times.size())
    reject("there are {} curve names for {} times", points.curves.size(), points.times.size());
  require_in_domain(fit, points.times, "--at");
  BandWriter writer(fit, points.times.size(), derivative);
  std::unordered_map<std::string_view, std::vector<std::size_t>> rows;
  for (std::size_t row = 0; row < points.times.size(); ++row) {
    const auto [entry, is_new] = rows.try_emplace(points.curves[row]);
    if (is_new && !curves.find(entry->first))
      reject("--at asks for curve {}, which the data do not have", in_quotes(entry->first));
    entry->second.push_back(row);
  }
  // Only the curves that are asked for are smoothed.
  std::vector<std::size_t> indices;
  indices.reserve(rows.size());
  for (const auto& [name, unused] : rows) indices.push_back(*curves.find(name));
  const Curves wanted = subset(curves, indices);
  visit_curves(fit, wanted, false, control, [&](const SmoothedCurve& curve) {
    for (const std::size_t row : rows.at(wanted.name(curve.index))) writer.write(curve, {&points.times[row], 1}, row);
  });
  return writer.take();
}

}  // namespace bfda
