#pragma once

#include "core/numerics.hpp"

namespace bfda {

/// A covariance at some sites that is a weighted sum of fixed parts. Only the weights are fitted, by multiplicative
/// steps from a start where every part is too large, so that no scale can be passed over.
///
/// A global part is g(s) g(t) times a correlation. A local part varies at one scale, within one window of the sites.
class KernelSum {
 public:
  /// Each correlation is paired with each of the first `shapes` columns of those that `set_shapes` gives.
  struct Family {
    Matrix correlation;
    Index shapes;
  };

  /// The finest local parts are independent between sites, or are bells with their spacing for a width.
  enum class Finest { white, smooth };

  KernelSum(std::vector<Family> families, bool periodic, Finest finest);

  /// The g's, a column to each. The first is constant.
  void set_shapes(const Matrix& shapes);
  [[nodiscard]] Matrix covariance() const;

  /// Steps uphill on a log-likelihood whose derivative by the covariance is (scatter - information) / 2.
  /// Local parts stay near `finest` where the data do not insist, since they can pass for noise.
  void step(const Matrix& scatter, const Matrix& information, double finest, double curves);

  /// What the fitted weights cost in log-likelihood, as of the last step.
  [[nodiscard]] double penalty() const { return penalty_; }
  /// How many of the weights the data determine, as of the last step (MacKay, 1992).
  [[nodiscard]] double degrees() const { return degrees_; }
  /// The share of the variance in the global parts of each shape, and last in the local parts.
  [[nodiscard]] std::vector<double> shares() const;

 private:
  struct Level {
    Matrix bumps;    // sites x bumps
    Matrix windows;  // bumps x windows, a partition of unity
    bool is_white;   // so that the bumps are the identity
  };

  /// tr(part * matrix) for every part.
  [[nodiscard]] Vector traces(const Matrix& matrix) const;

  std::vector<Family> families_;
  std::vector<Level> levels_;
  Matrix shapes_;
  Index globals_ = 0;
  Vector weights_;
  Vector pace_;  // of each weight's steps
  Vector last_steps_;
  double penalty_ = 0, degrees_ = 0;
};

/// The step for the log of a variance, given the log of the ratio that is 1 at its optimum. `pace` grows while the
/// steps keep their direction.
double paced_step(double log_ratio, double& pace, double& last_step);

}  // namespace bfda
