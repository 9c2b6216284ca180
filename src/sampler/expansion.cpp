#include "sampler/expansion.hpp"

#include "common/parallel.hpp"

namespace bfda {
namespace {

int entry_of(int i, int j) {
  return packed_index(std::max(i, j), std::min(i, j));
}

/// Takes each row, a packed symmetric X, to Z X Z', and transposes the result. Entries after the triangle are a vector
/// x, which goes to Z x.
Matrix whiten_rows(const Matrix& rows, const Matrix& z) {
  const int rank = static_cast<int>(z.rows()), triangle = packed_index(rank, 0);
  const dense::Panel right(z);
  Matrix result(rows.cols(), rows.rows());
  constexpr Index kRows = 16;
  parallel_ranges(rows.rows(), kRows, [&](std::size_t first, std::size_t end) {
    dense::Panel square, half;
    for (auto row = static_cast<Index>(first); row < static_cast<Index>(end); ++row) {
      const Vector packed = rows.row(row);
      square.assign(Matrix::NullaryExpr(
          rank, rank, [&](Index i, Index j) { return packed[entry_of(static_cast<int>(i), static_cast<int>(j))]; }));
      dense::multiply_transposed(right, square, half);
      dense::multiply_transposed(half, right, square);
      for (int i = 0; i < rank; ++i)
        result.col(row).segment(packed_index(i, 0), i + 1) = square.view().col(i).head(i + 1);
      if (packed.size() > triangle) result.col(row).tail(rank) = z * packed.tail(rank);
    }
  });
  return result;
}

/// Minus the second derivatives in natural coordinates. With a = H' V^-1 (x - H mu) and N = H' V^-1 H for a curve whose
/// points have the covariance V, the one along a change E of S is the sum of tr((a a' - N / 2) E N E). In expectation,
/// a a' is N and a is zero.
Matrix information_of(const Chart& chart, const LikelihoodTerms& terms, bool observed) {
  const Matrix& z = chart.whitening();
  const int rank = static_cast<int>(z.rows()), triangle = packed_index(rank, 0);
  Matrix pairs = observed ? terms.observed : terms.expected / 2;
  if (observed) pairs.topRows(triangle) -= terms.expected / 2;
  pairs = whiten_rows(whiten_rows(pairs, z), z);
  const Matrix told = z * terms.shrinkage * z.transpose();

  Matrix information = Matrix::Zero(chart.size(), chart.size());
  information.topLeftCorner(rank, rank) = told;
  for (const auto& [i, j, column] : chart.entries()) {
    const double share = i == j ? 0.5 : 1;
    for (const auto& [k, l, row] : chart.entries()) {
      information(row, column) += share * (k == l ? 0.5 : 1) *
                                  (pairs(entry_of(l, i), entry_of(j, k)) + pairs(entry_of(k, i), entry_of(j, l)) +
                                   pairs(entry_of(l, j), entry_of(i, k)) + pairs(entry_of(k, j), entry_of(i, l)));
    }
    for (int m = 0; observed && m < rank; ++m) {
      information(column, m) = information(m, column) +=
          share * (pairs(triangle + j, entry_of(m, i)) + pairs(triangle + i, entry_of(m, j)));
    }
  }

  // A change of v is a scaling of all of V, less one of S. Derivatives along the first need no further sums.
  Vector with_scaling = chart.gather(observed ? Matrix(z * terms.scatter * z.transpose() - told / 2) : told / 2);
  if (observed) with_scaling.head(rank) = z * terms.deviation;
  Vector identity = Vector::Zero(chart.size());
  for (const auto& [i, j, coordinate] : chart.entries()) identity[coordinate] = i == j ? 1 : 0;
  Vector noise = with_scaling - information * identity;
  noise[chart.noise_coordinate()] =
      (observed ? terms.distance : terms.observations) - terms.observations / 2 - identity.dot(with_scaling + noise);
  information.col(chart.noise_coordinate()) = information.row(chart.noise_coordinate()) = noise;
  return information;
}

const LikelihoodTerms& usable(const LikelihoodTerms& terms) {
  if (!std::isfinite(terms.value) || !terms.shrinkage.allFinite()) throw FactorisationError();
  return terms;
}

}  // namespace

Expansion::Expansion(const MarginalLikelihood& likelihood, const Hyperparameters& prior, const Population& centre,
                     bool observed)
    : Expansion(
          likelihood.evaluate(
              {&centre, 1}, observed ? Derivatives::observed_information : Derivatives::expected_information, false)[0],
          prior, centre) {}

Expansion::Expansion(const LikelihoodTerms& terms, const Hyperparameters& prior, const Population& centre)
    : chart_(prior, centre, usable(terms).shrinkage),
      value_(terms.value),
      gradient_(chart_.slope(chart_.at(Vector::Zero(chart_.size())), terms)) {
  // So little curvature hardly bends the stand-in, but keeps it from rising for ever where the data say nothing.
  constexpr double kRidge = 0.02;
  Matrix expected = information_of(chart_, terms, false);
  expected.diagonal().array() += kRidge;
  information_.assign(expected);
  if (terms.observed.size() == 0) return;
  const Matrix departure = information_of(chart_, terms, true) - expected;
  // Each share leaves a tenth of the expected curvature at least.
  for (const double share : {1.0, 0.75, 0.5, 0.25}) {
    if (dense::Cholesky(0.9 * expected + share * departure +
                        share * kRidge * Matrix::Identity(chart_.size(), chart_.size()))
            .definite()) {
      information_.view() += share * departure;
      information_.view().diagonal().array() += share * kRidge;
      return;
    }
  }
}

Matrix Expansion::coordinates(std::span<const Population> populations) const {
  Matrix free(std::ssize(populations), chart_.size());
  for (Index j = 0; j < free.rows(); ++j) free.row(j) = chart_.free(populations[j]);
  return free;
}

std::vector<Chart::Point> Expansion::points(const Matrix& free) const {
  std::vector<Chart::Point> all(free.rows());
  for (Index j = 0; j < free.rows(); ++j) all[j] = chart_.at(free.row(j));
  return all;
}

std::vector<Population> Expansion::populations(const Matrix& free) const {
  std::vector<Population> all(free.rows());
  for (Index j = 0; j < free.rows(); ++j) all[j] = chart_.population(chart_.at(free.row(j)));
  return all;
}

Heights Expansion::quadratic(std::span<const Chart::Point> points) const {
  dense::Panel natural(std::ssize(points), chart_.size()), bent;
  for (Index j = 0; j < natural.rows(); ++j) natural.view().row(j) = chart_.natural(points[j]);
  dense::multiply_transposed(natural, information_, bent);
  return {(natural.view() * gradient_ - natural.view().cwiseProduct(bent.view()).rowwise().sum() / 2).array() + value_,
          (-bent.view()).rowwise() + gradient_.transpose()};
}

Heights Expansion::with_prior(std::span<const Chart::Point> points, Heights heights) const {
  for (Index j = 0; j < heights.values.size(); ++j) {
    Vector gradient = heights.gradients.row(j);
    heights.values[j] += chart_.add_prior(points[j], gradient) - value_;
    heights.gradients.row(j) = gradient;
  }
  return heights;
}

Vector Expansion::values(const Matrix& free) const {
  return quadratic(points(free)).values;
}

Target Expansion::stand_in() const {
  return [this](const Matrix& free) {
    const std::vector<Chart::Point> all = points(free);
    return with_prior(all, quadratic(all));
  };
}

Target Expansion::exact(const MarginalLikelihood& likelihood, bool mixed) const {
  return [this, &likelihood, mixed](const Matrix& free) {
    const std::vector<Chart::Point> all = points(free);
    std::vector<Population> proposed(all.size());
    std::ranges::transform(all, proposed.begin(), [&](const Chart::Point& point) { return chart_.population(point); });
    const std::vector<LikelihoodTerms> terms = likelihood.evaluate(proposed, Derivatives::gradient, mixed);
    Heights heights{Vector(free.rows()), Matrix(free.rows(), free.cols())};
    for (Index j = 0; j < free.rows(); ++j) {
      heights.values[j] = terms[j].value;
      heights.gradients.row(j) = chart_.slope(all[j], terms[j]);
    }
    return with_prior(all, std::move(heights));
  };
}

Metric Expansion::metric(std::span<const Population> sample) const {
  const Matrix free = coordinates(sample);
  return {free.colwise().mean(), chart_.mass(information_.view(), points(free))};
}

}  // namespace bfda
