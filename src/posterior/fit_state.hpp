#pragma once

#include <bfda/fit.hpp>

#include "sampler/draws.hpp"

namespace bfda {

/// A finished fit: what `fit.nc` stores, and the engine that answers questions about it.
struct FitState {
  Curves data;               // with the model's working values, if it has any
  std::size_t curves = 0;    // on all processes
  std::size_t first_id = 0;  // among several processes `data` is this one's shard, which begins at this curve
  Model model;
  Recipe recipe;
  std::vector<Population> populations;  // thinned draws
  int residual_draws = 0;               // how many of them the curves' summaries use
  double noise_variance = 0;            // the posterior mean, at a point of weight 1
  Trace trace;
  std::vector<double> grid;
  std::uint64_t seed = 0;
  double level = 0;
  Bands bands = Bands::pointwise;
  Summary summary;  // for the user: no computation reads it
  std::shared_ptr<Processor> processor;
  int threads = 0;
  std::vector<std::size_t> misfit_ranks;  // empty in a fit that was loaded, unless it has a likelihood
  // With subjects.
  std::shared_ptr<const SubjectCurves> subjects;
  std::vector<Population> levels;            // the populations, as `join_levels` has them
  std::shared_ptr<const FitState> original;  // if the model has the covariates of new curves
  // With working values.
  Curves given;                  // the same points as `data`, in the same order
  std::vector<double> p_values;  // of each curve's fit test, under a likelihood
  bool link_scale = false;

  [[nodiscard]] const Curves& observed() const { return model.has_working_values() ? given : data; }
  /// Whose inverse takes the curves to the scale on which they are reported.
  [[nodiscard]] Link curves_link() const { return link_scale ? Link::identity : model.link(); }
  /// Sets `data`, and any subjects from them. All processes must call it.
  void set_data(Curves working);
  [[nodiscard]] bool is_simultaneous() const { return bands == Bands::simultaneous; }
  /// Of the data, with the offsets of any covariates.
  [[nodiscard]] DataSummary summarise(const GridSettings& grids) const;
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

}  // namespace bfda
