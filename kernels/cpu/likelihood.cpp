#include <utility>

#include "common/parallel.hpp"
#include "cpu/groups.hpp"
#include "cpu/likelihood_lanes.hpp"

namespace bfda {
namespace {

using namespace cpu;

using Vector = Eigen::VectorXd;
using Sums = std::vector<double>;

/// The lower triangle of a panel, and any row below the square.
void pack(const Panel& matrix, int rank, auto* packed) {
  for (int i = 0; i < matrix.rows(); ++i) {
    for (int j = 0; j < std::min(i + 1, rank); ++j) packed[packed_index(i, j)] = matrix(i, j);
  }
}

template <class Real>
ScaledPopulation<Real> scale_down(const Precision& precision, bool with_covariance) {
  const int rank = precision.matrix.rows();
  ScaledPopulation<Real> scaled{.noise_precision = precision.noise_precision};
  scaled.precision.resize(precision.packed.size());
  const double inverse = 1 / precision.noise_precision;
  std::ranges::transform(precision.packed, scaled.precision.begin(),
                         [&](double entry) { return static_cast<Real>(entry * inverse); });
  Panel factor(rank, rank), mean(1, rank);
  for (int i = 0; i < rank; ++i) {
    for (int j = 0; j <= i; ++j) factor(i, j) = scaled.precision[packed_index(i, j)];
    mean(0, i) = scaled.precision[packed_index(rank, i)];
  }
  scaled.log_determinant = factor_in_place(factor) ? 2 * log_diagonal_product(factor) : NAN;
  solve_rows_forward(factor, mean);
  scaled.mean_form = mean.view().squaredNorm();
  if (!with_covariance) return scaled;
  solve_rows_backward(factor, mean);
  Panel scratch, covariance(rank, rank);
  add_inverse(factor, scratch, covariance);
  scaled.covariance.resize(packed_size(rank));
  pack(covariance, rank, scaled.covariance.data());
  for (int k = 0; k < rank; ++k) scaled.covariance[packed_index(rank, k)] = static_cast<Real>(mean(0, k));
  return scaled;
}

/// One population's information, from the curves' columns.
class Information {
 public:
  explicit Information(const LikelihoodLayout& at)
      : at_(at),
        triangle_(packed_index(at.rank, 0)),
        height_(at.derivatives == Derivatives::observed_information ? packed_size(at.rank) : 0),
        expected_(triangle_, triangle_),
        observed_(height_, triangle_) {}

  /// Zeroed, with room for a slab.
  CurveColumns& blank(std::size_t count) {
    const auto width = static_cast<Eigen::Index>(count);
    columns_.shrinkage.reset(triangle_, width);
    columns_.scatter.reset(height_, width);
    return columns_;
  }
  void add_columns() {
    add_gram(columns_.shrinkage, expected_);
    add_product(columns_.scatter, columns_.shrinkage, observed_);
  }
  void store(double* sums) const {
    Eigen::Map<Eigen::MatrixXd>(sums + at_.expected(), triangle_, triangle_) =
        expected_.view().triangularView<Eigen::Lower>();
    Eigen::Map<Eigen::MatrixXd>(sums + at_.observed(), height_, triangle_) = observed_.view();
  }

 private:
  LikelihoodLayout at_;
  int triangle_, height_;
  CurveColumns columns_;
  Panel expected_, observed_;
};

/// Adds a group to one population's sums. If there are `columns`, it fills in one of them.
void add_group(const CurveGroup& group, const ScaledPopulation<double>& population, const LikelihoodLayout& at,
               double* sums, CurveColumns* columns, Eigen::Index column) {
  const int rank = at.rank, members = group.members(), triangle = packed_index(rank, 0);
  const Eigen::Map<const Vector> weights(group.weights.data(), members);
  thread_local Panel factor, solved, scratch, matrix;
  factor.assign(Eigen::Map<const Eigen::MatrixXd>(group.gram.data(), rank, rank));
  for (int i = 0; i < rank; ++i) {
    for (int j = 0; j <= i; ++j) factor(i, j) += population.precision[packed_index(i, j)];
  }
  sums[LikelihoodLayout::kDeterminants] +=
      factor_in_place(factor) ? group.curves * (2 * log_diagonal_product(factor) - population.log_determinant) : NAN;
  solved.assign(Eigen::Map<const Eigen::MatrixXd>(group.projections.data(), members, rank));
  for (int k = 0; k < rank; ++k) solved.view().col(k) += population.precision[triangle + k] * weights;
  solve_rows_forward(factor, solved);
  const double r = population.noise_precision;
  sums[LikelihoodLayout::kExplained] += r * (solved.view().squaredNorm() - group.curves * population.mean_form);
  if (at.derivatives == Derivatives::none) return;

  const Eigen::Map<const Vector> covariance(population.covariance.data(), triangle + rank);
  Vector shrinkage(triangle), scatter(triangle + rank + 1);
  matrix.reset(rank, rank);
  add_inverse(factor, scratch, matrix);
  pack(matrix, rank, shrinkage.data());
  shrinkage = (covariance.head(triangle) - shrinkage) / r;
  solve_rows_backward(factor, solved);
  scratch.reset(rank + 1, members);
  scratch.view() << solved.view().transpose() - covariance.tail(rank).lazyProduct(weights.transpose()),
      weights.transpose();
  matrix.reset(rank + 1, rank + 1);
  add_gram(scratch, matrix);
  pack(matrix, rank, scatter.data());
  Eigen::Map<Vector>(sums + LikelihoodLayout::kShrinkage, triangle) += group.curves * shrinkage;
  Eigen::Map<Vector>(sums + at.scatter(), triangle + rank) += scatter.head(triangle + rank);
  if (columns == nullptr) return;
  columns->shrinkage.view().col(column) = shrinkage * std::sqrt(group.curves);
  columns->scatter.view().col(column) = scatter.head(columns->scatter.rows()) / std::sqrt(group.curves);
}

class CpuLikelihood final : public Likelihood {
 public:
  explicit CpuLikelihood(const CurveStatistics& curves) : curves_(curves) {}

