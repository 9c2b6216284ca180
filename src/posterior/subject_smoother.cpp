#include "posterior/subject_smoother.hpp"

#include <deque>
#include <set>
#include <utility>

#include "posterior/prediction.hpp"
#include "posterior/subject_posterior.hpp"

namespace bfda {
namespace {

constexpr std::size_t kSubjectTile = 128;  // curves

std::shared_ptr<const SubjectCurves> subjects_of(const FitState& fit, const Curves& curves) {
  return &curves == &fit.data || &curves == &fit.given ? fit.subjects
                                                       : std::make_shared<SubjectCurves>(curves, *fit.subjects);
}

/// The moments of a spline over the draws, by the law of total variance.
class DrawAverage {
 public:
  DrawAverage(Index splines, std::size_t draws) : band_(splines), means_(splines, draws), errors_(splines, 0) {}

  /// `columns` has the conditional mean, and then how each error of the population's mean moves it.
  void add(std::size_t draw, const Eigen::Ref<const Matrix>& columns, const BandedMatrix& band) {
    means_.col(static_cast<Index>(draw)) = columns.col(0);
    if (columns.cols() > 1) errors_ = side_by_side(errors_, columns.rightCols(columns.cols() - 1));
    band_.add(1 / static_cast<double>(means_.cols()), band);
  }

  /// `conditional(draw, weights)` is as CurveComponent::covariance_of, and must live as long as the result is used.
  void set(CurveComponent& curve, std::function<Matrix(std::size_t, const Matrix&)> conditional) const {
    const auto draws = static_cast<double>(means_.cols());
    curve.coefficients = means_.rowwise().mean();
    const Matrix spread = side_by_side((means_.colwise() - curve.coefficients) / std::sqrt(draws),
                                       errors_ / std::sqrt(std::max<double>(1, static_cast<double>(errors_.cols()))));
    curve.band = band_;
    if (spread.cols() > 1) add_band(dense::Panel(spread), dense::Panel(spread), 1, curve.band);
    curve.covariance_of = [=, conditional = std::move(conditional), count = means_.cols()](const Matrix& weights) {
      Matrix sum = dense::gram(dense::product(weights, spread));
      for (Index draw = 0; draw < count; ++draw) sum += conditional(draw, weights) / draws;
      return sum;
    };
  }

 private:
  BandedMatrix band_;
  Matrix means_, errors_;
};

/// Given its subject's F' u, a curve is conditioned as any other. An error in that reaches it through
/// A = I - C B' W B, so it has the covariance A F' Var(u) F A' + Var(v | u).
class LevelSmoother : Uncopied {
 public:
  /// Given a `part`, which is the total or that within subjects, it gives only that of each curve's departure.
  LevelSmoother(const FitState& fit, const SubjectCurves& subjects, const Rival* rival,
                std::optional<CovariancePart> part)
      : subjects_(&subjects), posteriors_(fit, subjects, rival), model_(posteriors_.model()), part_(part) {
    condition_scattered();
  }

  /// Some consecutive curves, and the posteriors of their subjects.
  struct Tile : Uncopied {
    SubjectBatch batch;  // of each curve by itself
    std::vector<SubjectBatch::Piece> pieces;
    std::vector<SubjectPosteriors::Posterior> own;
    std::vector<const SubjectPosteriors::Posterior*> subjects;  // for each curve
    std::vector<DrawAverage> averages;                          // likewise
    std::vector<Conditional> conditionals;                      // for each draw

    Tile(const LevelSmoother& smoother, const CurveRange& range)
        : batch(*smoother.subjects_, singles(range), smoother.model_), pieces(batch.pieces()) {
      const SubjectCurves& all = *smoother.subjects_;
      std::map<std::size_t, std::size_t> places;
      std::vector<Subject> wanted;
      for (std::size_t i = range.first; i < range.first + range.count; ++i) {
        const std::size_t subject = all.subject_of(i);
        if (!smoother.scattered_.contains(subject) && places.try_emplace(subject, wanted.size()).second)
          wanted.push_back(all.list()[subject]);
      }
      own = smoother.posteriors_.condition(wanted);
      for (std::size_t i = range.first; i < range.first + range.count; ++i) {
        const auto place = places.find(all.subject_of(i));
        subjects.push_back(place != places.end() ? &own[place->second] : &smoother.scattered_.at(all.subject_of(i)));
      }
      const std::vector<UnitCovariance>& draws = smoother.posteriors_.draws();
      averages.assign(range.count, {smoother.model_.basis.size(), draws.size()});
      for (std::size_t draw = 0; draw < draws.size(); ++draw) {
        smoother.add_draw(*this, draw);
        conditionals.emplace_back(smoother.model_.basis, draws[draw].within[0]);
      }
    }

