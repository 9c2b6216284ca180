// Several classifiers, calibrated and averaged by how well they predict held-out labels.
#include "analysis/classification.hpp"

#include <map>
#include <numeric>

#include "analysis/covariate_adjustment.hpp"
#include "analysis/discriminant.hpp"
#include "analysis/gaussian_process.hpp"
#include "analysis/regression.hpp"
#include "core/text.hpp"
#include "posterior/prediction.hpp"

namespace bfda {
namespace {

constexpr std::array kFamilies{"shared-covariance", "covariance-per-class", "gp"};
constexpr std::size_t kProcessFamily = 2;

/// How a member takes the covariates: not at all, by a CovariateAdjustment of another member, or in a process's kernel.
enum class CovariateUse { none, adjustment, kernel };

/// The name under which a member's parameters are kept. A discriminant's `variant` is its size, and a process's the
/// order of its derivative.
std::string member_name(std::size_t family, Index variant, CovariateUse use = CovariateUse::none) {
  constexpr std::array kUses{"", "adjusted_", "joint_"};
  return fmt::format("member{}_{}_{}", family + 1, variant, kUses.at(static_cast<std::size_t>(use)));
}

/// The standardised covariates, with a row for each curve. Without any, they have no columns and all are known.
struct CurveCovariates {
  Matrix rows;
  std::vector<bool> is_known;
  std::vector<std::string> warnings;

  CurveCovariates(const Curves& curves, const std::optional<Cases>& cases)
      : rows(Matrix::Zero(static_cast<Index>(curves.size()), cases ? cases->covariates.cols() : 0)),
        is_known(curves.size(), true) {
    if (!cases) return;
    warnings = cases->warnings;
    for (Index i = 0; i < rows.rows(); ++i) {
      const Index place = cases->of_curve[0][i];
      is_known[i] = place >= 0;
      if (place >= 0) rows.row(i) = cases->covariates.row(place);
    }
  }

  /// A process's normalised features, followed by the covariates if they are part of its kernel.
  [[nodiscard]] Matrix appended_to(const Matrix& features, CovariateUse use) const {
    return use == CovariateUse::kernel ? side_by_side(features, rows / std::sqrt(rows.cols())) : features;
  }

  /// Gives the result the curves whose covariates are known, and warns of the others.
  void add_rows(const Curves& curves, const Matrix& probabilities, Classification& result) const {
    for (Index i = 0; i < rows.rows(); ++i) {
      if (!is_known[i]) continue;
      result.curves.push_back(curves.name(i));
      std::ranges::copy(to_list(probabilities.row(i)), std::back_inserter(result.probabilities));
    }
    result.warnings.insert(result.warnings.begin(), warnings.begin(), warnings.end());
  }
};

/// Doubling, up to all the scores.
std::vector<Index> discriminant_sizes(Index scores) {
  std::vector<Index> sizes;
  for (Index size = 2; size < 2 * scores; size *= 2) sizes.push_back(std::min(size, scores));
  return sizes;
}

/// What is known of the labels without the curves.
struct ClassShares {
  Vector shares;
  double labelled;

  /// From a member's scores, with a little left for every class, as one more label in each would leave.
  [[nodiscard]] Matrix probabilities(const Matrix& scores, double log_sharpness) const {
    Matrix logs = (std::exp(log_sharpness) * scores).rowwise() + shares.transpose().array().log().matrix();
    logs.colwise() -= Vector(logs.rowwise().maxCoeff());
    const Matrix odds = logs.array().max(-200).exp();
    const double doubt = 1 / (labelled + static_cast<double>(shares.size()));
    return (1 - doubt) * (odds.rowwise().sum().cwiseInverse().asDiagonal() * odds).array() +
           doubt / static_cast<double>(odds.cols());
  }

  /// The indicators that a process predicts: of two classes, only the second.
  [[nodiscard]] Index targets() const { return shares.size() > 2 ? shares.size() : 1; }

