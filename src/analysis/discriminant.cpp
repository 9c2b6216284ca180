#include "analysis/discriminant.hpp"
#include "condition/covariance_em.hpp"
#include "core/run.hpp"

namespace bfda {
namespace {

/// Of a curve's values, about a class's mean.
dense::Cholesky factor_values(const Matrix& rows, const Matrix& covariance) {
  Matrix among = dense::product(dense::product(rows, covariance), rows.transpose());
  among.diagonal().array() += 1;
  return nearest_factor(std::move(among));
}

}  // namespace

Discriminant::Discriminant(const ScorePosteriors& posteriors, Index size, const Control& control)
    : size_(size), evidence_(posteriors.covariances.size()) {
  // The posterior over the standard normal prior is the likelihood. Directions that it hardly narrows are left out.
  constexpr double kLeastVariance = 1e-6, kMostVariance = 0.98;
  parallel_ranges(evidence_.size(), 64, [&](std::size_t first, std::size_t end) {
    check_stop(control);
    for (std::size_t i = first; i < end; ++i) {
      const Spectrum spectrum = decompose_symmetric(posteriors.covariances[i].topLeftCorner(size, size));
      const Index informed = size - spectrum.count_above(kMostVariance);
      const Eigen::ArrayXd variances = spectrum.values.tail(informed).cwiseMax(kLeastVariance);
      const Matrix directions = spectrum.vectors.rightCols(informed).transpose();
      evidence_[i] = {Matrix::Zero(std::max<Index>(informed, 1), size), Vector::Zero(std::max<Index>(informed, 1))};
      evidence_[i].rows.topRows(informed) = (1 / variances - 1).sqrt().matrix().asDiagonal() * directions;
      evidence_[i].values.head(informed) =
          (directions * posteriors.means.col(static_cast<Index>(i)).head(size)).array() *
          (variances * (1 - variances)).rsqrt();
    }
  });
}

void Discriminant::improve(const Training& training, const Matrix& centre, bool shared, ClassModel& model) const {
  const Matrix identity = Matrix::Identity(size_, size_);
  // A class's mean is worth two curves at the overall mean, and its covariance as many as it has scores.
  constexpr double kMeanWeight = 2;
  const auto weight = static_cast<double>(size_ + 2);
  std::vector<Matrix> whitened(training.curves.size());
  std::vector<Matrix> informations(training.class_count, kMeanWeight * identity);
  Matrix scores = Matrix::Zero(size_, training.class_count);
  for (std::size_t k = 0; k < whitened.size(); ++k) {
    const auto& [rows, values] = evidence_[training.curves[k]];
    const Index own = training.classes[k];
    Matrix both(size_ + 1, rows.rows());
    both << rows.transpose(), values.transpose();
    whitened[k] = factor_values(rows, model.covariances[own]).forward(dense::Panel(both)).view();
    const Matrix products = dense::gram(whitened[k]);
    informations[own] += products.topLeftCorner(size_, size_);
    scores.col(own) += products.col(size_).head(size_);
  }
  std::vector<Matrix> changes(training.class_count);
  Vector counts = Vector::Zero(training.class_count);
  for (Index c = 0; c < training.class_count; ++c) {
    model.means.col(c) = nearest_factor(informations[c]).inverse() * scores.col(c);
    changes[c] = kMeanWeight * identity - informations[c];
  }
  for (std::size_t k = 0; k < whitened.size(); ++k) {
    const auto rows = whitened[k].topRows(size_);
    const Vector score =
        rows * (whitened[k].row(size_).transpose() - rows.transpose() * model.means.col(training.classes[k]));
    changes[training.classes[k]].noalias() += score * score.transpose();
    ++counts[training.classes[k]];
  }
  for (Index c = 1; shared && c < training.class_count; ++c) changes[0] += changes[c], counts[0] += counts[c];
  for (Index c = 0; c < training.class_count; ++c) {
    Matrix& covariance = model.covariances[c];
    covariance =
        shared && c > 0 ? model.covariances[0] : covariance_em_step(covariance, changes[c], counts[c], centre, weight);
  }
}

Matrix Discriminant::log_likelihoods(const ClassModel& model, const std::vector<Index>& wanted) const {
  return Matrix::NullaryExpr(std::ssize(wanted), model.means.cols(), [&](Index k, Index c) {
    const auto& [rows, values] = evidence_[wanted[k]];
    const dense::Cholesky factor = factor_values(rows, model.covariances[c]);
    const Vector residuals = values - rows * model.means.col(c);
    return -(factor.log_determinant() + factor.forward(dense::Panel(residuals.transpose())).view().squaredNorm()) / 2;
  });
}

std::array<ClassModel, 2> Discriminant::fit(const Training& training, const Control& control) const {
  constexpr int kSteps = 6;
  ClassModel model{Matrix(size_, training.class_count),
                   std::vector<Matrix>(training.class_count, Matrix::Identity(size_, size_))};
  std::array<ClassModel, 2> results;
  for (const bool shared : {true, false}) {
    const Matrix centre = model.covariances[0];
    for (int step = 0; step < kSteps; ++step) {
      check_stop(control);
      improve(training, centre, shared, model);
    }
    results[shared ? 0 : 1] = model;
  }
  return results;
}

}  // namespace bfda
