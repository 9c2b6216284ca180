#include "io/group_tables.hpp"

#include "io/tables.hpp"

namespace bfda {

void write_effect_tables(const FitState& fit, const PopulationResults& results, Staging& staging) {
  const Comparisons& comparisons = results.comparisons;
  const TimeFormat format = fit.data.notes().time_format;
  const std::vector<std::string> times = time_fields(fit.grid, format);
  CsvText significant("table,term,contrast,from,to");
  const auto note_times = [&](std::string_view table, const FunctionTest& test, const std::string& contrast) {
    for (const auto& [from, to] : test.times) {
      significant.text(table).text(csv_field(test.term)).text(contrast.empty() ? "" : csv_field(contrast));
      significant.time(from, format).time(to, format).end_row();
    }
  };
  CsvText functions("term,t,mean,lower,upper"), tests("term,p_value");
  for (const Effect& effect : results.effects) {
    const std::string term = csv_field(effect.term);
    for (std::size_t j = 0; j < times.size(); ++j)
      functions.text(term).text(times[j]).estimate(effect.band, j).end_row();
    tests.text(term).number(effect.p_value).end_row();
    note_times("tests", effect.test(), "");
  }
  CsvText anova("term,p_value"), groups("term,level,t,mean,lower,upper");
  CsvText contrasts("term,contrast,t,mean,lower,upper,p_value");
  for (const FunctionTest& test : comparisons.anova) {
    anova.text(csv_field(test.term)).number(test.p_value).end_row();
    note_times("anova", test, "");
  }
  for (const GroupMean& group : comparisons.groups) {
    const std::string term = csv_field(group.term), level = csv_field(group.level);
    for (std::size_t j = 0; j < times.size(); ++j)
      groups.text(term).text(level).text(times[j]).estimate(group.band, j).end_row();
  }
  for (const Contrast& contrast : comparisons.contrasts) {
    const std::string term = csv_field(contrast.test.term), name = csv_field(contrast.name);
    for (std::size_t j = 0; j < times.size(); ++j)
      contrasts.text(term).text(name).text(times[j]).estimate(contrast.band, j).number(contrast.test.p_value).end_row();
    note_times("contrasts", contrast.test, contrast.name);
  }
  staging.write("effects.csv", functions.view());
  staging.write("tests.csv", tests.view());
  staging.write("anova.csv", anova.view());
  staging.write("significant-times.csv", significant.view());
  if (comparisons.groups.empty()) return;
  staging.write("groups.csv", groups.view());
  staging.write("contrasts.csv", contrasts.view());
}

void write_subject_tables(const FitState& fit, const PopulationResults& results, Staging& staging) {
  const std::vector<std::string> times = time_fields(fit.grid, fit.data.notes().time_format);
  OutputFile file = staging.open("subjects.csv");
  file.write("subject,t,mean,lower,upper\n");
  for (std::size_t i = 0; i < results.subjects.size(); ++i) {
    const std::string name = csv_field(results.subjects[i]);
    CsvText rows;
    for (std::size_t j = 0; j < times.size(); ++j)
      rows.text(name).text(times[j]).estimate(results.subject_curves, i * times.size() + j).end_row();
    file.write(rows.view());
  }
  file.close();
  staging.write("covariance-between.csv", covariance_table(fit, results.between).view());
  staging.write("covariance-within.csv", covariance_table(fit, results.within).view());
}

}  // namespace bfda
