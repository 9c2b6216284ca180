#include "analysis/covariate_adjustment.hpp"

namespace bfda {
namespace {

/// Of two classes, only the second has coefficients.
Index free_classes(Index classes) {
  return classes > 2 ? classes : 1;
}

Matrix adjusted_scores(const Vector& parameters, const Matrix& scores, const Matrix& design) {
  const Index free = free_classes(scores.cols());
  Matrix sum = std::exp(parameters[0]) * scores;
  sum.rightCols(free) += design * parameters.tail(parameters.size() - 1).reshaped(design.cols(), free);
  return sum;
}

Matrix with_intercept(const Matrix& covariates) {
  return side_by_side(Vector::Ones(covariates.rows()), covariates);
}

}  // namespace

CovariateAdjustment::CovariateAdjustment(const Matrix& scores, const Matrix& covariates, const Matrix& indicators,
                                         const Vector& shares, double design_effect) {
  const Matrix design = with_intercept(covariates);
  const Index free = free_classes(scores.cols()), count = design.cols() * free;
  // Cauchy priors with this squared scale shrink many idle covariates strongly, and hardly shrink a large coefficient.
  const double spread = 1 / static_cast<double>(design.cols());
  const double weight = 1 / design_effect, rows = static_cast<double>(scores.rows());
  const Objective loss = [&](const Vector& point, Vector* gradient) {
    Matrix logs = adjusted_scores(point, scores, design).rowwise() + shares.transpose().array().log().matrix();
    logs.colwise() -= Vector(logs.rowwise().maxCoeff());
    const Matrix odds = logs.array().max(-200).exp();
    const Vector totals = odds.rowwise().sum();
    const Eigen::ArrayXd slopes = point.tail(count);
    if (gradient != nullptr) {
      const Matrix errors = weight * (totals.cwiseInverse().asDiagonal() * odds - indicators);
      gradient->resize(1 + count);
      (*gradient)[0] = std::exp(point[0]) * errors.cwiseProduct(scores).sum() + point[0];
      gradient->tail(count) = Matrix(design.transpose() * errors.rightCols(free)).reshaped() +
                              (2 * slopes / (spread + slopes.square())).matrix();
      *gradient /= rows;
    }
    return (weight * (totals.array().log().sum() - logs.cwiseProduct(indicators).sum()) + point[0] * point[0] / 2 +
            (slopes.square() / spread).log1p().sum()) /
           rows;
  };
  constexpr double kMostSlope = 30;
  Search search{.start = Vector::Zero(1 + count),
                .lower = Vector::Constant(1 + count, -kMostSlope),
                .upper = Vector::Constant(1 + count, kMostSlope),
                .tolerance = 1e-4 / rows,
                .has_gradient = true,
                .large = true};
  search.lower[0] = -8, search.upper[0] = 2;
  parameters_ = minimise(loss, search).point;
}

CovariateAdjustment::CovariateAdjustment(const Learned& learned, const std::string& name, Index covariates,
                                         Index classes)
    : parameters_(learned.vector(name + "adjustment", 1 + (1 + covariates) * free_classes(classes))) {}

Matrix CovariateAdjustment::operator()(const Matrix& scores, const Matrix& covariates) const {
  return adjusted_scores(parameters_, scores, with_intercept(covariates));
}

}  // namespace bfda
