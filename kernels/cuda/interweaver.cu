#include "cuda/interweaver.cuh"

#include "common/interweaving.hpp"
#include "cuda/interweaving_members.cuh"
#include "cuda/passes.cuh"
#include "cuda/slabs.cuh"
#include "cuda/team.cuh"

namespace bfda::cuda {
namespace {

/// One row's draw for each chain. Its vectors have an entry for each regressor: see Members.
struct RowDraw {
  int row;
  const double* sums;  // per chain: the packed products of the weighed columns
  double* factors;     // per chain: room for a packed triangle of K + 1 rows, if shared memory has none
  double mean_weight, delta;
};

/// A block to each chain draws w_k and the row's entries before the diagonal, and then the diagonal, by the reference
/// engine's formulas. The diagonal's sums are quadratic forms in the same products, so the members are passed only
/// once.
template <class Real, bool InShared>
__global__ void row_kernel(States states, Pass pass, RowDraw draw, Real* coefficients) {
  const Team team = Team::block();
  const int chain = static_cast<int>(blockIdx.x), rank = pass.rank, k = draw.row, size = k + 1;
  const double r = pass.noise_precision(chain), s = states.at(chain, States::scale);
  const double *sums = draw.sums + static_cast<std::size_t>(chain) * packed_size(k + 2),
               *slopes = sums + packed_index(k + 2, 0);
  const Triangle<double> lower{InShared ? reinterpret_cast<double*>(shared_memory() + kSumBytes)
                                        : draw.factors + static_cast<std::size_t>(chain) * packed_size(rank)};
  double* change = lower.row(size);
  const auto entry = [&](int j) -> double& {
    return j == 0 ? states.mean(chain)[k] : states.root(chain)[k + (j - 1) * rank];
  };
  team.each(packed_size(size), [&](int e) {
    const Place at = unpack_index(e);
    const double prior = at.column == 0 ? draw.mean_weight : s;
    lower.values[e] = at.row == size ? r * slopes[at.column] - prior * entry(at.column)
                                     : r * sums[e] + (at.row == at.column ? prior : 0);
  });
  factor(team, lower, size, size + 1);
  team.each((size + 3) / 4, [&](int slot) {
    double normals[4];
    four_normals(DeviceRandom(pass.address_of(chain).with(Purpose::row), k), slot, normals);
    BFDA_UNROLL
    for (int j = 0; j < 4; ++j) {
      if (4 * slot + j < size) change[4 * slot + j] += normals[j];
    }
  });
  solve_backward(team, lower, change, size);

  // A member has moved by change' x, and its z is then whole' x.
  const double diagonal = entry(size);
  const auto whole = [&](int j) { return j < size ? change[j] : -diagonal; };
  double curvature = 0, slope = 0;
  team.each(size + 1, [&](int j) {
    double moved = 0;
    for (int i = 0; i < size; ++i) moved += sums[symmetric_index(i, j)] * change[i];
    curvature += whole(j) * (moved - sums[packed_index(size, j)] * diagonal);
    slope += whole(j) * (slopes[j] - moved);
  });
  curvature = r * team.sum(curvature), slope = r * team.sum(slope);
  if (team.lane == 0 && !std::isfinite(curvature + slope)) pass.failures[chain] = 1;
  const double x = DiagonalConditional{curvature, slope, s * diagonal * diagonal, draw.delta + k}.draw<DevicePhilox>(
      pass.address_of(chain), k);
  team.each(size + 1, [&](int j) {
    const double own = j < size ? change[j] : 0;
    coefficients[chain * (rank + 1) + j] = static_cast<Real>(own + std::expm1(x) * whole(j));
    entry(j) = j < size ? entry(j) + own : diagonal * std::exp(-x);
  });
}

/// One step, with the members in one precision.
template <class Real>
struct Step {
  const ChunkStore& store;
  const Libraries& libraries;
  const EngineSettings& settings;
  States states;
  Pass pass;
  Members<Real> members;
  double *squares, *sums;  // per chain: U^-1 and later a row's factor, and a row's sums
  double** pointers;       // two per chain

  void run() const {
    draw_members();
    set_directions();
    for (int k = 0; k < pass.rank; ++k) {
      const bool opens_block = k % kRowsAtOnce == 0;
      if (opens_block && k > 0) members.move(k - 1, store.stream);
      if (opens_block)
        visit([&](const ChunkView<Real>& chunk, int first) { members.form_terms(chunk, first, k, store.stream); });
      sum_regressors(k, !opens_block);
      draw_row(k);
    }
  }

  /// Calls `queue_work(chunk, place of its first member)`.
  template <class Work>
  void visit(const Work& queue_work) const {
    int first = 0;
    store.visit(std::is_same_v<Real, float>, [&](const Chunk& chunk) {
      queue_work(chunk.as<Real>(), first);
      first += members_in(chunk.wide.shape);
    });
  }

