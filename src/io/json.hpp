#pragma once

#include <bfda/errors.hpp>
#include <bfda/summary.hpp>
#include <cmath>
#include <nlohmann/json.hpp>

namespace bfda {

using Json = nlohmann::ordered_json;

inline void to_json(Json& json, const Estimate& estimate) {
  json = {{"mean", estimate.mean}, {"lower", estimate.lower}, {"upper", estimate.upper}};
}

/// Throws Error for NaN or infinity, which JSON would turn into null without a word.
inline std::string json_text(const Json& json, int indent = 2) {
  for (std::vector<const Json*> open{&json}; !open.empty();) {
    const Json& value = *open.back();
    open.pop_back();
    if (value.is_number_float() && !std::isfinite(value.get<double>()))
      throw Error("a result is not a finite number, so nothing was written");
    if (!value.is_structured()) continue;
    for (const Json& member : value) open.push_back(&member);
  }
  return json.dump(indent, ' ', false, Json::error_handler_t::replace) + '\n';
}

}  // namespace bfda