  /// Normal indicators with this variance would have these log-likelihoods.
  [[nodiscard]] Matrix scores(const Matrix& predicted, double variance) const {
    const Matrix all = targets() > 1 ? predicted : side_by_side(1 - predicted.array(), predicted);
    return (all.rowwise() - shares.transpose()) / variance / 2;
  }
};

struct Member {
  std::size_t family;
  Index variant;
  Matrix scores;  // a row per curve. A labelled curve's were found without its label
  CovariateUse use = CovariateUse::none;
  Matrix probabilities;
  double log_sharpness = 0;
  double loss = 0;  // summed over the labelled curves
};

std::vector<std::string> sorted_classes(std::vector<std::string> classes) {
  std::ranges::sort(classes, natural_less);
  classes.erase(std::unique(classes.begin(), classes.end()), classes.end());
  return classes;
}

/// In the order of the curves.
Training match_labels(const Curves& curves, const Labels& labels, const std::vector<std::string>& classes) {
  if (labels.curves.size() != labels.labels.size())
    reject("there are {} labels for {} curves", labels.labels.size(), labels.curves.size());
  std::map<Index, Index> known;
  std::vector<std::string> absent;
  for (std::size_t k = 0; k < labels.curves.size(); ++k) {
    const std::optional<std::size_t> curve = curves.find(labels.curves[k]);
    const Index own = std::ranges::lower_bound(classes, labels.labels[k], natural_less) - classes.begin();
    if (!curve) absent.push_back(labels.curves[k]);
    if (curve && !known.emplace(*curve, own).second) reject("curve {} has two labels", in_quotes(labels.curves[k]));
  }
  if (!absent.empty()) reject("there is a label but no curve for {}", list_some(absent));
  if (classes.size() < 2) reject("the labels must name at least two classes, not {}", classes.size());
  Training training{.class_count = std::ssize(classes)};
  for (const auto& [curve, own] : known) training.curves.push_back(curve), training.classes.push_back(own);
  std::vector<std::string> rare;
  for (Index c = 0; c < training.class_count; ++c) {
    if (std::ranges::count(training.classes, c) < 2) rare.push_back(classes[c]);
  }
  if (!rare.empty())
    reject("each class needs two labelled curves, but there is one of {}. For a number, use bfda regress",
           list_some(rare));
  return training;
}

Clusters labelled_subjects(const Curves& curves, const Training& training, const Grouping& subjects,
                           const std::vector<std::string>& classes) {
  std::vector<std::string> names;
  names.reserve(training.curves.size());
  for (const Index i : training.curves) names.push_back(curves.name(i));
  Clusters clusters(names, subjects);
  for (Index c = 0; c < training.class_count; ++c) {
    const auto has_class = [&](const std::vector<Index>& own) {
      return std::ranges::any_of(own, [&](Index k) { return training.classes[k] == c; });
    };
    if (std::ranges::count_if(clusters.rows, has_class) < 2)
      reject("each class needs labelled curves of two subjects, but those of {} are all from one",
             in_quotes(classes[c]));
  }
  return clusters;
}

class Classifier {
 public:
  /// It leaves what it learns in `learned`.
  Classifier(Training training, Clusters clusters, Index curves, Learned& learned)
      : learned_(learned),
        training_(std::move(training)),
        clusters_(std::move(clusters)),
        indicators_(Matrix::Zero(std::ssize(training_.curves), training_.class_count)) {
    for (Index k = 0; k < indicators_.rows(); ++k) indicators_(k, training_.classes[k]) = 1;
    classes_ = {indicators_.colwise().mean(), static_cast<double>(indicators_.rows())};
    design_effect_ = clusters_.design_effects(indicators_).mean();
    learned_.put("class_shares", classes_.shares);
    for (Index i = 0; i < curves; ++i) {
      if (!std::ranges::binary_search(training_.curves, i)) others_.push_back(i);
    }
  }