    static std::vector<Subject> singles(const CurveRange& range) {
      std::vector<Subject> list(range.count);
      for (std::size_t k = 0; k < range.count; ++k)
        list[k].members = {{static_cast<std::uint32_t>(range.first + k), 0, false}};
      return list;
    }
  };

  /// Sets the moments of the tile's curve k. They must not outlive the tile.
  void set(Tile& tile, std::size_t k, CurveComponent& curve) const {
    tile.averages[k].set(curve, [this, &tile, k](std::size_t draw, const Matrix& weights) {
      return covariance_under(draw, tile, k, weights, tile.conditionals[draw]);
    });
  }

 private:
  /// A subject whose curves lie in many tiles is conditioned once, from the largest on and as far as memory allows.
  void condition_scattered() {
    constexpr double kMostBytes = 0x1p30;
    const std::vector<Subject>& list = subjects_->list();
    std::vector<std::set<std::size_t>> tiles(list.size());
    for (std::size_t i = 0; i < subjects_->own().size(); ++i) tiles[subjects_->subject_of(i)].insert(i / kSubjectTile);
    std::vector<std::size_t> chosen;
    for (std::size_t s = 0; s < list.size(); ++s) {
      if (tiles[s].size() > 2) chosen.push_back(s);
    }
    std::ranges::stable_sort(chosen, std::greater<>(), [&](std::size_t s) { return tiles[s].size(); });
    const double each = sizeof(double) * static_cast<double>(posteriors_.draws().size()) *
                        std::pow(posteriors_.draws()[0].between_rows.rows() + 8, 2);
    chosen.resize(std::min(chosen.size(), static_cast<std::size_t>(kMostBytes / each)));
    std::vector<Subject> wanted;
    for (const std::size_t s : chosen) {
      wanted.push_back(list[s]);
      scattered_[s];
    }
    const std::vector<std::span<const Subject>> batches = in_batches(wanted, kSubjectTile);
    parallel_for(batches.size(), [&](std::size_t b) {
      auto next = chosen.begin() + (batches[b].data() - wanted.data());
      for (SubjectPosteriors::Posterior& own : posteriors_.condition(batches[b]))
        scattered_.at(*next++) = std::move(own);
    });
  }

  void add_draw(Tile& tile, std::size_t draw) const {
    const UnitCovariance& unit = posteriors_.draws()[draw];
    const Matrix directions = unit.between_rows.view().transpose();
    Conditional conditional(model_.basis, unit.within[0]);
    for (const SubjectBatch::Piece& piece : tile.pieces) {
      conditional.observe(tile.batch.view(piece.curves[0]), unit.noise_variance);
      std::vector<Index> starts{0};
      for (const std::size_t k : piece.curves) starts.push_back(starts.back() + (*tile.subjects[k])[draw].means.cols());
      Matrix means(directions.cols(), starts.back()), left(conditional.variances().size(), starts.back());
      Matrix centres = Matrix::Zero(directions.rows(), starts.back());
      for (std::size_t j = 0; j < piece.curves.size(); ++j) {
        const std::size_t k = piece.curves[j];
        const Index count = starts[j + 1] - starts[j];
        const Matrix errors = posteriors_.mean_errors(draw, tile.batch.design().col(static_cast<Index>(k)), count - 1);
        means.middleCols(starts[j], count) = (*tile.subjects[k])[draw].means;
        left.middleCols(starts[j], count) = SubjectPosteriors::residuals(conditional, tile.batch.view(k), errors);
        if (!part_) centres.middleCols(starts[j], count) = side_by_side(unit.within[0].mean, errors);
      }
      const Matrix subjects = dense::product(directions, means);
      centres += conditional.posterior_shift(left - conditional.at_points(subjects));
      Matrix reach = conditional.uncorrected(directions);
      if (part_ == CovariancePart::within) {
        reach -= directions;
      } else {
        centres += subjects;
      }
      const BandedMatrix given_subject = conditional.posterior_band();
      std::map<const dense::Panel*, BandedMatrix> bands;
      for (std::size_t j = 0; j < piece.curves.size(); ++j) {
        const dense::Panel& root = *(*tile.subjects[piece.curves[j]])[draw].root;
        const auto [band, is_new] = bands.try_emplace(&root, given_subject);
        if (is_new) {
          const dense::Panel spread(dense::product(reach, root.view()));
          add_band(spread, spread, 1, band->second);
        }
        tile.averages[piece.curves[j]].add(draw, centres.middleCols(starts[j], starts[j + 1] - starts[j]),
                                           band->second);
      }
    }
  }

