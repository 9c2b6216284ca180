// Chooses a smoother for some curves, and runs it over them.
#pragma once

#include "posterior/propagation.hpp"

namespace bfda {

/// For all these curves, with the model's rivals and the effects of any covariates. Unless `with_residuals`, it runs on
/// a GPU from their points on, where that is the faster.
std::unique_ptr<CurveSmoother> smoother_for(const FitState& fit, const Curves& curves, bool with_residuals);

/// Smooths the curves a tile at a time on threads, where `produce(smoother, range)` makes something of each tile. The
/// calling thread hands those to `consume` in order, and reports the progress of `phase`.
void stream_curves(const FitState& fit, const Curves& given, const Control& control, std::string_view phase,
                   const auto& produce, const auto& consume, bool with_residuals = false) {
  const WorkingValues working(fit, given, control);
  const Curves& curves = working.curves();
  const std::unique_ptr<CurveSmoother> smoother = smoother_for(fit, curves, with_residuals);
  const auto smooth = [&](std::size_t first, std::size_t end) {
    check_stop(control);
    return produce(*smoother, CurveRange{curves, first, end - first, &curves == &fit.data ? fit.first_id : 0});
  };
  parallel_stream(curves.size(), smoother->tile_size(), smooth, [&](const auto& result, std::size_t end) {
    consume(result);
    report(control, phase, static_cast<double>(end), static_cast<double>(curves.size()));
  });
}

}  // namespace bfda
