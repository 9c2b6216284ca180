#include "cuda/population.cuh"

namespace bfda::cuda {
namespace {

/// The kernels below give a block to each chain.
Launch block_per_chain(const States& states, const PopulationContext& context) {
  return {static_cast<std::size_t>(states.count), kThreads, kSumBytes, context.stream};
}

/// A rounding of P is the same for all curves, so its effect on the likelihood would grow with their number. That
/// effect is minus half of the rounding's prior form, on average over the draws, and is taken out.
__global__ void finish_kernel(States states, Pass pass, const double* roundings, DataTotals data) {
  const int chain = blockIdx.x;
  const int rank = pass.rank;
  const double* total = pass.total(chain);
  const double form = prior_form(pass.precision(chain), total, rank);
  const double of_rounding =
      roundings != nullptr ? prior_form(roundings + chain * (packed_size(rank) + 1), total, rank) : 0;
  double log_determinant = 0;
  double mean_form = 0;
  for (int k = threadIdx.x; k < rank; k += kThreads) {
    log_determinant += 2 * std::log(states.root(chain)[k * (rank + 1)]);
    mean_form += states.mean(chain)[k] * states.mean(chain)[k];
  }
  log_determinant = block_sum(log_determinant);
  mean_form = block_sum(mean_form);
  if (threadIdx.x != 0) return;
  const double* terms = total + packed_size(rank);
  const FactorSums sums{terms[0], terms[1], terms[2]};
  const double error = squared_error(data, sums, pass.noise_precision(chain), form);
  const double likelihood =
      marginal_log_likelihood(data, sums, pass.noise_precision(chain), log_determinant, mean_form) + of_rounding / 2;
  states.at(chain, States::error) = error;
  states.at(chain, States::log_likelihood) = likelihood;
  if (!std::isfinite(error + likelihood)) pass.failures[chain] = 1;
}

__global__ void propose_kernel(States from, States to, const double* move, int index, Pass pass,
                               Hyperparameters prior) {
  const int chain = blockIdx.x;
  const int rank = pass.rank;
  const double step = draw_move_step<DevicePhilox>(pass.address_of(chain), index);
  const double r = from.at(chain, States::noise_precision);
  const double scale = from.at(chain, States::scale);
  MoveLogs logs{0, 0, step * move[2 * rank], step * move[2 * rank + 1]};
  double log_ratio = 0;
  for (int k = threadIdx.x; k < rank; k += kThreads) {
    logs.root = step * move[k];
    logs.mean = step * move[rank + k];
    const double factor = std::exp(logs.root);
    double norm = 0;
    for (std::size_t at = k; at < from.square(); at += rank) {
      const double entry = from.root(chain)[at];
      norm += entry * entry;
      to.root(chain)[at] = factor * entry;
    }
    log_ratio += row_log_ratio(prior, logs, k, norm, from.mean(chain)[k], scale);
    to.mean(chain)[k] = from.mean(chain)[k] * std::exp(logs.mean);
  }
  log_ratio = block_sum(log_ratio);
  if (threadIdx.x != 0) return;
  to.at(chain, States::noise_precision) = r * std::exp(logs.noise);
  to.at(chain, States::scale) = scale * std::exp(logs.scale);
  to.at(chain, States::log_prior_ratio) = log_ratio + scalar_log_ratio(prior, logs, r, scale);
}

__device__ double centred_scatter(const double* total, int rank, int row, int column, double weight) {
  return total[packed_index(row, column)] - total[packed_index(rank, row)] * total[packed_index(rank, column)] / weight;
}

/// Applies each chain's shift to its SSE and to its sum u. `vectors` holds the shift and then the score.
__global__ void apply_shift_kernel(States states, Pass pass, const double* vectors, const double* gram_sum,
                                   double curves) {
  const int chain = blockIdx.x;
  const int rank = pass.rank;
  const double* shift = vectors + static_cast<std::size_t>(2 * rank) * chain;
  double change = 0;
  for (int k = threadIdx.x; k < rank; k += kThreads) {
    double product = -2 * shift[rank + k] / pass.noise_precision(chain);
    for (int j = 0; j < rank; ++j) product += gram_sum[k + j * rank] * shift[j];
    change += shift[k] * product;
    pass.total(chain)[packed_index(rank, k)] += curves * shift[k];
  }
  change = block_sum(change);
  if (threadIdx.x == 0) states.at(chain, States::error) = fmax(0.0, states.at(chain, States::error) + change);
}

/// Leaves U = B C^-1, for Bartlett's factor B and s I + W = C C'.
void draw_inverse_wishart(const States& states, const Pass& pass, const PopulationContext& context) {
  const int rank = states.rank;
  const Batch<double> scatters{context.scratch.matrices, states.square(), rank, states.count, context.scratch.pointers};
  const Batch<double> roots{states.values, states.stride(), rank, states.count,
                            context.scratch.pointers + states.count};
  const double weight = context.data.curves + context.prior.mean_weight;
  const double degrees = context.prior.degrees(rank) + context.data.curves;
  for_each_index(context.stream, states.count * states.square(), [=] __device__(std::size_t index) {
    const int chain = static_cast<int>(index / states.square());
    const int row = static_cast<int>(index % rank);
    const int column = static_cast<int>(index % states.square() / rank);
    double& bartlett = states.root(chain)[index % states.square()];
    bartlett = 0;
    if (column > row) return;
    const Address address = pass.address_of(chain);
    scatters.first[index] = centred_scatter(pass.total(chain), rank, row, column, weight) +
                            (row == column ? states.at(chain, States::scale) : 0);
    bartlett = row == column
                   ? DeviceRandom(address.with(Purpose::bartlett_diagonal), row).bartlett_diagonal(degrees, rank, row)
                   : DeviceRandom(address.with(Purpose::bartlett), row).normal(column);
  });
  point_at(scatters, context.stream);
  point_at(roots, context.stream);
  context.libraries.factor(scatters, rank, context.scratch.flags);
  context.libraries.solve(Solve::from_right, scatters, roots, rank, rank);
}

/// What a prior's `draw` needs, shared out over a block. Every thread gets the same sums.
struct BlockCovariance {
  double* root;
  const double* total;
  int rank;
  double weight;

