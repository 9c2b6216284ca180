#include "io/levels_file.hpp"

#include "io/model_file.hpp"

namespace bfda {
namespace {

void write_level(const NetcdfGroup& group, const Level& level) {
  group.set("weight", level.weight);
  group.set("units", level.units);
  group.put("loadings", to_list(level.loadings));
  group.put("leading", to_list(level.leading));
  group.put("rest", to_list(level.rest));
  group.put("kernel", to_list(level.kernel));
}

Level read_level(const NetcdfGroup& group, Index splines, Index rank) {
  const auto matrix = [&](const char* name, Index rows) -> Matrix {
    return as_vector(group.get(name, rows * rank)).reshaped(rows, rank);
  };
  const std::vector<double> rest = group.get("rest");
  require(rest.size() % splines == 0 && group.number("weight") > 0 && group.number("units") > 0, "subjects' levels");
  return {{matrix("loadings", splines), matrix("leading", rank),
           as_vector(rest).reshaped(splines, std::ssize(rest) / splines)},
          matrix("kernel", rank),
          group.number("weight"),
          group.number("units")};
}

}  // namespace

void write_levels(const NetcdfGroup& group, const SubjectLevels& levels) {
  write_level(group.add_group("between"), levels.between);
  write_level(group.add_group("within"), levels.within);
}

std::shared_ptr<const SubjectLevels> read_levels(const NetcdfGroup& group, Index splines) {
  const Index rank = as_square(group.group("between").get("leading")).rows();
  require(rank > 0 && rank <= kLargestSubjectRank, "subjects' levels");
  return std::make_shared<SubjectLevels>(SubjectLevels{read_level(group.group("between"), splines, rank),
                                                       read_level(group.group("within"), splines, rank)});
}

std::size_t stored_values(const SubjectLevels& levels) {
  constexpr std::size_t kOverhead = 60'000;
  return kOverhead + 2 * (2 * levels.between.loadings.size() + levels.between.rest.size() + levels.within.rest.size());
}

}  // namespace bfda
