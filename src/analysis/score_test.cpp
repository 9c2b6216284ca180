#include "analysis/score_test.hpp"

#include <numeric>

#include "common/parallel.hpp"
#include "core/dense.hpp"
#include "core/run.hpp"

namespace bfda {
namespace {

/// The chance that |U's|^2 exceeds `statistic` for independent random signs s, from the shifted and scaled chi-square
/// with the same three cumulants (Pearson, 1959). With K = UU' less its diagonal, those are |U|^2, 2 tr K^2 and 8 tr
/// K^3.
double sign_flip_tail(const Matrix& scores, double statistic) {
  constexpr double kMostDegrees = 1e4, kUnlimited = 1e9;
  const Eigen::ArrayXd own = scores.rowwise().squaredNorm();
  const Matrix products = dense::gram(scores.transpose());
  const double second = products.squaredNorm() - own.square().sum();
  if (!(second > 1e-12 * own.square().sum())) return 1;
  const Eigen::ArrayXd through = dense::product(scores, products).cwiseProduct(scores).rowwise().sum();
  const double third = dense::product(products, products).cwiseProduct(products).sum() - 3 * (own * through).sum() +
                       2 * own.cube().sum();
  const double degrees = third > 0 ? std::min(std::pow(second, 3) / (third * third), kMostDegrees) : kMostDegrees;
  const double value = 1 + (statistic - own.sum()) / std::sqrt(second * degrees);
  return value > 0 ? fisher_tail(value, degrees, kUnlimited) : 1;
}

/// The chance that a sum of independent chi-squares with these `degrees`, times these `weights`, is positive. It is
/// Barndorff-Nielsen's saddlepoint approximation, whose relative error stays small far into the tail.
double positive_chance(const Eigen::ArrayXd& weights, const Eigen::ArrayXd& degrees) {
  if (weights.minCoeff() >= 0) return 1;
  if (weights.maxCoeff() <= 0) return 0;
  double low = 0.5 / weights.minCoeff(), high = 0.5 / weights.maxCoeff();
  for (int step = 0; step < 100; ++step) {
    const double middle = (low + high) / 2;
    ((degrees * weights / (1 - 2 * middle * weights)).sum() < 0 ? low : high) = middle;
  }
  const double point = (low + high) / 2;
  const Eigen::ArrayXd tilted = weights / (1 - 2 * point * weights);
  const double variance = 2 * (degrees * tilted.square()).sum();
  const double root = std::copysign(std::sqrt(std::abs((degrees * (-2 * point * weights).log1p()).sum())), point);
  const double correction = std::abs(root) > 1e-3 ? std::log(point * std::sqrt(variance) / root) / root
                                                  : 8 * (degrees * tilted.cube()).sum() / std::pow(variance, 1.5) / 6;
  return std::erfc((root + correction) / std::sqrt(2.0)) / 2;
}

std::vector<Index> columns_beside(const Octaves& term, Index width) {
  std::vector<Index> others(width);
  std::iota(others.begin(), others.end(), 0);
  for (const std::vector<Index>& octave : term)
    std::erase_if(others, [&](Index j) { return std::ranges::count(octave, j) > 0; });
  return others;
}

/// The penalty that restricted maximum likelihood chooses for the model without the term. Chosen with it, a penalty may
/// shrink another term's effect, and leave the rest of that effect to a correlated term that has none.
Vector penalty_without(const NormalEquations& equations, const std::vector<SmoothBlock>& blocks, const Octaves& term) {
  const std::vector<Index> others = columns_beside(term, equations.moments.size());
  NormalEquations reduced = equations;
  reduced.gram = equations.gram(others, others);
  reduced.moments = equations.moments(others);
  std::vector<SmoothBlock> kept;
  for (const SmoothBlock& block : blocks) {
    const auto place = std::ranges::find(others, block.first);
    if (place != others.end()) kept.push_back({place - others.begin(), block.basis});
  }
  Vector penalty = Vector::Zero(equations.moments.size());
  penalty(others) = solve_by_likelihood(reduced, kept).penalty;
  return penalty;
}

/// The model without one term, and the directions in which the term would extend it.
struct NullModel {
  Matrix inverse;  // of the other terms' penalised Gram matrix, and zero in the term's rows and columns
  Vector coefficients;
  Matrix directions;         // the design times these is the term's columns, less their fit by the other terms
  std::vector<Index> sizes;  // how many of those each octave has, if any

  /// The directions are orthonormal under the Gram matrix plus the other terms' `penalty`.
  NullModel(const NormalEquations& equations, const Octaves& term, const Vector& penalty)
      : inverse(Matrix::Zero(equations.gram.rows(), equations.gram.rows())), directions(inverse.rows(), 0) {
    const std::vector<Index> others = columns_beside(term, penalty.size());
    Matrix gram = equations.gram;
    gram.diagonal()(others) += penalty(others);
    inverse(others, others) = nearest_factor(gram(others, others)).inverse();
    coefficients = inverse * equations.moments;
    double largest = 0;
    for (const std::vector<Index>& octave : term) largest = std::max(largest, gram.diagonal()(octave).maxCoeff());
    for (const std::vector<Index>& octave : term) {
      Matrix added = -inverse * gram(Eigen::indexing::all, octave);
      for (Index k = 0; k < added.cols(); ++k) added(octave[k], k) = 1;
      added -= directions * (directions.transpose() * (gram * added));
      const Spectrum spectrum = decompose_symmetric(added.transpose() * gram * added);
      const Index size = spectrum.count_above(1e-9 * largest);
      if (size == 0) continue;
      sizes.push_back(size);
      directions = side_by_side(directions, added * spectrum.vectors.leftCols(size) *
                                                spectrum.values.head(size).cwiseSqrt().cwiseInverse().asDiagonal());
    }
  }
};

/// The clusters' scores for one term, under the model without it.
class ClusterScores {
 public:
  ClusterScores(NullModel null, Index clusters)
      : null_(std::move(null)),
        scores_(clusters, null_.directions.cols()),
        corrected_(scores_.rows(), scores_.cols()) {}

