// The host's side of the CUDA engine. It only queues work: nothing in a sweep waits for the device.
#include <optional>

#include "cuda/backend.cuh"
#include "cuda/batched.cuh"
#include "cuda/fused.cuh"
#include "cuda/population.cuh"

namespace bfda::cuda {
namespace {

/// Records wait on the device until this many values have gathered, or until they are collected.
constexpr std::size_t kLogValues = std::size_t{1} << 22U;

/// The arrays whose size depends on the chains and K alone.
struct ChainMemory {
  States states[2];  // current, proposed
  double* totals[2];
  double* precisions;
  double* probes;
  double* gram_sum;
  PopulationScratch scratch;

  ChainMemory(int rank, int chains, std::size_t probe_values, Arena& arena) {
    const std::size_t count = chains;
    for (int slot = 0; slot < 2; ++slot) {
      states[slot] = {nullptr, rank, chains};
      states[slot].values = arena.take<double>(count * states[slot].stride());
      totals[slot] = arena.take<double>(count * total_size(rank));
    }
    precisions = arena.take<double>(count * (packed_size(rank) + 1));
    probes = arena.take<double>(probe_values);
    gram_sum = arena.take<double>(states[0].square());
    scratch = {arena.take<double>(count * std::max(states[0].square(), probe_values)),
               arena.take<double>(2 * count * rank), arena.take<double*>(2 * count), arena.take<int>(count)};
  }
};

class CudaEngine final : public Engine {
 public:
  CudaEngine(const GpuOptions& options, const CurveStatistics& curves, EngineSettings settings)
      : device_(options),
        rank_(curves.rank),
        data_(curves.totals),
        settings_(std::move(settings)),
        libraries_(stream_),
        memory_(allocate_chains()),
        failures_(std::vector<int>(settings_.chains), stream_),
        records_(settings_.chains) {
    stream_.upload(memory_.probes, settings_.probes.data(), settings_.probes.size());
    stream_.upload(memory_.gram_sum, curves.gram_sum.data(), curves.gram_sum.size());
    const std::size_t one_record = settings_.chains * (memory_.states[0].stride() + monitor_size());
    log_ = DeviceArray<double>(
        std::max(one_record, std::min(kLogValues, device_.budget(chain_bytes_.size()) / 16 / sizeof(double))));
    const std::size_t held = chain_bytes_.size() + log_.size() * sizeof(double);

    const std::vector<ChunkPlan> plans =
        plan_chunks(curves, options.fused, settings_.mixed, chunk_bytes(device_.budget(held)));
    std::size_t workspace = 0;
    for (const ChunkPlan& plan : plans) {
      workspace = std::max(workspace, plan.shape.fused ? fused_workspace_bytes(plan.shape, settings_.chains)
                                                       : batched_workspace_bytes(plan.shape));
    }
    workspace_ = DeviceBytes(workspace);
    chunks_.emplace(curves, plans, device_.budget(held + workspace), stream_);
  }

  ~CudaEngine() override {
    cudaSetDevice(device_.options.device);
    cudaDeviceSynchronize();
  }

  [[nodiscard]] bool steps_chains_apart() const override { return false; }

  void set_state(int chain, const Population& population) override {
    device_.select();
    memory_.states[0].upload(chain, population, stream_);
  }

  Population state(int chain) override { return memory_.states[0].unpack(download_state(chain).data()); }

  CurveSums sums(int chain) override {
    std::vector<double> values = download_state(chain);
    const States state{values.data(), rank_, 1};
    const std::vector<double> total = stream_.download(pass(0, {chain, 1}, 0).totals, total_size(rank_));
    return unpack_sums(total.data(), rank_, state.at(0, States::error), state.at(0, States::log_likelihood));
  }

  void set_moves(const std::vector<Move>& moves) override {
    device_.select();
    std::vector<double> rows;
    for (const Move& move : moves) {
      rows.insert(rows.end(), move.root.begin(), move.root.end());
      rows.insert(rows.end(), move.mean.begin(), move.mean.end());
      rows.insert(rows.end(), {move.noise, move.scale});
    }
    stream_.wait();
    moves_ = {rows, stream_};
    accepted_ = {std::vector<double>(moves.size() * settings_.chains), stream_};
  }

  void draw_curves(ChainRange chains, std::uint32_t sweep) override {
    device_.select();
    draw_under(0, chains, sweep);
  }

  void try_move(ChainRange chains, std::uint32_t sweep, int move) override {
    device_.select();
    const States current = memory_.states[0].part(chains);
    const States proposal = memory_.states[1].part(chains);
    const std::size_t index = move;
    propose(current, proposal, moves_.data() + index * (2 * rank_ + 2), move, pass(0, chains, sweep), context());
    draw_under(1, chains, sweep);
    settle(current, pass(0, chains, sweep), proposal, pass(1, chains, sweep), move,
           accepted_.data() + index * settings_.chains + chains.first, context());
  }

  void draw_population(ChainRange chains, std::uint32_t sweep) override {
    device_.select();
    const States states = memory_.states[0].part(chains);
    pack_precisions(states, settings_.mixed, memory_.scratch.matrices, memory_.precisions, libraries_,
                    stream_);  // a move overwrote them
    shift_curves(states, pass(0, chains, sweep), context());
    draw_populations(states, pass(0, chains, sweep), context());
  }

