// What a family asks of the curves, and how they reach the link's scale.
#pragma once

#include <bfda/curves.hpp>

#include "model/family_kinds.hpp"
#include "model/point_likelihood.hpp"

namespace bfda {

/// Throws InputError, naming the curve and the time, for a value that the family cannot have, and for details of the
/// points that it cannot use.
void require_possible(Family family, const Curves& curves);

/// The observations of one of the curves as they were given.
class CurveData {
 public:
  CurveData(Family family, const Curves& curves, std::size_t curve)
      : takes_logs_(family == Family::lognormal),
        times_(curves.times(curve)),
        values_(curves.values(curve)),
        details_(curves.details(curve)) {}

  [[nodiscard]] std::size_t size() const { return times_.size(); }
  [[nodiscard]] std::span<const double> times() const { return times_; }
  [[nodiscard]] Datum operator[](std::size_t point) const;

 private:
  bool takes_logs_;
  std::span<const double> times_, values_;
  PointDetails details_;
};

/// The last two are the negative binomial's.
std::shared_ptr<const PointLikelihood> discrete_likelihood(Family family, double pooled, double shape, double exponent);
/// For a discrete family and all processes' curves. The negative binomial's shape is a first guess.
std::shared_ptr<const PointLikelihood> discrete_likelihood(Family family, const Curves& curves);

/// A warning if all processes' values are 0 or 1, or small counts.
std::optional<std::string> discrete_values_warning(const Curves& curves);

}  // namespace bfda
