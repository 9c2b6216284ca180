#include "io/summary_json.hpp"

#include "core/options.hpp"
#include "core/text.hpp"
#include "io/json.hpp"

namespace bfda {
namespace {

/// Calls `field(name, member)` for the members that stand at the top level, in the file's order.
template <class SummaryType, class Field>
void plain_fields(SummaryType& summary, const Field& field) {
  field("method", summary.method);
  field("device", summary.device);
  field("device_reason", summary.device_reason);
  field("precision", summary.precision);
  field("precision_reason", summary.precision_reason);
  field("sampler", summary.sampler);
  field("sampler_reason", summary.sampler_reason);
  field("noise", summary.noise);
  field("curves", summary.curves);
  field("observations", summary.observations);
  field("missing", summary.missing);
  field("basis_size", summary.basis_size);
  field("rank", summary.rank);
  field("chains", summary.chains);
  field("draws", summary.draws);
  field("burnin", summary.burnin);
  field("seed", summary.seed);
  field("level", summary.level);
  field("bands", summary.bands);
  field("warnings", summary.warnings);
}

/// The same for those that a normal fit without censoring leaves out.
template <class SummaryType, class Field>
void family_fields(SummaryType& summary, const Field& field) {
  field("family", summary.family);
  field("link", summary.link);
  field("curves_scale", summary.curves_scale);
  field("censored", summary.censored);
}

template <class CandidateType, class Field>
void candidate_fields(CandidateType& candidate, const Field& field) {
  field("kernel", candidate.kernel);
  field("noise", candidate.noise);
  field("basis_size", candidate.basis_size);
  field("noise_variance", candidate.noise_variance);
  field("score", candidate.score);
  field("weight", candidate.weight);
}

/// Calls `field(name, member)` for the members that are empty unless they were used.
template <class PreparationType, class Field>
void preparation_fields(PreparationType& preparation, const Field& field) {
  field("table", preparation.table);
  field("columns", preparation.columns);
  field("where", preparation.where);
  field("exclude", preparation.exclude);
  field("missing", preparation.missing);
  field("split", preparation.split);
  field("subject", preparation.subject);
  field("time_unit", preparation.time_unit);
  field("trials", preparation.trials);
  field("exposure", preparation.exposure);
}

Json preparation_json(const Preparation& preparation) {
  Json json = Json::object();
  preparation_fields(preparation, [&](const char* name, const auto& value) {
    if (!value.empty()) json[name] = value;
  });
  if (preparation.time_origin) json["time_origin"] = *preparation.time_origin;
  if (preparation.lower_limit) json["lower_limit"] = *preparation.lower_limit;
  if (preparation.upper_limit) json["upper_limit"] = *preparation.upper_limit;
  if (preparation.unwrap) {
    json["unwrap"] = *preparation.unwrap;
    json["unwrap_centre"] = preparation.unwrap_centre;
    json["unwrap_by"] = preparation.unwrap_by_mean ? "mean" : "first value";
  }
  return json;
}

Preparation read_preparation(const Json& json, bool aligned) {
  Preparation preparation{.align = aligned};
  preparation_fields(preparation, [&](const char* name, auto& value) {
    if (json.contains(name)) json.at(name).get_to(value);
  });
  if (json.contains("time_origin")) preparation.time_origin = json.at("time_origin").get<double>();
  if (json.contains("lower_limit")) preparation.lower_limit = json.at("lower_limit").get<double>();
  if (json.contains("upper_limit")) preparation.upper_limit = json.at("upper_limit").get<double>();
  if (json.contains("unwrap")) {
    preparation.unwrap = json.at("unwrap").get<double>();
    preparation.unwrap_centre = json.at("unwrap_centre");
    preparation.unwrap_by_mean = json.at("unwrap_by") == "mean";
  }
  return preparation;
}

Estimate read_estimate(const Json& json) {
  return {json.at("mean"), json.at("lower"), json.at("upper")};
}

Setting read_setting(const std::string& name, const Json& value) {
  if (value.is_string()) return {name, value.get<std::string>()};
  if (value.is_array()) return {name, value.get<std::vector<double>>()};
  return {name, value.get<double>()};
}

}  // namespace

std::string summary_json(const Summary& summary, const DataNotes& notes) {
  Json json;
  plain_fields(summary, [&](const char* name, const auto& value) { json[name] = value; });

  json["time_format"] = name_of(notes.time_format);
  json["time_unit"] = time_unit_of(notes);
  json["aligned"] = notes.aligned;
  if (const Json preparation = preparation_json(notes.preparation); !preparation.empty())
    json["preparation"] = preparation;
  if (summary.family != name_of(Family::normal) || summary.censored > 0)
    family_fields(summary, [&](const char* name, const auto& value) { json[name] = value; });
  if (summary.size.mean > 0) json["size"] = summary.size;
  json["noise_variance"] = summary.noise_variance;
  json["scale"] = summary.scale;
  if (summary.subjects > 0) {
    json["subjects"] = summary.subjects;
    json["between_share"] = summary.between_share;
  }
  Json rows = Json::array();
  for (const Diagnostic& row : summary.diagnostics) {
    rows.push_back({{"name", row.name},
                    {"psrf", row.psrf},
                    {"rhat", row.rhat},
                    {"ess_bulk", row.ess_bulk},
                    {"ess_tail", row.ess_tail}});
  }
  json["diagnostics"] = {{"converged", summary.converged},
                         {"max_rhat", summary.max_rhat},
                         {"min_ess", summary.min_ess},
                         {"quantities", rows}};
  json["diagnostics"]["divergences"] = summary.divergences;
  if (summary.chains == 0) json["diagnostics"]["max_rhat"] = json["diagnostics"]["min_ess"] = nullptr;
  for (const Check& check : summary.checks)
    json["checks"][check.name] = {{"value", check.value}, {"passed", check.passed}};
  Json& candidates = json["candidates"] = Json::array();
  for (const CandidateModel& candidate : summary.candidates) {
    Json& entry = candidates.emplace_back();
    candidate_fields(candidate, [&](const char* name, const auto& value) { entry[name] = value; });
  }
  const Seconds& seconds = summary.seconds;
  json["seconds"] = {{"read", seconds.read},
                     {"prior", seconds.prior},
                     {"sample", seconds.sample},
                     {"summarise", seconds.summarise},
                     {"write", seconds.write}};
  for (const Setting& phase : summary.devices) json["devices"][phase.name] = std::get<std::string>(phase.value);
  Json& prior = json["prior"] = Json::object();
  for (const Setting& setting : summary.prior)
    std::visit([&](const auto& value) { prior[setting.name] = value; }, setting.value);
  return json_text(json);
}

std::string summary_json(const Regression& regression) {
  Json terms = Json::array();
  for (const Term& term : regression.terms)
    terms.push_back({{"name", term.name}, {"degrees_of_freedom", term.degrees_of_freedom}});
  Json tests = Json::array();
  for (const TermTest& test : regression.tests) tests.push_back({{"term", test.term}, {"p_value", test.p_value}});
  return json_text({{"model", regression.functional ? "concurrent" : "scalar"},
                    {"curves", regression.curves_with_response},
                    {"predicted", regression.curves_predicted},
                    {"level", regression.level},
                    {"residual_variance", regression.residual_variance},
                    {"r_squared", regression.r_squared},
                    {"terms", terms},
                    {"warnings", regression.warnings},
                    {"kind", name_of(regression.model)},
                    {"bands", name_of(regression.bands)},
                    {"derivative", regression.model == RegressionModel::gp ? Json(regression.derivative) : Json()},
                    {"held_out_rmse", regression.held_out_error ? Json(*regression.held_out_error) : Json()},
                    {"tests", tests},
                    {"why_untested", regression.tests.empty() ? Json(regression.why_untested) : Json()}});
}

std::string summary_json(const Classification& classification) {
  Json families = Json::array(), confusion = Json::object();
  for (const Classification::Family& family : classification.families)
    families.push_back({{"name", family.name}, {"weight", family.weight}, {"accuracy", family.accuracy}});
  const std::vector<std::string>& classes = classification.classes;
  for (std::size_t at = 0; at < classification.confusion.size(); ++at)
    confusion[classes[at / classes.size()]][classes[at % classes.size()]] = classification.confusion[at];
  const std::optional<double>& alone = classification.accuracy_without_covariates;
  return json_text({{"model", classification.families.at(0).name},
                    {"classes", classes},
                    {"curves", classification.curves_with_label},
                    {"predicted", classification.curves.size() -
                                      std::min(classification.curves.size(), classification.curves_with_label)},
                    {"accuracy", classification.accuracy},
                    {"log_loss", classification.log_loss},
                    {"confusion", confusion},
                    {"families", families},
                    {"warnings", classification.warnings},
                    {"covariates", classification.covariates},
                    {"accuracy_without_covariates", alone ? Json(*alone) : Json()}});
}

std::string preparation_text(const Preparation& preparation) {
  Json json = preparation_json(preparation);
  json["aligned"] = preparation.align;
  return json_text(json, -1);
}

Preparation parse_preparation(const std::string& text) {
  const Json json = Json::parse(text);
  return read_preparation(json, json.at("aligned"));
}

std::pair<Summary, DataNotes> parse_summary_json(const std::string& text) try {
  const Json json = Json::parse(text);
  Summary summary;
  plain_fields(summary, [&](const std::string& name, auto& value) {
    if (json.contains(name) || !(name.starts_with("sampler") || name == "noise" || name == "bands"))
      json.at(name).get_to(value);
  });
  family_fields(summary, [&](const char* name, auto& value) {
    if (json.contains(name)) json.at(name).get_to(value);
  });
  if (json.contains("size")) summary.size = read_estimate(json.at("size"));
  summary.noise_variance = read_estimate(json.at("noise_variance"));
  summary.scale = read_estimate(json.at("scale"));
  summary.subjects = json.value("subjects", std::size_t{0});
  if (summary.subjects > 0) summary.between_share = read_estimate(json.at("between_share"));
  const Json& diagnostics = json.at("diagnostics");
  summary.converged = diagnostics.at("converged");
  summary.divergences = diagnostics.value("divergences", 0);
  if (summary.chains > 0) summary.max_rhat = diagnostics.at("max_rhat");
  if (summary.chains > 0) summary.min_ess = diagnostics.at("min_ess");
  for (const Json& row : diagnostics.at("quantities")) {
    summary.diagnostics.push_back(
        {row.at("name"), row.at("psrf"), row.at("rhat"), row.at("ess_bulk"), row.at("ess_tail")});
  }
  const Json checks = json.value("checks", Json::object());
  for (const auto& entry : checks.items())
    summary.checks.push_back({entry.key(), entry.value().at("value"), entry.value().at("passed")});
  for (const Json& entry : json.value("candidates", Json::array())) {
    candidate_fields(summary.candidates.emplace_back(),
                     [&](const char* name, auto& value) { entry.at(name).get_to(value); });
  }
  for (const auto& entry : json.at("prior").items()) summary.prior.push_back(read_setting(entry.key(), entry.value()));
  const Json devices = json.value("devices", Json::object());
  for (const auto& entry : devices.items()) summary.devices.push_back({entry.key(), entry.value().get<std::string>()});
  const std::string unit = json.value("time_unit", kUnstatedUnit);
  return {summary,
          {.time_format = parse_choice<TimeFormat>("time_format", json.at("time_format").get<std::string>()),
           .missing = json.at("missing"),
           .time_unit = unit == kUnstatedUnit ? "" : unit,
           .aligned = json.value("aligned", false),
           .preparation = read_preparation(json.value("preparation", Json::object()), json.value("aligned", false))}};
} catch (const Json::exception& error) {
  reject("its summary cannot be read ({})", error.what());
}

}  // namespace bfda
