#include "sampler/diagnostics.hpp"

#include <algorithm>

namespace bfda {
namespace {

Matrix split_chains(const Matrix& draws) {
  const Index half = draws.rows() / 2;
  Matrix halves(half, 2 * draws.cols());
  halves << draws.topRows(half), draws.bottomRows(half);
  return halves;
}

/// Normal scores of the ranks. Ties share their mean rank.
Matrix rank_normalise(const Matrix& draws) {
  std::vector<std::pair<double, Index>> order(draws.size());
  for (Index i = 0; i < draws.size(); ++i) order[i] = {draws(i), i};
  std::sort(order.begin(), order.end(), [](const auto& a, const auto& b) { return a.first < b.first; });
  Matrix scores(draws.rows(), draws.cols());
  for (Index first = 0, end = 0; first < draws.size(); first = end) {
    for (end = first + 1; end < draws.size() && order[end].first == order[first].first;) ++end;
    const double rank = static_cast<double>(first + end + 1) / 2;
    const double score = normal_quantile((rank - 0.375) / (static_cast<double>(draws.size()) + 0.25));
    for (Index i = first; i < end; ++i) scores(order[i].second) = score;
  }
  return scores;
}

struct Variances {
  Matrix centred;
  double within;
  double pooled;

  explicit Variances(const Matrix& chains) : centred(chains.rowwise() - chains.colwise().mean()) {
    const auto length = static_cast<double>(chains.rows());
    const auto count = static_cast<double>(chains.cols());
    within = centred.squaredNorm() / (count * (length - 1));
    pooled =
        within * (length - 1) / length + (chains.colwise().mean().array() - chains.mean()).square().sum() / (count - 1);
  }

  /// Chains that never move get a large finite value, so that no output holds an infinity.
  [[nodiscard]] double reduction() const {
    return pooled > 0 ? std::sqrt(pooled / std::max(within, 1e-12 * pooled)) : 1;
  }
};

/// By Geyer's initial monotone sequence.
double effective_size(const Matrix& chains) {
  const Variances variances(chains);
  const auto total = static_cast<double>(chains.size());
  if (!(variances.pooled > 0)) return total;
  const auto correlation = [&](Index lag) {
    const Index overlap = chains.rows() - lag;
    const double covariance =
        variances.centred.topRows(overlap).cwiseProduct(variances.centred.bottomRows(overlap)).sum() / total;
    return lag == 0 ? 1 : 1 - (variances.within - covariance) / variances.pooled;
  };
  double time = -1;
  double previous = INFINITY;
  // Far lags change slowly, so one pair stands for several: a stuck chain would otherwise cost its length squared.
  for (Index lag = 0, pairs = 1; lag + 1 < chains.rows(); lag += 2 * pairs) {
    pairs = 1 + lag / 128;
    const double even = correlation(lag);
    previous = std::min(previous, even + correlation(lag + 1));
    if (previous <= 0) {
      time += std::max(even, 0.0);
      break;
    }
    time += 2 * previous * static_cast<double>(pairs);
  }
  return total / std::max(time, 1 / std::log10(total));
}

}  // namespace

Diagnostic diagnose(std::string name, const Matrix& draws) {
  const Matrix halves = split_chains(draws);
  std::vector<double> sample = to_list(halves);
  const Matrix scores = rank_normalise(halves);
  const Matrix folded = rank_normalise((halves.array() - sample_quantile(sample, 0.5)).abs());
  const auto tail_size = [&](double probability) {
    return effective_size((halves.array() <= sample_quantile(sample, probability)).cast<double>());
  };
  return {std::move(name), Variances(draws.cols() > 1 ? draws : halves).reduction(),
          std::max(Variances(scores).reduction(), Variances(folded).reduction()), effective_size(scores),
          std::min(tail_size(0.05), tail_size(0.95))};
}

}  // namespace bfda
