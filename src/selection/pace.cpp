#include <Eigen/LU>

#include "condition/sample_likelihood.hpp"
#include "core/dense.hpp"
#include "selection/grids.hpp"
#include "selection/pilot.hpp"

namespace bfda {
namespace {

constexpr Index kBins = 100;
constexpr int kFolds = 5;

/// Sums of values and their counts, by bin (one column) or by pair of bins.
struct Binned {
  Matrix sums;
  Matrix counts;

  Binned(Index rows, Index columns) : sums(Matrix::Zero(rows, columns)), counts(sums) {}
  void add(const Binned& other, double sign) {
    sums += sign * other.sums;
    counts += sign * other.counts;
  }
};

/// Gaussian weights of the bins (columns) for each target (rows), times the offset to the powers 0, 1 and 2.
/// The heavy tail, too light to matter near data, keeps the weights from vanishing far from any.
std::array<Matrix, 3> kernel_moments(const Vector& targets, const Vector& bins, double bandwidth) {
  const Eigen::ArrayXXd offset = (bins.transpose().replicate(targets.size(), 1).colwise() - targets) / bandwidth;
  const Eigen::ArrayXXd weight = (-offset.square().min(400) / 2).exp() + 1e-9 / (1 + offset.square()).square();
  return {weight, weight * offset, weight * offset.square()};
}

constexpr double kSlopeRidge = 1e-4;  // turns a local line into a local constant where one time holds all the weight

Matrix local_line(const Binned& data, const Vector& bins, const Vector& targets, double bandwidth) {
  const auto w = kernel_moments(targets, bins, bandwidth);
  const Eigen::ArrayXd s0 = w[0] * data.counts.col(0);
  const Eigen::ArrayXd s1 = w[1] * data.counts.col(0);
  const Eigen::ArrayXd s2 = (w[2] * data.counts.col(0)).array() + kSlopeRidge * s0;
  return (s2 * (w[0] * data.sums.col(0)).array() - s1 * (w[1] * data.sums.col(0)).array()) / (s0 * s2 - s1 * s1);
}

/// The kernel is a product, so each local moment is a product of three matrices.
Matrix local_plane(const Binned& data, const Vector& bins, const Vector& targets, double bandwidth) {
  const auto w = kernel_moments(targets, bins, bandwidth);
  const Matrix counts = dense::product(data.counts, w[0].transpose());
  const Matrix sums = dense::product(data.sums, w[0].transpose());
  const std::array s{dense::product(w[0], counts), dense::product(w[1], counts), dense::product(w[2], counts)};
  const std::array t{dense::product(w[0], sums), dense::product(w[1], sums)};
  const Matrix cross = dense::product(w[1], dense::product(data.counts, w[1].transpose()));
  Matrix surface(targets.size(), targets.size());
  for (Index j = 0; j < targets.size(); ++j) {
    for (Index i = j; i < targets.size(); ++i) {
      const double ridge = kSlopeRidge * s[0](i, j);
      Eigen::Matrix3d normal;
      normal << s[0](i, j), s[1](i, j), s[1](j, i), s[1](i, j), s[2](i, j) + ridge, cross(i, j), s[1](j, i),
          cross(i, j), s[2](j, i) + ridge;
      const Eigen::Vector3d right(t[0](i, j), t[1](i, j), t[1](j, i));
      surface(i, j) = surface(j, i) = (normal / s[0](i, j)).inverse().row(0).dot(right) / s[0](i, j);
    }
  }
  return surface;
}

using LocalFit = Matrix (*)(const Binned&, const Vector&, const Vector&, double);

/// A local fit whose bandwidth serves held-out curves best. Leaving out points instead would chase the wiggles that all
/// points of a curve share.
class TunedFit {
 public:
  /// `loss(rest, fold, bandwidth)` judges the fit to the rest of the curves on one fold.
  using Loss = std::function<double(const Binned&, std::size_t, double)>;

