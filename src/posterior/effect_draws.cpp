#include "posterior/effect_draws.hpp"

#include "posterior/effect_checks.hpp"
#include "posterior/effect_equations.hpp"
#include "posterior/group_spreads.hpp"
#include "posterior/population.hpp"
#include "posterior/subject_posterior.hpp"
#include "sampler/transform.hpp"

namespace bfda {
namespace {

void restore_degrees_of_freedom(FitState& fit) {
  const auto curves = static_cast<double>(fit.curves);
  const double widening = curves / (curves - static_cast<double>(fit.model.effects()->centres.size()));
  for (Population& population : fit.populations) {
    for (std::vector<double>* part : {&population.root, &population.mean})
      *part = to_list(as_vector(*part) / std::sqrt(widening));
  }
  for (int j = 0; j < fit.trace.layout().probes; ++j) fit.trace(Monitored::variance, j) *= widening;
}

/// The draws of both levels in order of their variance between subjects, so that a few of them stand for all.
std::vector<Population> ordered_levels(const FitState& fit) {
  const Matrix& loadings = fit.model.levels->between.loadings;
  const Matrix root = decompose_symmetric(dense::gram(loadings.transpose())).root(loadings.cols());
  std::vector<std::pair<double, const Population*>> sizes;
  sizes.reserve(fit.levels.size());
  for (const Population& both : fit.levels) {
    const Matrix own = between_root(both);
    sizes.emplace_back(own.transpose().triangularView<Eigen::Upper>().solve(root).squaredNorm(), &both);
  }
  std::ranges::sort(sizes);
  std::vector<Population> ordered;
  ordered.reserve(sizes.size());
  for (const auto& [size, both] : sizes) ordered.push_back(*both);
  return ordered;
}

/// Where the units are so many that a pass is dear, the covariances hardly differ. With few, it is their differences
/// that give the errors the tails of Student's t.
std::size_t covariance_draws(double work, double degrees) {
  constexpr double kWork = 1e9, kMost = 100, kFewest = 4;
  constexpr double kFewDegrees = 60, kWorkForFew = 3e11, kEnoughForFew = 32;
  double count = std::min(kWork / work, kMost);
  if (degrees < kFewDegrees) count = std::max(count, std::min(kWorkForFew / work, kEnoughForFew));
  return count < kFewest ? 1 : static_cast<std::size_t>(count);
}

class EffectDrawer {
 public:
  EffectDrawer(FitState& fit, const Control& control)
      : fit_(fit),
        effects_(*fit.model.effects()),
        typical_(average(fit.populations)),
        common_(fit.subjects ? unit_covariance(fit, average(fit.levels)) : unit_covariance(fit.model, typical_)),
        equations_(fit.model, fit.data, effects_, typical_, control, fit.subjects.get()) {}

  FixedEffects run() {
    settle(common_);
    if (!effects_.table.variables().baselines.empty()) learn_spreads();
    auto [mean, errors] = draw();
    std::vector<std::string>& warnings = fit_.summary.warnings;
    if (const auto& warning = equations_.directions().warning()) warnings.push_back(*warning);
    if (fit_.subjects) {
      check_subject_effects(*fit_.subjects, effects_, warnings);
    } else {
      check_effects(equations_.design(), departures_, cells_, effects_.table.variables().names, errors, warnings);
    }
    equations_.store(mean, errors, effects_);
    return std::move(effects_);
  }

 private:
  void settle(const UnitCovariance& unit) {
    usual_ = equations_.system(unit, &departures_);
    equations_.choose_priors(usual_);
    cells_ = unit.within_cells;
  }

  /// With effects that are hardly shrunk, since their shrinkage may be large beside a tight group's spread. On
  /// sparse curves they would leave no residuals, and stay shrunk.
  [[nodiscard]] Model unshrunk_model() const {
    constexpr int kIterations = 30;
    const bool is_sparse = static_cast<double>(equations_.directions().size() * fit_.curves) >
                           SubjectDesign::kMostCrowding * static_cast<double>(fit_.summary.observations);
    FixedEffects effects = effects_;
    const Matrix solved = equations_.solve(usual_, error_address(fit_.seed, 0), 1, is_sparse ? 0 : kIterations);
    equations_.store(solved.col(0), solved.col(1), effects);
    Model model = fit_.model;
    model.add(std::move(effects));
    return model;
  }

  /// By turns with the effects.
  void learn_spreads() {
    constexpr int kRounds = 3;
    spreads_ = GroupSpreads::find(unshrunk_model(), fit_.subjects.get(), fit_.data, common_);
    if (!spreads_) return;
    for (int round = 0; round < kRounds; ++round) {
      spreads_->learn(unshrunk_model());
      settle(spreads_->covariance(fit_.model));
    }
    fit_.summary.prior.push_back({"spread_differs_by", spreads_->factors()});
  }

  /// The posterior mean, and draws of its error.
  std::pair<Vector, Matrix> draw() {
    constexpr Index kDraws = 2000;
    const std::vector<Population> levels = fit_.subjects ? ordered_levels(fit_) : std::vector<Population>();
    const double degrees = spreads_ ? spreads_->degrees() : fit_.subjects ? fit_.model.levels->between.units : INFINITY;
    const double cells = spreads_ ? static_cast<double>(cells_.size()) * std::pow(common_.within[0].rank(), 3) : 0;
    const std::vector<const Population*> chosen =
        thin(fit_.subjects ? levels : fit_.populations, covariance_draws(equations_.work() + cells, degrees));
    const auto covariance = [&](Index j) {
      if (spreads_) return spreads_->covariance(fit_.model, error_address(fit_.seed, j));
      return fit_.subjects ? unit_covariance(fit_, *chosen[j]) : unit_covariance(fit_.model, *chosen[j]);
    };
    const Index count = chosen.size() < 4 ? 1 : std::ssize(chosen), each = divide_up(kDraws, count);
    Matrix draws(usual_.score.size(), each * count);
    Vector mean = Vector::Zero(draws.rows());
    for (Index j = 0; j < count; ++j) {
      const Matrix solved =
          equations_.solve(count > 1 ? equations_.system(covariance(j)) : usual_, error_address(fit_.seed, j), each);
      draws.middleCols(j * each, each) = solved.rightCols(each).colwise() + solved.col(0);
      mean += solved.col(0) / static_cast<double>(count);
    }
    draws.colwise() -= mean;
    return {std::move(mean), std::move(draws)};
  }

  FitState& fit_;
  FixedEffects effects_;
  Population typical_;
  UnitCovariance common_;
  EffectEquations equations_;
  std::unique_ptr<GroupSpreads> spreads_;
  EffectEquations::System usual_;
  Vector departures_;
  DesignCells cells_;
};

}  // namespace

void draw_effects(FitState& fit, const Control& control) {
  if (!fit.subjects) restore_degrees_of_freedom(fit);
  FixedEffects effects = EffectDrawer(fit, control).run();
  fit.model.add(std::move(effects));
}

}  // namespace bfda
