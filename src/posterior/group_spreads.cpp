#include "posterior/group_spreads.hpp"

#include "common/host_random.hpp"
#include "condition/covariance_em.hpp"
#include "core/processes.hpp"
#include "core/text.hpp"
#include "data/design.hpp"
#include "selection/kernel_sum.hpp"
#include "selection/level_kernel.hpp"

namespace bfda {
namespace {

Matrix subject_root(const UnitCovariance& unit) {
  if (unit.between_precisions.empty()) return Matrix(unit.within[0].mean.size(), 0);
  return nearest_factor(unit.between_precisions[0]).forward(dense::Panel(unit.between_rows.view().transpose())).view();
}

LevelSpace leading_space(const UnitCovariance& unit) {
  constexpr Index kDirections = 32;
  return LevelSpace::of_root(side_by_side(subject_root(unit), unit.within[0].root()), kDirections);
}

/// A level may lack some of the leading directions, and then gets a trace of them.
RegressedCovariance regressed(const Matrix& root, const LevelSpace& space) {
  constexpr double kTrace = 1e-5;
  return RegressedCovariance::of(side_by_side(root, kTrace * space.directions), space.functionals);
}

/// A few hundred curves, with all of a small group's.
std::vector<Subject> stratified_sample(const SubjectCurves& subjects, const FixedEffects& effects, double curves) {
  constexpr double kSampled = 600, kFewest = 40;
  constexpr std::size_t kMostEach = 12;
  const DesignStructure design(effects.table.variables());
  const double each = std::min<double>(curves / subjects.count(), kMostEach) * subjects.count() / curves;
  const auto chance = [&](const Subject& subject) {
    double most = 0;
    for (const Subject::Member& member : subject.members) {
      const Vector covariates = effects.design({subjects.curves_of(member), member.index, 1});
      for (const DesignStructure::Variable& factor : design.variables) {
        if (factor.levels.empty()) continue;
        const auto level = std::ranges::find_if(factor.columns, [&](Index j) { return covariates[j] > 0; });
        const double share =
            level != factor.columns.end() ? effects.centres[*level] : 1 - effects.centres(factor.columns).sum();
        most = std::max(
            most, std::max(kFewest, kSampled / static_cast<double>(factor.levels.size())) / (share * curves * each));
      }
    }
    return most;
  };
  return sample_subjects(subjects, chance, kMostEach);
}

/// Levene's test on the logarithms of the units' sizes. A unit counts as 1 less its leverage, and two more with a
/// variance of 1 guard against groups so small that their residuals mirror each other.
double equal_size_p_value(const Vector& sizes, const Vector& weights, const DesignCells& cells, const Matrix& design) {
  constexpr double kLeastWeight = 0.05, kPriorUnits = 2;
  Eigen::Array3Xd sums = Eigen::Array3Xd::Zero(3, static_cast<Index>(cells.size()));
  for (Index i = 0; i < sizes.size(); ++i) {
    if (!(weights[i] > kLeastWeight && sizes[i] > 0)) continue;
    const double log = std::log(sizes[i] / weights[i]);
    sums.col(cells.of(design.col(i))) += weights[i] * Eigen::Array3d(1, log, log * log);
  }
  processes::sum({sums.data(), static_cast<std::size_t>(sums.size())});
  const auto groups = static_cast<double>((sums.row(0) > 0).count());
  if (groups < 2) return 1;
  const double explained = (sums.row(1).square() / sums.row(0).max(1e-300)).sum();
  const double degrees = (sums.row(0) - 1).max(0).sum() + kPriorUnits;
  const double between = explained - std::pow(sums.row(1).sum(), 2) / sums.row(0).sum();
  const double within = sums.row(2).sum() - explained + kPriorUnits;
  return fisher_tail(std::max(0.0, between / (groups - 1) / (within / degrees)), groups - 1, degrees);
}

/// The smaller of two: for the units' sizes in all directions alike, and as the curves show them.
double equal_spread_p_value(const Matrix& scores, const Matrix& covariance, const Vector& variances,
                            const Vector& weights, const DesignCells& cells, const Matrix& design) {
  const Matrix means = covariance * scores;
  return std::min(equal_size_p_value(means.cwiseProduct(scores).colwise().sum(), weights, cells, design),
                  equal_size_p_value(means.cwiseAbs2().transpose() * variances, weights, cells, design));
}

}  // namespace

GroupSpreads::GroupSpreads(const Model& model, const SubjectCurves* subjects, const Curves& data,
                           const UnitCovariance& common)
    : common_(common),
      subjects_(subjects != nullptr ? *subjects : singles_.emplace(data)),
      design_(subjects_, model.effects()),
      space_(leading_space(common)),
      sample_(stratified_sample(subjects_, *model.effects(), design_.curves)),
      within_{regressed(common.within[0].root(), space_)} {
  within_.own = {{within_.common.leading}};
  if (subjects == nullptr) return;
  between_.common = regressed(subject_root(common), space_);
  between_.own = {{between_.common.leading}};
}

std::unique_ptr<GroupSpreads> GroupSpreads::find(const Model& model, const SubjectCurves* subjects, const Curves& data,
                                                 const UnitCovariance& common) {
  std::unique_ptr<GroupSpreads> spreads(new GroupSpreads(model, subjects, data, common));
  return spreads->choose_cells(model) ? std::move(spreads) : nullptr;
}

ProjectedSubjects GroupSpreads::project_sample(const Model& model, const SubjectBatch& batch) const {
  const double noise = common_.noise_variance;
  const std::vector rest(
      within_.own.size(),
      model.on_any_grid({model.effects()->estimates.col(0), space_.rest, common_.within[0].markov}, noise));
  return {batch, project(batch, model, rest, within_.cells, noise, dense::Panel(space_.directions.transpose())),
          design_, between_.cells};
}

LevelCovariances GroupSpreads::covariances() const {
  LevelCovariances all;
  for (const Cell& cell : between_.own) all.between.push_back(cell.covariance);
  for (const Cell& cell : within_.own) all.within.push_back(cell.covariance);
  return all;
}

bool GroupSpreads::choose_cells(const Model& model) {
  constexpr double kChance = 0.02;  // a cell that needs no covariance of its own loses little by it
  constexpr std::size_t kMostCells = 200;
  const SubjectBatch batch(subjects_, sample_, model);
  const ProjectedSubjects projected = project_sample(model, batch);
  const ProjectedSubjects::Moments moments = projected.moments(covariances());
  const Matrix of_subjects =
      batch.design()(Eigen::indexing::all, std::vector(batch.starts().begin(), batch.starts().end() - 1));
  const Variables& table = model.effects()->table.variables();
  const DesignStructure design(table);
  const auto belongs_to_subjects = [&](Index j) { return std::ranges::count(design_.subject_terms, j) > 0; };

  std::vector<Index> chosen;
  for (const DesignStructure::Term& term : design.terms) {
    if (!design.is_categorical(term)) continue;
    std::vector<Index> columns;
    for (const std::size_t v : term.variables)
      std::ranges::copy(design.variables[v].columns, std::back_inserter(columns));
    const DesignCells cells(table, columns);
    double p_value = equal_spread_p_value(moments.curve_scores, within_.common.leading, space_.variances,
                                          projected.curve_weights(), cells, batch.design());
    if (!between_.own.empty() && std::ranges::all_of(columns, belongs_to_subjects)) {
      p_value =
          std::min(p_value, equal_spread_p_value(moments.subject_scores, between_.common.leading, space_.variances,
                                                 projected.subject_weights(), cells, of_subjects));
    }
    std::erase_if(columns, [&](Index j) { return std::ranges::count(chosen, j) > 0; });
    if (!(p_value < kChance) || columns.empty()) continue;
    columns.insert(columns.end(), chosen.begin(), chosen.end());
    if (DesignCells(table, columns).size() > kMostCells) continue;
    chosen = std::move(columns);
    factors_ += (factors_.empty() ? "" : ", ") + term.name;
  }
  const auto divide = [&](Spread& spread) {
    spread.cells = DesignCells(table, chosen);
    if (!spread.own.empty()) spread.own.resize(spread.cells.size(), Cell(spread.own[0]));
  };
  divide(within_);
  std::erase_if(chosen, std::not_fn(belongs_to_subjects));
  divide(between_);
  return !factors_.empty();
}

void GroupSpreads::learn(const Model& model) {
  constexpr int kFirstSteps = 14, kLaterSteps = 6, kShapeSteps = 5;
  constexpr double kCaution = 0.5;  // degrees of freedom that draw a multiple towards 1
  const SubjectBatch batch(subjects_, sample_, model);
  const ProjectedSubjects projected = project_sample(model, batch);
  const auto step = [&](const auto& update) {
    const ProjectedSubjects::Moments moments = projected.moments(covariances());
    for (std::size_t c = 0; c < between_.own.size(); ++c)
      update(between_.common.leading, moments.between[c], between_.own[c]);
    for (std::size_t c = 0; c < within_.own.size(); ++c)
      update(within_.common.leading, moments.within[c], within_.own[c]);
  };
  for (Spread* spread : {&between_, &within_}) {
    for (Cell& cell : spread->own) cell.covariance = cell.multiple * spread->common.leading;
  }
  for (int k = rounds_++ == 0 ? kFirstSteps : kLaterSteps; k > 0; --k) {
    step([](const Matrix& common, const LevelMoments& moments, Cell& cell) {
      const auto trace = [&](const Matrix& matrix) {
        return std::max(0.0, cell.covariance.cwiseProduct(matrix).sum());
      };
      const double ratio = (trace(moments.scatter) + kCaution) /
                           (trace(moments.information) + 2 * kCaution * cell.multiple / (1 + cell.multiple));
      cell.multiple *= std::exp(paced_step(std::log(ratio), cell.pace, cell.last_step));
      cell.covariance = cell.multiple * common;
    });
  }
  for (int k = 0; k < kShapeSteps; ++k) {
    step([k](const Matrix& common, const LevelMoments& moments, Cell& cell) {
      cell.units = moments.units;
      if (k == 0) cell.weight = level_kernel_weight(cell.covariance, moments);
      cell.covariance = covariance_em_step(cell.covariance, moments.scatter - moments.information, moments.units,
                                           cell.multiple * common, cell.weight);
    });
  }
}

double GroupSpreads::degrees() const {
  return std::ranges::min(between_.own.empty() ? within_.own : between_.own, {}, &Cell::degrees).degrees();
}

/// What lies beyond the leading directions is widened with them, but never narrowed on their evidence.
UnitCovariance GroupSpreads::covariance(const Model& model, const std::optional<Address>& draw) const {
  std::uint32_t item = 0;
  const auto chance = [&](const Cell& cell) {
    const double half = cell.degrees() / 2;
    return draw ? half / Random(draw->with(Purpose::scale), item++).gamma(half) : 1;
  };
  UnitCovariance unit{
      .noise_variance = common_.noise_variance, .within_cells = within_.cells, .between_cells = between_.cells};
  const SplineGaussian& usual = common_.within[0];
  for (const Cell& cell : within_.own) {
    const double rest = std::max(1.0, cell.multiple);
    const Matrix root = std::sqrt(rest) * level_root(within_.common, chance(cell) / rest * cell.covariance);
    unit.within.push_back(
        model.on_any_grid({usual.mean, root, usual.markov ? std::optional(usual.markov->scaled(rest)) : std::nullopt},
                          unit.noise_variance));
  }
  if (between_.own.empty()) return unit;
  unit.between_rows.assign(side_by_side(between_.common.loadings, between_.common.rest).transpose());
  for (const Cell& cell : between_.own) {
    const double rest = std::max(1.0, cell.multiple);
    unit.between_precisions.emplace_back(level_precision(between_.common, chance(cell) / rest * cell.covariance) /
                                         rest);
  }
  return unit;
}

}  // namespace bfda
