#include <bfda/simulate.hpp>

#include "common/parallel.hpp"
#include "io/csv_text.hpp"
#include "io/staging.hpp"

namespace bfda {
namespace {

void write_long_table(const Curves& curves, std::span<const double> values, std::string_view header, OutputFile file) {
  file.write(header);
  parallel_stream(
      curves.size(), 1024,
      [&](std::size_t first, std::size_t end) {
        CsvText text;
        for (std::size_t i = first; i < end; ++i) {
          const std::string name = csv_field(curves.name(i));
          for (std::size_t j = curves.offset(i); j < curves.offset(i + 1); ++j)
            text.text(name).number(curves.times()[j]).number(values[j]).end_row();
        }
        return text;
      },
      [&](const CsvText& text, std::size_t /*end*/) { file.write(text.view()); });
  file.close();
}

}  // namespace

void save(const Simulation& simulation, const std::filesystem::path& directory) {
  Staging staging(OutputKind::simulation, directory);
  write_long_table(simulation.data, simulation.data.values(), "curve,t,y\n", staging.open("data.csv"));
  write_long_table(simulation.data, simulation.truth, "curve,t,z\n", staging.open("truth.csv"));
  const std::vector<double>& grid = simulation.grid;
  CsvText mean("t,mean");
  CsvText covariance("s,t,covariance");
  for (std::size_t i = 0; i < grid.size(); ++i) {
    mean.number(grid[i]).number(simulation.mean[i]).end_row();
    for (std::size_t j = 0; j < grid.size(); ++j)
      covariance.number(grid[i]).number(grid[j]).number(simulation.covariance[i * grid.size() + j]).end_row();
  }
  staging.write("truth-mean.csv", mean.view());
  staging.write("truth-covariance.csv", covariance.view());
  staging.publish();
}

}  // namespace bfda
