// SubjectPass with a subject in each SIMD lane.
#pragma once

#include "common/subjects.hpp"

namespace bfda::cpu {

/// Subjects in tiles, whose entries are interleaved as those of LoneCurves are. Row j of a tile has each subject's j-th
/// curve. A subject with fewer is padded with curves that have no data, which tell it nothing.
struct SubjectTiles {
  static constexpr std::size_t kTile = LoneCurves<double>::kTile;

  SubjectSumsLayout at;
  std::vector<std::size_t> starts{0};      // of each tile's rows, and then their number
  std::vector<std::uint32_t> subject_ids;  // kTile for each tile
  std::vector<std::uint32_t> curve_ids;    // kTile for each row
  std::vector<std::size_t> patterns;       // for each row, its tile of G. Rows on one grid share it
  AlignedVector<double> grams;
  AlignedVector<double> rows;  // for each: h, x, and 1 if the curve is there

  explicit SubjectTiles(const SubjectStatistics& data);

  [[nodiscard]] std::size_t tiles() const { return starts.size() - 1; }
  [[nodiscard]] std::size_t row_size() const { return (at.rank + at.terms + 1) * kTile; }
};

/// Sets `sums` from the tiles `first` to `end`.
void draw_subject_tiles(const SubjectTiles& tiles, std::size_t first, std::size_t end,
                        const SubjectParameters& parameters, const Address& address, double* sums);

}  // namespace bfda::cpu