  [[nodiscard]] Sums sums(std::span<const Population> populations, Derivatives derivatives, bool mixed) const override {
    const LikelihoodLayout at{curves_.rank, derivatives};
    const bool informs = derivatives >= Derivatives::expected_information;
    mixed = mixed && !informs && curves_.lone.count > 0;
    std::vector<ScaledPopulation<double>> wide;
    std::vector<ScaledPopulation<float>> narrow;
    Precision precision;
    for (const Population& population : populations) {
      precision.set(Panel(Eigen::Map<const Eigen::MatrixXd>(population.root.data(), at.rank, at.rank)),
                    Eigen::Map<const Vector>(population.mean.data(), at.rank), population.noise_precision);
      if (mixed) narrow.push_back(scale_down<float>(precision, derivatives != Derivatives::none));
      if (!mixed || !curves_.groups.empty())
        wide.push_back(scale_down<double>(precision, derivatives != Derivatives::none));
    }

    // The parts depend on the data alone, and are added in order.
    Sums total(populations.size() * at.size());
    const auto add_parts = [&](std::size_t count, std::size_t unit, const auto& add_part) {
      const std::size_t most = informs ? 8 : 64;
      parallel_stream(
          count, round_up(divide_up(std::max(count, unit), most), informs ? 4 * kSlabCurves : unit),
          [&](std::size_t first, std::size_t end) {
            Sums part(total.size());
            add_part(first, end, part.data());
            return part;
          },
          [&](Sums& part, std::size_t /*end*/) {
            std::ranges::transform(total, std::exchange(part, {}), total.begin(), std::plus<>());
          });
    };
    add_parts(curves_.lone.count, kSlabCurves, [&](std::size_t first, std::size_t end, double* part) {
      mixed ? add_lone<float>(narrow, at, first, end, part) : add_lone<double>(wide, at, first, end, part);
    });
    constexpr std::size_t kFewestGroups = 16;
    add_parts(curves_.groups.size(), kFewestGroups,
              [&](std::size_t first, std::size_t end, double* part) { add_groups(wide, at, first, end, part); });
    return total;
  }

 private:
  /// Calls `add(population, first, count, its sums, columns)` for each population and slab.
  static void add_informations(std::size_t populations, const LikelihoodLayout& at, std::size_t first, std::size_t end,
                               double* sums, const auto& add) {
    for (std::size_t p = 0; p < populations; ++p, sums += at.size()) {
      Information information(at);
      for (std::size_t slab = first; slab < end; slab += kSlabCurves) {
        const std::size_t count = std::min(kSlabCurves, end - slab);
        add(p, slab, count, sums, &information.blank(round_up(count, LoneCurves<float>::kTile)));
        information.add_columns();
      }
      information.store(sums);
    }
  }

  template <class Real>
  void add_lone(std::span<const ScaledPopulation<Real>> populations, const LikelihoodLayout& at, std::size_t first,
                std::size_t end, double* sums) const {
    if (at.derivatives == Derivatives::none) {
      add_lane_values(curves_.lone, first, end - first, populations, sums);
    } else if (at.derivatives == Derivatives::gradient) {
      for (std::size_t slab = first; slab < end; slab += kSlabCurves)
        add_lane_gradients(curves_.lone, slab, std::min(kSlabCurves, end - slab), populations, sums, at.size(),
                           nullptr);
    } else {
      add_informations(populations.size(), at, first, end, sums,
                       [&](std::size_t p, std::size_t slab, std::size_t count, double* own, CurveColumns* columns) {
                         add_lane_gradients(curves_.lone, slab, count, populations.subspan(p, 1), own, 0, columns);
                       });
    }
  }

  void add_groups(std::span<const ScaledPopulation<double>> populations, const LikelihoodLayout& at, std::size_t first,
                  std::size_t end, double* sums) const {
    const auto add = [&](std::size_t p, std::size_t slab, std::size_t count, double* own, CurveColumns* columns) {
      for (std::size_t g = 0; g < count; ++g)
        add_group(curves_.groups[slab + g], populations[p], at, own, columns, static_cast<Eigen::Index>(g));
    };
    if (at.derivatives >= Derivatives::expected_information)
      return add_informations(populations.size(), at, first, end, sums, add);
    for (std::size_t p = 0; p < populations.size(); ++p) add(p, first, end - first, sums + p * at.size(), nullptr);
  }

  const CurveStatistics& curves_;
};

}  // namespace

std::unique_ptr<Likelihood> CpuBackend::likelihood(const CurveStatistics& curves) const {
  return std::make_unique<CpuLikelihood>(curves);
}

}  // namespace bfda
