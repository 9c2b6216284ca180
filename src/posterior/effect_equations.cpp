#include "posterior/effect_equations.hpp"

#include <numeric>

#include "basis/matern.hpp"
#include "condition/conditional.hpp"
#include "condition/mean_equations.hpp"
#include "core/text.hpp"
#include "posterior/effect_checks.hpp"
#include "posterior/population.hpp"
#include "posterior/simultaneous.hpp"
#include "sampler/transform.hpp"

namespace bfda {
namespace {

/// The normal distribution of the functions' coordinates is exp(score' c - c' information c / 2), times their prior.
struct EffectSystem {
  Matrix information;
  Vector score;
};

/// Works with covariates of unit variance, and a constant before them.
class EffectModel {
 public:
  /// Its directions and the least of its priors follow from the `typical` population.
  EffectModel(const Model& model, const Curves& data, const FixedEffects& effects, const Population& typical,
              const Control& control)
      : model_(model),
        data_(data),
        control_(control),
        weighted_({data}, model, false),
        groups_(group_by_times(data.size(), [&](std::size_t i) { return weighted_.view(i); })),
        functions_(effects.centres.size() + 1),
        design_(functions_, static_cast<Index>(data.size())) {
    design_ << Matrix::Ones(1, design_.cols()), effects.design(data, 0, data.size());
    units_ = design_.rowwise().squaredNorm();
    processes::sum({units_.data(), static_cast<std::size_t>(functions_)});
    units_ = (units_ / units_[0]).cwiseSqrt();
    design_ = units_.cwiseInverse().asDiagonal() * design_;

    constexpr Index kMostUnknowns = 1500, kMostDirections = 128, kFewestDirections = 8;
    const Matrix of_curves = distribution_under(typical).covariance.view();
    level_ = of_curves.diagonal().mean();
    const Spectrum spectrum = decompose_symmetric(of_curves + level_ * smooth_kernel(0.05));
    const Index wanted = std::min(spectrum.count_above(1e-13 * spectrum.values[0]), kMostDirections);
    size_ = std::min(wanted, std::max(kMostUnknowns / functions_, kFewestDirections));
    is_coarse_ = size_ < wanted;
    directions_ = spectrum.vectors.leftCols(size_);
    of_curves_ = in_directions(of_curves);
  }

  [[nodiscard]] const Matrix& design() const { return design_; }
  /// The directions of an effect, if the terms are so many that it has fewer than it might.
  [[nodiscard]] std::optional<Index> coarse_size() const { return is_coarse_ ? std::optional(size_) : std::nullopt; }

  /// The squared size of each curve's smooth departure from what its covariates predict. NaN if it is set aside.
  [[nodiscard]] Vector departures(const Population& population, const Vector& mean) const {
    SplineGaussian gaussian = distribution_under(population);
    gaussian.mean = mean;
    Vector sizes = Vector::Constant(design_.cols(), NAN);
    parallel_ranges(groups_.size(), 256, [&](std::size_t first, std::size_t end) {
      Conditional conditional(gaussian);
      for (const Members& group : std::span(groups_).subspan(first, end - first)) {
        if (weighted_.view(group[0]).weight(0) == 0) continue;
        const std::vector<BasisRow> rows = factor_group(group, noise_of(population), conditional);
        for (const std::size_t i : group)
          sizes[static_cast<Index>(i)] =
              conditional.posterior_shift(gaussian.residuals(rows, weighted_.view(i))).squaredNorm();
      }
    });
    return sizes;
  }

  /// Multiply-adds in `system`, roughly.
  [[nodiscard]] double work() const {
    const auto splines = static_cast<double>(model_.basis.size()), unknowns = static_cast<double>(functions_ * size_);
    return processes::total(groups_.size()) * (std::pow(splines, 3) + unknowns * unknowns + 2e4) +
           processes::total(data_.observations()) * 100 + std::pow(unknowns, 3);
  }

  [[nodiscard]] EffectSystem system(const Population& population) const {
    const SplineGaussian gaussian = distribution_under(population);
    const Index unknowns = functions_ * size_;
    EffectSystem total{Matrix::Zero(unknowns, unknowns), Vector::Zero(unknowns)};
    const auto of_groups = [&](std::size_t first, std::size_t end) {
      check_stop(control_);
      return part(gaussian, noise_of(population), std::span(groups_).subspan(first, end - first));
    };
    constexpr std::size_t kGroups = 256;
    parallel_stream(groups_.size(), kGroups, of_groups, [&](const EffectSystem& own, std::size_t /*end*/) {
      total.information += own.information;
      total.score += own.score;
    });
    processes::sum({total.information.data(), static_cast<std::size_t>(total.information.size())});
    processes::sum({total.score.data(), static_cast<std::size_t>(unknowns)});
    return total;
  }

