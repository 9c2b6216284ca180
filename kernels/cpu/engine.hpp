#pragma once

#include "common/engine.hpp"

namespace bfda::cpu {

std::unique_ptr<Engine> make_engine(const CurveStatistics& curves, const EngineSettings& settings);
std::unique_ptr<Smoother> make_smoother(const std::vector<Population>& populations, std::uint64_t seed);

}  // namespace bfda::cpu
