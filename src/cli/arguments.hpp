// The command line, parsed but not yet acted on.
#pragma once

#include <bfda/bfda.hpp>

namespace bfda::cli {

struct Common {
  std::string output;
  int threads = 0;
  bool quiet = false;
  ReadOptions reading;
};

struct FitCommand : Common {
  std::vector<std::string> data;
  FitOptions options;
  std::string pilot_mean, pilot_covariance, working_grid;  // files
  std::string grid, domain, css_range, precision_prior;
  std::string covariates, terms;
  std::string write = "csv,report";
};

struct PredictCommand : Common {
  std::string fit, at, grid, covariates;
  std::vector<std::string> data;
  std::optional<Bands> bands;
  std::string device = "auto";
  int derivative = 0;
  bool link_scale = false;
};

struct FpcaCommand : Common {
  std::string fit, data, covariates;
  std::optional<Bands> bands;
  std::optional<int> components;
  std::optional<double> explained;
  CovariancePart part = CovariancePart::total;
};

struct RegressCommand : Common {
  std::string response, response_column, covariates;
  std::vector<std::string> predictors;
  RegressOptions options;
};

struct ClassifyCommand : Common {
  std::vector<std::string> data;
  std::string labels, label_column, covariates;
  ClassifyOptions options;
};

struct SimulateCommand : Common {
  SimulateOptions options;
  std::string grid, domain;
};

struct InfoCommand {
  bool self_test = false;
};

struct BenchCommand {
  BenchmarkOptions options;
  std::string json;
  bool quiet = false;
};

/// Help or the version was asked for.
struct PrintCommand {
  std::string text;
};

using Command = std::variant<PrintCommand, FitCommand, PredictCommand, FpcaCommand, RegressCommand, ClassifyCommand,
                             SimulateCommand, InfoCommand, BenchCommand>;

/// The layout flags describe a command's curves. Its other files share only the spelling of numbers and dates.
inline ReadOptions spelling_only(const ReadOptions& options) {
  return {.decimal = options.decimal, .date_order = options.date_order};
}

/// For a table with a row per curve, which may have their subjects: those that were named, or else any of the fit.
inline ReadOptions for_curve_rows(const ReadOptions& options, const Fit* fit = nullptr) {
  ReadOptions own = spelling_only(options);
  own.subject = options.subject.empty() && fit != nullptr ? fit->data().notes().preparation.subject : options.subject;
  return own;
}

/// The options for new curves, with what the fit remembers of its own.
inline ReadOptions for_new_curves(ReadOptions options, const Fit& fit) {
  options.remembered = fit.data().notes().preparation;
  return options;
}

/// Throws InputError if the options select or prepare data. It is for a command that reads no curves.
void refuse_preparation(const ReadOptions& options);

/// The same for --subject, in a command that has only the curves of a fit.
void refuse_subjects(const ReadOptions& options);

/// Throws InputError for bad usage.
Command parse_arguments(int count, const char* const* arguments);

}  // namespace bfda::cli
