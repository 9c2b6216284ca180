#include "condition/sample_likelihood.hpp"

#include <numbers>
#include <set>

namespace bfda {
namespace {

double pattern_work(double rows, double basis_size) {
  return rows * (rows * rows / 2 + 30 * rows + 40 * basis_size) + 4000;
}

}  // namespace

SampleLikelihood::SampleLikelihood(const DataSummary& data, std::span<const CurveView> curves, const SplineBasis& basis,
                                   bool compressed)
    : size_(basis.size()), curves_(static_cast<double>(curves.size())) {
  std::vector<const CurveView*> leaders;
  Index first = 0;
  for (const auto& members : group_by_times(curves.size(), [&](std::size_t i) { return curves[i]; })) {
    const std::span<const double> times = curves[members[0]].times;
    Pattern pattern{{basis.at(times)}, Matrix(std::ssize(members), std::ssize(times)), {}, first};
    first += std::ssize(members);
    for (Index i = 0; i < pattern.values.rows(); ++i) {
      pattern.values.row(i) = (curves[members[i]].adjusted().array() - data.centre) / data.spread;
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
    leaders.push_back(pattern.rows.size() == times.size() ? &curves[members[0]] : nullptr);
    patterns_.push_back(std::move(pattern));
  }
  share_times(basis, leaders);
  const auto length = [](const Pattern& pattern) {
    constexpr Index kLongestInLane = 64;
    const bool is_lone = pattern.values.rows() == 1 && pattern.values.cols() <= kLongestInLane;
    return is_lone ? pattern.values.cols() : std::numeric_limits<Index>::max();
  };
  std::ranges::stable_sort(patterns_, {}, length);
  lone_ = std::ranges::lower_bound(patterns_, std::numeric_limits<Index>::max(), {}, length) - patterns_.begin();
}

/// `curves` has one for each pattern, or null if that was compressed.
void SampleLikelihood::share_times(const SplineBasis& basis, std::span<const CurveView* const> curves) {
  constexpr double kLeastSaving = 2;
  double entries = 0;
  for (const CurveView* curve : curves) entries += curve != nullptr ? std::pow(curve->times.size(), 2) : 0;
  std::set<double> distinct;
  for (const CurveView* curve : curves) {
    if (curve != nullptr) distinct.insert(curve->times.begin(), curve->times.end());
    if (kLeastSaving * std::pow(distinct.size(), 2) > entries) return;
  }
  const std::vector<double> times(distinct.begin(), distinct.end());
  shared_ = basis.at(times);
  for (std::size_t p = 0; p < curves.size(); ++p) {
    for (std::size_t j = 0; curves[p] != nullptr && j < curves[p]->times.size(); ++j) {
      patterns_[p].places.push_back(std::ranges::lower_bound(times, curves[p]->times[j]) - times.begin());
      patterns_[p].scales.push_back(std::sqrt(curves[p]->weight(j)));
    }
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

/// One evaluation.
class SampleLikelihood::Pass {
 public:
  Pass(const SampleLikelihood& sample, const Vector& mean, const Matrix& covariance, double noise_variance, Want want)
      : mean_(mean),
        noise_variance_(noise_variance),
        want_(want),
        covariance_(covariance, sample.shared_),
        sum_(sample.size_, sample.shared_),
        terms_(sample.pure_noise_terms(noise_variance)) {
    terms_.score.setZero(sample.size_);
    if (want == Want::leave_one_out_error) terms_.errors.assign(static_cast<std::size_t>(sample.curves_), INFINITY);
  }

  /// Up to a tile of single curves, the longest last.
  void add_lone(std::span<const Pattern> patterns) {
    const Index size = patterns.back().values.cols();
    tile_.resize(static_cast<int>(size));
    for (std::size_t c = 0; c < dense::SystemTile::kCount; ++c) {
      const Index points = c < patterns.size() ? patterns[c].values.cols() : 0;
      if (points > 0) covariance_.each(patterns[c], [&](Index i, Index j, double entry) { tile_(c, i, j) = entry; });
      for (Index i = 0; i < size; ++i) {
        for (Index j = 0; i >= points && j < i; ++j) tile_(c, i, j) = 0;
        tile_(c, i, i) = i < points ? tile_(c, i, i) + noise_variance_ : 1;
        tile_(c, size, i) = i < points ? patterns[c].values(0, i) - patterns[c].rows[i].dot(mean_) : 0;
      }
    }
    dense::solve_tile(tile_, want_ != Want::value);
    for (std::size_t c = 0; c < patterns.size(); ++c) {
      if (!note(tile_.log_densities[c])) continue;
      residuals_.assign(Matrix::NullaryExpr(1, patterns[c].values.cols(), [&](Index j) { return tile_(c, size, j); }));
      const double* scores = residuals_.data();
      const Index stride = residuals_.stride();
      add_terms(
          patterns[c], [&](Index i, Index j) { return tile_(c, i, j); },
          [&](Index i, Index j) { return scores[i * stride] * scores[j * stride]; });
    }
  }

  void add_shared(const Pattern& pattern) {
    const Index points = pattern.values.cols();
    covariance_.fill(pattern, factor_);
    factor_.view().diagonal().array() += noise_variance_;
    if (!dense::factor_in_place(factor_)) return (void)note(NAN);
    residuals_.assign(pattern.values);
    for (Index j = 0; j < points; ++j) residuals_.view().col(j).array() -= pattern.rows[j].dot(mean_);
    dense::solve_rows_forward(factor_, residuals_);
    if (!note(-residuals_.rows() * dense::log_diagonal_product(factor_) - residuals_.view().squaredNorm() / 2)) return;
    dense::solve_rows_backward(factor_, residuals_);
    inverse_.reset(points, points);
    dense::add_inverse(factor_, scatter_, inverse_);
    scatter_.reset(points, points);
    if (want_ == Want::gradient) dense::add_gram(dense::Panel(residuals_.view().transpose()), scatter_);
    add_terms(pattern, inverse_, scatter_);
  }

  [[nodiscard]] Terms terms() && {
    if (want_ == Want::gradient || want_ == Want::mean_equations) terms_.matrix = std::move(sum_).total();
    return std::move(terms_);
  }

 private:
  /// Whether the curves have more to add.
  bool note(double log_density) {
    terms_.log_likelihood += std::isfinite(log_density) ? log_density : -INFINITY;
    return std::isfinite(log_density) && want_ != Want::value;
  }

  /// From the rows of V^-1 (x - B m) in `residuals_`, and the lower triangles of V^-1 and of those rows' scatter.
  void add_terms(const Pattern& pattern, const auto& inverse, const auto& scatter) {
    const Index points = pattern.values.cols();
    const double count = residuals_.rows();
    const auto diagonal = Vector::NullaryExpr(points, [&](Index j) { return inverse(j, j); });
    if (want_ == Want::leave_one_out_error) {
      Eigen::Map<Vector>(&terms_.errors[pattern.first], residuals_.rows()) =
          pattern.unreached + residuals_.view().cwiseAbs2() * diagonal.cwiseAbs2().cwiseInverse();
    } else if (want_ == Want::gradient) {
      for (Index j = 0; j < points; ++j) terms_.residual_norm += scatter(j, j);
      terms_.inverse_trace += count * diagonal.sum();
      sum_.add(pattern, [&](Index i, Index j) { return scatter(i, j) - count * inverse(i, j); });
    } else {
      for (Index j = 0; j < points; ++j)
        terms_.score.segment<4>(pattern.rows[j].first) += residuals_.view().col(j).sum() * pattern.rows[j].values;
      sum_.add(pattern, [&](Index i, Index j) { return count * inverse(i, j); });
    }
  }

  const Vector& mean_;
  double noise_variance_;
  Want want_;
  PointCovariance covariance_;
  PointSum sum_;
  Terms terms_;
  dense::SystemTile tile_;
  dense::Panel factor_, residuals_, inverse_, scatter_;
};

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
  Pass pass(*this, mean, covariance, noise_variance, want);
  for (std::size_t p = 0; p < lone_; p += dense::SystemTile::kCount)
    pass.add_lone(std::span(patterns_).subspan(p, std::min(dense::SystemTile::kCount, lone_ - p)));
  for (const Pattern& pattern : std::span(patterns_).subspan(lone_)) pass.add_shared(pattern);
  return std::move(pass).terms();
}

SampleLikelihood::Moments SampleLikelihood::moments(const Vector& mean, const Matrix& mean_error,
                                                    const Matrix& covariance, double noise_variance) const {
  Moments sums{pure_noise_terms(noise_variance)};
  PointCovariance of_curves(covariance, shared_);
  std::optional<PointCovariance> of_mean;
  if (mean_error.size() > 0) of_mean.emplace(mean_error, shared_);
  PointSum information(size_, shared_), scatter(size_, shared_);
  sums.score.setZero(size_);
  dense::Panel factor, residuals, inverse, scratch, spread;
  for (const Pattern& pattern : patterns_) {
    const std::vector<BasisRow>& rows = pattern.rows;
    const Index points = std::ssize(rows);
    const auto count = static_cast<double>(pattern.values.rows());
    of_curves.fill(pattern, factor);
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
    if (of_mean) {
      of_mean->fill(pattern, spread);
      dense::multiply_transposed(inverse, spread, scratch);
    }
    inverse.view() *= count;
    spread.reset(points, points);
    if (of_mean) dense::add_product(scratch, inverse, spread, dense::Part::lower);
    scratch.assign(residuals.view().transpose());
    dense::add_gram(scratch, spread);
    sums.residual_norm += spread.view().trace();
    sums.inverse_trace += inverse.view().trace();
    information.add(pattern, inverse);
    scatter.add(pattern, spread);
  }
  sums.matrix = std::move(information).total();
  sums.scatter = std::move(scatter).total();
  return sums;
}

bool predicts_worse(const Vector& errors, const Vector& standard) {
  constexpr double kStandardErrors = 2;
  const Eigen::ArrayXd losses = errors - standard;
  return !(losses.sum() <= kStandardErrors * std::sqrt((losses - losses.mean()).square().sum()));
}

std::span<const CurveView> affordable_sample(const DataSummary& data, Index basis_size) {
  constexpr double kBudget = 2.5e7;
  constexpr std::size_t kFewest = 10;
  std::vector<double> work(data.sample.size());
  for (const auto& members : group_by_times(work.size(), [&](std::size_t i) { return data.sample[i]; })) {
    const auto rows = static_cast<double>(std::min(basis_size, std::ssize(data.sample[members[0]].times)));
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
  return std::span(data.sample).first(count);
}

}  // namespace bfda