  void add_discriminants(const ScorePosteriors& posteriors, const Control& control) {
    const std::size_t count = fold_count();
    const std::vector<std::size_t> folds = draw_folds();
    for (const Index size : discriminant_sizes(posteriors.means.rows())) {
      const Discriminant discriminant(posteriors, size, control);
      std::array<Matrix, 2> scores{blank(), blank()};
      std::array<ClassModel, 2> whole;
      parallel_for(count + 1, [&](std::size_t fold) {
        const auto [some, wanted] = split(folds, fold);
        if (wanted.empty() && fold < count) return;
        const std::array<ClassModel, 2> models = discriminant.fit(some, control);
        for (std::size_t family = 0; family < models.size(); ++family)
          scores[family](wanted, Eigen::indexing::all) = discriminant.log_likelihoods(models[family], wanted);
        if (fold == count) whole = models;
      });
      for (std::size_t family = 0; family < scores.size(); ++family) {
        members_.push_back({family, size, std::move(scores[family])});
        Matrix covariances(size, 0);
        for (const Matrix& own : whole[family].covariances) covariances = side_by_side(covariances, own);
        learned_.put(member_name(family, size) + "means", whole[family].means);
        learned_.put(member_name(family, size) + "covariances", covariances);
      }
    }
  }

  /// Regresses the classes' indicators on the features.
  void add_processes(const std::vector<Matrix>& features, const CurveCovariates& covariates, CovariateUse use,
                     const Control& control) {
    const Matrix targets = indicators_.rightCols(classes_.targets());
    std::vector<Member> added(features.size());
    std::vector<Learned> kept(features.size());
    parallel_for(features.size(), [&](std::size_t order) {
      const Normalisation normalised(features[order](training_.curves, Eigen::indexing::all));
      const Matrix rows = covariates.appended_to(normalised(features[order]), use);
      const GaussianProcess process(rows(training_.curves, Eigen::indexing::all), targets,
                                    rows.cols() - features[order].cols(), clusters_, control);
      Matrix predicted(rows.rows(), targets.cols());
      predicted(training_.curves, Eigen::indexing::all) = process.held_out();
      predicted(others_, Eigen::indexing::all) = process.means(rows(others_, Eigen::indexing::all), control);
      const double variance = std::max(1e-4, (process.held_out() - targets).cwiseAbs2().mean());
      added[order] = {kProcessFamily, static_cast<Index>(order), classes_.scores(predicted, variance), use};
      const std::string name = member_name(kProcessFamily, static_cast<Index>(order), use);
      normalised.keep(kept[order], name);
      process.keep(kept[order], name);
      kept[order].put_number(name + "variance", variance);
    });
    std::ranges::move(added, std::back_inserter(members_));
    for (Learned& own : kept) learned_.numbers.merge(own.numbers);
  }

  /// Adds an adjusted copy of each member so far. The others stay, so that idle covariates cost little.
  void add_adjustments(const Matrix& covariates, const Control& control) {
    using Eigen::indexing::all;
    const std::size_t count = fold_count();
    const std::vector<std::size_t> folds = draw_folds();
    std::vector<Member> added(members_.size());
    std::vector<Learned> kept(members_.size());
    parallel_for(members_.size(), [&](std::size_t m) {
      const Member& plain = members_[m];
      added[m] = {plain.family, plain.variant, blank(), CovariateUse::adjustment};
      for (std::size_t fold = 0; fold <= count; ++fold) {
        check_stop(control);
        const Split own = split(folds, fold);
        if (own.wanted.empty() && fold < count) continue;
        const std::vector<Index>& curves = own.training.curves;
        const CovariateAdjustment adjustment(
            plain.scores(curves, all), covariates(curves, all),
            Matrix::Identity(training_.class_count, training_.class_count)(own.training.classes, all), classes_.shares,
            design_effect_);
        added[m].scores(own.wanted, all) = adjustment(plain.scores(own.wanted, all), covariates(own.wanted, all));
        if (fold == count) adjustment.keep(kept[m], member_name(plain.family, plain.variant));
      }
    });
    std::ranges::move(added, std::back_inserter(members_));
    for (Learned& own : kept) learned_.numbers.merge(own.numbers);
  }

