#pragma once

#include <bfda/curves.hpp>
#include <string>

namespace bfda {

/// The shortest number that reads back the same, or an ISO 8601 date, with the time of day unless the format is `date`
/// and the time is midnight.
std::string time_text(double time, TimeFormat format);

}  // namespace bfda
