#include "cpu/cpu.hpp"

#include <mutex>
#include <numeric>
#include <optional>
#include <utility>

#include "common/host_random.hpp"
#include "common/interweaving.hpp"
#include "common/parallel.hpp"
#include "cpu/groups.hpp"
#include "cpu/interweaver.hpp"
#include "cpu/lanes.hpp"

namespace bfda {
namespace {

using namespace cpu;

using Vector = Eigen::VectorXd;

/// A population, and the sums of the curves that were drawn under it.
struct State {
  Panel root;
  Vector mean;  // whitened
  double r = 1;
  double s = 1;
  Precision precision;
  std::vector<float> narrow;  // precision.packed for single-precision lanes
  std::vector<double> total;  // see total_size
  double squared_error = 0;
  double log_likelihood = 0;
};

struct alignas(kLineBytes) Chain {
  State current;
  State proposal;
  double log_prior_ratio = 0;
  Panel scratch, row, normals;
  ChainRecord record;
  bool failed = false;
};

/// A share of the curves whose sums are formed in order. The shares depend on the data alone, never on the threads.
struct Part {
  bool lanes;
  std::size_t first;
  std::size_t count;
};

std::vector<Part> divide(const CurveStatistics& curves) {
  const std::size_t most = std::clamp<std::size_t>((std::size_t{1} << 21U) / total_size(curves.rank), 4, 256);
  std::vector<Part> parts;
  const auto add = [&](bool lanes, std::size_t count, std::size_t unit) {
    const std::size_t size = round_up(divide_up(count, most), unit);
    for (std::size_t first = 0; first < count; first += size)
      parts.push_back({lanes, first, std::min(size, count - first)});
  };
  add(true, curves.lone.count, kSlabCurves);
  add(false, curves.groups.size(), 1);
  return parts;
}

LoneCurves<float> to_single(const LoneCurves<double>& wide, int rank) {
  LoneCurves<float> narrow(wide.count, rank);
  std::copy_n(wide.ids.begin(), wide.count, narrow.ids.begin());
  constexpr std::size_t kWide = LoneCurves<double>::kTile;
  parallel_for(divide_up(wide.count, kSlabCurves), [&](std::size_t slab) {
    for (std::size_t curve = slab * kSlabCurves; curve < std::min(wide.count, (slab + 1) * kSlabCurves);
         curve += kWide) {
      for (int e = 0; e < wide.entries; ++e) {
        std::copy_n(&wide.values[wide.offset(curve) + e * kWide], kWide,
                    &narrow.values[narrow.offset(curve) + e * LoneCurves<float>::kTile]);
      }
    }
  });
  return narrow;
}

class CpuEngine final : public Engine {
 public:
  CpuEngine(const CurveStatistics& curves, EngineSettings settings)
      : curves_(curves),
        rank_(curves.rank),
        settings_(std::move(settings)),
        parts_(divide(curves)),
        chains_(settings_.chains),
        rows_(rank_),
        probes_(Eigen::Map<const Eigen::MatrixXd>(settings_.probes.data(),
                                                  static_cast<Eigen::Index>(settings_.probes.size()) / rank_, rank_)) {
    std::iota(rows_.begin(), rows_.end(), 0U);
    settings_.mixed = settings_.mixed && curves.lone.count > 0;
    if (settings_.mixed) narrow_ = to_single(curves.lone, rank_);
  }

  [[nodiscard]] bool steps_chains_apart() const override {
    // While the data fit a core's cache or cannot be divided, a thread per chain spares a barrier in every step.
    constexpr std::size_t kCachedValues = 100'000;
    // One thread has no barriers to spare, and takes all chains over each curve while that is in cache.
    if (omp_get_max_threads() == 1 && curves_.lone.values.size() > kCachedValues / 4) return false;
    const bool small = curves_.lone.values.size() < kCachedValues && curves_.work() < 3e6;
    return !settings_.combine && (small || parts_.size() < 4 || settings_.chains % omp_get_max_threads() == 0) &&
           curves_.lone.values.size() < 4 * kCachedValues;
  }

  void set_state(int chain, const Population& population) override {
    State& state = chains_[chain].current;
    state.root.assign(Eigen::Map<const Eigen::MatrixXd>(population.root.data(), rank_, rank_));
    state.mean = Eigen::Map<const Vector>(population.mean.data(), rank_);
    state.r = population.noise_precision;
    state.s = population.scale;
  }

  Population state(int chain) override {
    const State& state = chains_[chain].current;
    Population population{std::vector<double>(static_cast<std::size_t>(rank_) * rank_),
                          {state.mean.begin(), state.mean.end()},
                          state.r,
                          state.s};
    Eigen::Map<Eigen::MatrixXd>(population.root.data(), rank_, rank_) = state.root.view();
    return population;
  }

