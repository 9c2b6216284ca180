#include "condition/statistics.hpp"

#include <utility>

#include "common/parallel.hpp"
#include "condition/conditional.hpp"
#include "condition/lone_statistics.hpp"
#include "condition/spline_model.hpp"
#include "core/limits.hpp"
#include "core/pages.hpp"
#include "core/processes.hpp"

namespace bfda {
namespace {

constexpr std::size_t kSampleCurves = 64;
constexpr std::size_t kBlockCurves = 4096;  // their statistics stay in cache, yet outweigh preparing the populations

/// The fewest curves for which one shared factor beats a lane each. Past K = 128 a lane's factors outgrow the cache.
std::size_t smallest_group(int rank) {
  return rank > 128 ? 1 : std::clamp(300 / rank, 3, 16);
}

/// The sum of `work(first, end)` over chunks of curves, on threads.
double sum_chunks(const Model& model, std::size_t count, const auto& work) {
  const std::size_t chunk = model.has_correlated_part() ? curves_per_task(model.basis, 64) : 512;
  std::vector<double> sums(divide_up(count, chunk));
  parallel_ranges(count, chunk, [&](std::size_t first, std::size_t end) { sums[first / chunk] = work(first, end); });
  return as_vector(sums).sum();
}

/// The engines' G = F' B' W B F and h = F' B' W x, for the loadings F and the residuals x in the engines' unit.
class SampledStatistics {
 public:
  explicit SampledStatistics(const Model& model)
      : sampled_(model.sampled),
        transposed_(sampled_.loadings.transpose()),
        conditional_(model, model.correlated_part()) {}

  void observe(const CurveView& curve) { conditional_.observe(curve, 1); }
  [[nodiscard]] Matrix gram() const { return conditional_.gram(transposed_).view(); }
  /// Adds x' W x to `squares`.
  [[nodiscard]] Vector projection(const CurveView& curve, double& squares) const {
    const Vector x = conditional_.residuals(curve) * (1 / sampled_.unit);
    const Matrix scores = conditional_.solve(x);
    squares += x.dot(scores.col(0));
    return dense::product(transposed_, conditional_.onto_splines(scores));
  }

