// The parts of `fit.nc` and `checkpoint.nc` that a model with subjects has.
#pragma once

#include <bfda/curves.hpp>

#include "io/netcdf.hpp"
#include "model/subject_levels.hpp"

namespace bfda {

void write_levels(const NetcdfGroup& group, const SubjectLevels& levels);
std::shared_ptr<const SubjectLevels> read_levels(const NetcdfGroup& group, Index splines);
std::size_t stored_values(const SubjectLevels& levels);

}  // namespace bfda
