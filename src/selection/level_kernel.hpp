#pragma once

#include "selection/level_space.hpp"

namespace bfda {

/// The fixed parts of a level's kernel, in the coordinates of a space. Some are overlapping bands of the eigenvectors
/// of the kernel that was selected for `whole` curves, and sum to it. The others are Matern kernels at every scale,
/// with its variance function. Unless `is_free`, there is only that kernel.
std::vector<Matrix> level_kernel_parts(const Model& model, const LevelSpace& space, const Matrix& whole, bool is_free);

/// Stationary Matern kernels alone, which owe nothing to the curves.
std::vector<Matrix> stationary_kernel_parts(const Model& model, const LevelSpace& space);

/// A weighted sum of such parts, fitted by multiplicative steps as a KernelSum is.
class LevelKernel {
 public:
  /// `parts` must outlive it.
  explicit LevelKernel(const std::vector<Matrix>& parts);

  [[nodiscard]] Matrix covariance() const;
  /// Returns the log-likelihood that the step should gain, to first order.
  double step(const LevelMoments& moments);

 private:
  const std::vector<Matrix>& parts_;
  Vector weights_, pace_, last_steps_;
};

/// How many subjects or curves a kernel is worth, by the evidence of the `moments` under it.
double level_kernel_weight(const Matrix& kernel, const LevelMoments& moments);

}  // namespace bfda