  TunedFit(LocalFit fit, const std::vector<Binned>& folds, Vector bins, const Loss& loss)
      : fit_(fit), all_(folds[0]), bins_(std::move(bins)) {
    for (std::size_t f = 1; f < folds.size(); ++f) all_.add(folds[f], 1);
    double least = INFINITY;
    for (const double bandwidth : {0.16, 0.1, 0.07, 0.05, 0.035, 0.025, 0.015}) {
      double error = 0;
      for (std::size_t f = 0; f < folds.size(); ++f) {
        Binned rest = all_;
        rest.add(folds[f], -1);
        error += rest.counts.sum() > 0 ? loss(rest, f, bandwidth) : INFINITY;
      }
      if (error < least) std::tie(least, bandwidth_) = std::pair(error, bandwidth);
    }
  }

  [[nodiscard]] bool has_data() const { return all_.counts.sum() > 0; }
  [[nodiscard]] Matrix at(const Vector& targets) const { return fit_(all_, bins_, targets, bandwidth_); }

 private:
  LocalFit fit_;
  Binned all_;
  Vector bins_;
  double bandwidth_ = 0.05;  // stands where there are too few curves to leave any out
};

/// Equal cells of the domain, scaled to [0, 1]. Those that hold a point are the bins, each at the mean of its times.
class Bins {
 public:
  explicit Bins(const DataSummary& data_summary) : domain_(data_summary.domain), bin_of_cell_(kBins) {
    Binned cells(kBins, 1);
    for (const CurveView& curve : data_summary.sample) {
      for (const double time : curve.times) {
        cells.sums(cell(time)) += unit(time);
        ++cells.counts(cell(time));
      }
    }
    std::vector<double> centres;
    for (Index c = 0; c < kBins; ++c) {
      bin_of_cell_[c] = std::ssize(centres);
      if (cells.counts(c) > 0) centres.push_back(cells.sums(c) / cells.counts(c));
    }
    centres_ = as_vector(centres);
  }

  [[nodiscard]] double unit(double time) const { return (time - domain_.from) / (domain_.to - domain_.from); }
  [[nodiscard]] Index of(double time) const { return bin_of_cell_[cell(time)]; }
  [[nodiscard]] const Vector& centres() const { return centres_; }

 private:
  [[nodiscard]] Index cell(double time) const {
    return std::clamp<Index>(std::lround(unit(time) * (kBins - 1)), 0, kBins - 1);
  }

