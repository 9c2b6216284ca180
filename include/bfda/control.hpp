#pragma once

#include <functional>
#include <stop_token>
#include <string_view>

namespace bfda {

struct Progress {
  std::string_view phase;
  double done = 0;
  double total = 0;  ///< zero if unknown; it grows when an automatic run is extended
};

/// The library never prints. It calls `progress` on the caller's thread, and throws Interrupted soon after a stop.
struct Control {
  std::function<void(const Progress&)> progress;
  std::stop_token stop;
  /// Ends the sampling, and makes the fit from the draws so far. While there are too few, it is a stop.
  std::stop_token enough;
};

}  // namespace bfda
