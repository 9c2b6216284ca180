#include "io/tables.hpp"

#include <fstream>

#include "posterior/checks.hpp"
#include "posterior/prediction.hpp"
#include "posterior/simultaneous.hpp"

namespace bfda {
namespace {

/// Formats curves on one grid.
class GridRows {
 public:
  GridRows(const FitState& fit, std::span<const double> grid, int derivative)
      : grid_(grid),
        derivative_(derivative),
        times_(time_fields(grid, fit.data.notes().time_format)),
        shared_(&fit.model.basis),
        rows_(shared_->at(grid, derivative)) {}

  void add(const SmoothedCurve& curve, double width, std::string_view name, CsvText& text) const {
    for (std::size_t j = 0; j < grid_.size(); ++j) {
      const BasisRow row = curve.basis == shared_ ? rows_[j] : curve.basis->at(grid_[j], derivative_);
      text.text(name).text(times_[j]).estimate(curve.at(row, width)).end_row();
    }
  }

 private:
  std::span<const double> grid_;
  int derivative_;
  std::vector<std::string> times_;
  const SplineBasis* shared_;
  std::vector<BasisRow> rows_;
};

/// Closes a process's part of a table, after adding the others' parts to the leader's.
void append_others(OutputFile& file, const std::filesystem::path& own) {
  std::ifstream part(own, std::ios::binary);
  std::string block(processes::leads() ? 0 : 8 * processes::kBlock, '\0');
  processes::relay<char>(
      [&] {
        if (part.read(block.data(), std::ssize(block)).bad()) throw Error("cannot read back " + own.string());
        return std::span<const char>(block.data(), part.gcount());
      },
      [&](std::span<const char> bytes) {
        file.write({bytes.data(), bytes.size()});
      });
  file.close();
}

struct TileText {
  CsvText fitted, curves, checks, noise;
  double smoothing = 0;
  double formatting = 0;
};

}  // namespace

std::vector<double> write_curve_tables(const FitState& fit, Staging& staging, Seconds& seconds,
                                       const Control& control) {
  const Stopwatch whole;
  const Curves& data = fit.observed();
  const GridRows grid(fit, fit.grid, 0);
  const CurveWidths widths(fit, 0);
  OutputFile fitted = staging.open("fitted.csv");
  OutputFile curves = staging.open("curves.csv");
  OutputFile checks = staging.open("checks.csv");
  const std::unique_ptr<OutputFile> noise(fit.model.has_point_noise() ? new OutputFile(staging.open("noise.csv"))
                                                                      : nullptr);
  if (processes::leads()) {
    if (noise) noise->write("curve,t,sd,outlier\n");
    fitted.write("curve,t,y,mean,lower,upper\n");
    curves.write(kPredictionHeader);
    checks.write("curve,observations,p_value,misfit_rank\n");
  }
  std::vector<double> p_values(data.size());
  const std::vector<std::size_t> ranks = misfit_ranks(fit, control);

  const auto produce = [&](const CurveSmoother& smoother, const CurveRange& range) {
    TileText tile;
    tile.fitted.reserve(data.offset(range.first + range.count) - data.offset(range.first), 6);
    tile.curves.reserve(range.count * fit.grid.size(), 5);
    Stopwatch watch;
    smoother.smooth(range, true, [&](const SmoothedCurve& curve) {
      tile.smoothing += watch.lap();
      const double width = widths(curve);
      const std::string name = csv_field(data.name(curve.index));
      const std::span<const double> times = data.times(curve.index);
      const std::vector<BasisRow> rows = curve.basis->at(times);
      for (std::size_t j = 0; j < times.size(); ++j) {
        tile.fitted.text(name)
            .time(times[j], data.notes().time_format)
            .number(data.values(curve.index)[j])
            .estimate(curve.at(rows[j], width))
            .end_row();
        if (noise)
          tile.noise.text(name)
              .time(times[j], data.notes().time_format)
              .number(noise_sd(fit.model, data, curve, j))
              .number(curve.outlier(j))
              .end_row();
      }
      grid.add(curve, width, name, tile.curves);
      tile.checks.text(name)
          .text(std::to_string(times.size()))
          .number(curve.p_value)
          .text(std::to_string(ranks[curve.index]))
          .end_row();
      p_values[curve.index] = curve.p_value;
      tile.formatting += watch.lap();
    });
    return tile;
  };
  double smoothing = 0;
  double writing = 0;
  stream_curves(fit, data, control, "summarise", produce, [&](const TileText& tile) {
    const Stopwatch watch;
    fitted.write(tile.fitted.view());
    curves.write(tile.curves.view());
    checks.write(tile.checks.view());
    if (noise) noise->write(tile.noise.view());
    smoothing += tile.smoothing;
    writing += tile.formatting + watch.seconds();
  });
  // The two alternate on each thread, so the clock's time is shared out in their proportion.
  const double summarising = whole.seconds() * smoothing / std::max(smoothing + writing, 1e-9);
  append_others(fitted, staging.staged("fitted.csv"));
  append_others(curves, staging.staged("curves.csv"));
  append_others(checks, staging.staged("checks.csv"));
  if (noise) append_others(*noise, staging.staged("noise.csv"));
  seconds.summarise += summarising;
  seconds.write += whole.seconds() - summarising;
  return p_values;
}

CsvText covariance_table(const FitState& fit, const Band& covariance) {
  const std::vector<std::string> times = time_fields(fit.grid, fit.data.notes().time_format);
  CsvText rows("s,t,mean,lower,upper");
  for (std::size_t i = 0; i < times.size(); ++i) {
    for (std::size_t j = 0; j < times.size(); ++j)
      rows.text(times[i]).text(times[j]).estimate(covariance, i * times.size() + j).end_row();
  }
  return rows;
}

void write_population_tables(const FitState& fit, const PopulationResults& population, Staging& staging) {
  const std::vector<std::string> times = time_fields(fit.grid, fit.data.notes().time_format);
  const auto write_function = [&](const std::string& name, const Band& band) {
    CsvText rows("t,mean,lower,upper");
    for (std::size_t i = 0; i < times.size(); ++i) rows.text(times[i]).estimate(band, i).end_row();
    staging.write(name, rows.view());
  };
  write_function("mean.csv", population.mean);
  if (!population.average.mean.empty()) write_function("average.csv", population.average);
  staging.write("covariance.csv", covariance_table(fit, population.covariance).view());
}

void write_grid_prediction(const FitState& fit, const Curves& curves, std::span<const double> grid, int derivative,
                           OutputFile& file, const Control& control) {
  const GridRows rows(fit, grid, derivative);
  const CurveWidths widths(fit, derivative);
  const auto produce = [&](const CurveSmoother& smoother, const CurveRange& range) {
    CsvText text;
    text.reserve(range.count * grid.size(), 5);
    smoother.smooth(range, false, [&](const auto& curve) {
      rows.add(curve, widths(curve), csv_field(curves.name(curve.index)), text);
    });
    return text;
  };
  stream_curves(fit, curves, control, "predict", produce, [&](const CsvText& text) { file.write(text.view()); });
}

}  // namespace bfda
