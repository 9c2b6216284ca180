#include "io/reading/time_axis.hpp"

#include <algorithm>
#include <chrono>
#include <cmath>

#include "core/text.hpp"

namespace bfda {
namespace {

constexpr double kDayMicroseconds = 86'400e6;

double microseconds(double days) {
  return std::round(days * kDayMicroseconds);
}

/// Between two dates, which hold whole microseconds.
double elapsed(double date, double origin, TimeUnit unit) {
  return (microseconds(date) - microseconds(origin)) / (unit.seconds * 1e6);
}

/// A difference has the rounding error of its large terms, which would part times that are meant to be shared. So it is
/// rounded to 14 significant digits of `magnitude`.
double difference(double time, double origin, double magnitude) {
  const double scale = std::max(1.0, std::pow(10, 14 - std::ceil(std::log10(std::max(magnitude, 1e-200)))));
  return std::round((time - origin) * scale) / scale;
}

double magnitude_of(std::span<const double> times) {
  return std::max(std::abs(times.front()), std::abs(times.back()));
}

/// `change(time, all)` gives a point's new time, from those of its curve.
Curves with_times(const Curves& curves, DataNotes notes, const auto& change) {
  CurvesBuilder builder;
  std::vector<double> times;
  for (std::size_t i = 0; i < curves.size(); ++i) {
    times.clear();
    for (const double time : curves.times(i)) times.push_back(change(time, curves.times(i)));
    builder.add(curves.name(i), times, curves.values(i), curves.details(i));
  }
  notes.time_format = TimeFormat::number;
  return builder.build(std::move(notes));
}

/// A bare number has no unit.
std::optional<Quantity> parse_period(const std::string& period) {
  if (const TimeUnit unit = unit_named(period); unit.seconds > 0 || unit.name == "year") return Quantity{1, unit};
  if (const std::optional<double> length = parse_plain(period)) return Quantity{*length, {}};
  return parse_quantity(period, DecimalMark::point);
}

/// In the unit of numeric times. Nothing if that cannot be known.
std::optional<double> length_in(const Quantity& period, TimeUnit unit) {
  if (period.unit.name.empty() || period.unit.name == unit.name) return period.amount;
  if (period.unit.name == "year" && unit.name == "month") return 12;
  if (period.unit.seconds == 0 || unit.seconds == 0) return std::nullopt;
  return period.amount * period.unit.seconds / unit.seconds;
}

/// The periods of a time axis.
class Periods {
 public:
  Periods(const DataNotes& notes, const std::string& text, TimeUnit wanted)
      : is_dated_(notes.time_format != TimeFormat::number) {
    Quantity period = parse_period(text).value();
    if (!is_dated_) {
      unit_ = unit_named(notes.time_unit);
      length_ = length_in(period, unit_).value_or(0);
      if (length_ == 0)
        reject("--split {} needs dates, or times in a known unit: give --time-unit, or the length as a number", text);
      return;
    }
    by_year_ = period.unit.name == "year";
    by_week_ = period.unit.name == "week" && period.amount == 1;
    if (period.unit.name.empty()) period.unit = wanted.seconds > 0 ? wanted : unit_named("day");
    length_ = by_year_ ? INFINITY : std::max(1.0, std::round(period.amount * period.unit.seconds * 1e6));
    unit_ = wanted.seconds > 0 ? wanted : unit_named(length_ <= kDayMicroseconds ? "hour" : "day");
  }

  [[nodiscard]] TimeUnit unit() const { return unit_; }

  /// Of the period that holds `time`, in a series that begins at `first`.
  [[nodiscard]] double start(double time, double first) const {
    if (!is_dated_) {
      constexpr double kRounding = 1e-12;
      const double count = time / length_;
      return difference(length_ * std::floor(count + kRounding * std::abs(count)), 0, std::abs(time) + length_);
    }
    namespace chrono = std::chrono;
    const double day = std::floor(microseconds(time) / kDayMicroseconds);
    const chrono::sys_days date{chrono::days(std::llround(day))};
    if (by_year_) return chrono::sys_days(chrono::year_month_day(date).year() / 1 / 1).time_since_epoch().count();
    if (by_week_) return day - static_cast<double>((chrono::weekday(date) - chrono::Monday).count());
    const double origin = microseconds(std::floor(first));
    return (origin + length_ * std::floor((microseconds(time) - origin) / length_)) / kDayMicroseconds;
  }

  [[nodiscard]] double since(double time, double start) const {
    return is_dated_ ? elapsed(time, start, unit_) : std::max(0.0, difference(time, start, std::abs(time) + length_));
  }

  [[nodiscard]] std::string name(double start) const {
    if (!is_dated_) return time_text(start + 0.0, TimeFormat::number);
    const bool at_midnight = by_year_ || std::fmod(length_, kDayMicroseconds) == 0;
    return time_text(start, at_midnight ? TimeFormat::date : TimeFormat::date_time);
  }

