#include "common/interweaving.hpp"
#include "cuda/interweaver.cuh"
#include "cuda/team.cuh"

namespace bfda::cuda {
namespace {

int team_size(int rank) {
  return rank <= kLargestWarpRank ? kWarp : kThreads;
}

/// A block takes a factor under a chain at a time, in its own part of `scratch`, and writes its members' draws and
/// residuals. The chunk's members begin at `first`.
__global__ void draw_members_kernel(ChunkView<double> chunk, std::size_t first, Pass pass, InterweavingMemory memory,
                                    double* scratch) {
  const Team team = Team::block();
  const int rank = pass.rank;
  const Triangle<double> lower{scratch + std::size_t{blockIdx.x} * packed_size(rank)};
  double* draw = lower.row(rank);
  const std::size_t tasks = static_cast<std::size_t>(chunk.shape.factors) * pass.chains;
  for (std::size_t task = blockIdx.x; task < tasks; task += gridDim.x) {
    const int f = static_cast<int>(task / pass.chains), chain = static_cast<int>(task % pass.chains);
    const double *precision = pass.precision(chain), r = pass.noise_precision(chain);
    const Address address = pass.address_of(chain);
    const FactorInfo info = chunk.info(f);
    team.each(packed_index(rank, 0), [&](int e) { lower.values[e] = precision[e] + r * chunk.gram(f, e); });
    factor(team, lower, rank, rank);
    for (int member = info.first; member < info.first + info.members; ++member) {
      const double weight = chunk.weight(member);
      const int bartlett_row = info.remainder > 0 ? member - (info.first + info.members - rank) : -1;
      team.each(rank,
                [&](int k) { draw[k] = r * chunk.projection(member, k) + weight * precision[packed_index(rank, k)]; });
      solve_forward(team, lower, draw, rank);
      team.each(rank, [&](int k) {
        if (k == bartlett_row) {
          draw[k] += DeviceRandom(address.with(Purpose::remainder_diagonal), chunk.ids[member])
                         .bartlett_diagonal(info.remainder, rank, k);
        } else if (bartlett_row < 0 || k < bartlett_row) {
          draw[k] += DeviceRandom(address, chunk.ids[member]).normal(k);
        }
      });
      solve_backward(team, lower, draw, rank);
      team.each(rank, [&](int k) {
        double residual = chunk.projection(member, k);
        for (int j = 0; j < rank; ++j) residual -= chunk.gram(f, symmetric_index(k, j)) * draw[j];
        memory.draws[memory.at(chain, k, first + member)] = draw[k];
        memory.residuals[memory.at(chain, k, first + member)] = residual;
        if (k > 0 || chain > 0) return;
        memory.factors[first + member] = f;
        memory.weights[first + member] = weight;
      });
    }
  }
}

/// A block to each chain draws w_k and the row's entries before the diagonal, by the reference engine's formulas. It
/// leaves how far that moves each member, and the sums for the diagonal.
__global__ void off_diagonal_kernel(States states, Pass pass, InterweavingMemory memory, double mean_weight, int k) {
  const Team team = Team::block();
  const int chain = static_cast<int>(blockIdx.x), rank = pass.rank, size = k + 1;
  const double r = pass.noise_precision(chain), s = states.at(chain, States::scale);
  const double* sums = memory.sums + static_cast<std::size_t>(chain) * (size + 1) * (size + 1);
  const Triangle<double> lower{memory.scratch + static_cast<std::size_t>(chain) * packed_size(rank)};
  double* change = lower.row(size);
  const auto entry = [&](int j) -> double& {
    return j == 0 ? states.mean(chain)[k] : states.root(chain)[k + (j - 1) * rank];
  };
  team.each(packed_size(size), [&](int e) {
    const Place at = unpack_index(e);
    const double prior = at.column == 0 ? mean_weight : s;
    lower.values[e] = r * sums[at.row + at.column * (size + 1)];
    if (at.row == at.column) lower.values[e] += prior;
    if (at.row == size) lower.values[e] -= prior * entry(at.column);
  });
  factor(team, lower, size, size + 1);
  team.each(size, [&](int j) { change[j] += DeviceRandom(pass.address_of(chain).with(Purpose::row), k).normal(j); });
  solve_backward(team, lower, change, size);
  team.each(size, [&](int j) { entry(j) += change[j]; });

  double curvature = 0, slope = 0;
  for (std::size_t member = team.lane; member < memory.members; member += team.size) {
    const std::size_t own = chain * memory.members + member;
    double length = 0;
    for (int j = 0; j < size; ++j) length += change[j] * memory.regressor(chain, j, member);
    const double z = states.root(chain)[k * (rank + 1)] * memory.draws[memory.at(chain, k, member)] + length;
    memory.lengths[own] = length;
    curvature += memory.curvatures[own] * z * z;
    slope += z * (memory.slopes[own] - memory.curvatures[own] * length);
  }
  curvature = team.sum(curvature);
  slope = team.sum(slope);
  if (team.lane != 0) return;
  memory.scalars[2 * chain] = r * curvature;
  memory.scalars[2 * chain + 1] = r * slope;
}

void draw_members(const ChunkView<double>& chunk, std::size_t first, const Pass& pass, const InterweavingMemory& memory,
                  const ChunkStore& store) {
  constexpr std::size_t kMostBlocks = 4096, kMostScratch = std::size_t{1} << 23U;
  const std::size_t blocks = std::min({static_cast<std::size_t>(chunk.shape.factors) * pass.chains, kMostBlocks,
                                       divide_up<std::size_t>(kMostScratch, packed_size(pass.rank))});
  double* scratch =
      place_in(store.workspace, [&](Arena& arena) { return arena.take<double>(blocks * packed_size(pass.rank)); });
  launch({blocks, team_size(pass.rank), kSumBytes, store.stream}, draw_members_kernel, chunk, first, pass, memory,
         scratch);
}

/// A column of U^-1 depends on no earlier row of U, so it holds until its own row is drawn.
void invert_roots(const States& states, const InterweavingMemory& memory, const Libraries& libraries,
                  cudaStream_t stream) {
  const int rank = states.rank;
  const Batch<double> roots{states.values, states.stride(), rank, states.count, memory.pointers};
  const Batch<double> lowers{memory.lowers, states.square(), rank, states.count, memory.pointers + states.count};
  for_each_index(stream, states.count * states.square(), [=] __device__(std::size_t index) {
    lowers.first[index] = index % lowers.stride % (rank + 1) == 0 ? 1 : 0;
  });
  point_at(roots, stream);
  point_at(lowers, stream);
  libraries.solve(Solve::from_right, roots, lowers, rank, rank);
}

/// G l for row k. Neighbouring threads read neighbouring entries of G in either layout.
void push_direction(const ChunkView<double>& chunk, std::size_t first, int chains, int k,
                    const InterweavingMemory& memory, cudaStream_t stream) {
  const std::size_t members = chunk.shape.members, rows = memory.rank - k;
  for_each_index(stream, chains * members * rows, [=] __device__(std::size_t index) {
    const std::size_t chain = index / (members * rows), place = index % (members * rows);
    const std::size_t member = first + (chunk.by_entry() ? place % members : place / rows);
    const int row = k + static_cast<int>(chunk.by_entry() ? place / members : place % rows);
    const int f = memory.factors[member];
    double sum = 0;
    for (int j = k; j < memory.rank && f >= 0; ++j)
      sum += chunk.gram(f, symmetric_index(row, j)) * memory.direction(chain, k)[j];
    memory.pushed[memory.at(chain, row, member)] = sum;
  });
}

/// For a = l' G l and b = l' (h - G zeta), the products of the columns [sqrt(a) x; b / sqrt(a)] of a member's
/// regressors x hold the curvature of the log-likelihood and its gradient, over r.
void sum_regressors(int chains, int k, const InterweavingMemory& memory, const Libraries& libraries,
                    cudaStream_t stream) {
  const int height = k + 2;
  for_each_index(stream, chains * memory.members, [=] __device__(std::size_t own) {
    const std::size_t chain = own / memory.members, member = own % memory.members;
    double curvature = 0, slope = 0;
    for (int j = k; j < memory.rank; ++j) {
      curvature += memory.direction(chain, k)[j] * memory.pushed[memory.at(chain, j, member)];
      slope += memory.direction(chain, k)[j] * memory.residuals[memory.at(chain, j, member)];
    }
    memory.curvatures[own] = curvature;
    memory.slopes[own] = slope;
    const double inverse = curvature > 0 ? inverse_root(curvature) : 0;
    for (int j = 0; j <= k; ++j)
      memory.scaled[own * height + j] = curvature * inverse * memory.regressor(chain, j, member);
    memory.scaled[own * height + k + 1] = slope * inverse;
  });
  libraries.products<double>(memory.scaled, height, memory.scaled, height, static_cast<int>(memory.members), chains, 0,
                             memory.sums);
}

/// Draws the diagonal entry, and moves the members for the whole row.
void finish_row(const States& states, const Pass& pass, double delta, int k, const InterweavingMemory& memory,
                cudaStream_t stream) {
  for_each_index(stream, pass.chains, [=] __device__(std::size_t chain) {
    double &diagonal = states.root(chain)[k * (memory.rank + 1)], *scalars = memory.scalars + 2 * chain;
    if (!std::isfinite(scalars[0] + scalars[1])) pass.failures[chain] = 1;
    const double x =
        DiagonalConditional{scalars[0], scalars[1], states.at(chain, States::scale) * diagonal * diagonal, delta + k}
            .draw<DevicePhilox>(pass.address_of(static_cast<int>(chain)), k);
    scalars[0] = std::expm1(x);
    scalars[1] = diagonal;
    diagonal *= std::exp(-x);
  });
  for_each_index(stream, pass.chains * memory.members, [=] __device__(std::size_t own) {
    const std::size_t chain = own / memory.members, member = own % memory.members;
    const double* scalars = memory.scalars + 2 * chain;
    const double z = scalars[1] * memory.draws[memory.at(chain, k, member)] + memory.lengths[own];
    const double length = memory.lengths[own] + scalars[0] * z;
    for (int j = k; j < memory.rank; ++j) {
      memory.draws[memory.at(chain, j, member)] += length * memory.direction(chain, k)[j];
      memory.residuals[memory.at(chain, j, member)] -= length * memory.pushed[memory.at(chain, j, member)];
    }
  });
}

/// The places without a member keep these values.
void clear(const InterweavingMemory& memory, int chains, const Stream& stream) {
  int* factors = memory.factors;
  for_each_index(stream, memory.members, [=] __device__(std::size_t member) { factors[member] = -1; });
  for (double* values : {memory.draws, memory.residuals}) stream.zero(values, memory.at(chains, 0, 0));
  stream.zero(memory.weights, memory.members);
}

std::size_t count_members(const ChunkStore& store) {
  std::size_t members = 0;
  store.visit(false, [&](const Chunk& chunk) { members += chunk.wide.shape.members; });
  return members;
}

}  // namespace

InterweavingMemory::InterweavingMemory(int size, std::size_t member_count, std::size_t chains, Arena& arena)
    : rank(size),
      members(member_count),
      factors(arena.take<int>(members)),
      weights(arena.take<double>(members)),
      draws(arena.take<double>(at(chains, 0, 0))),
      residuals(arena.take<double>(at(chains, 0, 0))),
      pushed(arena.take<double>(at(chains, 0, 0))),
      curvatures(arena.take<double>(chains * members)),
      slopes(arena.take<double>(chains * members)),
      lengths(arena.take<double>(chains * members)),
      scaled(arena.take<double>(chains * members * (rank + 1))),
      sums(arena.take<double>(chains * (rank + 1) * (rank + 1))),
      scalars(arena.take<double>(2 * chains)),
      lowers(arena.take<double>(chains * rank * rank)),
      scratch(arena.take<double>(chains * packed_size(rank))),
      pointers(arena.take<double*>(2 * chains)) {}

Interweaver::Interweaver(const ChunkStore& store, const Libraries& libraries, const EngineSettings& settings, int rank)
    : store_(store),
      libraries_(libraries),
      settings_(settings),
      memory_(place_in(bytes_, [&, members = count_members(store)](Arena& arena) {
        return InterweavingMemory(rank, members, settings.chains, arena);
      })) {
  clear(memory_, settings.chains, store.stream);
}

void Interweaver::visit(const std::function<void(const ChunkView<double>&, std::size_t)>& queue_work) const {
  std::size_t first = 0;
  store_.visit(false, [&](const Chunk& chunk) {
    queue_work(chunk.wide, first);
    first += chunk.wide.shape.members;
  });
}

void Interweaver::combine(double* sums, std::size_t count) const {
  if (!settings_.combine) return;
  std::vector<double> values = store_.stream.download(sums, count);
  settings_.combine(values);
  store_.stream.upload(sums, values.data(), count);
}

void Interweaver::step(const States& states, const Pass& pass) const {
  const Stream& stream = store_.stream;
  const std::size_t chains = pass.chains;
  visit([&](const auto& chunk, std::size_t first) { draw_members(chunk, first, pass, memory_, store_); });
  invert_roots(states, memory_, libraries_, stream);
  for (int k = 0; k < pass.rank; ++k) {
    visit([&](const auto& chunk, std::size_t first) { push_direction(chunk, first, pass.chains, k, memory_, stream); });
    sum_regressors(pass.chains, k, memory_, libraries_, stream);
    combine(memory_.sums, chains * (k + 2) * (k + 2));
    launch({chains, kThreads, kSumBytes, stream}, off_diagonal_kernel, states, pass, memory_,
           settings_.prior.mean_weight, k);
    combine(memory_.scalars, 2 * chains);
    finish_row(states, pass, settings_.prior.delta, k, memory_, stream);
  }
}

}  // namespace bfda::cuda
