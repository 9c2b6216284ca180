#include "condition/subject_statistics.hpp"

#include "common/parallel.hpp"
#include "condition/statistics.hpp"
#include "core/limits.hpp"
#include "core/processes.hpp"
#include "core/run.hpp"

namespace bfda {
namespace {

struct ReducedBatch {
  ProjectedCurves curves;
  Matrix design;
  double observations = 0;
};

/// Appends a batch's matrices G, and returns their places. The commonest of each batch is stored once if it recurs.
class GramStore {
 public:
  explicit GramStore(SubjectStatistics& statistics) : statistics_(statistics) {}

  std::vector<std::uint32_t> add(const ProjectedCurves& curves) {
    std::vector<std::uint32_t> counts(curves.grams.size()), places;
    for (const std::uint32_t pattern : curves.patterns) ++counts[pattern];
    for (const Matrix& gram : curves.grams) {
      const bool recurs = common_.size() > 0 && gram == common_;
      places.push_back(recurs ? common_place_ : stored_++);
      for (int i = 0; !recurs && i < gram.rows(); ++i)
        statistics_.grams.insert(statistics_.grams.end(), gram.col(i).begin(), gram.col(i).begin() + i + 1);
    }
    const auto commonest = static_cast<std::size_t>(std::ranges::max_element(counts) - counts.begin());
    common_ = curves.grams[commonest];
    common_place_ = places[commonest];
    return places;
  }

 private:
  SubjectStatistics& statistics_;
  Matrix common_;
  std::uint32_t common_place_ = 0, stored_ = 0;
};

}  // namespace

void SubjectData::add_up() {
  const SubjectStatistics& own = statistics;
  const Index triangle = packed_index(own.rank, 0);
  const Eigen::Map<const Matrix> grams(own.grams.data(), triangle, std::ssize(own.grams) / triangle);
  const Eigen::Map<const Matrix> design(own.design.data(), own.terms, static_cast<Index>(own.curves()));
  Vector counts = Vector::Zero(grams.cols());
  for (const std::uint32_t pattern : own.patterns) ++counts[pattern];
  gram_sum = unpack_symmetric(Vector(grams * counts).data(), own.rank);
  const Matrix firsts =
      design(Eigen::seqN(0, own.subject_terms), std::vector(own.starts.begin(), own.starts.end() - 1));
  subject_scatter = firsts * firsts.transpose();
  curve_scatter = design * design.transpose();
  for (Matrix* sum : {&gram_sum, &subject_scatter, &curve_scatter})
    processes::sum({sum->data(), static_cast<std::size_t>(sum->size())});
  subjects = processes::total(own.subjects());
}

SubjectData reduce_subjects(const SubjectCurves& all, const Model& model, const Control& control) {
  const SubjectDesign design(all, model.effects());
  std::vector<Index> order = design.subject_terms;
  order.insert(order.end(), design.curve_terms.begin(), design.curve_terms.end());
  SubjectData data{{.rank = model.rank(),
                    .terms = static_cast<int>(order.size()) + 1,
                    .subject_terms = static_cast<int>(design.subject_terms.size()) + 1}};
  SubjectStatistics& statistics = data.statistics;
  constexpr double kCopies = 3;  // these, the engine's, and room to grow
  require_memory(kCopies * sizeof(double) * static_cast<double>(all.own().size()) * (model.rank() + statistics.terms),
                 "the curves' statistics", "use a smaller --basis-size");
  const std::vector<Subject> owned = all.owned();
  for (const Subject& subject : owned) {
    statistics.subject_ids.push_back(subject.id);
    for (const Subject::Member& member : subject.members) statistics.curve_ids.push_back(member.id);
    statistics.starts.push_back(static_cast<std::uint32_t>(statistics.curves()));
  }

  constexpr std::size_t kBatchCurves = 256;
  const std::vector<std::span<const Subject>> batches = in_batches(owned, kBatchCurves);
  const dense::Panel rows(model.sampled.loadings.transpose());
  const auto reduce = [&](std::size_t index, std::size_t /*end*/) {
    check_stop(control);
    const SubjectBatch batch(all, batches[index], model);
    ReducedBatch own{project(batch, model, {&model.correlated_part(), 1}, {}, 1, rows),
                     Matrix::Ones(statistics.terms, batch.design().cols()), batch.observations()};
    own.curves.scores /= model.sampled.unit;
    own.design.bottomRows(std::ssize(order)) = batch.design()(order, Eigen::indexing::all);
    return own;
  };
  GramStore grams(statistics);
  parallel_stream(batches.size(), 1, reduce, [&](const ReducedBatch& own, std::size_t /*end*/) {
    const std::vector<std::uint32_t> places = grams.add(own.curves);
    for (const std::uint32_t pattern : own.curves.patterns) statistics.patterns.push_back(places[pattern]);
    std::ranges::copy(own.curves.scores.reshaped(), std::back_inserter(statistics.projections));
    std::ranges::copy(own.design.reshaped(), std::back_inserter(statistics.design));
    data.totals.observations += own.observations;
    data.totals.sum_of_squares += own.curves.squares.sum() / std::pow(model.sampled.unit, 2);
  });
  data.totals = {design.curves, processes::total(data.totals.observations),
                 processes::total(data.totals.sum_of_squares)};

  Eigen::Map<Matrix> x(statistics.design.data(), statistics.terms, static_cast<Index>(statistics.curves()));
  Vector squares = x.rowwise().squaredNorm();
  processes::sum({squares.data(), static_cast<std::size_t>(squares.size())});
  x.array().colwise() /= (squares.array() / design.curves).sqrt();
  data.add_up();
  return data;
}

}  // namespace bfda
