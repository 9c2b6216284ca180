#pragma once

#include "io/reading/layout.hpp"

namespace bfda {

/// Takes consecutive points of one curve. A missing time or value is NaN.
using PointSink = std::function<void(std::string_view curve, std::span<const double> times,
                                     std::span<const double> values, PointDetails details)>;

/// Parses a table on threads, and hands over its points in the file's order on the calling thread.
DataNotes read_table_points(Table& table, Values values, const PointSink& sink, const Control& control);

/// Not yet prepared. Throws InputError if there is no valid point.
Curves read_table_curves(Table& table, const Control& control);

}  // namespace bfda
