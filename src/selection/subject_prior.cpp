#include "selection/subject_prior.hpp"

#include "condition/covariance_em.hpp"
#include "core/processes.hpp"
#include "core/run.hpp"
#include "core/text.hpp"
#include "model/marginalised_terms.hpp"
#include "selection/candidate.hpp"
#include "selection/level_kernel.hpp"

namespace bfda {
namespace {

/// One level in the coordinates of a LevelSpace.
struct LevelEstimate {
  Matrix kernel, covariance;
  double weight = 0, units = 0;
  double leverage = 0;  // the say that a unit has in the covariance that smooths it
};

class LevelSearch {
 public:
  LevelSearch(const WhitenedPrior& selected, const SubjectCurves& subjects, const DataSummary& data,
              const PriorSettings& options, const Control& control)
      : selected_(selected),
        model_(selected.model),
        data_(data),
        options_(options),
        control_(control),
        design_(subjects, model_.effects()),
        noise_(selected.sampling.noise_variance * std::pow(model_.sampled.unit, 2)),
        lone_share_(std::min(1.0, selected.patterns / data.curves)),
        negligible_(negligible_variance(data, model_.basis.size(), noise_) * design_.subjects / design_.curves),
        whole_(whole_covariance()),
        space_(whole_, affordable_directions(), kNegligibleShare * negligible_),
        batch_(subjects, affordable_subjects(subjects), model_),
        projected_(batch_, project_sample(), design_) {}

  WhitenedPrior run() {
    fit_kernels();
    learn_covariances();
    return divide();
  }

 private:
  [[nodiscard]] Matrix whole_covariance() const {
    const MarginalisedCovariance& fixed = model_.marginalised();
    Matrix sum = dense::gram(side_by_side(model_.sampled.root(), std::sqrt(noise_) * fixed.root));
    sum.diagonal() += noise_ * fixed.detail;
    return sum;
  }

  /// A step costs a few cubes of their number for each distinct pattern in the sample.
  [[nodiscard]] Index affordable_directions() const {
    constexpr double kKindsOnAGrid = 16;
    const double patterns = std::min(selected_.patterns + kKindsOnAGrid, kFewestLevelCurves);
    const auto count = static_cast<int>(std::cbrt(kLevelStepWork / (3 * patterns)));
    return std::clamp(count, kCoarseBasis, kMostLevelDirections);
  }

  [[nodiscard]] std::vector<Subject> affordable_subjects(const SubjectCurves& subjects) const {
    const double lone =
        std::clamp(kLevelStepWork / (3 * std::pow(space_.size(), 3)), kFewestLevelCurves, kMostLoneLevelCurves);
    const double curves = std::min(lone / lone_share_, kMostLevelCurves);
    const double each =
        design_.curves <= curves ? design_.curves : std::max(kLevelCurvesEach, curves / design_.subjects);
    double kept = 0;
    for (const Subject& subject : subjects.list())
      kept += subject.is_owned() ? std::min(std::floor(each), static_cast<double>(subject.members.size())) : 0;
    const double chance = curves / processes::total(kept);
    // Where few subjects have a second curve, all that is known of the division comes from those.
    const double repeats = curves / 4 / (design_.curves - design_.subjects);
    return sample_subjects(
        subjects, [&](const Subject& own) { return own.members.size() > 1 ? std::max(chance, repeats) : chance; },
        static_cast<std::size_t>(each));
  }

  /// The directions that come next are projected too, to see whether subjects share them.
  [[nodiscard]] ProjectedCurves project_sample() {
    constexpr Index kWatched = 32;
    const Index size = space_.size(), more = std::min(kWatched, space_.rest.cols());
    const SplineGaussian rest = model_.on_any_grid({model_.sampled.mean, space_.rest}, noise_);
    Model plain(model_.domain, model_.basis, model_.sampled, noise_);  // the detail is in the whole covariance
    const dense::Panel rows(side_by_side(space_.directions, space_.rest.leftCols(more)).transpose());
    ProjectedCurves curves = project(batch_, plain, {&rest, 1}, {}, noise_, rows);
    if (more == 0) return curves;
    watch_rest(curves);
    for (Matrix& gram : curves.grams) gram = gram.topLeftCorner(size, size).eval();
    curves.scores = curves.scores.topRows(size).eval();
    return curves;
  }

