#include "io/results_file.hpp"

#include "io/netcdf.hpp"
#include "posterior/checks.hpp"
#include "posterior/population.hpp"
#include "posterior/prediction.hpp"
#include "posterior/simultaneous.hpp"

namespace bfda {
namespace {

/// A band is stored as NAME, NAME_lower and NAME_upper.
void for_each_column(const std::string& name, const Band& band, const auto& visit) {
  visit(name, band.mean);
  visit(name + "_lower", band.lower);
  visit(name + "_upper", band.upper);
}

/// An empty band leaves the values to `put_band_part`.
void put_band(const NetcdfGroup& file, const std::string& name, std::initializer_list<Dimension> shape,
              const Band& band = {}) {
  for_each_column(name, band, [&](const std::string& own, const std::vector<double>& values) {
    file.put(own.c_str(), shape, values.empty() ? nullptr : values.data());
  });
}

void put_band_part(const NetcdfGroup& file, const std::string& name, std::size_t first, const Band& band) {
  for_each_column(name, band, [&](const std::string& own, const std::vector<double>& values) {
    file.put_part(own.c_str(), first, values);
  });
}

/// Dates carry their units as the CF conventions ask, so that readers decode them.
void put_times(const NetcdfGroup& file, const char* name, Dimension along, const double* times, TimeFormat format) {
  file.put(name, {along}, times);
  if (format != TimeFormat::number) file.describe(name, "units", "days since 1970-01-01 00:00:00");
}

// These three put nothing for no rows.

void put_names(const NetcdfGroup& file, const char* along, const auto& rows, const auto& name_of_row) {
  std::vector<std::string> names;
  std::ranges::transform(rows, std::back_inserter(names), name_of_row);
  if (!rows.empty()) file.put_labels(along, names);
}

void put_functions(const NetcdfGroup& file, const char* name, const char* along, const auto& rows, Dimension t,
                   const auto& name_of_row) {
  Band all;
  for (const auto& row : rows) {
    for (std::size_t j = 0; j < t.size; ++j) append(all, {row.band.mean[j], row.band.lower[j], row.band.upper[j]});
  }
  put_names(file, along, rows, name_of_row);
  if (!rows.empty()) put_band(file, name, {{along, rows.size()}, t}, all);
}

void put_p_values(const NetcdfGroup& file, const std::string& name, const char* along, const auto& rows,
                  const auto& p_value_of_row) {
  std::vector<double> p_values;
  std::ranges::transform(rows, std::back_inserter(p_values), p_value_of_row);
  if (!rows.empty()) file.put((name + "_p_value").c_str(), {{along, rows.size()}}, p_values.data());
}

void put_population(const NetcdfGroup& file, const FitState& fit, const PopulationResults& population) {
  const Dimension t{"t", fit.grid.size()}, s{"s", fit.grid.size()};
  for (const Dimension& axis : {t, s}) put_times(file, axis.name, axis, fit.grid.data(), fit.data.notes().time_format);
  put_band(file, "mean", {t}, population.mean);
  if (!population.average.mean.empty()) put_band(file, "average", {t}, population.average);
  put_band(file, "covariance", {s, t}, population.covariance);
  if (!population.subjects.empty()) {
    file.put_labels("subject", population.subjects);
    put_band(file, "subjects", {{"subject", population.subjects.size()}, t}, population.subject_curves);
    put_band(file, "covariance_between", {s, t}, population.between);
    put_band(file, "covariance_within", {s, t}, population.within);
  }
  const Comparisons& comparisons = population.comparisons;
  put_functions(file, "effects", "term", population.effects, t, [](const Effect& own) { return own.term; });
  put_p_values(file, "effects", "term", population.effects, &Effect::p_value);
  put_functions(file, "groups", "group", comparisons.groups, t,
                [](const GroupMean& own) { return own.term + '=' + own.level; });
  put_functions(file, "contrasts", "contrast", comparisons.contrasts, t,
                [](const Contrast& own) { return own.test.term + ": " + own.name; });
  put_p_values(file, "contrasts", "contrast", comparisons.contrasts,
               [](const Contrast& own) { return own.test.p_value; });
  put_names(file, "anova_term", comparisons.anova, &FunctionTest::term);
  put_p_values(file, "anova", "anova_term", comparisons.anova, &FunctionTest::p_value);
}

/// What some consecutive curves add to the arrays.
struct Tile {
  std::size_t first = 0;
  Band curves, fitted;
  std::vector<double> times, values, noise_sds, outliers, p_values;
};

Tile smooth_tile(const FitState& fit, const CurveWidths& widths, const CurveSmoother& smoother,
                 const CurveRange& range) {
  const std::vector<BasisRow> shared = fit.model.basis.at(fit.grid);
  Tile tile{.first = range.first};
  smoother.smooth(range, true, [&](const SmoothedCurve& curve) {
    const double width = widths(curve);
    for (const BasisRow& row : shared)
      append(tile.curves, curve.at(curve.basis == &fit.model.basis ? row : curve.basis->at(row.time), width));
    const std::span<const double> times = fit.data.times(curve.index), values = fit.observed().values(curve.index);
    tile.times.insert(tile.times.end(), times.begin(), times.end());
    tile.values.insert(tile.values.end(), values.begin(), values.end());
    for (const BasisRow& row : curve.basis->at(times)) append(tile.fitted, curve.at(row, width));
    for (std::size_t j = 0; fit.model.has_point_noise() && j < times.size(); ++j) {
      tile.noise_sds.push_back(noise_sd(fit.model, fit.observed(), curve, j));
      tile.outliers.push_back(curve.outlier(j));
    }
    tile.p_values.push_back(curve.p_value);
  });
  return tile;
}

/// The points are a contiguous ragged array, in the terms of the CF conventions.
std::vector<double> put_curves(const NetcdfGroup& file, const FitState& fit, const Control& control) {
  const Curves& data = fit.data;
  const Dimension curve{"curve", data.size()}, point{"observation", data.observations()};
  const std::vector<std::size_t> ranks = misfit_ranks(fit, control);
  std::vector<std::string> names;
  std::vector<long long> counts;
  for (std::size_t i = 0; i < data.size(); ++i) {
    names.push_back(data.name(i));
    counts.push_back(std::ssize(data.times(i)));
  }
  file.put_labels(curve.name, names);
  file.put("observations", {curve}, counts.data());
  file.describe("observations", "sample_dimension", point.name);
  file.put("misfit_rank", {curve}, std::vector<long long>(ranks.begin(), ranks.end()).data());

  const bool has_noise = fit.model.has_point_noise();
  put_band(file, "curves", {curve, {"t", fit.grid.size()}});
  put_times(file, "fitted_t", point, nullptr, data.notes().time_format);
  file.put<double>("fitted_y", {point}, nullptr);
  put_band(file, "fitted", {point});
  if (has_noise) {
    for (const char* name : {"noise_sd", "noise_outlier"}) file.put<double>(name, {point}, nullptr);
  }
  const CurveWidths widths(fit, 0);
  std::vector<double> p_values;
  stream_curves(
      fit, data, control, "summarise",
      [&](const CurveSmoother& smoother, const CurveRange& range) { return smooth_tile(fit, widths, smoother, range); },
      [&](const Tile& tile) {
        const std::size_t offset = data.offset(tile.first);
        put_band_part(file, "curves", tile.first, tile.curves);
        file.put_part("fitted_t", offset, tile.times);
        file.put_part("fitted_y", offset, tile.values);
        put_band_part(file, "fitted", offset, tile.fitted);
        if (has_noise) file.put_part("noise_sd", offset, tile.noise_sds);
        if (has_noise) file.put_part("noise_outlier", offset, tile.outliers);
        p_values.insert(p_values.end(), tile.p_values.begin(), tile.p_values.end());
      });
  file.put("p_value", {curve}, p_values.data());
  return p_values;
}

}  // namespace

std::vector<double> write_results_file(const FitState& fit, const PopulationResults& population, Staging& staging,
                                       const Control& control) {
  const std::size_t grid = fit.grid.size(), curves = fit.data.size();
  const std::size_t functions = population.effects.size() + population.comparisons.groups.size() +
                                population.comparisons.contrasts.size() + population.subjects.size() +
                                (fit.subjects ? 3 : 1) * grid;
  std::size_t values = 3 * grid * (curves + functions + 3) + 32 * functions + 7 * fit.data.observations();
  for (std::size_t i = 0; i < curves; ++i) values += 8 + fit.data.name(i).size() / 8;
  NetcdfFile file(staging, kResultsName, static_cast<double>(values));
  file.root().set("format", "bfda results");
  file.root().set("format_version", 1);
  file.root().set("level", fit.level);
  file.root().set("bands", fit.summary.bands);
  if (fit.model.link() != Link::identity) {
    file.root().set("family", fit.summary.family);
    file.root().set("link", fit.summary.link);
    file.root().set("curves_scale", fit.summary.curves_scale);
  }
  put_population(file.root(), fit, population);
  std::vector<double> p_values = put_curves(file.root(), fit, control);
  file.close();
  return p_values;
}

}  // namespace bfda
