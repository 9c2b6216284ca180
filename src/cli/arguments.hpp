// The command line, parsed but not yet acted on.
#pragma once

#include <bfda/bfda.hpp>

namespace bfda::cli {

struct Common {
  std::string output;
  int threads = 0;
  bool quiet = false;
};

struct FitCommand : Common {
  std::string data;
  FitOptions options;
  std::string pilot_mean, pilot_covariance, working_grid;  // files
  std::string grid, domain, css_range;
  std::string write = "csv";
};

struct PredictCommand : Common {
  std::string fit, data, at, grid;
  int derivative = 0;
};

struct SimulateCommand : Common {
  SimulateOptions options;
  std::string grid, domain;
};

struct InfoCommand {
  bool self_test = false;
};

/// Help or the version was asked for.
struct PrintCommand {
  std::string text;
};

using Command = std::variant<PrintCommand, FitCommand, PredictCommand, SimulateCommand, InfoCommand>;

/// Throws InputError for bad usage.
Command parse_arguments(int count, const char* const* arguments);

}  // namespace bfda::cli