  /// Returns the probabilities, with a row per curve.
  Matrix average(Classification& result, const Control& control) {
    parallel_for(members_.size(), [&](std::size_t m) {
      check_stop(control);
      calibrate(members_[m]);
    });
    const double least = std::ranges::min(members_, {}, &Member::loss).loss;
    Matrix sum = blank();
    result.families = {{kFamilies[0]}, {kFamilies[1]}, {kFamilies[2]}};
    double total = 0;
    for (const Member& member : members_) {
      const double weight = weight_of(member, least);
      Classification::Family& family = result.families[member.family];
      sum += weight * member.probabilities;
      total += weight, family.weight += weight;
      learned_.put(member_name(member.family, member.variant, member.use) + "calibration",
                   Eigen::Vector2d(weight, member.log_sharpness));
      family.accuracy = std::max(family.accuracy, accuracy_of(confusion(member.probabilities)));
    }
    sum /= total;
    for (Classification::Family& family : result.families) family.weight /= total;
    std::ranges::stable_sort(result.families, std::greater<>(), &Classification::Family::weight);
    if (!result.covariates.empty()) result.accuracy_without_covariates = accuracy_without_covariates();
    const Matrix counts = confusion(sum);
    for (const double count : to_list(counts.transpose())) result.confusion.push_back(static_cast<std::size_t>(count));
    result.accuracy = accuracy_of(counts);
    result.log_loss = loss_of(sum(training_.curves, Eigen::indexing::all)) / counts.sum();
    const double commonest = indicators_.colwise().mean().maxCoeff();
    constexpr double kBeyondChance = 3;  // of log-likelihood, which the best of many classifiers may gain from nothing
    if (loss_of(indicators_.colwise().mean().replicate(indicators_.rows(), 1)) - result.log_loss * counts.sum() <
        kBeyondChance * design_effect_) {
      result.warnings.push_back(fmt::format(
          "the curves say little about the labels{}: {:.0f}% are predicted rightly, and {:.0f}% have the commonest "
          "label",
          result.covariates.empty() ? "" : ", even with the covariates", 100 * result.accuracy, 100 * commonest));
    }
    return sum;
  }

 private:
  static constexpr Index kMostTrained = 2000;

  struct Split {
    Training training;
    std::vector<Index> wanted;  // the curves to predict
  };

  /// The fold after the last has the curves without a label.
  [[nodiscard]] Split split(const std::vector<std::size_t>& folds, std::size_t fold) const {
    Split own{{.class_count = training_.class_count}, fold == fold_count() ? others_ : std::vector<Index>()};
    std::vector<Index> kept;
    for (Index k = 0; k < indicators_.rows(); ++k)
      folds[k] == fold ? own.wanted.push_back(training_.curves[k]) : kept.push_back(k);
    for (const Index k : spread_indices(std::ssize(kept), kMostTrained)) {
      own.training.curves.push_back(training_.curves[kept[k]]);
      own.training.classes.push_back(training_.classes[kept[k]]);
    }
    return own;
  }

  /// It falls with the held-out loss beyond the `least`, on the scale by which such sums differ by chance.
  [[nodiscard]] double weight_of(const Member& member, double least) const {
    const double chance = std::sqrt(design_effect_ * static_cast<double>(indicators_.rows())) / 2;
    return std::exp((least - member.loss) / chance);
  }

  [[nodiscard]] double accuracy_without_covariates() const {
    const std::span plain(members_.data(),
                          std::ranges::count(members_, CovariateUse::none, &Member::use));  // they come first
    const double least = std::ranges::min_element(plain, {}, &Member::loss)->loss;
    Matrix sum = blank();
    for (const Member& member : plain) sum += weight_of(member, least) * member.probabilities;
    return accuracy_of(confusion(sum));
  }

  [[nodiscard]] Matrix blank() const {
    return Matrix::Zero(indicators_.rows() + std::ssize(others_), indicators_.cols());
  }

