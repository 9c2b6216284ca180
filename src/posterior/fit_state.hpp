#pragma once

#include <bfda/fit.hpp>

#include "model/fixed_effects.hpp"
#include "sampler/draws.hpp"

namespace bfda {

/// A finished fit: what `fit.nc` stores, and the engine that answers questions about it.
struct FitState {
  Curves data;
  Model model;
  std::vector<Population> populations;  // thinned draws
  int residual_draws = 0;               // how many of them the curves' summaries use
  Trace trace;
  std::vector<double> grid;
  Summary summary;
  std::shared_ptr<Processor> processor;
  int threads = 0;
  std::size_t first_id = 0;  // among several processes `data` is this one's shard, which begins at this curve
  std::vector<std::size_t> misfit_ranks;  // empty in a fit that was loaded
  std::optional<FixedEffects> effects;    // the model is then that of the curves without them

  [[nodiscard]] bool is_simultaneous() const { return summary.bands == name_of(Bands::simultaneous); }
};

/// The stages fill in a fit and its summary through these, in turn.
FitState begin_fit(Curves data, const DataSummary& data_summary, std::vector<double> grid, std::uint64_t seed,
                   double level);
void adopt_model(const WhitenedPrior& prior, FitState& fit);
/// The curves' summaries use all the populations if `every_draw`.
void adopt_draws(Draws draws, bool every_draw, FitState& fit);

/// The library's own way into a Fit.
struct FitAccess {
  static Fit wrap(std::shared_ptr<const FitState> state) { return Fit(std::move(state)); }
  static const std::shared_ptr<const FitState>& share(const Fit& fit) { return fit.state_; }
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
