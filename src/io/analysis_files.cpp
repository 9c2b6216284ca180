#include "io/tables.hpp"

#include <cmath>

#include "io/csv_text.hpp"
#include "io/summary_json.hpp"

namespace bfda {

void write_components(const Components& components, Staging& staging) {
  const std::size_t count = components.explained.size();
  const std::vector<std::string> times = time_fields(components.grid, components.time_format);
  CsvText values("component,mean,lower,upper,explained");
  CsvText functions("component,t,mean,lower,upper");
  CsvText scores(components.part == CovariancePart::between ? "subject,component,mean,lower,upper"
                                                            : "curve,component,mean,lower,upper");
  for (std::size_t k = 0; k < count; ++k) {
    values.text(std::to_string(k + 1)).estimate(components.eigenvalues, k).number(components.explained[k]).end_row();
    for (std::size_t j = 0; j < times.size(); ++j)
      functions.text(std::to_string(k + 1))
          .text(times[j])
          .estimate(components.eigenfunctions, k * times.size() + j)
          .end_row();
  }
  for (std::size_t i = 0; i < components.curves.size(); ++i) {
    const std::string name = csv_field(components.curves[i]);
    for (std::size_t k = 0; k < count; ++k)
      scores.text(name).text(std::to_string(k + 1)).estimate(components.scores, i * count + k).end_row();
  }
  staging.write("eigenvalues.csv", values.view());
  staging.write("eigenfunctions.csv", functions.view());
  staging.write("scores.csv", scores.view());
}

CsvText fitted_table(const Regression& regression) {
  const bool noisy = !regression.new_response.mean.empty();
  CsvText fitted(std::string(regression.functional ? "curve,t,y" : "curve,y") + ",mean,lower,upper" +
                 (noisy ? ",new_lower,new_upper" : ""));
  const TimeFormat format = column_format(regression.points.times, regression.time_format);
  for (std::size_t row = 0; row < regression.observed.size(); ++row) {
    fitted.text(csv_field(regression.points.curves[row]));
    if (regression.functional) fitted.time(regression.points.times[row], format);
    (std::isnan(regression.observed[row]) ? fitted.text("") : fitted.number(regression.observed[row]))
        .estimate(regression.fitted, row);
    if (noisy) fitted.number(regression.new_response.lower[row]).number(regression.new_response.upper[row]);
    fitted.end_row();
  }
  return fitted;
}

CsvText class_table(const Classification& classification, bool every_class) {
  CsvText table("curve,label,probability");
  const std::size_t count = classification.classes.size();
  for (std::size_t i = 0; i < classification.curves.size(); ++i) {
    for (std::size_t c = 0; c < count; ++c) {
      if (!every_class && c != classification.likeliest(i)) continue;
      table.text(csv_field(classification.curves[i]))
          .text(csv_field(classification.classes[c]))
          .number(classification.probabilities[i * count + c])
          .end_row();
    }
  }
  return table;
}

void write_results(const Regression& regression, Staging& staging) {
  CsvText coefficients("term,t,mean,lower,upper");
  for (const Term& term : regression.terms) {
    const std::vector<std::string> times = time_fields(term.times, regression.time_format);
    for (std::size_t j = 0; j < term.band.mean.size(); ++j)
      coefficients.text(csv_field(term.name)).text(times.empty() ? "" : times[j]).estimate(term.band, j).end_row();
  }
  CsvText tests("term,p_value");
  for (const TermTest& test : regression.tests) tests.text(csv_field(test.term)).number(test.p_value).end_row();
  staging.write("coefficients.csv", coefficients.view());
  staging.write("tests.csv", tests.view());
  staging.write("fitted.csv", fitted_table(regression).view());
  staging.write("summary.json", summary_json(regression));
}

void write_results(const Classification& classification, Staging& staging) {
  staging.write("classes.csv", class_table(classification, false).view());
  staging.write("probabilities.csv", class_table(classification, true).view());
  staging.write("summary.json", summary_json(classification));
}

}  // namespace bfda
