#include "selection/kernel_sum.hpp"

#include "basis/matern.hpp"
#include "core/dense.hpp"
#include "selection/constants.hpp"

namespace bfda {
namespace {

/// A column for each of `count` evenly spread centres, with `shape` of each row's distance from it in their spacings.
Matrix spread_columns(Index rows, Index count, bool periodic, double (*shape)(double)) {
  const double spacing = periodic ? static_cast<double>(rows) / static_cast<double>(count)
                                  : static_cast<double>(rows - 1) / static_cast<double>(count - 1);
  return Matrix::NullaryExpr(rows, count, [&](Index i, Index j) {
    const double apart = std::abs(static_cast<double>(i) - spacing * static_cast<double>(j));
    return shape((periodic ? std::min(apart, static_cast<double>(rows) - apart) : apart) / spacing);
  });
}

double hat(double distance) {
  return std::max(0.0, 1 - distance);
}

/// Wide enough that a sum of them with equal variances is stationary.
double bell(double distance) {
  return distance < 8 ? std::exp(-distance * distance / 2) : 0;
}

}  // namespace

double paced_step(double log_ratio, double& pace, double& last_step) {
  constexpr double kSafePace = 0.5;  // never goes downhill (Zhou et al., 2019)
  constexpr double kGrowth = 1.5, kMostPace = 8, kLongestStep = 1.5;
  pace = log_ratio * last_step > 0 ? std::min(kMostPace, pace * kGrowth) : std::max(kSafePace, pace / 4);
  last_step = std::clamp(pace * log_ratio, -kLongestStep, kLongestStep);
  return last_step;
}

KernelSum::KernelSum(std::vector<Family> families, bool periodic, Finest finest) : families_(std::move(families)) {
  const Index sites = families_[0].correlation.rows();
  for (const Family& family : families_) globals_ += family.shapes;
  Index count = globals_;
  const auto add_level = [&](const Matrix& bumps, bool is_white) {
    constexpr Index kBumpsPerWindow = 2;
    levels_.push_back({bumps.rowwise().normalized(),
                       spread_columns(bumps.cols(), bumps.cols() / kBumpsPerWindow + 1, periodic, hat), is_white});
    count += levels_.back().windows.cols();
  };
  if (finest == Finest::white) add_level(Matrix::Identity(sites, sites), true);
  constexpr Index kFewestBumps = 4;
  for (Index bumps = sites; bumps >= kFewestBumps; bumps /= 2)
    add_level(spread_columns(sites, bumps, periodic, bell), false);
  weights_.setConstant(count, 0.1 / static_cast<double>(levels_.size()));
  weights_.head(globals_).setConstant(1 / static_cast<double>(globals_));
  pace_ = last_steps_ = Vector::Zero(count);
  shapes_.setOnes(sites, 1);
}

void KernelSum::set_shapes(const Matrix& shapes) {
  shapes_ = shapes;
  for (auto shape : shapes_.colwise())
    shape *= std::sqrt(static_cast<double>(shape.size()) / std::max(shape.squaredNorm(), 1e-200));
}

Matrix KernelSum::covariance() const {
  const Index sites = shapes_.rows();
  dense::Panel local(sites, sites);
  Matrix sum = Matrix::Zero(sites, sites);
  Index at = 0;
  for (const auto& [correlation, count] : families_) {
    const auto shapes = shapes_.leftCols(count);
    sum +=
        correlation.cwiseProduct(dense::product(shapes * weights_.segment(at, count).asDiagonal(), shapes.transpose()));
    at += count;
  }
  for (const auto& [bumps, windows, is_white] : levels_) {
    const Vector variances = windows * weights_.segment(at, windows.cols());
    if (is_white)
      sum.diagonal() += variances;
    else
      dense::add_gram(dense::Panel(bumps * variances.cwiseSqrt().asDiagonal()), local);
    at += windows.cols();
  }
  return sum + Matrix(local.view().selfadjointView<Eigen::Lower>());
}

Vector KernelSum::traces(const Matrix& matrix) const {
  const auto forms = [](const Matrix& middle, const Matrix& columns) -> Vector {
    return dense::product(middle, columns).cwiseProduct(columns).colwise().sum();
  };
  Vector result(weights_.size());
  Index at = 0;
  for (const auto& [correlation, count] : families_) {
    result.segment(at, count) = forms(matrix.cwiseProduct(correlation), shapes_.leftCols(count));
    at += count;
  }
  for (const auto& [bumps, windows, is_white] : levels_) {
    result.segment(at, windows.cols()) =
        windows.transpose() * (is_white ? Vector(matrix.diagonal()) : forms(matrix, bumps));
    at += windows.cols();
  }
  return result.cwiseMax(0);
}

void KernelSum::step(const Matrix& scatter, const Matrix& information, double finest, double curves) {
  // The weight w of a part A is multiplied by a power of w tr(A scatter) / w tr(A information), which is 1 at the
  // optimum (Zhou et al., 2019). Its prior adds pseudo-observations to these seen and expected sums of squares.
  Eigen::ArrayXd seen = traces(scatter).cwiseProduct(weights_);
  Eigen::ArrayXd expected = traces(information).cwiseProduct(weights_);
  // Laplace's approximation, in which a part carries the information of one variance among the curves.
  const Eigen::ArrayXd gained = 2 * expected.square() / expected.max(curves);  // over the prior's
  penalty_ = (1 + gained).log().sum() / 2;
  degrees_ = (gained / (1 + gained)).sum();
  seen.head(globals_) += kPartCaution;
  expected.head(globals_) += kPartCaution * weights_.head(globals_).array();
  // A level's weights are log-logistic around their common size: alike unless the data insist, and then free.
  Index at = globals_;
  for (const Level& level : levels_) {
    const Index count = level.windows.cols();
    const Eigen::ArrayXd own = weights_.segment(at, count);
    const double typical = std::exp(own.log().mean());
    const Eigen::ArrayXd ratios = own / std::min(finest, typical);
    const Eigen::ArrayXd pulls = 2 * ratios / (1 + ratios);
    seen.segment(at, count) += typical > finest ? 1 : pulls.mean();
    expected.segment(at, count) += pulls;
    penalty_ += ((1 + ratios).square() / (4 * ratios)).log().sum() / 2;
    at += count;
  }
  for (Index j = 0; j < weights_.size(); ++j) {
    const double log_ratio = std::log((seen[j] + kRoundingShare) / (expected[j] + kRoundingShare));
    weights_[j] = std::max(kRoundingShare, weights_[j] * std::exp(paced_step(log_ratio, pace_[j], last_steps_[j])));
  }
}

std::vector<double> KernelSum::shares() const {
  Vector sums = Vector::Zero(shapes_.cols() + 1);
  Index at = 0;
  for (const auto& [correlation, count] : families_) {
    sums.head(count) += correlation.diagonal().mean() * weights_.segment(at, count);
    at += count;
  }
  sums[shapes_.cols()] = std::max(0.0, covariance().diagonal().mean() - sums.sum());
  return to_list(sums / sums.sum());
}

}  // namespace bfda
