#pragma once

#include <cstddef>
#include <cstdint>
#include <memory>
#include <optional>
#include <span>
#include <string>
#include <string_view>
#include <unordered_map>
#include <vector>

namespace bfda {

/// How times were written. Dates and date-times are held as days since 1970-01-01 00:00 UTC.
enum class TimeFormat { number, date, date_time };

/// How curves were selected and transformed as they were read. A fit stores it, so that new curves are treated alike.
/// The first fields are those of ReadOptions.
struct Preparation {
  std::string table;
  std::vector<std::string> columns, where, exclude, missing;
  std::string split, time_unit;
  std::optional<double> unwrap;
  bool align = false;
  std::optional<double> time_origin;  ///< the date from which dates were converted to `time_unit`
  /// Each unwrapped curve was shifted by whole periods, to bring its mean, or else its first value, nearest to this.
  double unwrap_centre = 0;
  bool unwrap_by_mean = true;
  std::string subject;
  std::string trials, exposure;
  std::optional<double> lower_limit, upper_limit;
};

/// A column whose values name, or may name, the subjects of some curves.
struct Grouping {
  std::string column;
  std::vector<std::string> curves;
  std::vector<std::string> groups;  ///< of those curves
};

enum class Naming {
  given,
  numbered,  ///< from 1, since the data have no names
  lone       ///< there is one curve, and at most a heading names it
};

/// A fit may work on the values' logarithms, or on normal pseudo-observations with known errors.
enum class ValueKind { observed, logarithms, sites };

/// What reading the data found out.
struct DataNotes {
  std::string description;  ///< how the file was understood
  TimeFormat time_format = TimeFormat::number;
  std::size_t missing = 0;  ///< points left out for lack of a value
  std::vector<std::string> warnings;
  std::string time_unit;  ///< "day", "hour", "second" and so on; empty if the data do not say
  bool aligned = false;   ///< whether each curve's time counts from its first point
  Preparation preparation;
  Naming naming = Naming::given;
  std::vector<std::string> name_columns;  ///< the headings of the columns that name the curves
  std::vector<Grouping> groupings;        ///< the columns that no option uses
  std::vector<std::string> empty_curves;  ///< left out for having no valid point
  Grouping subjects;                      ///< without a column, the curves are independent
  ValueKind kind = ValueKind::observed;   ///< only the library makes curves of another
};

/// What points may have beside a time and a value. Each span has an entry for each point, or is empty.
struct PointDetails {
  std::span<const double> sds{};    ///< the known standard deviations of the values' errors
  std::span<const double> sizes{};  ///< a binomial's trials, or the exposure of a count; positive
  /// -1 if the true value is at or below the stored one, 1 if it is at or above, and 0 if it was measured.
  std::span<const double> censoring{};

  [[nodiscard]] PointDetails part(std::size_t first, std::size_t count) const {
    const auto own = [&](std::span<const double> all) { return all.empty() ? all : all.subspan(first, count); };
    return {own(sds), own(sizes), own(censoring)};
  }
};

/// Named curves in natural order of their names (2 before 10), each with at least one point, sorted by time.
/// The order in which the points were given leaves no trace. Copies share the points, which never change.
class Curves {
 public:
  [[nodiscard]] std::size_t size() const { return storage().names.size(); }
  [[nodiscard]] std::size_t observations() const { return storage().times.size(); }
  [[nodiscard]] const std::string& name(std::size_t curve) const { return storage().names[curve]; }
  [[nodiscard]] std::optional<std::size_t> find(std::string_view name) const;

  /// The position of the curve's first point among all observations. `offset(size())` is their number.
  [[nodiscard]] std::size_t offset(std::size_t curve) const { return storage().offsets[curve]; }
  [[nodiscard]] std::span<const double> times(std::size_t curve) const { return part(times(), curve); }
  [[nodiscard]] std::span<const double> values(std::size_t curve) const { return part(values(), curve); }
  [[nodiscard]] std::span<const double> times() const { return storage().times; }
  [[nodiscard]] std::span<const double> values() const { return measurements().values; }
  /// The known standard deviations of the values' errors. Empty if the data have none.
  [[nodiscard]] std::span<const double> sds(std::size_t curve) const { return part(sds(), curve); }
  [[nodiscard]] std::span<const double> sds() const { return measurements().sds; }
  /// The trials or the exposures. Empty if the data have none.
  [[nodiscard]] std::span<const double> sizes(std::size_t curve) const { return part(sizes(), curve); }
  [[nodiscard]] std::span<const double> sizes() const { return measurements().sizes; }
  /// As in PointDetails. Empty if no point of any of these curves is censored.
  [[nodiscard]] std::span<const double> censoring(std::size_t curve) const { return part(censoring(), curve); }
  [[nodiscard]] std::span<const double> censoring() const { return measurements().censoring; }
  [[nodiscard]] PointDetails details(std::size_t curve) const { return {sds(curve), sizes(curve), censoring(curve)}; }
  /// The same names, times and notes with other values, and without sizes or censoring. The points keep their order.
  /// Throws InputError unless there is a value for each point, and a standard deviation for each or for none.
  [[nodiscard]] Curves with_values(std::vector<double> values, std::vector<double> sds) const;
  [[nodiscard]] const DataNotes& notes() const { return notes_; }
  void set_notes(DataNotes notes) { notes_ = std::move(notes); }
  void warn(std::string warning) { notes_.warnings.push_back(std::move(warning)); }

