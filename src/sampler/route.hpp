#pragma once

#include "core/options.hpp"
#include "model/sampling_prior.hpp"

namespace bfda {

/// The kinds of Gibbs sweep. Checkpoints store the words, and each route stays reachable so that they can resume.
enum class RouteKind {
  collapsed,  // Gibbs sweeps in which 2K + 1 combinations stand for any more curves with the same times
  per_curve,  // Gibbs sweeps that draw every curve, with a factor for each set of times
  subjects,   // Gibbs sweeps that draw every subject with its curves
};
template <>
inline constexpr std::array kWords<RouteKind>{"collapsed", "per-curve", "subjects"};

struct Route {
  RouteKind kind;
  double work;  // multiply-adds in a pass: from the data summary, so that it does not depend on how the curves are
                // shared out
  std::string reason;
  double factors = 0;  // sets of times and weights. Zero in a run from before the marginal routes, which keeps to Gibbs
};

/// The route with the least work, among those that suit the data.
Route choose_route(const DataSummary& data, const WhitenedPrior& prior);

/// What is settled before the first sweep, and a resumed run must not settle anew.
struct Plan {
  WhitenedPrior prior;
  Route route;
};

}  // namespace bfda