  /// Fitting the other terms shrinks a cluster's residuals. For their variance, they are multiplied by (I - H)^-1/2,
  /// with the cluster's block H of the hat matrix (Bell and McCaffrey, 2002). That is summed as a binomial series.
  void add(Index cluster, const Matrix& rows, const Vector& response) {
    constexpr int kMostPowers = 30;
    Vector moments = rows.transpose() * (response - rows * null_.coefficients), term = moments;
    scores_.row(cluster) = moments.transpose() * null_.directions;
    for (int power = 1; power <= kMostPowers && term.norm() > 1e-3 * moments.norm(); ++power) {
      term = (1 - 0.5 / power) * (rows.transpose() * Vector(rows * Vector(null_.inverse * term)));
      moments += term;
    }
    corrected_.row(cluster) = moments.transpose() * null_.directions;
  }

  [[nodiscard]] double p_value() const {
    if (null_.sizes.empty()) return 1;
    Matrix flipped = corrected_;
    double statistic = 0;
    Index first = 0;
    for (const Index size : null_.sizes) {
      if (const double norm = flipped.middleCols(first, size).norm(); norm > 0) {
        flipped.middleCols(first, size) /= norm;
        statistic += (scores_.middleCols(first, size).colwise().sum() / norm).squaredNorm();
      }
      first += size;
    }
    return sign_flip_tail(flipped, statistic);
  }

 private:
  NullModel null_;
  Matrix scores_, corrected_;  // a row per cluster
};

}  // namespace

Octaves octaves_of(const std::vector<Index>& firsts, Index size) {
  Octaves octaves;
  for (Index from = 0, to = 2; from < size; from = to, to *= 2) {
    std::vector<Index>& octave = octaves.emplace_back();
    for (Index k = from; k < std::min(to, size); ++k) {
      for (const Index first : firsts) octave.push_back(first + k);
    }
  }
  return octaves;
}

double normal_score_test(const NormalEquations& equations, const std::vector<SmoothBlock>& blocks,
                         const Octaves& term) {
  const std::vector<Index> others = columns_beside(term, equations.moments.size());
  double degrees = equations.count - static_cast<double>(others.size());
  for (const SmoothBlock& block : blocks) {
    if (std::ranges::count(others, block.first) > 0) degrees += static_cast<double>(block.basis->size() - 2);
  }
  const NullModel null(equations, term, penalty_without(equations, blocks, term));
  // Under the null, the scores are some of `degrees` independent normals, whose squares sum to `total`.
  const Vector scores = null.directions.transpose() * equations.moments;
  const double total = equations.squares - equations.moments.dot(null.coefficients);
  const auto count = static_cast<double>(scores.size());
  if (null.sizes.empty() || !(total > 1e-9 * equations.squares)) return 1;
  if (null.sizes.size() == 1 && degrees > count) {
    const double rest = std::max(total - scores.squaredNorm(), 1e-15 * total);
    return fisher_tail(scores.squaredNorm() / count / (rest / (degrees - count)), count, degrees - count);
  }
  std::vector<double> weights, sizes;
  double ratio = 0;
  Index first = 0;
  for (const Index size : null.sizes) {
    sizes.push_back(static_cast<double>(size));
    weights.push_back(1 / sizes.back());
    ratio += weights.back() * scores.segment(first, size).squaredNorm() / total;
    first += size;
  }
  if (degrees > count) sizes.push_back(degrees - count), weights.push_back(0);
  if (std::ranges::min(weights) == std::ranges::max(weights)) return 1;  // then the ratio is a constant
  return positive_chance(as_vector(weights).array() - ratio, as_vector(sizes));
}

std::vector<double> sign_flip_tests(const NormalEquations& equations, const std::vector<Octaves>& terms,
                                    const Vector& penalty, std::size_t clusters, const ClusterRows& rows_of,
                                    const Control& control) {
  // Or a correlated term would be credited with what the other terms' penalties shrink away.
  constexpr double kUndersmoothing = 0.1;
  if (terms.empty()) return {};
  std::vector<ClusterScores> scores;
  scores.reserve(terms.size());
  for (const Octaves& term : terms)
    scores.emplace_back(NullModel(equations, term, kUndersmoothing * penalty), static_cast<Index>(clusters));
  parallel_ranges(clusters, 64, [&](std::size_t first, std::size_t end) {
    check_stop(control);
    for (std::size_t c = first; c < end; ++c) {
      const auto [rows, response] = rows_of(c);
      for (ClusterScores& own : scores) own.add(static_cast<Index>(c), rows, response);
    }
  });
  std::vector<double> p_values;
  p_values.reserve(scores.size());
  for (const ClusterScores& own : scores) p_values.push_back(own.p_value());
  return p_values;
}

}  // namespace bfda