  /// The intraclass correlation of the scores beyond the space, once those within it are integrated out.
  void watch_rest(const ProjectedCurves& curves) {
    constexpr double kMostCorrelation = 0.15, kBeyondChance = 3.3;
    const Index size = space_.size(), more = curves.scores.rows() - size;
    std::vector<Matrix> regressions;
    for (const Matrix& gram : curves.grams) {
      const Matrix covariance = nearest_factor(gram.topLeftCorner(size, size) + Matrix::Identity(size, size)).inverse();
      regressions.push_back(dense::product(gram.bottomLeftCorner(more, size), covariance));
    }
    std::array<double, 3> sums{};  // of the products of two curves, of their squares by subject, and of their sizes
    for (std::size_t i = 0; i < batch_.subjects(); ++i) {
      Vector total = Vector::Zero(more);
      double squares = 0;
      for (std::uint32_t k = batch_.starts()[i]; k < batch_.starts()[i + 1]; ++k) {
        const auto score = curves.scores.col(k);
        const Vector own = score.tail(more) - regressions[curves.patterns[k]] * score.head(size);
        total += own;
        squares += own.squaredNorm();
      }
      sums[0] += total.squaredNorm() - squares;
      sums[1] += (total.cwiseAbs2().array() - squares / static_cast<double>(more)).square().sum();
      sums[2] += squares * (batch_.starts()[i + 1] - batch_.starts()[i] - 1);
    }
    processes::sum(sums);
    shares_rest_ = sums[0] > kMostCorrelation * sums[2] && sums[0] > kBeyondChance * std::sqrt(sums[1]);
  }

  [[nodiscard]] ProjectedSubjects::Moments moments(const Matrix& between, const Matrix& within) const {
    check_stop(control_);
    return projected_.moments({{between}, {within}});
  }

  /// `step()` returns what it should gain in the log-likelihood.
  static void until_settled(const auto& step) {
    constexpr int kFewestSteps = 8, kMostSteps = 30;
    constexpr double kSettled = 0.5;
    double gain = INFINITY;
    for (int k = 0; k < kMostSteps && (k < kFewestSteps || gain > kSettled); ++k) gain = step();
  }

  void fit_kernels() {
    // A covariance that was learned from these curves would pass its errors for structure, and be learned twice.
    const Matrix& learned = selected_.origins.at(0).kernel;
    const Matrix kernel = learned.size() > 0 ? learned + kNegligibleShare * whole_ : whole_;
    const std::vector<Matrix> parts = level_kernel_parts(model_, space_, kernel, options_.leaves_kernel_free());
    LevelKernel between(parts), within(parts);
    until_settled([&] {
      const ProjectedSubjects::Moments now = moments(between.covariance(), within.covariance());
      return between.step(now.between[0]) + within.step(now.within[0]);
    });
    between_.kernel = between.covariance();
    within_.kernel = within.covariance();
    if (design_.subjects < kFewSubjects && options_.leaves_kernel_free()) try_stationary_kernel();
    subjects_differ_ =
        moments(between_.kernel, within_.kernel).subjects_log_likelihood - pooling_gain() > kShapePenalty / 2;
    between_.covariance = between_.kernel;
    within_.covariance = within_.kernel;
  }

  /// What the log-likelihood of independent curves gains if the variation between subjects is taken for their own.
  [[nodiscard]] double pooling_gain() const {
    const auto log_likelihood = [&](const Matrix& covariance) {
      return projected_.moments({.within = {covariance}}).curves_log_likelihood;
    };
    return log_likelihood(between_.kernel + within_.kernel) - log_likelihood(within_.kernel);
  }