  /// Fewer where each still leaves nearly all that is learned from.
  [[nodiscard]] std::size_t fold_count() const {
    return indicators_.rows() >= 2 * kMostTrained ? 2 : 2 * indicators_.rows() > kMostTrained ? 5 : 10;
  }

  /// The subjects of each class are dealt out to the folds in turn. One with several counts for the rarest.
  [[nodiscard]] std::vector<std::size_t> draw_folds() const {
    std::vector<std::pair<Index, std::size_t>> order;
    for (const std::vector<Index>& own : clusters_.rows) {
      const Index rarest = std::ranges::min(own, {}, [&](Index k) { return classes_.shares[training_.classes[k]]; });
      order.emplace_back(training_.classes[rarest], order.size());
    }
    std::ranges::sort(order);
    std::vector<std::size_t> folds(training_.curves.size());
    for (std::size_t place = 0; place < order.size(); ++place) {
      for (const Index k : clusters_.rows[order[place].second]) folds[k] = place % fold_count();
    }
    return folds;
  }

  [[nodiscard]] double loss_of(const Matrix& labelled) const {
    return -(labelled.array().log() * indicators_.array()).sum();
  }

  void calibrate(Member& member) const {
    const Matrix labelled = member.scores(training_.curves, Eigen::indexing::all);
    const auto loss = [&](double log_sharpness) {
      return loss_of(classes_.probabilities(labelled, log_sharpness)) +
             design_effect_ * log_sharpness * log_sharpness / 2;
    };
    const double best = minimise_scalar(loss, {-5, 2}, 15);
    member.log_sharpness = best;
    member.probabilities = classes_.probabilities(member.scores, best);
    member.loss = loss(best);
  }

  [[nodiscard]] Matrix confusion(const Matrix& all) const {
    Matrix counts = Matrix::Zero(all.cols(), all.cols());
    for (Index k = 0, likeliest = 0; k < indicators_.rows(); ++k) {
      all.row(training_.curves[k]).maxCoeff(&likeliest);
      ++counts(training_.classes[k], likeliest);
    }
    return counts;
  }
  static double accuracy_of(const Matrix& counts) { return counts.trace() / counts.sum(); }

