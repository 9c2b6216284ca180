#include "report/report.hpp"

#include <numeric>

#include "analysis/fpca.hpp"
#include "core/text.hpp"
#include "io/json.hpp"
#include "io/summary_json.hpp"
#include "posterior/prediction.hpp"
#include "posterior/quantile_checks.hpp"
#include "report_assets.hpp"

namespace bfda {
namespace {

constexpr std::size_t kMostCurves = 200;
constexpr std::size_t kMostPoorFits = 30;
constexpr std::size_t kMostOutlying = 10;
constexpr std::size_t kMostPoints = 250;  // of a curve or a function
constexpr double kPoorFit = 0.05;

/// Up to `most` evenly spread indices below `count`, with both ends.
std::vector<std::size_t> spread(std::size_t count, std::size_t most) {
  std::vector<std::size_t> chosen(std::min(count, most));
  for (std::size_t i = 0; i < chosen.size(); ++i)
    chosen[i] = i * (count - 1) / std::max<std::size_t>(1, chosen.size() - 1);
  return chosen;
}

/// The chosen values, to a ten-thousandth of their range or better, which is all that a picture needs.
Json rounded(std::span<const double> values, const std::vector<std::size_t>& chosen, std::size_t offset = 0) {
  double least = INFINITY;
  double most = -least;
  for (const std::size_t i : chosen)
    std::tie(least, most) = std::pair(std::fmin(least, values[offset + i]), std::fmax(most, values[offset + i]));
  const double lost = most > least ? std::log10(std::max(-least, most) / (most - least)) : 12;
  const int digits = 6 + static_cast<int>(std::clamp(lost, 0.0, 11.0));
  Json list = Json::array();
  for (const std::size_t i : chosen) {
    const double value = values[offset + i];
    list.push_back(std::isnan(value) ? Json() : Json(parse_plain(fmt::format("{:.{}g}", value, digits)).value()));
  }
  return list;
}

Json rounded(const Band& band, const std::vector<std::size_t>& chosen, std::size_t offset = 0) {
  return {{"mean", rounded(band.mean, chosen, offset)},
          {"lower", rounded(band.lower, chosen, offset)},
          {"upper", rounded(band.upper, chosen, offset)}};
}

/// With no "<" left in the data, no text of the user's can end the script that holds it.
std::string page(const Json& data, std::string_view script) {
  std::string json;
  for (const char c : json_text(data, -1)) json += c == '<' ? "\\u003c" : std::string(1, c);
  return fmt::format(fmt::runtime(assets::kPageHtml), fmt::arg("style", assets::kStyleCss), fmt::arg("data", json),
                     fmt::arg("plots", assets::kPlotsJs), fmt::arg("script", script));
}

/// An entry for each point of some curves.
struct ShownPoints {
  std::vector<double> values;             // on the curves' scale, or NaN where they have no place on it
  std::vector<double> fitted, residuals;  // on the link's, or quantile residuals under a likelihood
};

/// `few` are the `chosen` curves, and `working` has their working values.
ShownPoints shown_points(const FitState& fit, const std::vector<std::size_t>& chosen, const Curves& few,
                         const Curves& working) {
  ShownPoints shown{.fitted = std::vector<double>(few.observations())};
  visit_curves(fit, working, false, {}, [&](const SmoothedCurve& curve) {
    std::ranges::copy(curve.means(few.times(curve.index)), &shown.fitted[few.offset(curve.index)]);
  });
  for (std::size_t i = 0; i < few.size(); ++i) {
    const CurveData data(fit.link_scale ? fit.model.family : Family::normal, few, i);
    for (std::size_t j = 0; j < data.size(); ++j)
      shown.values.push_back(fit.link_scale && is_discrete(fit.model.family) ? NAN : data[j].value / data[j].size);
  }
  shown.residuals = fit.model.likelihood ? quantile_residuals(fit, chosen)
                                         : to_list(as_vector(working.values()) - as_vector(shown.fitted));
  return shown;
}

/// This process's worst fits, and its share of a sample.
Json chosen_curves(const FitState& fit, const std::vector<double>& p_values, const std::vector<std::size_t>& ranks,
                   const std::vector<double>& grid) {
  const Curves& data = fit.observed();
  std::vector<std::size_t> chosen(data.size());
  std::iota(chosen.begin(), chosen.end(), 0);
  std::erase_if(chosen, [&](std::size_t i) { return p_values[i] >= kPoorFit; });
  std::stable_sort(chosen.begin(), chosen.end(),
                   [&](std::size_t a, std::size_t b) { return p_values[a] < p_values[b]; });
  chosen.resize(std::min(chosen.size(), divide_up<std::size_t>(kMostPoorFits, processes::world.count)));
  for (std::size_t i = 0; i < ranks.size(); ++i) {
    if (ranks[i] <= kMostOutlying && std::ranges::find(chosen, i) == chosen.end()) chosen.push_back(i);
  }
  for (const std::size_t i : spread(fit.summary.curves, kMostCurves)) {
    if (i - fit.first_id < data.size() && std::find(chosen.begin(), chosen.end(), i - fit.first_id) == chosen.end())
      chosen.push_back(i - fit.first_id);
  }
  std::ranges::sort(chosen);
  const Curves few = subset(data, chosen), working = subset(fit.data, chosen);
  const Band bands = predict_on_grid(fit, working, grid, 0, {});
  const PointNoise noise =
      fit.model.has_point_noise() && !fit.model.likelihood ? point_noise(fit, working, {}) : PointNoise();
  const ShownPoints shown = shown_points(fit, chosen, few, working);
  Json list = Json::array();
  for (std::size_t i = 0; i < few.size(); ++i) {
    std::vector<std::size_t> points = spread(few.times(i).size(), kMostPoints);
    for (std::size_t j = 0; !noise.sd.empty() && j < few.times(i).size() && points.size() < 2 * kMostPoints; ++j) {
      const auto place = std::ranges::lower_bound(points, j);
      if (noise.outlier[few.offset(i) + j] > 0.5 && *place != j) points.insert(place, j);
    }
    std::vector<double> times(few.times(i).begin(), few.times(i).end());
    for (double& time : times)
      time = fit.model.basis.periodic()
                 ? fold(time, {grid.front(), grid.front() + fit.model.domain.to - fit.model.domain.from})
                 : time;
    Json curve = rounded(bands, spread(grid.size(), grid.size()), i * grid.size());
    curve.update({{"name", few.name(i).substr(0, 200)},
                  {"p", p_values[*data.find(few.name(i))]},
                  {"rank", ranks[*data.find(few.name(i))]},
                  {"points", few.times(i).size()},
                  {"t", rounded(times, points)},
                  {"y", rounded(shown.values, points, few.offset(i))},
                  {"fitted", rounded(shown.fitted, points, few.offset(i))},
                  {"residuals", rounded(shown.residuals, points, few.offset(i))}});
    if (!few.censoring().empty()) curve["censored"] = rounded(few.censoring(i), points);
    if (!noise.sd.empty())
      curve.update({{"sd", rounded(noise.sd, points, few.offset(i))},
                    {"outlier", rounded(noise.outlier, points, few.offset(i))}});
    list.push_back(std::move(curve));
  }
  return list;
}

Json covariance_data(const FitState& fit, const Band& covariance) {
  const std::vector<std::size_t> times = spread(fit.grid.size(), 100);
  Json rows = Json::array();
  for (const std::size_t row : times) rows.push_back(rounded(covariance.mean, times, row * fit.grid.size()));
  return {{"t", rounded(fit.grid, times)}, {"rows", rows}};
}

Json component_data(const FitState& fit, const std::vector<std::size_t>& times) {
  Json list = Json::array();
  if (fit.grid.size() < 2) return list;
  const Components components = principal_components(fit, {4}, nullptr, true, {});
  for (std::size_t k = 0; k < components.explained.size(); ++k) {
    list.push_back(rounded(components.eigenfunctions, times, k * fit.grid.size()));
    list.back()["explained"] = components.explained[k];
  }
  return list;
}

Json test_data(const FunctionTest& test) {
  constexpr std::size_t kMostTimes = 20;
  Json times = Json::array();
  for (std::size_t k = 0; k < std::min(test.times.size(), kMostTimes); ++k)
    times.push_back({test.times[k].from, test.times[k].to});
  return {{"name", test.term}, {"p", test.p_value}, {"at_floor", test.at_floor}, {"times", times}};
}

Json effect_data(const std::vector<Effect>& effects, const std::vector<std::size_t>& times) {
  Json list = Json::array();
  for (const Effect& effect : effects) list.emplace_back(rounded(effect.band, times)).update(test_data(effect.test()));
  return list;
}

/// For each term, its first groups and its clearest contrasts.
Json comparison_data(const Comparisons& comparisons, const std::vector<std::size_t>& times) {
  constexpr std::size_t kMostGroups = 12, kMostContrasts = 30;
  Json list = Json::array();
  for (const FunctionTest& joint : comparisons.anova) {
    Json groups = Json::array(), contrasts = Json::array();
    for (const GroupMean& group : comparisons.groups) {
      if (group.term == joint.term && groups.size() < kMostGroups)
        groups.emplace_back(rounded(group.band, times))["name"] = group.level;
    }
    std::vector<const Contrast*> own;
    for (const Contrast& contrast : comparisons.contrasts) {
      if (contrast.test.term == joint.term) own.push_back(&contrast);
    }
    std::ranges::stable_sort(own, {}, [](const Contrast* contrast) { return contrast->test.p_value; });
    for (std::size_t k = 0; k < std::min(own.size(), kMostContrasts); ++k)
      contrasts.emplace_back(test_data(own[k]->test))["name"] = own[k]->name;
    list.emplace_back(test_data(joint)).update({{"groups", groups}, {"contrasts", contrasts}, {"pairs", own.size()}});
  }
  return list;
}

Json subject_data(const FitState& fit, const PopulationResults& population, const std::vector<std::size_t>& times) {
  if (population.subjects.empty()) return nullptr;
  constexpr std::size_t kMostSubjects = 60;
  Json curves = Json::array();
  for (const std::size_t i : spread(population.subjects.size(), kMostSubjects))
    curves.push_back(rounded(population.subject_curves.mean, times, i * fit.grid.size()));
  return {{"curves", curves},
          {"between", covariance_data(fit, population.between)},
          {"within", covariance_data(fit, population.within)}};
}

Json trace_data(const FitState& fit) {
  Json list = Json::array();
  for (const Matrix& monitor : fit.trace.monitors) {
    Json& chains = list.emplace_back(Json::array());
    for (Index chain = 0; chain < std::min<Index>(monitor.cols(), 4); ++chain)
      chains.push_back(rounded(to_list(monitor.col(chain)), spread(monitor.rows(), 300)));
  }
  return list;
}

}  // namespace

std::string fit_report(const FitState& fit, const PopulationResults& population, const std::vector<double>& p_values,
                       const std::vector<std::size_t>& ranks) {
  const double reach = static_cast<double>(fit.model.basis.size()) * 3;
  const std::vector<double> grid =
      evenly_spaced(fit.model.domain, static_cast<std::size_t>(std::clamp<double>(reach, 100, kMostPoints)));
  const double poor = processes::total((as_vector(p_values).array() < kPoorFit).count());
  Json curves = Json::array();
  for (const std::string& part : processes::gather(json_text(chosen_curves(fit, p_values, ranks, grid), -1))) {
    for (Json& curve : Json::parse(part)) curves.push_back(std::move(curve));
  }
  if (!processes::leads()) return {};

  Summary summary = fit.summary;
  summary.seconds = {};  // equal runs give equal bytes
  std::erase_if(summary.prior, [](const Setting& setting) {
    const auto* list = std::get_if<std::vector<double>>(&setting.value);
    return list != nullptr && list->size() > 8;
  });
  const std::vector<std::size_t> times = spread(fit.grid.size(), kMostPoints);
  const TimeFormat format = fit.data.notes().time_format;
  return page({{"summary", Json::parse(summary_json(summary, fit.data.notes()))},
               {"dates", format != TimeFormat::number},
               {"poor", poor},
               {"poor_below", kPoorFit},
               {"curves", curves},
               {"curve_grid", rounded(grid, spread(grid.size(), grid.size()))},
               {"grid", rounded(fit.grid, times)},
               {"mean", rounded(population.mean, times)},
               {"average", population.average.mean.empty() ? Json() : rounded(population.average, times)},
               {"quantile_residuals", fit.model.likelihood != nullptr},
               {"covariance", covariance_data(fit, population.covariance)},
               {"components", component_data(fit, times)},
               {"effects", effect_data(population.effects, times)},
               {"comparisons", comparison_data(population.comparisons, times)},
               {"subjects", subject_data(fit, population, times)},
               {"traces", trace_data(fit)}},
              assets::kFitJs);
}

std::string regression_report(const Regression& regression) {
  Json terms = Json::array();
  for (const Term& term : regression.terms) {
    const std::vector<std::size_t> times = spread(term.band.mean.size(), kMostPoints);
    terms.push_back(rounded(term.band, times));
    terms.back().update({{"name", term.name}, {"t", term.times.empty() ? Json::array() : rounded(term.times, times)}});
  }
  std::vector<std::size_t> known;
  for (std::size_t row = 0; row < regression.observed.size(); ++row) {
    if (!std::isnan(regression.observed[row])) known.push_back(row);
  }
  std::vector<std::size_t> rows = spread(known.size(), 4000);
  for (std::size_t& row : rows) row = known[row];
  Json tests = Json::array();
  for (const TermTest& test : regression.tests) tests.push_back(Json::array({test.term, test.p_value}));
  return page({{"summary", Json::parse(summary_json(regression))},
               {"dates", regression.time_format != TimeFormat::number},
               {"terms", terms},
               {"tests", tests},
               {"why_untested", regression.why_untested},
               {"observed", rounded(regression.observed, rows)},
               {"fitted", rounded(regression.fitted.mean, rows)}},
              assets::kRegressionJs);
}

std::string classification_report(const Classification& classification) {
  const std::size_t count = classification.classes.size();
  const std::vector<std::size_t> times = spread(classification.grid.size(), kMostPoints);
  Json means = Json::array();
  for (std::size_t c = 0; c < count; ++c)
    means.push_back(rounded(classification.means, times, c * classification.grid.size()));
  std::vector<double> certainties;
  for (std::size_t i = 0; i < classification.curves.size(); ++i)
    certainties.push_back(classification.probabilities[i * count + classification.likeliest(i)]);
  std::ranges::sort(certainties);
  return page({{"summary", Json::parse(summary_json(classification))},
               {"dates", classification.time_format != TimeFormat::number},
               {"grid", rounded(classification.grid, times)},
               {"means", means},
               {"covariates", classification.covariates},
               {"accuracy_without_covariates", classification.accuracy_without_covariates.value_or(0)},
               {"certainties", rounded(certainties, spread(certainties.size(), kMostPoints))}},
              assets::kClassificationJs);
}

}  // namespace bfda
