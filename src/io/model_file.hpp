// A model as a group of `fit.nc` or of a checkpoint.
#pragma once

#include "core/text.hpp"
#include "io/netcdf.hpp"
#include "model/sampling_prior.hpp"

namespace bfda {

/// For what was read from a file.
inline void require(bool holds, std::string_view what) {
  if (!holds) reject("its {} make no sense", what);
}

/// At most how many 8-byte values the group takes.
std::size_t stored_values(const Model& model);
void write_model(const NetcdfGroup& group, const Model& model);
/// The model's domain must be set.
void read_model(const NetcdfGroup& group, Model& model);

}  // namespace bfda
