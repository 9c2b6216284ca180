#pragma once

#include <bfda/control.hpp>

#include "model/reweighter.hpp"

namespace bfda {

struct LearnedNoise {
  NormalNoise noise_model;
  double penalty = 0;  // what the weights, being fitted, add to the curves' log-likelihood beyond the model's evidence
};

/// Estimates the model from the curves under its pilot, which stays as it is. Optional parts are taken if they gain
/// beyond chance. The variance stays too if `holds_variance`.
LearnedNoise learn_noise(NormalNoise start, const SplineBasis& basis, std::span<const CurveView> curves,
                         NoiseParts forced, NoiseParts optional, bool holds_variance, const Control& control);

/// For a model that has met no outlier yet, but must know one.
std::vector<double> rare_outliers();

}  // namespace bfda
