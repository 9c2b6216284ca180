// The host's side of the CUDA engine. It only queues work: nothing in a sweep waits for the device.
#include "common/interweaving.hpp"
#include "cuda/interweaver.cuh"
#include "cuda/passes.cuh"
#include "cuda/population.cuh"

namespace bfda::cuda {
namespace {

/// The arrays whose size depends on the chains and K alone.
struct ChainMemory {
  States states[2];  // current, proposed
  double* totals[2];
  double* precisions;
  float* narrow;
  double* roundings;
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
    narrow = arena.take<float>(count * (packed_size(rank) + 1));
    roundings = arena.take<double>(count * (packed_size(rank) + 1));
    probes = arena.take<double>(probe_values);
    gram_sum = arena.take<double>(states[0].square());
    scratch = {arena.take<double>(count * std::max(states[0].square(), probe_values)),
               arena.take<double>(2 * count * rank), arena.take<double*>(2 * count), arena.take<int>(count)};
  }
};

void widen(const DeviceArray<int>& flags, double* values, cudaStream_t stream) {
  const int* first = flags.data();
  for_each_index(stream, flags.size(), [=] __device__(std::size_t at) { values[at] = first[at]; });
}

class CudaEngine final : public Engine {
 public:
  CudaEngine(const GpuOptions& options, const CurveStatistics& curves, EngineSettings settings)
      : store_(ChunkStore::of(options, curves)),
        device_(store_->device),
        stream_(store_->stream),
        rank_(curves.rank),
        data_(curves.totals),
        settings_(std::move(settings)),
        libraries_(stream_),
        memory_(place_in(
            chain_bytes_,
            [&](Arena& arena) { return ChainMemory(rank_, settings_.chains, settings_.probes.size(), arena); })),
        failures_(std::vector<int>(settings_.chains), stream_),
        records_(settings_.chains) {
    stream_.upload(memory_.probes, settings_.probes);
    stream_.upload(memory_.gram_sum, curves.gram_sum);
    make_room(rank_ + 2);  // one for each direction, the noise and the scale
  }

  ~CudaEngine() override { store_->finish(); }

  [[nodiscard]] bool steps_chains_apart() const override { return false; }

  void set_state(int chain, const Population& population) override {
    begin_step();
    memory_.states[0].upload(chain, {&population, 1}, stream_);
  }

  Population state(int chain) override {
    const States& states = memory_.states[0];
    return states.unpack(collected_.empty() ? download_state(chain).data() : &collected_[chain * states.stride()]);
  }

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
    if (rows.size() > moves_.size()) make_room(moves.size());
    counts_ = moves.size() * settings_.chains;
    stream_.upload(moves_.data(), std::move(rows));
    stream_.zero(accepted_.data(), counts_);
  }

  void draw_curves(ChainRange chains, std::uint32_t sweep) override {
    begin_step();
    draw_under(0, chains, sweep);
  }

  void try_move(ChainRange chains, std::uint32_t sweep, int move) override {
    begin_step();
    const States current = memory_.states[0].part(chains);
    const States proposal = memory_.states[1].part(chains);
    const std::size_t index = move;
    propose(current, proposal, moves_.data() + index * (2 * rank_ + 2), move, pass(0, chains, sweep), context());
    draw_under(1, chains, sweep);
    settle(current, pass(0, chains, sweep), proposal, pass(1, chains, sweep), move,
           accepted_.data() + index * settings_.chains + chains.first, context());
  }

  void draw_population(ChainRange chains, std::uint32_t sweep) override {
    begin_step();
    const States states = memory_.states[0].part(chains);
    pack(states, settings_.mixed);  // a move overwrote them
    shift_curves(states, pass(0, chains, sweep), context());
    draw_populations(states, pass(0, chains, sweep), context());
  }

  void interweave(ChainRange chains, std::uint32_t sweep) override {
    begin_step();
    if (!interweaver_) interweaver_ = std::make_unique<Interweaver>(*store_, libraries_, settings_);
    const States states = memory_.states[0].part(chains);
    pack(states, interweaver_->is_mixed());
    interweaver_->step(states, pass(0, chains, interweaving_sweep(sweep)));
  }

  void record(ChainRange chains, bool keep) override {
    device_.select();
    const States states = memory_.states[0].part(chains);
    const std::size_t monitors = chains.count * monitor_size();
    const std::size_t kept = keep ? chains.count * states.stride() : 0;
    if (logged_ + monitors + kept + closing_size() > log_.size()) fetch_log(0);
    monitor(states, memory_.probes, static_cast<int>(settings_.probes.size()) / rank_, log_.data() + logged_,
            context());
    stream_.copy(log_.data() + logged_ + monitors, states.values, kept);
    logged_ += monitors + kept;
    entries_.emplace_back(chains, keep);
  }

