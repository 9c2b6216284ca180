// The little of netCDF-4 that the fit file and checkpoints use.
#pragma once

#include <filesystem>
#include <memory>
#include <mutex>
#include <span>
#include <string>
#include <vector>

#include "io/staging.hpp"

namespace bfda {

struct Dimension {
  const char* name;
  std::size_t size;
};

/// A group of an open file. Reading what is absent or damaged throws InputError.
class NetcdfGroup {
 public:
  explicit NetcdfGroup(int id) : id_(id) {}

  [[nodiscard]] NetcdfGroup add_group(const std::string& name) const;
  void set(const char* name, double value) const;
  void set(const char* name, std::string_view text) const;
  /// T is double, long long or char. The last dimension varies fastest. A checksum guards the values.
  template <class T>
  void put(const char* name, std::initializer_list<Dimension> shape, const T* values) const;
  /// Strings, along a dimension of the same name.
  void put_labels(const char* name, const std::vector<std::string>& labels) const;
  /// Sets an attribute of a variable.
  void describe(const char* name, const char* attribute, std::string_view text) const;
  /// Fills whole rows, from the `first`, of a variable that `put` was given no values for.
  void put_part(const char* name, std::size_t first, std::span<const double> values) const;
  /// Along a dimension of the same name.
  void put(const char* name, std::span<const double> values) const {
    put(name, {{name, values.size()}}, values.data());
  }

  [[nodiscard]] NetcdfGroup group(const std::string& name) const;
  [[nodiscard]] bool has_group(const char* name) const;
  [[nodiscard]] bool has_attribute(const char* name) const;
  [[nodiscard]] double number(const char* name) const;
  [[nodiscard]] int integer(const char* name) const;
  [[nodiscard]] std::string text(const char* name) const;
  [[nodiscard]] std::size_t size(const char* dimension) const;
  /// Doubles must be finite.
  template <class T = double>
  [[nodiscard]] std::vector<T> get(const char* name) const;
  /// The same, if there are exactly `count` values.
  [[nodiscard]] std::vector<double> get(const char* name, std::size_t count) const;

 private:
  int id_;
};

/// Only one is open at a time in a process, since the library is not thread-safe. HDF5 locks each file that it opens.
/// Ours need no lock, being renamed into place whole, so where the file system has none they pass through memory.
class NetcdfFile : Uncopied {
 public:
  /// A new file, of about so many 8-byte values at most.
  NetcdfFile(Staging& staging, const std::string& name, double values);
  /// Throws InputError.
  explicit NetcdfFile(const std::filesystem::path& path);
  ~NetcdfFile();

  [[nodiscard]] NetcdfGroup root() const { return NetcdfGroup(id_); }
  /// Throws Error if a new file could not be finished.
  void close();

 private:
  std::unique_lock<std::mutex> lock_;
  int id_ = -1;
  std::filesystem::path destination_;  // of a new file that is built in memory
  std::shared_ptr<void> mapping_;      // of an old one that is read from memory
};

}  // namespace bfda
