#include <algorithm>
#include <bfda/read.hpp>
#include <cmath>

namespace bfda {

Curves align_starts(const Curves& curves) {
  DataNotes notes = curves.notes();
  const bool dated = notes.time_format != TimeFormat::number;
  CurvesBuilder builder;
  std::vector<double> times;
  for (std::size_t i = 0; i < curves.size(); ++i) {
    const std::span<const double> own = curves.times(i);
    // A difference has the rounding error of its large terms, which would part times that are meant to be shared.
    const double largest = std::max({std::abs(own.front()), std::abs(own.back()), 1e-200});
    const double per_unit = dated ? 86'400e3 : std::pow(10, 14 - std::ceil(std::log10(largest)));
    times.clear();
    for (const double time : own)
      times.push_back(std::round((time - own.front()) * std::max(per_unit, 1.0)) / std::max(per_unit, 1.0));
    builder.add(curves.name(i), times, curves.values(i), curves.sds(i));
  }
  if (dated) notes.time_unit = "day";
  notes.time_format = TimeFormat::number;
  notes.aligned = true;
  notes.description +=
      dated ? "; times in days from each curve's first point" : "; times from each curve's first point";
  return builder.build(std::move(notes));
}

}  // namespace bfda