  /// The selected kernel took each subject for several, so its shape follows what a few subjects show by chance.
  void try_stationary_kernel() {
    const std::vector<Matrix> parts = stationary_kernel_parts(model_, space_);
    LevelKernel plain(parts);
    until_settled([&] { return plain.step(moments(plain.covariance(), within_.kernel).between[0]); });
    const auto score = [&](const Matrix& between) { return moments(between, within_.kernel).subjects_log_likelihood; };
    if (score(plain.covariance()) + kShapePenalty > score(between_.kernel)) between_.kernel = plain.covariance();
  }

  void learn_covariances() {
    constexpr int kSteps = 6;
    for (int step = 0; step < kSteps; ++step) {
      const ProjectedSubjects::Moments now = moments(between_.covariance, within_.covariance);
      learn(now.between[0], step == 0, between_);
      learn(now.within[0], step == 0, within_);
    }
  }

  void learn(const LevelMoments& moments, bool is_first, LevelEstimate& level) const {
    level.units = std::max(1.0, moments.units);
    if (is_first) {
      const double least =
          level.kernel.cwiseProduct(moments.information).sum() / level.units / kMostLeverage - level.units;
      level.weight = options_.delta ? *options_.delta - 2 : std::max(least, level_kernel_weight(level.kernel, moments));
    }
    level.leverage = level.covariance.cwiseProduct(moments.information).sum() / level.units /
                     (level.weight + level.units + static_cast<double>(space_.size()));
    level.covariance = covariance_em_step(level.covariance, moments.scatter - moments.information, level.units,
                                          level.kernel, level.weight);
  }

  /// The directions that a curve shows, as far as a sweep can afford them. The noise mixes slowly unless a dense curve
  /// has half its points left for it.
  [[nodiscard]] Index sampled_rank(const Spectrum& total) const {
    const double points = data_.observations / data_.curves, lone = lone_share_ * data_.curves;
    const double affordable = std::clamp(kSubjectWorkPerPoint * data_.observations, kFreeSubjectWork, kMostSubjectWork);
    const auto work = [&](Index rank) { return subject_pass_work(static_cast<double>(rank), data_.curves, lone); };
    const double noise = noise_ / points_per_site(data_, model_.basis.size());
    Index rank = std::min({total.count_above(kFaintSignal * noise), kMostLeading,
                           std::max(static_cast<Index>(points / 2), 2 * kFewestLeading)});
    while (rank > kFewestLeading && work(rank) > affordable) --rank;
    return std::max(rank, std::min(kFewestLeading, space_.size()));
  }

  /// `rows` give the sampled coordinates from the space's.
  [[nodiscard]] Level level_of(const LevelEstimate& estimate, const Matrix& rows, const Matrix& rest,
                               double units) const {
    const Matrix lower = nearest_factor(estimate.covariance).lower().triangularView<Eigen::Lower>();
    Level level{RegressedCovariance::of(lower, rows)};
    const Vector scales = space_.variances.cwiseSqrt();
    const Spectrum left = decompose_symmetric(level.rest.cols() > 0 ? dense::gram(scales.asDiagonal() * level.rest)
                                                                    : Matrix::Zero(lower.rows(), lower.rows()).eval());
    const Matrix kept =
        scales.cwiseInverse().asDiagonal() * left.root(left.count_above(kNegligibleShare * negligible_));
    level.rest = side_by_side(space_.directions * kept, rest);
    level.loadings = dense::product(space_.directions, level.loadings);
    // The kernel was fitted to the same units, so it has at most a third of their degrees of freedom. It is the inverse
    // of the prior mean of the precision: as the mean of the covariance it would add two more, and tests would be
    // liberal.
    const double delta =
        options_.delta.value_or(std::max(kLeastKernelWeight, std::min(estimate.weight, estimate.units / 3)));
    level.weight = delta - 2;
    level.kernel = delta / level.weight * dense::product(dense::product(rows, estimate.kernel), rows.transpose());
    level.units = std::min(estimate.units, units);
    return level;
  }

