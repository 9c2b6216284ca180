#pragma once

// Engine::interweave on the CPU. For row k, a curve moves along the column l of U^-1, and its points enter by
// a = l' G l and b = l' (h - G zeta) alone.

#include "common/engine.hpp"
#include "cpu/groups.hpp"
#include "cpu/interweaving_lanes.hpp"

namespace bfda::cpu {

/// One chain's part in the step. It keeps its buffers from sweep to sweep.
struct InterwovenChain {
  // The population, of which the step changes U and w.
  Panel root;
  Eigen::VectorXd mean;
  double r = 1, s = 1;
  Address address{};
  bool failed = false;

  Precision precision;
  Panel lower;  // U^-1 before the step. A column depends on no earlier row of U, so it holds until its own row is drawn
  Panel draws, residuals, pulls;      // zeta, h - G zeta, and L z, with a row for each curve
  RowProducts pushed;                 // G l
  Panel curvatures, slopes, lengths;  // a, b, and how far each curve moves
  Panel regressors;                   // a column for each curve: its weight, and minus the coordinates that are final
  Panel scaled, factor, normals;
};

/// The chains of a call go through the rows together, so that they share each pass over G. Threads may share it.
class Interweaver {
 public:
  /// The arguments must outlive it.
  Interweaver(const CurveStatistics& curves, const EngineSettings& settings);

  void step(std::span<InterwovenChain> chains) const;

 private:
  void draw_curves(std::span<InterwovenChain> chains) const;
  void multiply(std::span<InterwovenChain> chains, int corner) const;
  /// Leaves the `lengths`.
  void redraw_off_diagonal(InterwovenChain& chain, int k) const;
  /// Adds to them.
  void redraw_diagonal(InterwovenChain& chain, int k) const;

  const CurveStatistics& curves_;
  const EngineSettings& settings_;
  int rank_;
  std::size_t tiles_;            // of lone curves
  std::vector<int> first_rows_;  // of each group, after those tiles; then the count of rows
  Eigen::VectorXd weights_;
  std::vector<Panel> grams_;  // of the groups
};

}  // namespace bfda::cpu
