#include "analysis/gaussian_process.hpp"

#include "common/parallel.hpp"
#include "core/run.hpp"

#include "condition/missing_entries.hpp"

namespace bfda {
namespace {

enum Parameter { curved, linear, range, weight, parameters };

constexpr double kConstant = 100;  // its variance, over that of the noise and the curved part

}  // namespace

std::vector<Index> spread_indices(Index count, Index most) {
  // A golden stride, since labels often come in turns.
  constexpr double kStride = 0.6180339887498949;
  std::vector<Index> chosen(std::min(count, most));
  for (Index k = 0; k < std::ssize(chosen); ++k) {
    const Index first = k * count / std::ssize(chosen), end = (k + 1) * count / std::ssize(chosen);
    chosen[k] =
        first + static_cast<Index>(std::fmod(kStride * static_cast<double>(k), 1) * static_cast<double>(end - first));
  }
  return chosen;
}

GaussianProcess::Pairs::Pairs(const Matrix& left, const Matrix& right, Index trailing) {
  for (int part = 0; part < (trailing > 0 ? 2 : 1); ++part) {
    const Index first = part == 0 ? 0 : left.cols() - trailing, count = part == 0 ? left.cols() - trailing : trailing;
    const auto a = left.middleCols(first, count), b = right.middleCols(first, count);
    products[part] = dense::product(a, b.transpose());
    distances[part] =
        ((-2 * products[part]).colwise() + a.rowwise().squaredNorm()).rowwise() + b.rowwise().squaredNorm().transpose();
  }
}

Matrix GaussianProcess::kernel(const Pairs& pairs, const Vector& logs) {
  const auto joined = [&](const std::array<Matrix, 2>& parts) -> Matrix {
    return parts[1].size() > 0 ? parts[0] + std::exp(logs[weight]) * parts[1] : parts[0];
  };
  return (logs[curved] - std::exp(-2 * logs[range]) / 2 * joined(pairs.distances).array()).max(-200).exp() +
         std::exp(logs[linear]) * joined(pairs.products).array() + kConstant * (1 + std::exp(logs[curved]));
}

void GaussianProcess::tune(const Matrix& rows, const Matrix& targets, const Control& control) {
  const Pairs pairs(rows, rows, trailing_);
  const dense::Panel transposed(targets.transpose());
  // The noise variance is profiled out. Weak normal priors keep a handful of rows from an extreme.
  const Vector centre = Eigen::Vector4d(1, 1, 0.5, -1), spread = Eigen::Vector4d(5, 5, 1.5, 3);
  const auto depth = [&](const Vector& point, Vector* /*gradient*/) -> double {
    check_stop(control);
    Matrix covariance = kernel(pairs, centre + spread.cwiseProduct(point));
    covariance.diagonal().array() += 1;
    const dense::Cholesky factor(covariance);
    if (!factor.definite()) return INFINITY;
    return (static_cast<double>(targets.size() - targets.cols()) *
                std::log(factor.forward(transposed).view().squaredNorm()) +
            static_cast<double>(targets.cols()) * factor.log_determinant() + point.squaredNorm()) /
           2;
  };
  const Vector upper = Eigen::Vector4d(3, 3, 2.5, trailing_ > 0 ? 3 : 0);
  Minimum best{Vector::Zero(parameters), INFINITY};
  for (const Eigen::Vector4d& start : {Eigen::Vector4d(0, 0, -0.5, 0), Eigen::Vector4d(1, 0.5, 0.5, 0)}) {
    const Minimum found = minimise(depth, {start, -upper, upper, 0.01, 80});
    if (found.value < best.value) best = found;
  }
  logs_ = centre + spread.cwiseProduct(best.point);
  log_evidence_ = -best.value;
}

GaussianProcess::GaussianProcess(const Matrix& rows, const Matrix& targets, Index trailing, const Clusters& clusters,
                                 const Control& control)
    : trailing_(trailing), centres_(targets.colwise().mean()) {
  constexpr Index kMostTuned = 400;
  const Matrix centred = targets.rowwise() - centres_.transpose();
  const std::vector<Index> used = spread_indices(rows.rows(), kMostRows);
  std::vector<Index> tuned = spread_indices(std::ssize(clusters.rows), kMostTuned);
  for (Index& k : tuned) k = clusters.rows[k][k % clusters.rows[k].size()];
  if (clusters.has_repeats()) design_effects_ = clusters.design_effects(targets)(used);
  tune(rows(tuned, Eigen::indexing::all), centred(tuned, Eigen::indexing::all), control);
  rows_ = rows(used, Eigen::indexing::all);
  const dense::Cholesky lower = factor(control);
  const Matrix own = centred(used, Eigen::indexing::all);
  weights_ = lower.backward(lower.forward(dense::Panel(own.transpose()))).view().transpose();
  noise_variance_ = weights_.cwiseProduct(own).sum() / static_cast<double>(own.size() - own.cols());
  check_stop(control);
  if (clusters.has_repeats()) {
    hold_out_subjects(rows, targets, clusters, used, lower, control);
    return;
  }
  const Vector precisions = lower.inverse_root().view().rowwise().squaredNorm();
  held_out_ = rows.rows() > kMostRows ? means(rows, control) : targets;
  held_out_(used, Eigen::indexing::all) =
      targets(used, Eigen::indexing::all) - precisions.cwiseInverse().asDiagonal() * weights_;
}

/// Without the rows b, the weights are w - P_.b P_bb^-1 w_b, for the inverse P of the rows' covariance. The noise
/// variance is then that which the held-out errors bear out.
void GaussianProcess::hold_out_subjects(const Matrix& rows, const Matrix& targets, const Clusters& clusters,
                                        const std::vector<Index>& used, const dense::Cholesky& lower,
                                        const Control& control) {
  using Eigen::indexing::all;
  const Matrix precision = lower.inverse();
  held_out_.resize(targets.rows(), targets.cols());
  Vector variances = Vector::Zero(used.size());
  parallel_tasks(clusters.rows.size(), [&](std::size_t c) {
    check_stop(control);
    std::vector<Index> own;
    for (const Index row : clusters.rows[c]) {
      const auto place = std::ranges::lower_bound(used, row);
      if (place != used.end() && *place == row) own.push_back(place - used.begin());
    }
    Matrix weights = weights_;
    if (!own.empty()) {
      const Matrix covariance = nearest_factor(precision(own, own)).inverse();
      weights -= precision(all, own) * (covariance * weights_(own, all));
      variances(own) = covariance.diagonal() - design_effects_(own) + Vector::Ones(std::ssize(own));
    }
    held_out_(clusters.rows[c], all) =
        (kernel({rows(clusters.rows[c], all), rows_, trailing_}, logs_) * weights).rowwise() + centres_.transpose();
  });
  noise_variance_ = ((held_out_ - targets)(used, all).cwiseAbs2().array().colwise() / variances.array().max(1)).mean();
}

GaussianProcess::GaussianProcess(const Learned& learned, const std::string& name, Index features, Index targets)
    : trailing_(learned.count(name + "trailing", features)),
      logs_(learned.vector(name + "kernel", parameters)),
      centres_(learned.vector(name + "targets", targets)),
      rows_(learned.matrix(name + "rows", Learned::kAny, features)),
      weights_(learned.matrix(name + "weights", rows_.rows(), targets)) {
  if (learned.numbers.contains(name + "design_effects"))
    design_effects_ = learned.vector(name + "design_effects", rows_.rows());
}

void GaussianProcess::keep(Learned& learned, const std::string& name) const {
  learned.put_number(name + "trailing", static_cast<double>(trailing_));
  learned.put(name + "kernel", logs_);
  learned.put(name + "targets", centres_);
  learned.put(name + "rows", rows_);
  learned.put(name + "weights", weights_);
  if (design_effects_.size() > 0) learned.put(name + "design_effects", design_effects_);
}

void GaussianProcess::for_blocks(const Matrix& rows, const Control& control, const auto& use) const {
  constexpr std::size_t kBlock = 128;
  parallel_ranges(rows.rows(), kBlock, [&](std::size_t first, std::size_t end) {
    check_stop(control);
    const Matrix some = rows.middleRows(static_cast<Index>(first), static_cast<Index>(end - first));
    use(static_cast<Index>(first), some, kernel({some, rows_, trailing_}, logs_));
  });
}

dense::Cholesky GaussianProcess::factor(const Control& control) const {
  Matrix covariance(rows_.rows(), rows_.rows());
  for_blocks(rows_, control, [&](Index first, const Matrix& some, const Matrix& cross) {
    covariance.middleRows(first, some.rows()) = cross;
  });
  covariance.diagonal() += design_effects_.size() > 0 ? design_effects_ : Vector::Ones(rows_.rows());
  return nearest_factor(std::move(covariance));
}

Matrix GaussianProcess::means(const Matrix& rows, const Control& control) const {
  Matrix predicted(rows.rows(), weights_.cols());
  for_blocks(rows, control, [&](Index first, const Matrix& some, const Matrix& cross) {
    predicted.middleRows(first, some.rows()) = (cross * weights_).rowwise() + centres_.transpose();
  });
  return predicted;
}

Vector GaussianProcess::variances(const Matrix& rows, const Control& control) const {
  const dense::Cholesky lower = factor(control);
  Vector left(rows.rows());
  for_blocks(rows, control, [&](Index first, const Matrix& some, const Matrix& cross) {
    left.segment(first, some.rows()) = kernel({some, some, trailing_}, logs_).diagonal() -
                                       lower.forward(dense::Panel(cross)).view().rowwise().squaredNorm();
  });
  return left.cwiseMax(0);
}

}  // namespace bfda
