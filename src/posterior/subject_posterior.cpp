#include "posterior/subject_posterior.hpp"

#include <utility>

#include "core/text.hpp"
#include "model/marginalised_terms.hpp"
#include "posterior/population.hpp"
#include "sampler/transform.hpp"

namespace bfda {
namespace {

Matrix covariance_from_root(const Matrix& root) {
  return dense::gram(root.triangularView<Eigen::Lower>().solve(Matrix::Identity(root.rows(), root.rows())));
}

/// Of the sampled coordinates, a column for each draw.
Matrix mean_draws(const FitState& fit) {
  Matrix means(fit.model.rank(), std::ssize(fit.populations));
  for (Index j = 0; j < means.cols(); ++j) {
    const Population& own = fit.populations[j];
    means.col(j) = as_square(own.root).triangularView<Eigen::Lower>().solve(as_vector(own.mean));
  }
  return means;
}

Vector estimated_mean(const FitState& fit) {
  if (const FixedEffects* effects = fit.model.effects()) return effects->estimates.col(0);
  return fit.model.sampled.mean + fit.model.sampled.root() * mean_draws(fit).rowwise().mean();
}

UnitCovariance under_levels(const FitState& fit, const Vector& mean, const Population& levels) {
  return unit_covariance(fit.model, mean, covariance_from_root(between_root(levels)),
                         covariance_from_root(within_root(levels)),
                         std::pow(fit.model.sampled.unit, 2) / levels.noise_precision);
}

/// As many as are cheap beside the rest of a fit. The fewer the subjects, the more the draws differ.
std::vector<Population> affordable_levels(const FitState& fit) {
  constexpr double kWork = 6e9, kCurveOverhead = 4e5, kMost = 16, kFewest = 4;
  const auto splines = static_cast<double>(fit.model.basis.size());
  const double each = kCurveOverhead + 4 * std::pow(splines, 3) +
                      100 * static_cast<double>(fit.summary.observations) / static_cast<double>(fit.curves);
  const double count = std::min(kMost, kWork / (each * static_cast<double>(fit.curves)));
  if (count < kFewest) return {average(fit.levels)};
  std::vector<Population> chosen;
  for (const Population* own : thin(fit.levels, static_cast<std::size_t>(count))) chosen.push_back(*own);
  return chosen;
}

}  // namespace

UnitCovariance unit_covariance(const FitState& fit, const Population& levels) {
  return under_levels(fit, fit.model.sampled.mean, levels);
}

void require_part(const FitState& fit, CovariancePart part) {
  if (part != CovariancePart::total && !fit.model.levels)
    reject("--part {} needs a fit with subjects: fit again with --subject", name_of(part));
}

FitState covariance_part(const FitState& fit, CovariancePart part) {
  const auto& [between, within] = *fit.model.levels;
  const bool has_between = part != CovariancePart::within, has_within = part != CovariancePart::between;
  const auto chosen = [&](const Matrix& first, const Matrix& second) {
    return side_by_side(first.leftCols(has_between ? first.cols() : 0),
                        second.leftCols(has_within ? second.cols() : 0));
  };
  Terms terms;
  if (const Matrix rest = chosen(between.rest, within.rest); rest.cols() > 0) {
    const double share = has_between ? between.rest.squaredNorm() / rest.squaredNorm() : 0;
    const double units = 1 / (share * share / between.units + (1 - share) * (1 - share) / within.units);
    terms.push_back(std::make_shared<FixedDirections>(rest / std::sqrt(fit.noise_variance), units, 0, std::nullopt));
  }
  FitState view{
      .data = fit.data,
      .model = Model(fit.model.domain, fit.model.basis,
                     {estimated_mean(fit), chosen(between.loadings, within.loadings)}, fit.noise_variance, terms),
      .noise_variance = fit.noise_variance,
      .grid = fit.grid,
      .seed = fit.seed,
      .level = fit.level,
      .bands = fit.bands};
  for (const Population& both : fit.levels) {
    const Matrix root = has_between && has_within ? as_square(both.root)
                        : has_between             ? between_root(both)
                                                  : within_root(both);
    view.populations.push_back({to_list(root), std::vector<double>(root.rows()), both.noise_precision});
  }
  return view;
}

SubjectPosteriors::SubjectPosteriors(const FitState& fit, const SubjectCurves& subjects, const Rival* rival)
    : model_(rival != nullptr ? fit.model.of_rival(*rival) : fit.model), subjects_(subjects) {
  constexpr Index kErrors = 48;
  if (fit.original) guest_model_ = rival != nullptr ? fit.original->model.of_rival(*rival) : fit.original->model;
  if (rival != nullptr) {
    draws_.push_back(unit_covariance(model_, model_.sampled.mean, rival->levels->between.leading,
                                     rival->levels->within.leading, rival->noise_variance));
  } else {
    const Vector mean = estimated_mean(fit);
    for (const Population& levels : affordable_levels(fit)) draws_.push_back(under_levels(fit, mean, levels));
  }
  errors_each_ = divide_up(kErrors, std::ssize(draws_));

  const FixedEffects* effects = fit.model.effects();
  directions_ = effects != nullptr ? effects->directions : fit.model.sampled.root();
  Matrix all = effects != nullptr ? effects->errors : mean_draws(fit);
  all.colwise() -= all.rowwise().mean().eval();
  const Index count = errors_each_ * std::ssize(draws_), size = directions_.cols();
  errors_ = Matrix::NullaryExpr(all.rows(), count,
                                [&](Index i, Index j) { return all(i, (2 * j + 1) * all.cols() / (2 * count)); });
  const Vector lengths = directions_.colwise().norm();
  Matrix by_function(size * count, all.rows() / size);
  for (Index f = 0; f < by_function.cols(); ++f)
    by_function.col(f) = (lengths.asDiagonal() * errors_.middleRows(f * size, size)).reshaped();
  leverages_ =
      dense::gram(by_function.transpose()) / static_cast<double>(count) / mean_distribution(fit).total_variance();
  if (rival == nullptr) return;
  // On other splines, values stand for the errors' coefficients.
  std::vector<double> times(model_.basis.size());
  for (Index k = 0; k < model_.basis.size(); ++k) times[k] = model_.basis.centre(k);
  directions_ = fit.model.basis.evaluate(times, directions_);
}

Matrix SubjectPosteriors::mean_errors(std::size_t draw, const Vector& covariates, Index count) const {
  const Index size = directions_.cols();
  if (count == 0) return Matrix(directions_.rows(), 0);
  const auto own = errors_.middleCols(static_cast<Index>(draw) * errors_each_, count);
  Matrix sum = own.topRows(size);
  for (Index j = 0; j < covariates.size(); ++j) sum += covariates[j] * own.middleRows((j + 1) * size, size);
  return dense::product(directions_, sum);
}

Matrix SubjectPosteriors::residuals(const Conditional& conditional, const CurveView& curve, const Matrix& errors) {
  const Vector own = conditional.residuals(curve);
  return errors.cols() > 0 ? side_by_side(own, -conditional.at_points(errors)) : Matrix(own);
}

Index SubjectPosteriors::error_count(const SubjectBatch& batch, std::size_t subject) const {
  constexpr double kNegligibleLeverage = 0.01;  // a band's variance grows by less than this share
  for (std::uint32_t k = batch.starts()[subject]; k < batch.starts()[subject + 1]; ++k) {
    Vector row(leverages_.rows());
    row << 1, batch.design().col(k);
    if (row.dot(leverages_ * row) > kNegligibleLeverage) return errors_each_;
  }
  return 0;
}

void SubjectPosteriors::condition_under(std::size_t draw, const SubjectBatch& batch,
                                        std::span<const SubjectBatch::Piece> pieces,
                                        std::vector<Posterior>& posteriors) const {
  const UnitCovariance& unit = draws_[draw];
  const Index size = unit.between_rows.rows();
  std::vector<std::size_t> subject_of;
  for (std::size_t i = 0; i < batch.subjects(); ++i) {
    subject_of.resize(batch.starts()[i + 1], i);
    posteriors[i][draw].means.setZero(size, 1 + error_count(batch, i));
  }
  std::vector<Matrix> grams;
  std::vector<std::vector<std::uint32_t>> patterns(batch.subjects());
  Conditional conditional(model_.basis, unit.within[0]);
  for (const SubjectBatch::Piece& piece : pieces) {
    conditional.observe(batch.view(piece.curves[0]), unit.noise_variance);
    if (piece.is_first) grams.emplace_back(conditional.gram(unit.between_rows).view());
    Index width = 0;
    for (const std::size_t k : piece.curves) width += posteriors[subject_of[k]][draw].means.cols();
    Matrix columns(conditional.variances().size(), width);
    width = 0;
    for (const std::size_t k : piece.curves) {
      const Index count = posteriors[subject_of[k]][draw].means.cols();
      columns.middleCols(std::exchange(width, width + count), count) = residuals(
          conditional, batch.view(k), mean_errors(draw, batch.design().col(static_cast<Index>(k)), count - 1));
      patterns[subject_of[k]].push_back(piece.pattern);
    }
    columns = dense::product(unit.between_rows, conditional.score(columns));
    width = 0;
    for (const std::size_t k : piece.curves) {
      Matrix& scores = posteriors[subject_of[k]][draw].means;
      scores += columns.middleCols(std::exchange(width, width + scores.cols()), scores.cols());
    }
  }
  std::map<std::vector<std::uint32_t>, std::shared_ptr<const dense::Panel>> roots;
  for (std::size_t i = 0; i < batch.subjects(); ++i) {
    std::shared_ptr<const dense::Panel>& root = roots[patterns[i]];
    if (!root) {
      Matrix precision = unit.between_precisions[0];
      for (const std::uint32_t pattern : patterns[i]) precision += grams[pattern];
      root = std::make_shared<dense::Panel>(nearest_factor(std::move(precision)).inverse_root());
    }
    Moments& own = posteriors[i][draw];
    own.root = root;
    own.means = dense::product(*root, dense::product(own.means.transpose(), root->view()).transpose());
  }
}

std::vector<SubjectPosteriors::Posterior> SubjectPosteriors::condition(std::span<const Subject> subjects) const {
  const SubjectBatch batch(subjects_, subjects, model_, guest_model_ ? &*guest_model_ : nullptr);
  const std::vector<SubjectBatch::Piece> pieces = batch.pieces();
  std::vector<Posterior> posteriors(subjects.size(), Posterior(draws_.size()));
  for (std::size_t draw = 0; draw < draws_.size(); ++draw) condition_under(draw, batch, pieces, posteriors);
  return posteriors;
}

}  // namespace bfda
