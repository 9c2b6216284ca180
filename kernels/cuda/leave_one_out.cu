// Each point as the curve's other points predict it. LeaveOneOutPredictor has the formulas.
#include "cuda/points.cuh"

namespace bfda::cuda {
namespace {

/// For the points' precision W: W x, the part of x that the curve follows, and W times that.
struct PointTerms {
  double score, own, update, residual;
};

__global__ void leave_one_out_kernel(SplineModelView model, PointsView curves, OwnShare share, double* results) {
  const SplineCurve curve(model, curves, model.coordinates);
  const Team& team = curve.team;
  curve.form();
  curve.follow(curve.first_fit);
  team.each(model.splines,
            [&](int i) { curve.sums[i] = curve.times_band(i, [&](int j) { return curve.first_fit[j]; }); });
  curve.follow(curve.second_fit);
  curve.set_posterior_band();

  const auto terms_of = [&](const Point& point) {
    const double own = point.dot(curve.first_fit), update = point.weight * (own - point.dot(curve.second_fit));
    return PointTerms{point.weight * (point.x - own) + update / share.curves, own, update,
                      point.x + own / share.curves};
  };
  double reach = 0, pull = 0, distance = 0;
  team.each(curve.points, [&](int j) {
    const PointTerms terms = terms_of(curve.at(j));
    reach += terms.own * terms.update;
    pull += terms.update * terms.residual;
  });
  reach = team.sum(reach), pull = team.sum(pull);
  constexpr double kLeastLeft = 0.01, kRounding = 1e-13;
  const double divisor =
      share.leverage > 0 && std::isfinite(share.divisor) ? fmax(reach, 1.0) / share.leverage : share.divisor;
  const double gain = 1 / fmax(divisor - reach, kLeastLeft * divisor);
  team.each(curve.points, [&](int j) {
    const Point point = curve.at(j);
    const PointTerms terms = terms_of(point);
    const double score = terms.score + gain * terms.update * pull;
    const double diagonal =
        point.weight * fmax(1 - point.weight * point.form(curve.band), kRounding) + gain * terms.update * terms.update;
    results[2 * (curve.begin + j)] = model.unit * score / diagonal;
    results[2 * (curve.begin + j) + 1] = model.unit * model.unit / fmin(diagonal, point.weight);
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
  void queue(const PointsView& curves, bool /*test*/, double* results, cudaStream_t stream) const override {
    launch(SplineCurve::grid(curves.count, model_.view.splines, model_.view.coordinates, 0, stream),
           leave_one_out_kernel, model_.view, curves, share_, results);
  }

  DeviceSplineModel model_;
  OwnShare share_;
};

}  // namespace

std::unique_ptr<PointPass> make_leave_one_out(const GpuOptions& options, const SplineModel& model, OwnShare share) {
  return has_room(options, model.splines(), model.coordinates())
             ? std::make_unique<LeaveOneOutPass>(options, model, share)
             : nullptr;
}

}  // namespace bfda::cuda
