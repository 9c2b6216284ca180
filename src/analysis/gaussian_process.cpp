#include "analysis/gaussian_process.hpp"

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

void GaussianProcess::tune(const Matrix& rows, const Matrix& targets) {
  const Pairs pairs(rows, rows, trailing_);
  const dense::Panel transposed(targets.transpose());
  // The noise variance is profiled out. Weak normal priors keep a handful of rows from an extreme.
  const Vector centre = Eigen::Vector4d(1, 1, 0.5, -1), spread = Eigen::Vector4d(5, 5, 1.5, 3);
  const auto depth = [&](const Vector& point, Vector* /*gradient*/) -> double {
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

GaussianProcess::GaussianProcess(const Matrix& rows, const Matrix& targets, Index trailing)
    : trailing_(trailing), centres_(targets.colwise().mean()) {
  constexpr Index kMostTuned = 400;
  const Matrix centred = targets.rowwise() - centres_.transpose();
  const std::vector<Index> tuned = spread_indices(rows.rows(), kMostTuned),
                           used = spread_indices(rows.rows(), kMostRows);
  tune(rows(tuned, Eigen::indexing::all), centred(tuned, Eigen::indexing::all));
  rows_ = rows(used, Eigen::indexing::all);
  Matrix covariance = kernel({rows_, rows_, trailing_}, logs_);
  covariance.diagonal().array() += 1;
  const dense::Cholesky factor = nearest_factor(covariance);
  const Matrix own = centred(used, Eigen::indexing::all);
  weights_ = factor.backward(factor.forward(dense::Panel(own.transpose()))).view().transpose();
  noise_variance_ = weights_.cwiseProduct(own).sum() / static_cast<double>(own.size() - own.cols());
  inverse_ = factor.forward(dense::Panel(Matrix::Identity(own.rows(), own.rows()))).view();
  held_out_ = rows.rows() > kMostRows ? predict(rows).means : targets;
  held_out_(used, Eigen::indexing::all) =
      targets(used, Eigen::indexing::all) - inverse_.rowwise().squaredNorm().cwiseInverse().asDiagonal() * weights_;
}

GaussianProcess::Prediction GaussianProcess::predict(const Matrix& rows) const {
  constexpr Index kBlock = 1024;
  Prediction prediction{Matrix(rows.rows(), weights_.cols()), Vector(rows.rows())};
  for (Index first = 0; first < rows.rows(); first += kBlock) {
    const Matrix some = rows.middleRows(first, std::min(kBlock, rows.rows() - first));
    const Matrix cross = kernel({some, rows_, trailing_}, logs_);
    prediction.means.middleRows(first, some.rows()) = dense::product(cross, weights_).rowwise() + centres_.transpose();
    prediction.variances.segment(first, some.rows()) =
        (kernel({some, some, trailing_}, logs_).diagonal() - dense::product(cross, inverse_).rowwise().squaredNorm())
            .cwiseMax(0);
  }
  return prediction;
}

}  // namespace bfda
