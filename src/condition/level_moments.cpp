#include "condition/level_moments.hpp"

#include <numeric>

#include "common/parallel.hpp"
#include "core/processes.hpp"

namespace bfda {
namespace {

void sum_processes(Matrix& values) {
  processes::sum({values.data(), static_cast<std::size_t>(values.size())});
}

/// The scatter and the count of each cell's units.
std::vector<LevelMoments> scatter_by_cell(const Matrix& scores, const Vector& weights, std::size_t cells,
                                          const auto& cell_of) {
  std::vector<Members> members(cells);
  for (Index i = 0; i < scores.cols(); ++i) members[cell_of(i)].push_back(i);
  std::vector<LevelMoments> moments;
  for (const Members& own : members) {
    moments.push_back({own.empty() ? Matrix::Zero(scores.rows(), scores.rows()).eval()
                                   : dense::gram(scores(Eigen::indexing::all, own)),
                       {},
                       processes::total(weights(own).sum())});
    sum_processes(moments.back().scatter);
  }
  return moments;
}

}  // namespace

/// For each cell: the subjects' posterior covariances, and the curves' informations.
struct ProjectedSubjects::Sums {
  std::vector<Matrix> between, within;
  double explained = 0, determinants = 0, log_likelihood = 0;

  Sums() = default;
  explicit Sums(const LevelCovariances& shape) : between(shape.between.size()), within(shape.within.size()) {}

  static void add(Matrix& sum, const Matrix& term) {
    if (term.size() > 0) sum = sum.size() > 0 ? sum + term : term;
  }
};

/// A pattern with its curve's own term integrated out, under the precision P. For C = (P + G)^-1 that leaves the
/// information P - P C P and the score P C h. It keeps the patterns that it was last asked for.
class ProjectedSubjects::Integrated {
 public:
  struct Pattern {
    dense::Cholesky factor;
    dense::Panel reach;  // P L^-T
    Matrix information;
  };

  Integrated(const ProjectedCurves& curves, const std::vector<Matrix>& precisions)
      : curves_(curves), precisions_(precisions) {}

  void keep_only(const std::vector<std::uint32_t>& patterns) {
    std::erase_if(known_, [&](const auto& entry) { return !std::ranges::binary_search(patterns, entry.first); });
  }

  const Pattern& operator[](std::uint32_t pattern) {
    if (const auto found = known_.find(pattern); found != known_.end()) return found->second;
    const Matrix& precision = precisions_[curves_.cells[pattern]];
    Pattern own{nearest_factor(precision + curves_.grams[pattern])};
    own.reach = own.factor.forward(dense::Panel(precision));
    own.information = precision - dense::gram(own.reach.view());
    return known_.emplace(pattern, std::move(own)).first->second;
  }

