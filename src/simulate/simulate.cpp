#include <algorithm>
#include <bfda/errors.hpp>
#include <bfda/simulate.hpp>
#include <numeric>

#include "basis/matern.hpp"
#include "common/host_random.hpp"
#include "common/parallel.hpp"
#include "core/dense.hpp"
#include "core/limits.hpp"
#include "core/options.hpp"

namespace bfda {
namespace {

struct SimulatedCurve {
  std::vector<double> times;
  Vector truth;
  Vector values;
};

/// The paper's process. Not for two threads at once.
class Process {
 public:
  explicit Process(const SimulateOptions& options) : options_(options), matern_(options.nu) {}

  [[nodiscard]] Vector mean(std::span<const double> times) const { return 3 * gain(times) * (4 * warped(times)).sin(); }

  Matrix covariance(std::span<const double> times) {
    const Vector sd = options_.sd * gain(times);
    return sd.asDiagonal() * matern_.among(warped(times) / options_.rho) * sd.asDiagonal();
  }

  /// A smooth kernel is singular to rounding, so it gets the least ridge that lets it be factored.
  dense::Panel root(std::span<const double> times) {
    const Matrix matrix = covariance(times);
    for (int digits = 12; digits > 0; --digits) {
      dense::Panel factor(matrix);
      factor.view().diagonal() *= 1 + std::pow(10.0, -digits);
      if (dense::factor_in_place(factor)) return factor;
    }
    throw InputError("--sd, --rho and --domain give a covariance that cannot be factored");
  }

 private:
  [[nodiscard]] Eigen::ArrayXd gain(std::span<const double> times) const {
    return options_.nonstationary ? Eigen::ArrayXd(as_vector(times).array() + 0.5)
                                  : Eigen::ArrayXd::Ones(std::ssize(times));
  }
  [[nodiscard]] Eigen::ArrayXd warped(std::span<const double> times) const {
    return as_vector(times).unaryExpr(
        [&](double t) { return options_.nonstationary ? std::pow(t, options_.warp) : t; });
  }

  const SimulateOptions& options_;
  MaternTable matern_;
};

Vector normals(const SimulateOptions& options, Purpose purpose, std::uint32_t curve, Index count) {
  dense::Panel row(1, count);
  dense::fill_normals({options.seed, 0, 0, purpose}, &curve, row);
  return row.view().transpose();
}

/// Keeps a random share of the points, at least one.
void drop_points(const SimulateOptions& options, const Random& random, SimulatedCurve& curve) {
  std::vector<Index> order(curve.times.size());
  std::iota(order.begin(), order.end(), 0);
  const Index kept = std::max<Index>(1, std::lround(options.keep * static_cast<double>(order.size())));
  for (Index j = 0; j < kept; ++j) {
    std::swap(order[j], order[j + static_cast<Index>(random.uniform(j) * static_cast<double>(std::ssize(order) - j))]);
  }
  order.resize(kept);
  std::sort(order.begin(), order.end());
  curve = {to_list(as_vector(curve.times)(order)), curve.truth(order), curve.values(order)};
}

SimulatedCurve draw_curve(const SimulateOptions& options, const std::vector<double>& grid,
                          const dense::Panel& grid_root, Process& process, std::uint32_t index) {
  const Random random({options.seed, 0, 0, Purpose::simulate_times}, index);
  const Index points = std::ssize(grid);
  SimulatedCurve curve{grid, normals(options, Purpose::simulate_signal, index, points), {}};
  if (options.design == Design::random) {
    for (Index j = 0; j < points; ++j)
      curve.times[j] = std::lerp(options.domain.from, options.domain.to, random.uniform(j));
    std::sort(curve.times.begin(), curve.times.end());
    curve.truth = process.root(curve.times).view() * curve.truth;
  } else {
    curve.truth = grid_root.view() * curve.truth;
  }
  curve.truth += process.mean(curve.times);
  curve.values = curve.truth + options.sd / options.snr * normals(options, Purpose::simulate_noise, index, points);
  if (options.design == Design::sparse) drop_points(options, random, curve);
  return curve;
}

}  // namespace

Simulation simulate(const SimulateOptions& options) {
  validate(options);
  const ThreadLimit threads(options.threads);
  Simulation simulation;
  simulation.grid = options.grid.empty() ? evenly_spaced(options.domain, options.points) : options.grid;
  require_memory(options.curves * (200 + 48 * static_cast<double>(simulation.grid.size())), "the simulation",
                 "lower -n or -p");
  Process process(options);
  simulation.mean = to_list(process.mean(simulation.grid));
  simulation.covariance = to_list(process.covariance(simulation.grid));
  const dense::Panel grid_root = process.root(simulation.grid);

  CurvesBuilder builder;
  std::size_t number = 0;
  simulation.truth.reserve(options.curves * simulation.grid.size());
  parallel_stream(
      options.curves, 512,
      [&](std::size_t first, std::size_t end) {
        Process own(options);
        std::vector<SimulatedCurve> curves;
        for (std::size_t i = first; i < end; ++i)
          curves.push_back(draw_curve(options, simulation.grid, grid_root, own, i));
        return curves;
      },
      [&](const std::vector<SimulatedCurve>& curves, std::size_t /*end*/) {
        for (const SimulatedCurve& curve : curves) {
          builder.add(std::to_string(++number), curve.times, {curve.values.data(), curve.times.size()});
          simulation.truth.insert(simulation.truth.end(), curve.truth.begin(), curve.truth.end());
        }
      });
  simulation.data = builder.build();
  return simulation;
}

}  // namespace bfda
