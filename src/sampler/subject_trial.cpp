#include "sampler/subject_trial.hpp"

namespace bfda {
namespace {

Matrix trial_normals(std::uint32_t item, std::uint32_t stream, Index rows, Index columns) {
  return dense::normals({11, item, stream, Purpose::simulate_signal}, rows, columns);
}

Matrix trial_root(std::uint32_t item, Index rank) {
  Matrix root = (0.1 * trial_normals(item, 4, rank, rank)).triangularView<Eigen::StrictlyLower>();
  root.diagonal().setLinSpaced(1, 2 + item);
  return root;
}

}  // namespace

SubjectStatistics trial_subjects(int rank, const std::vector<int>& sizes) {
  SubjectStatistics data{.rank = rank, .terms = 3, .subject_terms = 2};
  for (const int size : sizes) {
    const auto subject = static_cast<std::uint32_t>(data.subjects());
    data.subject_ids.push_back(3 * subject + 1);
    for (int j = 0; j < size; ++j) {
      const auto curve = static_cast<std::uint32_t>(data.curves());
      data.curve_ids.push_back(2 * curve + 5);
      data.patterns.push_back(curve % 2 == 0 ? 0 : (curve + 1) / 2);
      const Matrix basis = trial_normals(data.patterns.back(), 0, rank, rank / 2 + 1 + data.patterns.back() % 2 * rank);
      const Matrix gram = dense::gram(basis);
      for (int i = 0; (curve == 0 || curve % 2 == 1) && i < rank; ++i)
        data.grams.insert(data.grams.end(), gram.col(i).begin(), gram.col(i).begin() + i + 1);
      std::ranges::copy(to_list(basis * trial_normals(curve, 1, basis.cols(), 1)),
                        std::back_inserter(data.projections));
      data.design.insert(data.design.end(), {1, trial_normals(subject, 2, 1, 1)(0), trial_normals(curve, 3, 1, 1)(0)});
    }
    data.starts.push_back(static_cast<std::uint32_t>(data.curves()));
  }
  return data;
}

StepError compare_subject_pass(const Backend& candidate, const Backend& standard, const SubjectStatistics& data) {
  std::vector<SubjectParameters> chains;
  for (std::uint32_t c = 0; c < 2; ++c) {
    const SubjectState state{trial_root(c, data.rank), trial_root(c + 2, data.rank),
                             trial_normals(c, 5, data.rank, data.terms), 0.7 + c};
    chains.push_back(state.parameters());
  }
  const std::vector<double> found = candidate.subject_pass(data)->draw(chains, 9, 4);
  const std::vector<double> right = standard.subject_pass(data)->draw(chains, 9, 4);
  const SubjectSumsLayout at(data);
  const std::array ends{
      0, at.triangle(), at.within(), at.within() + at.triangle(), at.residual(), at.explained(), at.size()};
  StepError worst{"draw subjects", 0};
  for (std::size_t first = 0; first < right.size(); first += at.size()) {
    for (std::size_t k = 1; k < ends.size(); ++k) {
      const auto part = [&](std::span<const double> sums) {
        return sums.subspan(first + ends[k - 1], ends[k] - ends[k - 1]);
      };
      worst.error = std::max(worst.error, relative_error(part(found), part(right)));
    }
  }
  return worst;
}

}  // namespace bfda
