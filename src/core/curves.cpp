#include <algorithm>
#include <array>
#include <bfda/curves.hpp>
#include <cmath>
#include <numeric>
#include <utility>

#include "common/parallel.hpp"
#include "core/limits.hpp"
#include "core/pages.hpp"
#include "core/text.hpp"
#include "core/unicode.hpp"

namespace bfda {
namespace {

/// By the first column, then by the next and so on, so that repeated measurements have one order too.
template <std::size_t MostColumns>
void sort_points(std::span<double* const> columns, std::size_t first, std::size_t end) {
  const double* times = columns[0];
  if (std::adjacent_find(times + first, times + end, std::greater_equal<>()) == times + end) return;
  std::vector<std::array<double, MostColumns>> points(end - first);
  for (std::size_t c = 0; c < columns.size(); ++c) {
    for (std::size_t j = first; j < end; ++j) points[j - first][c] = columns[c][j];
  }
  std::sort(points.begin(), points.end());
  for (std::size_t c = 0; c < columns.size(); ++c) {
    for (std::size_t j = first; j < end; ++j) columns[c][j] = points[j - first][c];
  }
}

}  // namespace

const Curves::Storage& Curves::no_curves() {
  static const Storage kEmpty;
  return kEmpty;
}

const Curves::Measurements& Curves::no_measurements() {
  static const Measurements kEmpty;
  return kEmpty;
}

Curves Curves::with_values(std::vector<double> values, std::vector<double> sds) const {
  if (values.size() != observations() || (!sds.empty() && sds.size() != observations()))
    reject("the curves have {} points, but there are {} values and {} standard deviations", observations(),
           values.size(), sds.size());
  Curves other = *this;
  other.measurements_ = std::make_shared<const Measurements>(Measurements{std::move(values), std::move(sds)});
  return other;
}

std::optional<std::size_t> Curves::find(std::string_view name) const {
  const auto spelled = [&](std::string_view text) -> std::optional<std::size_t> {
    const std::vector<std::string>& names = storage().names;
    const auto found = std::lower_bound(names.begin(), names.end(), text, natural_less);
    if (found == names.end() || *found != text) return std::nullopt;
    return found - names.begin();
  };
  std::optional<std::size_t> found = spelled(name);
  if (found || is_ascii(name)) return found;
  found = spelled(composed(name));
  if (!found) found = spelled(decomposed(name));
  return found;
}

std::uint32_t CurvesBuilder::index_of(std::string_view curve) {
  if (names_.empty() || names_[latest_] != curve) {
    const auto [entry, is_new] = indices_.try_emplace(std::string(curve), static_cast<std::uint32_t>(names_.size()));
    if (is_new) names_.emplace_back(curve);
    latest_ = entry->second;
  }
  return latest_;
}

void CurvesBuilder::append(std::uint32_t curve, double time, double value, const double* sd, const double* size,
                           double censoring) {
  constexpr std::size_t kBlockValues = std::size_t{1} << 22U;  // growing in blocks never copies the whole
  if (std::isnan(time) || std::isnan(value) || (size != nullptr && *size == 0 && value == 0)) {
    ++missing_;
    return;
  }
  if (std::isinf(time) || std::isinf(value)) reject("curve {} has an infinite time or value", in_quotes(names_[curve]));
  if (!blocks_.empty() && blocks_[0].sds.empty() != (sd == nullptr))
    reject("curve {} differs from the others in having standard deviations: give one for every point, or for none",
           in_quotes(names_[curve]));
  if (sd != nullptr && !(*sd > 1 / kMaxMagnitude && *sd < kMaxMagnitude))
    reject("curve {} has the standard deviation {} at time {}, but each must be a positive number",
           in_quotes(names_[curve]), *sd, time);
  if (!blocks_.empty() && blocks_[0].sizes.empty() != (size == nullptr))
    reject("curve {} differs from the others in having trials or exposures: give one for every point, or for none",
           in_quotes(names_[curve]));
  if (size != nullptr && !(*size > 1 / kMaxMagnitude && *size < kMaxMagnitude))
    reject("curve {} has {} as its trials or exposure at time {}, but each must be a positive number",
           in_quotes(names_[curve]), *size, time);
  if (censoring != 0 && std::abs(censoring) != 1)
    reject("curve {} has the censoring {} at time {}, but each must be -1, 0 or 1", in_quotes(names_[curve]), censoring,
           time);
  if (blocks_.empty() || blocks_.back().points.size() == kBlockValues) {
    constexpr double kBytesPerValue = 16;  // here, and in the curves that are built from them
    require_memory(kBytesPerValue * static_cast<double>(blocks_.size() * kBlockValues), "the points so far",
                   "fit a part of the curves, and smooth the others with `bfda predict`");
    blocks_.emplace_back();
    if (blocks_.size() > 1) blocks_.back().points.reserve(kBlockValues);
  }
  Block& block = blocks_.back();
  if (block.runs.empty() || block.runs.back().curve != curve) block.runs.push_back({curve, 0});
  ++block.runs.back().points;
  block.points.push_back(time + 0.0);  // the sum turns -0 into 0
  block.points.push_back(value);
  if (sd != nullptr) block.sds.push_back(*sd);
  if (size != nullptr) block.sizes.push_back(*size);
  if (censoring == 0) return;
  block.censoring.resize(block.points.size() / 2);
  block.censoring.back() = censoring;
}

void CurvesBuilder::add(std::string_view curve, double time, double value) {
  append(index_of(curve), time, value);
}

void CurvesBuilder::add(std::string_view curve, double time, double value, double sd) {
  append(index_of(curve), time, value, &sd);
}

void CurvesBuilder::add(std::string_view curve, std::span<const double> times, std::span<const double> values) {
  add_points(curve, times, values, {});
}

void CurvesBuilder::add(std::string_view curve, std::span<const double> times, std::span<const double> values,
                        std::span<const double> sds) {
  add_points(curve, times, values, {.sds = sds});
}

void CurvesBuilder::add_points(std::string_view curve, std::span<const double> times, std::span<const double> values,
                               const PointDetails& details) {
  for (const auto& [column, what] : {std::pair(details.sds, "standard deviations"),
                                     {details.sizes, "trials or exposures"},
                                     {details.censoring, "marks of censoring"}}) {
    if (!column.empty() && column.size() != values.size())
      reject("curve {} has {} values but {} {}", in_quotes(curve), values.size(), column.size(), what);
  }
  if (times.size() != values.size()) {
    reject("curve {} has {} times but {} values", in_quotes(curve), times.size(), values.size());
  }
  const std::uint32_t index = index_of(curve);
  for (std::size_t j = 0; j < times.size(); ++j) {
    append(index, times[j], values[j], details.sds.empty() ? nullptr : &details.sds[j],
           details.sizes.empty() ? nullptr : &details.sizes[j], details.censoring.empty() ? 0 : details.censoring[j]);
  }
}

Curves CurvesBuilder::build(DataNotes notes) {
  indices_ = decltype(indices_)();                 // assigning {} would keep its table
  std::vector<std::size_t> cursor(names_.size());  // first each curve's count, then where its next point goes
  for (const Block& block : blocks_) {
    for (const Run& run : block.runs) cursor[run.curve] += run.points;
  }
  std::vector<std::uint32_t> order(names_.size());
  std::iota(order.begin(), order.end(), 0U);
  const auto by_name = [&](std::uint32_t a, std::uint32_t b) { return natural_less(names_[a], names_[b]); };
  if (!std::is_sorted(order.begin(), order.end(), by_name)) std::sort(order.begin(), order.end(), by_name);

  const auto shared = std::make_shared<Curves::Storage>();
  Curves::Storage& storage = *shared;
  const auto measured = std::make_shared<Curves::Measurements>();
  Curves curves;
  curves.storage_ = shared;
  curves.measurements_ = measured;
  std::vector<std::string> empty;
  for (const std::uint32_t curve : order) {
    const std::size_t count = std::exchange(cursor[curve], storage.offsets.back());
    (count > 0 ? storage.names : empty).push_back(std::move(names_[curve]));
    if (count > 0) storage.offsets.push_back(storage.offsets.back() + count);
  }
  std::vector<double*> columns;
  const auto allocate = [&](std::vector<double>& column) {
    resize_on_threads(column, storage.offsets.back());
    columns.push_back(column.data());
  };
  allocate(storage.times);
  allocate(measured->values);
  if (!blocks_.empty() && !blocks_[0].sds.empty()) allocate(measured->sds);
  if (!blocks_.empty() && !blocks_[0].sizes.empty()) allocate(measured->sizes);
  if (std::ranges::any_of(blocks_, [](const Block& block) { return !block.censoring.empty(); }))
    allocate(measured->censoring);
  for (Block& block : blocks_) {
    std::vector<std::pair<std::size_t, std::size_t>> starts;  // of each run: in the block, and among all points
    starts.reserve(block.runs.size());
    for (std::size_t from = 0; const Run& run : block.runs) {
      starts.emplace_back(from, cursor[run.curve]);
      from += run.points;
      cursor[run.curve] += run.points;
    }
    parallel_ranges(starts.size(), 1 + starts.size() / 64, [&](std::size_t first, std::size_t end) {
      for (std::size_t r = first; r < end; ++r) {
        const auto [from, to] = starts[r];
        for (std::size_t j = 0; j < block.runs[r].points; ++j) {
          storage.times[to + j] = block.points[2 * (from + j)];
          measured->values[to + j] = block.points[2 * (from + j) + 1];
          if (!block.sds.empty()) measured->sds[to + j] = block.sds[from + j];
          if (!block.sizes.empty()) measured->sizes[to + j] = block.sizes[from + j];
          if (from + j < block.censoring.size()) measured->censoring[to + j] = block.censoring[from + j];
        }
      }
    });
    block = {};
  }
  parallel_ranges(curves.size(), 1024, [&](std::size_t first, std::size_t end) {
    const auto sort = columns.size() <= 3 ? &sort_points<3> : &sort_points<5>;
    for (std::size_t i = first; i < end; ++i) sort(columns, curves.offset(i), curves.offset(i + 1));
  });

  notes.missing += missing_;
  if (!empty.empty()) notes.warnings.push_back(empty_curves_warning(empty));
  notes.empty_curves.insert(notes.empty_curves.end(), empty.begin(), empty.end());
  curves.notes_ = std::move(notes);
  *this = {};
  return curves;
}

}  // namespace bfda
