// `bfda-mpi fit`: each process owns a shard of the curves, and a sweep exchanges only their sums.
#include <mpi.h>
#include <omp.h>
#include <unistd.h>

#include <algorithm>
#include <array>
#include <climits>
#include <set>

#include "cli/commands.hpp"
#include "cli/console.hpp"
#include "core/text.hpp"
#include "cpu/cpu.hpp"
#include "cpu/lanes.hpp"
#include "io/reading/points.hpp"

namespace bfda::cli {
namespace {

/// Some process has failed, and the first such has said why.
struct TeamFailure {
  int status;
};

/// Every exchange begins by asking whether all is well, so that a process that fails meets the others there.
class MpiTeam final : public Team {
 public:
  MpiTeam() {
    int provided = 0;
    MPI_Init_thread(nullptr, nullptr, MPI_THREAD_FUNNELED, &provided);
    MPI_Comm_size(MPI_COMM_WORLD, &size_);
    MPI_Comm_rank(MPI_COMM_WORLD, &rank_);
    MPI_Comm machine = MPI_COMM_NULL;
    MPI_Comm_split_type(MPI_COMM_WORLD, MPI_COMM_TYPE_SHARED, rank_, MPI_INFO_NULL, &machine);
    MPI_Comm_rank(machine, &local_rank_);
    MPI_Comm_size(machine, &local_size_);
    MPI_Comm_free(&machine);
  }
  ~MpiTeam() override { MPI_Finalize(); }

  [[nodiscard]] int size() const override { return size_; }
  [[nodiscard]] int rank() const override { return rank_; }
  [[nodiscard]] int local_rank() const override { return local_rank_; }
  [[nodiscard]] int local_size() const { return local_size_; }

  void sum(std::span<double> values) override {
    agree({});
    // MPI does not promise that an all-reduce gives every process the same bits.
    const int count = static_cast<int>(values.size());
    MPI_Reduce(leads() ? MPI_IN_PLACE : values.data(), leads() ? values.data() : nullptr, count, MPI_DOUBLE, MPI_SUM, 0,
               MPI_COMM_WORLD);
    MPI_Bcast(values.data(), count, MPI_DOUBLE, 0, MPI_COMM_WORLD);
  }

  std::vector<std::string> gather(std::string_view mine) override {
    agree({});
    std::vector<std::uint64_t> sizes(size_);
    const std::uint64_t own = mine.size();
    MPI_Allgather(&own, 1, MPI_UINT64_T, sizes.data(), 1, MPI_UINT64_T, MPI_COMM_WORLD);
    std::vector<std::string> all(size_);
    for (int sender = 0; sender < size_; ++sender) {
      if (sizes[sender] > INT_MAX) throw Error("a message between the processes is too large");
      all[sender] = sender == rank_ ? std::string(mine) : std::string(sizes[sender], '\0');
      if (sizes[sender] > 0)
        MPI_Bcast(all[sender].data(), static_cast<int>(sizes[sender]), MPI_CHAR, sender, MPI_COMM_WORLD);
    }
    return all;
  }

  /// Throws TeamFailure if this or any other process brings a failure.
  void agree(const Outcome& outcome) const {
    std::array<int, 2> first{outcome.status != 0 ? rank_ : size_, outcome.status};
    MPI_Allreduce(MPI_IN_PLACE, first.data(), 1, MPI_2INT, MPI_MINLOC, MPI_COMM_WORLD);
    if (first[0] == rank_) outcome.print();
    if (first[0] < size_) throw TeamFailure{first[1]};
  }

 private:
  int size_ = 1;
  int rank_ = 0;
  int local_rank_ = 0;
  int local_size_ = 1;
};

/// Reads the file twice: for the names, and then for the points of this process's run of them.
Curves read_shard(const std::string& file, const ReadOptions& options, const Control& control, Team& team) {
  if (std::error_code missing; file == "-" || std::filesystem::is_other(file, missing))
    reject("bfda-mpi reads the data twice, so it needs a file, not a pipe");
  const auto scan = [&](const PointSink& sink) {
    return with_table(file, options,
                      [&](Table& table) { return read_table_points(table, Values::needed, sink, control); });
  };
  std::set<std::string, decltype(&natural_less)> names(natural_less);
  scan([&](std::string_view curve, auto /*times*/, auto /*values*/) { names.emplace_hint(names.end(), curve); });
  // Whole slabs make the single-precision sums those of one process.
  const std::size_t members = team.size();
  const std::size_t unit = names.size() >= 2 * members * cpu::kSlabCurves ? cpu::kSlabCurves : 1;
  const auto boundary = [&](std::size_t rank) -> std::optional<std::string> {
    const std::size_t first = (divide_up(names.size(), unit) * rank / members) * unit;
    return first < names.size() ? std::optional(*std::next(names.begin(), static_cast<std::ptrdiff_t>(first)))
                                : std::nullopt;
  };
  const std::optional<std::string> first = boundary(team.rank());
  const std::optional<std::string> end = boundary(team.rank() + 1);
  names.clear();
  CurvesBuilder builder;
  DataNotes notes = scan([&](std::string_view curve, auto times, auto values) {
    if (first && !natural_less(curve, *first) && (!end || natural_less(curve, *end))) builder.add(curve, times, values);
  });
  return builder.build(std::move(notes));
}

/// All processes repeat the population step, so they must round alike.
std::string common_instruction_set(Team& team) {
  const std::vector<std::string> own = cpu_instruction_sets();
  const std::vector<std::string> best = team.gather(own.front());
  return *std::find_first_of(own.rbegin(), own.rend(), best.begin(), best.end());
}

void run_together(int count, char** arguments, MpiTeam& team) {
  const Command command = parse_arguments(count, arguments);
  if (const auto* help = std::get_if<PrintCommand>(&command)) {
    if (team.leads()) run(*help);
    return;
  }
  if (!std::holds_alternative<FitCommand>(command)) reject("bfda-mpi only fits: use bfda for the other commands");
  FitCommand chosen = std::get<FitCommand>(command);
  if (chosen.threads == 0 && std::getenv("OMP_NUM_THREADS") == nullptr) {
    const int share = static_cast<int>(sysconf(_SC_NPROCESSORS_ONLN)) / team.local_size();
    chosen.threads = std::clamp(share, 1, omp_get_max_threads());
  }
  const InstructionSetOverride instructions(common_instruction_set(team));
  run_fit(chosen, team, [&](const Control& control) { return read_shard(chosen.data, chosen.reading, control, team); });
}

}  // namespace
}  // namespace bfda::cli

int main(int count, char** arguments) {
  namespace cli = bfda::cli;
  cli::MpiTeam team;
  try {
    team.agree(cli::outcome_of([&] {
      cli::stop_on_signals();
      cli::run_together(count, arguments, team);
    }));
    return 0;
  } catch (const cli::TeamFailure& failure) {
    return failure.status;
  }
}
