// Several classifiers, calibrated and averaged by how well they predict held-out labels.
#include "analysis/classification.hpp"

#include <map>
#include <numeric>

#include "analysis/discriminant.hpp"
#include "analysis/gaussian_process.hpp"
#include "core/text.hpp"
#include "posterior/prediction.hpp"

namespace bfda {
namespace {

constexpr std::array kFamilies{"shared-covariance", "covariance-per-class", "gp"};

struct Member {
  std::size_t family;
  Matrix scores;  // a row per curve. A labelled curve's were found without its label
  Matrix probabilities;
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

class Classifier {
 public:
  Classifier(Training training, Index curves)
      : training_(std::move(training)), indicators_(Matrix::Zero(std::ssize(training_.curves), training_.class_count)) {
    for (Index k = 0; k < indicators_.rows(); ++k) indicators_(k, training_.classes[k]) = 1;
    for (Index i = 0; i < curves; ++i) {
      if (!std::ranges::binary_search(training_.curves, i)) others_.push_back(i);
    }
  }

  void add_discriminants(const ScorePosteriors& posteriors, const Control& control) {
    const Index most = posteriors.means.rows();
    const std::vector<std::size_t> folds = draw_folds();
    for (Index size = 2; size < 2 * most; size *= 2) {
      const Discriminant discriminant(posteriors, std::min(size, most));
      std::array<Matrix, 2> scores{blank(), blank()};
      parallel_for(kFolds + 1, [&](std::size_t fold) {
        check_stop(control);
        std::vector<Index> wanted = fold == kFolds ? others_ : std::vector<Index>(), kept;
        for (Index k = 0; k < indicators_.rows(); ++k)
          folds[k] == fold ? wanted.push_back(training_.curves[k]) : kept.push_back(k);
        if (wanted.empty()) return;
        Training some{.class_count = training_.class_count};
        for (const Index k : spread_indices(std::ssize(kept), kMostTrained))
          some.curves.push_back(training_.curves[kept[k]]), some.classes.push_back(training_.classes[kept[k]]);
        const std::array<Matrix, 2> own = discriminant.log_likelihoods(some, wanted);
        for (std::size_t family = 0; family < own.size(); ++family)
          scores[family](wanted, Eigen::indexing::all) = own[family];
      });
      for (std::size_t family = 0; family < scores.size(); ++family)
        members_.push_back({family, std::move(scores[family])});
    }
  }

  /// Regresses the classes' indicators on the features.
  void add_processes(const std::vector<Matrix>& features, const Control& control) {
    std::vector<Member> added(features.size(), {kFamilies.size() - 1, blank()});
    parallel_for(features.size(), [&](std::size_t f) {
      check_stop(control);
      const Matrix rows = normalised(features[f], training_.curves);
      const GaussianProcess process(rows(training_.curves, Eigen::indexing::all),
                                    indicators_.rightCols(indicators_.cols() > 2 ? indicators_.cols() : 1));
      Matrix& scores = added[f].scores;
      const auto columns = Eigen::seqN(scores.cols() - process.held_out().cols(), process.held_out().cols());
      scores(training_.curves, columns) = process.held_out();
      scores(others_, columns) = process.predict(rows(others_, Eigen::indexing::all)).means;
      if (scores.cols() == 2) scores.col(0) = 1 - scores.col(1).array();
      // Normal indicators would have these log-likelihoods.
      scores = (scores.rowwise() - indicators_.colwise().mean()) /
               std::max(1e-4, (process.held_out() - indicators_(Eigen::indexing::all, columns)).cwiseAbs2().mean()) / 2;
    });
    std::ranges::move(added, std::back_inserter(members_));
  }

