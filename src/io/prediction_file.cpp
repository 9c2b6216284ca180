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

void PredictionFile::add_expected() {
  Points at = options_.at.value_or(Points());
  for (const std::string& curve :
       options_.at ? std::vector<std::string>() : fit_.model.effects()->table.variables().curves) {
    for (const double time : options_.grid.empty() ? fit_.grid : options_.grid)
      at.curves.push_back(curve), at.times.push_back(time);
  }
  write(at, predict_expected(fit_, options_));
  points_.reset();
}

void PredictionFile::write(const Points& at, const Band& band) {
  const TimeFormat format = column_format(at.times, fit_.data.notes().time_format);
  CsvText text;
  for (std::size_t row = 0; row < band.mean.size(); ++row)
    text.text(csv_field(at.curves[row])).time(at.times[row], format).estimate(band, row).end_row();
  output_.write(text.view());
}

void PredictionFile::close() {
  if (options_.at && points_) write(*options_.at, points_->take());
  output_.close();
}

}  // namespace bfda
