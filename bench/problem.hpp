#pragma once

#include <bfda/simulate.hpp>

#include "basis/matern.hpp"
#include "condition/statistics.hpp"
#include "lone_curves.hpp"
#include "sampler/sampler.hpp"
#include "selection/grids.hpp"
#include "selection/whitening.hpp"

namespace bfda::bench {

/// The paper's curves, reduced to exactly K coordinates. Each has 2K points, and at least the paper's 40.
struct Problem {
  WhitenedPrior prior;
  CurveStatistics curves;

  Problem(Design design, int count, int rank) {
    const Simulation simulation = simulate({.design = design, .curves = count, .points = std::max(40, 2 * rank)});
    const DataSummary data = summarise_data(simulation.data, {});
    const Interpolation sites = percentile_interpolation(data, rank);
    // Rough enough that no coordinate is dropped, at any K.
    const PriorCentre centre{.interpolation = sites,
                             .mean = Vector::Zero(rank),
                             .kernel = MaternTable(1.5).among(as_vector(sites.sites()) / 0.5),
                             .amplitude = 5,
                             .noise_variance = 1.25};
    prior = whiten(centre, truncated_root(centre.spectrum(), 0), {}, data);
    curves = CurveSource(simulation.data, prior.model, true, 0).whole();
  }

  [[nodiscard]] std::unique_ptr<Engine> engine(const Backend& backend, bool mixed, int chains = kChains) const {
    auto engine =
        backend.engine(curves, {prior.sampling.hyper, 1, chains, mixed, std::vector<double>(curves.rank, 1), {}});
    for (int c = 0; c < chains; ++c) engine->set_state(c, start_population(prior.sampling, curves.totals, 1, c));
    return engine;
  }

  /// The last problem is kept, since neighbouring benchmarks share it.
  static const Problem& cached(Design design, int count, int rank) {
    static std::unique_ptr<Problem> problem;
    static std::tuple<Design, int, int> key;
    if (!problem || key != std::tuple(design, count, rank)) {
      problem.reset();
      problem = std::make_unique<Problem>(design, count, rank);
      key = {design, count, rank};
    }
    return *problem;
  }
};

}  // namespace bfda::bench
