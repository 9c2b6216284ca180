#include "posterior/effect_checks.hpp"

#include "core/dense.hpp"
#include "core/processes.hpp"
#include "core/text.hpp"

namespace bfda {
namespace {

/// The model has the differences between the cells already.
void standardise_by_cell(const Matrix& design, const DesignCells& cells, const Eigen::ArrayXd& used,
                         Eigen::ArrayXd& sizes) {
  const auto cell = [&](Index i) { return cells.of(design.col(i).tail(design.rows() - 1)); };
  Eigen::Array2Xd sums = Eigen::Array2Xd::Zero(2, static_cast<Index>(cells.size()));
  for (Index i = 0; i < sizes.size(); ++i) sums.col(cell(i)) += Eigen::Array2d(used[i], sizes[i]);
  processes::sum({sums.data(), static_cast<std::size_t>(sums.size())});
  for (Index i = 0; i < sizes.size(); ++i) sizes[i] *= sizes[i] > 0 ? sums(0, cell(i)) / sums(1, cell(i)) : 0;
}

}  // namespace

void check_subject_effects(const SubjectCurves& subjects, const FixedEffects& effects,
                           std::vector<std::string>& warnings) {
  constexpr double kHigh = 0.49, kMuch = 0.25;  // each of two subjects in a group has a leverage of a half
  const SubjectDesign design(subjects, &effects);
  Vector all = Vector::Zero(design.inverse_scatter.rows()), few = all;
  for (const Subject& subject : subjects.owned()) {
    const Vector covariates = effects.design({subjects.own(), subject.members[0].index, 1});
    const Vector shares = (design.inverse_scatter * design.subject_row(covariates)).cwiseAbs2();
    all += shares;
    if (design.subject_leverage(covariates) > kHigh) few += shares;
  }
  for (Vector* sums : {&all, &few}) processes::sum({sums->data(), static_cast<std::size_t>(sums->size())});
  std::vector<std::string> terms;
  for (Index j = 1; j < all.size(); ++j) {
    if (few[j] > (1 - kMuch) * all[j]) terms.push_back(effects.table.variables().names[design.subject_terms[j - 1]]);
  }
  if (terms.empty()) return;
  warnings.push_back(fmt::format(
      "the effect of {} rests on one or two subjects, so its band and test lean on the prior: about five in each group "
      "are needed",
      list_some(terms)));
}

void check_effects(const Matrix& design, const Vector& departures, const DesignCells& cells,
                   const std::vector<std::string>& terms, Matrix& errors, std::vector<std::string>& warnings) {
  constexpr double kLone = 0.99, kClearly = 2.5, kMuch = 0.25;
  Matrix gram = dense::product(design, design.transpose());
  processes::sum({gram.data(), static_cast<std::size_t>(gram.size())});
  // A least-squares estimate is sum_i w_i y_i, so its variance is sum_i w_i^2 Var(y_i). With each curve's squared
  // departure over 1 - leverage for its variance, that is the HC2 estimator of MacKinnon and White (1985).
  const Matrix weights = dense::product(dense::Cholesky(gram).inverse(), design);
  const Eigen::ArrayXd leverages = weights.cwiseProduct(design).colwise().sum();
  const Eigen::ArrayXd aside = departures.array().isNaN().cast<double>();
  const Eigen::ArrayXd lone = (leverages > kLone).cast<double>(), used = (1 - aside) * (1 - lone);
  Eigen::ArrayXd sizes = (used > 0).select(departures.array() / (1 - leverages), 0);
  if (cells.size() > 1) standardise_by_cell(design, cells, used, sizes);
  const auto total = [](const Eigen::ArrayXd& values) {
    double sum = values.sum();
    processes::sum({&sum, 1});
    return sum;
  };
  const double count = total(used), usual = total(sizes) / count;
  const double spread = std::sqrt(total(used * (sizes - usual).square()) / count);
  const Index directions = errors.rows() / design.rows();
  for (Index j = 1; j < design.rows(); ++j) {
    const std::string term = in_quotes(terms[j - 1]);
    Eigen::ArrayXd shares = weights.row(j).array().square();
    shares /= total(shares);
    if (total(shares * aside) > kMuch) {
      warnings.push_back(fmt::format(
          "the effect of {} rests on curves that were set aside as unlike the others, so its band and test say nothing "
          "of those: look at them, or give --noise constant",
          term));
    } else if (total(shares * lone) > kMuch) {
      warnings.push_back(fmt::format("the effect of {} rests on one curve: check its covariates for a slip", term));
    } else {
      shares *= used / total(shares * used);
      const double own = total(shares * sizes);
      if (!(own - usual > kClearly * spread * std::sqrt(total((shares - used / count).square())))) continue;
      const double widening = std::sqrt(own / usual);
      errors.middleRows(j * directions, directions) *= widening;
      if (own < (1 + kMuch) * usual) continue;
      warnings.push_back(fmt::format(
          "the curves on which the effect of {} rests vary more than the others, though the model has one covariance: "
          "its band and test were widened {:.1f} times",
          term, widening));
    }
  }
}

}  // namespace bfda