  std::vector<ChainRecord> collect() override {
    device_.select();
    // The states, the counts and the failures follow the records, so that one download brings all.
    const std::size_t states = settings_.chains * memory_.states[0].stride();
    double* closing = log_.data() + logged_;
    stream_.copy(closing, memory_.states[0].values, states);
    stream_.copy(closing + states, accepted_.data(), counts_);
    stream_.zero(accepted_.data(), counts_);
    widen(failures_, closing + states + counts_, stream_);
    std::vector<double> rest = fetch_log(states + counts_ + failures_.size());
    if (std::count(rest.end() - settings_.chains, rest.end(), 0.0) != settings_.chains) throw FactorisationError();
    const std::span<const double> accepted(&rest[states], counts_);
    for (std::size_t i = 0; i < accepted.size(); ++i) records_[i % records_.size()].accepted.push_back(accepted[i]);
    collected_ = std::move(rest);
    return std::exchange(records_, std::vector<ChainRecord>(records_.size()));
  }

 private:
  void begin_step() {
    device_.select();
    collected_.clear();
  }

  [[nodiscard]] std::size_t closing_size() const {
    return settings_.chains * (memory_.states[0].stride() + 1) + accepted_.size();
  }

  /// For so many moves, and for a batch's records if memory allows.
  void make_room(std::size_t moves) {
    fetch_log(0);
    moves_ = DeviceArray<double>(moves * (2 * rank_ + 2));
    accepted_ = DeviceArray<double>(moves * settings_.chains);
    const std::size_t record = settings_.chains * (memory_.states[0].stride() + monitor_size());
    const std::size_t affordable = device_.budget(store_->bytes() + chain_bytes_.size()) / 8 / sizeof(double) / record;
    log_ = DeviceArray<double>(closing_size() + record * std::clamp<std::size_t>(affordable, 1, settings_.batch));
  }

  void pack(const States& states, bool mixed) const {
    pack_precisions(states, memory_.scratch.matrices, memory_.precisions, libraries_, stream_);
    if (mixed) round_precisions(states, memory_.precisions, memory_.narrow, memory_.roundings, stream_);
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
            failures_.data() + chains.first,
            memory_.narrow};
  }

  std::vector<double> download_state(int chain) {
    device_.select();
    return stream_.download(memory_.states[0].root(chain), memory_.states[0].stride());
  }

  void draw_chunk(const Chunk& chunk, const Pass& over) const {
    if (chunk.wide.shape.worker == Worker::thread) return draw_by_threads(chunk, over, *store_);
    if (chunk.wide.shape.worker == Worker::library)
      return chunk.view([&](const auto& view) { draw_by_libraries(view, over, *store_, libraries_); });
    for (int first = 0; first < over.chains; first += kPopulationsAtOnce) {
      const Pass some = over.part(first, kPopulationsAtOnce);
      chunk.view([&](const auto& view) { draw_members(view, some, *store_).add_to(some, stream_); });
    }
  }

  void draw_under(int slot, ChainRange chains, std::uint32_t sweep) {
    const States states = memory_.states[slot].part(chains);
    const Pass over = pass(slot, chains, sweep);
    const std::size_t totals = static_cast<std::size_t>(chains.count) * total_size(rank_);
    pack(states, settings_.mixed);
    stream_.zero(over.totals, totals);
    store_->visit(settings_.mixed, [&](const Chunk& chunk) { draw_chunk(chunk, over); });
    if (settings_.mixed) {
      store_->centres.complete({over.precisions, static_cast<std::size_t>(packed_size(rank_) + 1), chains.count, 0},
                               {over.totals + packed_size(rank_) + 1, static_cast<std::size_t>(total_size(rank_))},
                               stream_);
    }
    if (settings_.combine) {  // the one round trip, and only among several processes
      std::vector<double> sums = stream_.download(over.totals, totals);
      const std::vector<int> failed = stream_.download(over.failures, chains.count);
      if (std::count(failed.begin(), failed.end(), 0) != chains.count)
        sums[0] = NAN;  // so that all processes fail alike
      settings_.combine(sums);
      stream_.upload(over.totals, std::move(sums));
    }
    finish_pass(states, over, settings_.mixed ? memory_.roundings : nullptr, context());
  }

  /// Returns so many values after the records.
  std::vector<double> fetch_log(std::size_t more) {
    if (logged_ + more == 0) return {};
    const std::vector<double> values = stream_.download(log_.data(), std::exchange(logged_, 0) + more);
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
    return {next, next + more};
  }

  std::shared_ptr<const ChunkStore> store_;
  const Device& device_;
  const Stream& stream_;
  int rank_;
  DataTotals data_;
  EngineSettings settings_;
  Libraries libraries_;
  DeviceBytes chain_bytes_;
  ChainMemory memory_;
  std::unique_ptr<Interweaver> interweaver_;  // made at its first use
  DeviceArray<int> failures_;
  DeviceArray<double> moves_;
  DeviceArray<double> accepted_;  // per move, per chain
  std::size_t counts_ = 0;        // that are in use
  DeviceArray<double> log_;
  std::size_t logged_ = 0;
  std::vector<std::pair<ChainRange, bool>> entries_;  // of the log: whose monitors, and whether their states follow
  std::vector<ChainRecord> records_;
  std::vector<double> collected_;  // the states at the last `collect`, until a step changes them
};

}  // namespace

std::unique_ptr<Engine> make_engine(const GpuOptions& options, const CurveStatistics& curves,
                                    const EngineSettings& settings) {
  return std::make_unique<CudaEngine>(options, curves, settings);
}

}  // namespace bfda::cuda