  /// Each function's prior in turn, given the others' estimates.
  void choose_priors(const EffectSystem& system) {
    roots_.assign(functions_, root_of(least_prior()));
    for (int round = 0; round < 2; ++round) {
      const Vector estimate = solve(system, Matrix(functions_ * size_, 0)).col(0);
      for (Index j = 0; j < functions_; ++j) {
        const auto rows = system.information.middleRows(j * size_, size_);
        const Matrix own = rows.middleCols(j * size_, size_);
        const Vector score =
            system.score.segment(j * size_, size_) - rows * estimate + own * estimate.segment(j * size_, size_);
        roots_[j] = root_of(best_prior(MeanEquations(own, score)));
      }
    }
  }

  /// The posterior mean, and then the error that each column of standard normals stands for.
  [[nodiscard]] Matrix solve(const EffectSystem& system, const Matrix& normals) const {
    const auto by_blocks = [&](Matrix rows, bool transposed) {
      for (Index j = 0; j < functions_; ++j) {
        auto block = rows.middleCols(j * size_, size_);
        block = dense::product(block, transposed ? Matrix(roots_[j].transpose()) : roots_[j]);
      }
      return rows;
    };
    Matrix precision = by_blocks(by_blocks(system.information, false).transpose(), false);
    precision.diagonal().array() += 1;
    const dense::Cholesky factor = nearest_factor(precision);
    Matrix rows(normals.cols() + 1, precision.rows());
    rows.row(0) = factor.forward(dense::Panel(by_blocks(system.score.transpose(), false))).view();
    rows.bottomRows(normals.cols()) = normals.transpose();
    return by_blocks(factor.backward(dense::Panel(rows)).view(), true).transpose();
  }

  /// From draws of the coordinates, and their mean.
  void store(const Vector& mean, const Matrix& errors, FixedEffects& effects) const {
    const Vector scales = units_.cwiseInverse().transpose().replicate(size_, 1).reshaped();
    effects.basis = model_.basis;
    effects.directions = directions_;
    effects.estimates = directions_ * mean.cwiseProduct(scales).reshaped(size_, functions_);
    effects.estimates.col(0) += model_.mean;
    effects.errors = scales.asDiagonal() * errors;
  }

  [[nodiscard]] Matrix normals(std::uint64_t seed, std::size_t population, Index count) const {
    std::vector<std::uint32_t> items(round_up<std::size_t>(count, kLineBytes));
    std::iota(items.begin(), items.end(), 0U);
    dense::Panel rows(count, functions_ * size_);
    dense::fill_normals({seed, 3, static_cast<std::uint32_t>(population), Purpose::plug_in}, items.data(), rows);
    return rows.view().transpose();
  }

 private:
  [[nodiscard]] double noise_of(const Population& population) const {
    return model_.unit * model_.unit / population.noise_precision;
  }

  [[nodiscard]] SplineGaussian distribution_under(const Population& population) const {
    return coefficient_distribution(model_, model_.mean, covariance_root(model_.unit * model_.loadings, population),
                                    noise_of(population));
  }

  /// Returns the splines at the group's times.
  std::vector<BasisRow> factor_group(const Members& group, double noise, Conditional& conditional) const {
    const CurveView first = weighted_.view(group[0]);
    std::vector<BasisRow> rows = model_.basis.at(first.times);
    conditional.factor(rows, model_.noise_variances(rows, first, noise));
    return rows;
  }

