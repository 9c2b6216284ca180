#include <algorithm>

#include "common/parallel.hpp"
#include "cpu/cpu.hpp"
#include "cpu/groups.hpp"
#include "cpu/lanes.hpp"

namespace bfda {
namespace {

using namespace cpu;

class CpuSmoother final : public Smoother {
 public:
  CpuSmoother(const std::vector<Population>& populations, std::uint64_t seed)
      : seed_(seed), precisions_(populations.size()) {
    parallel_for(populations.size(), [&](std::size_t j) {
      const Population& population = populations[j];
      const auto rank = static_cast<Eigen::Index>(population.mean.size());
      precisions_[j].set(Panel(Eigen::Map<const Eigen::MatrixXd>(population.root.data(), rank, rank)),
                         Eigen::Map<const Eigen::VectorXd>(population.mean.data(), rank), population.noise_precision);
    });
    for (const Precision& precision : precisions_) {
      lanes_.push_back({precision.packed.data(), precision.noise_precision, residual_address(seed, lanes_.size())});
    }
  }

  [[nodiscard]] CurveMoments moments(const CurveStatistics& curves) const override {
    CurveMoments result(curves, precisions_.size());
    lane_moments(curves.lone, curves.rank, lanes_, result);
    std::vector<std::size_t> first{curves.lone.count};
    for (const CurveGroup& group : curves.groups) first.push_back(first.back() + group.ids.size());
    parallel_for(curves.groups.size(), [&](std::size_t g) {
      group_moments(curves.groups[g], precisions_, seed_, curves.lone.count + g, first[g], result);
    });
    if (std::any_of(result.draws.begin(), result.draws.end(), [](double value) { return !std::isfinite(value); })) {
      throw FactorisationError();
    }
    return result;
  }

 private:
  std::uint64_t seed_;
  std::vector<Precision> precisions_;
  std::vector<LanePopulation<double>> lanes_;
};

}  // namespace

std::unique_ptr<Smoother> CpuBackend::smoother(const std::vector<Population>& populations, std::uint64_t seed) const {
  return std::make_unique<CpuSmoother>(populations, seed);
}

}  // namespace bfda
