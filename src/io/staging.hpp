// Output that appears whole or not at all.
#pragma once

#include <filesystem>
#include <string_view>
#include <vector>

#include "io/provenance.hpp"
#include "io/scratch_folder.hpp"

namespace bfda {

/// A file being written. Throws Error, with the system's reason, if a write fails.
class OutputFile : Uncopied {
 public:
  OutputFile(const std::filesystem::path& path, std::filesystem::path shown_as);
  ~OutputFile();

  void write(std::string_view bytes);
  /// Throws unless the file could grow to this size.
  void require_room(std::size_t bytes);
  /// Some file systems report a failed write only here.
  void close();

 private:
  [[noreturn]] void fail() const;

  int descriptor_;
  std::size_t unsent_ = 0;
  std::filesystem::path shown_as_;
};

/// Collects files in a hidden folder of their directory and then renames them all into place. Without `publish`,
/// the directory stays as it was. It replaces and removes only files that BFDA wrote. Among several processes, each
/// has a hidden folder, and only the leader publishes.
class Staging : Uncopied {
 public:
  /// Throws InputError if the directory cannot be written to, or holds results of another kind under the same names.
  /// No file among `protect` will be replaced, even if it is ours.
  Staging(OutputKind kind, const std::filesystem::path& directory, std::vector<std::filesystem::path> protect = {});

  /// Throws InputError if a file of that name could not be published.
  void check(const std::string& name) const;
  [[nodiscard]] OutputFile open(const std::string& name);
  /// A path for a library to write to, after making sure that the disk has room: HDF5 does not survive a full one.
  [[nodiscard]] std::filesystem::path reserve(const std::string& name, double bytes);
  /// Where an opened file is until it is published.
  [[nodiscard]] std::filesystem::path staged(const std::string& name) const { return scratch_.path() / name; }
  void write(const std::string& name, std::string_view content);

  /// Also removes the files of an earlier run that were not written anew.
  void publish();

 private:
  void flush_to_disk(const std::string& name) const;
  void move_into_place(const std::string& name) const;
  void write_manifest(const Provenance& set, std::span<const Fingerprint> files) const;
  void publish_set();

  OutputKind kind_;
  std::filesystem::path directory_;
  std::vector<std::filesystem::path> protect_;
  ScratchFolder scratch_;
  std::vector<std::string> names_;
};

/// Throws InputError, before any work is done, if these files could not be published after it.
void require_writable(OutputKind kind, const std::filesystem::path& directory, const std::vector<std::string>& names,
                      const std::vector<std::filesystem::path>& protect = {});

}  // namespace bfda