  void record(ChainRange chains, bool keep) override {
    device_.select();
    const States states = memory_.states[0].part(chains);
    const std::size_t monitors = chains.count * monitor_size();
    const std::size_t kept = keep ? chains.count * states.stride() : 0;
    if (logged_ + monitors + kept > log_.size()) fetch_log();
    monitor(states, memory_.probes, static_cast<int>(settings_.probes.size()) / rank_, log_.data() + logged_,
            context());
    stream_.copy(log_.data() + logged_ + monitors, states.values, kept);
    logged_ += monitors + kept;
    entries_.emplace_back(chains, keep);
  }

  std::vector<ChainRecord> collect() override {
    device_.select();
    throw_if_failed(failures_, stream_);
    fetch_log();
    const std::vector<double> accepted = stream_.download(accepted_.data(), accepted_.size());
    stream_.zero(accepted_.data(), accepted_.size());
    for (std::size_t i = 0; i < accepted.size(); ++i) records_[i % records_.size()].accepted.push_back(accepted[i]);
    return std::exchange(records_, std::vector<ChainRecord>(records_.size()));
  }

 private:
  ChainMemory allocate_chains() {
    Arena measuring(nullptr);
    [[maybe_unused]] const ChainMemory sizes(rank_, settings_.chains, settings_.probes.size(), measuring);
    chain_bytes_ = DeviceBytes(measuring.used());
    Arena arena(chain_bytes_.data());
    return {rank_, settings_.chains, settings_.probes.size(), arena};
  }

  [[nodiscard]] std::size_t monitor_size() const {
    return MonitorLayout{static_cast<int>(settings_.probes.size() / rank_)}.size();
  }
  [[nodiscard]] PopulationContext context() const {
    return {settings_.prior, data_, memory_.gram_sum, memory_.scratch, libraries_, stream_};
  }

  [[nodiscard]] Pass pass(int slot, ChainRange chains, std::uint32_t sweep) const {
    return {rank_,
            chains.count,
            memory_.precisions,
            memory_.totals[slot] + static_cast<std::size_t>(chains.first) * total_size(rank_),
            {settings_.seed, static_cast<std::uint32_t>(chains.first), sweep, Purpose::curve},
            failures_.data() + chains.first};
  }

  std::vector<double> download_state(int chain) {
    device_.select();
    return stream_.download(memory_.states[0].root(chain), memory_.states[0].stride());
  }

  void draw_under(int slot, ChainRange chains, std::uint32_t sweep) {
    const States states = memory_.states[slot].part(chains);
    const Pass over = pass(slot, chains, sweep);
    const std::size_t totals = static_cast<std::size_t>(chains.count) * total_size(rank_);
    pack_precisions(states, settings_.mixed, memory_.scratch.matrices, memory_.precisions, libraries_, stream_);
    stream_.zero(over.totals, totals);
    chunks_->visit([&](const ChunkShape& shape, unsigned char* bytes) {
      if (shape.fused) {
        draw_fused(shape, bytes, over, workspace_.data(), stream_);
      } else {
        draw_batched(shape, bytes, over, workspace_.data(), libraries_, stream_);
      }
    });
    if (settings_.combine) {  // the one round trip, and only among several processes
      std::vector<double> sums = stream_.download(over.totals, totals);
      const std::vector<int> failed = stream_.download(over.failures, chains.count);
      if (std::count(failed.begin(), failed.end(), 0) != chains.count)
        sums[0] = NAN;  // so that all processes fail alike
      settings_.combine(sums);
      stream_.upload(over.totals, sums.data(), totals);
    }
    finish_pass(states, over, context());
  }

  void fetch_log() {
    const std::vector<double> values = stream_.download(log_.data(), std::exchange(logged_, 0));
    const double* next = values.data();
    for (const auto& [chains, keep] : std::exchange(entries_, {})) {
      for (int c = 0; c < chains.count; ++c, next += monitor_size()) {
        std::vector<double>& monitors = records_[chains.first + c].monitors;
        monitors.insert(monitors.end(), next, next + monitor_size());
      }
      for (int c = 0; keep && c < chains.count; ++c, next += memory_.states[0].stride()) {
        records_[chains.first + c].kept.push_back(memory_.states[0].unpack(next));
      }
    }
  }

  Device device_;
  int rank_;
  DataTotals data_;
  EngineSettings settings_;
  Stream stream_;
  Libraries libraries_;
  DeviceBytes chain_bytes_;
  ChainMemory memory_;
  DeviceArray<int> failures_;
  DeviceArray<double> moves_;
  DeviceArray<double> accepted_;  // per move, per chain
  DeviceArray<double> log_;
  std::size_t logged_ = 0;
  std::vector<std::pair<ChainRange, bool>> entries_;  // of the log: whose monitors, and whether their states follow
  std::vector<ChainRecord> records_;
  DeviceBytes workspace_;
  std::optional<ChunkStore> chunks_;
};

}  // namespace

std::unique_ptr<Engine> make_engine(const GpuOptions& options, const CurveStatistics& curves,
                                    const EngineSettings& settings) {
  return std::make_unique<CudaEngine>(options, curves, settings);
}

}  // namespace bfda::cuda
