// `fit.nc`. Its layout is a promise to users: docs/formats.md describes it, and every version must stay readable.
#pragma once

#include "io/netcdf.hpp"
#include "posterior/fit_state.hpp"

namespace bfda {

constexpr int kFitFormat = 8;

void write_fit_file(const FitState& fit, Staging& staging, const std::string& name);

/// Leaves the processor unset. Throws InputError for a file that is missing, damaged or of a newer format.
FitState read_fit_file(const std::filesystem::path& path);

/// Without any known errors.
void write_curves(const NetcdfGroup& group, const Curves& curves);
Curves read_curves(const NetcdfGroup& group, TimeFormat format);

void write_populations(const NetcdfGroup& group, const std::vector<Population>& populations, int rank);
std::vector<Population> read_populations(const NetcdfGroup& group, int rank);

/// Marks a file as ours. `read_versioned` passes the root of such a file to `read`, and names the file in any error.
void write_version(const NetcdfGroup& root, std::string_view kind, int format);
void read_versioned(const std::filesystem::path& path, std::string_view kind, int newest,
                    const std::function<void(const NetcdfGroup&)>& read);

}  // namespace bfda
