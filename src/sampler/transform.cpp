#include "sampler/transform.hpp"

#include "common/host_random.hpp"
#include "core/dense.hpp"

namespace bfda {
namespace {

Matrix triangle_inverse(const Matrix& lower) {
  dense::Panel inverse(Matrix::Identity(lower.rows(), lower.rows()));
  dense::solve_rows_backward(dense::Panel(lower), inverse);
  return inverse.view();
}

bool is_rigid(const Hyperparameters& prior) {
  return with_covariance_prior(prior, [](const auto& covariance_prior) { return covariance_prior.kRigid; });
}

}  // namespace

Population population_of(const Vector& mean, const Matrix& covariance, double noise_precision) {
  const dense::Cholesky factor(covariance);
  const Matrix root = factor.definite() ? triangle_inverse(factor.lower()) : Matrix(NAN * covariance);
  return {to_list(root), to_list(root * mean), noise_precision};
}

UnconstrainedTransform::UnconstrainedTransform(const Hyperparameters& prior, const Population& centre,
                                               const Matrix& shrinkage)
    : prior_(prior),
      rank_(static_cast<int>(std::ssize(centre.mean))),
      whitening_(as_square(centre.root)),
      centre_(as_vector(centre.mean)),
      noise_precision_(centre.noise_precision) {
  frame_ = triangle_inverse(whitening_);
  Index next = rank_;
  for (int i = 0; i < rank_; ++i) {
    for (int j = is_correlated(prior) ? 0 : i; j <= i; ++j) entries_.push_back({i, j, is_rigid(prior) ? next : next++});
  }
  if (!is_correlated(prior)) return;
  const Matrix rotation = decompose_symmetric(whitening_ * shrinkage * whitening_.transpose()).vectors;
  frame_ *= rotation;
  whitening_ = rotation.transpose() * whitening_;
  centre_ = rotation.transpose() * centre_;
}

Index UnconstrainedTransform::size(const Hyperparameters& prior, Index rank) {
  if (is_correlated(prior)) return rank + rank * (rank + 1) / 2 + 1;
  return rank + (is_rigid(prior) ? 1 : rank) + 1;
}

UnconstrainedTransform::Point UnconstrainedTransform::at(const Vector& free) const {
  Point point{{}, Matrix::Identity(rank_, rank_), {}, {}, std::exp(free[noise_coordinate()])};
  // A row's diagonal entry comes last.
  for (const auto& [i, j, coordinate] : entries_) {
    if (j < i) point.root(i, j) = -free[coordinate];
    if (j == i) point.root.row(i) *= std::exp(-free[coordinate] / 2);
  }
  point.factor = triangle_inverse(point.root);
  point.covariance = dense::gram(point.factor);
  point.mean = point.factor * point.root.diagonal().cwiseProduct(free.head(rank_));
  return point;
}

Vector UnconstrainedTransform::free(const Population& population) const {
  const Matrix factor = dense::product(whitening_, triangle_inverse(as_square(population.root)));
  const Matrix root = as_square(population_of(centre_, dense::gram(factor), 1).root);
  Vector free(size());
  free.head(rank_) = (root * (factor * as_vector(population.mean) - centre_)).cwiseQuotient(root.diagonal());
  for (const auto& [i, j, coordinate] : entries_)
    free[coordinate] = j < i ? -root(i, j) / root(i, i) : -2 * std::log(root(i, i));
  free[noise_coordinate()] = std::log(noise_precision_ / population.noise_precision);
  return free;
}

Vector UnconstrainedTransform::natural(const Point& point) const {
  Vector natural(size());
  natural.head(rank_) = point.mean;
  for (const auto& [i, j, coordinate] : entries_) natural[coordinate] = point.covariance(i, j) - (i == j ? 1 : 0);
  natural[noise_coordinate()] = point.noise - 1;
  return natural;
}

Population UnconstrainedTransform::population(const Point& point) const {
  return population_of(frame_ * (centre_ + point.mean), dense::gram(dense::product(frame_, point.factor)),
                       noise_precision_ / point.noise);
}

Vector UnconstrainedTransform::gather(const Matrix& slope) const {
  Vector gradient = Vector::Zero(size());
  for (const auto& [i, j, coordinate] : entries_) gradient[coordinate] += (i == j ? 1 : 2) * slope(i, j);
  return gradient;
}

Vector UnconstrainedTransform::slope(const Point& point, const LikelihoodTerms& terms) const {
  const Matrix scores = dense::product(dense::gram(point.root.transpose()), whitening_);
  const Matrix of_covariance =
      dense::product(dense::product(scores, (terms.scatter - terms.shrinkage) / 2), scores.transpose());
  Vector gradient = gather(of_covariance);
  gradient.head(rank_) = scores * terms.deviation;
  // Scaling S and v together scales each curve's whole covariance, whose derivative needs no further sums.
  gradient[noise_coordinate()] =
      ((terms.distance - terms.observations) / 2 - of_covariance.cwiseProduct(point.covariance).sum()) / point.noise;
  return gradient;
}

TraceDensity UnconstrainedTransform::trace_density(const Matrix& root) const {
  return with_covariance_prior(
      prior_, [&](const auto& covariance_prior) { return covariance_prior.trace_density(root.squaredNorm(), rank_); });
}

double UnconstrainedTransform::add_prior(const Point& point, Vector& gradient) const {
  Matrix slope = Matrix::Zero(rank_, rank_);
  const double share = is_rigid(prior_) ? 1.0 / rank_ : 1;
  for (const auto& [i, j, coordinate] : entries_)
    slope(i, j) = slope(j, i) = gradient[coordinate] * (i == j ? share : 0.5);
  const Matrix root = dense::product(point.root, whitening_);
  const Vector mean = centre_ + point.mean;
  const Vector whitened = point.root * mean;
  const TraceDensity trace = trace_density(root);
  Matrix of_root = -2 * dense::product(point.factor.transpose(), dense::product(slope, point.covariance)) -
                   trace.weight * dense::product(root, whitening_.transpose());
  of_root.noalias() -= prior_.mean_weight * whitened * mean.transpose();

  const double r = noise_precision_ / point.noise;
  double density = trace.value - prior_.mean_weight * whitened.squaredNorm() / 2 + prior_.noise_shape * std::log(r) -
                   prior_.noise_rate * r;
  const Vector of_mean = gradient.head(rank_) - prior_.mean_weight * point.root.transpose() * whitened;
  gradient.head(rank_) = point.root.diagonal().cwiseProduct(point.factor.transpose() * of_mean);
  gradient.segment(rank_, size() - rank_ - 1).setZero();
  for (const Entry& entry : entries_) {
    const int i = entry.row;
    if (entry.column < i) {
      gradient[entry.coordinate] = gradient[i] * point.mean[entry.column] - of_root(i, entry.column) * point.root(i, i);
      continue;
    }
    // The half is from the mean's density.
    const double power =
        with_covariance_prior(prior_, [&](const auto& covariance_prior) { return covariance_prior.power(i, rank_); }) -
        0.5;
    density -= 2 * power * std::log(point.root(i, i));
    gradient[entry.coordinate] += power - of_root.row(i).dot(point.root.row(i)) / 2;
  }
  gradient[noise_coordinate()] =
      gradient[noise_coordinate()] * point.noise - prior_.noise_shape + prior_.noise_rate * r;
  return density;
}

Matrix UnconstrainedTransform::mass(Matrix information, std::span<const Point> points) const {
  const double share = 1 / static_cast<double>(points.size());
  const Matrix kernel = dense::gram(whitening_);
  Vector with_scale = Vector::Zero(size());  // the cross terms with log s
  for (const Point& point : points) {
    const double c = prior_.mean_weight;
    const Vector whitened = point.root * (centre_ + point.mean);
    const Matrix scaled = trace_density(dense::product(point.root, whitening_)).weight * kernel;
    const Matrix form = scaled + c * centre_ * centre_.transpose();
    const Matrix pull = dense::product(point.root, scaled);
    for (const auto& [i, j, coordinate] : entries_) {
      if (j < i) continue;
      const double diagonal = point.root(i, i), precision = share * diagonal * diagonal;
      const double of_trace = share * pull.row(i).dot(point.root.row(i)) / 2;
      information(i, i) += c * precision;
      information(coordinate, coordinate) += of_trace + share * c * whitened[i] * whitened[i] / 2;
      if (!is_correlated(prior_)) continue;
      const Index row = coordinate - i;
      information.block(row, row, i, i) += precision * form.topLeftCorner(i, i);
      information.col(i).segment(row, i) -= c * precision * centre_.head(i);
      // Half of the true cross terms, which keeps the block definite.
      information.row(coordinate).segment(row, i) +=
          share * diagonal * (pull.row(i) + c * whitened[i] * centre_.transpose()).head(i) / 2;
      information(coordinate, i) -= share * diagonal * c * whitened[i] / 2;
      with_scale.segment(row, i) += share * diagonal * pull.row(i).head(i);
      with_scale[coordinate] += of_trace;
    }
    information(noise_coordinate(), noise_coordinate()) += share * prior_.noise_rate * noise_precision_ / point.noise;
  }
  if (!is_correlated(prior_)) return information;
  // Integrating s out frees one direction, but never so far that s would be vaguer than under its own prior.
  const dense::Cholesky given_scale(information);
  if (!given_scale.definite()) return information;
  const double followed = given_scale.forward(dense::Panel(with_scale.transpose())).view().squaredNorm();
  const double own = std::max(prior_.scale_shape + rank_ * prior_.degrees(rank_) / 2, followed + prior_.scale_shape);
  information.noalias() -= with_scale * (with_scale.transpose() / own);
  return information;
}

Population average(std::span<const Population> populations) {
  const Index rank = std::ssize(populations[0].mean);
  const double share = 1 / static_cast<double>(populations.size());
  Vector mean = Vector::Zero(rank);
  Matrix covariance = Matrix::Zero(rank, rank);
  double noise = 0;
  for (const Population& population : populations) {
    const Matrix factor = triangle_inverse(as_square(population.root));
    mean += share * factor * as_vector(population.mean);
    covariance += share * dense::gram(factor);
    noise += share / population.noise_precision;
  }
  return population_of(mean, covariance, 1 / noise);
}

void draw_scale(const Hyperparameters& prior, const Address& address, Population& population) {
  const auto root = as_square(population.root);
  const int rank = static_cast<int>(root.rows());
  population.scale =
      is_correlated(prior)
          ? Random(address.with(Purpose::scale), 0).gamma(prior.scale_shape + rank * prior.degrees(rank) / 2) /
                (prior.scale_rate + root.squaredNorm() / 2)
          : root.diagonal().array().square().inverse().mean();
}

}  // namespace bfda
