// One curve's points, worked on by a block in its shared memory. All is in double precision, and in the model's unit.
#pragma once

#include "cuda/memory.cuh"
#include "cuda/team.cuh"

namespace bfda::cuda {

/// A SplineModel in device memory.
struct SplineModelView {
  const double *knots, *mean, *root, *fine;
  int splines, order, coordinates, fixed;
  double period_start, period, unit;
};

/// Some of a CurvePoints in device memory. The offsets count from the first of them all.
struct PointsView {
  std::size_t* offsets;
  std::uint32_t* ids;
  double *times, *values, *weights;
  int count;
};

struct Point {
  int first;  // of the four splines
  double basis[4];
  double weight;
  double x;  // the value, less the mean

  [[nodiscard]] __device__ double dot(const double* coefficients) const {
    const double* own = coefficients + first;
    return basis[0] * own[0] + basis[1] * own[1] + basis[2] * own[2] + basis[3] * own[3];
  }
  /// b' C b, from C's band.
  [[nodiscard]] __device__ double form(const double* band) const {
    double sum = 0;
    for (int i = 0; i < 4; ++i) {
      for (int j = i; j < 4; ++j) sum += (i == j ? 1 : 2) * basis[i] * basis[j] * band[4 * (first + i) + j - i];
    }
    return sum;
  }
};

/// Cox and de Boor's recurrence. Beyond the end knots, the end pieces continue.
__device__ inline Point basis_at(const SplineModelView& model, double time) {
  constexpr double kRounding = 1e-9;  // of a period
  if (model.period > 0)
    time =
        fmax(model.period_start, time - model.period * floor((time - model.period_start) / model.period + kRounding));
  int interval = model.order - 1;
  for (int end = model.splines; end - interval > 1;) {
    const int middle = (interval + end) / 2;
    (time >= model.knots[middle] ? interval : end) = middle;
  }
  const int lowest = interval + 1 - model.order;
  Point point{lowest < model.splines - 4 ? lowest : model.splines - 4, {}, 1, 0};
  double* values = point.basis + (lowest - point.first);
  const double* knot = model.knots + interval + 1;
  values[0] = 1;
  for (int degree = 1; degree < model.order; ++degree) {
    double carried = 0;
    for (int j = 0; j < degree; ++j) {
      const double share = values[j] / (knot[j] - knot[j - degree]);
      values[j] = carried + share * (knot[j] - time);
      carried = share * (time - knot[j - degree]);
    }
    values[degree] = carried;
  }
  return point;
}

/// With A = B'WB and the root F, its `joint` triangle is F'AF with 1 added for each fixed coordinate, and below that
/// the row [x'WBF, x'Wx].
struct SplineCurve {
  Team team = Team::block();
  SplineModelView model;
  PointsView curves;
  std::size_t begin = curves.offsets[blockIdx.x] - curves.offsets[0];
  int points = static_cast<int>(curves.offsets[blockIdx.x + 1] - curves.offsets[blockIdx.x]);
  Point* staged = reinterpret_cast<Point*>(shared_memory() + kSumBytes);
  double* band = reinterpret_cast<double*>(staged + kWarp);
  double* sums = band + 4 * model.splines;
  double* first_fit = sums + model.splines;  // two vectors of coefficients
  double* second_fit = first_fit + model.splines;
  double* vector = second_fit + model.splines;  // of coordinates
  Triangle<double> joint;

  /// There is room for `room` coordinates, and the kernel's own values follow the triangle.
  __device__ SplineCurve(const SplineModelView& its_model, const PointsView& all, int room)
      : model(its_model), curves(all), joint{vector + room} {}

  static std::size_t shared_bytes(int splines, int room, int extra = 0) {
    return kSumBytes + kWarp * sizeof(Point) +
           sizeof(double) * (7 * static_cast<std::size_t>(splines) + room + packed_index(room + 1, 0) + extra);
  }
  static Launch grid(int curves, int splines, int room, int extra, cudaStream_t stream) {
    constexpr int kLargestForWarp = 48;
    return {static_cast<std::size_t>(curves), room <= kLargestForWarp ? kWarp : kThreads,
            shared_bytes(splines, room, extra), stream};
  }

  [[nodiscard]] __device__ double root(int spline, int coordinate) const {
    return model.root[spline * model.coordinates + coordinate];
  }

  [[nodiscard]] __device__ Point at(int index) const {
    Point point = basis_at(model, curves.times[begin + index]);
    point.x = (curves.values[begin + index] - point.dot(model.mean)) / model.unit;
    if (curves.weights != nullptr) point.weight = curves.weights[begin + index];
    double fine = 0;
    for (int i = 0; model.fine != nullptr && i < 4; ++i)
      fine += point.basis[i] * point.basis[i] * model.fine[point.first + i];
    point.weight /= 1 + point.weight * fine;
    return point;
  }

