// Curves that share their times: one factor, and the members as the rows of a panel.
#pragma once

#include "common/engine.hpp"
#include "cpu/dense.hpp"

namespace bfda::cpu {

/// A population in the form that the curves' conditionals use.
struct Precision {
  Panel matrix;                // P, valid in its lower triangle
  Eigen::VectorXd shift;       // P mu
  std::vector<double> packed;  // both, for the lanes
  double noise_precision = 1;

  void set(const Panel& root, const Eigen::VectorXd& whitened_mean, double r);
};

/// Draws the group's members and adds them to `total` (see total_size). A failed factorisation adds NaN.
void draw_group(const CurveGroup& group, const Precision& precision, const Address& address, double* total);

/// The same draws themselves, as the rows of `draws` from `first` on, and L z for the factor and each one's normals.
void draw_members(const CurveGroup& group, const Precision& precision, const Address& address, int first, Panel& draws,
                  Panel& pulls);

/// Fills in one group's part of `moments`, where it is factor `factor` and starts at curve `first`.
void group_moments(const CurveGroup& group, const std::vector<Precision>& precisions, std::uint64_t seed,
                   std::size_t factor, std::size_t first, CurveMoments& moments);

}  // namespace bfda::cpu
