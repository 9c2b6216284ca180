#pragma once

#include "cli/arguments.hpp"

namespace bfda::cli {

using CurveReader =
    std::function<Curves(std::span<const std::filesystem::path> files, const ReadOptions&, const Control&)>;

/// Each throws InputError, Interrupted or another Error.
void run(const PrintCommand& command);
void run(const FitCommand& command);
void run(const PredictCommand& command);
void run(const FpcaCommand& command);
void run(const RegressCommand& command);
void run(const ClassifyCommand& command);
void run(const SimulateCommand& command);
void run(const InfoCommand& command);
void run(const BenchCommand& command);

/// `bfda predict` with a saved regression or classifier.
void run_trained(const PredictCommand& command);

/// `bfda fit` for one of its processes, which gets its curves from `read`.
void run_fit(const FitCommand& command, const CurveReader& read);

struct Outcome {
  int status = 0;
  std::string message;

  void print() const;
};

/// The exit status and the message for what `work` throws.
Outcome outcome_of(const std::function<void()>& work);

}  // namespace bfda::cli