 private:
  const SampledTerm& sampled_;
  dense::Panel transposed_;
  Conditional conditional_;
};

/// Returns the sum of x' W x, as `reduce_group` does.
double reduce_lone(const WeightedRange& range, const Model& model, const Members& indices, LoneCurves<double>& lone) {
  for (std::size_t i = 0; i < indices.size(); ++i)
    lone.ids[i] = static_cast<std::uint32_t>(indices[i] + range.first_id);
  return sum_chunks(model, indices.size(), [&](std::size_t first, std::size_t end) {
    double squares = 0;
    if (!model.has_correlated_part() && !model.observations->is_correlated()) {
      LoneStatistics statistics(model, lone);
      for (std::size_t i = first; i < end; ++i) statistics.add(i, range.view(indices[i]), squares);
      return squares;
    }
    SampledStatistics statistics(model);
    for (std::size_t i = first; i < end; ++i) {
      statistics.observe(range.view(indices[i]));
      const Matrix both = side_by_side(statistics.gram(), statistics.projection(range.view(indices[i]), squares));
      lone.set(i, lone.ids[i], [&](int row, int column) { return both(column, row); });
    }
    return squares;
  });
}

double reduce_group(const WeightedRange& range, const Model& model, const Members& indices, CurveGroup& group) {
  group.curves = static_cast<double>(indices.size());
  group.weights.assign(indices.size(), 1);
  for (const std::size_t index : indices) group.ids.push_back(static_cast<std::uint32_t>(index + range.first_id));
  group.projections.resize(indices.size() * model.rank());
  Eigen::Map<Matrix> projections(group.projections.data(), std::ssize(indices), model.rank());
  return sum_chunks(model, indices.size(), [&](std::size_t first, std::size_t end) {
    SampledStatistics statistics(model);
    statistics.observe(range.view(indices[first]));
    if (first == 0) group.gram = to_list(Matrix(statistics.gram().selfadjointView<Eigen::Lower>()));
    double squares = 0;
    for (std::size_t i = first; i < end; ++i)
      projections.row(static_cast<Index>(i)) = statistics.projection(range.view(indices[i]), squares);
    return squares;
  });
}

LoneCurves<double> empty_statistics(std::size_t count, int rank) {
  LoneCurves<double> lone(0, rank);
  lone.count = count;
  lone.ids.resize(round_up(count, LoneCurves<double>::kTile));
  resize_on_threads(lone.values, lone.ids.size() * lone.entries);
  return lone;
}

/// `shared` holds the groups that must stay groups, however few curves they have here. If there are
/// `points`, the lone curves are left to those and not reduced.
CurveStatistics reduce_groups(const WeightedRange& range, const Model& model, std::vector<Members> groups,
                              std::vector<Members> shared, bool collapsing, LonePoints* points = nullptr) {
  const int rank = model.rank();
  const std::size_t most_plain = 2 * rank + 1;
  Members lone;
  for (Members& members : std::exchange(groups, {})) {
    if (members.size() < std::min(smallest_group(rank), most_plain + 1)) {
      lone.insert(lone.end(), members.begin(), members.end());
    } else {
      shared.push_back(std::move(members));
    }
  }
  if (points != nullptr) {
    points->count = lone.size();
    points->add = [&range, indices = std::exchange(lone, {})](std::size_t i, CurvePoints& some) {
      add_curve(some, indices[i] + range.first_id, range.view(indices[i]));
    };
  }
  std::size_t members = lone.size();
  for (const Members& group : shared) members += group.size();
  const double values =
      static_cast<double>(lone.size() + 2 * shared.size()) * packed_size(rank) + static_cast<double>(members) * rank;
  require_memory(sizeof(double) * values, "the curves' statistics", "use --method babf with a smaller --basis-size");

  CurveStatistics statistics{rank, {}, empty_statistics(lone.size(), rank), std::vector<CurveGroup>(shared.size())};
  std::vector<double> squares(shared.size() + 1);
  squares.back() = reduce_lone(range, model, lone, statistics.lone);
  parallel_for(shared.size(), [&](std::size_t g) {
    squares[g] = reduce_group(range, model, shared[g], statistics.groups[g]);
    if (collapsing && shared[g].size() > most_plain) collapse(statistics.groups[g], rank);
  });
  statistics.totals.sum_of_squares = as_vector(squares).sum();
  return statistics;
}

std::vector<Members> groups_in(const WeightedRange& range, std::size_t first, std::size_t count) {
  std::vector<Members> groups = group_by_times(count, [&](std::size_t i) { return range.view(first + i); });
  for (Members& members : groups) {
    for (std::size_t& member : members) member += first;
  }
  return groups;
}

CurveStatistics reduce_all(const WeightedRange& range, const Model& model, bool collapsing,
                           LonePoints* points = nullptr) {
  std::vector<Members> groups = groups_in(range, 0, range.count);
  std::vector<Members> shared;
  if (collapsing && processes::world.count > 1)
    shared = take_shared_patterns([&](std::size_t i) { return range.view(i); }, groups, 2 * model.rank() + 1);
  CurveStatistics statistics = reduce_groups(range, model, std::move(groups), shared, collapsing, points);
  for (int g = 0; g < std::ssize(shared); ++g) {
    CurveGroup whole = join_parts(statistics.groups[g], model.rank());
    statistics.groups[g] = g % processes::world.count == processes::world.rank ? std::move(whole) : CurveGroup();
  }
  std::erase_if(statistics.groups, [](const CurveGroup& group) { return group.ids.empty(); });
  statistics.sum_grams();
  return statistics;
}

void add_up_processes(CurveStatistics& statistics, DataTotals& totals) {
  processes::sum(statistics.gram_sum);
  totals.sum_of_squares = processes::total(statistics.totals.sum_of_squares);
  statistics.totals = totals;
}

/// `reduce(points)` leaves the lone curves to the accelerator if there are `points`.
CurveStatistics upload_statistics(const Accelerator& accelerator, const Model& model, double noise_guess,
                                  const auto& reduce) {
  const SplineModel splines = sampled_spline_model(model);
  LonePoints lone;
  CurveStatistics statistics = reduce(accelerator.projects(splines) && model.suits_point_passes() ? &lone : nullptr);
  statistics.noise_guess = noise_guess;
  accelerator.upload_statistics(statistics, lone, splines);
  return statistics;
}

}  // namespace

WeightedRange::WeightedRange(const CurveRange& range, const Model& model, bool detailed) : OffsetRange(range, model) {
  if (model.observations->is_identity() && curves.sds().empty()) return;
  constexpr std::size_t kBlock = 65'536;
  noise_.reserve(count);
  for (std::size_t done = 0; done < count; done += kBlock) {
    const auto curve = [&](std::size_t i) { return unweighted(first + done + i); };
    for (WorkingData& own : linearise(*model.observations, model.basis, std::min(kBlock, count - done), curve)) {
      if (!detailed) {
        own.factors = std::vector<double>();
        own.outliers = std::vector<double>();
      }
      noise_.push_back(std::move(own));
    }
  }
}

double WeightedRange::observations() const {
  if (noise_.empty()) return static_cast<double>(points_before(first + count));
  double sum = 0;
  for (const WorkingData& own : noise_) sum += own.observations;
  return sum;
}

bool has_own_times(std::size_t count, const std::function<CurveView(std::size_t)>& curve) {
  count = std::min(count, kSampleCurves);
  return 4 * group_by_times(count, curve).size() > count;
}

CurveStatistics reduce_tile(const WeightedRange& range, const Model& model) {
  return reduce_groups(range, model, groups_in(range, range.first, range.count), {}, false);
}

CurveSource::CurveSource(const Curves& curves, const Model& model, bool collapsing, double patterns, double noise_guess)
    : model_(&model),
      range_(std::make_unique<WeightedRange>(CurveRange{curves, 0, curves.size(), processes::before(curves.size())},
                                             model, false)),
      collapsing_(collapsing),
      noise_guess_(noise_guess),
      totals_{processes::total(curves.size()), processes::total(range_->observations())} {
  constexpr double kMostResidentBytes = 0x1p30;
  streams_ = sizeof(double) * patterns * packed_size(model.rank()) > kMostResidentBytes * processes::world.count;
}

CurveSource::CurveSource(CurveStatistics statistics)
    : totals_(statistics.totals), whole_(std::make_unique<CurveStatistics>(std::move(statistics))) {}

const CurveStatistics& CurveSource::whole() {
  if (whole_) return *whole_;
  whole_ = std::make_unique<CurveStatistics>(reduce_all(*range_, *model_, collapsing_));
  add_up_processes(*whole_, totals_);
  if (!streams_) range_.reset();
  return *whole_;
}

const CurveStatistics& CurveSource::on(const Backend& backend, const std::function<void()>& agree) {
  if (backend.accelerator() == nullptr || !range_) return whole();
  if (uploaded_) return *uploaded_;
  CurveStatistics statistics =
      upload_statistics(*backend.accelerator(), *model_, noise_guess_,
                        [&](LonePoints* points) { return reduce_all(*range_, *model_, collapsing_, points); });
  agree();
  add_up_processes(statistics, totals_);
  return *(uploaded_ = std::make_unique<CurveStatistics>(std::move(statistics)));
}

CurveStatistics CurveSource::sample(const Accelerator* accelerator) const {
  const std::size_t count = std::min(kSampleCurves, range_->count);
  const auto reduce = [&](LonePoints* points) {
    CurveStatistics few = reduce_groups(*range_, *model_, groups_in(*range_, 0, count), {}, true, points);
    few.totals.curves = static_cast<double>(count);
    few.totals.observations = static_cast<double>(range_->curves.offset(count));
    few.sum_grams();
    return few;
  };
  return accelerator != nullptr ? upload_statistics(*accelerator, *model_, noise_guess_, reduce) : reduce(nullptr);
}

std::size_t CurveSource::blocks() const {
  return divide_up(range_->count, kBlockCurves);
}

CurveStatistics CurveSource::block(std::size_t index) const {
  const std::size_t first = index * kBlockCurves;
  return reduce_groups(*range_, *model_, groups_in(*range_, first, std::min(kBlockCurves, range_->count - first)), {},
                       true);
}

}  // namespace bfda
