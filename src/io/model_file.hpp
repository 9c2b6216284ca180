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
/// As the groups `model`, `rival1` and so on, and `effects` if there are covariates.
void write_model(const NetcdfGroup& parent, const Model& model);
/// Constant noise still lacks its estimate.
Model read_model(const NetcdfGroup& parent, Interval domain);

/// The oldest format of `fit.nc` and `checkpoint.nc` that can hold the model. Files are written in that one.
int least_format(const Model& model);

/// The files keep it among their summary's settings.
Recipe stored_recipe(const Summary& summary);

/// A value of the prior, or null.
template <class Value>
const Value* find_setting(const Summary& summary, std::string_view name) {
  const auto found = std::find_if(summary.prior.begin(), summary.prior.end(),
                                  [&](const Setting& setting) { return setting.name == name; });
  return found != summary.prior.end() ? std::get_if<Value>(&found->value) : nullptr;
}

}  // namespace bfda