  CurveSums sums(int chain) override {
    const State& state = chains_[chain].current;
    return unpack_sums(state.total.data(), rank_, state.squared_error, state.log_likelihood);
  }

  void set_moves(const std::vector<Move>& moves) override {
    moves_ = moves;
    for (Chain& chain : chains_) chain.record.accepted.assign(moves.size(), 0);
  }

  void draw_curves(ChainRange range, std::uint32_t sweep) override { draw_under(&Chain::current, range, sweep); }

  void try_move(ChainRange range, std::uint32_t sweep, int move) override {
    for (int c = range.first; c < range.first + range.count; ++c) {
      propose(moves_[move], draw_move_step<HostPhilox>(address(c, sweep), move), chains_[c]);
    }
    draw_under(&Chain::proposal, range, sweep);
    for (int c = range.first; c < range.first + range.count; ++c) {
      Chain& chain = chains_[c];
      const double gain = chain.proposal.log_likelihood - chain.current.log_likelihood;
      if (!accepts_move<HostPhilox>(address(c, sweep), move, gain + chain.log_prior_ratio)) continue;
      std::swap(chain.current, chain.proposal);
      ++chain.record.accepted[move];
    }
  }

  void draw_population(ChainRange range, std::uint32_t sweep) override {
    for_each_chain(range, [&](int c) { draw_population_of(chains_[c], address(c, sweep)); });
  }

  void interweave(ChainRange range, std::uint32_t sweep) override {
    std::call_once(has_interweaver_, [&] {
      interweaver_.emplace(curves_, settings_);
      interwoven_.resize(settings_.chains);
    });
    const auto exchange_population = [&](int c) {
      std::swap(interwoven_[c].root, chains_[c].current.root);
      std::swap(interwoven_[c].mean, chains_[c].current.mean);
    };
    for (int c = range.first; c < range.first + range.count; ++c) {
      exchange_population(c);
      interwoven_[c].r = chains_[c].current.r;
      interwoven_[c].s = chains_[c].current.s;
      interwoven_[c].address = address(c, interweaving_sweep(sweep));
    }
    interweaver_->step(std::span(interwoven_).subspan(range.first, range.count));
    for (int c = range.first; c < range.first + range.count; ++c) {
      exchange_population(c);
      chains_[c].failed = chains_[c].failed || interwoven_[c].failed;
    }
  }

  void record(ChainRange range, bool keep) override {
    for_each_chain(range, [&](int c) {
      Chain& chain = chains_[c];
      const MonitorLayout at{probes_.rows()};
      chain.record.monitors.resize(chain.record.monitors.size() + at.size());
      const std::span row = std::span(chain.record.monitors).last(at.size());
      chain.scratch = probes_;
      solve_rows_backward(chain.current.root, chain.scratch);
      row[at(Monitored::noise_variance)] = 1 / chain.current.r;
      row[at(Monitored::scale)] = chain.current.s;
      for (int j = 0; j < at.probes; ++j) {
        row[at(Monitored::mean, j)] = chain.scratch.view().row(j).dot(chain.current.mean);
        row[at(Monitored::variance, j)] = chain.scratch.view().row(j).squaredNorm();
      }
      if (keep) chain.record.kept.push_back(state(c));
    });
  }

  std::vector<ChainRecord> collect() override {
    std::vector<ChainRecord> records;
    for (Chain& chain : chains_) {
      if (chain.failed) throw FactorisationError();
      records.push_back(std::exchange(chain.record, {{}, {}, std::vector<double>(moves_.size())}));
    }
    return records;
  }

 private:
  [[nodiscard]] Address address(int chain, std::uint32_t sweep) const {
    return {settings_.seed, static_cast<std::uint32_t>(chain), sweep, Purpose::curve};
  }

  /// On threads only where a chain's O(K^3) outweighs waking them.
  template <class Work>
  void for_each_chain(ChainRange range, const Work& work) const {
    constexpr int kThreadedRank = 32;
    if (rank_ >= kThreadedRank) {
      parallel_for(range.count, [&](std::size_t c) { work(range.first + static_cast<int>(c)); });
    } else {
      for (int c = range.first; c < range.first + range.count; ++c) work(c);
    }
  }

