#include "condition/site_unit.hpp"

#include <Eigen/LU>

#include "core/dense.hpp"
#include "model/tilted.hpp"

namespace bfda {
namespace {

/// Runs of a long curve's consecutive points share one departure from the mean, so that a unit has about so many.
constexpr std::size_t kMostRuns = 48;

using Runs = decltype(Eigen::seqN(Index(), Index()));

class SiteUnit {
 public:
  SiteUnit(const Model& model, const UnitPrior& prior, std::span<const CurveRange> curves)
      : likelihood_(*model.likelihood), prior_(prior) {
    curves = curves.first(std::min(curves.size(), 2 * kMostRuns));
    for (const CurveRange& curve : curves) add_runs(model, curve, std::max<std::size_t>(1, kMostRuns / curves.size()));
    covariance_.setZero(size(), size());
    if (model.levels) covariance_ = dense::gram(at_runs(prior.between_root));
    for (std::size_t c = 0; c + 1 < starts_.size(); ++c) {
      const Index count = starts_[c + 1] - starts_[c];
      covariance_.block(starts_[c], starts_[c], count, count) +=
          prior.covariance.within[0].among({rows_.begin() + starts_[c], rows_.begin() + starts_[c + 1]});
    }
    settle();
  }

  /// With the marginals' standardised statistics psi = (x, (x^2 - 1) / sqrt 2), which have the covariance Q under the
  /// approximation and T under each tilted distribution, it is -C' (I + L Q)^-1 L C. There L = T^-1 - I, and C has the
  /// derivatives of E psi under fixed sites.
  [[nodiscard]] Matrix response() const {
    const Index n = size();
    const Vector inverse_sds = posterior_.diagonal().cwiseSqrt().cwiseInverse();
    const Matrix correlations = inverse_sds.asDiagonal() * posterior_ * inverse_sds.asDiagonal();
    const Matrix slopes = moment_slopes(inverse_sds);
    Matrix system = Matrix::Identity(2 * n, 2 * n), weighted(2 * n, slopes.cols());
    for (Index j = 0; j < n; ++j) {
      const double cross = tilted_[j].skewness / std::numbers::sqrt2;
      const Eigen::Matrix2d excess =
          Eigen::Matrix2d{{1, cross}, {cross, (tilted_[j].kurtosis - 1) / 2}}.inverse() - Eigen::Matrix2d::Identity();
      for (Index side = 0; side < 2; ++side) {
        system.row(side * n + j).head(n) += excess(side, 0) * correlations.row(j);
        system.row(side * n + j).tail(n) += excess(side, 1) * correlations.row(j).cwiseAbs2();
        weighted.row(side * n + j) = excess(side, 0) * slopes.row(j) + excess(side, 1) * slopes.row(n + j);
      }
    }
    return -dense::product(slopes.transpose(), Matrix(system.partialPivLu().solve(weighted)));
  }

  /// By forward differences, each with the sites renewed.
  [[nodiscard]] Vector error_slope() const {
    constexpr double kStep = 0.05;
    const Index count = prior_.mean_directions.cols(), few = std::min<Index>(count, 3);
    const Matrix none = Matrix::Zero(size(), size()), means = at_runs(prior_.mean_directions);
    const auto error_after = [&](const Vector& shift, const Matrix& change) {
      return SiteUnit(*this).moved(kStep * shift, kStep * change).evidence_error() / kStep;
    };
    const double base = error_after(none.col(0), none);
    Vector slope = Vector::Zero(response_size(count, std::ssize(prior_.directions)));
    for (Index k = 0; k < few; ++k) slope[k] = error_after(means.col(k), none) - base;
    for (std::size_t level = 0; level < prior_.directions.size(); ++level) {
      const Matrix features = at_runs(prior_.directions[level]);
      Index next = response_size(count, static_cast<Index>(level));
      for_each_pair(few, [&](Index k, Index l) {
        Matrix half = none;
        for (const Runs own : blocks_of(level)) half(own, own) = features(own, k) * features(own, l).transpose();
        slope[next++] = error_after(none.col(0), k == l ? half : Matrix(half + half.transpose())) - base;
      });
    }
    return slope;
  }

 private:
  struct Point {
    Datum datum;
    double mean;  // of the prior
  };

  [[nodiscard]] Index size() const { return std::ssize(rows_); }
  [[nodiscard]] Matrix at_runs(const Matrix& coefficients) const {
    return Matrix::NullaryExpr(size(), coefficients.cols(), [&](Index j, Index k) {
      return rows_[j].values.dot(coefficients.col(k).segment<4>(rows_[j].first));
    });
  }

  void add_runs(const Model& model, const CurveRange& curve, std::size_t most) {
    const CurveData data(model.family, curve.curves, curve.first);
    const std::vector<double> offsets = model.offsets(curve);
    const std::vector<BasisRow> rows = model.basis.at(data.times());
    const std::size_t count = std::min(most, data.size());
    for (std::size_t run = 0; run < count; ++run) {
      const std::size_t first = run * data.size() / count, end = (run + 1) * data.size() / count;
      rows_.push_back(rows[(first + end) / 2]);
      runs_.emplace_back();
      for (std::size_t j = first; j < end; ++j) {
        runs_.back().push_back({data[j], rows[j].dot(prior_.mean) + (offsets.empty() ? 0 : offsets[j])});
      }
    }
    starts_.push_back(size());
  }

  /// The runs that share a draw of this level.
  [[nodiscard]] std::vector<Runs> blocks_of(std::size_t level) const {
    if (level + 1 < prior_.directions.size()) return {Eigen::seqN(Index{0}, size())};
    std::vector<Runs> blocks;
    for (std::size_t c = 0; c + 1 < starts_.size(); ++c)
      blocks.push_back(Eigen::seqN(starts_[c], starts_[c + 1] - starts_[c]));
    return blocks;
  }

