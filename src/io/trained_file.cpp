#include "io/trained_file.hpp"

#include "analysis/learned.hpp"
#include "io/fit_file.hpp"
#include "io/model_file.hpp"
#include "io/staging.hpp"
#include "io/variables_file.hpp"

namespace bfda {
namespace {

constexpr std::string_view kTrainedKind = "bfda model";

/// The arrays lie one after another, column by column. Their names and shapes are listed, since they may be hundreds.
void write_learned(const NetcdfGroup& group, const Learned& learned) {
  std::vector<std::string> names, keys, texts;
  std::vector<double> shapes, values;
  for (const auto& [name, matrix] : learned.numbers) {
    names.push_back(name);
    shapes.insert(shapes.end(), {static_cast<double>(matrix.rows()), static_cast<double>(matrix.cols())});
    values.insert(values.end(), matrix.data(), matrix.data() + matrix.size());
  }
  for (const auto& [name, own] : learned.texts) {
    keys.insert(keys.end(), own.size(), name);
    texts.insert(texts.end(), own.begin(), own.end());
  }
  group.set("fingerprint", learned.fingerprint);
  write_texts(group, "names", names);
  group.put("shapes", shapes);
  group.put("values", values);
  write_texts(group, "text_names", keys);
  write_texts(group, "texts", texts);
}

Learned read_learned(const NetcdfGroup& group) {
  Learned learned{group.text("fingerprint")};
  const std::vector<std::string> names = read_texts(group, "names");
  const std::vector<double> shapes = group.get("shapes", 2 * names.size()), values = group.get("values");
  std::span<const double> left = values;
  for (std::size_t k = 0; k < names.size(); ++k) {
    const double rows = shapes[2 * k], columns = shapes[2 * k + 1];
    require(std::min(rows, columns) >= 0 && rows * columns <= static_cast<double>(left.size()) &&
                std::max(rows, columns) <= static_cast<double>(values.size()),
            "learned arrays");
    const Matrix& matrix = learned.numbers[names[k]] =
        Eigen::Map<const Matrix>(left.data(), static_cast<Index>(rows), static_cast<Index>(columns));
    left = left.subspan(matrix.size());
  }
  const std::vector<std::string> keys = read_texts(group, "text_names"), texts = read_texts(group, "texts");
  require(keys.size() == texts.size(), "learned texts");
  for (std::size_t k = 0; k < keys.size(); ++k) learned.texts[keys[k]].push_back(texts[k]);
  return learned;
}

/// At most, in values of 8 bytes. Zero if there is nothing to store, or a value that the file cannot hold.
std::size_t learned_values(const Learned* learned) {
  constexpr std::size_t kOverhead = 20'000, kForName = 20;
  if (learned == nullptr) return 0;
  std::size_t values = kOverhead;
  for (const auto& [name, matrix] : learned->numbers) {
    if (!matrix.allFinite()) return 0;
    values += kForName + matrix.size();
  }
  for (const auto& [name, texts] : learned->texts) values += kForName * texts.size() + stored_values(texts);
  return values;
}

/// A reader of format 2 would apply a classifier without its covariates.
int least_trained_format(const TrainedModel& model) {
  return model.labels.curves.empty() || model.data.covariates.names.empty() ? 2 : 3;
}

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
  const std::size_t learned = learned_values(model.learned.get());
  NetcdfFile file(staging, kTrainedName, static_cast<double>(values + learned));
  const NetcdfGroup root = file.root();
  write_version(root, kTrainedKind, least_trained_format(model));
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
  if (learned > 0) write_learned(root.add_group("learned"), *model.learned);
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
    if (root.has_group("learned")) model.learned = std::make_shared<Learned>(read_learned(root.group("learned")));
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