  void draw_members() const {
    visit([&](const ChunkView<Real>& chunk, int first) {
      const auto keep = [&](int chain, const Real* draws) {
        store.stream.copy(members.draw(chain, first), draws,
                          static_cast<std::size_t>(members_in(chunk.shape)) * (pass.rank + 1));
      };
      if (chunk.shape.worker == Worker::library) return draw_by_libraries<Real>(chunk, pass, store, libraries, keep);
      for (int chain = 0; chain < pass.chains; chain += kPopulationsAtOnce) {
        const Pass some = pass.part(chain, kPopulationsAtOnce);
        const Columns<Real> draws = cuda::draw_members(chunk, some, store).draws;
        for (int c = 0; c < some.chains; ++c) keep(chain + c, draws.of(0, c));
      }
    });
  }

  void set_directions() const {
    const int rank = pass.rank;
    const Batch<double> roots{states.values, states.stride(), rank, states.count, pointers};
    const Batch<double> lowers{squares, states.square(), rank, states.count, pointers + states.count};
    for_each_index(store.stream, states.count * states.square(), [=] __device__(std::size_t index) {
      lowers.first[index] = index % lowers.stride % (rank + 1) == 0 ? 1 : 0;
    });
    point_at(roots, store.stream);
    point_at(lowers, store.stream);
    libraries.solve(Solve::from_right, roots, lowers, rank, rank);
    const std::size_t size = static_cast<std::size_t>(members.blocks()) * rank * kRowsAtOnce;
    Real* directions = members.directions;
    for_each_index(store.stream, states.count * size, [=] __device__(std::size_t index) {
      const int at = static_cast<int>(index % size), row = at / kRowsAtOnce % rank;
      const int column = at / kRowsAtOnce / rank * kRowsAtOnce + at % kRowsAtOnce;
      directions[index] =
          column <= row ? static_cast<Real>(lowers.first[index / size * lowers.stride + row + column * rank]) : 0;
    });
  }

  void sum_regressors(int k, bool moves) const {
    const Stream& stream = store.stream;
    const Sums totals{sums, static_cast<std::size_t>(packed_size(k + 2))};
    stream.zero(sums, pass.chains * totals.stride);
    if (members.count > 0 && pass.rank <= kLargestWarpRank) {
      const auto columns = place_in(
          store.workspace, [&](Arena& arena) { return Columns<Real>(arena, k + 2, members.count, pass.chains); });
      members.weigh(k, moves, columns.values, members.count, stream);
      columns.add_scatter_to(totals, stream);
    } else if (members.count > 0) {
      const auto slabs = place_in(store.workspace,
                                  [&](Arena& arena) { return Slabs<Real>(arena, k + 3, members.count, pass.chains); });
      slabs.clear_padding(stream);
      members.weigh(k, moves, slabs.values, slabs.padded(), stream);
      slabs.add_scatter_to(totals, libraries, stream);
    }
    if (!settings.combine) return;
    std::vector<double> values = stream.download(sums, pass.chains * totals.stride);
    settings.combine(values);
    stream.upload(sums, std::move(values));
  }

  void draw_row(int k) const {
    const bool fits = pass.rank <= kLargestWarpRank;
    launch({static_cast<std::size_t>(pass.chains), kThreads,
            kSumBytes + (fits ? sizeof(double) * packed_size(k + 1) : 0), store.stream},
           fits ? row_kernel<Real, true> : row_kernel<Real, false>, states, pass,
           RowDraw{k, sums, squares, settings.prior.mean_weight, settings.prior.delta}, members.coefficients);
  }
};

template <class Real>
Members<Real> lay_out_members(int rank, int count, int chains, Arena& arena) {
  const std::size_t all = static_cast<std::size_t>(chains) * count, each = chains;
  return {rank,
          count,
          chains,
          arena.take<Real>(all * (rank + 1)),
          arena.take<Real>(all * kBlockTerms),
          arena.take<Real>(each * round_up(rank, kRowsAtOnce) * rank),
          arena.take<Real>(each * (rank + 1))};
}

}  // namespace

Interweaver::Interweaver(const ChunkStore& store, const Libraries& libraries, const EngineSettings& settings)
    : store_(store), libraries_(libraries), settings_(settings), mixed_(settings.mixed) {
  for (const ChunkShape& shape : store.shapes()) {
    members_ += members_in(shape);
    mixed_ = mixed_ && !shape.collapsed;
  }
}

void Interweaver::step(const States& states, const Pass& pass) {
  const auto run = [&]<class Real>(Real /*precision*/) {
    const std::size_t chains = pass.chains;
    place_in(memory_, [&](Arena& arena) {
      return Step<Real>{store_,
                        libraries_,
                        settings_,
                        states,
                        pass,
                        lay_out_members<Real>(pass.rank, members_, pass.chains, arena),
                        arena.take<double>(chains * (pass.rank + 1) * (pass.rank + 1)),
                        arena.take<double>(chains * packed_size(pass.rank + 1)),
                        arena.take<double*>(2 * chains)};
    }).run();
  };
  mixed_ ? run(0.0F) : run(0.0);
}

}  // namespace bfda::cuda
