#include "condition/marginalised_posterior.hpp"

#include <numeric>

#include "condition/conditional.hpp"

namespace bfda {
namespace {

class EmptyPosterior : public MarginalisedPosterior {
 public:
  EmptyPosterior(const Model& model, const std::vector<BasisRow>& rows, const CurveView& points)
      : model_(model), rows_(rows), points_(points) {}

  [[nodiscard]] Vector mean(const CurveView& /*curve*/, const Vector& rest) const override { return 0 * rest; }
  [[nodiscard]] Matrix uncorrected(const Matrix& errors) const override { return errors; }
  [[nodiscard]] BandedMatrix band() const override { return BandedMatrix(model_.basis.size()); }
  [[nodiscard]] Matrix covariance(const Matrix& weights) const override {
    return Matrix::Zero(weights.rows(), weights.rows());
  }
  void standardise(Matrix& residuals, const Address& /*address*/) const override {
    for (Index j = 0; j < residuals.rows(); ++j)
      residuals.row(j) *= std::sqrt(model_.marginalised.precision(rows_[j], points_.weight(j)));
  }

 protected:
  [[nodiscard]] const std::vector<BasisRow>& rows() const { return rows_; }
  [[nodiscard]] double weight(std::size_t point) const { return points_.weight(point); }

 private:
  const Model& model_;
  const std::vector<BasisRow>& rows_;
  CurveView points_;
};

class FineDetailPosterior final : public EmptyPosterior {
 public:
  FineDetailPosterior(const Model& model, const std::vector<BasisRow>& rows, const CurveView& points)
      : EmptyPosterior(model, rows, points),
        prior_(model.marginalised.fine.cwiseMax(1e-12).cwiseInverse()),
        system_(prior_.size()) {
    for (std::size_t j = 0; j < rows.size(); ++j) rows[j].add_outer(points.weight(j), system_);
    for (Index k = 0; k < prior_.size(); ++k) system_(k, k) += prior_[k];
    system_.factor();
  }

  [[nodiscard]] Vector mean(const CurveView& curve, const Vector& rest) const override {
    Vector sums = Vector::Zero(prior_.size());
    for (std::size_t j = 0; j < curve.values.size(); ++j) {
      const BasisRow& row = rows()[j];
      sums.segment<4>(row.first) += weight(j) * (curve.adjusted(j) - row.dot(rest)) * row.values;
    }
    return system_.solve(std::move(sums));
  }
  [[nodiscard]] Matrix uncorrected(const Matrix& errors) const override {
    return system_.solve_rows(errors.transpose() * prior_.asDiagonal()).transpose();
  }
  [[nodiscard]] BandedMatrix band() const override { return system_.inverse_band(); }
  [[nodiscard]] Matrix covariance(const Matrix& weights) const override {
    return dense::product(system_.solve_rows(weights), weights.transpose());
  }

 private:
  Vector prior_;  // precisions
  BandedMatrix system_;
};

class FixedDirectionsPosterior final : public MarginalisedPosterior {
 public:
  FixedDirectionsPosterior(const FixedDirections& fixed, const std::vector<BasisRow>& rows, const CurveView& points)
      : fixed_(fixed),
        conditional_(fixed.gaussian),
        deviations_(Vector::NullaryExpr(std::ssize(rows), [&](Index j) { return 1 / std::sqrt(points.weight(j)); })) {
    conditional_.factor(rows, deviations_.cwiseAbs2());
  }

  [[nodiscard]] Vector mean(const CurveView& curve, const Vector& rest) const override {
    return conditional_.posterior_shift(curve.adjusted() - conditional_.at_points(rest));
  }
  [[nodiscard]] Matrix uncorrected(const Matrix& errors) const override { return conditional_.uncorrected(errors); }
  [[nodiscard]] BandedMatrix band() const override { return conditional_.posterior_band(); }
  [[nodiscard]] Matrix covariance(const Matrix& weights) const override {
    return conditional_.posterior_covariance(weights);
  }
  /// Leaves a draw of the noise from its posterior: one from its prior, corrected by what a drawn curve misses.
  void standardise(Matrix& residuals, const Address& address) const override {
    const dense::Panel& root = fixed_.gaussian.transposed_root;
    std::vector<std::uint32_t> items(round_up<std::size_t>(residuals.cols(), kLineBytes));
    std::iota(items.begin(), items.end(), 0U);
    dense::Panel normals(residuals.cols(), root.rows() + residuals.rows());
    dense::fill_normals(address, items.data(), normals);
    const Matrix noise = normals.view().rightCols(residuals.rows()).transpose();
    const Matrix curves = dense::product(dense::Panel(normals.view().leftCols(root.rows())), root.view()).transpose();
    residuals /= 1 - fixed_.leverage;  // as they would be had the curve no share in the covariance
    residuals -= conditional_.at_points(curves) + deviations_.asDiagonal() * noise;
    residuals = noise + deviations_.asDiagonal() * conditional_.times_columns(residuals);
  }

 private:
  const FixedDirections& fixed_;
  Conditional conditional_;
  Vector deviations_;  // of the points' noise, over a typical one's
};

}  // namespace

std::unique_ptr<MarginalisedPosterior> marginalised_posterior(const Model& model, const std::vector<BasisRow>& rows,
                                                              const CurveView& points) {
  if (model.marginalised.has_fixed_directions())
    return std::make_unique<FixedDirectionsPosterior>(model.marginalised.fixed, rows, points);
  if (model.marginalised.fine.size() > 0) return std::make_unique<FineDetailPosterior>(model, rows, points);
  return std::make_unique<EmptyPosterior>(model, rows, points);
}

}  // namespace bfda
