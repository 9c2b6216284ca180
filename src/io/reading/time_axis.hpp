// Changes of the curves' times: their origin, their unit, and their division into periods.
#pragma once

#include "io/reading/spelling.hpp"

namespace bfda {

double converted(double time, TimeUnit from, TimeUnit to);

/// Dates become the time since `origin`. Numbers must have a stated unit, and keep their own origin.
Curves converted(Curves curves, TimeUnit unit, double origin);

/// Times that a user gives beside the curves, as for a grid.
struct GivenTimes {
  std::vector<double> values;
  bool are_dates = false;
  std::string unit;               // empty if they state none
  bool has_bare_numbers = false;  // beside those that state it
};

/// The same times, counted as those of the curves are. Throws InputError, naming `flag`, if they cannot be.
std::vector<double> on_axis(GivenTimes times, const DataNotes& curves, std::string_view flag);

/// As `read_times`.
GivenTimes read_given_times(const std::filesystem::path& file, const ReadOptions& options);

/// As `read_points`, with the times counted as those of the curves are.
Points read_points_on_axis(const std::filesystem::path& file, const ReadOptions& options, const DataNotes& curves);

/// Throws InputError unless it is day, week, year, or a positive length with or without a unit.
void validate_split(const std::string& period);

/// False for numeric times that lie within the first period, or whose unit is not known.
bool needs_splitting(const Curves& curves, const std::string& period);

/// Makes a curve of each period of each series, named after its start, from which its time counts. Weeks start on
/// Monday. Dates are converted to `unit` if it has a length, and else to hours for periods up to a day, or to days.
Curves split_curves(const Curves& curves, const std::string& period, TimeUnit unit);

}  // namespace bfda