 private:
  bool is_dated_;
  bool by_year_ = false, by_week_ = false;
  double length_ = 0;  // in microseconds for dates
  TimeUnit unit_;      // of the new times
};

}  // namespace

Curves align_starts(const Curves& curves) {
  DataNotes notes = curves.notes();
  const bool is_dated = notes.time_format != TimeFormat::number;
  if (is_dated) notes.time_unit = "day";
  notes.aligned = notes.preparation.align = true;
  notes.description +=
      is_dated ? "; times in days from each curve's first point" : "; times from each curve's first point";
  const TimeUnit day = unit_named("day");
  return with_times(curves, std::move(notes), [&](double time, std::span<const double> all) {
    return is_dated ? elapsed(time, all.front(), day) : difference(time, all.front(), magnitude_of(all));
  });
}

double converted(double time, TimeUnit from, TimeUnit to) {
  // Clock times and durations are whole microseconds, but for the rounding of their hours or days.
  const double exact = time * from.seconds * 1e6;
  const bool is_whole = std::abs(exact - std::round(exact)) < 1e-15 * std::abs(exact);
  return (is_whole ? std::round(exact) : exact) / (to.seconds * 1e6);
}

Curves converted(Curves curves, TimeUnit unit, double origin) {
  DataNotes notes = curves.notes();
  const bool is_dated = notes.time_format != TimeFormat::number;
  const TimeUnit from = is_dated ? unit_named("day") : unit_named(notes.time_unit);
  if (!is_dated && from.name == unit.name) return curves;
  if (from.seconds == 0) reject("--time-unit cannot convert {}s, whose length is not fixed", notes.time_unit);
  notes.description += fmt::format("; converted to {}s", unit.name);
  if (is_dated) notes.description += " since " + time_text(origin, notes.time_format);
  notes.time_unit = unit.name;
  return with_times(curves, std::move(notes), [&](double time, std::span<const double> /*all*/) {
    return is_dated ? elapsed(time, origin, unit) : converted(time, from, unit);
  });
}

std::vector<double> on_axis(GivenTimes times, const DataNotes& curves, std::string_view flag) {
  if (curves.time_format != TimeFormat::number) return std::move(times.values);
  const TimeUnit from = unit_named(times.unit), to = unit_named(curves.time_unit);
  const std::optional<double> origin = curves.preparation.time_origin;
  if (times.are_dates && !origin)
    reject("{} has dates, but the curves' times are {}: give it as such", flag,
           curves.time_unit.empty() ? "numbers" : fmt::format("numbers of {}s", curves.time_unit));
  for (double& time : times.values) {
    if (times.are_dates) {
      time = elapsed(time, origin.value_or(0), to);
    } else if (from.seconds > 0 && to.seconds > 0 && from.name != to.name) {
      if (times.has_bare_numbers) reject("{} has a clock time and a number: give both in {}s", flag, to.name);
      time = converted(time, from, to);
    }
  }
  return std::move(times.values);
}

void validate_split(const std::string& period) {
  const std::optional<Quantity> length = parse_period(period);
  if (!length || !(length->amount > 0))
    reject("--split must be day, week, year or a positive length such as 12 or 90min, not {}", in_quotes(period));
}

bool needs_splitting(const Curves& curves, const std::string& period) {
  if (curves.notes().time_format != TimeFormat::number) return true;
  const std::optional<double> length = length_in(parse_period(period).value(), unit_named(curves.notes().time_unit));
  return length && std::ranges::any_of(curves.times(), [&](double time) { return time < 0 || time > *length; });
}

Curves split_curves(const Curves& curves, const std::string& period, TimeUnit unit) {
  DataNotes notes = curves.notes();
  const Periods periods(notes, period, unit);
  CurvesBuilder builder;
  std::vector<double> times;
  for (std::size_t i = 0; i < curves.size(); ++i) {
    const std::span<const double> own = curves.times(i);
    const std::string prefix = notes.naming == Naming::lone ? "" : curves.name(i) + '+';
    for (std::size_t first = 0; first < own.size(); first += times.size()) {
      const double start = periods.start(own[first], own[0]);
      times.clear();
      for (std::size_t j = first; j < own.size() && periods.start(own[j], own[0]) == start; ++j)
        times.push_back(periods.since(own[j], start));
      builder.add(prefix + periods.name(start), times, curves.values(i).subspan(first, times.size()),
                  curves.details(i).part(first, times.size()));
    }
  }
  notes.description += fmt::format("; split by {}, with times {}from the start of each", period,
                                   periods.unit().name.empty() ? "" : fmt::format("in {}s ", periods.unit().name));
  notes.time_format = TimeFormat::number;
  notes.time_unit = periods.unit().name;
  notes.naming = Naming::given;
  return builder.build(std::move(notes));
}

}  // namespace bfda
