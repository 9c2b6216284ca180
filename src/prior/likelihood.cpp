#include "prior/likelihood.hpp"

#include <numbers>

#include "basis/held_out.hpp"

namespace bfda {
namespace {

double pattern_work(double rows, double basis_size) {
  return rows * (rows * rows / 2 + 30 * rows + 40 * basis_size) + 4000;
}

/// X B' for a matrix X with a column per basis function.
void times_rows(const Matrix& x, const std::vector<BasisRow>& rows, Matrix& product) {
  product.resize(x.rows(), std::ssize(rows));
  for (Index j = 0; j < product.cols(); ++j) {
    const auto& [first, b, time] = rows[j];
    product.col(j) = b[0] * x.col(first) + b[1] * x.col(first + 1) + b[2] * x.col(first + 2) + b[3] * x.col(first + 3);
  }
}

/// Adds B' S B for a symmetric S of which the lower triangle is given.
void add_sandwich(const dense::Panel& symmetric, const std::vector<BasisRow>& rows, Matrix& sum) {
  thread_local Vector half;
  for (Index j = 0; j < std::ssize(rows); ++j) {
    half.setZero(sum.rows());
    for (Index i = 0; i < j; ++i) half.segment<4>(rows[i].first) += symmetric(j, i) * rows[i].values;
    for (Index i = j; i < std::ssize(rows); ++i) half.segment<4>(rows[i].first) += symmetric(i, j) * rows[i].values;
    for (Index k = 0; k < 4; ++k) sum.col(rows[j].first + k) += rows[j].values[k] * half;
  }
}

/// Adds an X with X + X' = B' S B, for a symmetric S of which the lower triangle is given.
void add_half_sandwich(const dense::Panel& symmetric, const std::vector<BasisRow>& rows, Matrix& sum) {
  for (Index j = 0; j < std::ssize(rows); ++j) {
    auto columns = sum.middleCols<4>(rows[j].first);
    for (Index i = j; i < std::ssize(rows); ++i)
      columns.middleRows<4>(rows[i].first).noalias() +=
          (symmetric(i, j) * (i == j ? 0.5 : 1) * rows[i].values) * rows[j].values.transpose();
  }
}

}  // namespace

SampleLikelihood::SampleLikelihood(const Survey& survey, std::span<const CurveView> curves, const SplineBasis& basis,
                                   bool compressed)
    : size_(basis.size()), curves_(static_cast<double>(curves.size())) {
  for (const auto& members : group_by_times(curves.size(), [&](std::size_t i) { return curves[i]; })) {
    const std::span<const double> times = curves[members[0]].times;
    Pattern pattern{basis.at(times), Matrix(std::ssize(members), std::ssize(times))};
    for (Index i = 0; i < pattern.values.rows(); ++i) {
      pattern.values.row(i) = (as_vector(curves[members[i]].values).array() - survey.centre) / survey.spread;
    }
    for (std::size_t j = 0; j < curves[members[0]].weights.size(); ++j) {
      const double root = std::sqrt(curves[members[0]].weights[j]);
      pattern.rows[j].values *= root;
      pattern.values.col(static_cast<Index>(j)) *= root;
    }
    observations_ += static_cast<double>(pattern.values.size());
    pattern.unreached.setZero(pattern.values.rows());
    if (compressed && std::ssize(times) > size_) compress(pattern);
    const auto rows = static_cast<double>(pattern.rows.size());
    work_ += pattern_work(rows, static_cast<double>(size_)) + 1.5 * rows * rows * static_cast<double>(members.size());
    patterns_.push_back(std::move(pattern));
  }
}

/// A banded QR factorisation by Givens rotations, a point at a time.
void SampleLikelihood::compress(Pattern& pattern) {
  Matrix bands = Matrix::Zero(4, size_);  // column k holds R(k, k), ..., R(k, k + 3)
  Matrix rotated = Matrix::Zero(pattern.values.rows(), size_);
  Vector kept(pattern.values.rows());
  for (Index j = 0; j < pattern.values.cols(); ++j) {
    Eigen::Vector4d row = pattern.rows[j].values;
    auto values = pattern.values.col(j);
    for (Index k = pattern.rows[j].first; k < pattern.rows[j].first + 4; ++k) {
      if (std::abs(row[0]) > 1e-100) {
        const Eigen::Vector2d turn = Eigen::Vector2d(bands(0, k), row[0]).normalized();
        const Eigen::Vector4d band = bands.col(k);
        bands.col(k) = turn[0] * band + turn[1] * row;
        row = turn[0] * row - turn[1] * band;
        kept = rotated.col(k);
        rotated.col(k) = turn[0] * kept + turn[1] * values;
        values = turn[0] * values - turn[1] * kept;
      }
      row = Eigen::Vector4d(row[1], row[2], row[3], 0);
    }
  }
  pattern.unreached = pattern.values.rowwise().squaredNorm();
  pure_noise_squares_ += pattern.values.squaredNorm();
  pure_noise_count_ += static_cast<double>(pattern.values.size() - rotated.size());
  pattern.values = std::move(rotated);
  pattern.rows.assign(size_, {});
  for (Index k = 0; k < size_; ++k) {
    BasisRow& row = pattern.rows[k];
    row.first = std::min(k, size_ - 4);
    row.values.tail(4 - (k - row.first)) = bands.col(k).head(4 - (k - row.first));
  }
}

void SampleLikelihood::add_pattern(const Pattern& pattern, const Vector& mean, const Matrix& covariance,
                                   double noise_variance, Want want, Terms& terms) {
  thread_local Matrix cross;
  thread_local dense::Panel factor;
  thread_local dense::Panel residuals;
  thread_local dense::Panel scratch;
  thread_local dense::Panel inverse;
  const std::vector<BasisRow>& rows = pattern.rows;
  const Index points = std::ssize(rows);
  const auto count = static_cast<double>(pattern.values.rows());

  times_rows(covariance, rows, cross);
  factor.reset(points, points);
  residuals.assign(pattern.values);
  for (Index j = 0; j < points; ++j) {
    for (Index i = j; i < points; ++i) factor(i, j) = rows[i].values.dot(cross.col(j).segment<4>(rows[i].first));
    factor(j, j) += noise_variance;
    residuals.view().col(j).array() -= rows[j].dot(mean);
  }
  if (!dense::factor_in_place(factor)) {
    terms.log_likelihood = -INFINITY;
    terms.errors.insert(terms.errors.end(), pattern.values.rows(), INFINITY);
    return;
  }
  dense::solve_rows_forward(factor, residuals);
  terms.log_likelihood -= count * dense::log_diagonal_product(factor) + residuals.view().squaredNorm() / 2;
  if (want == Want::value) return;

  dense::solve_rows_backward(factor, residuals);
  inverse.reset(points, points);
  dense::add_inverse(factor, scratch, inverse);
  if (want == Want::held_out_error) {
    const Vector errors =
        pattern.unreached + residuals.view().cwiseAbs2() * inverse.view().diagonal().cwiseAbs2().cwiseInverse();
    terms.errors.insert(terms.errors.end(), errors.begin(), errors.end());
    return;
  }
  if (want == Want::gradient) {
    terms.residual_norm += residuals.view().squaredNorm();
    terms.inverse_trace += count * inverse.view().trace();
    inverse.view() *= -count;
    scratch.assign(residuals.view().transpose());
    dense::add_gram(scratch, inverse);
  } else {
    inverse.view() *= count;
    for (Index j = 0; j < points; ++j)
      terms.score.segment<4>(rows[j].first) += residuals.view().col(j).sum() * rows[j].values;
  }
  add_sandwich(inverse, rows, terms.matrix);
}

SampleLikelihood::Terms SampleLikelihood::pure_noise_terms(double noise_variance) const {
  Terms terms;
  terms.log_likelihood = -(pure_noise_count_ * std::log(noise_variance) + pure_noise_squares_ / noise_variance +
                           observations_ * std::log(2 * std::numbers::pi)) /
                         2;
  terms.residual_norm = pure_noise_squares_ / (noise_variance * noise_variance);
  terms.inverse_trace = pure_noise_count_ / noise_variance;
  return terms;
}

SampleLikelihood::Terms SampleLikelihood::evaluate(const Vector& mean, const Matrix& covariance, double noise_variance,
                                                   Want want) const {
  Terms terms = pure_noise_terms(noise_variance);
  if (want == Want::gradient || want == Want::mean_equations) {
    terms.matrix.setZero(size_, size_);
    terms.score.setZero(size_);
  }
  for (const Pattern& pattern : patterns_) add_pattern(pattern, mean, covariance, noise_variance, want, terms);
  return terms;
}

SampleLikelihood::Moments SampleLikelihood::moments(const Vector& mean, const Matrix& mean_error,
                                                    const Matrix& covariance, double noise_variance) const {
  Moments sums{pure_noise_terms(noise_variance), Matrix::Zero(size_, size_)};
  sums.matrix.setZero(size_, size_);
  sums.score.setZero(size_);
  dense::Panel factor, residuals, inverse, scratch, spread;
  for (const Pattern& pattern : patterns_) {
    const std::vector<BasisRow>& rows = pattern.rows;
    const Index points = std::ssize(rows);
    const auto count = static_cast<double>(pattern.values.rows());
    among_rows(covariance, rows, factor);
    factor.view().diagonal().array() += noise_variance;
    if (!dense::factor_in_place(factor)) return {{-INFINITY}};
    residuals.assign(pattern.values);
    for (Index j = 0; j < points; ++j) residuals.view().col(j).array() -= rows[j].dot(mean);
    dense::solve_rows_forward(factor, residuals);
    sums.log_likelihood -= count * dense::log_diagonal_product(factor) + residuals.view().squaredNorm() / 2;
    dense::solve_rows_backward(factor, residuals);
    for (Index j = 0; j < points; ++j)
      sums.score.segment<4>(rows[j].first) += residuals.view().col(j).sum() * rows[j].values;

    inverse.reset(points, points);
    dense::add_inverse(factor, scratch, inverse);
    inverse.view().triangularView<Eigen::StrictlyUpper>() = inverse.view().transpose();
    spread.reset(points, points);
    if (mean_error.size() > 0) {
      among_rows(mean_error, rows, spread);
      dense::multiply_transposed(inverse, spread, scratch);
    }
    inverse.view() *= count;
    if (mean_error.size() > 0) dense::multiply_transposed(scratch, inverse, spread);
    scratch.assign(residuals.view().transpose());
    dense::add_gram(scratch, spread);
    sums.residual_norm += spread.view().trace();
    sums.inverse_trace += inverse.view().trace();
    add_half_sandwich(inverse, rows, sums.matrix);
    add_half_sandwich(spread, rows, sums.scatter);
  }
  for (Matrix* half : {&sums.matrix, &sums.scatter}) *half += Matrix(half->transpose());
  return sums;
}

bool predicts_worse(const Vector& errors, const Vector& standard) {
  constexpr double kStandardErrors = 2;
  const Eigen::ArrayXd losses = errors - standard;
  return !(losses.sum() <= kStandardErrors * std::sqrt((losses - losses.mean()).square().sum()));
}

std::span<const CurveView> affordable_sample(const Survey& survey, Index basis_size) {
  constexpr double kBudget = 2.5e7;
  constexpr std::size_t kFewest = 10;
  std::vector<double> work(survey.sample.size());
  for (const auto& members : group_by_times(work.size(), [&](std::size_t i) { return survey.sample[i]; })) {
    const auto rows = static_cast<double>(std::min(basis_size, std::ssize(survey.sample[members[0]].times)));
    // A curve that adds no factorisation is cheap: large dense products run far faster than this count suggests.
    for (const std::size_t member : members) work[member] = rows * std::min(rows, 20.0) + 500;
    work[members[0]] += pattern_work(rows, static_cast<double>(basis_size)) / (members.size() > 3 ? 8 : 1);
  }
  double allowance = kBudget;
  std::size_t count = 0;
  for (; count < work.size() && (count < kFewest || work[count] <= allowance); ++count) {
    allowance -= work[count];
    if (count < kFewest) allowance = std::max(allowance, kBudget / 4);
  }
  return std::span(survey.sample).first(count);
}

}  // namespace bfda
