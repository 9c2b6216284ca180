#include "posterior/subject_equations.hpp"

#include "common/parallel.hpp"
#include "core/run.hpp"

namespace bfda {

Matrix absorbed_by_subjects(const SubjectCurves& subjects, const Model& model, const UnitCovariance& unit,
                            const dense::Panel& directions, const Matrix& coding, const Control& control) {
  constexpr std::size_t kBatchCurves = 256;
  const Index rank = unit.between_rows.rows(), size = directions.rows(), unknowns = coding.rows() * size;
  const dense::Panel rows(
      side_by_side(unit.between_rows.view().transpose(), directions.view().transpose()).transpose());
  const std::vector<Subject> owned = subjects.owned();
  const std::vector<std::span<const Subject>> batches = in_batches(owned, kBatchCurves);
  const auto of_batch = [&](std::size_t index, std::size_t /*end*/) {
    check_stop(control);
    const SubjectBatch batch(subjects, batches[index], model);
    const ProjectedCurves curves =
        project(batch, model, unit.within, unit.within_cells, unit.noise_variance, rows, Offsets::ignored);
    dense::Panel sum(unknowns + 1, unknowns + 1);
    for (std::size_t i = 0; i < batch.subjects(); ++i) {
      Matrix precision = unit.between_precisions[unit.between_cells.of(batch.design().col(batch.starts()[i]))];
      dense::Panel cross(unknowns + 1, rank);
      std::map<std::uint32_t, Vector> totals;  // of x, for each pattern
      for (std::uint32_t k = batch.starts()[i]; k < batch.starts()[i + 1]; ++k) {
        Vector& total = totals.try_emplace(curves.patterns[k], Vector::Zero(coding.rows())).first->second;
        total[0] += 1;
        total.tail(coding.rows() - 1) += batch.design().col(k);
        cross.view().row(unknowns) += curves.scores.col(k).head(rank);
      }
      for (const auto& [pattern, total] : totals) {
        const Matrix& gram = curves.grams[pattern];
        precision += total[0] * gram.topLeftCorner(rank, rank);
        for (Index f = 0; f < coding.rows(); ++f)
          cross.view().middleRows(f * size, size) += coding.row(f).dot(total) * gram.bottomLeftCorner(size, rank);
      }
      dense::add_gram(nearest_factor(std::move(precision)).forward(std::move(cross)), sum);
    }
    return sum;
  };
  Matrix total = Matrix::Zero(unknowns + 1, unknowns + 1);
  parallel_stream(batches.size(), 1, of_batch, [&](const dense::Panel& own, std::size_t /*end*/) {
    total.triangularView<Eigen::Lower>() += own.view();
  });
  return total;
}

}  // namespace bfda
