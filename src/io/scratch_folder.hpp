#pragma once

#include <filesystem>

#include "common/portable.hpp"

namespace bfda {

/// A hidden folder inside a directory, which is removed with its contents on destruction.
class ScratchFolder : Uncopied {
 public:
  /// Creates the directory if need be, and removes that too if it ends up empty. Throws InputError if it cannot be
  /// written to.
  explicit ScratchFolder(std::filesystem::path directory);
  ~ScratchFolder();

  [[nodiscard]] const std::filesystem::path& path() const { return path_; }

 private:
  std::filesystem::path directory_;
  std::filesystem::path path_;
  bool made_directory_ = false;
  int lock_ = -1;
};

/// Removes those that killed processes left behind.
void remove_abandoned_scratch(const std::filesystem::path& directory);

}  // namespace bfda
