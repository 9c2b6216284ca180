// The likelihood's kernels for lone curves, one to a SIMD lane. They draw nothing.
#pragma once

#include <span>

#include "cpu/cpu.hpp"
#include "cpu/dense.hpp"

namespace bfda::cpu {

/// A population divided by its r, so that Q / r = P / r + G takes no product, and r is never rounded.
template <class Real>
struct ScaledPopulation {
  std::vector<Real> precision;  // packed [P; (P mu)'] / r
  // The rest follows from those numbers as they were rounded. An error that all curves share would grow with them.
  double log_determinant = 0;    // of P / r
  double mean_form = 0;          // mu' P mu / r
  std::vector<Real> covariance;  // packed [r Sigma; mu'], for derivatives only
  double noise_precision = 1;
};

/// The packed M and [d d'; d'] of some curves, a column to each: see LikelihoodLayout.
struct CurveColumns {
  Panel shrinkage, scatter;
};

/// Adds curves [first, first + count) to each population's sums without derivatives. `first` is a multiple of
/// kSlabCurves.
void add_lane_values(const LoneCurves<double>& curves, std::size_t first, std::size_t count,
                     std::span<const ScaledPopulation<double>> populations, double* sums);
void add_lane_values(const LoneCurves<double>& curves, std::size_t first, std::size_t count,
                     std::span<const ScaledPopulation<float>> populations, double* sums);

/// The same with the gradient, for up to kSlabCurves. Each population's sums are `stride` after the last one's. For a
/// single population, `columns` may be given.
void add_lane_gradients(const LoneCurves<double>& curves, std::size_t first, std::size_t count,
                        std::span<const ScaledPopulation<double>> populations, double* sums, std::size_t stride,
                        CurveColumns* columns);
void add_lane_gradients(const LoneCurves<double>& curves, std::size_t first, std::size_t count,
                        std::span<const ScaledPopulation<float>> populations, double* sums, std::size_t stride,
                        CurveColumns* columns);

}  // namespace bfda::cpu
