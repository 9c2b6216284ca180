#include "condition/conditional.hpp"

namespace bfda {

void Conditional::factor(const std::vector<BasisRow>& rows, const Vector& variances) {
  if (std::ranges::equal(rows, rows_, {}, &BasisRow::time, &BasisRow::time) && variances == variances_) return;
  rows_ = rows;
  variances_ = variances;
  diagonal_.resize(0);
  way_ = cheapest_way();
  if (way_ == Way::grid) {
    holes_.emplace(gaussian_->grid->precision, other_places(places_, std::ssize(gaussian_->grid->sites)));
  } else if (way_ == Way::coordinates) {
    factor_coordinates();
  } else {
    among_rows(gaussian_->covariance.view(), rows, posterior_);
    posterior_.view().diagonal() += variances_;
    whole_ = nearest_factor(posterior_.view()).inverse();
  }
}

Conditional::Way Conditional::cheapest_way() {
  const Index points = std::ssize(rows_), rank = gaussian_->transposed_root.rows();
  const WholeGrid* grid = gaussian_->grid.get();
  if (grid != nullptr && 2 * (std::ssize(grid->sites) - points) < std::min(points, rank)) {
    std::vector<double> times(rows_.size());
    std::ranges::transform(rows_, times.begin(), &BasisRow::time);
    constexpr double kRounding = 1e-6;  // of the times, as it reaches a profile of the noise
    if (auto places = places_among(grid->sites, times);
        places && (variances_.array() / grid->variances(*places).array() - 1).abs().maxCoeff() < kRounding)
      return places_ = *std::move(places), Way::grid;
  }
  return points <= rank ? Way::points : Way::coordinates;
}

void Conditional::factor_coordinates() {
  const dense::Panel& root = gaussian_->transposed_root;
  gram_ = BandedMatrix(root.columns());
  for (Index j = 0; j < variances_.size(); ++j) rows_[j].add_outer(1 / variances_[j], gram_);
  dense::Panel precision;
  dense::multiply_transposed(dense::Panel(gram_.left_product(root.view())), root, precision);
  precision.view().diagonal().array() += 1;
  posterior_.reset(root.columns(), root.columns());
  dense::add_gram(nearest_factor(precision.view()).forward(dense::Panel(root.view().transpose())), posterior_);
  posterior_.view().triangularView<Eigen::StrictlyUpper>() = posterior_.view().transpose();
}

const Vector& Conditional::diagonal() {
  if (diagonal_.size() > 0) return diagonal_;
  const Index points = variances_.size();
  const auto fill = [&](const auto& entry) {
    constexpr double kRounding = 1e-13;
    diagonal_ = Vector::NullaryExpr(
        points, [&](Index j) { return std::max(entry(j, j), way_ == Way::points ? 0 : kRounding / variances_[j]); });
    neighbours_ = Vector::NullaryExpr(points - 1, [&](Index j) { return entry(j + 1, j); });
  };
  if (way_ == Way::points) {
    fill(whole_);
  } else if (way_ == Way::coordinates) {
    fill([&](Index i, Index j) {
      const double covariance =
          rows_[i].values.dot(posterior_.view().block<4, 4>(rows_[i].first, rows_[j].first) * rows_[j].values);
      return ((i == j ? 1 : 0) - covariance / variances_[i]) / variances_[j];
    });
  } else {
    const dense::Panel& whole = gaussian_->grid->precision;
    const Matrix lost = holes_->reach(whole).view().transpose();
    fill([&](Index i, Index j) {
      return whole(places_[i], places_[j]) - lost.col(places_[i]).dot(lost.col(places_[j]));
    });
  }
  return diagonal_;
}

Matrix Conditional::at_points(const Matrix& coefficients) const {
  return Matrix::NullaryExpr(variances_.size(), coefficients.cols(), [&](Index j, Index k) {
    return rows_[j].values.dot(coefficients.col(k).segment<4>(rows_[j].first));
  });
}

Matrix Conditional::onto_splines(const Matrix& values) const {
  Matrix sums = Matrix::Zero(gaussian_->covariance.rows(), values.cols());
  for (Index k = 0; k < values.cols(); ++k) {
    for (Index j = 0; j < values.rows(); ++j) sums.col(k).segment<4>(rows_[j].first) += values(j, k) * rows_[j].values;
  }
  return sums;
}

Vector Conditional::times(const Vector& residuals) const {
  return way_ == Way::points ? Vector(whole_ * residuals) : Vector(times_columns(residuals));
}

Matrix Conditional::times_columns(const Matrix& residuals) const {
  if (way_ == Way::points) return dense::product(whole_, residuals);
  if (way_ == Way::coordinates) {
    const Vector precisions = variances_.cwiseInverse();
    const Matrix followed = at_points(dense::product(posterior_, onto_splines(precisions.asDiagonal() * residuals)));
    return precisions.asDiagonal() * (residuals - followed);
  }
  const dense::Panel& whole = gaussian_->grid->precision;
  Matrix scores = Matrix::Zero(whole.rows(), residuals.cols());
  scores(places_, Eigen::indexing::all) = residuals;
  scores = dense::product(whole, scores);
  dense::Panel filled;
  dense::multiply_transposed(holes_->columns(whole), holes_->expected(scores), filled);
  return (scores + filled.view())(places_, Eigen::indexing::all);
}

Matrix Conditional::information(const Matrix& coefficients) const {
  if (way_ != Way::coordinates) return onto_splines(times_columns(at_points(coefficients)));
  const auto weighted = [&](const Matrix& columns) -> Matrix {
    return gram_.left_product(columns.transpose()).transpose();
  };
  return weighted(coefficients - dense::product(posterior_, weighted(coefficients)));
}

BandedMatrix Conditional::posterior_band() const {
  if (way_ == Way::coordinates) return band_of(posterior_.view());
  BandedMatrix band = way_ == Way::grid ? gaussian_->grid->band : band_of(gaussian_->covariance.view());
  if (way_ == Way::grid) {
    const dense::Panel lost_information = holes_->reach(gaussian_->grid->gain);
    add_band(lost_information, lost_information, 1, band);
  } else {
    const dense::Panel cross = at_rows(gaussian_->covariance, rows_);
    add_band(dense::Panel(dense::product(cross, whole_)), cross, -1, band);
  }
  return band;
}

}  // namespace bfda
