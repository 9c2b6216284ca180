#include "analysis/learned.hpp"

#include "core/text.hpp"

namespace bfda {
namespace {

constexpr Index kMostParts = 10'000;  // terms or families

/// Calls `field(name, member)` for the members to keep, and `resize(name, list)` before a list's parts.
template <class Result>
requires std::same_as<std::remove_const_t<Result>, Regression>
void summary_fields(Result& result, const auto& field, const auto& resize) {
  field("functional", result.functional);
  field("time_format", result.time_format);
  field("level", result.level);
  field("curves_with_response", result.curves_with_response);
  field("residual_variance", result.residual_variance);
  field("r_squared", result.r_squared);
  field("warnings", result.warnings);
  field("model", result.model);
  field("bands", result.bands);
  field("derivative", result.derivative);
  field("held_out_error", result.held_out_error);
  resize("terms", result.terms);
  for (std::size_t t = 0; t < result.terms.size(); ++t) {
    const std::string name = fmt::format("term{}_", t + 1);
    auto& term = result.terms[t];
    field(name + "name", term.name);
    field(name + "times", term.times);
    field(name + "mean", term.band.mean);
    field(name + "lower", term.band.lower);
    field(name + "upper", term.band.upper);
    field(name + "degrees", term.degrees_of_freedom);
  }
  field("why_untested", result.why_untested);
  resize("tests", result.tests);
  for (std::size_t t = 0; t < result.tests.size(); ++t) {
    field(fmt::format("test{}_term", t + 1), result.tests[t].term);
    field(fmt::format("test{}_p_value", t + 1), result.tests[t].p_value);
  }
}

template <class Result>
requires std::same_as<std::remove_const_t<Result>, Classification>
void summary_fields(Result& result, const auto& field, const auto& resize) {
  field("classes", result.classes);
  field("curves_with_label", result.curves_with_label);
  field("accuracy", result.accuracy);
  field("log_loss", result.log_loss);
  field("confusion", result.confusion);
  field("grid", result.grid);
  field("time_format", result.time_format);
  field("means", result.means);
  field("warnings", result.warnings);
  field("covariates", result.covariates);
  field("accuracy_without_covariates", result.accuracy_without_covariates);
  resize("families", result.families);
  for (std::size_t f = 0; f < result.families.size(); ++f) {
    const std::string name = fmt::format("family{}_", f + 1);
    field(name + "name", result.families[f].name);
    field(name + "weight", result.families[f].weight);
    field(name + "accuracy", result.families[f].accuracy);
  }
}

template <class Result>
requires std::same_as<std::remove_const_t<Result>, Regression>
void row_fields(Result& result, const auto& field) {
  field("all_warnings", result.warnings);
  field("curves_predicted", result.curves_predicted);
  field("row_curves", result.points.curves);
  field("row_times", result.points.times);
  field("row_mean", result.fitted.mean);
  field("row_lower", result.fitted.lower);
  field("row_upper", result.fitted.upper);
  field("row_new_mean", result.new_response.mean);
  field("row_new_lower", result.new_response.lower);
  field("row_new_upper", result.new_response.upper);
}

template <class Result>
requires std::same_as<std::remove_const_t<Result>, Classification>
void row_fields(Result& result, const auto& field) {
  field("all_warnings", result.warnings);
  field("row_curves", result.curves);
  field("row_probabilities", result.probabilities);
}

auto field_keeper(Learned& learned) {
  return [&learned]<class Value>(const std::string& name, const Value& value) {
    if constexpr (std::is_same_v<Value, std::string>) {
      learned.texts[name] = {value};
    } else if constexpr (std::is_same_v<Value, std::vector<std::string>>) {
      learned.texts[name] = value;
    } else if constexpr (std::is_same_v<Value, std::optional<double>>) {
      if (value) learned.put_number(name, *value);
    } else if constexpr (std::is_scalar_v<Value>) {
      learned.put_number(name, static_cast<double>(value));
    } else {
      learned.put(name, as_vector(std::vector<double>(value.begin(), value.end())));
    }
  };
}

auto field_restorer(const Learned& learned) {
  return [&learned]<class Value>(const std::string& name, Value& value) {
    const auto text = learned.texts.find(name);
    if constexpr (std::is_same_v<Value, std::string>) {
      if (text != learned.texts.end() && !text->second.empty()) value = text->second[0];
    } else if constexpr (std::is_same_v<Value, std::vector<std::string>>) {
      if (text != learned.texts.end()) value = text->second;
    } else if constexpr (std::is_same_v<Value, std::optional<double>>) {
      if (learned.numbers.contains(name)) value = learned.number(name);
    } else if constexpr (std::is_floating_point_v<Value>) {
      value = learned.number(name);
    } else if constexpr (std::is_scalar_v<Value>) {
      value = static_cast<Value>(learned.count(name, std::numeric_limits<int>::max()));
    } else {
      const Vector values = learned.vector(name);
      value.assign(values.begin(), values.end());
    }
  };
}

void keep_fields(const auto& result, Learned& learned) {
  const auto field = field_keeper(learned);
  summary_fields(result, field, [&](const std::string& name, const auto& list) { field(name, list.size()); });
}

void restore_fields(const Learned& learned, auto& result) {
  summary_fields(result, field_restorer(learned), [&](const std::string& name, auto& list) {
    // Earlier releases stored no tests.
    if (name != "tests" || learned.numbers.contains(name)) list.resize(learned.count(name, kMostParts));
  });
}

[[noreturn]] void reject_learned(const std::string& name) {
  reject("the trained model is damaged: its {} is absent or makes no sense", in_quotes(name));
}

}  // namespace

const Matrix& Learned::matrix(const std::string& name, Index rows, Index columns) const {
  const auto found = numbers.find(name);
  if (found == numbers.end() || (rows != kAny && found->second.rows() != rows) ||
      (columns != kAny && found->second.cols() != columns))
    reject_learned(name);
  return found->second;
}

Index Learned::count(const std::string& name, Index most) const {
  const double value = number(name);
  if (!(value >= 0 && value <= static_cast<double>(most))) reject_learned(name);
  return static_cast<Index>(value);
}

void keep_summary(const Regression& result, Learned& learned) {
  keep_fields(result, learned);
}

void keep_summary(const Classification& result, Learned& learned) {
  keep_fields(result, learned);
}

void restore_summary(const Learned& learned, Regression& result) {
  restore_fields(learned, result);
  if (result.tests.empty() && result.why_untested.empty())
    result.why_untested = "an earlier release saved this regression, so run it again for them";
}

void restore_summary(const Learned& learned, Classification& result) {
  restore_fields(learned, result);
}

void keep_rows(const Regression& result, Learned& learned) {
  row_fields(result, field_keeper(learned));
  // Learned arrays are finite, so an absent response is marked in a column of its own.
  const auto absent = as_vector(result.observed).array().isNaN();
  Matrix responses(result.observed.size(), 2);
  responses << absent.select(0.0, as_vector(result.observed)), absent.cast<double>();
  learned.put("row_responses", std::move(responses));
}

void keep_rows(const Classification& result, Learned& learned) {
  row_fields(result, field_keeper(learned));
}

void restore_rows(const Learned& learned, Regression& result) {
  row_fields(result, field_restorer(learned));
  const std::size_t rows = result.points.curves.size();
  const Matrix& responses = learned.matrix("row_responses", static_cast<Index>(rows), 2);
  result.observed = to_list(Vector((responses.col(1).array() > 0).select(std::nan(""), responses.col(0))));
  const auto is_whole = [&](const Band& band) {
    return band.mean.size() == rows && band.lower.size() == rows && band.upper.size() == rows;
  };
  if (!is_whole(result.fitted) || !is_whole(result.new_response) ||
      result.points.times.size() != (result.functional ? rows : 0))
    reject_learned("rows");
}

void restore_rows(const Learned& learned, Classification& result) {
  row_fields(result, field_restorer(learned));
  if (result.probabilities.size() != result.curves.size() * result.classes.size()) reject_learned("rows");
}

}  // namespace bfda
