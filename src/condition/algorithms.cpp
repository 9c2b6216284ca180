#include "condition/algorithms.hpp"

#include <utility>

#include "condition/missing_entries.hpp"

namespace bfda {
namespace {

/// From a function for W_ij. A difference of nearly equal numbers may have left the diagonal at or below zero.
Tridiagonal tridiagonal_of(const Vector& variances, const auto& entry) {
  constexpr double kRounding = 1e-13;
  const Index points = variances.size();
  return {Vector::NullaryExpr(points, [&](Index j) { return std::max(entry(j, j), kRounding / variances[j]); }),
          Vector::NullaryExpr(points - 1, [&](Index j) { return entry(j + 1, j); })};
}

/// Inverts B C B' + D itself, in n^3 operations for n points.
class DenseSystem final : public PointSystem {
 public:
  explicit DenseSystem(PointDesign design) : PointSystem(std::move(design)) {
    among_rows(prior.covariance.view(), rows, precision_);
    precision_.view().diagonal() += variances;
    const dense::Cholesky factor = nearest_factor(precision_.view());
    log_determinant_ = factor.log_determinant();
    precision_.assign(factor.inverse());
  }

  [[nodiscard]] Matrix solve(const Matrix& values) const override { return dense::product(precision_, values); }
  [[nodiscard]] double log_determinant() const override { return log_determinant_; }
  [[nodiscard]] Tridiagonal tridiagonal() const override {
    return {precision_.view().diagonal(), precision_.view().diagonal(-1)};
  }
  [[nodiscard]] BandedMatrix posterior_band() const override {
    BandedMatrix band = band_of(prior.covariance.view());
    const dense::Panel cross = at_rows(prior.covariance, rows);
    add_band(dense::times_transposed(cross, precision_), cross, -1, band);
    return band;
  }

 private:
  dense::Panel precision_;
  double log_determinant_;
};

/// W = D^-1, where C is zero or no point has any weight.
class DiagonalSystem : public PointSystem {
 public:
  explicit DiagonalSystem(PointDesign design)
      : PointSystem(std::move(design)), precisions_(variances.cwiseInverse()), information_(prior.mean.size()) {
    for (Index j = 0; j < precisions_.size(); ++j) rows[j].add_outer(precisions_[j], information_);
  }

  [[nodiscard]] Matrix solve(const Matrix& values) const override { return precisions_.asDiagonal() * values; }
  [[nodiscard]] double log_determinant() const override { return variances.array().log().sum(); }
  [[nodiscard]] Tridiagonal tridiagonal() const override { return {precisions_, Vector::Zero(precisions_.size() - 1)}; }
  [[nodiscard]] BandedMatrix posterior_band() const override { return band_of(prior.covariance.view()); }
  [[nodiscard]] dense::Panel gram(const dense::Panel& transposed) const override {
    return dense::times_transposed(weighted(transposed), transposed);
  }
  [[nodiscard]] Matrix posterior_shift(const Matrix& residuals) const override {
    return Matrix::Zero(information_.size(), residuals.cols());
  }
  [[nodiscard]] Matrix uncorrected(const Matrix& errors) const override { return errors; }

 protected:
  /// B' D^-1 B, and X times that.
  [[nodiscard]] const BandedMatrix& information() const { return information_; }
  [[nodiscard]] dense::Panel weighted(const dense::Panel& x) const { return times_banded(x, information_); }

 private:
  Vector precisions_;
  BandedMatrix information_;
};

/// By Woodbury's identity, W = D^-1 - D^-1 B P B' D^-1 for the posterior covariance P = (C^-1 + B' D^-1 B)^-1.
class WoodburySystem : public DiagonalSystem {
 public:
  using DiagonalSystem::DiagonalSystem;

