// Which files BFDA wrote, and so may replace or remove.
#pragma once

#include <cstdint>
#include <filesystem>
#include <span>
#include <string>
#include <vector>

namespace bfda {

enum class OutputKind {
  // Sets of files with fixed names. Their folder has a manifest for each set.
  fit,
  model,  // a regression or a classifier
  components,
  simulation,
  // Files with any name. Their folder's manifest lists every version that was written.
  prediction,
  // Single files, which are recognised by their first bytes.
  checkpoint,
  benchmark
};

std::uint32_t checksum(std::span<const std::byte> bytes, std::uint32_t so_far = 0);

/// A file's name and contents, as a manifest lists it.
struct Fingerprint {
  std::string name;
  std::string digest;

  Fingerprint(std::string its_name, std::string its_digest)
      : name(std::move(its_name)), digest(std::move(its_digest)) {}
  explicit Fingerprint(const std::filesystem::path& file);
  bool operator==(const Fingerprint&) const = default;
};

/// The files of one kind in one folder. A file is ours if the manifest lists it with its present contents. Releases up
/// to 1.0.0 wrote no manifest, and a copy may have lost it: then the files' contents decide.
class Provenance {
 public:
  Provenance(std::filesystem::path directory, OutputKind kind);

  [[nodiscard]] bool is_ours(const std::string& name) const;
  /// All those of the set that are present and ours.
  [[nodiscard]] std::vector<Fingerprint> files() const;
  /// Throws InputError, naming the remedy, if a file of that name exists, is not empty and is not ours.
  void require_replaceable(const std::string& name) const;
  /// Throws InputError if the folder holds results that those of this kind would be confused with.
  void require_unmixed() const;

  /// Adds a prediction to the manifest. It only appends, so that runs at the same time lose none of each other's.
  void record(const Fingerprint& file) const;

  /// Empty for a single file.
  [[nodiscard]] std::string manifest_name() const;
  [[nodiscard]] static std::string manifest_text(std::span<const Fingerprint> files);

 private:
  [[nodiscard]] bool is_listed(const std::string& name) const;
  [[nodiscard]] bool is_unchanged(const std::string& name) const;
  [[nodiscard]] bool is_recognised(const std::string& name) const;

  std::filesystem::path directory_;
  OutputKind kind_;
  std::vector<Fingerprint> manifest_;
};

}  // namespace bfda
