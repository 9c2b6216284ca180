// The draws of curves that share their times.
#include "cuda/warp_system.cuh"

namespace bfda::cuda {
namespace {

/// A member's z. A collapsed group's last K members take the rows of Bartlett's factor.
template <class Real>
__device__ __forceinline__ void store_normals(const WarpSystem<Real>& system, const FactorInfo& info, int member,
                                              const Address& address) {
  const int rank = system.rank;
  const std::uint32_t& id = system.chunk.ids[member];
  system.team.each((rank + 3) / 4, [&](int slot) {
    Real normals[4];
    four_normals(DeviceRandom(address, id), slot, normals);
    BFDA_UNROLL
    for (int k = 0; k < 4; ++k) system.extra[4 * slot + k] = normals[k];
  });
  if constexpr (std::is_same_v<Real, double>) {
    const int row = member - info.first - (info.members - rank);
    if (info.remainder <= 0 || row < 0) return;
    system.team.each(rank - row, [&](int k) {
      system.extra[row + k] = k > 0 ? 0
                                    : DeviceRandom(address.with(Purpose::remainder_diagonal), id)
                                          .bartlett_diagonal(info.remainder, rank, row);
    });
  }
}

/// Entry k of L z.
template <class Real>
__device__ __forceinline__ Real pull(const WarpSystem<Real>& system, int k) {
  if (k >= system.rank) return 0;
  Real sum = system.extra[k] * reciprocal(system.lower(k, k));
  for (int j = 0; j < k; ++j) sum += system.lower(k, j) * system.extra[j];
  return sum;
}

template <class Real>
__global__ void __launch_bounds__(kThreads, kLeastBlocks)
    warp_draw_kernel(ChunkView<Real> chunk, WarpPlan plan, Pass pass, Columns<Real> draws, Partials partials) {
  const WarpSystem<Real> system(chunk, plan, shared_memory());
  const Team& team = system.team;
  const int rank = system.rank, chain = system.population();
  double determinants = 0, solved = 0, normals = 0, low_pull = 0, high_pull = 0;
  system.each_factor([&](int /*factor*/, const FactorInfo& info) {
    if (chain >= pass.chains) return;
    const Real* precision = pass.precision<Real>(chain);
    determinants += system.each_member(info, precision, precision[packed_size(rank)], [&](int member) {
      store_normals(system, info, member, pass.address_of(chain));
      const Real weight = chunk.weight(member);
      low_pull += weight * pull(system, team.lane);
      high_pull += weight * pull(system, team.lane + kWarp);
      team.each(rank, [&](int k) {
        const Real y = system.solved[k], z = system.extra[k];
        solved += y * y;
        normals += z * z;
        system.solved[k] = y + z;
      });
      solve_backward(team, system.lower, system.solved, rank);
      team.each(rank + 1, [&](int k) { draws.of(member, chain)[k] = k < rank ? system.solved[k] : weight; });
    });
  });
  if (chain >= pass.chains) return;
  double* own = partials.of(system.run, chain);
  determinants = warp_sum(determinants), solved = warp_sum(solved), normals = warp_sum(normals);
  if (team.lane == 0) own[0] = determinants, own[1] = solved, own[2] = normals;
  team.each(rank, [&](int k) { own[kFactorSums + k] = k < kWarp ? low_pull : high_pull; });
}

}  // namespace

template <class Real>
ChunkDraws<Real> draw_by_warps(const ChunkView<Real>& chunk, const Pass& pass, const ChunkStore& store) {
  const WarpPlan plan = WarpPlan::make<Real>(0, chunk.shape.factors, pass.rank, pass.chains, round_up(pass.rank, 4));
  const auto result = ChunkDraws<Real>::place(chunk.shape, plan.runs(), pass.chains, store.workspace);
  launch(plan.grid(divide_up(pass.chains, plan.warps), store.stream), warp_draw_kernel<Real>, chunk, plan, pass,
         result.draws, result.terms);
  return result;
}

template ChunkDraws<float> draw_by_warps(const ChunkView<float>&, const Pass&, const ChunkStore&);
template ChunkDraws<double> draw_by_warps(const ChunkView<double>&, const Pass&, const ChunkStore&);

}  // namespace bfda::cuda