  __device__ static double sum(int count, const auto& term) {
    double own = 0;
    for (int at = threadIdx.x; at < count; at += kThreads) own += term(at);
    return block_sum(own);
  }
  __device__ double root_norm() const {
    return sum(rank * rank, [&](int at) { return root[at] * root[at]; });
  }
  __device__ double scatter(int k) const { return centred_scatter(total, rank, k, k, weight); }
  __device__ double scatter_trace() const {
    return sum(rank, [&](int k) { return scatter(k); });
  }
  __device__ double set_diagonal(const auto& entry) const {
    return sum(rank, [&](int k) { return std::pow(root[k * (rank + 1)] = entry(k), -2.0); }) / rank;
  }
};

/// All of the population step but the inverse-Wishart draw, whose `info` it checks.
__global__ void population_kernel(States states, Pass pass, Hyperparameters prior, DataTotals data, const int* info) {
  const int chain = blockIdx.x;
  const int rank = pass.rank;
  const Address address = pass.address_of(chain);
  const double* total = pass.total(chain);
  const double weight = data.curves + prior.mean_weight;
  const double scale = finish_covariance<DevicePhilox>(prior, BlockCovariance{states.root(chain), total, rank, weight},
                                                       address, data.curves, rank);
  // A thread reads only the rows of U whose diagonal it wrote itself.
  for (int k = threadIdx.x; k < rank; k += kThreads) {
    double sum = 0;
    for (int j = 0; j <= k; ++j) sum += states.root(chain)[k + j * rank] * total[packed_index(rank, j)];
    states.mean(chain)[k] = sum / weight + DeviceRandom(address.with(Purpose::mean), 0).normal(k) / std::sqrt(weight);
  }
  if (threadIdx.x != 0) return;
  states.at(chain, States::scale) = scale;
  states.at(chain, States::noise_precision) =
      draw_noise_precision<DevicePhilox>(address, prior, data.observations, states.at(chain, States::error));
  if (is_correlated(prior) && info[chain] != 0) pass.failures[chain] = 1;
}

}  // namespace

void States::upload(int first, std::span<const Population> populations, const Stream& stream) const {
  std::vector<double> all;
  for (const Population& population : populations) {
    const std::size_t end = all.size() + stride();
    all.insert(all.end(), population.root.begin(), population.root.end());
    all.insert(all.end(), population.mean.begin(), population.mean.end());
    all.insert(all.end(), {population.noise_precision, population.scale});
    all.resize(end);
  }
  stream.upload(root(first), std::move(all));
}

Population States::unpack(const double* state) const {
  const double* whitened = state + square();
  return {{state, whitened}, {whitened, whitened + rank}, whitened[rank + noise_precision], whitened[rank + scale]};
}

void pack_precisions(const States& states, double* squares, double* precisions, const Libraries& libraries,
                     cudaStream_t stream) {
  const int rank = states.rank;
  const std::size_t size = packed_size(rank) + 1;
  libraries.add_squares({states.values, states.stride(), rank, states.count, nullptr}, rank, 0, squares);
  for_each_index(stream, states.count * size, [=] __device__(std::size_t index) {
    const std::size_t chain = index / size;
    const Place at = unpack_index(static_cast<int>(index % size));
    double value = 0;
    if (at.row < rank) {
      value = squares[chain * states.square() + at.row + at.column * rank];
    } else if (at.column < rank) {
      for (int k = at.column; k < rank; ++k) value += states.root(chain)[k + at.column * rank] * states.mean(chain)[k];
    } else {
      value = states.at(chain, States::noise_precision);
    }
    precisions[index] = value;
  });
}

void round_precisions(const States& states, double* precisions, float* narrow, double* roundings, cudaStream_t stream) {
  for_each_index(stream, static_cast<std::size_t>(states.count) * (packed_size(states.rank) + 1),
                 [=] __device__(std::size_t index) {
                   narrow[index] = static_cast<float>(precisions[index]);
                   roundings[index] = narrow[index] - precisions[index];
                   precisions[index] = narrow[index];
                 });
}

DeviceArray<double> upload_precisions(std::span<const Population> populations, const Libraries& libraries,
                                      const Stream& stream) {
  constexpr std::size_t kAtOnce = 16;
  const int rank = static_cast<int>(populations[0].mean.size());
  DeviceArray<double> precisions(populations.size() * (packed_size(rank) + 1));
  States states{nullptr, rank, static_cast<int>(std::min(kAtOnce, populations.size()))};
  const DeviceArray<double> scratch(states.count * (states.stride() + states.square()));
  states.values = scratch.data();
  for (std::size_t first = 0; first < populations.size(); first += kAtOnce) {
    const std::size_t count = std::min(kAtOnce, populations.size() - first);
    states.upload(0, populations.subspan(first, count), stream);
    pack_precisions(states.part({0, static_cast<int>(count)}), states.root(states.count),
                    precisions.data() + first * (packed_size(rank) + 1), libraries, stream);
  }
  stream.wait();
  return precisions;
}

void finish_pass(const States& states, const Pass& pass, const double* roundings, const PopulationContext& context) {
  launch(block_per_chain(states, context), finish_kernel, states, pass, roundings, context.data);
}

void propose(const States& current, const States& proposal, const double* move, int index, const Pass& pass,
             const PopulationContext& context) {
  launch(block_per_chain(current, context), propose_kernel, current, proposal, move, index, pass, context.prior);
}

void settle(const States& current, const Pass& kept, const States& proposal, const Pass& offered, int index,
            double* accepted, const PopulationContext& context) {
  int* accepts = context.scratch.flags;
  for_each_index(context.stream, current.count, [=] __device__(std::size_t chain) {
    const double gain = proposal.at(chain, States::log_likelihood) - current.at(chain, States::log_likelihood);
    accepts[chain] = static_cast<int>(accepts_move<DevicePhilox>(kept.address_of(static_cast<int>(chain)), index,
                                                                 gain + proposal.at(chain, States::log_prior_ratio)));
    accepted[chain] += accepts[chain];
  });
  for_each_index(context.stream, current.count * current.stride(), [=] __device__(std::size_t at) {
    const int chain = static_cast<int>(at / current.stride());
    const std::size_t entry = at % current.stride();
    if (accepts[chain] == 0) return;
    current.values[at] = proposal.values[at];
    if (entry < static_cast<std::size_t>(total_size(kept.rank))) kept.total(chain)[entry] = offered.total(chain)[entry];
  });
}

void shift_curves(const States& states, const Pass& pass, const PopulationContext& context) {
  const int rank = states.rank;
  const std::size_t size = rank;
  const double curves = context.data.curves;
  const double weight = context.prior.mean_weight;
  const double* gram_sum = context.gram_sum;
  const int* info = context.scratch.flags;
  const Batch<double> factors{context.scratch.matrices, states.square(), rank, states.count, context.scratch.pointers};
  const Batch<double> shifts{context.scratch.vectors, 2 * size, rank, states.count,
                             context.scratch.pointers + states.count};
  for_each_index(context.stream, states.count * states.square(), [=] __device__(std::size_t index) {
    const int chain = static_cast<int>(index / states.square());
    const int row = static_cast<int>(index % rank);
    const int column = static_cast<int>(index % states.square() / rank);
    const double* precision = pass.precision(chain);
    if (column <= row)
      factors.first[index] = pass.noise_precision(chain) * gram_sum[index % states.square()] +
                             weight * precision[packed_index(row, column)];
    if (column != 0) return;
    // r times the sum of h - G zeta, by r G = Q - P.
    const double* total = pass.total(chain);
    double score = -curves * precision[packed_index(rank, row)] - total[packed_size(rank) + kFactorSums + row];
    for (int j = 0; j < rank; ++j)
      score += precision[j < row ? packed_index(row, j) : packed_index(j, row)] * total[packed_index(rank, j)];
    shifts.first[chain * shifts.stride + row] = score - weight * precision[packed_index(rank, row)];
    shifts.first[chain * shifts.stride + rank + row] = score;
  });
  point_at(factors, context.stream);
  point_at(shifts, context.stream);
  context.libraries.factor(factors, rank, context.scratch.flags);
  context.libraries.solve(Solve::forward, factors, shifts, rank, 1);
  for_each_index(context.stream, states.count * size, [=] __device__(std::size_t index) {
    const int chain = static_cast<int>(index / size);
    shifts.first[chain * shifts.stride + index % size] +=
        DeviceRandom(pass.address_of(chain).with(Purpose::shift), 0).normal(static_cast<int>(index % size));
    if (info[chain] != 0) atomicOr(pass.failures + chain, 1);
  });
  context.libraries.solve(Solve::backward, factors, shifts, rank, 1);
  const std::size_t triangle = packed_index(rank, 0);
  for_each_index(context.stream, states.count * triangle, [=] __device__(std::size_t index) {
    double* total = pass.total(static_cast<int>(index / triangle));
    const double* shift = shifts.first + index / triangle * shifts.stride;
    const double* sum = total + triangle;
    const Place at = unpack_index(static_cast<int>(index % triangle));
    total[index % triangle] +=
        shift[at.row] * (sum[at.column] + curves * shift[at.column]) + sum[at.row] * shift[at.column];
  });
  launch(block_per_chain(states, context), apply_shift_kernel, states, pass, shifts.first, gram_sum, curves);
}

void draw_populations(const States& states, const Pass& pass, const PopulationContext& context) {
  if (is_correlated(context.prior)) draw_inverse_wishart(states, pass, context);
  launch(block_per_chain(states, context), population_kernel, states, pass, context.prior, context.data,
         context.scratch.flags);
}

void monitor(const States& states, const double* probes, int probe_count, double* monitors,
             const PopulationContext& context) {
  const int rank = states.rank;
  const Batch<double> roots{states.values, states.stride(), rank, states.count, context.scratch.pointers};
  const Batch<double> spreads{context.scratch.matrices, static_cast<std::size_t>(probe_count) * rank, probe_count,
                              states.count, context.scratch.pointers + states.count};
  for_each_index(context.stream, states.count * spreads.stride,
                 [=] __device__(std::size_t index) { spreads.first[index] = probes[index % spreads.stride]; });
  point_at(roots, context.stream);
  point_at(spreads, context.stream);
  context.libraries.solve(Solve::from_right, roots, spreads, probe_count, rank);
  for_each_index(context.stream, static_cast<std::size_t>(states.count) * probe_count,
                 [=] __device__(std::size_t index) {
                   const std::size_t chain = index / probe_count;
                   const int probe = static_cast<int>(index % probe_count);
                   const MonitorLayout at{probe_count};
                   double* row = monitors + chain * at.size();
                   double mean = 0;
                   double variance = 0;
                   for (int k = 0; k < rank; ++k) {
                     const double entry = spreads.first[chain * spreads.stride + probe + k * probe_count];
                     mean += entry * states.mean(chain)[k];
                     variance += entry * entry;
                   }
                   row[at(Monitored::mean, probe)] = mean;
                   row[at(Monitored::variance, probe)] = variance;
                   if (probe != 0) return;
                   row[at(Monitored::noise_variance)] = 1 / states.at(chain, States::noise_precision);
                   row[at(Monitored::scale)] = states.at(chain, States::scale);
                 });
}

}  // namespace bfda::cuda