  [[nodiscard]] Matrix solve(const Matrix& values) const override {
    return DiagonalSystem::solve(values - at_points(posterior_shift(values)));
  }
  [[nodiscard]] dense::Panel gram(const dense::Panel& transposed) const override {
    const dense::Panel seen = weighted(transposed);
    return dense::times_transposed(dense::Panel(transposed.view() - times_posterior(seen).view()), seen);
  }
  [[nodiscard]] Matrix posterior_shift(const Matrix& residuals) const override {
    return posterior_times(onto_splines(DiagonalSystem::solve(residuals)));
  }
  [[nodiscard]] Matrix uncorrected(const Matrix& errors) const override {
    return errors - times_posterior(weighted(dense::Panel(errors.transpose()))).view().transpose();
  }
  [[nodiscard]] Matrix posterior_times(const Matrix& columns) const override {
    if (columns.cols() == 1) return posterior_times_vector(columns);
    return times_posterior(dense::Panel(columns.transpose())).view().transpose();
  }

 protected:
  /// X P, and P x
  [[nodiscard]] virtual dense::Panel times_posterior(const dense::Panel& x) const = 0;
  [[nodiscard]] virtual Vector posterior_times_vector(const Vector& x) const = 0;

  [[nodiscard]] Tridiagonal tridiagonal_given(const Eigen::Ref<const Matrix>& posterior) const {
    return tridiagonal_of(variances, [&](Index i, Index j) {
      const double covariance =
          rows[i].values.dot(posterior.block<4, 4>(rows[i].first, rows[j].first) * rows[j].values);
      return ((i == j ? 1 : 0) - covariance / variances[i]) / variances[j];
    });
  }
};

/// For C = F F' with few columns, P = F (I + F' B' D^-1 B F)^-1 F'. The cost is linear in the points.
class LowRankSystem final : public WoodburySystem {
 public:
  explicit LowRankSystem(PointDesign design) : WoodburySystem(std::move(design)) {
    const dense::Panel& root = prior.transposed_root;
    dense::Panel precision = DiagonalSystem::gram(root);
    precision.view().diagonal().array() += 1;
    const dense::Cholesky factor = nearest_factor(precision.view());
    log_ratio_ = factor.log_determinant();
    posterior_.reset(root.columns(), root.columns());
    dense::add_gram(factor.forward(dense::Panel(root.view().transpose())), posterior_);
    posterior_.view().triangularView<Eigen::StrictlyUpper>() = posterior_.view().transpose();
  }

  [[nodiscard]] double log_determinant() const override { return DiagonalSystem::log_determinant() + log_ratio_; }
  [[nodiscard]] Tridiagonal tridiagonal() const override { return tridiagonal_given(posterior_.view()); }
  [[nodiscard]] BandedMatrix posterior_band() const override { return band_of(posterior_.view()); }

 private:
  [[nodiscard]] dense::Panel times_posterior(const dense::Panel& x) const override {
    return dense::times_transposed(x, posterior_);
  }
  [[nodiscard]] Vector posterior_times_vector(const Vector& x) const override { return posterior_.view() * x; }

  dense::Panel posterior_;
  double log_ratio_;
};

/// For a diagonal C, the inverse of P is banded. The cost is linear in the points and in the splines.
class BandedSystem final : public WoodburySystem {
 public:
  explicit BandedSystem(PointDesign design)
      : WoodburySystem(std::move(design)),
        prior_precisions_(prior.covariance.view().diagonal().cwiseInverse()),
        factors_(information()) {
    factors_.diagonal() += prior_precisions_.transpose();
    factors_.factor();
  }

  [[nodiscard]] double log_determinant() const override {
    return DiagonalSystem::log_determinant() + factors_.diagonal().array().log().sum() -
           prior_precisions_.array().log().sum();
  }
  [[nodiscard]] Tridiagonal tridiagonal() const override {
    return tridiagonal_given(posterior_times(Matrix::Identity(factors_.size(), factors_.size())));
  }
  [[nodiscard]] BandedMatrix posterior_band() const override { return factors_.inverse_band(); }
  /// P C^-1 X
  [[nodiscard]] Matrix uncorrected(const Matrix& errors) const override {
    return factors_.solve_rows(errors.transpose() * prior_precisions_.asDiagonal()).transpose();
  }

 private:
  [[nodiscard]] dense::Panel times_posterior(const dense::Panel& x) const override {
    return dense::Panel(factors_.solve_rows(x.view()));
  }
  [[nodiscard]] Vector posterior_times_vector(const Vector& x) const override { return factors_.solve(x); }

