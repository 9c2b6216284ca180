#include "model/family.hpp"

#include "core/numerics.hpp"
#include "core/processes.hpp"
#include "core/text.hpp"

namespace bfda {
namespace {

bool is_count(double value) {
  return value >= 0 && value == std::floor(value);
}

void require_usable_details(Family family, const Curves& curves) {
  const Preparation& read = curves.notes().preparation;
  if (!read.trials.empty() && family != Family::binary) reject("--trials needs --family binary");
  if (!read.exposure.empty() && (!is_discrete(family) || family == Family::binary))
    reject("--exposure needs --family poisson or negative-binomial");
  if (!curves.sizes().empty() && !is_discrete(family))
    reject("the values have trials or exposures, which need --family binary, poisson or negative-binomial");
  if (!is_discrete(family)) return;
  if (!curves.censoring().empty())
    reject("some values are censored, which needs --family normal or lognormal, not {}", name_of(family));
  if (!curves.sds().empty())
    reject("known errors need --family normal or lognormal: under {}, a value's mean sets its error", name_of(family));
  if (read.unwrap) reject("--unwrap is for angles, and cannot be combined with --family {}", name_of(family));
}

/// Empty if the family can have the value.
std::string_view objection(Family family, double value, double size, bool has_sizes) {
  if (family == Family::lognormal) {
    return value > 0 ? "" : "needs positive values. If it is below a limit of detection, give that with --limits LOW,";
  }
  if (family != Family::binary) {
    return is_count(value) ? "" : "needs counts: 0, 1, 2 and so on. For a rate, give its count and --exposure";
  }
  if (!has_sizes) {
    return value == 0 || value == 1 ? "" : "needs 0 or 1. For a number of successes, give --trials";
  }
  return is_count(value) && is_count(size) && value <= size
             ? ""
             : "needs a whole number of successes, which is at most the whole number of trials";
}

/// By the moments of each count about its neighbours' mean, in which the curves' own course also passes for noise.
double first_shape(const Curves& curves) {
  constexpr Interval kShapes{0.3, 30};
  std::array<double, 2> sums{};
  for (std::size_t i = 0; i < curves.size(); ++i) {
    const CurveData data(Family::poisson, curves, i);
    for (std::size_t j = 1; j < data.size(); ++j) {
      const Datum a = data[j - 1], b = data[j];
      const double product = a.value * b.value / (a.size * b.size), weight = 1 / std::pow(1 + a.value + b.value, 2);
      const double square = std::pow(a.value / a.size - b.value / b.size, 2);
      sums[0] += weight * a.size * b.size * product;
      sums[1] += weight * a.size * b.size * (square - a.value / (a.size * a.size) - b.value / (b.size * b.size)) / 2;
    }
  }
  processes::sum(sums);
  return sums[1] > 0 ? std::clamp(sums[0] / sums[1], kShapes.from, kShapes.to) : kShapes.to;
}

}  // namespace

void require_possible(Family family, const Curves& curves) {
  require_usable_details(family, curves);
  for (std::size_t i = 0; family != Family::normal && i < curves.size(); ++i) {
    const std::span<const double> values = curves.values(i), sizes = curves.sizes(i);
    for (std::size_t j = 0; j < values.size(); ++j) {
      const std::string_view fault = objection(family, values[j], sizes.empty() ? 1 : sizes[j], !sizes.empty());
      if (fault.empty()) continue;
      reject("curve {} has the value {}{} at time {}, but --family {} {}", in_quotes(curves.name(i)), values[j],
             family == Family::binary && !sizes.empty() ? fmt::format(" of {}", sizes[j]) : "",
             time_text(curves.times(i)[j], curves.notes().time_format), name_of(family), fault);
    }
  }
}

Datum CurveData::operator[](std::size_t point) const {
  const auto entry = [&](std::span<const double> column, double otherwise) {
    return column.empty() ? otherwise : column[point];
  };
  const double value = values_[point], sd = entry(details_.sds, 0);
  return {times_[point], takes_logs_ ? std::log(value) : value, entry(details_.sizes, 1), entry(details_.censoring, 0),
          takes_logs_ ? sd / value : sd};
}

std::shared_ptr<const PointLikelihood> discrete_likelihood(Family family, const Curves& curves) {
  const double sizes =
      curves.sizes().empty() ? static_cast<double>(curves.observations()) : as_vector(curves.sizes()).sum();
  const double pooled = processes::total(as_vector(curves.values()).sum()) / processes::total(sizes);
  if (pooled == 0) reject("every value is 0, so there is nothing to smooth");
  if (family == Family::binary && pooled == 1) reject("every trial is a success, so there is nothing to smooth");
  return discrete_likelihood(family, pooled, family == Family::negative_binomial ? first_shape(curves) : 1, 0);
}

std::shared_ptr<const PointLikelihood> discrete_likelihood(Family family, double pooled, double shape,
                                                           double exponent) {
  if (family == Family::binary) return std::make_shared<Binomial>(pooled);
  if (family == Family::poisson) return std::make_shared<Poisson>(pooled);
  return std::make_shared<NegativeBinomial>(pooled, shape, exponent);
}

std::optional<std::string> discrete_values_warning(const Curves& curves) {
  // Normal noise would reach below zero at such values, and a rounded measurement seldom has so many.
  constexpr double kSmall = 2, kLeastSmallShare = 0.1;
  const std::span<const double> values = curves.values();
  if (processes::total(!std::ranges::all_of(values, is_count)) > 0) return std::nullopt;
  const auto count_up_to = [&](double most) { return processes::total((as_vector(values).array() <= most).count()); };
  const double all = processes::total(values.size());
  if (count_up_to(1) == all) {
    return "every value is 0 or 1, and was taken as normal, so the curves and their bands may leave that range. Try "
           "--family binary";
  }
  if (count_up_to(0) == 0 || count_up_to(kSmall) < kLeastSmallShare * all) return std::nullopt;
  return "the values are whole numbers, many of them small, and were taken as normal. If they are counts, try --family "
         "negative-binomial or poisson, or binary with --trials";
}

}  // namespace bfda