  /// A member's weight falls with its held-out loss, on the scale by which such sums differ by chance.
  void average(Classification& result) {
    parallel_for(members_.size(), [&](std::size_t m) { calibrate(members_[m]); });
    const double least = std::ranges::min(members_, {}, &Member::loss).loss;
    const double chance = std::sqrt(indicators_.rows()) / 2;
    Matrix sum = blank();
    result.families = {{kFamilies[0]}, {kFamilies[1]}, {kFamilies[2]}};
    double total = 0;
    for (const Member& member : members_) {
      const double weight = std::exp((least - member.loss) / chance);
      Classification::Family& family = result.families[member.family];
      sum += weight * member.probabilities;
      total += weight, family.weight += weight;
      family.accuracy = std::max(family.accuracy, accuracy_of(confusion(member.probabilities)));
    }
    sum /= total;
    for (Classification::Family& family : result.families) family.weight /= total;
    std::ranges::stable_sort(result.families, std::greater<>(), &Classification::Family::weight);
    result.probabilities = to_list(sum.transpose());
    const Matrix counts = confusion(sum);
    for (const double count : to_list(counts.transpose())) result.confusion.push_back(static_cast<std::size_t>(count));
    result.accuracy = accuracy_of(counts);
    result.log_loss = loss_of(sum(training_.curves, Eigen::indexing::all)) / counts.sum();
    const double commonest = indicators_.colwise().mean().maxCoeff();
    constexpr double kBeyondChance = 3;  // of log-likelihood, which the best of many classifiers may gain from nothing
    if (loss_of(indicators_.colwise().mean().replicate(indicators_.rows(), 1)) - result.log_loss * counts.sum() <
        kBeyondChance) {
      result.warnings.push_back(fmt::format(
          "the curves say little about the labels: {:.0f}% are predicted rightly, and {:.0f}% have the commonest label",
          100 * result.accuracy, 100 * commonest));
    }
  }

 private:
  static constexpr std::size_t kFolds = 10;
  static constexpr Index kMostTrained = 2000;

  [[nodiscard]] Matrix blank() const {
    return Matrix::Zero(indicators_.rows() + std::ssize(others_), indicators_.cols());
  }

  /// Each class is dealt out to the folds in turn.
  [[nodiscard]] std::vector<std::size_t> draw_folds() const {
    std::vector<std::size_t> order(training_.curves.size()), folds(order.size());
    std::iota(order.begin(), order.end(), 0);
    std::ranges::stable_sort(order, {}, [&](std::size_t k) { return training_.classes[k]; });
    for (std::size_t place = 0; place < order.size(); ++place) folds[order[place]] = place % kFolds;
    return folds;
  }

  /// With a little left for every class, as one more label in each would leave.
  [[nodiscard]] Matrix probabilities(const Matrix& scores, double log_sharpness) const {
    Matrix logs = (std::exp(log_sharpness) * scores).rowwise() + indicators_.colwise().mean().array().log().matrix();
    logs.colwise() -= Vector(logs.rowwise().maxCoeff());
    const Matrix odds = logs.array().max(-200).exp();
    const double doubt = 1 / static_cast<double>(indicators_.rows() + indicators_.cols());
    return (1 - doubt) * (odds.rowwise().sum().cwiseInverse().asDiagonal() * odds).array() +
           doubt / static_cast<double>(odds.cols());
  }

  [[nodiscard]] double loss_of(const Matrix& labelled) const {
    return -(labelled.array().log() * indicators_.array()).sum();
  }

  void calibrate(Member& member) const {
    const Matrix labelled = member.scores(training_.curves, Eigen::indexing::all);
    const auto loss = [&](double log_sharpness) {
      return loss_of(probabilities(labelled, log_sharpness)) + log_sharpness * log_sharpness / 2;
    };
    const double best = minimise_scalar(loss, {-5, 2}, 15);
    member.probabilities = probabilities(member.scores, best);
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

  Training training_;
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

Classification classify_curves(const SmoothedPredictor& predictor, const Labels& labels, const Control& control) {
  const Curves& curves = *predictor.curves;
  Classification result{.classes = sorted_classes(labels.labels),
                        .curves_with_label = labels.curves.size(),
                        .grid = predictor.fit->grid,
                        .time_format = predictor.fit->data.notes().time_format};
  const Training training = match_labels(curves, labels, result.classes);
  for (std::size_t i = 0; i < curves.size(); ++i) result.curves.push_back(curves.name(i));
  Classifier classifier(training, static_cast<Index>(curves.size()));
  classifier.add_discriminants(score_posteriors(predictor, control), control);
  classifier.add_processes(derivative_features(predictor, control), control);
  classifier.average(result);
  result.means = class_means(predictor, training, control);
  return result;
}

}  // namespace bfda
