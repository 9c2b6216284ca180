// Names, covariates and their effects in a netCDF group.
#pragma once

#include "io/netcdf.hpp"
#include "model/fixed_effects.hpp"

namespace bfda {

/// As the bytes `name` and the positions `name_end`.
void write_texts(const NetcdfGroup& group, const std::string& name, const std::vector<std::string>& texts);
std::vector<std::string> read_texts(const NetcdfGroup& group, const std::string& name);

void write_variables(const NetcdfGroup& group, const Variables& variables);
Variables read_variables(const NetcdfGroup& group);

void write_fixed_effects(const NetcdfGroup& group, const FixedEffects& effects);
FixedEffects read_fixed_effects(const NetcdfGroup& group, const SplineBasis& basis);

/// At most, in values of 8 bytes.
std::size_t stored_values(const std::vector<std::string>& texts);
std::size_t stored_values(const Variables& variables);
std::size_t stored_values(const FixedEffects& effects);

}  // namespace bfda