  /// Sets A's band and `sums` = B'We, for e = value(index, point), and returns e'We. Each spline has one thread.
  template <class Value>
  __device__ double accumulate(const Value& value) const {
    team.each(5 * model.splines, [&](int at) { band[at] = 0; });
    double squares = 0;
    for (int first = 0; first < points; first += kWarp) {
      const int count = points - first < kWarp ? points - first : kWarp;
      team.each(count, [&](int j) {
        Point point = at(first + j);
        point.x = value(first + j, point);
        squares += point.weight * point.x * point.x;
        staged[j] = point;
      });
      for (const Point* point = staged; point != staged + count; ++point) {
        const int i = (team.lane - point->first) & (team.size - 1);
        if (i >= 4) continue;
        const double weighted = point->weight * point->basis[i];
        sums[point->first + i] += weighted * point->x;
        for (int j = i; j < 4; ++j) band[4 * (point->first + i) + j - i] += weighted * point->basis[j];
      }
      team.sync();  // the staged points have been read
    }
    return team.sum(squares);
  }

  /// Entry i of A times a vector.
  template <class Entry>
  [[nodiscard]] __device__ double times_band(int i, const Entry& entry) const {
    double sum = band[4 * i] * entry(i);
    for (int d = 1; d < 4; ++d) {
      if (i + d < model.splines) sum += band[4 * i + d] * entry(i + d);
      if (i - d >= 0) sum += band[4 * (i - d) + d] * entry(i - d);
    }
    return sum;
  }

  [[nodiscard]] __device__ double onto_coordinate(int coordinate, const double* coefficients) const {
    double sum = 0;
    for (int i = 0; i < model.splines; ++i) sum += root(i, coordinate) * coefficients[i];
    return sum;
  }

  /// F times the leading `count` entries of `vector`.
  __device__ void expand(int count, double* coefficients) const {
    team.each(model.splines, [&](int i) {
      coefficients[i] = 0;
      for (int c = 0; c < count; ++c) coefficients[i] += root(i, c) * vector[c];
    });
  }

  /// Forms the triangle, and factors its fixed columns.
  __device__ void form() const {
    const int size = model.coordinates;
    const double squares = accumulate([](int /*index*/, const Point& point) { return point.x; });
    if (team.lane == 0) joint(size, size) = squares;
    for (int c = 0; c < size; ++c) {
      team.each(model.splines, [&](int i) { first_fit[i] = times_band(i, [&](int j) { return root(j, c); }); });
      team.each(size + 1 - c, [&](int below) {
        joint(c + below, c) = c + below == size
                                  ? onto_coordinate(c, sums)
                                  : onto_coordinate(c + below, first_fit) + (below == 0 && c < model.fixed ? 1 : 0);
      });
    }
    factor(team, joint, model.fixed, size + 1);
  }

  /// Integrates the fixed coordinates out of the rest, which is returned: [G; h', x'x].
  [[nodiscard]] __device__ Triangle<double> reduce() const {
    const Triangle<double> rest{joint.values, model.fixed};
    team.each(packed_index(model.coordinates - model.fixed + 1, 0), [&](int e) {
      const Place at = unpack_index(e);
      double sum = 0;
      for (int k = 0; k < model.fixed; ++k) sum += joint(model.fixed + at.row, k) * joint(model.fixed + at.column, k);
      rest(at.row, at.column) -= sum;
    });
    return rest;
  }

  /// What the fixed coordinates follow of the values whose B'We is in `sums`.
  __device__ void follow(double* coefficients) const {
    team.each(model.fixed, [&](int c) { vector[c] = onto_coordinate(c, sums); });
    solve_forward(team, joint, vector, model.fixed);
    solve_backward(team, joint, vector, model.fixed);
    expand(model.fixed, coefficients);
  }

  /// From the whole factor L, sets the band to that of F (L L')^-1 F'.
  __device__ void set_posterior_band() const {
    invert(team, joint, model.coordinates);
    team.each(model.splines, [&](int i) {
      double entries[4] = {};
      for (int r = 0; r < model.coordinates; ++r) {
        double sum = 0;
        for (int c = 0; c < model.coordinates; ++c) sum += (c < r ? joint(r, c) : joint(c, r)) * root(i, c);
        for (int d = 0; d < 4 && i + d < model.splines; ++d) entries[d] += sum * root(i + d, r);
      }
      for (int d = 0; d < 4; ++d) band[4 * i + d] = entries[d];
    });
  }
};

}  // namespace bfda::cuda
