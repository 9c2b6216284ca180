#pragma once

#include "io/staging.hpp"
#include "posterior/prediction.hpp"

namespace bfda {

/// Writes the table `curve,t,mean,lower,upper` for curves that come in batches.
class PredictionFile {
 public:
  /// The arguments must outlive it. `options.curves` is not read.
  PredictionFile(const FitState& fit, const PredictOptions& options, Staging& staging, const std::string& name);

  void add(const Curves& curves, const Control& control);
  /// In place of any curves, those that the fit's covariates lead it to expect.
  void add_expected();
  /// Throws InputError if `options.at` names a curve that no batch had.
  void close();

 private:
  void write(const Points& at, const Band& band);

  const FitState& fit_;
  const PredictOptions& options_;
  OutputFile output_;
  std::optional<PointwisePrediction> points_;
};

}  // namespace bfda
