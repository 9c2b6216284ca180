#include "posterior/propagation.hpp"

#include "core/processes.hpp"
#include "model/normal_noise.hpp"
#include "posterior/effects.hpp"
#include "posterior/subject_smoother.hpp"
#include "sampler/transform.hpp"

namespace bfda {
namespace {

Site normal_site(const Datum& datum) {
  const double precision = 1 / (datum.sd * datum.sd);
  return {precision, precision * datum.value};
}

/// The sites of all points, as values and their errors.
class SiteColumns {
 public:
  explicit SiteColumns(std::size_t points) : values_(points), sds_(points) {}
  explicit SiteColumns(const Curves& working)
      : values_(working.values().begin(), working.values().end()), sds_(working.sds().begin(), working.sds().end()) {}

  [[nodiscard]] Site operator[](std::size_t point) const {
    return normal_site({.value = values_[point], .sd = sds_[point]});
  }
  void set(std::size_t point, Site site) {
    values_[point] = site.value();
    sds_[point] = 1 / std::sqrt(site.precision);
  }
  [[nodiscard]] Curves on(const Curves& observed) && {
    return as_kind(ValueKind::sites, observed.with_values(std::move(values_), std::move(sds_)));
  }

 private:
  std::vector<double> values_, sds_;
};

/// Updates all of a curve's sites at once, and damps the steps if that oscillates.
class CurveUpdate {
 public:
  /// Returns about how far that moves the marginals, as a root mean square in their standard deviations. A change d
  /// at a point with the leverage l is shared by some 1 / l others, so the sum of d^2 / l bounds a squared distance in
  /// the sum of l dimensions.
  double apply(const PointLikelihood& likelihood, std::span<const PointPosterior> points, std::size_t first,
               SiteColumns& sites) {
    constexpr double kEnoughProgress = 0.8, kDamping = 0.6, kShortestStep = 0.2;
    std::vector<Site> wanted;
    double squares = 0, leverage = 0;
    for (const PointPosterior& point : points) {
      const auto [mean, variance] = point.marginal;
      const Site old = sites[first + wanted.size()];
      const Site site = wanted.emplace_back(
          likelihood.is_normal(point.datum)
              ? normal_site(point.datum)
              : Site::matching(tilt(point.cavity, point.marginal, likelihood, point.datum), point.cavity, likelihood));
      const double gain = site.precision - old.precision, kept = point.site.precision / old.precision;
      squares +=
          kept * kept * variance * (std::pow(site.shift - old.shift - gain * mean, 2) + variance * gain * gain / 2);
      leverage += point.site.precision * variance;
    }
    const double change =
        std::sqrt(squares * static_cast<double>(points.size()) / std::max(leverage, 1.0) / std::max(leverage, 1.0));
    step_ = change > kEnoughProgress * last_change_ ? std::max(kShortestStep, kDamping * step_)
                                                    : std::min(1.0, step_ / std::sqrt(kDamping));
    last_change_ = change;
    for (std::size_t j = 0; j < wanted.size() && std::isfinite(change); ++j) {
      const Site old = sites[first + j];
      sites.set(first + j,
                {std::lerp(old.precision, wanted[j].precision, step_), std::lerp(old.shift, wanted[j].shift, step_)});
    }
    return change;
  }

