// Smoothed curves as rows of numbers.
#pragma once

#include "analysis/learned.hpp"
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

constexpr Index kMostFeatureTimes = 1000;

/// For the curves and each derivative that they have, a row per curve. The distance between two rows is that between
/// the functions, in the root mean square.
std::vector<Matrix> derivative_features(const SmoothedPredictor& predictor, const Control& control);

/// Each curve's posterior in the fit's leading principal scores, which are scaled to be standard normal beforehand.
struct ScorePosteriors {
  Matrix means;  // a column per curve
  std::vector<Matrix> covariances;
};

/// A row for each score, and a column for each of some evenly spaced times.
Matrix score_weights(const FitState& fit);
ScorePosteriors score_posteriors(const SmoothedPredictor& predictor, const Control& control, const Matrix& weights);

/// Centres rows on some standard ones, and scales them so that those have a mean square length of 1.
struct Normalisation {
  Vector centre;
  double size = 1;

  explicit Normalisation(const Matrix& standard);
  Normalisation(const Learned& learned, const std::string& name, Index features)
      : centre(learned.vector(name + "centre", features)), size(learned.number(name + "size")) {}
  void keep(Learned& learned, const std::string& name) const {
    learned.put(name + "centre", centre);
    learned.put_number(name + "size", size);
  }

  [[nodiscard]] Matrix operator()(const Matrix& rows) const { return (rows.rowwise() - centre.transpose()) / size; }
};

}  // namespace bfda