  Interval domain_;
  std::vector<Index> bin_of_cell_;
  Vector centres_;
};

/// One curve's standardised values less a mean, by bin: their sums, and in a second column the sums of their squares.
Binned bin_curve(const CurveView& curve, const DataSummary& data_summary, const Bins& bins, const Vector& mean) {
  Binned binned(mean.size(), 2);
  for (std::size_t j = 0; j < curve.times.size(); ++j) {
    const Index bin = bins.of(curve.times[j]);
    const double value = (curve.adjusted(j) - data_summary.centre) / data_summary.spread - mean[bin];
    binned.sums.row(bin) += Eigen::RowVector2d(value, value * value);
    binned.counts.row(bin).array() += 1;
  }
  return binned;
}

Matrix leading_components(const Matrix& surface, std::span<const double> sites) {
  const Vector root = quadrature_weights(sites).cwiseSqrt();
  const Spectrum spectrum = decompose_symmetric(root.asDiagonal() * surface * root.asDiagonal());
  const Matrix factor = root.cwiseInverse().asDiagonal() * spectrum.root(components_explaining(spectrum.values, 0.99));
  return dense::product(factor, factor.transpose());
}

}  // namespace

Pilot pace_pilot(const DataSummary& data_summary, std::span<const double> sites) {
  const Bins bins(data_summary);
  const Index size = bins.centres().size();
  const auto in_unit = [&](std::span<const double> times) -> Vector {
    return as_vector(times).unaryExpr([&](double time) { return bins.unit(time); });
  };
  const Vector targets = in_unit(sites);

  std::vector<Binned> folds(kFolds, Binned(size, 1));
  for (std::size_t i = 0; i < data_summary.sample.size(); ++i) {
    const Binned curve = bin_curve(data_summary.sample[i], data_summary, bins, Vector::Zero(size));
    folds[i % kFolds].sums += curve.sums.col(0);
    folds[i % kFolds].counts += curve.counts.col(0);
  }
  const TunedFit mean(local_line, folds, bins.centres(), [&](const Binned& rest, std::size_t fold, double bandwidth) {
    const Eigen::ArrayXXd predicted = local_line(rest, bins.centres(), bins.centres(), bandwidth);
    return (predicted * (predicted * folds[fold].counts.array() - 2 * folds[fold].sums.array())).sum();
  });
  const Vector mean_at_bins = mean.at(bins.centres());

  // Raw covariances: all products within a curve, less each point's own square, which carries the noise.
  folds.assign(kFolds, Binned(size, size));
  Binned diagonal(size, 2);
  for (std::size_t i = 0; i < data_summary.sample.size(); ++i) {
    const Binned curve = bin_curve(data_summary.sample[i], data_summary, bins, mean_at_bins);
    Binned& fold = folds[i % kFolds];
    for (Index b = 0; b < size; ++b) {
      if (curve.counts(b, 0) == 0) continue;
      fold.sums.col(b) += curve.sums(b, 0) * curve.sums.col(0);
      fold.counts.col(b) += curve.counts(b, 0) * curve.counts.col(0);
    }
    fold.sums.diagonal() -= curve.sums.col(1);
    fold.counts.diagonal() -= curve.counts.col(1);
    diagonal.add(curve, 1);
  }

  const double variance = data_summary.spread * data_summary.spread;
  const double differences = difference_variance(data_summary) / variance;
  const double total = diagonal.sums.col(1).sum() / diagonal.counts.col(1).sum();
  const auto noise_under = [&](const Matrix& surface) {
    const double excess = total - surface.diagonal().dot(diagonal.counts.col(1)) / diagonal.counts.col(1).sum();
    // Smoothing flattens the surface's ridge, which inflates the excess; successive differences bound the noise too.
    return std::min(differences, std::max(excess, 1e-3 * total));
  };

  // The surface's own error is all in its first components, so it is judged by the curves that it smooths.
  const Interpolation judged = balanced_interpolation(data_summary, 40);
  const Vector judged_times = in_unit(judged.sites());
  const Vector judged_mean = judged.coefficients(mean.at(judged_times));
  std::vector<SampleLikelihood> leave_one_out;
  const std::span<const CurveView> affordable = affordable_sample(data_summary, judged.size());
  for (std::size_t fold = 0; fold < kFolds; ++fold) {
    std::vector<CurveView> curves;
    for (std::size_t i = fold; i < affordable.size(); i += kFolds) curves.push_back(affordable[i]);
    leave_one_out.emplace_back(data_summary, curves, judged.basis());
  }
  const TunedFit covariance(
      local_plane, folds, bins.centres(), [&](const Binned& rest, std::size_t fold, double bandwidth) {
        const Matrix surface =
            leading_components(local_plane(rest, bins.centres(), judged_times, bandwidth), judged.sites());
        const double noise = noise_under(local_plane(rest, bins.centres(), bins.centres(), bandwidth));
        return leave_one_out[fold].leave_one_out_errors({judged_mean, judged.covariance(surface), noise}).sum();
      });
  Pilot pilot{(mean.at(targets) * data_summary.spread).array() + data_summary.centre,
              Matrix::Constant(targets.size(), targets.size(), variance * total / 2), variance * total / 2};
  if (!covariance.has_data()) return pilot;  // with one point to a curve, signal and noise cannot be told apart

  pilot.covariance = variance * leading_components(covariance.at(targets), sites);
  pilot.noise_variance = variance * noise_under(covariance.at(bins.centres()));
  return pilot;
}

}  // namespace bfda
