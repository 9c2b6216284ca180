#include "selection/markov/directions.hpp"

#include <numeric>

#include "common/parallel.hpp"
#include "core/dense.hpp"
#include "selection/markov/constants.hpp"

namespace bfda {
namespace {

SymmetricBand posterior_precision(const SplineSums& curve, const MarkovProcess& process) {
  SymmetricBand precision(curve.gram, std::max(curve.gram.reach(), process.order()));
  process.add_precision(precision);
  return precision;
}

/// T with T' A T = I, without the combinations that A all but lacks.
Matrix whitening_of(const Matrix& information) {
  constexpr double kCollinear = 1e-8;
  const Eigen::ArrayXd diagonal = information.diagonal();
  const Vector scales = (diagonal > 0).select(diagonal.rsqrt(), 0);
  const Spectrum spectrum = decompose_symmetric(scales.asDiagonal() * information * scales.asDiagonal());
  const Index rank = spectrum.count_above(kCollinear);
  return scales.asDiagonal() * spectrum.vectors.leftCols(rank) *
         spectrum.values.head(rank).cwiseSqrt().cwiseInverse().asDiagonal();
}

/// Eigenvalues of independent rows lie within two of their standard deviations.
constexpr double kComponentDeviations = 5;

/// The leading principal combinations of the curves, as far as those of the domain's first half are also large in its
/// second. Under a Markov process the halves are all but independent.
Matrix lasting_combinations(const Matrix& details, Index most) {
  const Index half = details.rows() / 2;
  const auto count = static_cast<double>(details.cols());
  Matrix rows = details.transpose();
  for (auto row : rows.rowwise()) row.normalize();
  const Matrix first = dense::gram(rows.leftCols(half)), second = dense::gram(rows.rightCols(half));
  const Matrix leading = decompose_symmetric(first).vectors.leftCols(most);
  // The moments of u' S u for a random unit vector u.
  const double mean = second.trace() / count;
  const double deviation = std::sqrt(2 * (second.squaredNorm() / count - mean * mean) / (count + 2));
  const double least = std::max(kLeastComponentRatio * mean, mean + kComponentDeviations * deviation);
  Index rank = 0;
  while (rank < most && leading.col(rank).dot(second * leading.col(rank)) > least) ++rank;
  if (rank == 0) return Matrix(details.cols(), 0);
  return decompose_symmetric(dense::gram(details.transpose())).vectors.leftCols(rank);
}

}  // namespace

DetailPosterior::DetailPosterior(const SplineSums& curve, MarkovProcess process)
    : curve_(curve), process_(std::move(process)), factor_(posterior_precision(curve, process_)) {}

double DetailPosterior::distance(const Vector& offsets) const {
  const Vector sums = curve_.sums_less(offsets);
  return curve_.squares - offsets.dot(curve_.sums + sums) - sums.dot(factor_.solve(sums));
}

Innovations DetailPosterior::innovations(const Vector& offsets, double noise_variance) const {
  return process_.innovations(mean(offsets) / std::sqrt(noise_variance), factor_.inverse_band(),
                              curve_.gram.lower().row(0));
}

Matrix candidate_directions(const Vector& mean, const Matrix& components) {
  const Index size = mean.size();
  Matrix rows = Matrix::Zero(kCosines + 2 + components.cols(), size);
  const Eigen::ArrayXd first = Eigen::ArrayXd::LinSpaced(size, 0, std::numbers::pi).cos();
  rows.row(0).setOnes();
  rows.row(1) = first;
  for (Index j = 2; j < kCosines; ++j)
    rows.row(j) = 2 * first.transpose() * rows.row(j - 1).array() - rows.row(j - 2).array();
  rows.row(kCosines) = mean;
  rows.row(kCosines + 1).segment(1, size - 2) = mean.tail(size - 2) - mean.head(size - 2);
  rows.bottomRows(components.cols()) = components.transpose();
  return rows;
}

SampledDirections clear_directions(const Matrix& candidates, std::span<const SplineSums> curves, const Vector& mean,
                                   const MarkovProcess& detail, double noise_variance) {
  const Index count = std::ssize(curves);
  std::vector<Matrix> informations(count);
  Matrix scores(candidates.rows(), count);
  parallel_for(count, [&](std::size_t i) {
    const DetailPosterior posterior(curves[i], detail);
    const Matrix seen = curves[i].gram.times_rows(candidates);
    const Matrix left = candidates - posterior.factor().solve_rows(seen);
    informations[i] = dense::product(left, seen.transpose()) / noise_variance;
    scores.col(static_cast<Index>(i)) = left * curves[i].sums_less(mean) / noise_variance;
  });
  const Matrix average = std::accumulate(informations.begin() + 1, informations.end(), informations[0]) / count;
  const Matrix whitening = whitening_of(average);
  const Vector centre = whitening * (whitening.transpose() * scores.rowwise().mean());
  for (Index i = 0; count > 1 && i < count; ++i) scores.col(i) -= informations[i] * centre;

  const auto replicates = static_cast<double>(std::max<Index>(1, count - 1));
  const Spectrum scatter = decompose_symmetric(dense::gram(whitening.transpose() * scores) / replicates);
  const double edge = std::pow(1 + std::sqrt(static_cast<double>(whitening.cols()) / replicates), 2);
  const Index rank = scatter.count_above(std::max(kEdgeMargin * edge, kLeastComponentRatio));
  SampledDirections found{.signals = scatter.values.head(rank).array() - 1};
  Matrix combinations = whitening * scatter.vectors.leftCols(rank) * found.signals.cwiseSqrt().asDiagonal();
  if (rank == 0) {
    // The curves' level, with too little variance to matter.
    found.signals.setConstant(1, kNegligibleShare);
    combinations = Vector::Unit(candidates.rows(), 0) * std::sqrt(kNegligibleShare / average(0, 0));
  }
  found.root = candidates.transpose() * combinations;
  found.scores = combinations.transpose() * scores;
  for (Index i = 0; i < count; ++i) {
    Matrix precision = combinations.transpose() * informations[i] * combinations;
    precision.diagonal().array() += 1;
    found.scores.col(i) = nearest_factor(std::move(precision)).inverse() * found.scores.col(i).eval();
  }
  return found;
}

Matrix correlated_combinations(const Matrix& details, const MarkovProcess& process) {
  constexpr Index kFewestCurves = 8;
  const Index count = details.cols();
  if (count < kFewestCurves) return Matrix(count, 0);
  Matrix innovations(count, details.rows());
  for (Index i = 0; i < count; ++i) innovations.row(i) = process.whiten(details.col(i)).normalized();
  const Spectrum spectrum = decompose_symmetric(dense::gram(innovations));
  const Index most = std::min(kMostComponents, static_cast<Index>(kMostLeverage * static_cast<double>(count)));
  Index rank = most;
  for (; rank > 0; --rank) {
    const Eigen::ArrayXd rest = spectrum.values.segment(rank, count - 1 - rank);  // the mean may have taken the last
    const double deviation = std::sqrt((rest - rest.mean()).square().mean());
    if (spectrum.values[rank - 1] >
        std::max(kLeastComponentRatio * rest.mean(), rest.mean() + kComponentDeviations * deviation))
      break;
  }
  // A strong pattern may have shaped the process itself, and is then lost in its innovations.
  Matrix lasting = lasting_combinations(details, most);
  return lasting.cols() > rank ? lasting : spectrum.vectors.leftCols(rank);
}

}  // namespace bfda
