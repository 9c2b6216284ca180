// The constants that decide which models a fit tries and averages over. The weights of the score and of its prior were
// chosen by the RMSE and the interval score on the zoo's tuning and held-out kinds. Those that a saved model needs in
// order to smooth a curve are part of the file format, and stand with that model in src/model.
#pragma once

#include <array>

#include "core/numerics.hpp"

namespace bfda {

// What counts as much or little, in every search.

/// Of log-likelihood: two standard errors, odds of 20 to 1, and odds of 1,000 to 1.
constexpr double kPlausibleLoss = 2, kNotableGain = 3, kDecisiveGain = 7;
/// Of log-likelihood, for each point: 0.04% of the noise variance, which no result shows.
constexpr double kLossPerPoint = 2e-4;
/// Shares of a variance: one that moves no band, one that no sum over a curve's points shows either, and rounding.
constexpr double kNegligibleShare = 0.01, kTinyShare = 1e-3, kRoundingShare = 1e-14;
/// Two variances within this ratio give much the same curves, and chance gives such ratios among local estimates.
constexpr double kHarmlessRatio = 1.5;
/// Of the data's variance. Below it, the noise would be that of the arithmetic.
constexpr double kNoiseFloor = 1e-10;
/// Below a hundred times that, what is left of the curves is too near rounding to show a form or a covariance.
constexpr double kNoiseless = 100 * kNoiseFloor;
/// The same for the mean's error, a difference of large matrices whose rounding grows as the noise's inverse.
constexpr double kLeastResolvedNoise = 1e-5;
/// A direction is negligible below this signal over its noise in one curve, and this many standard errors of its
/// estimate from all curves.
constexpr double kNegligibleToOne = 0.002, kNegligibleToAll = 0.1;
/// A mean that is fitted to fewer curves takes away the variation from which their kernel is learned.
constexpr double kFewestCurvesForMean = 4;
/// Fewer curves can neither give a covariance nor tell unequal variation from an uncertain one.
constexpr std::size_t kFewestCurvesForCovariance = 20;
/// A factor of a smaller matrix is cheap. From this many points, sampling every direction is not.
constexpr std::size_t kLongCurve = 64;

// Effort.

/// Caps on an iteration whose steps are cheap, on one that passes over the curves, and on one that fits a model.
constexpr int kMostIterations = 40, kMostPasses = 16, kFewRounds = 3;
/// Changes in the log noise variance that end the noise's estimate, and that need no new fit of the process.
constexpr double kSettledChange = 0.03, kHarmlessChange = 0.2;
/// Multiply-adds in one pass, which then takes under a second, and bytes of statistics, a laptop's share.
constexpr double kMostPassWork = 2e9, kMostBytes = 2e9;
/// They give the noise variance to 1%, and its differences between curves.
constexpr std::size_t kEnoughPoints = 20'000, kEnoughCurves = 30;
/// So many repay a thread's setting up.
constexpr std::size_t kCurvesPerTask = 32;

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

// The Matern's basis and kernel.

/// Fewer splines save next to nothing. Up to the coarse size a K^3 step takes milliseconds, and beyond the largest the
/// search takes minutes.
constexpr int kSmallestBasis = 12, kCoarseBasis = 160, kLargestBasis = 1024;
/// Resolves the densest curve's uneven times.
constexpr double kSplinesPerPoint = 1.4;
/// So few factors are cheap, whatever their rank.
constexpr double kFewPatterns = 50;
/// How many times smaller a basis must be to replace the exact grid, or a finer basis that its margin would equal.
constexpr double kPooledSaving = 2, kSplineSaving = 1.2;
/// With more points left over, the standard error of the noise variance would show what kLossPerPoint allows.
constexpr double kToleratedPoints = 5e5;
/// Other weights on the same curves call for no basis that is more than so many times finer.
constexpr int kMostBasisGrowth = 4;
/// One unit of log-likelihood for each parameter, as in AIC. The trend has two, and can also swap with the Matern.
constexpr double kSeriesPenalty = 4, kTrendPenalty = 3;
/// Between a random walk's 0.5 and the 1 at which a slope begins to exist.
constexpr double kRandomWalkNu = 0.8;
/// The loss at which a random walk is still taken: a plausible one, and what the weak prior holds against nu = 0.5.
constexpr double kRandomWalkAllowance = kPlausibleLoss + 1.5;
/// Of nu beside correlated noise, which is then all that is rough.
constexpr double kLeastSmoothness = 2.5;

// The shaped process.

/// It starts where a step takes a millisecond, at about 20 K^3 multiply-adds.
constexpr Index kFirstSites = 48, kMostSites = 256;
/// A gap is split where the fit uses up most of a site's freedom.
constexpr double kUsedUpLeverage = 0.55;
/// With fewer, times are shared by chance and make no grid.
constexpr double kPointsPerSharedTime = 3;
/// Of log-likelihood: a step that gains less moves no parameter by a standard error.
constexpr double kStill = 0.2;
/// Pseudo-observations against the noise's vanishing, and against a global part's.
constexpr double kNoiseCaution = 2, kPartCaution = 0.1;
/// Of the noise variance: local parts below it cannot pass for noise.
constexpr double kHarmlessDetail = 0.02;

// Subjects.

/// The levels are estimated on a sample. One step may take so many multiply-adds, which bounds the directions and the
/// curves that have patterns of their own. A subject with many curves gives at least kLevelCurvesEach.
constexpr double kLevelStepWork = 4e9, kFewestLevelCurves = 300, kMostLoneLevelCurves = 1000, kMostLevelCurves = 5000;
constexpr double kLevelCurvesEach = 8;
constexpr int kMostLevelDirections = 384;
/// Among fewer subjects, their kernel is stationary unless a freer one gains so much: about 1 for each parameter.
constexpr double kFewSubjects = 60, kShapePenalty = 12;
/// A direction is sampled if a curve's signal over its noise is above this there, and a pass can afford it.
constexpr double kFaintSignal = 0.25;
constexpr Index kFewestLeading = 6;
constexpr double kSubjectWorkPerPoint = 16, kFreeSubjectWork = 6e6, kMostSubjectWork = 2e8;

// Covariances that are learned before sampling.

/// With so many sampled directions, a curve's share of a sweep takes a microsecond.
constexpr Index kMostLeading = 24;
/// A curve's signal over its noise, from which Gibbs steps mix at once in a direction.
constexpr double kClearSignal = 3;
/// The largest share of one curve in the covariance that smooths it. With more, that takes up the curve's noise.
constexpr double kMostLeverage = 0.25;
/// Of a variance, the least that taking a curve's own share out may leave.
constexpr double kLeastLeft = 1e-4;
/// A grid is nearly even, and filling its holes converges: gaps over their mean, and the shares of values that are seen
/// overall and at each time.
constexpr double kWidestGap = 3, kLeastGridShare = 0.7, kLeastAtOneTime = 0.25;
/// Beyond so many times, a grid costs much to learn, and too much to factor anew for each curve's weights.
constexpr std::size_t kCheapGrid = 512;
/// The slow search for a kernel is spared if the grid has this ratio of a coarse one's squared error.
constexpr double kClearRatio = 0.9;
/// Of the held-out squared error: less is chance.
constexpr double kLeastGridGain = 0.003;
/// Of the kernel's weight below that by the evidence. With less weight still, each curve would explain its own noise.
constexpr double kMostDeparture = 20;
/// Of a curve's squared distance per point, or one that hardly varies would count for many.
constexpr double kLeastCurveScale = 0.1;
/// Held-out points that are so far apart hardly inform each other.
constexpr std::size_t kHeldOutStride = 7;
/// The autoregression's order, and the values that estimate one of its weights to 0.05 and a local variance to 5%.
constexpr Index kMostOrder = 128;
constexpr double kValuesPerWeight = 400, kValuesPerVariance = 1000;
/// A median over so many times passes over a peak, which is no drift of the noise.
constexpr Index kDriftWindow = 9;

// What is sampled, and under what prior.

/// Directions far beyond a curve's number of points act on it as noise does.
constexpr double kLeastRank = 20, kRankPerPoint = 1.25;
/// They are sampled only within these multiply-adds in a sweep: a fraction of a millisecond, or of reading the points.
constexpr double kFreeSweepWork = 1e6, kSweepWorkPerPoint = 200;
/// Gamma shapes: vague for the noise, within 50% for the scale s, which the data hardly fix, and within 10% for known
/// errors and for a node of the ridge, whose other nodes stand for the other values.
constexpr double kNoiseShape = 1, kScaleShape = 4, kTightShape = 100;
/// In curves: the toolbox's, at which the prior's variance is finite, and one that leaves the kernel as it is.
constexpr double kLeastKernelWeight = 3, kMostKernelWeight = 1e6;
/// A kernel is never true, and many curves would show its error beyond the covariance's bands. With this weight, a true
/// one loses at most 1 / (4 * 10) of the squared error to the noise in the curves' scatter.
constexpr double kMostWeightPerDirection = 10;
/// What a densely measured curve is worth, and how many independent stretches a smooth one has.
constexpr double kDenseCurveWorth = 0.8, kSmoothStretches = 2;
/// Of the cross-validation: three quarters of the curves ask for nearly the same weight as all.
constexpr std::size_t kWeightFolds = 4;

// The noise.

/// Of log-likelihood for each degree of freedom, for a profile and for the curves' factors: variances that differ by
/// less than a quarter or so gain nothing, however certain large data make that.
constexpr double kLeastProfileGain = 0.015, kLeastSpreadGain = 0.01;
/// The same for each curve, for its factor of variation.
constexpr double kLeastVariationGain = 0.1;
/// A profile's knots, and its priors' standard deviations of second differences: nearly straight, smooth and free.
constexpr std::size_t kProfileKnots = 10;
inline constexpr std::array kProfileBends{0.05, 0.3, 1.5};
/// Of a log variance: a factor of 400 either way in the standard deviation.
constexpr double kWidestProfile = 12;
/// Of the curves' log variances. Standard deviations that differ by less than a sixth gain nothing.
constexpr Interval kCurveSpreads{0.3, 5};
/// The white share of correlated noise keeps repeated times definite, and its search starts from nearly none.
constexpr Interval kWhiteShare{kTinyShare, 0.9};
constexpr double kFirstCorrelatedShare = 0.95;
/// The search's stride in the log range, and the gain for each point that moves a band by a few per cent.
constexpr double kLogRangeStride = 1.1, kLeastCorrelationGain = 1e-3;
/// Logarithms are advised if the noise grows with such a power of the level, and the curves' log sizes spread so far.
constexpr Interval kProportionalExponents{0.6, 1.4};
constexpr double kLeastLogSpread = 0.5;

// Outliers, and values that were set and not measured.

/// Outliers start as 1 in 50 points, which is also what a discounted point pays in log odds. Beyond the most, they
/// would be the noise itself. In a rare component, it takes six standard deviations to be one.
constexpr double kFirstOutlierShare = 0.02, kOutlierPenalty = 4, kMostOutlierShare = 0.25, kRareOutlierShare = 1e-6;
/// In robust standard deviations, which chance gives once in 16,000 points.
constexpr double kSuspectDistance = 4;
/// Of the curves: more odd ones are a part of the population, such as the wells that grew among blank ones.
constexpr double kMostOddShare = 0.04;
/// A median of so many is moved by no single value. Finer bins of time than the most would show nothing more.
constexpr std::size_t kFewestToOutvote = 5, kMostBins = 200;
/// A constant curve needs so many points, and so many other curves that vary.
constexpr double kFewestTies = 4, kFewestVarying = 3;
/// Fewer distinct gaps, among fewer values, can be multiples of one step by chance.
constexpr std::size_t kTellingGaps = 4, kTellingTies = 20;
/// Of the values at one time, which are then exact if they are equal.
constexpr double kNearlyAll = 0.9;
/// Of the noise variance: five values are so close once in 300 times. A larger share of such points is a baseline that
/// shows the noise as it is.
constexpr double kQuietShare = 0.04, kMostQuietTimes = 0.15;

}  // namespace bfda
