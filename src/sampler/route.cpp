#include "sampler/route.hpp"

#include <fmt/format.h>

#include "model/marginalised_terms.hpp"

namespace bfda {

Route choose_route(const DataSummary& data, const WhitenedPrior& prior) {
  if (prior.model.levels) {
    return {RouteKind::subjects, subject_pass_work(prior.model.rank(), data.curves, prior.patterns),
            "the curves have subjects"};
  }
  const double patterns = prior.patterns;
  const int rank = prior.model.rank();
  const double combinations = 2 * rank + 1;
  Route route{RouteKind::per_curve, pass_work(rank, patterns, data.curves),
              fmt::format("no set of times has more than 2K + 1 = {} curves", combinations)};
  const double collapsed = pass_work(rank, patterns, std::min(data.curves, patterns * combinations));
  if (patterns > data.patterns && patterns + combinations > data.curves) {
    route.reason = "the curves' points have weights of their own";
  } else if (data.commonest > combinations && collapsed <= route.work) {
    route = {RouteKind::collapsed, collapsed,
             fmt::format("{} combinations stand for the {:.0f} curves that share their times", combinations,
                         data.commonest)};
  }
  if (prior.model.find<FixedDirections>() != nullptr)
    route.reason += fmt::format("; only the {} leading directions are sampled", rank);
  route.reason += fmt::format("; a pass takes about {:.1e} multiply-adds", route.work);
  route.factors = patterns;
  return route;
}

}  // namespace bfda
