#include "io/reading/preparation.hpp"

#include <algorithm>

#include "core/options.hpp"
#include "core/text.hpp"
#include "core/unicode.hpp"
#include "data/copies.hpp"
#include "io/reading/angles.hpp"
#include "io/reading/censoring.hpp"
#include "io/reading/hints.hpp"
#include "io/reading/selection.hpp"
#include "io/reading/time_axis.hpp"

namespace bfda {
namespace {

/// The given options, and in place of the others the remembered ones.
Preparation plan_of(const ReadOptions& options) {
  Preparation plan = options.remembered.value_or(Preparation());
  plan.exclude = chosen_list(options, &ReadOptions::exclude, &Preparation::exclude);
  plan.missing = chosen_list(options, &ReadOptions::missing, &Preparation::missing);
  if (!options.split.empty()) plan.split = options.split;
  if (!options.time_unit.empty()) plan.time_unit = unit_named(options.time_unit).name;
  if (!options.subject.empty()) plan.subject = options.subject;
  if (options.unwrap) plan.unwrap = options.unwrap;
  if (!options.trials.empty() || !options.exposure.empty())
    std::tie(plan.trials, plan.exposure) = std::tie(options.trials, options.exposure);
  const CensoringLimits limits(options);
  plan.lower_limit = limits.lower;
  plan.upper_limit = limits.upper;
  plan.align = plan.align || options.align == Alignment::start;
  return plan;
}

}  // namespace

void validate(const ReadOptions& options) {
  require_above("--unwrap", options.unwrap, 0);
  if (!options.time_unit.empty() && unit_named(options.time_unit).seconds == 0)
    reject("--time-unit must be second, minute, hour or day, not {}", in_quotes(options.time_unit));
  if (!options.split.empty()) validate_split(options.split);
  if (!options.trials.empty() && !options.exposure.empty())
    reject("--trials is for successes and --exposure for counts: give only one");
  for (const std::optional<double>& limit : {options.lower_limit, options.upper_limit}) {
    if (limit) require_finite("--limits", {&*limit, 1});
  }
  if (options.lower_limit && options.upper_limit && *options.lower_limit >= *options.upper_limit)
    reject("--limits must have LOW below HIGH, not {},{}", *options.lower_limit, *options.upper_limit);
}

bool keeps_local_time(const ReadOptions& options) {
  return !plan_of(options).split.empty();
}

bool needs_all_curves(const ReadOptions& options) {
  return !options.split.empty() || !options.time_unit.empty() || options.unwrap || !options.exclude.empty() ||
         options.curves == CurveNames::files;
}

Preparer::Preparer(const ReadOptions& options)
    : options_(options),
      plan_(plan_of(options)),
      unwrap_is_settled_(options.remembered && options.remembered->unwrap == plan_.unwrap) {
  validate(options);
  for (const std::string& name : plan_.exclude) excluded_.insert(composed(name));
  if (!options.exclude.empty()) unmatched_ = excluded_;
}

Curves Preparer::without_codes(Curves curves) const {
  const MissingCodes codes(options_);
  const auto is_code = [&](double value) { return codes.has_number(value); };
  if (codes.empty() || std::ranges::none_of(curves.values(), is_code)) return curves;
  CurvesBuilder builder;
  for (std::size_t i = 0; i < curves.size(); ++i) {
    std::vector<double> values(curves.values(i).begin(), curves.values(i).end());
    const std::span<const double> sides = curves.censoring(i);
    for (std::size_t j = 0; j < values.size(); ++j) {
      if (is_code(values[j]) && (sides.empty() || sides[j] == 0)) values[j] = NAN;
    }
    builder.add(curves.name(i), curves.times(i), values, curves.details(i));
  }
  return builder.build(curves.notes());
}

Curves Preparer::without_excluded(Curves curves) {
  const bool is_remembered = options_.exclude.empty();
  // The position of a fitted curve says nothing of a new one.
  if (excluded_.empty() || (is_remembered && curves.notes().naming != Naming::given)) return curves;
  CurvesBuilder builder;
  std::vector<std::string> dropped;
  for (std::size_t i = 0; i < curves.size(); ++i) {
    const std::string name = composed(curves.name(i));
    if (excluded_.contains(name)) {
      unmatched_.erase(name);
      dropped.push_back(curves.name(i));
    } else {
      builder.add(curves.name(i), curves.times(i), curves.values(i), curves.details(i));
    }
  }
  DataNotes notes = curves.notes();
  for (const std::string& name : notes.empty_curves) unmatched_.erase(composed(name));
  if (!dropped.empty()) notes.description += "; without curve " + list_some(dropped);
  if (!dropped.empty() && is_remembered) notes.warnings.push_back(remembered_flag_warning("--exclude", dropped));
  return builder.build(std::move(notes));
}

Curves Preparer::in_time_unit(Curves curves) {
  if (plan_.time_unit.empty() || curves.size() == 0) return curves;
  const DataNotes& notes = curves.notes();
  const bool is_dated = notes.time_format != TimeFormat::number;
  if (is_dated && !plan_.time_origin) plan_.time_origin = std::ranges::min(curves.times());
  if (is_dated || !notes.time_unit.empty())
    return converted(std::move(curves), unit_named(plan_.time_unit), plan_.time_origin.value_or(0));
  DataNotes stated = notes;
  stated.time_unit = plan_.time_unit;
  stated.warnings.push_back(fmt::format(
      "the data do not state the unit of their times, so those were taken to be {}s as they stand. To have them "
      "converted, put their unit in the heading, as in 'time (s)'",
      plan_.time_unit));
  curves.set_notes(std::move(stated));
  return curves;
}

Curves Preparer::apply(Curves curves) {
  curves = censored_at(without_excluded(without_codes(std::move(curves))), CensoringLimits(options_));
  if (curves.size() > 0 && curves.sizes().empty() && !(plan_.trials + plan_.exposure).empty())
    reject("{0} --{1}, but these curves have no {1}",
           (options_.trials + options_.exposure).empty() ? "the fit had" : "there is",
           plan_.trials.empty() ? "exposure" : "trials");
  if (plan_.unwrap && !curves.censoring().empty()) reject("--unwrap is for angles, which cannot be censored");
  if (!plan_.split.empty()) {
    if (curves.notes().time_format == TimeFormat::number) curves = in_time_unit(std::move(curves));
    if (!options_.split.empty() || needs_splitting(curves, plan_.split))
      curves = without_excluded(split_curves(curves, plan_.split, unit_named(plan_.time_unit)));
  }
  if (plan_.align) curves = align_starts(curves);
  curves = in_time_unit(std::move(curves));
  if (plan_.unwrap && curves.size() > 0) curves = unwrapped(curves, plan_, !std::exchange(unwrap_is_settled_, true));
  curves = without_copies(std::move(curves));

  DataNotes notes = curves.notes();
  const Preparation of_table = std::exchange(notes.preparation, plan_);
  notes.preparation.table = of_table.table;
  notes.preparation.columns = of_table.columns;
  notes.preparation.where = of_table.where;
  if (!(of_table.trials + of_table.exposure).empty())
    std::tie(notes.preparation.trials, notes.preparation.exposure) = std::tie(of_table.trials, of_table.exposure);
  curves.set_notes(std::move(notes));
  return curves;
}

void Preparer::finish() const {
  if (!unmatched_.empty()) reject("--exclude: there is no curve {}", list_some({unmatched_.begin(), unmatched_.end()}));
}

Curves prepare(Curves curves, const ReadOptions& options) {
  const bool had_curves = curves.size() > 0;
  Preparer preparer(options);
  curves = preparer.apply(std::move(curves));
  preparer.finish();
  if (had_curves && curves.size() == 0) reject("--exclude and --missing leave no curve");
  CensoredCount censored;
  censored.add(curves.times(), curves.values(), curves.censoring());
  DataNotes notes = curves.notes();
  censored.describe(notes);
  curves.set_notes(std::move(notes));
  for (std::string& hint : hints_about(curves, options.remembered.has_value())) curves.warn(std::move(hint));
  return curves;
}

}  // namespace bfda
