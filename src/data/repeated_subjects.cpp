#include "data/repeated_subjects.hpp"

#include <Eigen/QR>
#include <map>
#include <numeric>
#include <set>

#include "common/host_random.hpp"
#include "core/processes.hpp"
#include "core/text.hpp"
#include "core/unicode.hpp"
#include "data/matching.hpp"
#include "data/time_bins.hpp"

namespace bfda {
namespace {

constexpr std::string_view kOpening = "curves that share ";
constexpr std::size_t kMostTestedCurves = 2000;
constexpr std::size_t kMostTestedPoints = 500'000;

/// Two or three groups are more likely treatments than subjects, unless their heading says otherwise.
std::size_t fewest_groups(const Grouping& grouping, const Curves& curves) {
  constexpr std::array kSubjects{"subj", "patient", "participant", "person", "individual", "animal", "mouse", "donor"};
  constexpr std::array kTraits{"group", "type", "class", "status", "sex", "strain"};
  const std::string heading = folded(grouping.column);
  const std::vector<std::string>& keys = curves.notes().name_columns;
  const bool leads_names = heading.empty() || (keys.size() > 1 && grouping.column == keys[0]);
  const auto is_mentioned = [&](const char* word) { return heading.find(word) != std::string::npos; };
  const bool names_subjects =
      heading == "id" || (std::ranges::any_of(kSubjects, is_mentioned) && std::ranges::none_of(kTraits, is_mentioned));
  return leads_names || names_subjects ? 2 : 4;
}

/// The leading curves of all processes.
Curves leading_sample(const Curves& curves) {
  const std::size_t before = processes::before(curves.size());
  const std::size_t points_before = processes::before(curves.observations());
  std::string names;
  std::vector<double> lengths;
  for (std::size_t i = 0; i < curves.size() && before + i < kMostTestedCurves; ++i) {
    if (points_before + curves.offset(i) > kMostTestedPoints) break;
    names += curves.name(i) + '\0';
    lengths.push_back(static_cast<double>(curves.times(i).size()));
  }
  const std::size_t points = curves.offset(lengths.size());
  const std::vector<double> times = processes::join(curves.times().first(points));
  const std::vector<double> values = processes::join(curves.values().first(points));
  const std::vector<char> joined = processes::join<char>(names);
  const std::vector<std::string> all_names = split({joined.data(), joined.size()}, '\0');
  CurvesBuilder builder;
  std::size_t first = 0;
  auto name = all_names.begin();
  for (const double length : processes::join<double>(lengths)) {
    const auto count = static_cast<std::size_t>(length);
    builder.add(*name++, std::span(times).subspan(first, count), std::span(values).subspan(first, count));
    first += count;
  }
  return builder.build();
}

/// Each leading part of names such as SITE+ID+VISIT, and each later part by itself.
std::vector<Grouping> name_groupings(const Curves& curves, const std::vector<std::string>& columns) {
  std::map<std::pair<std::size_t, std::size_t>, Grouping> by_parts;  // from the first to before the second
  for (std::size_t i = 0; i < curves.size(); ++i) {
    const std::vector<std::string> parts = split(curves.name(i), '+');
    const auto add = [&](std::size_t first, std::size_t end) {
      Grouping& grouping = by_parts[{first, end}];
      grouping.curves.push_back(curves.name(i));
      std::string& group = grouping.groups.emplace_back();
      for (std::size_t k = first; k < end; ++k) group += parts[k] + '+';
    };
    for (std::size_t k = 1; k < parts.size(); ++k) {
      add(0, k);
      if (k < columns.size()) add(k, k + 1);
    }
  }
  std::vector<Grouping> groupings;
  for (auto& [range, grouping] : by_parts) {
    for (std::size_t k = range.first; k < range.second && range.second <= columns.size() && columns.size() > 1; ++k)
      grouping.column += (k > range.first ? "+" : "") + columns[k];
    groupings.push_back(std::move(grouping));
  }
  return groupings;
}

/// A row for each curve: 1, and its variables, or their means where it has none.
Matrix design_matrix(const Curves& curves, std::span<const Variables> design) {
  Matrix all = Matrix::Ones(std::ssize(curves), 1);
  for (const Variables& table : design) {
    const RowIndex index(table.curves);
    for (std::size_t j = 0; j < table.names.size(); ++j) {
      const Eigen::ArrayXd values = Eigen::ArrayXd::NullaryExpr(all.rows(), [&](Index i) -> double {
        const std::optional<std::size_t> row = index.find(curves.name(i));
        return row ? table.values.at(*row * table.names.size() + j) : NAN;
      });
      const double mean = values.isFinite().select(values, 0).sum() / std::max<double>(1, values.isFinite().count());
      all.conservativeResize(Eigen::NoChange, all.cols() + 1);
      all.rightCols<1>() = values.isFinite().select(values - mean, 0).matrix().normalized();
    }
  }
  return all;
}

/// A column for each curve, with a row for each bin of time: its mean residual there from the pooled mean and the
/// design, in robust standard deviations and winsorised. It is zero where the curve has no point.
Matrix residual_profiles(const Curves& curves, const Matrix& design) {
  constexpr std::size_t kMeanBins = 400, kPointsPerBin = 8, kMostBins = 32;
  constexpr double kLargest = 3;
  std::vector<CurveView> views;
  for (std::size_t i = 0; i < curves.size(); ++i) views.emplace_back(curves, i);
  const TimeBins fine(views, kMeanBins, kPointsPerBin);
  const TimeBins bins(views, std::clamp<std::size_t>(curves.observations() / curves.size() / 2, 2, kMostBins),
                      kPointsPerBin);
  Eigen::ArrayXd pooled = Eigen::ArrayXd::Zero(std::ssize(fine)), pooled_counts = pooled;
  for (std::size_t j = 0; j < curves.observations(); ++j) {
    const auto bin = static_cast<Index>(fine.of(curves.times()[j]));
    pooled[bin] += curves.values()[j];
    ++pooled_counts[bin];
  }
  pooled /= pooled_counts;

  Matrix sums = Matrix::Zero(std::ssize(bins), std::ssize(curves)), counts = sums;
  for (Index i = 0; i < sums.cols(); ++i) {
    for (std::size_t j = 0; j < views[i].times.size(); ++j) {
      const auto bin = static_cast<Index>(bins.of(views[i].times[j]));
      sums(bin, i) += views[i].values[j] - pooled[static_cast<Index>(fine.of(views[i].times[j]))];
      ++counts(bin, i);
    }
  }
  Matrix profiles = Matrix::Zero(sums.rows(), sums.cols());
  for (Index bin = 0; bin < sums.rows(); ++bin) {
    std::vector<Index> seen;
    for (Index i = 0; i < sums.cols(); ++i) {
      if (counts(bin, i) > 0) seen.push_back(i);
    }
    Vector means = sums.row(bin)(seen).cwiseQuotient(counts.row(bin)(seen));
    std::vector<double> sorted = to_list(means);
    means.array() -= sample_quantile(sorted, 0.5);
    sorted = to_list(means);
    const double deviation = robust_scale(sorted);
    if (!(deviation > 0)) continue;
    means = (means / deviation).cwiseMax(-kLargest).cwiseMin(kLargest);
    const Matrix predictors = design(seen, Eigen::indexing::all);
    profiles.row(bin)(seen) = (means - predictors * predictors.colPivHouseholderQr().solve(means)).transpose();
  }
  return profiles;
}

/// A permutation test of the intraclass correlation, sum x_i'x_j over the pairs within groups against sum |x_i|^2.
class GroupingTest {
 public:
  GroupingTest(const Grouping& grouping, const Curves& curves) {
    const RowIndex index(grouping.curves);
    std::map<std::string_view, std::vector<Index>> members;
    for (std::size_t i = 0; i < curves.size(); ++i) {
      if (const auto row = index.find(curves.name(i)))
        members[grouping.groups.at(*row)].push_back(static_cast<Index>(i));
    }
    for (const auto& [group, own] : members) {
      order_.insert(order_.end(), own.begin(), own.end());
      sizes_.push_back(std::ssize(own));
    }
  }

