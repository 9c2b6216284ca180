// Reading tables as people save them. Each function throws InputError, naming the place, for what it cannot read, and
// for what could be read in two ways, naming the option that settles it. The path "-" is standard input.
#pragma once

#include <bfda/fit.hpp>

namespace bfda {

enum class Layout {
  automatic,
  long_table,    ///< a row per point
  wide,          ///< a row per curve
  wide_columns,  ///< a column per curve
  pairs          ///< a column of times and one of values for each curve
};
enum class CurveNames {
  given,
  rows,  ///< each row of a wide table is a curve of its own, numbered from 1
  files  ///< among several files, each name follows that of its file: FILE+NAME
};
enum class Alignment {
  none,
  start  ///< each curve's time counts from its first point
};
enum class DecimalMark { automatic, point, comma };
enum class DateOrder { automatic, day_first, month_first };

struct ReadOptions {
  Layout layout = Layout::automatic;
  /// Of a long table's curve, time and value: names, or positions from 1. Several that name a curve are joined by +.
  /// A lone curve needs only the time and the value.
  std::vector<std::string> columns;
  DecimalMark decimal = DecimalMark::automatic;
  DateOrder date_order = DateOrder::automatic;
  std::string part;  ///< the sheet of a workbook, or the variable of a MATLAB or NumPy file
  CurveNames curves = CurveNames::given;
  std::size_t skip = 0;             ///< lines before the table
  std::vector<std::string> ignore;  ///< columns
  Alignment align = Alignment::none;

  std::string table;                 ///< the title, or the position from 1, of one of several tables
  std::vector<std::string> where;    ///< COLUMN=VALUE or COLUMN!=VALUE. Values for one column are alternatives
  std::vector<std::string> exclude;  ///< curves
  std::vector<std::string> missing;  ///< further words or numbers that stand for a missing value
  std::string split;                 ///< day, week, year or a length: each such period of a series becomes a curve
  std::string time_unit;             ///< second, minute, hour or day, to which the times are converted
  std::optional<double> unwrap;      ///< the period of values that are angles
  /// For new curves, that of the fitted ones: `fit.data().notes().preparation`. It supplies the options that are not
  /// given, as far as they apply to the new data. A list whose one entry is empty counts as given.
  std::optional<Preparation> remembered;
  /// The column that says whose each curve is. If the curves' table lacks it, a fit takes it from the covariates,
  /// labels or responses, where it is then no variable.
  std::string subject;
  /// The column of a long table that has each value's number of trials, or its exposure: a name, or a position from 1.
  /// At most one may be given. It becomes the curves' `sizes`.
  std::string trials, exposure;
  /// Numbers at or beyond a limit are censored at it, and so are words such as BQL and High. Cells such as <2.0 need
  /// no limit. If either is given, neither remembered one applies.
  std::optional<double> lower_limit, upper_limit;
};

enum class CellKind : std::uint8_t { empty, text, number, date, duration };

/// A column of a data frame. Dates are days since 1970-01-01 00:00 UTC, and durations are days.
struct FrameColumn {
  std::string name;
  CellKind kind = CellKind::number;
  std::span<const double> values;  ///< unless it is text; NaN is missing
  /// The cells of text, which is read as in a file, or how the values are written as names.
  std::vector<std::string> words;
  std::span<const std::int64_t> codes;  ///< each row's position among the words; a negative one is missing
  CellKind name_kind = CellKind::text;  ///< a heading too may be a date or a duration
  double name_value = 0;
};

/// Reads a data frame as the same table in a file would be read.
[[nodiscard]] Curves read_frame(std::span<const FrameColumn> frame, const ReadOptions& options = {},
                                const Control& control = {});

/// The same curves, each with its time counted from its first point. Dates become days.
[[nodiscard]] Curves align_starts(const Curves& curves);

[[nodiscard]] Curves read_curves(const std::filesystem::path& file, const ReadOptions& options = {},
                                 const Control& control = {});

/// Reads several files as one set of curves. A name that stands in several is one curve. A file's lone unnamed curve is
/// named after the file, unless that is the only one.
[[nodiscard]] Curves read_files(std::span<const std::filesystem::path> files, const ReadOptions& options = {},
                                const Control& control = {});

/// Applies `missing`, `exclude`, the limits, `split`, `align`, `time_unit` and `unwrap` to curves that did not come
/// from a table, and drops copied points. The functions that read curves do so themselves.
[[nodiscard]] Curves prepare(Curves curves, const ReadOptions& options);

/// Reads the curve and the time of each row, and ignores any values.
[[nodiscard]] Points read_points(const std::filesystem::path& file, const ReadOptions& options = {});

/// Reads a table with a row per curve. A column of words becomes indicators of all its levels but the first.
[[nodiscard]] Variables read_variables(const std::filesystem::path& file, const ReadOptions& options = {});

/// The same for the columns that `terms` names, as in FitOptions, or for all but the `subject` if it is empty.
[[nodiscard]] Variables read_covariates(const std::filesystem::path& file, const std::vector<std::string>& terms,
                                        const ReadOptions& options = {});

/// Reads such columns from a table of curves, where each must be the same in all of a curve's rows.
[[nodiscard]] Variables read_terms(const std::filesystem::path& file, const std::vector<std::string>& terms,
                                   const ReadOptions& options = {});
[[nodiscard]] Variables read_files_terms(std::span<const std::filesystem::path> files,
                                         const std::vector<std::string>& terms, const ReadOptions& options = {});

/// Reads a table with a row per curve, and the column that `column` names or that is the obvious one. Rows without a
/// label are left out.
[[nodiscard]] Labels read_labels(const std::filesystem::path& file, const ReadOptions& options = {},
                                 const std::string& column = {});

/// Reads a response: curves if the table has times, and else the column that `column` names or that is the obvious one.
[[nodiscard]] std::variant<Variables, Curves> read_response(const std::filesystem::path& file,
                                                            const ReadOptions& options = {},
                                                            const std::string& column = {});

/// Reads a file of numbers, row by row.
[[nodiscard]] std::vector<double> read_numbers(const std::filesystem::path& file, const ReadOptions& options = {});

/// Reads a list of times, or the distinct times of a table.
[[nodiscard]] std::vector<double> read_times(const std::filesystem::path& file, const ReadOptions& options = {});

}  // namespace bfda