  /// A group's curves share B' V^-1 B, so the sums over groups are one product.
  [[nodiscard]] EffectSystem part(const SplineGaussian& gaussian, double noise, std::span<const Members> groups) const {
    Matrix information(size_ * size_, std::ssize(groups)),
        products = Matrix::Zero(std::ssize(groups), functions_ * functions_);
    Matrix scores = Matrix::Zero(model_.basis.size(), functions_);
    const dense::Panel transposed(directions_.transpose());
    Conditional conditional(gaussian);
    information.setZero();
    for (Index g = 0; g < std::ssize(groups); ++g) {
      if (weighted_.view(groups[g][0]).weight(0) == 0) continue;  // set aside
      const std::vector<BasisRow> rows = factor_group(groups[g], noise, conditional);
      information.col(g) = dense::product(transposed, conditional.information(directions_)).reshaped();
      Matrix residuals = Matrix::Zero(std::ssize(rows), functions_);
      for (const std::size_t i : groups[g]) {
        const auto x = design_.col(static_cast<Index>(i));
        residuals.noalias() += gaussian.residuals(rows, {data_, i}) * x.transpose();
        products.row(g) += x.lazyProduct(x.transpose()).reshaped();
      }
      scores += conditional.onto_splines(conditional.times_columns(residuals));
    }
    const Matrix blocks = dense::product(information, products);
    EffectSystem sums{Matrix(functions_ * size_, functions_ * size_), dense::product(transposed, scores).reshaped()};
    for (Index at = 0; at < blocks.cols(); ++at)
      sums.information.block(at % functions_ * size_, at / functions_ * size_, size_, size_) =
          blocks.col(at).reshaped(size_, size_);
    return sums;
  }

  /// A Matern correlation among the splines, whose range is a share of the domain.
  [[nodiscard]] Matrix smooth_kernel(double share) const {
    const double range = share * (model_.domain.to - model_.domain.from);
    const Vector places =
        Vector::NullaryExpr(model_.basis.size(), [&](Index k) { return model_.basis.centre(k) / range; });
    return MaternTable(2.5).among(places, model_.basis.periodic() ? 1 / share : 0);
  }
  [[nodiscard]] Matrix in_directions(const Matrix& covariance) const {
    return dense::product(directions_.transpose(), dense::product(covariance, directions_));
  }
  [[nodiscard]] Matrix root_of(const Matrix& covariance) const { return decompose_symmetric(covariance).root(size_); }

  /// A covariate's standard deviation may move a curve as far as curves differ. No prior is narrower, since one that
  /// shrank to nothing would leave the tests no chance of error and the bands no width.
  [[nodiscard]] Matrix least_prior() const { return of_curves_ + level_ * in_directions(smooth_kernel(1)); }

  /// That, unless a multiple of it and a Matern have clearly more evidence.
  [[nodiscard]] Matrix best_prior(const MeanEquations& equations) const {
    constexpr double kPenalty = 3;  // one for each parameter
    const Matrix least = least_prior();
    Matrix best = least;
    double most = equations.integrate(least) + kPenalty;
    for (double range = 0.5; range * static_cast<double>(size_) > 1; range /= 2) {
      const Matrix kernel = level_ * in_directions(smooth_kernel(range));
      const auto prior = [&](const Vector& logs) -> Matrix {
        return std::exp(logs[0]) * least + std::exp(logs[1]) * kernel;
      };
      const Minimum found =
          minimise([&](const Vector& logs, Vector* /*gradient*/) { return -equations.integrate(prior(5 * logs)); },
                   {Eigen::Vector2d(0.2, -0.5), Eigen::Vector2d(0, -3), Eigen::Vector2d(4, 4), 0.05, 40});
      if (!(-found.value > most)) continue;
      most = -found.value;
      best = prior(5 * found.point);
    }
    return best;
  }

