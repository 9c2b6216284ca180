#include "sampler/route.hpp"

#include <fmt/core.h>

namespace bfda {

Route choose_route(const Survey& survey, int rank) {
  const double combinations = 2 * rank + 1;
  Route route{RouteKind::per_curve, pass_work(rank, survey.patterns, survey.curves),
              fmt::format("no set of times has more than 2K + 1 = {} curves", combinations)};
  const double collapsed = pass_work(rank, survey.patterns, std::min(survey.curves, survey.patterns * combinations));
  if (survey.commonest > combinations && collapsed <= route.work) {
    route = {RouteKind::collapsed, collapsed,
             fmt::format("{} combinations stand for the {:.0f} curves that share their times", combinations,
                         survey.commonest)};
  }
  route.reason += fmt::format("; a pass takes about {:.1e} multiply-adds", route.work);
  return route;
}

}  // namespace bfda