  [[nodiscard]] Matrix covariance_under(std::size_t draw, const Tile& tile, std::size_t k, const Matrix& weights,
                                        Conditional& conditional) const {
    const UnitCovariance& unit = posteriors_.draws()[draw];
    conditional.observe(tile.batch.view(k), unit.noise_variance);
    const Matrix spread = dense::product(unit.within[0].covariance, weights.transpose());
    const Matrix absorbed = conditional.score(conditional.at_points(spread));
    const Matrix left = weights.transpose() - absorbed;  // A' w
    const Matrix loaded = dense::product(unit.between_rows, part_ == CovariancePart::within ? absorbed : left);
    const Matrix own = dense::product(spread.transpose(), left);
    return (own + own.transpose()) / 2 +
           dense::gram(dense::product(loaded.transpose(), (*tile.subjects[k])[draw].root->view()));
  }

  const SubjectCurves* subjects_;
  SubjectPosteriors posteriors_;
  const Model& model_;
  std::optional<CovariancePart> part_;
  std::map<std::size_t, SubjectPosteriors::Posterior> scattered_;
};

/// A whole curve is a mixture over the sampled model and its rivals. A part of one is under the sampled model.
class SubjectSmoother final : public CurveSmoother {
 public:
  SubjectSmoother(const FitState& fit, const Curves& curves, std::optional<CovariancePart> part)
      : fit_(fit), subjects_(subjects_of(fit, curves)), is_whole_(!part) {
    models_.emplace_back(fit, *subjects_, nullptr, part);
    if (!is_whole_) return;
    for (const Rival& rival : fit.model.rivals) models_.emplace_back(fit, *subjects_, &rival, part);
    alone_ = make_curve_smoother(fit);
  }

  [[nodiscard]] std::size_t tile_size() const override { return kSubjectTile; }

  void smooth(const CurveRange& range, bool test, const CurveVisitor& visit) const override {
    std::deque<LevelSmoother::Tile> tiles;
    for (const LevelSmoother& model : models_) tiles.emplace_back(model, range);
    const auto finish = [&](const SmoothedCurve& curve) { complete(curve, curve.index - range.first, tiles, visit); };
    // The fit test takes each curve by itself, under the sum of the two levels.
    if (test && is_whole_) return alone_->smooth(range, true, finish);
    const SubjectBatch& batch = tiles[0].batch;
    for (std::size_t k = 0; k < range.count; ++k) {
      SmoothedCurve curve = blank_curve(fit_);
      curve.index = range.first + k;
      curve.noise = &batch.noise(k);
      if (curve.noise->stands_alone() && is_whole_) {
        smooth_alone(fit_, curve.index, batch.view(k), *curve.noise, false, finish);
      } else {
        finish(curve);
      }
    }
  }

 private:
  void complete(SmoothedCurve curve, std::size_t k, std::deque<LevelSmoother::Tile>& tiles,
                const CurveVisitor& visit) const {
    CurveEffects effects;
    if (fit_.model.effects() && is_whole_) {
      effects.shift = fit_.model.effects()->shifts(tiles[0].batch.design().col(static_cast<Index>(k)));
      curve.effects = &effects;
    }
    if (curve.is_alone) return visit(curve);
    models_[0].set(tiles[0], k, curve);
    std::vector<CurveComponent> others;
    for (std::size_t m = 1; m < models_.size(); ++m) {
      if (tiles[m].batch.noise(k).set_aside) continue;
      const Rival& rival = fit_.model.rivals[m - 1];
      others.push_back({.weight = rival.weight,
                        .basis = &rival.basis,
                        .terms = rival.errors,
                        .noise_variance = rival.noise_variance});
      models_[m].set(tiles[m], k, others.back());
      curve.weight -= rival.weight;
    }
    curve.others = others;
    visit(curve);
  }

