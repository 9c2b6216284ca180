#include "posterior/effect_equations.hpp"

#include <Eigen/LU>

#include "common/parallel.hpp"
#include "condition/conditional.hpp"
#include "core/processes.hpp"
#include "core/run.hpp"
#include "data/design.hpp"
#include "posterior/population.hpp"
#include "posterior/subject_equations.hpp"

namespace bfda {
namespace {

/// Curves with the same times and weights, in pieces that threads can share.
std::vector<Members> bounded_groups(const WeightedRange& range) {
  constexpr std::size_t kMostMembers = 256;
  std::vector<Members> pieces;
  for (const Members& group : group_by_times(range.count, [&](std::size_t i) { return range.view(i); })) {
    for (std::size_t first = 0; first < group.size() && !range.noise(group[0]).set_aside; first += kMostMembers)
      pieces.emplace_back(&group[first], &group[first] + std::min(kMostMembers, group.size() - first));
  }
  return pieces;
}

Matrix with_constant(const Matrix& covariates) {
  Matrix design(covariates.rows() + 1, covariates.cols());
  design << Matrix::Ones(1, design.cols()), covariates;
  return design;
}

Matrix coding_of(const Matrix& design, const Variables& table) {
  Matrix scatter = design.cols() > 0 ? dense::gram(design) : Matrix::Zero(design.rows(), design.rows()).eval();
  processes::sum({scatter.data(), static_cast<std::size_t>(scatter.size())});
  const Vector units = (scatter.diagonal() / scatter(0, 0)).cwiseSqrt();
  const Matrix correlations = scatter.cwiseQuotient(units * units.transpose()) / scatter(0, 0);
  const DesignStructure structure(table);
  Matrix coding = Matrix::Identity(units.size(), units.size());
  for (Index j = 1; j < units.size(); ++j) {
    std::vector<Index> below;
    for (Index k = 1; k < units.size(); ++k) {
      if (structure.parts[k - 1].size() < structure.parts[j - 1].size()) below.push_back(k);
    }
    if (below.empty()) continue;
    coding(j, below) = -(nearest_factor(correlations(below, below)).inverse() * correlations(below, j)).transpose();
    coding.row(j) /= std::sqrt(coding.row(j).dot(correlations * coding.row(j).transpose()));
  }
  return coding * units.cwiseInverse().asDiagonal();
}

/// A row for each term, if they were estimated. On other splines, values stand for coefficients.
Matrix earlier_effects(const FixedEffects& effects, const Model& model, const Matrix& coding) {
  if (effects.estimates.size() == 0) return {};
  std::vector<double> times(model.basis.size());
  for (Index k = 0; k < model.basis.size(); ++k)
    times[k] = std::clamp(model.basis.centre(k), model.domain.from, model.domain.to);
  return effects.basis.evaluate(times, (effects.estimates * coding.inverse()).rightCols(coding.cols() - 1)).transpose();
}

Matrix precision_of(Matrix prior) {
  constexpr double kRidge = 1e-12;  // of its whole variance
  prior.diagonal().array() += kRidge * prior.trace();
  return nearest_factor(std::move(prior)).inverse();
}

}  // namespace

UnitCovariance unit_covariance(const Model& model, const Population& population) {
  const double noise = std::pow(model.sampled.unit, 2) / population.noise_precision;
  return {noise, {model.curve_prior(model.sampled.mean, covariance_root(model.sampled.root(), population), noise)}};
}

/// The blocks of H on and below its diagonal, a column each, and B' W r x'.
struct EffectEquations::Sums {
  dense::Panel blocks;
  Matrix scores;
};

EffectEquations::EffectEquations(const Model& model, const Curves& data, const FixedEffects& effects,
                                 const Population& typical, const Control& control, const SubjectCurves* subjects)
    : model_(model),
      data_(data),
      control_(control),
      subjects_(subjects),
      weighted_({data}, model, false),
      groups_(bounded_groups(weighted_)),
      functions_(effects.centres.size() + 1),
      design_(with_constant(effects.design({data}))),
      coding_(coding_of(design_, effects.table.variables())),
      directions_(model, unit_covariance(model, typical).within[0],
                  {functions_, processes::total(data.size()), processes::total(groups_.size()),
                   earlier_effects(effects, model, coding_)}),
      size_(directions_.size()) {
  design_ = coding_ * design_;
}

double EffectEquations::work() const {
  const auto splines = static_cast<double>(model_.basis.size()), unknowns = static_cast<double>(functions_ * size_);
  const double curves = processes::total(groups_.size()) * (std::pow(splines, 3) + unknowns * unknowns + 2e4) +
                        processes::total(data_.observations()) * 100;
  return (subjects_ != nullptr ? 2 * curves + subjects_->count() * splines * unknowns * unknowns / 2 : curves) +
         std::pow(unknowns, 3);
}

std::vector<Members> EffectEquations::groups_by_cell(const DesignCells& cells) const {
  std::vector<Members> pieces;
  for (const Members& group : groups_) {
    std::map<std::uint32_t, Members> by_cell;
    for (const std::size_t i : group) by_cell[cell_of(cells, i)].push_back(i);
    for (auto& [cell, members] : by_cell) pieces.push_back(std::move(members));
  }
  return pieces;
}

/// A group's curves share D' B' W B D, so the sums over a batch of groups are one product.
EffectEquations::Sums EffectEquations::sum_groups(const UnitCovariance& unit, std::span<const Members> groups,
                                                  Vector* departures) const {
  constexpr Index kBatchEntries = 1 << 22;
  const Index batch = std::clamp<Index>(kBatchEntries / (size_ * size_), 1, 16);
  const Index pairs = functions_ * (functions_ + 1) / 2;
  Sums sums{dense::Panel(size_ * size_, pairs), Matrix::Zero(model_.basis.size(), functions_)};
  std::vector<Conditional> conditionals;
  conditionals.reserve(unit.within.size());
  for (const SplineGaussian& prior : unit.within) conditionals.emplace_back(model_, prior);
  const Matrix coded = departures != nullptr ? Matrix(model_.effects()->estimates * coding_.inverse()) : Matrix();
  dense::Panel grams, products;
  for (Index g = 0; g < std::ssize(groups); ++g) {
    const Members& group = groups[g];
    const Index lane = g % batch, members = std::ssize(group);
    if (lane == 0) {
      grams.reset(size_ * size_, std::min(batch, std::ssize(groups) - g));
      products.reset(pairs, grams.columns());
    }
    Conditional& conditional = conditionals[cell_of(unit.within_cells, group[0])];
    conditional.observe(weighted_.view(group[0]), unit.noise_variance);
    grams.view().col(lane).reshaped(size_, size_) = conditional.gram(directions_.rows()).view();
    Matrix residuals(std::ssize(data_.times(group[0])), members);
    const Matrix x = design_(Eigen::indexing::all, group);
    for (Index i = 0; i < members; ++i) {
      CurveView curve = weighted_.view(group[i]);
      curve.offsets = {};
      residuals.col(i) = conditional.residuals(curve);
    }
    sums.scores.noalias() += conditional.score(residuals) * x.transpose();
    for (Index j = 0, pair = 0; j < functions_; ++j) {
      for (Index k = 0; k <= j; ++k) products(pair++, lane) = x.row(j).dot(x.row(k));
    }
    if (lane + 1 == grams.columns()) dense::add_product(grams, products, sums.blocks);
    if (departures == nullptr) continue;
    residuals -= conditional.at_points((coded * x).colwise() - model_.sampled.mean);
    (*departures)(group) = conditional.posterior_shift(residuals).colwise().squaredNorm();
  }
  return sums;
}

EffectEquations::System EffectEquations::system(const UnitCovariance& unit, Vector* departures) const {
  if (departures != nullptr) departures->setConstant(design_.cols(), NAN);
  const std::vector<Members> divided =
      unit.within.size() > 1 ? groups_by_cell(unit.within_cells) : std::vector<Members>();
  const std::span<const Members> groups = divided.empty() ? groups_ : divided;
  System total{Matrix::Zero(functions_ * size_, functions_ * size_)};
  Matrix scores = Matrix::Zero(model_.basis.size(), functions_);
  const auto of_groups = [&](std::size_t first, std::size_t end) {
    check_stop(control_);
    return sum_groups(unit, groups.subspan(first, end - first), departures);
  };
  constexpr std::size_t kGroups = 256;
  parallel_stream(groups.size(), kGroups, of_groups, [&](const Sums& own, std::size_t /*end*/) {
    scores += own.scores;
    for (Index j = 0, pair = 0; j < functions_; ++j) {
      for (Index k = 0; k <= j; ++k)
        total.information.block(j * size_, k * size_, size_, size_) +=
            own.blocks.view().col(pair++).reshaped(size_, size_);
    }
  });
  total.score = dense::product(directions_.rows(), scores).reshaped();
  if (subjects_ != nullptr) {
    const Matrix absorbed = absorbed_by_subjects(*subjects_, model_, unit, directions_.rows(), coding_, control_);
    const Index unknowns = total.score.size();
    total.information -= absorbed.topLeftCorner(unknowns, unknowns).selfadjointView<Eigen::Lower>();
    total.score -= absorbed.row(unknowns).head(unknowns);
  }
  processes::sum({total.information.data(), static_cast<std::size_t>(total.information.size())});
  processes::sum({total.score.data(), static_cast<std::size_t>(total.score.size())});
  return total;
}

/// A multiple of the narrowest prior and a Matern must have clearly more evidence than that alone.
std::optional<Matrix> EffectEquations::wider_prior(const MeanEquations& equations) const {
  constexpr double kPenalty = 3;  // one for each parameter
  const Index size = directions_.leading();
  MeanPrior prior = directions_.leading_priors();
  double most =
      equations.log_evidence(equations.whitened(directions_.narrowest_prior().topLeftCorner(size, size))) + kPenalty;
  std::optional<Matrix> best;
  for (double range = 0.5; range * static_cast<double>(size) > 1; range /= 2) {
    // The weights a and b of MeanPrior are all but free, except that b is at least 1.
    constexpr Interval kLogMatern{-15, 40}, kLogMultiple{0, 40};
    const auto logs = [&](double a, double b) {
      return Eigen::Vector4d(a, std::log(range), std::log(EffectDirections::kSmoothness), b);
    };
    const Search search{.start = logs(-2.5, 1),
                        .lower = logs(kLogMatern.from, kLogMultiple.from),
                        .upper = logs(kLogMatern.to, kLogMultiple.to),
                        .tolerance = 0.05,
                        .evaluations = 40,
                        .step = 1};
    const Minimum found = prior.fit(equations, search, control_);
    if (!(-found.value > most)) continue;
    most = -found.value;
    best = prior.covariance(found.point);
  }
  return best;
}

/// Beyond the leading directions, each block of them may gain a variance of its own.
std::optional<Matrix> EffectEquations::wider_prior(const System& system, const Vector& estimate, const Vector& residual,
                                                   Index function) const {
  const auto given_the_rest = [&](Index first, Index count) {
    first += function * size_;
    const Matrix information = system.information.block(first, first, count, count);
    return MeanEquations(information, residual.segment(first, count) + information * estimate.segment(first, count));
  };
  Matrix prior = directions_.narrowest_prior();
  const Index leading = directions_.leading();
  const std::optional<Matrix> smooth = wider_prior(given_the_rest(0, leading));
  bool is_wider = smooth.has_value();
  if (smooth) prior.topLeftCorner(leading, leading) = *smooth;
  constexpr Index kBlock = 32;
  constexpr double kPenalty = 4;
  constexpr Interval kLogVariance{-20, 20};  // over the curves' level
  for (Index first = leading; first < size_; first += kBlock) {
    const Index count = std::min(kBlock, size_ - first);
    const MeanEquations equations = given_the_rest(first, count);
    auto block = prior.block(first, first, count, count);
    const Matrix narrowest = equations.whitened(block);
    const Matrix white = equations.whitened(directions_.level() * Matrix::Identity(count, count));
    const auto loss = [&](double log_variance) {
      return -equations.log_evidence(narrowest + std::exp(log_variance) * white);
    };
    const double best = minimise_scalar(loss, kLogVariance, 21);
    if (!(-loss(best) > equations.log_evidence(narrowest) + kPenalty)) continue;
    block.diagonal().array() += directions_.level() * std::exp(best);
    is_wider = true;
  }
  return is_wider ? std::optional(std::move(prior)) : std::nullopt;
}

void EffectEquations::choose_priors(const System& system) {
  constexpr int kMostRounds = 2;
  const Matrix least = precision_of(directions_.narrowest_prior());
  prior_precisions_.assign(functions_, least);
  bool has_changed = true;
  for (int round = 0; round < kMostRounds && has_changed; ++round) {
    const Vector estimate = solve(system, {}, 0);
    const Vector residual = system.score - system.information.selfadjointView<Eigen::Lower>() * estimate;
    std::vector<std::optional<Matrix>> wider(functions_);
    parallel_for(wider.size(),
                 [&](std::size_t j) { wider[j] = wider_prior(system, estimate, residual, static_cast<Index>(j)); });
    has_changed = std::ranges::any_of(wider, &std::optional<Matrix>::has_value);
    for (Index j = 0; j < functions_; ++j) prior_precisions_[j] = wider[j] ? precision_of(*wider[j]) : least;
  }
}

Matrix EffectEquations::solve(const System& system, const Address& address, Index count, int iterations) const {
  Matrix precision = system.information;
  for (Index j = 0; j < functions_; ++j) precision.block(j * size_, j * size_, size_, size_) += prior_precisions_[j];
  const dense::Cholesky factor = nearest_factor(std::move(precision));
  Matrix rows(count + 1, system.score.size());
  rows.row(0).setZero();
  for (int round = 0; round <= iterations; ++round) {
    Vector score = system.score;
    for (Index j = 0; j < functions_; ++j)
      score.segment(j * size_, size_) += prior_precisions_[j] * rows.row(0).segment(j * size_, size_).transpose();
    rows.row(0) = factor.backward(factor.forward(dense::Panel(score.transpose()))).view();
  }
  rows.bottomRows(count) = factor.backward(dense::Panel(dense::normals(address, count, rows.cols()))).view();
  return rows.transpose();
}

void EffectEquations::store(const Vector& mean, const Matrix& errors, FixedEffects& effects) const {
  effects.basis = model_.basis;
  effects.directions = directions_.rows().view().transpose();
  effects.estimates = effects.directions * mean.reshaped(size_, functions_) * coding_;
  effects.estimates.col(0) += model_.sampled.mean;
  effects.errors.setZero(errors.rows(), errors.cols());
  for (Index j = 0; j < functions_; ++j) {
    for (Index k = 0; k < functions_; ++k) {
      if (coding_(j, k) != 0)
        effects.errors.middleRows(k * size_, size_) += coding_(j, k) * errors.middleRows(j * size_, size_);
    }
  }
}

}  // namespace bfda
