#include "condition/sample_likelihood.hpp"

#include <set>

#include "common/parallel.hpp"
#include "condition/banded_qr.hpp"

namespace bfda {
namespace {

double pattern_work(double rows, double basis_size) {
  return rows * (rows * rows / 2 + 30 * rows + 40 * basis_size) + 4000;
}

auto diagonal_of(Index size, const auto& entry) {
  return Vector::NullaryExpr(size, [&entry](Index j) { return entry(j, j); });
}

/// Adds B' s, for the sum s of the rows of `scores`.
void add_scores(const PointRows& points, const dense::Panel& scores, Vector& sum) {
  for (Index j = 0; j < scores.columns(); ++j)
    sum.segment<4>(points.rows[j].first) += scores.view().col(j).sum() * points.row_values(j);
}

}  // namespace

/// What the passes add up over the curves. A pass leaves the sums that it does not need empty.
struct SampleLikelihood::Sums {
  NoiseScore noise;
  Vector score;
  PointSum information{0, 0}, scatter{0, 0};
  dense::Panel whole, scratch, spread;  // buffers

  void add(const Sums& other) {
    noise.residual_norm += other.noise.residual_norm;
    noise.inverse_trace += other.noise.inverse_trace;
    score += other.score;
    information.add(other.information);
    scatter.add(other.scatter);
  }
};

SampleLikelihood::SampleLikelihood(const DataSummary& data, std::span<const CurveView> curves, const SplineBasis& basis,
                                   bool compressed)
    : size_(basis.size()), curves_(static_cast<double>(curves.size())) {
  const auto groups = group_by_times(curves.size(), [&](std::size_t i) { return curves[i]; });
  patterns_.resize(groups.size());
  constexpr std::size_t kShares = 8;
  parallel_tasks(std::min(kShares, groups.size()), [&](std::size_t share) {
    for (std::size_t g = share; g < groups.size(); g += kShares)
      patterns_[g] = make_pattern(data, curves, groups[g], basis, compressed);
  });
  std::vector<const CurveView*> leaders;
  Index first = 0;
  for (std::size_t g = 0; g < groups.size(); ++g) {
    Pattern& pattern = patterns_[g];
    const CurveView& leader = curves[groups[g][0]];
    const auto members = static_cast<double>(groups[g].size());
    pattern.first = std::exchange(first, first + std::ssize(groups[g]));
    observations_ += members * static_cast<double>(leader.times.size());
    pure_noise_count_ += members * static_cast<double>(leader.times.size() - pattern.rows.size());
    pure_noise_squares_ += pattern.unreached.sum();
    pure_noise_log_determinant_ += pattern.pure_noise_log_determinant;
    const auto rows = static_cast<double>(pattern.rows.size());
    work_ += pattern_work(rows, static_cast<double>(size_)) + 1.5 * rows * rows * members;
    leaders.push_back(pattern.rows.size() == leader.times.size() ? &leader : nullptr);
  }
  share_times(basis, leaders);
  const auto length = [](const Pattern& pattern) {
    constexpr Index kLongestInLane = 64;
    const bool is_lone = pattern.values.rows() == 1 && pattern.values.cols() <= kLongestInLane && !pattern.correlation;
    return is_lone ? pattern.values.cols() : std::numeric_limits<Index>::max();
  };
  std::ranges::stable_sort(patterns_, {}, length);
  lone_ = std::ranges::lower_bound(patterns_, std::numeric_limits<Index>::max(), {}, length) - patterns_.begin();
  divide();
}

SampleLikelihood::Pattern SampleLikelihood::make_pattern(const DataSummary& data, std::span<const CurveView> curves,
                                                         std::span<const std::size_t> members, const SplineBasis& basis,
                                                         bool compressed) const {
  const CurveView& leader = curves[members[0]];
  std::vector<BasisRow> rows = basis.at(leader.times);
  Pattern pattern{{}, Matrix(std::ssize(members), std::ssize(rows)), Vector::Zero(std::ssize(members))};
  for (Index i = 0; i < pattern.values.rows(); ++i)
    pattern.values.row(i) = (curves[members[i]].adjusted().array() - data.centre) / data.spread;
  for (std::size_t j = 0; j < leader.weights.size(); ++j) {
    const double root = std::sqrt(leader.weights[j]);
    rows[j].values *= root;
    pattern.values.col(static_cast<Index>(j)) *= root;
  }
  std::optional<ErrorCorrelation> errors;
  if (leader.serial.is_present()) errors.emplace(leader.times, leader.serial);
  if (compressed && std::ssize(rows) > size_) {
    compress(pattern, rows, errors);
  } else if (errors) {
    pattern.correlation = errors->matrix();
  }
  pattern.rows = compact_rows(rows);
  return pattern;
}

/// Into parts of about equal work, as many as repay their own sums. They depend on the data alone.
void SampleLikelihood::divide() {
  constexpr double kMostParts = 16, kLeastWork = 1e6, kWorkPerEntry = 100;
  const auto entries = static_cast<double>(size_ * size_ + std::ssize(shared_) * std::ssize(shared_));
  const double share = std::max({work_ / kMostParts, kLeastWork, kWorkPerEntry * entries});
  parts_ = {0};
  double work = 0;
  for (std::size_t p = 1; p < patterns_.size(); ++p) {
    work += pattern_work(static_cast<double>(patterns_[p - 1].rows.size()), static_cast<double>(size_));
    if (work < share || (p < lone_ && p % dense::SystemTile::kCount != 0)) continue;
    parts_.push_back(p);
    work = 0;
  }
  parts_.push_back(patterns_.size());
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

/// For B = O T with orthonormal columns in O, the statistic z = M^-1 O' R^-1 x is sufficient, where M = O' R^-1 O. It
/// is T c plus an error with the covariance v M^-1, and the rest of x is pure noise.
void SampleLikelihood::compress(Pattern& pattern, std::vector<BasisRow>& rows,
                                const std::optional<ErrorCorrelation>& errors) const {
  const BandedQr factors(rows, size_);
  Matrix rest = std::move(pattern.values);
  if (errors) {
    const Matrix design = errors->whiten(factors.orthonormal());
    Matrix information = dense::gram(design.transpose());
    // A spline that no point reaches stands for a value of zero with unit variance, as it does without correlation.
    information.diagonal() = (information.diagonal().array() > 0).select(information.diagonal(), 1);
    const dense::Cholesky factor = nearest_factor(std::move(information));
    rest = errors->whiten(rest.transpose()).transpose();
    pattern.values = dense::product(dense::product(rest, design), pattern.correlation.emplace(factor.inverse()));
    rest -= dense::product(pattern.values, design.transpose());
    pattern.pure_noise_log_determinant =
        static_cast<double>(rest.rows()) * (errors->log_determinant() + factor.log_determinant());
  } else {
    pattern.values = factors.rotate(rest);
  }
  pattern.unreached = rest.rowwise().squaredNorm();
  rows = factors.triangle();
}

double SampleLikelihood::Pattern::trace_with_noise(const auto& entry) const {
  const Index size = values.cols();
  double sum = diagonal_of(size, entry).sum();
  for (Index j = 0; correlation && j < size; ++j) {
    sum += ((*correlation)(j, j) - 1) * entry(j, j);
    for (Index i = j + 1; i < size; ++i) sum += 2 * (*correlation)(i, j) * entry(i, j);
  }
  return sum;
}

/// One thread's part in an evaluation, with its buffers.
template <class Visit>
class SampleLikelihood::Pass {
 public:
  Pass(const Parameters& parameters, const PointCovariance& covariance, Sums& sums, const Visit& visit)
      : parameters_(parameters), covariance_(covariance), sums_(sums), visit_(visit) {}

  /// Up to a tile of single curves, the longest last. Adds to `sum` what `add_shared` would return for each.
  void add_lone(std::span<const Pattern> patterns, double& sum) {
    const Index size = patterns.back().values.cols();
    tile_.resize(static_cast<int>(size));
    for (std::size_t c = 0; c < dense::SystemTile::kCount; ++c) {
      const Index points = c < patterns.size() ? patterns[c].values.cols() : 0;
      if (points > 0) covariance_.each(patterns[c], [&](Index i, Index j, double entry) { tile_(c, i, j) = entry; });
      for (Index i = 0; i < size; ++i) {
        for (Index j = 0; i >= points && j < i; ++j) tile_(c, i, j) = 0;
        tile_(c, i, i) = i < points ? tile_(c, i, i) + parameters_.noise_variance : 1;
        tile_(c, size, i) = i < points ? patterns[c].values(0, i) - patterns[c].dot(i, parameters_.mean) : 0;
      }
    }
    dense::solve_tile(tile_, kSolves);
    if constexpr (kSolves) {
      for (std::size_t c = 0; c < patterns.size(); ++c) {
        scores_.assign(Matrix::NullaryExpr(1, patterns[c].values.cols(), [&](Index j) { return tile_(c, size, j); }));
        visit_(sums_, patterns[c], scores_, [&](Index i, Index j) { return tile_(c, i, j); });
      }
    }
    for (const double log_density : tile_.log_densities) sum += log_density;
  }

  /// -(log|V| + r' V^-1 r) / 2, summed over the pattern's curves. NaN if V is not definite.
  double add_shared(const Pattern& pattern) {
    const Index points = pattern.values.cols();
    covariance_.fill(pattern, factor_);
    if (pattern.correlation) {
      factor_.view() += parameters_.noise_variance * *pattern.correlation;
    } else {
      factor_.view().diagonal().array() += parameters_.noise_variance;
    }
    if (!dense::factor_in_place(factor_)) return NAN;
    scores_.assign(pattern.values);
    for (Index j = 0; j < points; ++j) scores_.view().col(j).array() -= pattern.dot(j, parameters_.mean);
    dense::solve_rows_forward(factor_, scores_);
    const double log_density =
        -scores_.rows() * dense::log_diagonal_product(factor_) - scores_.view().squaredNorm() / 2;
    if constexpr (kSolves) {
      dense::solve_rows_backward(factor_, scores_);
      inverse_.reset(points, points);
      dense::add_inverse(factor_, scratch_, inverse_);
      visit_(sums_, pattern, scores_, inverse_);
    }
    return log_density;
  }

 private:
  static constexpr bool kSolves = !std::is_null_pointer_v<Visit>;

  const Parameters& parameters_;
  const PointCovariance& covariance_;
  Sums& sums_;
  const Visit& visit_;
  dense::SystemTile tile_;
  dense::Panel factor_, scores_, inverse_, scratch_;
};

template <class Visit>
double SampleLikelihood::condition(const Parameters& parameters, Sums& sums, const Visit& visit) const {
  const PointCovariance covariance(parameters.covariance, shared_);
  std::vector<Sums> others(parts_.size() - 2, sums);
  Vector values = Vector::Zero(std::ssize(parts_) - 1);
  parallel_tasks(parts_.size() - 1, [&](std::size_t part) {
    Pass<Visit> pass(parameters, covariance, part == 0 ? sums : others[part - 1], visit);
    double value = 0;
    const std::size_t end = parts_[part + 1], split = std::clamp(lone_, parts_[part], end);
    for (std::size_t p = parts_[part]; p < split; p += dense::SystemTile::kCount)
      pass.add_lone(std::span(patterns_).subspan(p, std::min(dense::SystemTile::kCount, split - p)), value);
    for (std::size_t p = split; p < end; ++p) value += pass.add_shared(patterns_[p]);
    values[static_cast<Index>(part)] = value;
  });
  for (const Sums& other : others) sums.add(other);
  const double noise = parameters.noise_variance;
  sums.noise.residual_norm += pure_noise_squares_ / (noise * noise);
  sums.noise.inverse_trace += pure_noise_count_ / noise;
  const double sum = values.sum() - (pure_noise_count_ * std::log(noise) + pure_noise_log_determinant_ +
                                     pure_noise_squares_ / noise + observations_ * std::log(2 * kPi)) /
                                        2;
  return std::isfinite(sum) ? sum : -INFINITY;
}

double SampleLikelihood::log_likelihood(const Parameters& parameters) const {
  Sums none;
  return condition(parameters, none, nullptr);
}

SampleLikelihood::Gradient SampleLikelihood::gradient(const Parameters& parameters) const {
  Sums sums{.scatter = {size_, std::ssize(shared_)}};
  const double value = condition(
      parameters, sums, [](Sums& own, const Pattern& pattern, const dense::Panel& scores, const auto& inverse) {
        const double count = scores.rows();
        const auto add = [&](const auto& scatter) {
          own.noise.residual_norm += pattern.trace_with_noise(scatter);
          own.noise.inverse_trace += count * pattern.trace_with_noise(inverse);
          own.scatter.add(pattern, [&](Index i, Index j) { return scatter(i, j) - count * inverse(i, j); });
        };
        if (count == 1) return add([row = scores.view()](Index i, Index j) { return row(0, i) * row(0, j); });
        own.spread.reset(scores.columns(), scores.columns());
        dense::add_gram(dense::Panel(scores.view().transpose()), own.spread);
        add(own.spread);
      });
  return {value, std::move(sums.scatter).total(shared_), sums.noise};
}

SampleLikelihood::MeanScore SampleLikelihood::mean_score(const Parameters& parameters) const {
  Sums sums{.score = Vector::Zero(size_), .information = {size_, std::ssize(shared_)}};
  const double value = condition(
      parameters, sums, [](Sums& own, const Pattern& pattern, const dense::Panel& scores, const auto& inverse) {
        add_scores(pattern, scores, own.score);
        own.information.add(pattern, [&, count = scores.rows()](Index i, Index j) { return count * inverse(i, j); });
      });
  return {value, std::move(sums.score), std::move(sums.information).total(shared_)};
}

/// An error of the covariance M in the mean adds V^-1 B M B' V^-1 to the expected scatter of V^-1 r.
SampleLikelihood::Moments SampleLikelihood::moments(const Parameters& parameters,
                                                    const std::optional<Matrix>& mean_error) const {
  const PointSum empty(size_, std::ssize(shared_));
  Sums sums{.score = Vector::Zero(size_), .information = empty, .scatter = empty};
  std::optional<PointCovariance> of_mean;
  if (mean_error) of_mean.emplace(*mean_error, shared_);
  const auto add = [&](Sums& own, const Pattern& pattern, const dense::Panel& scores, const auto& inverse) {
    const Index points = scores.columns();
    const double count = scores.rows();
    add_scores(pattern, scores, own.score);
    own.whole.reset(points, points);
    for (Index j = 0; j < points; ++j) {
      for (Index i = j; i < points; ++i) own.whole(i, j) = own.whole(j, i) = inverse(i, j);
    }
    if (of_mean) {
      of_mean->fill(pattern, own.spread);
      dense::multiply_transposed(own.whole, own.spread, own.scratch);
    }
    if (count > 1) own.whole.view() *= count;
    own.spread.reset(points, points);
    if (of_mean) dense::add_product(own.scratch, own.whole, own.spread, dense::Part::lower);
    own.scratch.assign(scores.view().transpose());
    dense::add_gram(own.scratch, own.spread);
    own.noise.residual_norm += pattern.trace_with_noise(own.spread);
    own.noise.inverse_trace += pattern.trace_with_noise(own.whole);
    own.information.add(pattern, own.whole);
    own.scatter.add(pattern, own.spread);
  };
  const double value = condition(parameters, sums, add);
  return {{value, std::move(sums.score), std::move(sums.information).total(shared_)},
          std::move(sums.scatter).total(shared_),
          sums.noise};
}

Vector SampleLikelihood::leave_one_out_errors(const Parameters& parameters) const {
  Vector errors(static_cast<Index>(curves_));
  Sums none;
  const double value = condition(
      parameters, none, [&](Sums& /*own*/, const Pattern& pattern, const dense::Panel& scores, const auto& inverse) {
        const auto diagonal = diagonal_of(scores.columns(), inverse);
        errors.segment(pattern.first, scores.rows()) =
            pattern.unreached + scores.view().cwiseAbs2() * diagonal.cwiseAbs2().cwiseInverse();
      });
  if (!std::isfinite(value)) errors.fill(INFINITY);
  return errors;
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
