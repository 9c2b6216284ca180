// Groups that differ in spread, for the estimates and tests of effects.
#pragma once

#include "common/random.hpp"
#include "selection/level_space.hpp"

namespace bfda {

/// Each cell of the factors that show it has covariances of its own, within subjects and between them. Those have an
/// inverse-Wishart prior around a multiple of the common covariance. All processes must make the same calls.
class GroupSpreads : Uncopied {
 public:
  /// Null unless the levels of some factor differ in spread beyond chance. `subjects` and `common` must outlive it.
  static std::unique_ptr<GroupSpreads> find(const Model& model, const SubjectCurves* subjects, const Curves& data,
                                            const UnitCovariance& common);

  /// Improves the estimates, on the residuals from this model's effects.
  void learn(const Model& model);
  /// At the estimates. Given an address, each cell is scaled by a draw of the chi-square that it has its degrees of
  /// freedom for, which is how an inverse-Wishart draw acts on one sum of curves.
  [[nodiscard]] UnitCovariance covariance(const Model& model, const std::optional<Address>& draw = {}) const;

  [[nodiscard]] const std::string& factors() const { return factors_; }
  /// Of the cell with the fewest.
  [[nodiscard]] double degrees() const;

 private:
  struct Cell {
    Matrix covariance;
    double multiple = 1, pace = 0, last_step = 0;
    double units = 0;
    double weight = 0;  // how many units the shape of the common covariance counts for

    /// That shape adds few: its multiple was fitted to the same units, and it is mostly the loosest cell's own.
    [[nodiscard]] double degrees() const { return units + std::min(weight / 2, 1.5); }
  };
  struct Spread {
    RegressedCovariance common;
    DesignCells cells;
    std::vector<Cell> own;
  };

  GroupSpreads(const Model& model, const SubjectCurves* subjects, const Curves& data, const UnitCovariance& common);

  [[nodiscard]] ProjectedSubjects project_sample(const Model& model, const SubjectBatch& batch) const;
  [[nodiscard]] LevelCovariances covariances() const;
  /// Chooses the cells, and returns whether there are several.
  bool choose_cells(const Model& model);

  const UnitCovariance& common_;
  std::optional<SubjectCurves> singles_;
  const SubjectCurves& subjects_;
  SubjectDesign design_;
  LevelSpace space_;
  std::vector<Subject> sample_;
  Spread between_, within_;
  std::string factors_;
  int rounds_ = 0;
};

}  // namespace bfda