  [[nodiscard]] bool has_repeats(std::size_t fewest_groups) const {
    return sizes_.size() >= fewest_groups && std::ranges::count_if(sizes_, [](Index size) { return size > 1; }) > 1;
  }
  [[nodiscard]] double correlation(const Matrix& profiles) const { return correlation(profiles, order_); }

  /// Whether no random regrouping comes up to it, so that p < 1 / `permutations`.
  [[nodiscard]] bool is_significant(const Matrix& profiles, std::uint32_t permutations) const {
    const double observed = correlation(profiles);
    std::vector<Index> order = order_;
    for (std::uint32_t count = 0; count < permutations; ++count) {
      const Random random({0, 0, 2, Purpose::subsample}, count);
      for (std::size_t k = order.size() - 1; k > 0; --k)
        std::swap(order[k],
                  order[std::min(k, static_cast<std::size_t>(random.uniform(k) * static_cast<double>(k + 1)))]);
      if (correlation(profiles, order) >= observed) return false;
    }
    return true;
  }

 private:
  [[nodiscard]] double correlation(const Matrix& profiles, const std::vector<Index>& order) const {
    double products = 0;
    double squares = 0;
    Vector sum(profiles.rows());
    auto member = order.begin();
    for (const Index size : sizes_) {
      sum.setZero();
      double own = 0;
      for (Index k = 0; k < size; ++k, ++member) {
        sum += profiles.col(*member);
        own += profiles.col(*member).squaredNorm();
      }
      products += sum.squaredNorm() - own;
      squares += static_cast<double>(size - 1) * own;
    }
    return squares > 1e-12 ? products / squares : 0;
  }

