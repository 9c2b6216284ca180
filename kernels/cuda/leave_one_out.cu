// Each point as the curve's other points predict it. LeaveOneOutPredictor has the formulas.
#include "cuda/points.cuh"

namespace bfda::cuda {
namespace {

/// For the points' precision W: W x, the part of x that the curve follows, and W times that.
struct PointTerms {
  double score, own, update, residual;
};

/// The coefficients that follow the values, and those that follow the former's values in turn.
struct Fits {
  double *first, *second;
};

/// It leaves the band of the coefficients' covariance in the curve's.
template <class Curve>
__device__ __forceinline__ Fits follow_twice(const Curve& curve, const Loadings& loadings) {
  const Team& team = curve.team;
  const int splines = curve.model.splines, size = curve.model.coordinates;
  const Fits fits{curve.scratch() + kReach, curve.scratch() + 2 * kReach + splines};
  double* whitened = fits.second + splines;
  team.each(splines + 2 * kReach, [&](int at) {
    const int i = at - kReach;
    fits.first[i] = i >= 0 && i < splines ? -loadings(size, i) : 0;
  });
  team.each(splines, [&](int i) { fits.second[i] = times_band(curve.band, i, [&](int j) { return fits.first[j]; }); });
  team.each(size, [&](int c) {
    double sum = 0;
    for (int i = 0; i < splines; ++i) sum += loadings(c, i) * fits.second[i];
    whitened[c] = sum;
  });
  team.each(splines, [&](int i) {
    double sum = 0, band[kReach + 1] = {};
    for (int c = 0; c < size; ++c) sum += loadings(c, i) * whitened[c];
    fits.second[i] = sum;
    loadings.add_fixed_band(size, i, band);
    BFDA_UNROLL
    for (int d = 0; d <= kReach; ++d) curve.band[kBandWidth * i + d] = band[d];
  });
  return fits;
}

template <bool InShared>
__global__ void __launch_bounds__(kThreads, kLeastBlocks)
    leave_one_out_kernel(SplineModelView model, PointsView curves, OwnShare share, double* joints, double* scratch,
                         double* results) {
  const SplineCurve<InShared> curve(model, curves, joints);
  const Team& team = curve.team;
  const Loadings loadings(scratch, model, static_cast<int>(blockIdx.x));
  curve.form();
  curve.store_loadings(loadings);
  const Fits fits = follow_twice(curve, loadings);

  const double of_mean = 1 / share.curves;
  const auto terms_of = [&](const Point& point) {
    const double own = point.dot(fits.first), update = point.weight * (own - point.dot(fits.second));
    return PointTerms{point.weight * (point.x - own) + update * of_mean, own, update, point.x + own * of_mean};
  };
  double form = 0, pull = 0, distance = 0;
  team.each(curve.points.count, [&](int j) {
    const PointTerms terms = terms_of(curve.points.at(j));
    form += terms.own * terms.update;
    pull += terms.update * terms.residual;
  });
  form = team.sum(form), pull = team.sum(pull);
  constexpr double kRounding = 1e-13;
  const double gain = share.gain(form);
  team.each(curve.points.count, [&](int j) {
    const Point point = curve.points.at(j);
    const PointTerms terms = terms_of(point);
    const double score = terms.score + gain * terms.update * pull;
    const double diagonal =
        point.weight * fmax(1 - point.weight * point.form(curve.band), kRounding) + gain * terms.update * terms.update;
    results[2 * (curve.points.begin + j)] = model.unit * score / diagonal;
    results[2 * (curve.points.begin + j) + 1] = model.unit * model.unit / fmin(diagonal, point.weight);
    distance += score * terms.residual;
  });
  distance = team.sum(distance);
  if (team.lane == 0) results[2 * curves.offsets[curves.count] + blockIdx.x] = distance;
}

class LeaveOneOutPass final : public TilePass {
 public:
  LeaveOneOutPass(const GpuOptions& options, const SplineModel& model, OwnShare share)
      : TilePass(options), model_(model), share_(share) {}

 private:
  [[nodiscard]] std::size_t result_size(const CurvePoints& curves) const override {
    return 2 * curves.times.size() + curves.ids.size();
  }
  void queue(const PointsView& curves, bool /*test*/, double* results, DeviceBytes& workspace,
             const Stream& stream) const override {
    const CurveBlocks blocks(model_.view);
    const auto [joints, loadings] = place_in(workspace, [&](Arena& arena) {
      double* first = arena.take<double>(blocks.joint_values(curves.count));
      return std::pair(first, arena.take<double>(curves.count * Loadings::size(model_.view)));
    });
    launch(blocks.grid(curves.count, stream),
           blocks.in_shared ? leave_one_out_kernel<true> : leave_one_out_kernel<false>, model_.view, curves, share_,
           joints, loadings, results);
  }

  DeviceSplineModel model_;
  OwnShare share_;
};

}  // namespace

std::unique_ptr<PointPass> make_leave_one_out(const GpuOptions& options, const SplineModel& model, OwnShare share) {
  return has_room(options, model) ? std::make_unique<LeaveOneOutPass>(options, model, share) : nullptr;
}

}  // namespace bfda::cuda