 private:
  friend class CurvesBuilder;

  struct Storage {
    std::vector<std::string> names;
    std::vector<std::size_t> offsets{0};
    std::vector<double> times;
  };
  struct Measurements {
    std::vector<double> values, sds, sizes, censoring;
  };

  [[nodiscard]] static const Storage& no_curves();
  [[nodiscard]] static const Measurements& no_measurements();
  [[nodiscard]] const Measurements& measurements() const { return measurements_ ? *measurements_ : no_measurements(); }
  [[nodiscard]] const Storage& storage() const { return storage_ ? *storage_ : no_curves(); }
  [[nodiscard]] std::span<const double> part(std::span<const double> all, std::size_t curve) const {
    return all.empty() ? all : all.subspan(offset(curve), offset(curve + 1) - offset(curve));
  }

  std::shared_ptr<const Storage> storage_;
  std::shared_ptr<const Measurements> measurements_;
  DataNotes notes_;
};

/// The same curves with these subjects, which a fit then models. A row for `ID` also serves the curves `ID+...`.
[[nodiscard]] Curves with_subjects(Curves curves, Grouping subjects);

/// Numbers that belong to whole curves.
struct Variables {
  std::vector<std::string> curves;
  std::vector<std::string> names;      ///< that of an indicator is `column=level`
  std::vector<double> values;          ///< curve by curve; NaN where one is missing
  std::vector<std::string> baselines;  ///< for each column of words, the `column=level` that has no indicator
  std::vector<Grouping> groupings;     ///< the table's other columns
};

/// The classes of some curves.
struct Labels {
  std::vector<std::string> curves;
  std::vector<std::string> labels;
  std::vector<Grouping> groupings;  ///< the table's other columns
};

/// Collects points in any order. Points of one curve at one time are repeated measurements.
class CurvesBuilder {
 public:
  /// NaN as time or value drops the point. Throws InputError for an infinite one.
  void add(std::string_view curve, double time, double value);
  void add(std::string_view curve, std::span<const double> times, std::span<const double> values);
  /// With the known standard deviation of each value's error, which must be positive. Either all points have one or
  /// none, and an empty `sds` is none.
  void add(std::string_view curve, double time, double value, double sd);
  void add(std::string_view curve, std::span<const double> times, std::span<const double> values,
           std::span<const double> sds);
  /// Either all points have a size or none. A value of 0 with a size of 0 is a missing point.
  /// As a template it yields to the overload above, so `{}` still means no standard deviations.
  template <class = void>
  void add(std::string_view curve, std::span<const double> times, std::span<const double> values,
           PointDetails details) {
    add_points(curve, times, values, details);
  }

  /// Empties the builder. Curves with no point left are named in a warning.
  [[nodiscard]] Curves build(DataNotes notes = {});

 private:
  struct Run {
    std::uint32_t curve;
    std::uint32_t points;
  };
  struct Block {
    std::vector<Run> runs;
    std::vector<double> points;  // time, value, time, ...
    std::vector<double> sds, sizes;
    std::vector<double> censoring;  // ends with the last censored point
  };

  std::uint32_t index_of(std::string_view curve);
  void add_points(std::string_view curve, std::span<const double> times, std::span<const double> values,
                  const PointDetails& details);
  void append(std::uint32_t curve, double time, double value, const double* sd = nullptr, const double* size = nullptr,
              double censoring = 0);

  std::vector<std::string> names_;
  std::unordered_map<std::string, std::uint32_t> indices_;
  std::uint32_t latest_ = 0;
  std::vector<Block> blocks_;
  std::size_t missing_ = 0;
};

}  // namespace bfda
