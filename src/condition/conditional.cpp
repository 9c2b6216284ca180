#include "condition/conditional.hpp"

namespace bfda {

void Conditional::factor(const std::vector<BasisRow>& rows, const Vector& variances) {
  if (std::ranges::equal(rows, rows_, {}, &BasisRow::time, &BasisRow::time) && variances == variances_) return;
  rows_ = rows;
  variances_ = variances;
  diagonal_.resize(0);
  algorithm_ = cheapest_algorithm();
  if (algorithm_ == Algorithm::grid) {
    holes_.emplace(gaussian_->grid->precision, other_places(places_, std::ssize(gaussian_->grid->sites)));
  } else if (algorithm_ == Algorithm::coordinates) {
    factor_coordinates();
  } else {
    among_rows(gaussian_->covariance.view(), rows, posterior_);
    posterior_.view().diagonal() += variances_;
    whole_ = nearest_factor(posterior_.view()).inverse();
  }
}

Conditional::Algorithm Conditional::cheapest_algorithm() {
  const Index points = std::ssize(rows_), rank = gaussian_->transposed_root.rows();
  const WholeGrid* grid = gaussian_->grid.get();
  if (grid != nullptr && 2 * (std::ssize(grid->sites) - points) < std::min(points, rank)) {
    std::vector<double> times(rows_.size());
    std::ranges::transform(rows_, times.begin(), &BasisRow::time);
    constexpr double kRounding = 1e-6;  // of the times, as it reaches a profile of the noise
    if (auto places = places_among(grid->sites, times);
        places && (variances_.array() / grid->variances(*places).array() - 1).abs().maxCoeff() < kRounding) {
      places_ = *std::move(places);
      return Algorithm::grid;
    }
  }
  return points <= rank ? Algorithm::points : Algorithm::coordinates;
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
    diagonal_ = Vector::NullaryExpr(points, [&](Index j) {
      return std::max(entry(j, j), algorithm_ == Algorithm::points ? 0 : kRounding / variances_[j]);
    });
    neighbours_ = Vector::NullaryExpr(points - 1, [&](Index j) { return entry(j + 1, j); });
  };
  if (algorithm_ == Algorithm::points) {
    fill(whole_);
  } else if (algorithm_ == Algorithm::coordinates) {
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

const Vector& Conditional::neighbours() {
  (void)diagonal();
  return neighbours_;
}

Conditional::LeaveOneOut Conditional::leave_one_out(const Vector& residuals) {
  return {times(residuals).cwiseQuotient(diagonal()), diagonal().cwiseInverse()};
}

Vector Conditional::posterior_shift(const Vector& residuals) const {
  return dense::product(gaussian_->covariance, onto_splines(times(residuals)));
}

Matrix Conditional::uncorrected(const Matrix& errors) const {
  return errors - dense::product(gaussian_->covariance, information(errors));
}

Matrix Conditional::posterior_covariance(const Matrix& functionals) const {
  return dense::product(functionals, uncorrected(dense::product(gaussian_->covariance, functionals.transpose())));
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
  return algorithm_ == Algorithm::points ? Vector(whole_ * residuals) : Vector(times_columns(residuals));
}

Matrix Conditional::times_columns(const Matrix& residuals) const {
  if (algorithm_ == Algorithm::points) return dense::product(whole_, residuals);
  if (algorithm_ == Algorithm::coordinates) {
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
  if (algorithm_ != Algorithm::coordinates) return onto_splines(times_columns(at_points(coefficients)));
  const auto weighted = [&](const Matrix& columns) -> Matrix {
    return gram_.left_product(columns.transpose()).transpose();
  };
  return weighted(coefficients - dense::product(posterior_, weighted(coefficients)));
}

BandedMatrix Conditional::posterior_band() const {
  if (algorithm_ == Algorithm::coordinates) return band_of(posterior_.view());
  BandedMatrix band = algorithm_ == Algorithm::grid ? gaussian_->grid->band : band_of(gaussian_->covariance.view());
  if (algorithm_ == Algorithm::grid) {
    const dense::Panel lost_information = holes_->reach(gaussian_->grid->gain);
    add_band(lost_information, lost_information, 1, band);
  } else {
    const dense::Panel cross = at_rows(gaussian_->covariance, rows_);
    add_band(dense::Panel(dense::product(cross, whole_)), cross, -1, band);
  }
  return band;
}

}  // namespace bfda