  std::vector<Index> order_;  // the curves, group after group
  std::vector<Index> sizes_;
};

}  // namespace

std::optional<std::string> repeated_subjects_warning(const Curves& curves, std::span<const Variables> design,
                                                     std::span<const Grouping> others) {
  std::vector<Grouping> groupings = curves.notes().groupings;
  groupings.insert(groupings.end(), others.begin(), others.end());
  for (const Variables& table : design)
    groupings.insert(groupings.end(), table.groupings.begin(), table.groupings.end());
  bool has_parts = false;
  for (std::size_t i = 0; i < std::min(curves.size(), kMostTestedCurves); ++i)
    has_parts = has_parts || !parent_name(curves.name(i)).empty();
  if (processes::total(has_parts || !groupings.empty()) == 0) return std::nullopt;
  const Curves sample = leading_sample(curves);
  if (sample.size() < 4) return std::nullopt;
  const std::vector<Grouping> of_names = name_groupings(sample, curves.notes().name_columns);
  groupings.insert(groupings.begin(), of_names.begin(), of_names.end());

  const Matrix profiles = residual_profiles(sample, design_matrix(sample, design));
  // Below this, the variance of a mean over ten curves of each subject is not even half as large again.
  constexpr double kLeastCorrelation = 0.05;
  constexpr std::uint32_t kPermutations = 1000;
  std::optional<std::string> warning;
  double highest = kLeastCorrelation;
  for (const Grouping& grouping : groupings) {
    const GroupingTest test(grouping, sample);
    const double correlation = test.has_repeats(fewest_groups(grouping, curves)) ? test.correlation(profiles) : 0;
    if (!(correlation > highest + 1e-9) || !test.is_significant(profiles, kPermutations)) continue;
    highest = correlation;
    warning = fmt::format(
        "{}{} are clearly alike (intraclass correlation {:.2f}), as repeated curves of one subject are. All curves are "
        "taken as independent, so p-values and cross-validated accuracy are not valid, and the bands of the mean are "
        "too narrow. {}",
        kOpening,
        grouping.column.empty() ? "the part of their name before +" : "a value of " + in_quotes(grouping.column),
        correlation,
        grouping.column.empty() ? "Put the subjects in a column, and give --subject COLUMN"
                                : "Give --subject " + grouping.column);
  }
  return warning;
}

bool is_repeated_subjects_warning(std::string_view warning) {
  return warning.starts_with(kOpening);
}

Variables as_variables(const Labels& labels) {
  const std::set<std::string> classes(labels.labels.begin(), labels.labels.end());
  Variables indicators{
      .curves = labels.curves, .names = {classes.begin(), classes.end()}, .groupings = labels.groupings};
  for (const std::string& label : labels.labels) {
    for (const std::string& name : classes) indicators.values.push_back(label == name ? 1 : 0);
  }
  return indicators;
}

}  // namespace bfda
