#include "condition/subject_batch.hpp"

#include "common/parallel.hpp"
#include "core/processes.hpp"

namespace bfda {

SubjectBatch::SubjectBatch(const SubjectCurves& all, std::span<const Subject> subjects, const Model& model,
                           const Model* guest_model) {
  for (const Subject& subject : subjects)
    starts_.push_back(starts_.back() + static_cast<std::uint32_t>(subject.members.size()));
  const FixedEffects* effects = model.effects();
  design_.resize(effects != nullptr ? effects->centres.size() : 0, starts_.back());
  offsets_.reserve(starts_.back());
  for (const Subject& subject : subjects) {
    for (const Subject::Member& member : subject.members) {
      const Model& own = member.is_guest && guest_model != nullptr ? *guest_model : model;
      const CurveRange range{all.curves_of(member), member.index, 1};
      if (effects != nullptr) design_.col(std::ssize(plain_)) = own.effects()->design(range);
      plain_.emplace_back(range.curves, member.index).offsets = offsets_.emplace_back(own.offsets(range));
    }
  }
  if (model.observations->is_identity() &&
      std::ranges::all_of(plain_, [](const auto& own) { return own.sds.empty(); })) {
    for (const CurveView& curve : plain_) noise_.push_back({.observations = static_cast<double>(curve.times.size())});
  } else {
    noise_ = linearise(*model.observations, model.basis, curves(), [&](std::size_t k) { return plain_[k]; });
  }
}

double SubjectBatch::observations() const {
  double sum = 0;
  for (const WorkingData& own : noise_) sum += own.observations;
  return sum;
}

std::vector<SubjectBatch::Piece> SubjectBatch::pieces(const DesignCells& cells) const {
  constexpr std::size_t kMostMembers = 256;
  std::vector<Piece> pieces;
  std::uint32_t pattern = 0;
  for (const Members& group : group_by_times(curves(), [&](std::size_t k) { return view(k); })) {
    std::map<std::uint32_t, Members> by_cell;
    for (const std::size_t k : group) by_cell[cells.of(design_.col(static_cast<Index>(k)))].push_back(k);
    for (const auto& [cell, members] : by_cell) {
      for (std::size_t first = 0; first < members.size(); first += kMostMembers) {
        const std::size_t* begin = &members[first];
        pieces.push_back({pattern, cell, first == 0, {begin, begin + std::min(kMostMembers, members.size() - first)}});
      }
      ++pattern;
    }
  }
  return pieces;
}

std::vector<std::span<const Subject>> in_batches(std::span<const Subject> subjects, std::size_t curves) {
  std::vector<std::span<const Subject>> batches;
  for (std::size_t first = 0, end = 0; first < subjects.size(); first = end) {
    for (std::size_t count = 0; end < subjects.size() && count < curves; ++end) count += subjects[end].members.size();
    batches.push_back(subjects.subspan(first, end - first));
  }
  return batches;
}

ProjectedCurves project(const SubjectBatch& batch, const Model& model, std::span<const SplineGaussian> priors,
                        const DesignCells& cells, double noise_variance, const dense::Panel& rows, Offsets offsets) {
  const std::vector<SubjectBatch::Piece> pieces = batch.pieces(cells);
  const std::size_t patterns = pieces.empty() ? 0 : pieces.back().pattern + 1;
  const auto count = static_cast<Index>(batch.curves());
  ProjectedCurves projected{std::vector<Matrix>(patterns), std::vector<std::uint32_t>(patterns),
                            std::vector<std::uint32_t>(count), Matrix(rows.rows(), count), Vector(count)};
  const std::size_t task = std::clamp<std::size_t>(pieces.size() / 8, 1, 32);
  parallel_ranges(pieces.size(), task, [&](std::size_t first, std::size_t end) {
    for (const SubjectBatch::Piece& piece : std::span(pieces).subspan(first, end - first)) {
      Conditional conditional(model, priors[piece.cell]);
      conditional.observe(batch.view(piece.curves[0]), noise_variance);
      if (piece.is_first) {
        projected.grams[piece.pattern] = conditional.gram(rows).view().selfadjointView<Eigen::Lower>();
        projected.cells[piece.pattern] = piece.cell;
      }
      Matrix residuals(conditional.variances().size(), std::ssize(piece.curves));
      for (Index j = 0; j < residuals.cols(); ++j) {
        CurveView curve = batch.view(piece.curves[j]);
        if (offsets == Offsets::ignored) curve.offsets = {};
        residuals.col(j) = conditional.residuals(curve);
        projected.patterns[piece.curves[j]] = piece.pattern;
      }
      const Matrix solved = conditional.solve(residuals);
      projected.squares(piece.curves) = solved.cwiseProduct(residuals).colwise().sum();
      projected.scores(Eigen::indexing::all, piece.curves) = dense::product(rows, conditional.onto_splines(solved));
    }
  });
  return projected;
}

SubjectDesign::SubjectDesign(const SubjectCurves& all, const FixedEffects* effects)
    : subjects(all.count()), curves(processes::total(all.own().size())) {
  const Index terms = effects != nullptr ? effects->centres.size() : 0;
  if (terms > 0)
    crowding = static_cast<double>(effects->directions.cols()) * curves / processes::total(all.own().observations());
  std::vector<Vector> firsts;
  Vector changes = Vector::Zero(terms);
  for (const Subject& subject : all.list()) {
    if (!subject.is_owned()) continue;
    const auto covariates = [&](const Subject::Member& member) {
      return effects != nullptr ? Vector(effects->design({all.curves_of(member), member.index, 1})) : Vector();
    };
    firsts.push_back(covariates(subject.members[0]));
    for (std::size_t j = 1; terms > 0 && j < subject.members.size(); ++j)
      changes += (covariates(subject.members[j]) - firsts.back()).cwiseAbs();
  }
  processes::sum({changes.data(), static_cast<std::size_t>(terms)});
  for (Index j = 0; j < terms; ++j) (changes[j] > 0 ? curve_terms : subject_terms).push_back(j);

  const Index size = std::ssize(subject_terms) + 1;
  Matrix scatter = Matrix::Zero(size, size);
  for (const Vector& first : firsts) scatter.selfadjointView<Eigen::Lower>().rankUpdate(subject_row(first));
  processes::sum({scatter.data(), static_cast<std::size_t>(scatter.size())});
  inverse_scatter = nearest_factor(std::move(scatter)).inverse();
}

Vector SubjectDesign::subject_row(const Eigen::Ref<const Vector>& covariates) const {
  Vector row(subject_terms.size() + 1);
  row << 1, covariates(subject_terms);
  return row;
}

double SubjectDesign::subject_leverage(const Eigen::Ref<const Vector>& covariates) const {
  const Vector row = subject_row(covariates);
  return std::min(1.0, row.dot(inverse_scatter * row));
}

}  // namespace bfda
