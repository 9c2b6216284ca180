#include "prior/reduce.hpp"

#include "common/parallel.hpp"
#include "core/limits.hpp"
#include "cpu/dense.hpp"

namespace bfda {
namespace {

/// The fewest curves for which one shared factor beats a lane each. Past K = 128 a lane's factors outgrow the cache.
std::size_t smallest_group(int rank) {
  return rank > 128 ? 1 : std::clamp(300 / rank, 3, 16);
}

/// Forms G and h of curves with the same times, by way of the banded B'B.
class Projector {
 public:
  explicit Projector(const Model& model)
      : model_(model), transposed_(model.loadings.transpose()), loadings_(transposed_) {}

  /// G.
  const cpu::Panel& gram(const std::vector<BasisRow>& rows) {
    BandedMatrix banded(model_.basis.size());
    for (const BasisRow& row : rows) row.add_outer(1, banded);
    left_.assign(banded.left_product(transposed_));
    cpu::multiply_transposed(left_, loadings_, gram_);
    return gram_;
  }

  /// h, adding x'x to `squares`.
  const Vector& project(const std::vector<BasisRow>& rows, std::span<const double> values, double& squares) {
    sums_.setZero(model_.basis.size());
    const double inverse_unit = 1 / model_.unit;
    for (std::size_t j = 0; j < rows.size(); ++j) {
      const double x = (values[j] - rows[j].dot(model_.mean)) * inverse_unit;
      sums_.segment<4>(rows[j].first) += x * rows[j].values;
      squares += x * x;
    }
    projection_.noalias() = transposed_ * sums_;
    return projection_;
  }

 private:
  const Model& model_;
  Matrix transposed_;
  cpu::Panel loadings_, left_, gram_;
  Vector sums_, projection_;
};

constexpr std::size_t kChunk = 512;

double reduce_lone(const CurveRange& range, const Model& model, const std::vector<std::size_t>& indices,
                   LoneCurves<double>& lone) {
  const int rank = model.rank();
  std::vector<double> squares(divide_up(indices.size(), kChunk));
  parallel_ranges(indices.size(), kChunk, [&](std::size_t first, std::size_t end) {
    Projector projector(model);
    double sum = 0;
    for (std::size_t i = first; i < end; ++i) {
      const std::vector<BasisRow> rows = model.basis.at(range.curves.times(indices[i]));
      const cpu::Panel& gram = projector.gram(rows);
      const Vector& projection = projector.project(rows, range.curves.values(indices[i]), sum);
      lone.set(i, static_cast<std::uint32_t>(indices[i] + range.first_id),
               [&](int row, int column) { return row < rank ? gram(column, row) : projection[column]; });
    }
    squares[first / kChunk] = sum;
  });
  return as_vector(squares).sum();
}

double reduce_group(const CurveRange& range, const Model& model, const std::vector<std::size_t>& indices,
                    CurveGroup& group) {
  const std::vector<BasisRow> rows = model.basis.at(range.curves.times(indices[0]));
  group.gram = to_list(Matrix(Projector(model).gram(rows).view().selfadjointView<Eigen::Lower>()));
  group.curves = static_cast<double>(indices.size());
  group.weights.assign(indices.size(), 1);
  for (const std::size_t index : indices) group.ids.push_back(static_cast<std::uint32_t>(index + range.first_id));
  group.projections.resize(indices.size() * model.rank());
  Eigen::Map<Matrix> projections(group.projections.data(), std::ssize(indices), model.rank());
  std::vector<double> squares(divide_up(indices.size(), kChunk));
  parallel_ranges(indices.size(), kChunk, [&](std::size_t first, std::size_t end) {
    Projector projector(model);
    double sum = 0;
    for (std::size_t i = first; i < end; ++i) {
      projections.row(static_cast<Index>(i)) = projector.project(rows, range.curves.values(indices[i]), sum);
    }
    squares[first / kChunk] = sum;
  });
  return as_vector(squares).sum();
}

}  // namespace

void collapse(CurveGroup& group, int rank) {
  // R of [weights, projections], found block by block and then from the stacked blocks' own factors.
  const Index width = rank + 1;
  const Index members = group.members();
  const Index blocks = std::max<Index>(1, members / std::max<Index>(2048, 16 * width));
  const Eigen::Map<const Matrix> projections(group.projections.data(), members, rank);
  Matrix stacked(blocks * width, width);
  parallel_for(blocks, [&](std::size_t index) {
    const auto block = static_cast<Index>(index);
    const Index first = members * block / blocks;
    const Index count = members * (block + 1) / blocks - first;
    Matrix tall(count, width);
    tall << as_vector(group.weights).segment(first, count), projections.middleRows(first, count);
    stacked.middleRows(block * width, width) = triangular_factor(std::move(tall));
  });
  Matrix combined = Matrix::Zero(width + rank, width);
  combined.topRows(width) = triangular_factor(std::move(stacked));
  group.weights = to_list(combined.col(0));
  group.projections = to_list(combined.rightCols(rank));
  group.ids = {group.ids.begin(), group.ids.begin() + combined.rows()};
  group.remainder = group.curves - static_cast<double>(width);
}

CurveStatistics reduce_curves(const CurveRange& range, const Model& model, Reduction purpose) {
  const int rank = model.rank();
  std::vector<std::vector<std::size_t>> shared;
  std::vector<std::size_t> lone;
  for (auto& members :
       group_by_times(range.count, [&](std::size_t i) { return range.curves.times(range.first + i); })) {
    for (std::size_t& member : members) member += range.first;
    if (members.size() < smallest_group(rank)) {
      lone.insert(lone.end(), members.begin(), members.end());
    } else {
      shared.push_back(std::move(members));
    }
  }
  const double values = static_cast<double>(lone.size() + 2 * shared.size()) * packed_size(rank) +
                        static_cast<double>(range.count) * rank;
  require_memory(sizeof(double) * values, "the curves' statistics", "use --method babf with a smaller --basis-size");

  CurveStatistics statistics{rank, {}, {lone.size(), rank}, std::vector<CurveGroup>(shared.size())};
  std::vector<double> squares(shared.size() + 1);
  squares.back() = reduce_lone(range, model, lone, statistics.lone);
  parallel_for(shared.size(), [&](std::size_t g) {
    CurveGroup& group = statistics.groups[g];
    squares[g] = reduce_group(range, model, shared[g], group);
    if (purpose == Reduction::for_sampling && group.members() > 2 * rank + 1) collapse(group, rank);
  });
  const std::size_t observations = range.curves.offset(range.first + range.count) - range.curves.offset(range.first);
  statistics.totals = {static_cast<double>(range.count), static_cast<double>(observations), as_vector(squares).sum()};
  if (purpose == Reduction::for_sampling) statistics.sum_grams();
  return statistics;
}

}  // namespace bfda
