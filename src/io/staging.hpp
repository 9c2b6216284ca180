// Output that appears whole or not at all.
#pragma once

#include <filesystem>
#include <string_view>
#include <vector>

#include "common/portable.hpp"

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
/// the directory stays as it was.
class Staging : Uncopied {
 public:
  /// Throws InputError if the directory cannot be written to. No file among `protect` will be replaced.
  explicit Staging(const std::filesystem::path& directory, std::vector<std::filesystem::path> protect = {});
  ~Staging();

  /// Throws InputError if a file of that name could not be published.
  void check(const std::string& name) const;
  [[nodiscard]] OutputFile open(const std::string& name);
  /// A path for a library to write to, after making sure that the disk has room: HDF5 does not survive a full one.
  [[nodiscard]] std::filesystem::path reserve(const std::string& name, double bytes);
  /// Where an opened file is until it is published.
  [[nodiscard]] std::filesystem::path staged(const std::string& name) const { return hidden_ / name; }
  void write(const std::string& name, std::string_view content);

  /// Also removes the `outdated` files that were not written anew, so that none of an earlier run is left among them.
  void publish(const std::vector<std::string>& outdated = {});

 private:
  [[nodiscard]] bool is_protected(const std::filesystem::path& file) const;

  std::filesystem::path directory_;
  std::filesystem::path hidden_;
  std::vector<std::filesystem::path> protect_;
  std::vector<std::string> names_;
  bool made_directory_ = false;
  int lock_ = -1;
};

/// Every file that saving a fit may write.
inline std::vector<std::string> fit_file_names() {
  return {"fitted.csv",    "curves.csv", "checks.csv",   "mean.csv",  "covariance.csv", "report.html", "fit.mat",
          "checkpoint.nc", "fit.nc",     "summary.json", "noise.csv", "effects.csv",    "tests.csv"};
}

/// Throws InputError if `output` is one of the inputs.
void require_distinct(const std::filesystem::path& output, const std::vector<std::filesystem::path>& inputs);

}  // namespace bfda