  /// The sampler scales all that it does not sample with the noise variance. What that part took from the curves that
  /// it was fitted to is made up by these squares, in noise variances.
  [[nodiscard]] double lacking_squares(const Matrix& total, const Matrix& sampled_root) const {
    const ProjectedSubjects::Moments alone = projected_.moments({.within = {total}});
    const Matrix unexplained = alone.within[0].information - alone.within[0].scatter;
    return processes::total(batch_.observations()) - alone.distance -
           dense::product(unexplained, sampled_root).cwiseProduct(sampled_root).sum();
  }

  [[nodiscard]] FixedDirections fixed_directions(const Matrix& root, const SubjectLevels& levels) const {
    constexpr double kMostShare = 0.5;
    const MarginalisedCovariance& old = model_.marginalised();
    const double between = levels.between.rest.squaredNorm(), within = levels.within.rest.squaredNorm();
    const double share = between + within > 0 ? between / (between + within) : 0;
    const double sampled = within_.units / design_.curves;
    const double leverage =
        old.leverage + sampled * (within_.leverage + between_.leverage * design_.subjects / design_.curves);
    FixedDirections fixed(root / std::sqrt(noise_), 1 / (share / design_.subjects + (1 - share) / design_.curves),
                          std::min(leverage, kMostShare), old.grid);
    fixed.with_noise = old.root.cols() > 0 && old.with_noise;
    return fixed;
  }

  [[nodiscard]] WhitenedPrior divide() const {
    const Vector scales = space_.variances.cwiseSqrt();
    const Matrix total = between_.covariance + within_.covariance;
    const Spectrum spectrum = decompose_symmetric(scales.asDiagonal() * total * scales.asDiagonal());
    const Index rank = sampled_rank(spectrum);
    const Index kept = std::max(rank, spectrum.count_above(negligible_));
    const Matrix root = scales.cwiseInverse().asDiagonal() * spectrum.root(kept);
    const Matrix rows = spectrum.values.head(rank).cwiseSqrt().cwiseInverse().asDiagonal() *
                        spectrum.vectors.leftCols(rank).transpose() * scales.asDiagonal();
    const auto levels = std::make_shared<SubjectLevels>(
        SubjectLevels{level_of(between_, rows, Matrix(whole_.rows(), 0), design_.subjects),
                      level_of(within_, rows, space_.rest, design_.curves - design_.subjects)});

    WhitenedPrior prior = selected_;
    prior.origins.clear();
    const double unit = model_.sampled.unit;
    const Matrix splines = dense::product(space_.directions, root);
    bfda::Terms terms;
    std::ranges::copy_if(model_.terms(), std::back_inserter(terms), [&](const auto& term) {
      return term.get() != model_.find<FineDetail>() && term.get() != model_.find<FixedDirections>();
    });
    if (const Matrix rest = side_by_side(splines.rightCols(kept - rank), space_.rest); rest.cols() > 0)
      terms.push_back(std::make_shared<FixedDirections>(fixed_directions(rest, *levels)));
    prior.model = Model(model_.domain, model_.basis, {model_.sampled.mean, splines.leftCols(rank) / unit, unit}, noise_,
                        std::move(terms));
    prior.model.observations = model_.observations;
    prior.model.levels = levels;

    SamplingPrior& sampling = prior.sampling;
    const double lacking = std::max(0.0, lacking_squares(total, root.leftCols(rank)));
    sampling.hyper.noise_rate =
        std::max(sampling.hyper.noise_rate, (sampling.hyper.noise_shape + lacking / 2) * sampling.noise_variance);
    sampling.variances = sampling.information = Vector::Ones(rank);
    describe(*levels, prior);
    return prior;
  }