  const FitState& fit_;
  std::shared_ptr<const SubjectCurves> subjects_;
  bool is_whole_;
  std::deque<LevelSmoother> models_;
  std::unique_ptr<CurveSmoother> alone_;
};

void visit_subjects(const FitState& fit, const Curves& curves, bool departures_only, const Control& control,
                    const CurveVisitor& visit) {
  const std::shared_ptr<const SubjectCurves> all = subjects_of(fit, curves);
  const SubjectPosteriors posteriors(fit, *all);
  const std::vector<UnitCovariance>& draws = posteriors.draws();
  const FixedEffects* effects = departures_only ? nullptr : fit.model.effects();
  const std::vector<Index> curve_terms =
      effects != nullptr ? SubjectDesign(*all, effects).curve_terms : std::vector<Index>();
  const std::vector<Subject> owned = all->owned();
  const std::vector<std::span<const Subject>> batches = in_batches(owned, 2 * kSubjectTile);
  const Matrix directions = draws[0].between_rows.view().transpose();
  parallel_for(batches.size(), [&](std::size_t b) {
    check_stop(control);
    SmoothedCurve curve = blank_curve(fit);
    curve.index = batches[b].data() - owned.data();
    std::map<const dense::Panel*, BandedMatrix> bands;
    for (const SubjectPosteriors::Posterior& posterior : posteriors.condition(batches[b])) {
      Vector covariates;
      if (effects != nullptr) {
        covariates = effects->design({all->own(), owned[curve.index].members[0].index, 1});
        covariates(curve_terms) = -effects->centres(curve_terms);
      }
      DrawAverage average(directions.rows(), draws.size());
      for (std::size_t draw = 0; draw < draws.size(); ++draw) {
        const auto& [root, means] = posterior[draw];
        Matrix columns = dense::product(directions, means);
        if (!departures_only)
          columns +=
              side_by_side(draws[draw].within[0].mean, posteriors.mean_errors(draw, covariates, means.cols() - 1));
        if (effects != nullptr) columns.col(0) += effects->shifts(covariates);
        const auto [band, is_new] = bands.try_emplace(root.get(), directions.rows());
        if (is_new) {
          const dense::Panel spread(dense::product(directions, root->view()));
          add_band(spread, spread, 1, band->second);
        }
        average.add(draw, columns, band->second);
      }
      average.set(curve, [&](std::size_t draw, const Matrix& weights) {
        return dense::gram(dense::product(dense::product(weights, directions), posterior[draw].root->view()));
      });
      visit(curve);
      ++curve.index;
    }
  });
}

}  // namespace

std::unique_ptr<CurveSmoother> make_subject_smoother(const FitState& fit, const Curves& curves) {
  return std::make_unique<SubjectSmoother>(fit, curves, std::nullopt);
}

std::vector<std::string> subject_names(const FitState& fit, const Curves& curves) {
  std::vector<std::string> names;
  for (Subject& subject : subjects_of(fit, curves)->owned()) names.push_back(std::move(subject.name));
  return names;
}

void visit_departures(const FitState& fit, const Curves& given, CovariancePart part, const Control& control,
                      const CurveVisitor& visit) {
  const WorkingValues working(fit, given, control);
  const Curves& curves = working.curves();
  if (part == CovariancePart::between) return visit_subjects(fit, curves, true, control, visit);
  const SubjectSmoother smoother(fit, curves, part);
  parallel_ranges(curves.size(), kSubjectTile, [&](std::size_t first, std::size_t end) {
    check_stop(control);
    smoother.smooth({curves, first, end - first}, false, visit);
  });
}

Band subject_bands(const FitState& fit, const Control& control) {
  BandWriter writer(fit, fit.subjects->owned().size() * fit.grid.size(), 0);
  visit_subjects(fit, fit.data, false, control,
                 [&](const SmoothedCurve& curve) { writer.write(curve, fit.grid, curve.index * fit.grid.size()); });
  return writer.take();
}

}  // namespace bfda
