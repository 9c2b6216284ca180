#pragma once

#include "common/engine.hpp"
#include "prior/model.hpp"

namespace bfda {

/// Every draw of the monitored quantities, in the data's units.
struct Trace {
  std::vector<double> times;
  std::vector<Matrix> monitors;  // draws x chains of the noise variance, s, the mean at each time, the variance at each
};

/// A finished fit: what `fit.nc` stores, and the engine that answers questions about it.
struct FitState {
  Curves data;
  Model model;
  std::vector<Population> populations;  // thinned draws
  int residual_draws = 0;               // how many of them the curves' summaries use
  Trace trace;
  std::vector<double> grid;
  Summary summary;
  std::shared_ptr<const Backend> backend;
  int threads = 0;
};

}  // namespace bfda
