#include "prior/reduce.hpp"

#include <map>
#include <utility>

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

using Members = std::vector<std::size_t>;

/// The sets of times that have enough curves in the whole team to be collapsed, each with this member's curves.
std::vector<Members> take_shared_patterns(const CurveRange& range, std::vector<Members>& groups, std::size_t most_plain,
                                          Team& team) {
  const auto key = [&](const Members& members) {
    const std::span<const double> times = range.curves.times(members[0]);
    return std::string(reinterpret_cast<const char*>(times.data()), times.size_bytes());
  };
  // A large pattern has at least its average share on some member.
  std::string offered;
  for (const Members& members : groups) {
    if (members.size() * team.size() > most_plain) offered += std::to_string(key(members).size()) + ' ' + key(members);
  }
  std::map<std::string, Members*> candidates;
  for (const std::string& list : team.gather(offered)) {
    for (std::size_t at = 0; at < list.size();) {
      const std::size_t start = list.find(' ', at) + 1;
      const std::size_t length = std::stoul(list.substr(at, start - at));
      candidates.emplace(list.substr(start, length), nullptr);
      at = start + length;
    }
  }
  for (Members& members : groups) {
    if (const auto found = candidates.find(key(members)); found != candidates.end()) found->second = &members;
  }
  std::vector<double> counts;
  counts.reserve(candidates.size());
  for (const auto& [times, members] : candidates)
    counts.push_back(members != nullptr ? static_cast<double>(members->size()) : 0);
  team.sum(counts);
  std::vector<Members> shared;
  auto count = counts.begin();
  for (const auto& [times, members] : candidates) {
    if (*count++ > static_cast<double>(most_plain))
      shared.push_back(members != nullptr ? std::exchange(*members, {}) : Members());
  }
  std::erase_if(groups, [](const Members& members) { return members.empty(); });
  return shared;
}

/// Joins the members' parts of one pattern. The result is the one that a single process finds, since R is unique.
CurveGroup join_parts(const CurveGroup& part, int rank, Team& team) {
  CurveGroup whole{team.join<double>(part.gram),
                   {},
                   team.join<double>(part.weights),
                   team.join<std::uint32_t>(part.ids),
                   team.total(part.curves)};
  whole.gram.resize(static_cast<std::size_t>(rank) * rank);
  const std::vector<double> by_member =
      team.join<double>(to_list(as_vector(part.projections).reshaped(part.members(), rank).transpose()));
  whole.projections = to_list(as_vector(by_member).reshaped(rank, whole.members()).transpose());
  collapse(whole, rank);
  return whole;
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

CurveStatistics reduce_curves(const CurveRange& range, const Model& model, Reduction purpose, Team& team) {
  const int rank = model.rank();
  const std::size_t most_plain = 2 * rank + 1;
  std::vector<Members> groups =
      group_by_times(range.count, [&](std::size_t i) { return range.curves.times(range.first + i); });
  for (Members& members : groups) {
    for (std::size_t& member : members) member += range.first;
  }
  std::vector<Members> shared =
      team.size() > 1 ? take_shared_patterns(range, groups, most_plain, team) : std::vector<Members>();
  const std::size_t across_team = shared.size();
  Members lone;
  for (Members& members : groups) {
    if (members.size() < std::min(smallest_group(rank), most_plain + 1)) {
      lone.insert(lone.end(), members.begin(), members.end());
    } else {
      shared.push_back(std::move(members));
    }
  }
  groups = {};
  const double values = static_cast<double>(lone.size() + 2 * shared.size()) * packed_size(rank) +
                        static_cast<double>(range.count) * rank;
  require_memory(sizeof(double) * values, "the curves' statistics", "use --method babf with a smaller --basis-size");

  CurveStatistics statistics{rank, {}, {lone.size(), rank}, std::vector<CurveGroup>(shared.size())};
  std::vector<double> squares(shared.size() + 1);
  squares.back() = reduce_lone(range, model, lone, statistics.lone);
  parallel_for(shared.size(), [&](std::size_t g) {
    CurveGroup& group = statistics.groups[g];
    if (!shared[g].empty()) squares[g] = reduce_group(range, model, shared[g], group);
    if (purpose == Reduction::for_sampling && shared[g].size() > most_plain) collapse(group, rank);
  });
  for (std::size_t g = 0; g < across_team; ++g) {
    CurveGroup whole = join_parts(statistics.groups[g], rank, team);
    statistics.groups[g] = static_cast<int>(g) % team.size() == team.rank() ? std::move(whole) : CurveGroup();
  }
  std::erase_if(statistics.groups, [](const CurveGroup& group) { return group.ids.empty(); });
  const std::size_t observations = range.curves.offset(range.first + range.count) - range.curves.offset(range.first);
  statistics.totals = {team.total(static_cast<double>(range.count)), team.total(static_cast<double>(observations)),
                       team.total(as_vector(squares).sum())};
  if (purpose == Reduction::for_sampling) {
    statistics.sum_grams();
    team.sum(statistics.gram_sum);
  }
  return statistics;
}

}  // namespace bfda
