#pragma once

#include "cli/arguments.hpp"

namespace bfda::cli {

/// Each throws InputError, Interrupted or another Error.
void run(const PrintCommand& command);
void run(const FitCommand& command);
void run(const PredictCommand& command);
void run(const SimulateCommand& command);
void run(const InfoCommand& command);

/// Runs `work`, reports what it throws, and returns the exit status.
int exit_status_of(const std::function<void()>& work);

}  // namespace bfda::cli