  Vector prior_precisions_;
  BandedMatrix factors_;
};

/// For C = F F' + Q^-1 with a banded Q. Without F, the posterior covariance P_0 has a banded inverse. With it, that
/// gains R R' for R = (F - P_0 G F) L^-T, where G = B' D^-1 B and L L' = I + F' G (F - P_0 G F). The cost is linear in
/// the points and in the splines.
class MarkovSystem final : public WoodburySystem {
 public:
  MarkovSystem(PointDesign design, const MarkovProcess& process)
      : WoodburySystem(std::move(design)),
        process_(volatility.size() > 0 ? process.with_variances(process.variances().cwiseProduct(volatility))
                                       : process),
        factor_(posterior_precision()),
        transposed_update_(0, process_.size()) {
    if (prior.rank() == 0) return;
    const Matrix seen = weighted(prior.transposed_root).view();
    const Matrix left = prior.transposed_root.view() - factor_.solve_rows(seen);
    const dense::Cholesky inner =
        nearest_factor(Matrix::Identity(prior.rank(), prior.rank()) + left * seen.transpose());
    log_ratio_ = inner.log_determinant();
    inner_root_ = inner.lower();
    transposed_update_ = inner_root_.triangularView<Eigen::Lower>().solve(left);
  }

  [[nodiscard]] double log_determinant() const override {
    return DiagonalSystem::log_determinant() + factor_.log_determinant() + process_.log_determinant() + log_ratio_;
  }
  /// Neighbours on either side of a hole count as independent.
  [[nodiscard]] Tridiagonal tridiagonal() const override {
    const SymmetricBand posterior = whole_band();
    return tridiagonal_of(variances, [&](Index i, Index j) {
      const Index apart = rows[i].first - rows[j].first;
      if (apart < 0 || apart + 3 > posterior.reach()) return 0.0;
      double covariance = 0;
      for (Index a = 0; a < 4; ++a) {
        for (Index b = 0; b < 4; ++b)
          covariance += rows[i].values[a] * rows[j].values[b] * posterior(rows[i].first + a, rows[j].first + b);
      }
      return ((i == j ? 1 : 0) - covariance / variances[i]) / variances[j];
    });
  }
  [[nodiscard]] BandedMatrix posterior_band() const override { return whole_band().spline_band(); }

  [[nodiscard]] Index prior_normals() const override { return prior.rank() + process_.size(); }
  [[nodiscard]] Matrix colour_prior(const Matrix& normals) const override {
    Matrix draws = process_.colour_rows(normals.middleCols(prior.rank(), process_.size())).transpose();
    if (prior.rank() > 0) draws += PointSystem::colour_prior(normals);
    return draws;
  }

  /// The few directions of F take a negligible share of the degrees of freedom.
  [[nodiscard]] std::optional<Innovations> innovations(const Vector& residuals) const override {
    const Vector score = onto_splines(DiagonalSystem::solve(residuals));
    Vector mean = posterior_times_vector(score);
    if (prior.rank() > 0) {
      mean -= prior.transposed_root.view().transpose() *
              inner_root_.transpose().triangularView<Eigen::Upper>().solve(transposed_update_ * score);
    }
    return process_.innovations(mean, markov_band(), information().diagonal());
  }

 private:
  [[nodiscard]] SymmetricBand posterior_precision() const {
    constexpr Index kNeighboursReach = 5;  // takes in the covariances of points that are two knots apart
    SymmetricBand precision(information(), std::max(process_.order(), kNeighboursReach));
    process_.add_precision(precision);
    return precision;
  }

  /// Of P_0, and of P_0 + R R'.
  [[nodiscard]] const SymmetricBand& markov_band() const {
    if (!markov_band_) markov_band_ = factor_.inverse_band();
    return *markov_band_;
  }
  [[nodiscard]] SymmetricBand whole_band() const {
    SymmetricBand band = markov_band();
    for (Index k = 0; prior.rank() > 0 && k < band.size(); ++k) {
      for (Index i = k; i < std::min(band.size(), k + band.reach() + 1); ++i)
        band(i, k) += transposed_update_.col(i).dot(transposed_update_.col(k));
    }
    return band;
  }

