// `model.nc` and `predictor-N.nc`: what a regression or a classifier was learned from, and what it learned. Every
// version must stay readable.
#pragma once

#include <bfda/analysis.hpp>

namespace bfda {

class Staging;

constexpr int kTrainedFormat = 3;
constexpr const char* kTrainedName = "model.nc";

inline std::string predictor_file(std::size_t index) {
  return "predictor-" + std::to_string(index + 1) + ".nc";
}

/// Its predictors must be fits.
void write_trained(const TrainedModel& model, Staging& staging);

/// Leaves the predictors with their names alone. Throws InputError.
TrainedModel read_trained(const std::filesystem::path& file);

}  // namespace bfda
