// Where curves have few points, the noise can hardly be told from their own detail: the likelihood has a ridge, along
// which the kernel makes up for any change in the noise variance. An optimiser stops at its lower end, or anywhere on
// it.
#pragma once

#include "selection/candidate.hpp"

namespace bfda {

/// A node's log weight, but for a constant: its tempered profile likelihood, under a prior that is uniform in the
/// noise's standard deviation (Gelman, 2006).
inline double ridge_log_weight(const Candidate& node) {
  const double points = count_points(node.curves);
  return points / (points + kPointsForParameters) * node.score + std::log(node.noise_variance) / 2;
}

/// The posterior mean over the process and the other nodes of its ridge.
inline double mean_noise_variance(const Candidate& process) {
  double sum = process.noise_variance, total = 1;
  for (const Candidate& node : process.ridge) {
    const double weight = std::exp(ridge_log_weight(node) - ridge_log_weight(process));
    sum += weight * node.noise_variance;
    total += weight;
  }
  return sum / total;
}

/// The nodes from `start` upwards as far as they matter, and one below it: the prior leaves little weight further down.
/// `move(fit, factor)` multiplies the noise variance by the factor and fits the rest anew, or returns false if it may
/// not. The likelihood falls steeply at the ridge's upper end, so a stride that goes beyond it is tried again at half
/// its length.
template <class Fit>
std::vector<Candidate> walk_ridge(const Fit& start, const auto& move) {
  std::vector<Candidate> nodes{start.candidate()};
  double best = ridge_log_weight(nodes[0]);
  const auto advances = [&](Fit& fit, double factor) {
    Fit next = fit;
    if (!move(next, factor)) return false;
    Candidate node = next.candidate();
    if (!(ridge_log_weight(node) > best - kNegligibleLoss)) return false;
    best = std::max(best, ridge_log_weight(nodes.emplace_back(std::move(node))));
    fit = std::move(next);
    return true;
  };
  Fit upper = start, lower = start;
  for (int stride = 0; stride < kMostStrides; ++stride) {
    if (advances(upper, kNoiseStride)) continue;
    advances(upper, std::sqrt(kNoiseStride));
    break;
  }
  advances(lower, 1 / kNoiseStride);
  return nodes;
}

}  // namespace bfda
