#include "model/fixed_effects.hpp"

#include "common/parallel.hpp"

namespace bfda {

Matrix FixedEffects::design(const Curves& curves, std::size_t first, std::size_t count) const {
  return table.of({count > 0 ? &curves.name(first) : nullptr, count}).colwise() - centres;
}

std::vector<double> FixedEffects::offsets(const Curves& curves, std::size_t first, std::size_t count) const {
  constexpr std::size_t kBlock = 1024;
  const Matrix all = design(curves, first, count);
  std::vector<double> values(curves.offset(first + count) - curves.offset(first));
  parallel_ranges(count, kBlock, [&](std::size_t begin, std::size_t end) {
    for (std::size_t i = begin; i < end; ++i) {
      const Vector own = basis.evaluate(curves.times(first + i), shifts(all.col(static_cast<Index>(i))));
      std::ranges::copy(own, &values[curves.offset(first + i) - curves.offset(first)]);
    }
  });
  return values;
}

}  // namespace bfda
