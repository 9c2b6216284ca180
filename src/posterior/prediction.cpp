#include "posterior/prediction.hpp"

#include "core/text.hpp"
#include "core/unicode.hpp"
#include "posterior/effects.hpp"
#include "posterior/population.hpp"

namespace bfda {

BandWriter::BandWriter(const FitState& fit, std::size_t size, int derivative)
    : widths_(fit, derivative), derivative_(derivative) {
  validate_derivative(fit, derivative);
  require_memory(24 * static_cast<double>(size), "the predictions", "ask for fewer curves or times at once");
  resize(band_, size);
}

void BandWriter::write(const SmoothedCurve& curve, std::span<const double> times, std::size_t at) {
  const double width = widths_(curve);
  for (const BasisRow& row : curve.basis->at(times, derivative_)) store(band_, at++, curve.at(row, width));
}

void validate(const FitState& fit, const PredictOptions& options) {
  if (options.at && !options.grid.empty()) reject("give --at or --grid, not both");
  validate_derivative(fit, options.derivative);
  require_in_domain(fit, options.grid, "--grid");
}

std::shared_ptr<const FitState> changed_fit(std::shared_ptr<const FitState> fit, std::optional<Bands> bands,
                                            const Variables* covariates, bool new_curves, bool link_scale) {
  if (covariates != nullptr && covariates->names.empty() && covariates->baselines.empty() && fit->subjects &&
      new_curves)
    covariates = nullptr;  // a table of subjects alone
  if (covariates != nullptr && !fit->model.effects()) reject("the fit has no covariates, so it takes no --covariates");
  if (covariates == nullptr && fit->model.effects() && new_curves)
    reject("the fit has the covariates {}: give those of the new curves with --covariates",
           list_some(fit->model.effects()->table.variables().names));
  if (covariates == nullptr && (!bands || *bands == fit->bands) && !link_scale) return fit;
  auto changed = std::make_shared<FitState>(*fit);
  if (bands) changed->bands = *bands;
  changed->link_scale = fit->link_scale || link_scale;
  if (covariates != nullptr) {
    FixedEffects effects = *fit->model.effects();
    effects.table = CovariateTable(recode(*covariates, effects.table.variables()));
    changed->model.add(std::move(effects));
    changed->original = fit;
  }
  return changed;
}

Curves with_new_subjects(Curves curves, const FitState& fit, Variables& covariates) {
  const bool is_remembered = curves.notes().preparation.subject == fit.data.notes().preparation.subject;
  curves = with_named_subjects(std::move(curves), {&covariates.groupings}, is_remembered);
  covariates = with_subjects_rows(std::move(covariates), curves);
  return curves;
}

Target::Target(const std::shared_ptr<const FitState>& fit, const Curves* curves, const Variables* covariates,
               std::optional<Bands> bands, bool link_scale) {
  Variables table = covariates != nullptr ? *covariates : Variables();
  if (curves != nullptr && curves != &fit->observed()) fresh_ = with_new_subjects(*curves, *fit, table);
  fit_ = changed_fit(fit, bands, covariates != nullptr ? &table : nullptr, fresh_.has_value(), link_scale);
  if (fresh_) validate_new_curves(*fit_, *fresh_);
}

Band predict_expected(const FitState& fit, const PredictOptions& options) {
  const CovariateTable& table = fit.model.effects()->table;
  const Points at = options.at.value_or(Points());
  if (at.curves.size() != at.times.size())
    reject("there are {} curve names for {} times", at.curves.size(), at.times.size());
  require_in_domain(fit, at.times, "--at");
  const Matrix rows = table.of(options.at ? at.curves : table.variables().curves);
  const std::span<const double> grid = options.grid.empty() ? fit.grid : options.grid;
  Band all;
  for (Index first = 0, end = 0; first < rows.cols(); first = end) {
    for (++end; options.at && end < rows.cols() && at.curves[end] == at.curves[first];) ++end;
    const Band own = expected_curve(
        fit, rows.col(first), options.at ? std::span(at.times).subspan(first, end - first) : grid, options.derivative);
    for (std::size_t t = 0; t < own.mean.size(); ++t) append(all, {own.mean[t], own.lower[t], own.upper[t]});
  }
  return all;
}

void validate_new_curves(const FitState& fit, const Curves& curves) {
  const DataNotes &own = curves.notes(), &fitted = fit.data.notes();
  for (std::size_t i = 0; fitted.aligned && i < curves.size(); ++i) {
    if (curves.times(i)[0] != 0)
      reject("the fit counts time from each curve's first point, and curve {} does not: give --align start",
             in_quotes(curves.name(i)));
  }
  if (!own.time_unit.empty() && !fitted.time_unit.empty() && own.time_unit != fitted.time_unit &&
      own.time_format == fitted.time_format)
    reject("the new curves' times count in {}s, and the fit's in {}s: give them as plain numbers of {}s", own.time_unit,
           fitted.time_unit, fitted.time_unit);
  if ((curves.notes().time_format == TimeFormat::number) != (fit.data.notes().time_format == TimeFormat::number))
    reject("the new curves' times and the fit's must both be dates or both be numbers");
  require_in_domain(fit, curves);
  require_possible(fit.model.family, curves);
  if (!fit.observed().sizes().empty() && curves.sizes().empty())
    reject("the fit has trials or exposures, and the new curves have none: give --trials or --exposure");
  if (fit.model.effects()) (void)fit.model.effects()->table.of(curves);
  if (has_subjects(curves) && !fit.model.levels) reject("the fit has no subjects, so it takes no --subject");
}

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
                  const CurveVisitor& visit, bool with_residuals) {
  require_in_domain(fit, curves);
  const auto smooth = [&](const CurveSmoother& smoother, const CurveRange& range) {
    smoother.smooth(range, test, visit);
    return range.count;
  };
  stream_curves(
      fit, curves, control, "summarise", smooth, [](std::size_t /*count*/) {}, with_residuals);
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

double noise_sd(const Model& model, const Curves& observed, const SmoothedCurve& curve, std::size_t point) {
  if (!model.likelihood) return curve.noise_sd(point);
  const Datum datum = CurveData(model.family, observed, curve.index)[point];
  const double level = curve.distribution(curve.basis->at(datum.time)).mean();
  return model.likelihood->completed(datum, level).sd;
}

PointNoise point_noise(const FitState& fit, const Curves& curves, const Control& control) {
  if (is_discrete(fit.model.family))
    reject("values of --family {} have no normal noise: their means set their errors", name_of(fit.model.family));
  PointNoise noise{std::vector<double>(curves.observations()), std::vector<double>(curves.observations())};
  visit_curves(fit, curves, false, control, [&](const SmoothedCurve& curve) {
    for (std::size_t j = 0; j < curves.times(curve.index).size(); ++j) {
      noise.sd[curves.offset(curve.index) + j] = noise_sd(fit.model, curves, curve, j);
      noise.outlier[curves.offset(curve.index) + j] = curve.outlier(j);
    }
  });
  return noise;
}

PointwisePrediction::PointwisePrediction(const FitState& fit, const Points& points, int derivative)
    : fit_(fit), points_(points), writer_(fit, points.times.size(), derivative) {
  if (points.curves.size() != points.times.size())
    reject("there are {} curve names for {} times", points.curves.size(), points.times.size());
  require_in_domain(fit, points.times, "--at");
  for (std::size_t row = 0; row < points.times.size(); ++row) waiting_[composed(points.curves[row])].push_back(row);
}

void PointwisePrediction::add(const Curves& curves, const Control& control) {
  // Only the curves that are asked for are smoothed.
  std::vector<std::size_t> indices;
  for (const auto& [name, unused] : waiting_) {
    if (const std::optional<std::size_t> index = curves.find(name)) indices.push_back(*index);
  }
  if (indices.empty()) return;
  // Under subjects, the others inform them.
  const Curves wanted = fit_.model.levels ? curves : subset(curves, indices);
  visit_curves(fit_, wanted, false, control, [&](const SmoothedCurve& curve) {
    const auto rows = waiting_.find(composed(wanted.name(curve.index)));
    if (rows == waiting_.end()) return;
    for (const std::size_t row : rows->second) writer_.write(curve, {&points_.times[row], 1}, row);
  });
  for (const std::size_t i : indices) waiting_.erase(composed(curves.name(i)));
}

Band PointwisePrediction::take() {
  for (const std::string& name : points_.curves) {
    if (waiting_.contains(composed(name)))
      reject("--at asks for curve {}, which the data do not have", in_quotes(name));
  }
  return writer_.take();
}

}  // namespace bfda