  [[nodiscard]] dense::Panel times_posterior(const dense::Panel& x) const override {
    return dense::Panel(factor_.solve_rows(x.view()) + x.view() * transposed_update_.transpose() * transposed_update_);
  }
  [[nodiscard]] Vector posterior_times_vector(const Vector& x) const override {
    return factor_.solve(x) + transposed_update_.transpose() * (transposed_update_ * x);
  }

  MarkovProcess process_;
  BandCholesky factor_;
  Matrix inner_root_, transposed_update_;  // L and R'
  double log_ratio_ = 0;
  mutable std::optional<SymmetricBand> markov_band_;
};

/// Downdates the prior's whole grid for the sites that the curve lacks, in h^3 operations for h of those.
class GridSystem final : public PointSystem {
 public:
  /// `places` are the points' among the sites.
  GridSystem(PointDesign design, std::vector<Index> places)
      : PointSystem(std::move(design)),
        grid_(*prior.grid),
        places_(std::move(places)),
        holes_(grid_.precision, other_places(places_, std::ssize(grid_.sites))) {}

  [[nodiscard]] Matrix solve(const Matrix& values) const override {
    Matrix whole = Matrix::Zero(grid_.precision.rows(), values.cols());
    whole(places_, Eigen::indexing::all) = values;
    return holes_.solve(whole)(places_, Eigen::indexing::all);
  }
  [[nodiscard]] double log_determinant() const override { return grid_.log_determinant - holes_.log_determinant(); }
  [[nodiscard]] Tridiagonal tridiagonal() const override {
    const dense::Panel lost = holes_.reach(grid_.precision);
    const Index points = std::ssize(places_);
    Matrix products = Matrix::Zero(2, points);  // of each point's row with itself, and with that of the point before
    for (Index k = 0; k < lost.columns(); ++k) {
      double before = 0;
      for (Index j = 0; j < points; ++j) {
        const double own = lost(places_[j], k);
        products.col(j) += own * Eigen::Vector2d(own, std::exchange(before, own));
      }
    }
    return tridiagonal_of(
        variances, [&](Index i, Index j) { return grid_.precision(places_[i], places_[j]) - products(i - j, i); });
  }
  [[nodiscard]] BandedMatrix posterior_band() const override {
    BandedMatrix band = grid_.band;
    const dense::Panel lost = holes_.reach(grid_.gain);
    add_band(lost, lost, 1, band);
    return band;
  }

 private:
  const WholeGrid& grid_;
  std::vector<Index> places_;
  MissingEntries holes_;
};

/// For correlated errors and C = F F', Woodbury's identity gives W = D^-1 - U U', with U = D^-1 B G and the root
/// G = F (I + F' B' D^-1 B F)^-T/2 of the posterior covariance. The cost is linear in the points.
class StateSpaceSystem final : public PointSystem {
 public:
  StateSpaceSystem(PointDesign design, ErrorCorrelation errors)
      : PointSystem(std::move(design)),
        errors_(std::move(errors)),
        scales_(variances.cwiseSqrt().cwiseInverse()),
        root_(prior.root()),
        update_(variances.size(), 0) {
    if (prior.rank() == 0) return;
    Matrix precision = dense::gram(whiten(at_points(root_)).transpose());
    precision.diagonal().array() += 1;
    const dense::Cholesky factor = nearest_factor(std::move(precision));
    log_ratio_ = factor.log_determinant();
    root_ = factor.forward(dense::Panel(root_)).view();
    update_ = noise_solve(at_points(root_));
  }

  [[nodiscard]] Matrix solve(const Matrix& values) const override {
    return noise_solve(values) - update_ * (update_.transpose() * values);
  }
  [[nodiscard]] double log_determinant() const override {
    return variances.array().log().sum() + errors_.log_determinant() + log_ratio_;
  }
  [[nodiscard]] Tridiagonal tridiagonal() const override {
    const Tridiagonal noise = errors_.precision();
    return tridiagonal_of(variances, [&](Index i, Index j) {
      return scales_[i] * scales_[j] * (i == j ? noise.diagonal : noise.neighbours)[j] -
             update_.row(i).dot(update_.row(j));
    });
  }
  [[nodiscard]] BandedMatrix posterior_band() const override {
    BandedMatrix band(root_.rows());
    if (const dense::Panel root(root_); root_.cols() > 0) add_band(root, root, 1, band);
    return band;
  }
  [[nodiscard]] Matrix posterior_shift(const Matrix& residuals) const override {
    return root_ * (update_.transpose() * residuals);
  }