 private:
  double step_ = 1, last_change_ = INFINITY;
};

/// A curve that has settled is left alone, unless its subject's other curves may still move it. The subjects of the
/// fitted curves may span processes, which therefore sweep together.
double settle_sites(FitState& plug_in, const Curves& observed, Curves& working, double tolerance, CurveMask mask,
                    const Control& control) {
  constexpr int kMostSweeps = 60;
  const bool is_fitted = &working == &plug_in.data;
  if (mask.empty()) mask.assign(observed.size(), 1);
  std::vector<CurveUpdate> updates(observed.size());
  double moving = 1;
  for (int sweep = 0; sweep < kMostSweeps && moving > 0; ++sweep) {
    SiteColumns sites(working);
    CurveMask moved(mask.size());
    visit_points(plug_in, observed, working, mask, control, [&](std::size_t i, std::span<const PointPosterior> points) {
      const double change = updates[i].apply(*plug_in.model.likelihood, points, observed.offset(i), sites);
      moved[i] = static_cast<char>(!(change < tolerance));
    });
    moving = static_cast<double>(std::ranges::count(moved, 1));
    if (is_fitted) {
      moving = processes::total(moving);
      plug_in.set_data(std::move(sites).on(observed));
    } else {
      working = std::move(sites).on(observed);
    }
    if (!plug_in.model.levels) mask = std::move(moved);
  }
  return moving;
}

}  // namespace

Curves as_kind(ValueKind kind, Curves curves) {
  DataNotes notes = curves.notes();
  notes.kind = kind;
  curves.set_notes(std::move(notes));
  return curves;
}

FitState plug_in_fit(const FitState& fit, const Population& population) {
  FitState own{.data = fit.data,
               .curves = fit.curves,
               .first_id = fit.first_id,
               .model = fit.model,
               .recipe = fit.recipe,
               .populations = {fit.model.levels ? sum_of_levels(population) : population},
               .residual_draws = 1,
               .noise_variance = fit.noise_variance,
               .seed = fit.seed,
               .summary = {.observations = fit.summary.observations},
               .processor = fit.processor,
               .subjects = fit.subjects,
               .levels = std::vector(fit.model.levels ? 1 : 0, population),
               .original = fit.original,
               .given = fit.given};
  own.model.rivals.clear();
  own.model.variation_shares.clear();
  if (const FixedEffects* effects = fit.model.effects()) {
    FixedEffects known = *effects;
    known.errors = Matrix::Zero(known.errors.rows(), 1);
    own.model.add(std::move(known));
  }
  return own;
}

FitState plug_in_fit(const FitState& fit) {
  return plug_in_fit(fit, average(fit.model.levels ? fit.levels : fit.populations));
}

void visit_points(const FitState& plug_in, const Curves& observed, const Curves& working, const CurveMask& mask,
                  const Control& control, const PointsVisitor& visit) {
  const Model& model = plug_in.model;
  const std::unique_ptr<CurveSmoother> smoother =
      model.levels ? make_subject_smoother(plug_in, working) : with_effects(plug_in, make_curve_smoother(plug_in));
  const auto visit_curve = [&](const SmoothedCurve& curve) {
    if (curve.is_alone) return;
    const CurveData data(model.family, observed, curve.index);
    const std::vector<BasisRow> rows = model.basis.at(data.times());
    const CurveView sites = curve.noise->on({working, curve.index});
    std::vector<PointPosterior> points(data.size());
    for (std::size_t j = 0; j < points.size(); ++j) {
      const double precision = sites.weight(j) / plug_in.noise_variance;
      const double shift = curve.effects != nullptr ? rows[j].dot(curve.effects->shift) : 0;
      const Normal marginal{rows[j].dot(curve.coefficients) + shift,
                            std::max(rows[j].form(curve.band), 1e-14 / precision)};
      const Site site{precision, precision * sites.values[j]};
      const Normal cavity = site.cavity(marginal);
      points[j] = {model.likelihood->completed(data[j], marginal.mean), marginal, cavity, site, curve.outlier(j)};
    }
    visit(curve.index, points);
  };
  const auto takes_part = [&](std::size_t i) { return mask.empty() || mask[i] != 0; };
  constexpr std::size_t kTile = 32;
  parallel_ranges(observed.size(), model.levels ? smoother->tile_size() : std::min(smoother->tile_size(), kTile),
                  [&](std::size_t first, std::size_t end) {
                    check_stop(control);
                    for (std::size_t last = first; first < end; first = ++last) {
                      while (last < end && takes_part(last)) ++last;
                      if (last > first) smoother->smooth({working, first, last - first}, false, visit_curve);
                    }
                  });
}

Curves discounted_sites(const FitState& plug_in, const CurveMask& mask, const Control& control) {
  SiteColumns sites(plug_in.data);
  visit_points(plug_in, plug_in.given, plug_in.data, mask, control,
               [&](std::size_t i, std::span<const PointPosterior> points) {
                 for (std::size_t j = 0; j < points.size(); ++j) sites.set(plug_in.data.offset(i) + j, points[j].site);
               });
  return std::move(sites).on(plug_in.given);
}

Curves first_sites(Family family, const PointLikelihood& likelihood, const Curves& observed) {
  SiteColumns sites(observed.observations());
  parallel_ranges(observed.size(), 16, [&](std::size_t first, std::size_t end) {
    // Counts repeat, and so do their sites.
    std::map<std::array<double, 4>, Site> known;
    for (std::size_t i = first; i < end; ++i) {
      const CurveData data(family, observed, i);
      for (std::size_t j = 0; j < data.size(); ++j) {
        const Datum datum = likelihood.completed(data[j], data[j].value);
        if (likelihood.is_normal(datum)) {
          sites.set(observed.offset(i) + j, normal_site(datum));
          continue;
        }
        const auto [entry, is_new] = known.try_emplace({datum.value, datum.size, datum.censoring, datum.sd});
        const Normal guess = is_new ? likelihood.first_guess(datum) : Normal();
        if (is_new) entry->second = Site::matching(tilt(guess, guess, likelihood, datum), guess, likelihood);
        sites.set(observed.offset(i) + j, entry->second);
      }
    }
  });
  return std::move(sites).on(observed);
}

double propagate(FitState& plug_in, double tolerance, const CurveMask& mask, const Control& control) {
  return settle_sites(plug_in, plug_in.given, plug_in.data, tolerance, mask, control);
}

Curves working_logarithms(const Curves& observed) {
  std::vector<double> logs(observed.observations()), sds(observed.sds().begin(), observed.sds().end());
  std::ranges::transform(observed.values(), logs.begin(), [](double value) { return std::log(value); });
  std::transform(sds.begin(), sds.end(), observed.values().begin(), sds.begin(), std::divides<>());
  return as_kind(ValueKind::logarithms, observed.with_values(std::move(logs), std::move(sds)));
}

CensoredNormal censored_under(const ObservationModel& observations, double noise_variance) {
  CensoredNormal censored;
  censored.variance = noise_variance;
  censored.has_known_errors = observations.has_known_errors();
  if (const auto* noise = dynamic_cast<const NormalNoise*>(&observations)) {
    censored.by_time = noise->by_time;
    censored.by_level = noise->by_level;
    censored.period = noise->period;
  }
  return censored;
}

WorkingValues::WorkingValues(const FitState& fit, const Curves& curves, const Control& control) : curves_(&curves) {
  const Model& model = fit.model;
  if (&curves == &fit.observed()) curves_ = &fit.data;
  if (curves_ == &fit.data || curves.notes().kind != ValueKind::observed) return;
  require_possible(model.family, curves);
  if (!model.likelihood && curves.censoring().empty()) {
    if (model.family == Family::lognormal) curves_ = &(own_ = working_logarithms(curves));
    return;
  }
  FitState plug_in = plug_in_fit(fit);
  if (!model.likelihood) {
    if (!fit.recipe.is_automatic || model.observations->is_correlated())
      reject("the new curves have censored values, which need a fit with the automatic prior and independent noise");
    plug_in.model.likelihood =
        std::make_shared<CensoredNormal>(censored_under(*model.observations, fit.noise_variance));
  }
  curves_ = &(own_ = first_sites(model.family, *plug_in.model.likelihood, curves));
  settle_sites(plug_in, curves, own_, kSettledSites, {}, control);
}

}  // namespace bfda
