#include "posterior/quantile_checks.hpp"

#include "common/host_random.hpp"
#include "core/text.hpp"
#include "posterior/clustered_mean.hpp"
#include "posterior/findings.hpp"
#include "posterior/fit_test.hpp"
#include "posterior/propagation.hpp"

namespace bfda {
namespace {

double normal_score(double probability) {
  constexpr double kSmallest = 1e-15;
  return normal_quantile(std::clamp(probability, kSmallest, 1 - kSmallest));
}

/// Tails that are far beyond chance: under the fit, and under a stationary kernel, which may suit some times badly.
constexpr double kUnlikely = 1e-9, kUnlikelyAtFirst = 1e-14;
constexpr std::string_view kUnlikelyValue = "a value is all but impossible given its neighbours";

/// What one curve adds to the checks.
struct CurveChecks {
  ClusteredMean::Sums covered, squares, neighbours, level;
  double observed = 0, expected = 0;  // sums of counts
  ClusteredMean::Sums negative;       // whether the curve is below zero, at values that are censored from below
  double p_value = 1;
  double least_tail = 1;  // the chance of a value as extreme as its most extreme one
  std::size_t extreme = 0;

  /// In standard deviations, beyond the 2 log n that chance gives the largest of n squares.
  [[nodiscard]] double misfit() const {
    const double point =
        std::sqrt(std::max(0.0, std::pow(normal_score(least_tail), 2) - 2 * std::log(level.count + 1)));
    const double whole = (std::cbrt(squares.total / std::max(1.0, squares.count)) - 1) * std::sqrt(4.5 * squares.count);
    return std::max(point, whole);
  }
};

/// Fills in the curve's `residuals`.
CurveChecks check_curve(const FitState& fit, std::size_t id, std::span<const PointPosterior> points,
                        Vector& residuals) {
  constexpr double kLargestTerm = 9;  // one gross outlier is not a pattern
  const double width = band_width(0.95);
  const Random random({fit.seed, 4, 0, Purpose::residual}, id);
  CurveChecks own;
  residuals.resize(std::ssize(points));
  for (Index j = 0; j < residuals.size(); ++j) {
    const auto [below, above] = fit.model.likelihood->tails(points[j].datum, points[j].cavity);
    const double atom = std::max(0.0, 1 - below - above), share = random.uniform(j);
    const double z = residuals[j] =
        below < above ? normal_score(below + share * atom) : -normal_score(above + (1 - share) * atom);
    if (const double tail = atom + std::min(below, above); tail < own.least_tail) {
      own.least_tail = tail;
      own.extreme = j;
    }
    if (points[j].datum.censoring < 0) own.negative.add(points[j].marginal.mean < 0 ? 1 : 0);
    own.observed += points[j].datum.value;
    if (fit.model.link() == Link::log)
      own.expected += points[j].datum.size * expected_inverse(Link::log, points[j].marginal);
    if (points[j].outlier > 0.5) continue;
    own.covered.add(std::abs(z) < width ? 1 : 0);
    own.squares.add(std::min(z * z, kLargestTerm));
    own.level.add(z);
    // Values at one time are stored by their size.
    if (j > 0 && points[j].datum.time > points[j - 1].datum.time &&
        (j + 1 == residuals.size() || points[j + 1].datum.time > points[j].datum.time))
      own.neighbours.add(std::clamp(z * residuals[j - 1], -kLargestTerm, kLargestTerm));
  }
  own.p_value = fit_test_p_value(residuals);
  return own;
}

std::vector<CurveChecks> check_curves(const FitState& plug_in, const Curves& observed, const Curves& working,
                                      std::size_t first_id, const Control& control, const CurveMask& mask = {}) {
  std::vector<CurveChecks> all(observed.size());
  visit_points(plug_in, observed, working, mask, control, [&](std::size_t i, std::span<const PointPosterior> points) {
    Vector residuals;
    all[i] = check_curve(plug_in, first_id + i, points, residuals);
  });
  return all;
}

void add_unlikely(const Curves& observed, std::span<const CurveChecks> checks, Findings& unlikely,
                  double tail = kUnlikely) {
  for (std::size_t i = 0; i < checks.size(); ++i) {
    if (!(checks[i].least_tail < tail)) continue;
    unlikely.add(checks[i].misfit(), [&] {
      return fmt::format("{} at time {} ({:.6g})", in_quotes(observed.name(i)),
                         time_text(observed.times(i)[checks[i].extreme], observed.notes().time_format),
                         observed.values(i)[checks[i].extreme]);
    });
  }
}

void warn_of_unlikely(const Findings& unlikely, std::vector<std::string>& warnings) {
  if (unlikely.count() == 0) return;
  warnings.push_back(fmt::format("{} in {} {}. If it is a fault or a code for a missing value, remove it",
                                 kUnlikelyValue, unlikely.count() > 1 ? "curves" : "curve", unlikely.names(", ", "")));
}

const char* remedy_for_spread(Family family) {
  if (family == Family::poisson) return "Try --family negative-binomial";
  if (family == Family::normal) return "If the values are positive, try --family lognormal";
  return "The family may not suit these values";
}

/// Over a bounded sample of all processes' curves.
void check_residuals(std::span<const CurveChecks> own, FitState& fit) {
  constexpr std::size_t kEnough = 20'000;
  constexpr double kLeastCoverage = 0.91, kMostVariance = 1.25, kMostCorrelation = 0.15, kMostBias = 0.15;
  std::vector<CurveChecks> some;
  for (std::size_t i = 0; i < own.size(); ++i) {
    if ((fit.first_id + i) % divide_up(fit.curves, kEnough) == 0) some.push_back(own[i]);
  }
  some = processes::join<CurveChecks>(some);
  const auto mean_of = [&](ClusteredMean::Sums CurveChecks::*sums) {
    ClusteredMean mean;
    for (std::size_t i = 0; i < some.size(); ++i) mean.add(i, some[i].*sums);
    return mean;
  };
  bool has_warned = false;
  const auto record = [&](const char* name, const ClusteredMean& terms, bool misses, double expected,
                          const std::string& warning) {
    const bool fails = misses && terms.differs_from(expected);
    fit.summary.checks.push_back({name, terms.mean(), !fails});
    if (fails && !std::exchange(has_warned, true)) fit.summary.warnings.push_back(warning);
  };
  const char* remedy = remedy_for_spread(fit.model.family);
  const ClusteredMean covered = mean_of(&CurveChecks::covered), squares = mean_of(&CurveChecks::squares),
                      level = mean_of(&CurveChecks::level), neighbours = mean_of(&CurveChecks::neighbours);
  record(
      "coverage", covered, covered.mean() < kLeastCoverage, 0.95,
      fmt::format("only {:.0f}% of the quantile residuals lie within their 95% limits, so the bands are too narrow. {}",
                  100 * covered.mean(), remedy));
  record(
      "residual_variance", squares, squares.mean() > kMostVariance, 1,
      fmt::format("the values are overdispersed: their quantile residuals have the variance {:.2f}, so the bands are "
                  "too narrow. {}",
                  squares.mean(), remedy));
  record("residual_mean", level, std::abs(level.mean()) > kMostBias, 0,
         fmt::format("the quantile residuals have the mean {:.2f} and not 0, so the curves may be biased. {}",
                     level.mean(), remedy));
  record("correlation_along_curves", neighbours, neighbours.mean() > kMostCorrelation, 0,
         fmt::format("neighbouring quantile residuals go together (correlation {:.2f}), so the curves have detail that "
                     "the fit misses, and the bands are too narrow",
                     neighbours.mean()));
  if (is_discrete(fit.model.family) && fit.model.link() == Link::log) {
    constexpr double kMostRatio = 1.5;
    Eigen::Array2d sums = Eigen::Array2d::Ones();
    for (const CurveChecks& curve : some) sums += Eigen::Array2d(curve.expected, curve.observed);
    const double ratio = std::min(sums[0] / sums[1], 1e300);
    fit.summary.checks.push_back({"fitted_over_observed", ratio, ratio < kMostRatio});
    if (!(ratio < kMostRatio)) {
      fit.summary.warnings.push_back(fmt::format(
          "the fitted counts add up to {:.2g} times the observed ones, so the curves and their average are too high. "
          "That comes of very few events, or of far more zeros than the family allows",
          ratio));
    }
  }
  constexpr double kMostCensored = 0.75;
  if (const double share = static_cast<double>(fit.summary.censored) / static_cast<double>(fit.summary.observations);
      share > kMostCensored) {
    fit.summary.warnings.push_back(
        fmt::format("{:.0f}% of the values are censored, so the curves and their mean are mostly extrapolated. They "
                    "may lie too near the limit, with bands that are too narrow",
                    100 * share));
  }
  constexpr double kMostNegative = 0.05;
  if (fit.model.family == Family::normal && mean_of(&CurveChecks::negative).mean() > kMostNegative &&
      processes::total((as_vector(fit.given.values()).array() <= 0).count()) == 0) {
    fit.summary.warnings.emplace_back(
        "every value is positive, but the curves fall below zero where they are censored. If they cannot, use --family "
        "lognormal");
  }
}

}  // namespace

void check_quantile_residuals(const Control& control, FitState& fit) {
  const Stopwatch watch;
  const FitState plug_in = plug_in_fit(fit);
  const std::vector<CurveChecks> all = check_curves(plug_in, fit.given, plug_in.data, fit.first_id, control);
  std::vector<double> sizes;
  for (const CurveChecks& own : all) {
    sizes.push_back(own.misfit());
    fit.p_values.push_back(own.p_value);
  }
  fit.misfit_ranks = ranks_among_all(sizes, fit.first_id);
  Findings unlikely(kNamedCurves);
  add_unlikely(fit.given, all, unlikely);
  const auto says_so = [](const std::string& warning) { return warning.starts_with(kUnlikelyValue); };
  if (std::ranges::none_of(fit.summary.warnings, says_so)) warn_of_unlikely(unlikely.joined(), fit.summary.warnings);
  check_residuals(all, fit);
  fit.summary.seconds.summarise += watch.seconds();
}

std::vector<std::string> screen_values(const FitState& plug_in, const CurveMask& mask, const Control& control) {
  Findings unlikely(kNamedCurves);
  add_unlikely(plug_in.given, check_curves(plug_in, plug_in.given, plug_in.data, plug_in.first_id, control, mask),
               unlikely, kUnlikelyAtFirst);
  std::vector<std::string> warnings;
  warn_of_unlikely(unlikely.joined(), warnings);
  return warnings;
}

std::vector<double> quantile_residuals(const FitState& fit, std::span<const std::size_t> curves) {
  const FitState plug_in = plug_in_fit(fit);
  CurveMask mask(fit.data.size());
  std::map<std::size_t, std::size_t> starts;
  std::size_t count = 0;
  for (const std::size_t i : curves) {
    mask[i] = 1;
    starts[i] = std::exchange(count, count + fit.data.times(i).size());
  }
  std::vector<double> all(count);
  visit_points(plug_in, fit.given, plug_in.data, mask, {}, [&](std::size_t i, std::span<const PointPosterior> points) {
    Vector residuals;
    check_curve(fit, fit.first_id + i, points, residuals);
    std::ranges::copy(residuals, &all[starts.at(i)]);
  });
  return all;
}

std::vector<std::string> warn_of_unlikely_new_curves(const FitState& fit, const NextBatch& next,
                                                     const Control& control) {
  const FitState plug_in = plug_in_fit(fit);
  Findings unlikely(kNamedCurves);
  bool lacks_subjects = false;
  while (const Curves* curves = next()) {
    const WorkingValues working(fit, *curves, control);
    const Curves& observed = curves == &fit.data ? fit.given : *curves;
    add_unlikely(observed, check_curves(plug_in, observed, working.curves(), 0, control), unlikely);
    lacks_subjects = fit.model.levels && !has_subjects(*curves);
  }
  std::vector<std::string> warnings;
  warn_of_unlikely(unlikely, warnings);
  if (lacks_subjects) warnings.push_back(no_subjects_warning(fit));
  return warnings;
}

}  // namespace bfda