 private:
  const ProjectedCurves& curves_;
  const std::vector<Matrix>& precisions_;
  std::map<std::uint32_t, Pattern> known_;
};

ProjectedSubjects::ProjectedSubjects(const SubjectBatch& batch, ProjectedCurves curves, const SubjectDesign& design,
                                     const DesignCells& between_cells)
    : curves_(std::move(curves)),
      subject_weights_(batch.subjects()),
      curve_weights_(Vector::Constant(curves_.scores.cols(), design.residual_share(design.curve_leverage(), 1))) {
  std::map<std::pair<std::uint32_t, std::vector<std::uint32_t>>, std::size_t> places;
  for (std::size_t i = 0; i < batch.subjects(); ++i) {
    Members own(batch.starts()[i + 1] - batch.starts()[i]);
    std::iota(own.begin(), own.end(), batch.starts()[i]);
    const Vector covariates = batch.design().col(static_cast<Index>(own[0]));
    subject_weights_[static_cast<Index>(i)] =
        design.residual_share(design.subject_leverage(covariates), design.curves / design.subjects);
    subject_cells_.push_back(between_cells.of(covariates));
    std::ranges::stable_sort(own, {}, [&](std::size_t k) { return curves_.patterns[k]; });
    std::vector<std::uint32_t> patterns;
    for (const std::size_t k : own) patterns.push_back(curves_.patterns[k]);
    const auto [place, is_new] = places.try_emplace({subject_cells_.back(), patterns}, kinds_.size());
    if (is_new) kinds_.push_back({subject_cells_.back(), patterns, {}, std::vector<Members>(own.size())});
    Kind& kind = kinds_[place->second];
    kind.subjects.push_back(i);
    for (std::size_t j = 0; j < own.size(); ++j) kind.curves[j].push_back(own[j]);
  }
  if (design.curves == design.subjects) curve_weights_ = subject_weights_;
}

void ProjectedSubjects::add_kind(const Kind& kind, const LevelCovariances& precisions, Integrated& integrated,
                                 Sums& sums, Moments& moments) const {
  using Eigen::indexing::all;
  const Index size = curves_.scores.rows();
  integrated.keep_only(kind.patterns);
  Matrix information = Matrix::Zero(size, size), scores = Matrix::Zero(size, std::ssize(kind.subjects));
  for (std::size_t j = 0; j < kind.patterns.size(); ++j) {
    const Integrated::Pattern& own = integrated[kind.patterns[j]];
    const dense::Panel solved = own.factor.forward(dense::Panel(curves_.scores(all, kind.curves[j]).transpose()));
    const dense::Panel score = dense::times_transposed(own.reach, solved);
    sums.explained += solved.view().squaredNorm();
    sums.determinants += curve_weights_(kind.curves[j]).sum() * own.factor.log_determinant();
    moments.curve_scores(all, kind.curves[j]) = score.view();
    scores += score.view();
    information += own.information;
  }
  std::optional<dense::Cholesky> factor;
  Matrix means;
  if (!precisions.between.empty()) {
    const Matrix& precision = precisions.between[kind.cell];
    const Matrix covariance = factor.emplace(nearest_factor(precision + information)).inverse();
    means = dense::product(covariance, scores);
    moments.subject_scores(all, kind.subjects) = dense::product(precision, means);
    const double weight = subject_weights_(kind.subjects).sum();
    Sums::add(sums.between[kind.cell], weight * covariance);
    sums.log_likelihood += (means.cwiseProduct(scores).sum() - weight * factor->log_determinant()) / 2;
  }
  for (std::size_t j = 0, end = 0; j < kind.patterns.size(); j = end) {
    Matrix own = integrated[kind.patterns[j]].information;
    const Matrix absorbed = factor ? dense::product(own, means) : Matrix();
    double weight = 0;
    for (; end < kind.patterns.size() && kind.patterns[end] == kind.patterns[j]; ++end) {
      weight += curve_weights_(kind.curves[end]).sum();
      if (factor) moments.curve_scores(all, kind.curves[end]) -= absorbed;
    }
    if (factor) own -= dense::gram(factor->forward(dense::Panel(own)).view());
    Sums::add(sums.within[curves_.cells[kind.patterns[j]]], weight * own);
  }
}

ProjectedSubjects::Moments ProjectedSubjects::moments(const LevelCovariances& covariances) const {
  const Index size = curves_.scores.rows();
  LevelCovariances precisions = covariances;
  for (std::vector<Matrix>* level : {&precisions.between, &precisions.within}) {
    for (Matrix& own : *level) own = nearest_factor(own).inverse();
  }
  Moments moments{.subject_scores = Matrix::Zero(size, subject_weights_.size()),
                  .curve_scores = Matrix(size, curve_weights_.size())};
  Sums total(covariances);
  const auto of_kinds = [&](std::size_t first, std::size_t end) {
    Sums sums(covariances);
    Integrated integrated(curves_, precisions.within);
    for (std::size_t k = first; k < end; ++k) add_kind(kinds_[k], precisions, integrated, sums, moments);
    return sums;
  };
  constexpr std::size_t kTasks = 16;
  parallel_stream(kinds_.size(), kinds_.size() / kTasks + 1, of_kinds, [&](const Sums& own, std::size_t /*end*/) {
    for (std::size_t c = 0; c < own.between.size(); ++c) Sums::add(total.between[c], own.between[c]);
    for (std::size_t c = 0; c < own.within.size(); ++c) Sums::add(total.within[c], own.within[c]);
    total.explained += own.explained;
    total.determinants += own.determinants;
    total.log_likelihood += own.log_likelihood;
  });
  const auto over_processes = [&](Matrix sum) {
    if (sum.size() == 0) sum.setZero(size, size);
    sum_processes(sum);
    return sum;
  };
  moments.distance = processes::total(curves_.squares.sum() - total.explained);
  moments.within = scatter_by_cell(moments.curve_scores, curve_weights_, total.within.size(),
                                   [&](Index k) { return curves_.cells[curves_.patterns[k]]; });
  moments.curves_log_likelihood = -(moments.distance + processes::total(total.determinants)) / 2;
  for (std::size_t c = 0; c < total.within.size(); ++c) {
    moments.within[c].information = over_processes(total.within[c]);
    moments.curves_log_likelihood +=
        moments.within[c].units * nearest_factor(precisions.within[c]).log_determinant() / 2;
  }
  if (total.between.empty()) return moments;
  moments.between = scatter_by_cell(moments.subject_scores, subject_weights_, total.between.size(),
                                    [&](Index i) { return subject_cells_[i]; });
  moments.subjects_log_likelihood = processes::total(total.log_likelihood);
  for (std::size_t c = 0; c < total.between.size(); ++c) {
    const Matrix& precision = precisions.between[c];
    moments.subjects_log_likelihood += moments.between[c].units * nearest_factor(precision).log_determinant() / 2;
    moments.between[c].information =
        moments.between[c].units * precision -
        dense::product(dense::product(precision, over_processes(total.between[c])), precision);
  }
  return moments;
}

}  // namespace bfda