 private:
  [[nodiscard]] Matrix noise_solve(const Matrix& values) const {
    return scales_.asDiagonal() * errors_.solve(scales_.asDiagonal() * values);
  }

  ErrorCorrelation errors_;
  Vector scales_;  // the diagonal of S^-1
  Matrix root_, update_;
  double log_ratio_ = 0;
};

/// Where the points are on the prior's grid, if they have its noise and so few holes that it pays.
std::optional<std::vector<Index>> places_on_grid(const PointDesign& design) {
  const Index points = std::ssize(design.rows);
  const WholeGrid* grid = design.prior.grid.get();
  if (grid == nullptr || 2 * (std::ssize(grid->sites) - points) >= std::min(points, design.prior.rank()))
    return std::nullopt;
  std::vector<double> times(design.rows.size());
  std::ranges::transform(design.rows, times.begin(), &BasisRow::time);
  auto places = places_among(grid->sites, times);
  constexpr double kRounding = 1e-6;  // of the times, as it reaches a profile of the noise
  if (places && (design.variances.array() / grid->variances(*places).array() - 1).abs().maxCoeff() < kRounding)
    return places;
  return std::nullopt;
}

}  // namespace

Matrix PointDesign::noise_times(const Matrix& values) const {
  if (!correlation) return variances.asDiagonal() * values;
  const Vector deviations = variances.cwiseSqrt();
  return deviations.asDiagonal() * correlation->times(deviations.asDiagonal() * values);
}

Matrix PointDesign::whiten(const Matrix& errors) const {
  const Matrix scaled = variances.cwiseSqrt().cwiseInverse().asDiagonal() * errors;
  return correlation ? correlation->whiten(scaled) : scaled;
}

Matrix PointDesign::colour(const Matrix& normals) const {
  return variances.cwiseSqrt().asDiagonal() * (correlation ? correlation->colour(normals) : normals);
}

Matrix PointDesign::at_points(const Eigen::Ref<const Matrix>& coefficients) const {
  return Matrix::NullaryExpr(variances.size(), coefficients.cols(), [&](Index j, Index k) {
    return rows[j].values.dot(coefficients.col(k).segment<4>(rows[j].first));
  });
}

Matrix PointDesign::onto_splines(const Matrix& values) const {
  Matrix sums = Matrix::Zero(prior.mean.size(), values.cols());
  for (Index j = 0; j < values.rows(); ++j) {
    for (Index k = 0; k < values.cols(); ++k) sums.col(k).segment<4>(rows[j].first) += values(j, k) * rows[j].values;
  }
  return sums;
}

dense::Panel PointSystem::gram(const dense::Panel& transposed) const {
  const dense::Panel features = at_rows(transposed, rows);
  return dense::times_transposed(dense::Panel(solve(features.view().transpose()).transpose()), features);
}

std::unique_ptr<const PointSystem> cheapest_system(PointDesign design) {
  const SplineGaussian& prior = design.prior;
  if (prior.markov) {
    if (design.correlation) throw std::logic_error("a Markov process takes only independent errors");
    return std::make_unique<MarkovSystem>(std::move(design), *prior.markov);
  }
  if (auto errors = design.correlation)
    return std::make_unique<StateSpaceSystem>(std::move(design), *std::move(errors));
  if (prior.rank() == 0 || design.variances.array().isInf().all())
    return std::make_unique<DiagonalSystem>(std::move(design));
  if (prior.is_diagonal) return std::make_unique<BandedSystem>(std::move(design));
  if (auto places = places_on_grid(design)) return std::make_unique<GridSystem>(std::move(design), *std::move(places));
  if (std::ssize(design.rows) <= prior.rank()) return std::make_unique<DenseSystem>(std::move(design));
  return std::make_unique<LowRankSystem>(std::move(design));
}

}  // namespace bfda
