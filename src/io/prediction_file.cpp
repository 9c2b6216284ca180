#include "io/prediction_file.hpp"

#include "io/tables.hpp"

namespace bfda {

PredictionFile::PredictionFile(const FitState& fit, const PredictOptions& options, Staging& staging,
                               const std::string& name)
    : fit_(fit), options_(options), output_(staging.open(name)) {
  output_.write(kPredictionHeader);
  if (options.at) points_.emplace(fit, *options.at, options.derivative);
}

void PredictionFile::add(const Curves& curves, const Control& control) {
  if (points_) return points_->add(curves, control);
  write_grid_prediction(fit_, curves, options_.grid.empty() ? fit_.grid : options_.grid, options_.derivative, output_,
                        control);
}

void PredictionFile::close() {
  if (options_.at && points_) {
    const Band band = points_->take();
    const Points& at = *options_.at;
    const TimeFormat format = column_format(at.times, fit_.data.notes().time_format);
    CsvText text;
    for (std::size_t row = 0; row < band.mean.size(); ++row)
      text.text(csv_field(at.curves[row])).time(at.times[row], format).estimate(band, row).end_row();
    output_.write(text.view());
  }
  output_.close();
}

}  // namespace bfda
