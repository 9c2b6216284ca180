// Classes as normal populations of the curves' leading scores, with the exact likelihood of each curve's points.
#pragma once

#include "analysis/features.hpp"

namespace bfda {

/// Which curves have which class.
struct Training {
  std::vector<Index> curves;
  std::vector<Index> classes;  // of those
  Index class_count = 0;
};

struct ClassModel {
  Matrix means;  // a column per class
  std::vector<Matrix> covariances;
};

class Discriminant {
 public:
  /// The classes may differ in the first `size` scores.
  Discriminant(const ScorePosteriors& posteriors, Index size, const Control& control);

  /// With one covariance for all classes, and with one each.
  [[nodiscard]] std::array<ClassModel, 2> fit(const Training& training, const Control& control) const;
  /// Of each wanted curve, a row, under each class.
  [[nodiscard]] Matrix log_likelihoods(const ClassModel& model, const std::vector<Index>& wanted) const;

 private:
  /// What a curve's points say of its scores c: values = rows * c + standard noise.
  struct Evidence {
    Matrix rows;
    Vector values;
  };
  /// A step of expectation and maximisation, in which each class's covariance is drawn towards `centre`.
  void improve(const Training& training, const Matrix& centre, bool shared, ClassModel& model) const;

  Index size_;
  std::vector<Evidence> evidence_;
};

}  // namespace bfda
