// Each point as the curve's other points predict it. HeldOutPredictor has the formulas.
#include "cuda/points.cuh"

namespace bfda::cuda {
namespace {

/// For the points' precision W: W x, the part of x that the curve follows, and W times that.
struct PointTerms {
  double score, own, lift, residual;
};

__global__ void held_out_kernel(LawView law, PointsView curves, OwnShare share, double* results) {
  const SplineCurve curve(law, curves, law.coordinates);
  const Team& team = curve.team;
  curve.form();
  curve.follow(curve.first_fit);
  team.each(law.splines,
            [&](int i) { curve.sums[i] = curve.times_band(i, [&](int j) { return curve.first_fit[j]; }); });
  curve.follow(curve.second_fit);
  curve.set_posterior_band();

  const auto terms_of = [&](const Point& point) {
    const double own = point.dot(curve.first_fit), lift = point.weight * (own - point.dot(curve.second_fit));
    return PointTerms{point.weight * (point.x - own) + lift / share.curves, own, lift, point.x + own / share.curves};
  };
  double reach = 0, pull = 0, distance = 0;
  team.each(curve.points, [&](int j) {
    const PointTerms terms = terms_of(curve.at(j));
    reach += terms.own * terms.lift;
    pull += terms.lift * terms.residual;
  });
  reach = team.sum(reach), pull = team.sum(pull);
  constexpr double kLeastLeft = 0.01, kRounding = 1e-13;
  const double divisor =
      share.leverage > 0 && std::isfinite(share.divisor) ? fmax(reach, 1.0) / share.leverage : share.divisor;
  const double gain = 1 / fmax(divisor - reach, kLeastLeft * divisor);
  team.each(curve.points, [&](int j) {
    const Point point = curve.at(j);
    const PointTerms terms = terms_of(point);
    const double score = terms.score + gain * terms.lift * pull;
    const double diagonal =
        point.weight * fmax(1 - point.weight * point.form(curve.band), kRounding) + gain * terms.lift * terms.lift;
    results[2 * (curve.begin + j)] = law.unit * score / diagonal;
    results[2 * (curve.begin + j) + 1] = law.unit * law.unit / fmin(diagonal, point.weight);
    distance += score * terms.residual;
  });
  distance = team.sum(distance);
  if (team.lane == 0) results[2 * curves.offsets[curves.count] + blockIdx.x] = distance;
}

class HeldOutPass final : public TilePass {
 public:
  HeldOutPass(const GpuOptions& options, const SplineLaw& law, OwnShare share)
      : TilePass(options), law_(law), share_(share) {}

 private:
  [[nodiscard]] std::size_t result_size(const CurvePoints& curves) const override {
    return 2 * curves.times.size() + curves.ids.size();
  }
  void queue(const PointsView& curves, bool /*test*/, double* results, cudaStream_t stream) const override {
    launch(SplineCurve::grid(curves.count, law_.view.splines, law_.view.coordinates, 0, stream), held_out_kernel,
           law_.view, curves, share_, results);
  }

  DeviceLaw law_;
  OwnShare share_;
};

}  // namespace

std::unique_ptr<PointPass> make_held_out(const GpuOptions& options, const SplineLaw& law, OwnShare share) {
  return has_room(options, law.splines(), law.coordinates()) ? std::make_unique<HeldOutPass>(options, law, share)
                                                             : nullptr;
}

}  // namespace bfda::cuda
