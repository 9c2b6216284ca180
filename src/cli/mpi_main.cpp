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
#include "core/processes.hpp"
#include "core/text.hpp"
#include "io/reading/points.hpp"
#include "io/reading/preparation.hpp"
#include "sampler/processor.hpp"

namespace bfda::cli {
namespace {

using processes::leads, processes::world;

/// Some process has failed, and the first such has said why.
struct SharedFailure {
  int status;
};

/// Every exchange begins by asking whether all is well, so that a process that fails meets the others there.
class MpiWorld {
 public:
  MpiWorld() {
    int provided = 0;
    MPI_Init_thread(nullptr, nullptr, MPI_THREAD_FUNNELED, &provided);
    MPI_Comm_size(MPI_COMM_WORLD, &world.count);
    MPI_Comm_rank(MPI_COMM_WORLD, &world.rank);
    MPI_Comm machine = MPI_COMM_NULL;
    MPI_Comm_split_type(MPI_COMM_WORLD, MPI_COMM_TYPE_SHARED, world.rank, MPI_INFO_NULL, &machine);
    MPI_Comm_rank(machine, &world.local_rank);
    MPI_Comm_size(machine, &local_size_);
    MPI_Comm_free(&machine);
    world.sum = sum;
    world.gather = gather;
  }
  ~MpiWorld() { MPI_Finalize(); }

  [[nodiscard]] int local_size() const { return local_size_; }

  static void sum(std::span<double> values) {
    agree({});
    // MPI does not promise that an all-reduce gives every process the same bits.
    const int count = static_cast<int>(values.size());
    MPI_Reduce(leads() ? MPI_IN_PLACE : values.data(), leads() ? values.data() : nullptr, count, MPI_DOUBLE, MPI_SUM, 0,
               MPI_COMM_WORLD);
    MPI_Bcast(values.data(), count, MPI_DOUBLE, 0, MPI_COMM_WORLD);
  }

  static std::vector<std::string> gather(std::string_view mine) {
    agree({});
    std::vector<std::uint64_t> sizes(world.count);
    const std::uint64_t own = mine.size();
    MPI_Allgather(&own, 1, MPI_UINT64_T, sizes.data(), 1, MPI_UINT64_T, MPI_COMM_WORLD);
    std::vector<std::string> all(world.count);
    for (int sender = 0; sender < world.count; ++sender) {
      if (sizes[sender] > INT_MAX) throw Error("a message between the processes is too large");
      all[sender] = sender == world.rank ? std::string(mine) : std::string(sizes[sender], '\0');
      if (sizes[sender] > 0)
        MPI_Bcast(all[sender].data(), static_cast<int>(sizes[sender]), MPI_CHAR, sender, MPI_COMM_WORLD);
    }
    return all;
  }

  /// Throws SharedFailure if this or any other process brings a failure.
  static void agree(const Outcome& outcome) {
    std::array<int, 2> first{outcome.status != 0 ? world.rank : world.count, outcome.status};
    MPI_Allreduce(MPI_IN_PLACE, first.data(), 1, MPI_2INT, MPI_MINLOC, MPI_COMM_WORLD);
    if (first[0] == world.rank) outcome.print();
    if (first[0] < world.count) throw SharedFailure{first[1]};
  }