  void draw_under(State Chain::*which, ChainRange range, std::uint32_t sweep) {
    for_each_chain(range, [&](int c) {
      State& state = chains_[c].*which;
      // The sums cancel against r times the sum of squares, so both must use the r that the lanes see.
      state.precision.set(state.root, state.mean, settings_.mixed ? static_cast<float>(state.r) : state.r);
      if (settings_.mixed) state.narrow.assign(state.precision.packed.begin(), state.precision.packed.end());
    });

    const std::size_t size = total_size(rank_);
    const std::size_t stride = round_up(size * range.count, kLineBytes / sizeof(double));
    thread_local AlignedVector<double> storage;
    storage.resize(std::max<std::size_t>(1, parts_.size()) * stride);
    double* totals = storage.data();
    std::fill_n(totals, stride, 0.0);
    parallel_for(parts_.size(), [&](std::size_t p) {
      std::fill_n(totals + p * stride, stride, 0.0);
      draw_part(parts_[p], which, range, sweep, totals + p * stride);
    });
    for (std::size_t p = 1; p < parts_.size(); ++p) {
      std::transform(totals, totals + stride, totals + p * stride, totals, std::plus<>());
    }
    if (settings_.combine) settings_.combine({totals, size * range.count});
    for (int c = 0; c < range.count; ++c) {
      Chain& chain = chains_[range.first + c];
      State& state = chain.*which;
      state.total.assign(totals + c * size, totals + (c + 1) * size);
      finish_sums(state);
      chain.failed = chain.failed || !std::isfinite(state.squared_error + state.log_likelihood);
    }
  }

  void draw_part(const Part& part, State Chain::*which, ChainRange range, std::uint32_t sweep, double* totals) const {
    const auto through_lanes = [&]<class Real>(const LoneCurves<Real>& lone, const auto& packed) {
      std::vector<LanePopulation<Real>> populations;
      for (int c = range.first; c < range.first + range.count; ++c) {
        const State& state = chains_[c].*which;
        populations.push_back({packed(state), static_cast<Real>(state.precision.noise_precision), address(c, sweep)});
      }
      draw_lanes(lone, rank_, part.first, part.count, populations, totals);
    };
    if (part.lanes && settings_.mixed) {
      through_lanes(narrow_, [](const State& state) { return state.narrow.data(); });
      for (int c = 0; c < range.count; ++c)
        undo_rounding(chains_[range.first + c].*which, totals + static_cast<std::ptrdiff_t>(c) * total_size(rank_));
    } else if (part.lanes) {
      through_lanes(curves_.lone, [](const State& state) { return state.precision.packed.data(); });
    }
    for (std::size_t g = part.first; !part.lanes && g < part.first + part.count; ++g) {
      for (int c = 0; c < range.count; ++c) {
        draw_group(curves_.groups[g], (chains_[range.first + c].*which).precision, address(range.first + c, sweep),
                   totals + static_cast<std::ptrdiff_t>(c) * total_size(rank_));
      }
    }
  }

  /// tr(P S) - 2 mu' P u, from the packed [P; (P mu)'] and [S; u'].
  template <class Real>
  [[nodiscard]] double prior_form(const std::vector<Real>& precision, const double* total) const {
    const int triangle = packed_index(rank_, 0);
    const Eigen::Map<const Vector> sums(total, packed_size(rank_));
    const auto wide = Eigen::Map<const Eigen::VectorX<Real>>(precision.data(), sums.size()).template cast<double>();
    double form = 2 * (sums.head(triangle).dot(wide.head(triangle)) - sums.tail(rank_).dot(wide.tail(rank_)));
    for (int k = 0; k < rank_; ++k) form -= sums[packed_index(k, k)] * wide[packed_index(k, k)];
    return form;
  }

  /// Single-precision lanes all see one rounded P, whose error would grow with their number instead of averaging out.
  /// Its effect on the sum of |y|^2 - log|Q| is that on the prior form, to first order, and so can be taken out.
  void undo_rounding(const State& state, double* total) const {
    total[packed_size(rank_) + 1] += prior_form(state.narrow, total) - prior_form(state.precision.packed, total);
  }

  void finish_sums(State& state) const {
    const double* total = state.total.data();
    const int entries = packed_size(rank_);
    const FactorSums sums{total[entries], total[entries + 1], total[entries + 2]};
    const double r = state.precision.noise_precision;
    state.squared_error = squared_error(curves_.totals, sums, r, prior_form(state.precision.packed, total));
    state.log_likelihood = marginal_log_likelihood(curves_.totals, sums, r, 2 * log_diagonal_product(state.root),
                                                   state.mean.squaredNorm());
  }

  void propose(const Move& move, double step, Chain& chain) const {
    const State& from = chain.current;
    State& to = chain.proposal;
    MoveLogs logs{0, 0, step * move.noise, step * move.scale};
    chain.log_prior_ratio = scalar_log_ratio(settings_.prior, logs, from.r, from.s);
    to.r = from.r * std::exp(logs.noise);
    to.s = from.s * std::exp(logs.scale);
    to.mean.resize(rank_);
    Vector factors = from.root.view().rowwise().squaredNorm();
    for (int k = 0; k < rank_; ++k) {
      logs.root = step * move.root[k];
      logs.mean = step * move.mean[k];
      chain.log_prior_ratio += row_log_ratio(settings_.prior, logs, k, factors[k], from.mean[k], from.s);
      factors[k] = std::exp(logs.root);
      to.mean[k] = from.mean[k] * std::exp(logs.mean);
    }
    to.root.assign(factors.asDiagonal() * from.root.view());
  }

