#include "selection/level_space.hpp"

#include "common/host_random.hpp"

namespace bfda {

LevelSpace::LevelSpace(const Matrix& covariance, Index count, double negligible) {
  constexpr double kRounding = 1e-12;
  const Spectrum spectrum = decompose_symmetric(covariance);
  negligible = std::max(negligible, kRounding * spectrum.values[0]);
  count = std::min(count, covariance.rows());
  variances = spectrum.values.head(count).cwiseMax(negligible);
  directions = spectrum.vectors.leftCols(count) * variances.cwiseSqrt().asDiagonal();
  functionals = (spectrum.vectors.leftCols(count) * variances.cwiseSqrt().cwiseInverse().asDiagonal()).transpose();
  const Index rank = std::max(count, spectrum.count_above(negligible));
  rest = spectrum.root(rank).rightCols(rank - count);
}

LevelSpace LevelSpace::of_root(const Matrix& root, Index count) {
  constexpr double kNegligible = 1e-10;
  const bool is_wide = root.cols() >= root.rows();
  const Matrix square = is_wide ? dense::gram(root) : dense::gram(root.transpose());
  LevelSpace space(square, count, 0);
  count = (space.variances.array() > kNegligible * space.variances[0]).count();
  space.variances.conservativeResize(count);
  space.directions.conservativeResize(Eigen::NoChange, count);
  if (!is_wide) {
    space.directions =
        dense::product(root, space.functionals.topRows(count).transpose()) * space.variances.cwiseSqrt().asDiagonal();
    space.rest = root * space.rest.colwise().normalized();
  }
  space.functionals = (space.directions * space.variances.cwiseInverse().asDiagonal()).transpose();
  return space;
}

std::vector<Subject> sample_subjects(const SubjectCurves& all, const std::function<double(const Subject&)>& chance,
                                     std::size_t most_curves) {
  std::vector<Subject> chosen;
  for (const Subject& subject : all.list()) {
    const Random random({0, 0, 3, Purpose::subsample}, subject.id);
    if (!subject.is_owned() || !(random.uniform(0) < chance(subject))) continue;
    std::vector<Subject::Member>& members = chosen.emplace_back(subject).members;
    const std::size_t size = members.size();
    if (size <= most_curves) continue;
    // One from each run of its curves, so that no cycle of conditions is followed.
    for (std::size_t j = 0; j < most_curves; ++j) {
      const std::size_t first = j * size / most_curves, length = (j + 1) * size / most_curves - first;
      members[j] = members[first + random.words(static_cast<std::uint32_t>(j + 1)).x % length];
    }
    members.resize(most_curves);
  }
  return chosen;
}

}  // namespace bfda
