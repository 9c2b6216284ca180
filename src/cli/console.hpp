#pragma once

#include <bfda/control.hpp>
#include <bfda/curves.hpp>
#include <cstdio>
#include <set>
#include <string>
#include <vector>

#include "common/portable.hpp"
#include "core/run.hpp"

namespace bfda::cli {

/// The program's voice: results on standard output; progress, notes and warnings on standard error.
class Console : Uncopied {
 public:
  explicit Console(bool quiet);
  ~Console();

  /// Shows progress here, and stops on SIGINT or SIGTERM.
  [[nodiscard]] const Control& control() const { return control_; }

  void result(std::string_view line);
  void note(std::string_view line);
  /// Says how the files were understood, with any warnings about that.
  void describe(const std::vector<std::string>& files, const DataNotes& notes);
  /// Each warning is shown only once.
  void warn(const std::vector<std::string>& warnings);

 private:
  void show(const Progress& progress);
  void announce_if_long(const Progress& progress);
  void clear_bar();

  bool quiet_;
  bool terminal_;
  bool bar_shown_ = false, announced_ = false, announced_search_ = false;
  Control control_;
  std::set<std::string> warned_;
  std::string phase_;
  double phase_start_ = 0;  // how much was done when the phase was first seen
  Stopwatch in_phase_;
  Stopwatch since_shown_;
};

/// Ignores a failure: a message that cannot be shown must not cost the results.
void print_quietly(std::FILE* stream, std::string_view text);

/// Call it before any file is opened. One that got the number of a closed standard stream would receive the messages.
void occupy_closed_streams();

/// The first signal asks for a stop; a second ends the process at once.
void stop_on_signals();

/// Model selection makes and drops many matrices of a megabyte or so. By default glibc would map fresh pages for each.
void keep_freed_memory();

}  // namespace bfda::cli
