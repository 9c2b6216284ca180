// Components, regression and classification.
#include "conversions.hpp"
#include "io/summary_json.hpp"

namespace bfda::r {
namespace {

cpp11::sexp principal_components(SEXP pointer, SEXP count, SEXP explained, SEXP fresh, SEXP covariates, SEXP bands,
                                 SEXP part) {
  const Fit& fit = fit_at(pointer);
  const Curves* curves = fresh == R_NilValue ? nullptr : &curves_at(fresh);
  const Variables known = variables_of(covariates);
  FpcaOptions options{.explained = cpp11::as_cpp<double>(explained),
                      .bands = bands_of(bands),
                      .covariates = covariates == R_NilValue ? nullptr : &known,
                      .part = parse_choice<CovariancePart>("`part`", cpp11::as_cpp<std::string>(part))};
  if (count != R_NilValue) options.components = cpp11::as_cpp<int>(count);
  const Components found = interruptible([&](const Control& control) { return fpca(fit, options, curves, control); });
  return static_cast<SEXP>(List({"values"_nm = columns(found.eigenvalues), "explained"_nm = numbers(found.explained),
                                 "functions"_nm = columns(found.eigenfunctions), "curves"_nm = found.curves,
                                 "scores"_nm = columns(found.scores)}));
}

std::variant<Fit, Curves> fit_or_curves(SEXP pointer) {
  if (const Fit* fit = std::get_if<Fit>(&object_at(pointer))) return *fit;
  return curves_at(pointer);
}

/// `given` has the level, seed, threads and bands, which are as for a fit.
cpp11::sexp regress_curves(SEXP response, SEXP predictors, SEXP covariates, SEXP model, SEXP given, SEXP subject,
                           SEXP show) {
  RegressionData data{.covariates = variables_of(covariates)};
  if (TYPEOF(response) == EXTPTRSXP)
    data.response = curves_at(response);
  else
    data.response = variables_of(response);
  const cpp11::list sources(predictors);
  for (R_xlen_t p = 0; p < sources.size(); ++p)
    data.predictors.push_back({cpp11::r_string(sources.names()[p]), fit_or_curves(sources[p])});
  const FitOptions shared = fit_options(given);
  const RegressOptions options{
      shared.level,   shared.seed,
      shared.threads, parse_choice<RegressionModel>("--model", cpp11::as_cpp<std::string>(model)),
      shared.bands,   cpp11::as_cpp<std::string>(subject)};
  return hold(interruptible([&](const Control& control) { return regress(std::move(data), options, control); }, show));
}

cpp11::sexp classify_curves(SEXP source, SEXP names, SEXP classes, SEXP groupings, SEXP given, SEXP subject,
                            SEXP covariates, SEXP show) {
  const std::variant<Fit, Curves> curves = fit_or_curves(source);
  const Labels labels{words_of(names), words_of(classes), groupings_of(groupings)};
  const FitOptions shared = fit_options(given);
  const ClassifyOptions options{shared.seed, shared.threads, cpp11::as_cpp<std::string>(subject),
                                variables_of(covariates)};
  return hold(interruptible([&](const Control& control) { return classify(curves, labels, options, control); }, show));
}

const TrainedModel& trained_at(SEXP pointer) {
  const Regression* regression = std::get_if<Regression>(&object_at(pointer));
  return *(regression != nullptr ? regression->trained : std::get<Classification>(object_at(pointer)).trained);
}

cpp11::sexp apply_trained(SEXP pointer, SEXP fresh, SEXP covariates) {
  const TrainedModel& model = trained_at(pointer);
  std::vector<Curves> predictors;
  for (SEXP curves : cpp11::list(fresh)) predictors.push_back(curves_at(curves));
  const Variables known = variables_of(covariates);
  return std::visit([](auto result) { return hold(std::move(result)); }, interruptible([&](const Control& control) {
                      return apply_model(model, predictors, known, control);
                    }));
}

/// The fits of the predictors by name, and the names of the covariates.
cpp11::sexp describe_trained(SEXP pointer) {
  const RegressionData& data = trained_at(pointer).data;
  List fits;
  for (const Predictor& predictor : data.predictors)
    fits.push_back(cpp11::named_arg(predictor.name.c_str()) = hold(std::get<Fit>(predictor.curves)));
  return static_cast<SEXP>(List({"fits"_nm = fits, "terms"_nm = data.covariates.names}));
}

cpp11::sexp describe_regression(SEXP pointer) {
  const auto& result = std::get<Regression>(object_at(pointer));
  List terms;
  for (const Term& term : result.terms)
    terms.push_back(List({"name"_nm = term.name, "times"_nm = numbers(term.times), "band"_nm = columns(term.band)}));
  std::vector<std::string> tested;
  std::vector<double> p_values;
  for (const TermTest& test : result.tests) tested.push_back(test.term), p_values.push_back(test.p_value);
  return static_cast<SEXP>(
      List({"summary"_nm = summary_json(result), "format"_nm = name_of(result.time_format), "terms"_nm = terms,
            "curves"_nm = result.points.curves, "times"_nm = numbers(result.points.times),
            "observed"_nm = numbers(result.observed), "fitted"_nm = columns(result.fitted),
            "new"_nm = columns(result.new_response), "tested"_nm = tested, "p_values"_nm = numbers(p_values),
            "why_untested"_nm = result.why_untested}));
}

cpp11::sexp describe_classification(SEXP pointer) {
  const auto& result = std::get<Classification>(object_at(pointer));
  return static_cast<SEXP>(List({"summary"_nm = summary_json(result), "classes"_nm = result.classes,
                                 "curves"_nm = result.curves, "probabilities"_nm = numbers(result.probabilities),
                                 "grid"_nm = numbers(result.grid), "means"_nm = numbers(result.means)}));
}

}  // namespace

Entries analysis_entries() {
  return {entry<principal_components>("principal_components"),
          entry<regress_curves>("regress_curves"),
          entry<classify_curves>("classify_curves"),
          entry<apply_trained>("apply_trained"),
          entry<describe_trained>("describe_trained"),
          entry<describe_regression>("describe_regression"),
          entry<describe_classification>("describe_classification")};
}

}  // namespace bfda::r
