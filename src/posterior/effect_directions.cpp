#include "posterior/effect_directions.hpp"

#include "core/text.hpp"

namespace bfda {
namespace {

constexpr Index kSmoothDirections = 128, kFewestDirections = 8;
constexpr Index kMostEntries = 4'000'000;  // of D, which is stored with the fit

Matrix cosine_rows(Index count, Index size) {
  return Matrix::NullaryExpr(count, size, [n = static_cast<double>(size)](Index j, Index k) {
    return std::sqrt((j == 0 ? 1 : 2) / n) * std::cos(kPi * static_cast<double>(j * (2 * k + 1)) / (2 * n));
  });
}

/// Each function gets this many even if the curves are smooth.
Index least_allowance(Index splines, Index functions) {
  constexpr Index kMostUnknowns = 1500;
  return std::max(std::min({kSmoothDirections, kMostUnknowns / functions, kMostEntries / splines}), kFewestDirections);
}

/// What a few seconds pay for. Each group's information is a product of the directions, and so is the band of each
/// curve while the curves are few. Under a dense covariance, a group also multiplies them by that.
Index allowance(const SplineGaussian& curves, const EffectDirections::Study& study) {
  constexpr double kWork = 5e10, kFewCurves = 1000;
  constexpr Index kMostUnknowns = 3000;
  const Index splines = curves.mean.size();
  const auto size = static_cast<double>(splines);
  double most = std::sqrt(kWork / (size * (study.groups + std::min(study.curves, kFewCurves))));
  if (!curves.markov) most = std::min(most, kWork / (size * size * study.groups));
  const Index paid = std::min({static_cast<Index>(most), kMostUnknowns / study.functions, kMostEntries / splines});
  return std::min(splines, std::max(paid, least_allowance(splines, study.functions)));
}

/// Rows whose scatter stands for the curves' covariance and the effects' together.
Matrix typical_variation(const SplineGaussian& curves, const Matrix& effects) {
  constexpr Index kDraws = 16;
  const Index splines = curves.mean.size();
  const Matrix normals =
      dense::normals({0, 4, 0, Purpose::plug_in}, kDraws, curves.rank() + splines) / std::sqrt(kDraws);
  Matrix rows(kDraws + effects.rows(), splines);
  rows.topRows(kDraws) = normals.leftCols(curves.rank()) * curves.transposed_root.view();
  if (curves.markov) rows.topRows(kDraws) += curves.markov->colour_rows(normals.rightCols(splines));
  if (effects.rows() > 0) rows.bottomRows(effects.rows()) = effects;
  return rows;
}

/// Appends what the orthonormal `rows` lack of the sampled directions. Otherwise that remainder would give away each
/// curve's score, and an effect along a sampled direction would be taken for a chance difference in the scores.
Matrix with_sampled(const Matrix& rows, const Matrix& sampled) {
  constexpr double kNegligible = 1e-10;  // of their variance
  const Matrix rest = sampled - dense::product(dense::product(sampled, rows.transpose()), rows);
  const Spectrum spectrum = decompose_symmetric(dense::gram(rest));
  const Index count = spectrum.count_above(kNegligible * sampled.squaredNorm());
  Matrix all(rows.rows() + count, rows.cols());
  all << rows, (spectrum.vectors.leftCols(count).transpose() * rest).rowwise().normalized();
  return all;
}

/// D' C D
Matrix covariance_along(const dense::Panel& rows, const Matrix& covariance) {
  return dense::product(rows, dense::product(rows, covariance).transpose());
}

Matrix covariance_along(const dense::Panel& rows, const SplineGaussian& curves) {
  if (!curves.markov) return covariance_along(rows, Matrix(curves.covariance.view()));
  return dense::gram(curves.markov->loadings(rows.view())) +
         dense::gram(dense::times_transposed(rows, curves.transposed_root).view());
}

}  // namespace

EffectDirections::EffectDirections(const Model& model, const SplineGaussian& curves, const Study& study)
    : circumference_(model.basis.periodic() ? 1 : 0),
      level_(curves.total_variance() / static_cast<double>(model.basis.size())) {
  const Index splines = model.basis.size(), most = allowance(curves, study);
  sites_ = Vector::NullaryExpr(splines, [&](Index k) { return model.basis.centre(k); }) /
           (model.domain.to - model.domain.from);
  if (curves.markov) {
    choose(cosine_rows(most, splines), std::min(splines, kSmoothDirections), curves, study);
    // Fewer sites carry the leading cosines as well.
    const Index count = std::min(splines, 2 * kSmoothDirections);
    sites_ = Vector::LinSpaced(count, sites_[0], sites_[splines - 1]).eval();
    leading_at_sites_.assign(std::sqrt(static_cast<double>(splines) / static_cast<double>(count)) *
                             cosine_rows(std::min(size(), kSmoothDirections), count));
    rows_.assign(with_sampled(rows_.view(), curves.transposed_root.view()));
  } else {
    constexpr double kShortestRange = 0.05;
    const Spectrum spectrum = decompose_symmetric(curves.covariance.view() + level_ * matern(kShortestRange));
    choose(spectrum.vectors.leftCols(most).transpose(),
           std::min(spectrum.count_above(1e-13 * spectrum.values[0]), kSmoothDirections), curves, study);
    leading_at_sites_.assign(rows_.view().topRows(std::min(size(), kSmoothDirections)));
  }
  narrowest_prior_ = covariance_along(rows_, curves);
  narrowest_prior_.topLeftCorner(leading(), leading()) += coordinates(matern(1));
}

/// An effect as large as the curves' variation may lose half of its standard error to the directions that are left out.
void EffectDirections::choose(const Matrix& candidates, Index usual, const SplineGaussian& curves, const Study& study) {
  constexpr double kManyCurves = 400;
  const Matrix variation = typical_variation(curves, study.effects);
  const Vector variances = dense::product(candidates, variation.transpose()).rowwise().squaredNorm();
  const double harmless = curves.total_variance() / (4 * std::min(study.curves, kManyCurves));
  const Index splines = candidates.cols();
  Index count = std::min(usual, least_allowance(splines, study.functions));
  double left = variation.squaredNorm() - variances.head(count).sum();
  const auto lacks_detail = [&] { return splines > kSmoothDirections && left > harmless; };
  for (; lacks_detail() && count < candidates.rows(); ++count) left -= variances[count];
  rows_.assign(candidates.topRows(count));
  if (lacks_detail()) {
    warning_ = fmt::format(
        "the curves have finer detail than an effect's {} degrees of freedom can follow, so the effects lack it, and "
        "their bands and the mean's are too narrow for it. To test such detail, fit a shorter stretch of time",
        count);
  } else if (count < usual && splines * usual <= kMostEntries) {
    warning_ = fmt::format(
        "with so many terms, each effect has only {} degrees of freedom: test a fine one with fewer --terms", count);
  }
}

Matrix EffectDirections::matern(double range) const {
  return MaternTable(kSmoothness).among(sites_ / range, circumference_ / range);
}

Matrix EffectDirections::coordinates(const Matrix& correlation) const {
  return level_ * covariance_along(leading_at_sites_, correlation);
}

MeanPrior EffectDirections::leading_priors() const {
  return {sites_, circumference_, [this](const Matrix& correlation) { return coordinates(correlation); },
          narrowest_prior_.topLeftCorner(leading(), leading())};
}

}  // namespace bfda
