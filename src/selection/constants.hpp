// The constants that decide which models a fit averages over, and with what weights. The weights of the score and of
// its prior were chosen by the RMSE and the interval score on the zoo's tuning and held-out kinds.
#pragma once

namespace bfda {

// The score: see Scorer.

/// Of the log score and of the accuracy. A full weight of 1 on the first would make its standard error count for 1.
constexpr double kLogScoreWeight = 0.7, kAccuracyWeight = 0.4;
/// The log odds against each departure from constant normal noise, which has passed a test of its own already.
constexpr double kNoisePartPenalty = 0.5;
/// The power of the share of noisy points in a prior weight. Noise at a few points alone is more often the curves'
/// peaks.
constexpr double kConcentrationPenalty = 1.5;
/// The log odds against a kernel that is freer than the Matern are kFreeKernelSlope (sqrt(n) - kFreeKernelOnset) for n
/// points, up to kMostFreeKernelPenalty. With many points, sampling the covariance makes up a small loss of the
/// Matern's. With few, its parameters are too uncertain for its bands to stand alone.
constexpr double kFreeKernelSlope = 0.03, kFreeKernelOnset = 10, kMostFreeKernelPenalty = 1.5;
/// A value that this share of all points have is an atom, which no density describes.
constexpr double kLeastAtomShare = 0.1;

// The ridge between noise and detail: see walk_ridge.

/// The ratio of neighbouring noise variances. Bands then differ by a factor of 1.7 at most.
constexpr double kNoiseStride = 3;
/// So many strides lead from a noise of 2% of the values' standard deviation to all of it.
constexpr int kMostStrides = 7;
/// A fit with fewer degrees of freedom per point leaves residuals that pin the noise down.
constexpr double kLeastLeverage = 0.25;
/// About how many points the mean and the kernel use up. The profile likelihood takes those as known.
constexpr double kPointsForParameters = 60;
/// A node with more of its ridge's weight leaves its noise to the sampler.
constexpr double kDecidedShare = 0.9;

// The mixture: see average_trials.

/// Of a log weight: a candidate that is so far behind has under 2% of the best one's weight.
constexpr double kNegligibleLoss = 4;
/// Of a weight times a squared Hellinger distance: half the weight, moved by an eighth of a standard deviation.
constexpr double kHarmlessMerge = 0.001;
/// Of one curve's own score, by which a rival may fall short of the sampled model by chance.
constexpr double kPlausibleDeficit = 1;
/// A fit warns if its 95% bands would cover less than this under candidates with more weight than one of their tails.
constexpr double kPoorCoverage = 0.85, kPlausibleWeight = 0.025;

// Limits of the searches.

/// The slow search for a kernel is spared if the grid has this ratio of a coarse one's squared error, on so many
/// curves.
constexpr double kClearRatio = 0.9, kEnoughCurvesForGrid = 30;
/// Multiply-adds to factor a grid anew for each curve's weights. Beyond it, the fit would take several times as long.
constexpr double kMostWeightedGridWork = 2e9;
/// The largest share of one curve in the learned covariance that smooths it. With more, that takes up the curve's
/// noise.
constexpr double kMostLeverage = 0.25;
/// In curves. A kernel is never true, and many curves would show its error beyond the covariance's bands. With this
/// weight, a true one loses at most 1 / (4 * 10) of the curves' squared error to the noise in their scatter.
constexpr double kMostWeightPerDirection = 10;
constexpr double kNoiseCaution = 2;
/// Known errors are taken at their word while the noise variance is within this factor of theirs.
constexpr double kHarmlessRatio = 1.5;
/// Of log-likelihood: two standard errors.
constexpr double kPlausibleLoss = 2;
/// Of log-likelihood, for an extra part of a model: a single error of six standard deviations, or odds of 1,000 to 1.
constexpr double kDecisiveGain = 7;
/// The log odds against a point's being an outlier, about 50 to 1.
constexpr double kOutlierPenalty = 4;

// The curves' factors of variation: see estimate_variation.

/// Fewer curves cannot tell such factors from an uncertain covariance.
constexpr double kFewestCurvesForVariation = 20;
/// Of log-likelihood for each curve. In large data, a difference can be certain and yet useless.
constexpr double kLeastVariationGain = 0.1;
/// With more splines, conditioning each curve five times over would take longer than the fit.
constexpr int kMostSplinesForVariation = 160;

}  // namespace bfda