  /// Under a slightly different prior.
  SiteUnit& moved(const Vector& shift, const Matrix& change) {
    constexpr int kSweeps = 2;
    for (Index j = 0; j < size(); ++j) {
      for (Point& point : runs_[j]) point.mean += shift[j];
    }
    shifts_ -= precisions_.cwiseProduct(shift);
    covariance_ += change;
    posterior_ =
        (Matrix::Identity(size(), size()) + covariance_ * precisions_.asDiagonal()).partialPivLu().solve(covariance_);
    mean_ = posterior_ * shifts_;
    for (Index step = 0; step < kSweeps * size(); ++step) update(step % size());
    return *this;
  }

  /// The sum over pairs of runs of c_j c_k r^l / l!, for their correlation r and their tilted cumulants c of the orders
  /// l = 3 and 4 (Opper, Paquet and Winther, 2013).
  [[nodiscard]] double evidence_error() const {
    double sum = 0;
    for (Index j = 0; j < size(); ++j) {
      for (Index k = 0; k < j; ++k) {
        const double r = posterior_(j, k) / std::sqrt(posterior_(j, j) * posterior_(k, k));
        sum += r * r * r *
               (tilted_[j].skewness * tilted_[k].skewness / 6 +
                r * (tilted_[j].kurtosis - 3) * (tilted_[k].kurtosis - 3) / 24);
      }
    }
    return sum;
  }

  /// Updates one site after another, which needs no damping.
  void settle() {
    constexpr int kMostSweeps = 12;
    constexpr double kSettled = 0.03;
    posterior_ = covariance_;
    mean_ = precisions_ = shifts_ = Vector::Zero(size());
    tilted_.resize(rows_.size());
    double change = INFINITY;
    for (int sweep = 0; sweep < kMostSweeps && change > kSettled; ++sweep) {
      change = 0;
      for (Index j = 0; j < size(); ++j) change = std::max(change, update(j));
    }
  }

  double update(Index j) {
    const Normal marginal{mean_[j], posterior_(j, j)}, cavity = Site{precisions_[j], shifts_[j]}.cavity(marginal);
    std::vector<Point> points = runs_[j];
    for (Point& point : points) point.datum = likelihood_.completed(point.datum, point.mean + marginal.mean);
    tilted_[j] = tilt(cavity, marginal, likelihood_.resolution(points[0].datum), [&](double departure) {
      double sum = 0;
      for (const Point& point : points) sum += likelihood_.log_density(point.datum, point.mean + departure);
      return sum;
    });
    const Site site = Site::matching(tilted_[j], cavity, likelihood_);
    const double gain = site.precision - std::exchange(precisions_[j], site.precision);
    shifts_[j] = site.shift;
    const Vector column = posterior_.col(j);
    posterior_.noalias() -= gain / (1 + gain * marginal.variance) * column * column.transpose();
    mean_.noalias() = posterior_ * shifts_;
    return std::abs(tilted_[j].mean - marginal.mean) / std::sqrt(marginal.variance);
  }

  /// With P = I - S diag(precisions) for the posterior covariance S, and a = K^-1 m, a change in the prior's mean and
  /// covariance K gives dm = P (d mean + dK a) and dS = P dK P'.
  [[nodiscard]] Matrix moment_slopes(const Vector& inverse_sds) const {
    const Index n = size(), count = prior_.mean_directions.cols();
    const Matrix reach = inverse_sds.asDiagonal() * (Matrix::Identity(n, n) - posterior_ * precisions_.asDiagonal());
    const Vector scores = shifts_ - precisions_.cwiseProduct(mean_);
    Matrix slopes = Matrix::Zero(2 * n, response_size(count, std::ssize(prior_.directions)));
    slopes.topLeftCorner(n, count) = reach * at_runs(prior_.mean_directions);
    for (std::size_t level = 0; level < prior_.directions.size(); ++level) {
      const Matrix features = at_runs(prior_.directions[level]);
      for (const Runs own : blocks_of(level)) {
        const Matrix reached = reach(Eigen::indexing::all, own) * features(own, Eigen::indexing::all);
        const Vector projected = features(own, Eigen::indexing::all).transpose() * scores(own);
        Index column = response_size(count, static_cast<Index>(level));
        for_each_pair(count, [&](Index k, Index l) {
          const double share = k == l ? 0.5 : 1;
          slopes.col(column).head(n) += share * (reached.col(k) * projected[l] + reached.col(l) * projected[k]);
          slopes.col(column++).tail(n) += share * std::numbers::sqrt2 * reached.col(k).cwiseProduct(reached.col(l));
        });
      }
    }
    return slopes;
  }

  const PointLikelihood& likelihood_;
  const UnitPrior& prior_;
  std::vector<std::vector<Point>> runs_;
  std::vector<BasisRow> rows_;     // at each run's middle
  std::vector<Index> starts_{0};   // of each curve's runs, and their number
  Matrix covariance_, posterior_;  // of the runs' departures
  Vector mean_, precisions_, shifts_;
  std::vector<Tilted> tilted_;
};

}  // namespace

Matrix site_response(const Model& model, const UnitPrior& prior, std::span<const CurveRange> curves) {
  return SiteUnit(model, prior, curves).response();
}

Vector evidence_error_slope(const Model& model, const UnitPrior& prior, std::span<const CurveRange> curves) {
  return SiteUnit(model, prior, curves).error_slope();
}

}  // namespace bfda