  /// Adds one draw to the mean and to every curve, which changes only the sums: the mean is drawn anew anyway.
  void shift_curves(Chain& chain, const Address& at) const {
    State& state = chain.current;
    const double curves = curves_.totals.curves;
    const double r = state.precision.noise_precision;
    const double weight = settings_.prior.mean_weight;
    const Eigen::Map<const Eigen::MatrixXd> gram(curves_.gram_sum.data(), rank_, rank_);
    Eigen::Map<Vector> sum(&state.total[packed_index(rank_, 0)], rank_);
    // r times the sum of h - G zeta, by r G = Q - P.
    Vector score = state.precision.matrix.view().selfadjointView<Eigen::Lower>() * sum;
    score -= curves * state.precision.shift +
             Eigen::Map<const Vector>(&state.total[packed_size(rank_) + kFactorSums], rank_);

    chain.scratch.assign(r * gram + weight * state.precision.matrix.view());
    if (!factor_in_place(chain.scratch)) chain.failed = true;
    chain.row.assign((score - weight * state.precision.shift).transpose());
    solve_rows_forward(chain.scratch, chain.row);
    chain.row.view() += draw_normals(at.with(Purpose::shift), chain);
    solve_rows_backward(chain.scratch, chain.row);
    const Vector shift = chain.row.view().transpose();

    state.squared_error = std::max(0.0, state.squared_error + shift.dot(gram * shift - 2 / r * score));
    const Vector middle = sum + curves / 2 * shift;
    for (int i = 0; i < rank_; ++i) {
      Eigen::Map<Vector>(&state.total[packed_index(i, 0)], i + 1) +=
          shift[i] * middle.head(i + 1) + middle[i] * shift.head(i + 1);
    }
    sum += curves * shift;
  }

  /// A row of K.
  Panel::View draw_normals(const Address& at, Chain& chain) const {
    chain.normals.reset(1, rank_);
    fill_normals(at, rows_.data(), chain.normals);
    return chain.normals.view();
  }

  void draw_population_of(Chain& chain, const Address& at) const {
    shift_curves(chain, at);
    const Hyperparameters& prior = settings_.prior;
    const double curves = curves_.totals.curves;
    const double weight = curves + prior.mean_weight;
    State& state = chain.current;
    const Eigen::Map<const Vector> sum(&state.total[packed_index(rank_, 0)], rank_);
    state.r = draw_noise_precision<HostPhilox>(at, prior, curves_.totals.observations, state.squared_error);

    Panel& scatter = chain.scratch;
    scatter.reset(rank_, rank_);
    for (int j = 0; j < rank_; ++j) {
      const double mean = sum[j] / weight;
      for (int i = j; i < rank_; ++i) scatter(i, j) = state.total[packed_index(i, j)] - sum[i] * mean;
    }
    if (is_correlated(prior)) {
      scatter.view().diagonal().array() += state.s;
      if (!factor_in_place(scatter)) chain.failed = true;
      fill_normals(at.with(Purpose::bartlett), rows_.data(), state.root);
      for (int k = 0; k < rank_; ++k) {
        std::fill_n(&state.root(0, k), k, 0.0);
        std::fill(&state.root(0, k) + rank_, &state.root(0, k) + state.root.stride(), 0.0);
        state.root(k, k) =
            Random(at.with(Purpose::bartlett_diagonal), k).bartlett_diagonal(prior.degrees(rank_) + curves, rank_, k);
      }
      solve_rows_backward(scatter, state.root, Shape::triangular);
    }
    state.s = finish_covariance<HostPhilox>(
        prior, HostCovariance<Panel::View, Panel::View>{state.root.view(), scatter.view()}, at, curves, rank_);

    state.mean.noalias() = state.root.view() * sum / weight;
    state.mean += draw_normals(at.with(Purpose::mean), chain).transpose() / std::sqrt(weight);
  }

  const CurveStatistics& curves_;
  int rank_;
  EngineSettings settings_;
  std::vector<Part> parts_;
  std::vector<Chain> chains_;
  std::vector<std::uint32_t> rows_;  // 0, 1, ...: the items of a matrix's rows
  Panel probes_;
  LoneCurves<float> narrow_;
  std::vector<Move> moves_;
  std::once_flag has_interweaver_;  // it copies the groups' statistics, which a run may spare
  std::optional<Interweaver> interweaver_;
  std::vector<InterwovenChain> interwoven_;
};

}  // namespace

std::unique_ptr<Engine> CpuBackend::engine(const CurveStatistics& curves, const EngineSettings& settings) const {
  return std::make_unique<CpuEngine>(curves, settings);
}

}  // namespace bfda
