// Changes of the curves' times: their origin, their unit, and their division into periods.
#pragma once

#include "io/reading/spelling.hpp"

namespace bfda {

double converted(double time, TimeUnit from, TimeUnit to);

/// Dates become the time since `origin`. Numbers must have a stated unit, and keep their own origin.
Curves converted(Curves curves, TimeUnit unit, double origin);

/// Throws InputError unless it is day, week, year, or a positive length with or without a unit.
void validate_split(const std::string& period);

/// False for numeric times that lie within the first period, or whose unit is not known.
bool needs_splitting(const Curves& curves, const std::string& period);

/// Makes a curve of each period of each series, named after its start, from which its time counts. Weeks start on
/// Monday. Dates are converted to `unit` if it has a length, and else to hours for periods up to a day, or to days.
Curves split_curves(const Curves& curves, const std::string& period, TimeUnit unit);

}  // namespace bfda