  const Model& model_;
  const Curves& data_;
  const Control& control_;
  WeightedRange weighted_;
  std::vector<Members> groups_;
  Index functions_, size_ = 0;  // the latter counts the directions
  bool is_coarse_ = false;
  Matrix design_;
  Vector units_;
  double level_ = 0;  // the curves' average variance
  Matrix directions_, of_curves_;
  std::vector<Matrix> roots_;  // of the functions' priors
};

}  // namespace

FixedEffects begin_effects(Variables covariates, const Curves& data) {
  constexpr Index kMostTerms = 200, kSpareCurves = 3;
  FixedEffects effects{CovariateTable(std::move(covariates))};
  const Index terms = effects.table.terms();
  Matrix values = effects.table.of(data);
  const double curves = processes::total(data.size());
  if (terms > kMostTerms || static_cast<double>(terms + kSpareCurves) > curves)
    reject("{} covariates are too many for {} curves: choose at most {} with --terms", terms, curves,
           std::clamp<double>(curves - kSpareCurves, 0, kMostTerms));
  effects.centres = values.rowwise().sum() / curves;
  processes::sum({effects.centres.data(), static_cast<std::size_t>(terms)});
  values.colwise() -= effects.centres;
  Matrix scatter = dense::product(values, values.transpose()) / curves;
  processes::sum({scatter.data(), static_cast<std::size_t>(scatter.size())});
  require_independent(scatter, effects.centres, effects.table.variables().names);
  return effects;
}

FixedEffects estimate_effects(const WhitenedPrior& prior, const Curves& data, FixedEffects effects,
                              const Control& control) {
  constexpr Index kDraws = 64;  // for `can_follow`
  const Population guess = first_guess(prior.sampling);
  EffectModel model(prior.model, data, effects, guess, control);
  const EffectSystem system = model.system(guess);
  model.choose_priors(system);
  const Matrix solved = model.solve(system, model.normals(1, 0, kDraws));
  model.store(solved.col(0), solved.rightCols(kDraws), effects);
  return effects;
}

bool can_follow(const SplineBasis& basis, const FixedEffects& effects, Interval span) {
  const SplineBasis& own_basis = effects.basis;
  const std::vector<double> times = evenly_spaced(span, 4 * std::max(basis.size(), own_basis.size()));
  const Matrix wanted = own_basis.evaluate(times, effects.estimates);
  BandedMatrix gram(basis.size());
  Matrix sums = Matrix::Zero(wanted.cols(), basis.size());
  for (Index t = 0; t < wanted.rows(); ++t) {
    const BasisRow row = basis.at(times[t]);
    row.add_outer(1, gram);
    sums.middleCols<4>(row.first) += wanted.row(t).transpose() * row.values.transpose();
  }
  gram.bands().row(BandedMatrix::kReach).array() += 1e-9;
  gram.factor();
  const Matrix missed = basis.evaluate(times, gram.solve_rows(sums).transpose()) - wanted;
  const Matrix directions = own_basis.evaluate(times, effects.directions);
  constexpr double kHarmless = 0.5;  // standard errors
  for (Index j = 1; j < wanted.cols(); ++j) {
    const Vector scales =
        error_scales(dense::product(directions, effects.errors.middleRows(j * directions.cols(), directions.cols())));
    if ((missed.col(j).array().abs() > kHarmless * scales.array()).any()) return false;
  }
  return true;
}

void draw_effects(FitState& fit, const Control& control) {
  FixedEffects& effects = fit.model.effects.value();
  const auto curves = static_cast<double>(fit.curves);
  const double widening = curves / (curves - static_cast<double>(effects.centres.size()));
  for (Population& population : fit.populations) {
    for (std::vector<double>* part : {&population.root, &population.mean})
      *part = to_list(as_vector(*part) / std::sqrt(widening));
  }
  for (int j = 0; j < fit.trace.layout().probes; ++j) fit.trace(Monitored::variance, j) *= widening;

  constexpr double kWork = 1e9, kMostPopulations = 100;
  constexpr Index kDraws = 2000;
  const Population typical = average(fit.populations);
  EffectModel model(fit.model, fit.data, effects, typical, control);
  EffectSystem system = model.system(typical);
  model.choose_priors(system);
  // Where the curves are so many that a pass is dear, the populations hardly differ.
  std::vector<const Population*> chosen =
      thin(fit.populations, static_cast<std::size_t>(std::min(kWork / model.work(), kMostPopulations)));
  if (chosen.size() < 4) chosen = {&typical};
  const Index each = divide_up<Index>(kDraws, std::ssize(chosen));
  Matrix draws(system.score.size(), each * std::ssize(chosen));
  Vector mean = Vector::Zero(draws.rows());
  for (Index j = 0; j < std::ssize(chosen); ++j) {
    if (chosen[j] != &typical) system = model.system(*chosen[j]);
    const Matrix solved = model.solve(system, model.normals(fit.seed, j, each));
    draws.middleCols(j * each, each) = solved.rightCols(each).colwise() + solved.col(0);
    mean += solved.col(0) / static_cast<double>(chosen.size());
  }
  model.store(mean, draws.colwise() - mean, effects);
  if (const std::optional<Index> size = model.coarse_size()) {
    fit.summary.warnings.push_back(fmt::format(
        "with so many terms, each effect has only {} degrees of freedom: test a fine one with fewer --terms", *size));
  }
  check_effects(model.design(), model.departures(typical, effects.estimates.col(0)), effects, fit.summary.warnings);
}

}  // namespace bfda