 private:
  int local_size_ = 1;
};

/// The first of this process's run of curves, and the end of it. Whole slabs make the single-precision sums those of
/// one process.
std::pair<std::size_t, std::size_t> own_curves(std::size_t count) {
  const std::size_t members = world.count;
  const std::size_t unit = count >= 2 * members * kSlabCurves ? kSlabCurves : 1;
  const auto boundary = [&](std::size_t rank) {
    return std::min(count, divide_up(count, unit) * rank / members * unit);
  };
  return {boundary(world.rank), boundary(world.rank + 1)};
}

/// Reads the file twice: for the names, and then for the points of this process's run of them.
Curves read_own_points(const std::filesystem::path& file, const ReadOptions& options, const Control& control) {
  const auto scan = [&](const PointSink& sink) {
    return with_table(file, options,
                      [&](Table& table) { return read_table_points(table, Values::needed, sink, control); });
  };
  std::set<std::string, decltype(&natural_less)> names(natural_less);
  scan([&](std::string_view curve, auto... /*points*/) { names.emplace_hint(names.end(), curve); });
  const auto name_at = [&](std::size_t place) -> std::optional<std::string> {
    if (place == names.size()) return std::nullopt;
    return *std::next(names.begin(), static_cast<std::ptrdiff_t>(place));
  };
  const std::optional<std::string> first = name_at(own_curves(names.size()).first);
  const std::optional<std::string> end = name_at(own_curves(names.size()).second);
  names.clear();
  CurvesBuilder builder;
  CensoredCount censored{CensoringLimits(options)};
  DataNotes notes = scan([&](std::string_view curve, auto times, auto values, PointDetails details) {
    censored.add(times, values, details.censoring);
    if (first && !natural_less(curve, *first) && (!end || natural_less(curve, *end)))
      builder.add(curve, times, values, details);
  });
  Curves curves = prepare(builder.build(std::move(notes)), options);
  notes = curves.notes();
  censored.describe(notes);
  curves.set_notes(std::move(notes));
  return curves;
}

Curves read_shard(std::span<const std::filesystem::path> files, const ReadOptions& options, const Control& control) {
  for (const std::filesystem::path& file : files) {
    if (std::error_code missing; file == "-" || std::filesystem::is_other(file, missing))
      reject("each process of bfda-mpi reads the data, so it needs a file, not a pipe");
  }
  if (files.size() == 1 && !needs_all_curves(options)) return read_own_points(files[0], options, control);
  const Curves all = read_files(files, options, control);
  const auto [first, end] = own_curves(all.size());
  CurvesBuilder builder;
  for (std::size_t i = first; i < end; ++i) builder.add(all.name(i), all.times(i), all.values(i), all.details(i));
  DataNotes notes = all.notes();
  if (!leads()) notes.missing = 0;  // the processes' counts are added up
  return builder.build(std::move(notes));
}

/// All processes repeat the population step, so they must round alike.
std::string common_instruction_set() {
  const std::vector<std::string> own = cpu_instruction_sets();
  const std::vector<std::string> best = processes::gather(own.front());
  return *std::find_first_of(own.rbegin(), own.rend(), best.begin(), best.end());
}

void run_together(int count, char** arguments, const MpiWorld& mpi) {
  const Command command = parse_arguments(count, arguments);
  if (const auto* help = std::get_if<PrintCommand>(&command)) {
    if (leads()) run(*help);
    return;
  }
  if (!std::holds_alternative<FitCommand>(command)) reject("bfda-mpi only fits: use bfda for the other commands");
  FitCommand chosen = std::get<FitCommand>(command);
  if (chosen.threads == 0 && std::getenv("OMP_NUM_THREADS") == nullptr) {
    const int share = static_cast<int>(sysconf(_SC_NPROCESSORS_ONLN)) / mpi.local_size();
    chosen.threads = std::clamp(share, 1, omp_get_max_threads());
  }
  const InstructionSetOverride instructions(common_instruction_set());
  run_fit(chosen, read_shard);
}

}  // namespace
}  // namespace bfda::cli

int main(int count, char** arguments) {
  namespace cli = bfda::cli;
  cli::occupy_closed_streams();
  bfda::cli::keep_freed_memory();
  const cli::MpiWorld mpi;
  try {
    cli::MpiWorld::agree(cli::outcome_of([&] {
      cli::stop_on_signals();
      cli::run_together(count, arguments, mpi);
    }));
    return 0;
  } catch (const cli::SharedFailure& failure) {
    return failure.status;
  }
}
