// Smoothed curves as rows of numbers.
#pragma once

#include "posterior/projection.hpp"

namespace bfda {

/// Curves to smooth under a fit: its own, or others.
struct SmoothedPredictor {
  std::string name;
  const FitState* fit;
  const Curves* curves = &fit->data;
};

/// The times over which a fit's curves are integrated.
std::vector<double> fine_grid(const FitState& fit);

/// For the curves and each derivative that they have, a row per curve. The distance between two rows is that between
/// the functions, in the root mean square.
std::vector<Matrix> derivative_features(const SmoothedPredictor& predictor, const Control& control);

/// Each curve's posterior in the fit's leading principal scores, which are scaled to be standard normal beforehand.
struct ScorePosteriors {
  Matrix means;  // a column per curve
  std::vector<Matrix> covariances;
};

ScorePosteriors score_posteriors(const SmoothedPredictor& predictor, const Control& control);

/// Centres the rows on some of them, and scales them so that those have a mean square length of 1.
Matrix normalised(Matrix rows, const std::vector<Index>& standard);

}  // namespace bfda
