// Reading tables as people save them. Each function throws InputError, naming the place, for what it cannot read, and
// for what could be read in two ways, naming the option that settles it. The path "-" is standard input.
#pragma once

#include <bfda/fit.hpp>

namespace bfda {

enum class Layout {
  automatic,
  long_table,   ///< a row per point
  wide,         ///< a row per curve
  wide_columns  ///< a column per curve
};
enum class DecimalMark { automatic, point, comma };
enum class DateOrder { automatic, day_first, month_first };

struct ReadOptions {
  Layout layout = Layout::automatic;
  std::vector<std::string> columns;  ///< of a long table's curve, time and value: names, or positions from 1
  DecimalMark decimal = DecimalMark::automatic;
  DateOrder date_order = DateOrder::automatic;
  std::string part;  ///< the sheet of a workbook, or the variable of a MATLAB or NumPy file
};

[[nodiscard]] Curves read_curves(const std::filesystem::path& file, const ReadOptions& options = {},
                                 const Control& control = {});

/// Reads the curve and the time of each row, and ignores any values.
[[nodiscard]] Points read_points(const std::filesystem::path& file, const ReadOptions& options = {});

/// Reads a table with a row per curve. A column of words becomes indicators of all its levels but the first.
[[nodiscard]] Variables read_variables(const std::filesystem::path& file, const ReadOptions& options = {});

/// The same for the columns that `terms` names, or for all if it is empty.
[[nodiscard]] Variables read_covariates(const std::filesystem::path& file, const std::vector<std::string>& terms,
                                        const ReadOptions& options = {});

/// Reads such columns from a table of curves, where each must be the same in all of a curve's rows.
[[nodiscard]] Variables read_terms(const std::filesystem::path& file, const std::vector<std::string>& terms,
                                   const ReadOptions& options = {});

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
