#pragma once

#include <bfda/read.hpp>
#include <fstream>
#include <unordered_map>

#include "io/reading/censoring.hpp"
#include "io/reading/preparation.hpp"

namespace bfda {

/// A table's curves, a batch at a time and in order of their names, whatever the order of its rows. Memory holds the
/// names and about two batches. The other points wait on disk, in sorted runs that are merged as the batches are taken.
class CurveBatches {
 public:
  static constexpr std::size_t kBatchPoints = std::size_t{1} << 20U;

  /// Reads the whole table, so that a fault anywhere in it is found before any result is made. The file `scratch` is
  /// used only for more than one batch, and is unlinked at once.
  CurveBatches(const std::filesystem::path& file, const ReadOptions& options, std::filesystem::path scratch,
               const Control& control, std::size_t batch_points = kBatchPoints);

  /// Prepared as the options say, and with the notes of the whole table. Empty after the last.
  [[nodiscard]] Curves next();

 private:
  struct Run {
    std::streamoff at, end;
    std::string name;  // of the next curve
    std::uint64_t values = 0;
  };

  void add(std::string_view curve, std::span<const double> times, std::span<const double> values, PointDetails details);
  [[nodiscard]] Curves next_as_read();
  void spill();
  void read_heading(Run& run);
  void hand_over(const std::string& name, std::span<const double> points, CurvesBuilder& builder) const;
  void require_scratch() const;
  /// The numbers of a point: its time, value and censoring, and any known error and size.
  [[nodiscard]] std::size_t width() const { return 3 + (has_sds_ ? 1 : 0) + (has_sizes_ ? 1 : 0); }

  std::filesystem::path scratch_;
  std::size_t batch_points_;
  Preparer preparer_;
  bool has_given_ = false;
  DataNotes notes_;
  CensoredCount censored_;
  bool has_sds_ = false, has_sizes_ = false;
  std::unordered_map<std::string, std::vector<double>> held_;
  std::size_t held_points_ = 0;
  std::unordered_map<std::string, bool> has_point_;  // by curve
  std::fstream disk_;
  std::vector<Run> runs_;  // a heap, with the first name on top
};

}  // namespace bfda
