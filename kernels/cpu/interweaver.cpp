#include "cpu/interweaver.hpp"

#include <utility>

#include "common/host_random.hpp"
#include "common/interweaving.hpp"
#include "common/parallel.hpp"
#include "cpu/lanes.hpp"

namespace bfda::cpu {
namespace {

using Eigen::Index;
using Vector = Eigen::VectorXd;
using ConstMatrix = Eigen::Map<const Eigen::MatrixXd>;

constexpr std::size_t kTile = LoneCurves<double>::kTile;

}  // namespace

Interweaver::Interweaver(const CurveStatistics& curves, const EngineSettings& settings)
    : curves_(curves),
      settings_(settings),
      rank_(curves.rank),
      tiles_(divide_up(curves.lone.count, kTile)),
      first_rows_{static_cast<int>(tiles_ * kTile)} {
  for (const CurveGroup& group : curves.groups) {
    first_rows_.push_back(first_rows_.back() + group.members());
    grams_.emplace_back(ConstMatrix(group.gram.data(), rank_, rank_));
  }
  weights_.setZero(first_rows_.back());
  weights_.head(static_cast<Index>(curves.lone.count)).setOnes();
  for (std::size_t g = 0; g < curves.groups.size(); ++g) {
    const CurveGroup& group = curves.groups[g];
    weights_.segment(first_rows_[g], group.members()) = ConstMatrix(group.weights.data(), group.members(), 1);
  }
}

void Interweaver::step(std::span<InterwovenChain> chains) const {
  draw_curves(chains);
  // Several processes must add up their sums in one order.
  const std::size_t each = settings_.combine ? chains.size() : 1;
  for (int corner = 0; corner < rank_; corner += kRowsAtOnce) {
    multiply(chains, corner);
    parallel_ranges(chains.size(), each, [&](std::size_t first, std::size_t end) {
      for (InterwovenChain& chain : chains.subspan(first, end - first)) {
        for (int k = corner; k < std::min(rank_, corner + kRowsAtOnce); ++k) {
          const double* direction = &chain.lower(0, k);
          const Panel& pushed = chain.pushed.at(k - corner);
          combine_columns(pushed, k, rank_, direction, chain.curvatures);
          combine_columns(chain.residuals, k, rank_, direction, chain.slopes);
          redraw_off_diagonal(chain, k);
          redraw_diagonal(chain, k);
          move_curves(chain.lengths, direction, pushed, k, chain.draws, chain.residuals);
          chain.regressors.view().row(k + 1) = -chain.draws.view().col(k).transpose();
        }
      }
    });
  }
}

void Interweaver::draw_curves(std::span<InterwovenChain> chains) const {
  const Index rows = weights_.size(), lone = static_cast<Index>(curves_.lone.count);
  parallel_for(chains.size(), [&](std::size_t c) {
    InterwovenChain& chain = chains[c];
    chain.precision.set(chain.root, chain.mean, chain.r);
    chain.factor.assign(Eigen::MatrixXd::Identity(rank_, rank_));
    solve_rows_backward(chain.root, chain.factor, Shape::triangular);
    chain.lower.reset(rank_, round_up(rank_, kRowsAtOnce));
    chain.lower.view().leftCols(rank_) = chain.factor.view();
    if (chain.draws.columns() > 0) return;
    for (Panel* panel : {&chain.draws, &chain.pulls}) panel->reset(rows, rank_);
    for (Panel& panel : chain.pushed) panel.reset(rows, rank_);
    for (Panel* column : {&chain.curvatures, &chain.slopes, &chain.lengths}) column->reset(rows, 1);
    chain.regressors.reset(rank_ + 1, rows);
    chain.regressors.view().row(0) = weights_.transpose();
  });
  parallel_for(tiles_ + grams_.size(), [&](std::size_t part) {
    for (InterwovenChain& chain : chains) {
      if (part < tiles_) {
        draw_lane_members(curves_.lone, part * kTile, kTile, {chain.precision.packed.data(), chain.r, chain.address},
                          chain.draws, chain.pulls);
      } else {
        draw_members(curves_.groups[part - tiles_], chain.precision, chain.address, first_rows_[part - tiles_],
                     chain.draws, chain.pulls);
      }
    }
  });
  // By r G = Q - P, r (h - G zeta) is P (zeta - mu) - L z.
  parallel_for(chains.size(), [&](std::size_t c) {
    InterwovenChain& chain = chains[c];
    chain.factor.assign(Eigen::MatrixXd(chain.precision.matrix.view().selfadjointView<Eigen::Lower>()));
    multiply_transposed(chain.draws, chain.factor, chain.residuals);
    auto residuals = chain.residuals.view();
    residuals = (residuals - weights_.lazyProduct(chain.precision.shift.transpose()) - chain.pulls.view()) / chain.r;
    residuals.middleRows(lone, first_rows_[0] - lone).setZero();
  });
}

void Interweaver::multiply(std::span<InterwovenChain> chains, int corner) const {
  Panel directions(kRowsAtOnce * std::ssize(chains), grams_.empty() ? 0 : rank_);
  for (Index c = 0; c < std::ssize(chains) && !grams_.empty(); ++c) {
    directions.view().middleRows<kRowsAtOnce>(c * kRowsAtOnce) =
        chains[c].lower.view().middleCols<kRowsAtOnce>(corner).transpose();
  }
  parallel_for(tiles_ + grams_.size(), [&](std::size_t part) {
    if (part < tiles_) {
      for (InterwovenChain& chain : chains)
        multiply_tile(curves_.lone, part * kTile, chain.lower, corner, chain.pushed);
      return;
    }
    const std::size_t g = part - tiles_;
    thread_local Panel pushed;
    pushed.reset(rank_, directions.rows());
    add_trailing_product(grams_[g], directions, pushed, corner);
    for (int column = 0; column < pushed.columns(); ++column) {
      Panel& rows = chains[column / kRowsAtOnce].pushed.at(column % kRowsAtOnce);
      for (int j = corner; j < rank_; ++j)
        std::fill_n(&rows(first_rows_[g], j), first_rows_[g + 1] - first_rows_[g], pushed(j, column));
    }
  });
}

/// The formulas are those of the reference engine, over r.
void Interweaver::redraw_off_diagonal(InterwovenChain& chain, int k) const {
  const int size = k + 1;
  chain.scaled.reset(size, weights_.size());
  scale_columns(chain.regressors, chain.curvatures, chain.scaled);
  chain.factor.reset(size, size);
  add_gram(chain.scaled, chain.factor);
  Vector change(size);
  change << weights_.dot(chain.slopes.view().col(0)),
      -chain.draws.view().leftCols(k).transpose() * chain.slopes.view().col(0);
  if (settings_.combine) {
    settings_.combine({chain.factor.data(), static_cast<std::size_t>(chain.factor.stride() * size)});
    settings_.combine({change.data(), static_cast<std::size_t>(size)});
  }

  const double weight = settings_.prior.mean_weight / chain.r, scale = chain.s / chain.r;
  auto row = chain.root.view().row(k).head(k);
  chain.factor(0, 0) += weight;
  chain.factor.view().diagonal().tail(k).array() += scale;
  change[0] -= weight * chain.mean[k];
  change.tail(k) -= scale * row.transpose();
  if (!factor_in_place(chain.factor)) chain.failed = true;
  const auto item = static_cast<std::uint32_t>(k);
  chain.normals.reset(1, size);
  fill_normals(chain.address.with(Purpose::row), &item, chain.normals);
  const auto factor = std::as_const(chain.factor).view().triangularView<Eigen::Lower>();
  factor.solveInPlace(change);
  change += chain.normals.view().transpose() / std::sqrt(chain.r);
  factor.transpose().solveInPlace(change);

  chain.mean[k] += change[0];
  row += change.tail(k).transpose();
  combine_columns(chain.draws, 0, k, change.data() + 1, chain.lengths);
  chain.lengths.view() = change[0] * weights_ - chain.lengths.view();
}

void Interweaver::redraw_diagonal(InterwovenChain& chain, int k) const {
  double& diagonal = chain.root(k, k);
  const auto curvatures = chain.curvatures.view().array();
  auto lengths = chain.lengths.view().array();
  const auto z = diagonal * chain.draws.view().middleCols(k, 1).array() + lengths;
  std::array sums{(curvatures * z.square()).sum(), (z * (chain.slopes.view().array() - curvatures * lengths)).sum()};
  if (settings_.combine) settings_.combine(sums);
  chain.failed = chain.failed || !std::isfinite(sums[0] + sums[1]);
  const double x = DiagonalConditional{chain.r * sums[0], chain.r * sums[1], chain.s * diagonal * diagonal,
                                       settings_.prior.delta + k}
                       .draw<HostPhilox>(chain.address, k);
  lengths += std::expm1(x) * z;
  diagonal *= std::exp(-x);
}

}  // namespace bfda::cpu