  void describe(const SubjectLevels& levels, WhitenedPrior& prior) const {
    std::erase_if(prior.settings, [](const Setting& setting) {
      return setting.name.starts_with("held_") || setting.name == "scale_shape" || setting.name == "scale_rate";
    });
    prior.recipe.delta = 2 + levels.within.weight;
    for (Setting& setting : prior.settings) {
      if (setting.name == "delta") setting.value = 2 + levels.within.weight;
      if (setting.name == "noise_rate")
        setting.value = prior.sampling.hyper.noise_rate * std::pow(model_.sampled.unit, 2);
    }
    prior.settings.insert(prior.settings.end(), {{"delta_between", 2 + levels.between.weight},
                                                 {"subject_directions", static_cast<double>(space_.size())},
                                                 {"subjects_consulted", processes::total(batch_.subjects())}});
    if (!subjects_differ_) {
      prior.warnings.emplace_back(
          "the data cannot tell the variation between subjects from none. Its prior keeps it above zero, so take the "
          "share between subjects and its interval as an upper bound");
    }
    if (!shares_rest_) return;
    prior.warnings.push_back(fmt::format(
        "a subject's curves share detail that is finer than the {} directions in which subjects are modelled. It was "
        "taken for each curve's own, so tests of it between subjects are too liberal. Fit a shorter stretch of time",
        space_.size()));
  }

  const WhitenedPrior& selected_;
  const Model& model_;
  const DataSummary& data_;
  const PriorSettings& options_;
  const Control& control_;
  SubjectDesign design_;
  double noise_, lone_share_;
  double negligible_;  // a variance of which all of a subject's curves tell next to nothing
  Matrix whole_;
  LevelSpace space_;
  SubjectBatch batch_;
  bool shares_rest_ = false, subjects_differ_ = true;
  ProjectedSubjects projected_;
  LevelEstimate between_, within_;
};

}  // namespace

void require_estimable(const SubjectCurves& subjects, const FixedEffects* effects) {
  constexpr double kSpareSubjects = 2;
  const std::string column = in_quotes(subjects.own().notes().subjects.column);
  if (subjects.count() == processes::total(subjects.own().size())) {
    reject(
        "every subject in {} has one curve. If a subject's rows hold several, name them, as in --columns "
        "SUBJECT+VISIT,T,Y, or give --split. Otherwise leave out --subject",
        column);
  }
  if (subjects.count() <= kSpareSubjects) {
    reject("{} has {} subjects, too few to tell how subjects vary: leave out --subject, and take it as a covariate",
           column, subjects.count());
  }
  const SubjectDesign design(subjects, effects);
  const auto names = [&](const std::vector<Index>& terms) {
    std::vector<std::string> chosen;
    chosen.reserve(terms.size());
    for (const Index j : terms) chosen.push_back(effects->table.variables().names[j]);
    return list_some(chosen);
  };
  if (static_cast<double>(design.subject_terms.size()) + kSpareSubjects >= design.subjects) {
    reject(
        "the covariates {} are the same within each subject, and too many for {} subjects: choose fewer with --terms",
        names(design.subject_terms), design.subjects);
  }
}

WhitenedPrior with_subject_levels(const WhitenedPrior& selected, const SubjectCurves& subjects, const DataSummary& data,
                                  const PriorSettings& options, const Control& control) {
  return LevelSearch(selected, subjects, data, options, control).run();
}

std::vector<Rival> rivals_with_levels(const WhitenedPrior& selected, const SubjectCurves& subjects,
                                      const DataSummary& data, const PriorSettings& options, const Control& control) {
  std::vector<Rival> rivals = selected.model.rivals;
  for (std::size_t k = 0; k < rivals.size(); ++k) {
    const WhitenedPrior::Origin& origin = selected.origins.at(k + 1);
    const WhitenedPrior own{.model = selected.model.of_rival(rivals[k]),
                            .sampling = {.noise_variance = rivals[k].noise_variance},
                            .patterns = origin.patterns,
                            .origins = {origin}};
    rivals[k].levels = with_subject_levels(own, subjects, data, options, control).model.levels;
  }
  return rivals;
}

}  // namespace bfda