  Learned& learned_;
  Training training_;
  Clusters clusters_;         // of the labelled curves
  double design_effect_ = 1;  // how many of them count as one independent label
  ClassShares classes_;
  Matrix indicators_;          // a row per labelled curve
  std::vector<Index> others_;  // the curves without a label
  std::vector<Member> members_;
};

std::vector<double> class_means(const SmoothedPredictor& predictor, const Training& training, const Control& control) {
  const std::vector<double>& grid = predictor.fit->grid;
  std::vector<double> means;
  for (Index c = 0; c < training.class_count; ++c) {
    constexpr std::size_t kEnough = 2000;
    std::vector<std::size_t> members;
    for (std::size_t k = 0; k < training.curves.size() && members.size() < kEnough; ++k) {
      if (training.classes[k] == c) members.push_back(training.curves[k]);
    }
    const Band band = predict_on_grid(*predictor.fit, subset(*predictor.curves, members), grid, 0, control);
    std::ranges::copy(to_list(as_vector(band.mean).reshaped(std::ssize(grid), std::ssize(members)).rowwise().mean()),
                      std::back_inserter(means));
  }
  return means;
}

}  // namespace

std::size_t Classification::likeliest(std::size_t curve) const {
  const std::span<const double> own = std::span(probabilities).subspan(curve * classes.size(), classes.size());
  return std::ranges::max_element(own) - own.begin();
}

Classification classify_curves(const SmoothedPredictor& predictor, const Labels& labels, const Variables& covariates,
                               const Grouping& subjects, const Control& control, Learned& learned) {
  const Curves& curves = *predictor.curves;
  Classification result{.classes = sorted_classes(labels.labels),
                        .curves_with_label = labels.curves.size(),
                        .grid = predictor.fit->grid,
                        .time_format = predictor.fit->data.notes().time_format,
                        .covariates = covariates.names};
  const Training training = match_labels(curves, labels, result.classes);
  std::optional<Cases> cases;
  if (!covariates.names.empty())
    cases.emplace(labels.curves, std::vector{predictor}, covariates, subjects, learned, "label");
  const CurveCovariates known(curves, cases);
  Classifier classifier(training, labelled_subjects(curves, training, subjects, result.classes),
                        static_cast<Index>(curves.size()), learned);
  learned.put("score_weights", score_weights(*predictor.fit));
  classifier.add_discriminants(score_posteriors(predictor, control, learned.matrix("score_weights")), control);
  const std::vector<Matrix> features = derivative_features(predictor, control);
  classifier.add_processes(features, known, CovariateUse::none, control);
  if (cases) {
    classifier.add_adjustments(known.rows, control);
    classifier.add_processes(features, known, CovariateUse::kernel, control);
  }
  const Matrix probabilities = classifier.average(result, control);
  result.means = class_means(predictor, training, control);
  keep_summary(result, learned);
  known.add_rows(curves, probabilities, result);
  return result;
}

Classification apply_classifier(const SmoothedPredictor& predictor, const Variables& covariates, const Learned& learned,
                                const Control& control) {
  Classification result;
  restore_summary(learned, result);
  const Index count = std::ssize(result.classes);
  const ClassShares classes{learned.vector("class_shares", count), static_cast<double>(result.curves_with_label)};
  std::optional<Cases> cases;
  if (!covariates.names.empty()) cases.emplace(std::vector{predictor}, covariates, learned);
  const CurveCovariates known(*predictor.curves, cases);
  std::vector<Index> all(predictor.curves->size());
  std::iota(all.begin(), all.end(), 0);
  Matrix sum = Matrix::Zero(std::ssize(all), count);
  double total = 0;
  const auto add = [&](const std::string& name, const Matrix& scores) {
    const Vector calibration = learned.vector(name + "calibration", 2);
    sum += calibration[0] * classes.probabilities(scores, calibration[1]);
    total += calibration[0];
  };
  const auto add_with_adjusted = [&](std::size_t family, Index variant, const Matrix& scores) {
    const std::string name = member_name(family, variant);
    add(name, scores);
    if (!cases) return;
    add(member_name(family, variant, CovariateUse::adjustment),
        CovariateAdjustment(learned, name, known.rows.cols(), count)(scores, known.rows));
  };

  const ScorePosteriors posteriors = score_posteriors(predictor, control, learned.matrix("score_weights"));
  for (const Index size : discriminant_sizes(posteriors.means.rows())) {
    const Discriminant discriminant(posteriors, size, control);
    for (std::size_t family = 0; family < kProcessFamily; ++family) {
      const std::string name = member_name(family, size);
      const Matrix& covariances = learned.matrix(name + "covariances", size, size * count);
      ClassModel model{learned.matrix(name + "means", size, count), {}};
      for (Index c = 0; c < count; ++c) model.covariances.emplace_back(covariances.middleCols(c * size, size));
      add_with_adjusted(family, size, discriminant.log_likelihoods(model, all));
    }
  }
  const std::vector<Matrix> features = derivative_features(predictor, control);
  const auto process_scores = [&](Index order, CovariateUse use) {
    const std::string name = member_name(kProcessFamily, order, use);
    const Matrix rows = known.appended_to(Normalisation(learned, name, features[order].cols())(features[order]), use);
    const GaussianProcess process(learned, name, rows.cols(), classes.targets());
    return classes.scores(process.means(rows, control), learned.number(name + "variance"));
  };
  for (Index order = 0; order < std::ssize(features); ++order) {
    add_with_adjusted(kProcessFamily, order, process_scores(order, CovariateUse::none));
    if (cases)
      add(member_name(kProcessFamily, order, CovariateUse::kernel), process_scores(order, CovariateUse::kernel));
  }
  known.add_rows(*predictor.curves, sum / total, result);
  return result;
}

}  // namespace bfda
