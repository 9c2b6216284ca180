#pragma once

// The constants of the Markov model for very long curves. They were chosen on the generators of bench/recordings.py.

#include "selection/constants.hpp"

namespace bfda {

/// Curves take the model if so many splines miss their detail: few curves, and enough to learn a dense covariance from.
constexpr int kDenseBasisForFew = 128, kDenseBasisForMany = kCoarseBasis;
/// Of the noise that those splines let through. Missed detail below this share hardly adds to a curve's error.
constexpr double kHarmlessMisfit = 0.2;
/// Detail in an octave of frequencies is resolved if it has this share of the noise's power, beyond so many standard
/// errors. Heteroscedastic noise makes those larger than the formula says.
constexpr double kLeastOctaveShare = 0.02, kOctaveErrors = 4;
/// Between the spacing that the data show to be enough and the one that is taken. Detail that no likelihood shows
/// still counts in the bands.
constexpr double kSpacingMargin = 1.5;
/// Over a typical curve's points, which bounds the cost where the times come in bursts.
constexpr double kMostSplinesPerPoint = 4;
/// The relative error of a power law that is extrapolated by an octave.
constexpr double kTailError = 0.1;
/// The spacing is judged on so many points, of so many curves at least.
constexpr std::size_t kSpacingPoints = 200'000, kSpacingCurves = 8;

/// An autoregression is estimated on stretches of so many splines: many times its range, and enough of them to give its
/// variance to a few per cent.
constexpr Index kStretchSplines = 500, kCurveStretches = 24, kMeanStretches = 8;
/// The noise's form is learned on so many points, in so many pieces of each curve.
constexpr std::size_t kNoisePoints = 60'000, kNoisePieces = 8;

/// The smooth candidates for sampled directions.
constexpr Index kCosines = 16;
/// Of the largest eigenvalue that chance gives in the limit of many curves, which a finite sample can exceed.
constexpr double kEdgeMargin = 1.3;
/// Principal components are learned from so many curves. Below twice the typical eigenvalue, one is mostly noise.
constexpr Index kMostComponentCurves = 400, kMostComponents = 16;
constexpr double kLeastComponentRatio = 2;
/// Between the local variances of two halves of the curves, for a volatility that all share.
constexpr double kLeastSharedCorrelation = 0.3;

/// The log evidence that a volatility must gain, for innovations with so many degrees of freedom.
inline double least_volatility_gain(double degrees) {
  return kDecisiveGain + kLeastSpreadGain * degrees;
}

}  // namespace bfda
