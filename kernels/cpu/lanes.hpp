// Kernels that put one lone curve in each SIMD lane.
#pragma once

#include <span>

#include "cpu/cpu.hpp"
#include "cpu/dense.hpp"

namespace bfda::cpu {

/// One population as the lanes see it.
template <class Real>
struct LanePopulation {
  const Real* precision;  // packed [P; (P mu)']
  Real noise_precision;
  Address address;
};

/// Draws curves [first, first + count) under each population and adds them to that population's `total_size` totals.
/// `first` is a multiple of kSlabCurves.
void draw_lanes(const LoneCurves<double>& curves, int rank, std::size_t first, std::size_t count,
                std::span<const LanePopulation<double>> populations, double* totals);
void draw_lanes(const LoneCurves<float>& curves, int rank, std::size_t first, std::size_t count,
                std::span<const LanePopulation<float>> populations, double* totals);

/// The same draws themselves, as those rows of `draws`, and L z for each one's factor and normals. `first` and `count`
/// are multiples of a tile.
void draw_lane_members(const LoneCurves<double>& curves, std::size_t first, std::size_t count,
                       const LanePopulation<double>& population, Panel& draws, Panel& pulls);

/// Fills in the lone curves' part of `moments`.
void lane_moments(const LoneCurves<double>& curves, int rank, std::span<const LanePopulation<double>> populations,
                  CurveMoments& moments);

}  // namespace bfda::cpu
