#include "sampler/surrogate.hpp"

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
Matrix information_of(const UnconstrainedTransform& transform, const LikelihoodTerms& terms, bool observed) {
  const Matrix& z = transform.whitening();
  const int rank = static_cast<int>(z.rows()), triangle = packed_index(rank, 0);
  Matrix pairs = observed ? terms.observed : terms.expected / 2;
  if (observed) pairs.topRows(triangle) -= terms.expected / 2;
  pairs = whiten_rows(whiten_rows(pairs, z), z);
  const Matrix of_mean = z * terms.shrinkage * z.transpose();

  Matrix information = Matrix::Zero(transform.size(), transform.size());
  information.topLeftCorner(rank, rank) = of_mean;
  for (const auto& [i, j, column] : transform.entries()) {
    const double share = i == j ? 0.5 : 1;
    for (const auto& [k, l, row] : transform.entries()) {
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
  Vector with_scaling =
      transform.gather(observed ? Matrix(z * terms.scatter * z.transpose() - of_mean / 2) : of_mean / 2);
  if (observed) with_scaling.head(rank) = z * terms.deviation;
  Vector identity = Vector::Zero(transform.size());
  for (const auto& [i, j, coordinate] : transform.entries()) identity[coordinate] = i == j ? 1 : 0;
  Vector noise = with_scaling - information * identity;
  noise[transform.noise_coordinate()] =
      (observed ? terms.distance : terms.observations) - terms.observations / 2 - identity.dot(with_scaling + noise);
  information.col(transform.noise_coordinate()) = information.row(transform.noise_coordinate()) = noise;
  return information;
}

const LikelihoodTerms& usable(const LikelihoodTerms& terms) {
  if (!std::isfinite(terms.value) || !terms.shrinkage.allFinite()) throw FactorisationError();
  return terms;
}

}  // namespace

QuadraticSurrogate::QuadraticSurrogate(const MarginalLikelihood& likelihood, const Hyperparameters& prior,
                                       const Population& centre, bool observed)
    : QuadraticSurrogate(
          likelihood.evaluate(
              {&centre, 1}, observed ? Derivatives::observed_information : Derivatives::expected_information, false)[0],
          prior, centre) {}

QuadraticSurrogate::QuadraticSurrogate(const LikelihoodTerms& terms, const Hyperparameters& prior,
                                       const Population& centre)
    : transform_(prior, centre, usable(terms).shrinkage),
      value_(terms.value),
      gradient_(transform_.slope(transform_.at(Vector::Zero(transform_.size())), terms)) {
  // So little curvature hardly bends the surrogate, but keeps it from rising for ever where the data say nothing.
  constexpr double kRidge = 0.02;
  Matrix expected = information_of(transform_, terms, false);
  expected.diagonal().array() += kRidge;
  information_.assign(expected);
  if (terms.observed.size() == 0) return;
  const Matrix departure = information_of(transform_, terms, true) - expected;
  // Each share leaves a tenth of the expected curvature at least.
  for (const double share : {1.0, 0.75, 0.5, 0.25}) {
    if (dense::Cholesky(0.9 * expected + share * departure +
                        share * kRidge * Matrix::Identity(transform_.size(), transform_.size()))
            .definite()) {
      information_.view() += share * departure;
      information_.view().diagonal().array() += share * kRidge;
      return;
    }
  }
}

Matrix QuadraticSurrogate::coordinates(std::span<const Population> populations) const {
  Matrix free(std::ssize(populations), transform_.size());
  for (Index j = 0; j < free.rows(); ++j) free.row(j) = transform_.free(populations[j]);
  return free;
}

std::vector<UnconstrainedTransform::Point> QuadraticSurrogate::points(const Matrix& free) const {
  std::vector<UnconstrainedTransform::Point> all(free.rows());
  for (Index j = 0; j < free.rows(); ++j) all[j] = transform_.at(free.row(j));
  return all;
}

std::vector<Population> QuadraticSurrogate::populations(const Matrix& free) const {
  std::vector<Population> all(free.rows());
  constexpr std::size_t kEach = 32;
  parallel_ranges(all.size(), kEach, [&](std::size_t first, std::size_t end) {
    for (std::size_t j = first; j < end; ++j)
      all[j] = transform_.population(transform_.at(free.row(static_cast<Index>(j))));
  });
  return all;
}

LogDensities QuadraticSurrogate::quadratic(std::span<const UnconstrainedTransform::Point> points) const {
  dense::Panel natural(std::ssize(points), transform_.size()), bent;
  for (Index j = 0; j < natural.rows(); ++j) natural.view().row(j) = transform_.natural(points[j]);
  dense::multiply_transposed(natural, information_, bent);
  return {(natural.view() * gradient_ - natural.view().cwiseProduct(bent.view()).rowwise().sum() / 2).array() + value_,
          (-bent.view()).rowwise() + gradient_.transpose()};
}

LogDensities QuadraticSurrogate::with_prior(std::span<const UnconstrainedTransform::Point> points,
                                            LogDensities densities) const {
  for (Index j = 0; j < densities.values.size(); ++j) {
    Vector gradient = densities.gradients.row(j);
    densities.values[j] += transform_.add_prior(points[j], gradient) - value_;
    densities.gradients.row(j) = gradient;
  }
  return densities;
}

Vector QuadraticSurrogate::values(const Matrix& free) const {
  return quadratic(points(free)).values;
}

Target QuadraticSurrogate::surrogate() const {
  return [this](const Matrix& free) {
    const std::vector<UnconstrainedTransform::Point> all = points(free);
    return with_prior(all, quadratic(all));
  };
}

Target QuadraticSurrogate::exact(const MarginalLikelihood& likelihood, bool mixed) const {
  return [this, &likelihood, mixed](const Matrix& free) {
    const std::vector<UnconstrainedTransform::Point> all = points(free);
    std::vector<Population> proposed(all.size());
    std::ranges::transform(all, proposed.begin(),
                           [&](const UnconstrainedTransform::Point& point) { return transform_.population(point); });
    const std::vector<LikelihoodTerms> terms = likelihood.evaluate(proposed, Derivatives::gradient, mixed);
    LogDensities densities{Vector(free.rows()), Matrix(free.rows(), free.cols())};
    for (Index j = 0; j < free.rows(); ++j) {
      densities.values[j] = terms[j].value;
      densities.gradients.row(j) = transform_.slope(all[j], terms[j]);
    }
    return with_prior(all, std::move(densities));
  };
}

Metric QuadraticSurrogate::metric(std::span<const Population> sample) const {
  const Matrix free = coordinates(sample);
  return {free.colwise().mean(), transform_.mass(information_.view(), points(free))};
}

}  // namespace bfda
