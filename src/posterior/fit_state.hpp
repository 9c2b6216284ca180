#pragma once

#include <bfda/fit.hpp>

#include "common/engine.hpp"
#include "core/team.hpp"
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
  Team* team = &Team::solo();  // if it has several members, `data` is this one's shard
  std::size_t first_id = 0;    // of the shard's curves
};

/// The library's own way into a Fit.
struct FitAccess {
  static Fit wrap(std::shared_ptr<const FitState> state) { return Fit(std::move(state)); }
  static const FitState& state(const Fit& fit) { return *fit.state_; }
};

inline const FitState& state_of(const Fit& fit) {
  return FitAccess::state(fit);
}

/// A value of the prior, or null.
template <class Value>
const Value* find_setting(const Summary& summary, std::string_view name) {
  const auto found = std::find_if(summary.prior.begin(), summary.prior.end(),
                                  [&](const Setting& setting) { return setting.name == name; });
  return found != summary.prior.end() ? std::get_if<Value>(&found->value) : nullptr;
}

}  // namespace bfda
