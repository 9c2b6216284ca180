#include "cli/console.hpp"

#include <fcntl.h>
#include <fmt/format.h>
#include <unistd.h>
#ifdef __GLIBC__
#include <malloc.h>
#endif

#include <algorithm>
#include <atomic>
#include <csignal>
#include <ctime>
#include <utility>

namespace bfda::cli {
namespace {

std::stop_source& stop_source() {
  static std::stop_source source;
  return source;
}

/// Nothing registers a stop callback, so the request is one atomic operation, which a handler may do.
void on_signal(int /*signal*/) {
  static std::atomic<std::time_t> first = 0;
  stop_source().request_stop();
  // `timeout` and `mpirun` signal both the process and its group, so only a later signal is a second one.
  std::time_t earlier = 0;
  if (!first.compare_exchange_strong(earlier, std::time(nullptr)) && std::time(nullptr) > earlier + 1) _exit(130);
}

std::string duration_text(double seconds) {
  if (seconds < 100) return fmt::format("{:.0f} s", seconds);
  return seconds < 6000 ? fmt::format("{:.0f} min", seconds / 60) : fmt::format("{:.1f} h", seconds / 3600);
}

std::string rate_text(std::string_view phase, double rate) {
  if (phase == "read") return fmt::format("  {:.0f} MB/s", rate / 1e6);
  return fmt::format("  {:.{}f} {}/s", rate, rate < 10 ? 1 : 0, phase == "sample" ? "sweeps" : "curves");
}

}  // namespace

void print_quietly(std::FILE* stream, std::string_view text) {
  std::fwrite(text.data(), 1, text.size(), stream);
}

void occupy_closed_streams() {
  for (const int descriptor : {STDIN_FILENO, STDOUT_FILENO, STDERR_FILENO}) {
    if (::fcntl(descriptor, F_GETFD) < 0) ::open("/dev/null", O_RDWR);  // which takes the lowest free number
  }
}

void keep_freed_memory() {
#ifdef __GLIBC__
  constexpr int kMebibyte = 1 << 20;
  mallopt(M_MMAP_THRESHOLD, 32 * kMebibyte);
  mallopt(M_TRIM_THRESHOLD, 64 * kMebibyte);
  mallopt(M_TOP_PAD, 4 * kMebibyte);
  mallopt(M_MXFAST, 0);
#endif
}

void stop_on_signals() {
  stop_source();
  std::signal(SIGINT, on_signal);
  std::signal(SIGTERM, on_signal);
  std::signal(SIGXFSZ, SIG_IGN);  // the write then fails with a reason
  std::signal(SIGPIPE, SIG_IGN);  // a run outlives the reader of its messages
}

Console::Console(bool quiet) : quiet_(quiet), terminal_(isatty(STDERR_FILENO) != 0) {
  control_.stop = stop_source().get_token();
  if (!quiet) control_.progress = [this](const Progress& progress) { show(progress); };
}

Console::~Console() {
  clear_bar();
}

void Console::clear_bar() {
  if (bar_shown_) std::fputs("\r\033[K", stderr);
  bar_shown_ = false;
}

void Console::result(std::string_view line) {
  clear_bar();
  if (!quiet_) print_quietly(stdout, fmt::format("{}\n", line));
}

void Console::note(std::string_view line) {
  clear_bar();
  if (!quiet_ && !line.empty()) print_quietly(stderr, fmt::format("{}\n", line));
}

void Console::describe(const std::vector<std::string>& files, const DataNotes& notes) {
  const std::string name = files[0] == "-" ? "standard input" : files[0];
  note(files.size() > 1 ? fmt::format("Read {}.", notes.description)
                        : fmt::format("Read {} as {}.", name, notes.description));
  warn(notes.warnings);
}

void Console::warn(const std::vector<std::string>& warnings) {
  clear_bar();
  for (const std::string& warning : warnings) {
    if (warned_.insert(warning).second) print_quietly(stderr, fmt::format("warning: {}\n", warning));
  }
}

void Console::announce_if_long(const Progress& progress) {
  constexpr double kEnoughToJudge = 0.5, kLong = 60;  // seconds
  constexpr double kLongSearch = 10;
  if (phase_ == "prior" && in_phase_.seconds() > kLongSearch && !std::exchange(announced_search_, true)) {
    note(
        "The choice of the prior is slow on these curves, and may take some minutes. --noise constant, --kernel matern "
        "or a --basis-size would shorten it.");
  }
  if (announced_ || phase_ != "sample" || progress.done <= phase_start_ || in_phase_.seconds() < kEnoughToJudge) return;
  const double left = in_phase_.seconds() * (progress.total - progress.done) / (progress.done - phase_start_);
  if (left < kLong) return;
  announced_ = true;
  note(
      fmt::format("This will be a long run: sampling needs about {} more, unless the chains have to grow. A smaller "
                  "--basis-size or "
                  "--sampler leading would shorten it. After Ctrl-C, --resume continues.",
                  duration_text(left)));
}

void Console::show(const Progress& progress) {
  const bool new_phase = progress.phase != phase_;
  if (new_phase) {
    phase_ = progress.phase;
    phase_start_ = progress.done;
    in_phase_.lap();
  }
  announce_if_long(progress);
  if (since_shown_.seconds() < (terminal_ ? 0.1 : 10) && !(terminal_ && new_phase)) return;
  since_shown_.lap();

  std::string line = fmt::format("{:<9}", phase_);
  if (progress.total > 0) {
    constexpr std::size_t kBarWidth = 24;
    const double share = std::clamp(progress.done / progress.total, 0.0, 1.0);
    if (terminal_)
      line += fmt::format(" [{:<{}}]", std::string(static_cast<std::size_t>(share * kBarWidth), '#'), kBarWidth);
    line += fmt::format(" {:3.0f}%", 100 * share);
  }
  const double rate = (progress.done - phase_start_) / in_phase_.seconds();
  if (rate > 0 && phase_ != "prior") {
    line += rate_text(phase_, rate);
    if (progress.total > 0) line += fmt::format("  {} left", duration_text((progress.total - progress.done) / rate));
  }
  print_quietly(stderr, terminal_ ? "\r" + line + "\033[K" : line + '\n');
  bar_shown_ = terminal_;
}

}  // namespace bfda::cli
