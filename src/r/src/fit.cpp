// Fitting, and what a fit answers.
#include "conversions.hpp"
#include "io/summary_json.hpp"
#include "posterior/fit_state.hpp"

namespace bfda::r {
namespace {

cpp11::sexp fit_curves(SEXP curves, SEXP given, SEXP show) {
  const Curves& data = curves_at(curves);
  const FitOptions options = fit_options(given);
  return hold(interruptible([&](const Control& control) { return fit(data, options, control); }, show));
}

cpp11::sexp describe_fit(SEXP pointer) {
  const Fit& fit = fit_at(pointer);
  const FitState& state = state_of(fit);
  const Variables none, &covariates = state.model.effects() ? state.model.effects()->table.variables() : none;
  return static_cast<SEXP>(
      List({"summary"_nm = summary_json(fit.summary(), fit.data().notes()), "grid"_nm = numbers(fit.grid()),
            "domain"_nm = numbers(std::array{fit.domain().from, fit.domain().to}),
            "periodic"_nm = state.model.basis.periodic(), "knots"_nm = numbers(state.model.basis.knots()),
            "order"_nm = state.model.basis.order(), "monitored"_nm = numbers(fit.monitored_times()),
            "terms"_nm = covariates.names, "baselines"_nm = covariates.baselines}));
}

cpp11::sexp mean_band(SEXP pointer) {
  const Fit& fit = fit_at(pointer);
  return columns(interruptible([&](const Control& /*control*/) { return fit.mean(); }));
}

cpp11::sexp average_band(SEXP pointer) {
  const Fit& fit = fit_at(pointer);
  return columns(interruptible([&](const Control& /*control*/) { return fit.average(); }));
}

template <auto kMethod>
auto computed(SEXP pointer) {
  const Fit& fit = fit_at(pointer);
  return interruptible([&](const Control& control) { return (fit.*kMethod)(control); });
}

cpp11::sexp covariance_band(SEXP pointer, SEXP part) {
  const Fit& fit = fit_at(pointer);
  const auto chosen = parse_choice<CovariancePart>("`part`", cpp11::as_cpp<std::string>(part));
  return columns(interruptible([&](const Control& control) { return fit.covariance_part(chosen, control); }));
}

cpp11::sexp subject_bands(SEXP pointer) {
  return static_cast<SEXP>(
      List({"names"_nm = fit_at(pointer).subjects(), "band"_nm = columns(computed<&Fit::subject_curves>(pointer))}));
}

cpp11::sexp fitted_band(SEXP pointer) {
  return columns(computed<&Fit::fitted>(pointer));
}

cpp11::sexp point_noise(SEXP pointer) {
  const PointNoise noise = computed<&Fit::noise>(pointer);
  return static_cast<SEXP>(List({"sd"_nm = numbers(noise.sd), "outlier"_nm = numbers(noise.outlier)}));
}

cpp11::sexp curve_checks(SEXP pointer) {
  const std::vector<std::size_t> ranks = computed<&Fit::misfit_ranks>(pointer);
  return static_cast<SEXP>(List({"p_value"_nm = numbers(computed<&Fit::p_values>(pointer)),
                                 "misfit_rank"_nm = std::vector<int>(ranks.begin(), ranks.end())}));
}

/// With any band that it is of, and that function's `name`.
List test_list(const FunctionTest& test, const Band& band = {}, const std::string& name = {}) {
  std::vector<double> from, to;
  for (const Interval& times : test.times) from.push_back(times.from), to.push_back(times.to);
  return List({"term"_nm = test.term, "name"_nm = name, "band"_nm = columns(band), "p_value"_nm = test.p_value,
               "at_floor"_nm = test.at_floor, "from"_nm = numbers(from), "to"_nm = numbers(to)});
}

cpp11::sexp effect_bands(SEXP pointer) {
  const Fit& fit = fit_at(pointer);
  List effects;
  for (const Effect& effect : interruptible([&](const Control& /*control*/) { return fit.effects(); }))
    effects.push_back(test_list(effect.test(), effect.band));
  return static_cast<SEXP>(effects);
}

cpp11::sexp group_comparisons(SEXP pointer) {
  const Fit& fit = fit_at(pointer);
  const Comparisons found = interruptible([&](const Control& /*control*/) { return fit.comparisons(); });
  List anova, groups, contrasts;
  for (const FunctionTest& test : found.anova) anova.push_back(test_list(test));
  for (const GroupMean& group : found.groups) groups.push_back(test_list({group.term}, group.band, group.level));
  for (const Contrast& own : found.contrasts) contrasts.push_back(test_list(own.test, own.band, own.name));
  return static_cast<SEXP>(List({"anova"_nm = static_cast<SEXP>(anova), "groups"_nm = static_cast<SEXP>(groups),
                                 "contrasts"_nm = static_cast<SEXP>(contrasts)}));
}

/// Quantity after quantity, and within each, chain after chain.
cpp11::sexp monitored_draws(SEXP pointer) {
  std::vector<double> all;
  for (const std::vector<double>& draws : fit_at(pointer).draws()) all.insert(all.end(), draws.begin(), draws.end());
  return numbers(all);
}

cpp11::sexp check_curves(SEXP pointer, SEXP fresh, SEXP covariates) {
  const Fit& fit = fit_at(pointer);
  const Curves& curves = curves_at(fresh);
  const Variables known = variables_of(covariates);
  return cpp11::as_sexp(interruptible([&](const Control& control) { return fit.check(curves, known, control); }));
}

cpp11::sexp device_warnings(SEXP pointer) {
  return cpp11::as_sexp(fit_at(pointer).take_device_warnings());
}

cpp11::sexp check_derivative(SEXP pointer, SEXP derivative) {
  return cpp11::as_sexp(fit_at(pointer).check_derivative(cpp11::as_cpp<int>(derivative)));
}

/// With `names`, point for point; without, every curve on the grid of `times`.
cpp11::sexp predict_curves(SEXP pointer, SEXP fresh, SEXP times, SEXP names, SEXP derivative, SEXP covariates,
                           SEXP bands, SEXP link_scale) {
  const Fit& fit = fit_at(pointer);
  const Variables known = variables_of(covariates);
  PredictOptions options{.curves = fresh == R_NilValue ? nullptr : &curves_at(fresh),
                         .derivative = cpp11::as_cpp<int>(derivative),
                         .covariates = covariates == R_NilValue ? nullptr : &known,
                         .bands = bands_of(bands),
                         .link_scale = cpp11::as_cpp<bool>(link_scale)};
  if (names == R_NilValue)
    options.grid = vector_of(times);
  else
    options.at = {words_of(names), vector_of(times)};
  return columns(interruptible([&](const Control& control) { return fit.predict(options, control); }));
}

}  // namespace

Entries fit_entries() {
  return {entry<fit_curves>("fit_curves"),
          entry<describe_fit>("describe_fit"),
          entry<mean_band>("mean_band"),
          entry<average_band>("average_band"),
          entry<covariance_band>("covariance_band"),
          entry<fitted_band>("fitted_band"),
          entry<point_noise>("point_noise"),
          entry<curve_checks>("curve_checks"),
          entry<effect_bands>("effect_bands"),
          entry<group_comparisons>("group_comparisons"),
          entry<subject_bands>("subject_bands"),
          entry<monitored_draws>("monitored_draws"),
          entry<check_curves>("check_curves"),
          entry<device_warnings>("device_warnings"),
          entry<check_derivative>("check_derivative"),
          entry<predict_curves>("predict_curves")};
}

}  // namespace bfda::r
