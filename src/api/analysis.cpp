#include <bfda/analysis.hpp>
#include <set>

#include "analysis/classification.hpp"
#include "analysis/fpca.hpp"
#include "analysis/regression.hpp"
#include "common/parallel.hpp"
#include "core/options.hpp"
#include "core/text.hpp"
#include "data/covariates.hpp"
#include "data/design.hpp"
#include "data/repeated_subjects.hpp"
#include "data/subjects.hpp"
#include "io/reading/selection.hpp"
#include "io/tables.hpp"
#include "io/trained_file.hpp"
#include "posterior/prediction.hpp"
#include "report/report.hpp"

namespace bfda {
namespace {

/// The domain also covers the times of a functional response.
Fit smooth_predictor(Curves curves, const Curves* response, const RegressOptions& options, const Control& control) {
  if (!curves.sizes().empty())
    reject("a predictor has trials or exposures: fit it with its --family first, and give that fit as the predictor");
  FitOptions defaults{.seed = options.seed, .threads = options.threads};
  if (response != nullptr && response->size() > 0 && curves.size() > 0) {
    const auto [first, last] = std::minmax_element(curves.times().begin(), curves.times().end());
    const auto [from, to] = std::minmax_element(response->times().begin(), response->times().end());
    const double reach = (*last - *first) / 4;
    if (*first < *last)
      defaults.domain = {std::clamp(*from, *first - reach, *first), std::clamp(*to, *last, *last + reach)};
  }
  return fit(std::move(curves), defaults, control);
}

const Curves& curves_of(const Predictor& predictor) {
  const Fit* fit = std::get_if<Fit>(&predictor.curves);
  return fit != nullptr ? fit->data() : std::get<Curves>(predictor.curves);
}

/// Those of a predictor or a functional response, or else those that the options name in one of the tables.
Grouping subjects_of(const TrainedModel& model) {
  const Curves* functional = std::get_if<Curves>(&model.data.response);
  for (const Predictor& predictor : model.data.predictors) {
    if (has_subjects(curves_of(predictor))) return curves_of(predictor).notes().subjects;
  }
  if (functional != nullptr && has_subjects(*functional)) return functional->notes().subjects;
  std::string column = model.options.subject;
  for (const Predictor& predictor : model.data.predictors) {
    if (column.empty()) column = curves_of(predictor).notes().preparation.subject;
  }
  if (column.empty()) return {};
  const std::vector<Grouping> none;
  const Grouping* found =
      find_subjects(column, {&model.labels.groupings, &model.data.covariates.groupings,
                             functional != nullptr ? &none : &std::get<Variables>(model.data.response).groupings});
  if (found == nullptr) reject_missing_subjects(column);
  return *found;
}

/// Gives the raw predictors the model's subjects, and a table with a row for each subject one for each curve.
void share_subjects(TrainedModel& model) {
  const Grouping subjects = subjects_of(model);
  if (subjects.column.empty()) return;
  for (Predictor& predictor : model.data.predictors) {
    Curves* raw = std::get_if<Curves>(&predictor.curves);
    if (raw != nullptr && !has_subjects(*raw)) *raw = with_subjects(std::move(*raw), subjects);
    const std::string& own = curves_of(predictor).notes().preparation.subject;
    if (raw == nullptr && !own.empty() && !model.options.subject.empty() && own != model.options.subject)
      reject("the fit of {} has the subjects {}, not {}", in_quotes(predictor.name), in_quotes(own),
             in_quotes(model.options.subject));
  }
  const Curves* first =
      model.data.predictors.empty() ? std::get_if<Curves>(&model.data.response) : &curves_of(model.data.predictors[0]);
  if (first == nullptr) return;
  const Curves curves = with_subjects(*first, subjects);
  model.labels = with_subjects_rows(std::move(model.labels), curves);
  model.data.covariates = with_subjects_rows(std::move(model.data.covariates), curves);
  if (auto* scalar = std::get_if<Variables>(&model.data.response))
    *scalar = with_subjects_rows(std::move(*scalar), curves);
}

/// With the labels or the response in the design, so that their own effect is not taken for that of subjects.
std::optional<std::string> subjects_warning(const TrainedModel& model) {
  std::vector<Variables> design{as_variables(model.labels), model.data.covariates};
  const Curves* functional = std::get_if<Curves>(&model.data.response);
  if (functional == nullptr) design.push_back(std::get<Variables>(model.data.response));
  std::optional<std::string> warning =
      functional != nullptr ? repeated_subjects_warning(*functional, design) : std::nullopt;
  for (const Predictor& predictor : model.data.predictors) {
    if (!warning) warning = repeated_subjects_warning(curves_of(predictor), design);
  }
  return warning;
}

/// The fit's own, and one if its curves are finer than their features.
std::vector<std::string> predictor_warnings(const Fit& fit) {
  std::vector<std::string> warnings = fit.summary().warnings;
  if (const Model& model = state_of(fit).model; model.is_markov() && model.basis.size() > kMostFeatureTimes) {
    warnings.push_back(
        fmt::format("the curves have more detail than the {} times at which they are compared, so a narrow feature can "
                    "be missed. If you expect one, keep only the stretch of time that holds it",
                    kMostFeatureTimes));
  }
  return warnings;
}

/// Smooths the raw predictors, and returns the warnings about all the model's data.
std::vector<std::string> smooth_predictors(TrainedModel& model, const Control& control) {
  const Curves* functional = std::get_if<Curves>(&model.data.response);
  std::vector<std::string> warnings = functional != nullptr ? functional->notes().warnings : std::vector<std::string>();
  std::ranges::copy(level_warnings(model.data.covariates), std::back_inserter(warnings));
  const bool is_clustered = !subjects_of(model).column.empty();
  const std::optional<std::string> subjects = is_clustered ? std::nullopt : subjects_warning(model);
  if (subjects) warnings.push_back(*subjects);
  for (Predictor& predictor : model.data.predictors) {
    auto* raw = std::get_if<Curves>(&predictor.curves);
    // A stored fit lacks its data's unused columns, so its own warning of subjects may be the only one.
    const bool subjects_are_checked = is_clustered || subjects || raw != nullptr;
    if (raw != nullptr) predictor.curves = smooth_predictor(std::move(*raw), functional, model.options, control);
    if (state_of(std::get<Fit>(predictor.curves)).model.effects())
      reject("the fit of {} has covariates, so its smooth curves hold what those say: give the data, or a fit without",
             in_quotes(predictor.name));
    for (const std::string& warning : predictor_warnings(std::get<Fit>(predictor.curves))) {
      if (subjects_are_checked && is_repeated_subjects_warning(warning)) continue;
      warnings.push_back(
          model.labels.curves.empty() ? fmt::format("predictor {}: {}", in_quotes(predictor.name), warning) : warning);
    }
  }
  return warnings;
}

/// Such a regression explains everything, and predicts nothing.
void reject_response_as_covariate(const Variables& response, const Variables& covariates) {
  constexpr Index kFewestCompared = 3;
  const CovariateTable table(covariates);
  const RowIndex rows(covariates.curves);
  for (std::size_t j = 0; j < covariates.names.size() && response.values.size() == response.curves.size(); ++j) {
    Index same = 0;
    Index different = 0;
    for (std::size_t i = 0; i < response.curves.size(); ++i) {
      const std::optional<std::size_t> row = rows.find(response.curves[i]);
      const double own = response.values[i], other = row ? covariates.values[*row * covariates.names.size() + j] : NAN;
      if (!std::isnan(own) && !std::isnan(other)) ++(std::abs(own - other) <= 1e-12 * std::abs(own) ? same : different);
    }
    if (same >= kFewestCompared && different == 0)
      reject("the covariate {} is the response itself: leave that column out of --covariates",
             in_quotes(covariates.names[j]));
  }
}

/// The same for a covariate whose values and the classes determine each other, as when one table holds both.
void reject_label_as_covariate(const Labels& labels, const Variables& covariates) {
  const CovariateTable table(covariates);
  const RowIndex rows(covariates.curves);
  const std::size_t classes = std::set(labels.labels.begin(), labels.labels.end()).size();
  for (const CovariateTerm& term : covariate_terms(covariates)) {
    std::set<std::vector<double>> levels;
    std::set<std::pair<std::string_view, std::vector<double>>> pairs;
    std::size_t compared = 0;
    for (; compared < labels.curves.size() && pairs.size() <= classes; ++compared) {
      const std::optional<std::size_t> row = rows.find(labels.curves[compared]);
      if (!row) return;  // which is refused later
      std::vector<double> level;
      for (const Index j : term.columns) level.push_back(covariates.values[*row * covariates.names.size() + j]);
      if (as_vector(level).hasNaN()) break;
      levels.insert(level);
      pairs.emplace(labels.labels[compared], std::move(level));
    }
    if (compared == labels.curves.size() && classes > 1 && levels.size() == classes && pairs.size() == classes)
      reject("the covariate {} is the label itself: name the others with --terms", in_quotes(term.name));
  }
}

/// With a row for each curve, and with the factors and interactions that the `terms` ask for.
Variables classifier_covariates(Variables table, const std::vector<std::string>& terms, const Curves& curves) {
  if (table.curves.empty() && !terms.empty()) reject("--terms names columns of --covariates, so give that table too");
  table = with_factors(with_row_per_curve(with_merged_forms(std::move(table)), curves), terms);
  table = without_absent_levels(std::move(table), curves);
  require_several_levels(table);
  return with_design(std::move(table), terms, {});
}

/// Prepares the response and the covariates as the curves were: a split series gives its row to each of its curves, a
/// curve that was left out loses its response, and the codes for missing values hold for the response too.
void match_rows(RegressionData& data, std::vector<std::string>& warnings) {
  const Curves* curves = std::get_if<Curves>(&data.response);
  if (!data.predictors.empty()) curves = &curves_of(data.predictors[0]);
  data.covariates = with_merged_forms(std::move(data.covariates));
  if (curves == nullptr) return;
  data.covariates = with_row_per_curve(std::move(data.covariates), *curves);
  std::ranges::copy(missing_code_warnings(data.covariates, curves->notes().preparation), std::back_inserter(warnings));
  auto* scalar = std::get_if<Variables>(&data.response);
  if (scalar != nullptr) *scalar = with_row_per_curve(std::move(*scalar), *curves);
  for (const Predictor& predictor : data.predictors) {
    std::visit(
        [&](auto& response) { response = without_deselected(std::move(response), curves_of(predictor), warnings); },
        data.response);
    if (scalar == nullptr) continue;
    const Preparation& done = curves_of(predictor).notes().preparation;
    const MissingCodes codes(done.missing);
    if (std::holds_alternative<Curves>(predictor.curves))
      std::ranges::replace_if(
          scalar->values, [&](double value) { return codes.has_number(value); }, NAN);
    std::ranges::copy(missing_code_warnings(*scalar, done), std::back_inserter(warnings));
  }
}

std::vector<SmoothedPredictor> predictors_of(const TrainedModel& model) {
  std::vector<SmoothedPredictor> predictors;
  for (const Predictor& predictor : model.data.predictors) {
    if (!std::holds_alternative<Fit>(predictor.curves)) reject("a trained model's predictors must be fits");
    predictors.push_back({predictor.name, &state_of(std::get<Fit>(predictor.curves))});
  }
  return predictors;
}

/// Of the labels, the response, the covariates, the options and the predictors' fits.
std::string training_fingerprint(const TrainedModel& model) {
  std::uint32_t sum = 0;
  const auto add = [&](std::span<const double> values) { sum = checksum(std::as_bytes(values), sum); };
  const auto add_texts = [&](std::span<const std::string> texts) {
    for (const std::string& text : texts) sum = checksum(std::as_bytes(std::span(text.c_str(), text.size() + 1)), sum);
  };
  const auto add_variables = [&](const Variables& variables) {
    add_texts(variables.curves);
    add_texts(variables.names);
    add(to_list(
        as_vector(variables.values).unaryExpr([](double value) { return std::isnan(value) ? INFINITY : value; })));
  };
  add_texts(model.labels.curves);
  add_texts(model.labels.labels);
  add_variables(model.data.covariates);
  if (const Curves* functional = std::get_if<Curves>(&model.data.response)) {
    add(functional->times());
    add(functional->values());
  } else {
    add_variables(std::get<Variables>(model.data.response));
  }
  for (const SmoothedPredictor& predictor : predictors_of(model)) {
    add_texts({&predictor.name, 1});
    add(predictor.fit->populations.back().root);
  }
  return fmt::format("{:08x} {} {} {}", sum, model.options.level, name_of(model.options.model),
                     name_of(model.options.bands));
}

Regression train_regression(const TrainedModel& model, const Control& control, Learned& learned) {
  const std::vector<SmoothedPredictor> predictors = predictors_of(model);
  if (const Curves* functional = std::get_if<Curves>(&model.data.response))
    return regress_concurrent(*functional, predictors, model.data.covariates, subjects_of(model), model.options,
                              control, learned);
  return regress_scalar(std::get<Variables>(model.data.response), predictors, model.data.covariates, subjects_of(model),
                        model.options, control, learned);
}

Classification train_classifier(const TrainedModel& model, const Control& control, Learned& learned) {
  return classify_curves(predictors_of(model).at(0), model.labels, model.data.covariates, subjects_of(model), control,
                         learned);
}

/// Adds the warnings about the data to a result, and attaches the model with what it learned.
void attach_model(auto& result, const std::vector<std::string>& warnings, const std::shared_ptr<TrainedModel>& model,
                  Learned learned) {
  result.warnings.insert(result.warnings.begin(), warnings.begin(), warnings.end());
  keep_rows(result, learned);
  learned.fingerprint = training_fingerprint(*model);
  model->learned = std::make_shared<Learned>(std::move(learned));
  result.trained = model;
}

bool has_learned(const TrainedModel& model) {
  return model.learned && model.learned->fingerprint == training_fingerprint(model);
}

std::shared_ptr<const Learned> learned_from(const TrainedModel& model, const Control& control) {
  if (has_learned(model)) return model.learned;
  const auto learned = std::make_shared<Learned>();
  if (model.labels.curves.empty())
    train_regression(model, control, *learned);
  else
    train_classifier(model, control, *learned);
  return learned;
}

template <class Result>
Result restored_result(TrainedModel model) {
  Result result;
  restore_summary(*model.learned, result);
  restore_rows(*model.learned, result);
  result.trained = std::make_shared<TrainedModel>(std::move(model));
  return result;
}

/// Coded as the trained ones were.
Variables new_covariates(const Variables& trained, const Variables& fresh) {
  if (trained.names.empty() != fresh.curves.empty())
    reject("{}", trained.names.empty() ? "the model has no covariates, so it takes no --covariates"
                                       : "the model has covariates: give those of the new curves with --covariates");
  return recode(fresh, trained);
}

void save_results(const auto& result, const std::string& report, const std::filesystem::path& directory,
                  const std::vector<std::filesystem::path>& protect) {
  Staging staging(OutputKind::model, directory, protect);
  write_results(result, staging);
  staging.write("report.html", report);
  if (result.trained) write_trained(*result.trained, staging);
  staging.publish();
}

}  // namespace

Components fpca(const Fit& fit, const FpcaOptions& options, const Curves* curves, const Control& control) {
  const ThreadLimit limit(state_of(fit).threads);
  if (curves == nullptr) curves = &fit.data();
  if (options.covariates != nullptr && curves == &fit.data())
    reject("--covariates are those of new curves, so give those too");
  const Target target(FitAccess::share(fit), curves, options.covariates, options.bands);
  return principal_components(target.fit(), options, &target.curves(), false, control);
}

Regression regress(RegressionData data, const RegressOptions& options, const Control& control) {
  validate_level(options.level);
  validate_threads(options.threads);
  const ThreadLimit limit(options.threads);
  if (data.predictors.empty() && data.covariates.names.empty())
    reject("there is nothing to regress on: give a --predictor or --covariates");
  if (const Curves* response = std::get_if<Curves>(&data.response);
      response != nullptr && !(response->censoring().empty() && response->sizes().empty()))
    reject("a response cannot be censored, or have trials or exposures: use `bfda fit` with --covariates for those");
  std::multiset<std::string> names(data.covariates.names.begin(), data.covariates.names.end());
  names.insert("intercept");
  for (const Predictor& predictor : data.predictors) names.insert(predictor.name);
  if (const auto twin = std::adjacent_find(names.begin(), names.end()); twin != names.end())
    reject("two terms are named {}", in_quotes(*twin));
  std::vector<std::string> warnings;
  auto model = std::make_shared<TrainedModel>(TrainedModel{std::move(data), options});
  share_subjects(*model);
  match_rows(model->data, warnings);
  if (const auto* scalar = std::get_if<Variables>(&model->data.response))
    reject_response_as_covariate(*scalar, model->data.covariates);

  std::ranges::copy(smooth_predictors(*model, control), std::back_inserter(warnings));
  if (options.model == RegressionModel::gp && options.bands == Bands::simultaneous)
    warnings.emplace_back("--bands has no effect under --model gp, which has no coefficient functions");
  Learned learned;
  Regression result = train_regression(*model, control, learned);
  attach_model(result, warnings, model, std::move(learned));
  return result;
}

Classification classify(std::variant<Fit, Curves> curves, Labels labels, const ClassifyOptions& options,
                        const Control& control) {
  validate_threads(options.threads);
  const ThreadLimit limit(options.threads);
  if (labels.curves.empty()) reject("no curve has a label");
  if (labels.curves.size() != labels.labels.size()) reject("there must be one label for each labelled curve");
  auto model = std::make_shared<TrainedModel>(
      TrainedModel{{}, {.seed = options.seed, .threads = options.threads, .subject = options.subject}});
  model->data.predictors.push_back({"curves", std::move(curves)});
  model->labels = std::move(labels);
  model->data.covariates = options.covariates;
  share_subjects(*model);
  const Curves& data = curves_of(model->data.predictors[0]);
  std::vector<std::string> warnings;
  model->labels =
      without_deselected(with_row_per_curve(with_merged_forms(std::move(model->labels)), data), data, warnings);
  Variables& covariates = model->data.covariates;
  covariates = classifier_covariates(std::move(covariates), options.terms, data);
  std::ranges::copy(missing_code_warnings(covariates, data.notes().preparation), std::back_inserter(warnings));
  reject_label_as_covariate(model->labels, covariates);
  std::ranges::copy(smooth_predictors(*model, control), std::back_inserter(warnings));
  Learned learned;
  Classification result = train_classifier(*model, control, learned);
  const MissingCodes codes(curves_of(model->data.predictors[0]).notes().preparation.missing);
  for (const std::string& label : result.classes) {
    if (codes.has_word(label) || codes.has_number(parse_plain(label).value_or(NAN)))
      warnings.push_back(in_quotes(label) + " means a missing value in the curves, but was taken for a class");
  }
  if (const auto twins = near_twins_warning(result.classes, "classes")) warnings.push_back(*twins);
  attach_model(result, warnings, model, std::move(learned));
  return result;
}

TrainedModel load_model(const std::filesystem::path& directory, int threads) {
  if (std::error_code missing; !std::filesystem::exists(directory / kTrainedName, missing))
    reject("there is no {}: name the directory that `bfda regress` or `bfda classify` wrote",
           (directory / kTrainedName).string());
  TrainedModel model = read_trained(directory / kTrainedName);
  model.options.threads = threads;
  for (std::size_t p = 0; p < model.data.predictors.size(); ++p)
    model.data.predictors[p].curves = Fit::load(directory / predictor_file(p), threads);
  return model;
}

std::variant<Regression, Classification> load_result(const std::filesystem::path& directory, int threads,
                                                     const Control& control) {
  TrainedModel model = load_model(directory, threads);
  if (model.labels.curves.empty())
    return has_learned(model) ? restored_result<Regression>(std::move(model))
                              : regress(model.data, model.options, control);
  return has_learned(model) ? restored_result<Classification>(std::move(model))
                            : classify(model.data.predictors.at(0).curves, model.labels,
                                       {.threads = threads, .covariates = model.data.covariates}, control);
}

std::variant<Regression, Classification> apply_model(const TrainedModel& model, const std::vector<Curves>& predictors,
                                                     const Variables& covariates, const Control& control) {
  const ThreadLimit limit(model.options.threads);
  std::vector<SmoothedPredictor> smoothed = predictors_of(model);
  if (predictors.size() != smoothed.size())
    reject("the model has {} sets of curves for predictors, and {} were given: give one for each, in their order",
           smoothed.size(), predictors.size());
  Variables table = covariates;
  std::vector<Curves> fresh;
  fresh.reserve(predictors.size());
  for (std::size_t p = 0; p < predictors.size(); ++p)
    fresh.push_back(with_new_subjects(predictors[p], *smoothed[p].fit, table));
  if (table.names.empty() && table.baselines.empty() && model.data.covariates.names.empty())
    table = {};  // subjects alone
  const Variables coded =
      new_covariates(model.data.covariates, fresh.empty() ? table : with_row_per_curve(table, fresh[0]));
  std::vector<std::string> warnings;
  for (std::size_t p = 0; p < predictors.size(); ++p) {
    const Fit& fit = std::get<Fit>(model.data.predictors[p].curves);
    std::ranges::copy(fit.check(fresh[p], control), std::back_inserter(warnings));
    if (fit.data().sds().empty() != predictors[p].sds().empty())
      reject("the new curves must have known errors if and only if the model's did: see --columns");
    smoothed[p].curves = &fresh[p];
  }
  const std::shared_ptr<const Learned> learned = learned_from(model, control);
  if (!model.labels.curves.empty()) {
    Classification result = apply_classifier(smoothed.at(0), coded, *learned, control);
    result.warnings.insert(result.warnings.begin(), warnings.begin(), warnings.end());
    return result;
  }
  const Cases cases(smoothed, coded, *learned);
  Regression result;
  restore_summary(*learned, result);
  (result.functional ? predict_concurrent : predict_scalar)(cases, smoothed, *learned, control, result);
  result.curves_predicted = cases.names.size();
  std::ranges::copy(cases.warnings, std::back_inserter(warnings));
  result.warnings.insert(result.warnings.begin(), warnings.begin(), warnings.end());
  return result;
}

void save(const Components& components, const std::filesystem::path& directory) {
  Staging staging(OutputKind::components, directory);
  write_components(components, staging);
  staging.publish();
}

void save(const Regression& regression, const std::filesystem::path& directory,
          const std::vector<std::filesystem::path>& protect) {
  save_results(regression, regression_report(regression), directory, protect);
}

void save(const Classification& classification, const std::filesystem::path& directory,
          const std::vector<std::filesystem::path>& protect) {
  save_results(classification, classification_report(classification), directory, protect);
}

}  // namespace bfda
