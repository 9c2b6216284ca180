#include "io/trained_file.hpp"

#include "io/fit_file.hpp"
#include "io/staging.hpp"
#include "io/variables_file.hpp"

namespace bfda {
namespace {

constexpr std::string_view kTrainedKind = "bfda model";

}  // namespace

void write_trained(const TrainedModel& model, Staging& staging) {
  std::vector<std::string> names;
  for (const Predictor& predictor : model.data.predictors) {
    write_fit_file(state_of(std::get<Fit>(predictor.curves)), staging, predictor_file(names.size()));
    names.push_back(predictor.name);
  }
  const auto* curves = std::get_if<Curves>(&model.data.response);
  std::size_t values = stored_values(names) + stored_values(model.data.covariates) +
                       stored_values(model.labels.curves) + stored_values(model.labels.labels);
  values += curves != nullptr
                ? 3 * curves->observations() +
                      stored_values(std::vector<std::string>{&curves->name(0), &curves->name(0) + curves->size()})
                : stored_values(std::get<Variables>(model.data.response));
  NetcdfFile file(staging, kTrainedName, static_cast<double>(values));
  const NetcdfGroup root = file.root();
  write_version(root, kTrainedKind, kTrainedFormat);
  root.set("level", model.options.level);
  root.set("model", name_of(model.options.model));
  root.set("bands", name_of(model.options.bands));
  write_texts(root, "predictors", names);
  write_texts(root, "labelled", model.labels.curves);
  write_texts(root, "labels", model.labels.labels);
  write_variables(root.add_group("covariates"), model.data.covariates);
  if (curves != nullptr) {
    root.set("time_format", name_of(curves->notes().time_format));
    write_curves(root.add_group("response"), *curves);
  } else {
    write_variables(root.add_group("response"), std::get<Variables>(model.data.response));
  }
  file.close();
}

TrainedModel read_trained(const std::filesystem::path& file) {
  TrainedModel model;
  read_versioned(file, kTrainedKind, kTrainedFormat, [&](const NetcdfGroup& root) {
    model.options = {.level = root.number("level"),
                     .model = parse_choice<RegressionModel>("its model", root.text("model")),
                     .bands = parse_choice<Bands>("its bands", root.text("bands"))};
    for (const std::string& name : read_texts(root, "predictors")) model.data.predictors.push_back({name, Curves()});
    model.labels = {read_texts(root, "labelled"), read_texts(root, "labels")};
    model.data.covariates = read_variables(root.group("covariates"));
    if (root.has_attribute("time_format")) {
      model.data.response =
          read_curves(root.group("response"), parse_choice<TimeFormat>("its times", root.text("time_format")));
    } else {
      model.data.response = read_variables(root.group("response"));
    }
  });
  return model;
}

}  // namespace bfda
