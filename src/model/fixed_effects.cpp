#include "model/fixed_effects.hpp"

#include "common/parallel.hpp"

namespace bfda {

Matrix FixedEffects::design(const CurveRange& range) const {
  return table.of({range.count > 0 ? &range.curves.name(range.first) : nullptr, range.count}).colwise() - centres;
}

void FixedEffects::add_offsets(const CurveRange& range, std::vector<double>& offsets) const {
  constexpr std::size_t kBlock = 1024;
  offsets.resize(range.points_before(range.first + range.count));
  parallel_ranges(range.count, kBlock, [&](std::size_t begin, std::size_t end) {
    const Matrix block = shifts(design({range.curves, range.first + begin, end - begin}));
    double* offset = &offsets[range.points_before(range.first + begin)];
    for (std::size_t i = begin; i < end; ++i) {
      for (const BasisRow& row : basis.at(range.curves.times(range.first + i)))
        *offset++ += row.values.dot(block.col(static_cast<Index>(i - begin)).segment<4>(row.first));
    }
  });
}

}  // namespace bfda
