#include "selection/noise_profiles.hpp"

#include "core/dense.hpp"
#include "selection/constants.hpp"

namespace bfda {
namespace {

constexpr Index kCells = 3 * (kProfileKnots - 1) + 1;  // readings are pooled on a grid this fine in time and in level

/// Halfway between quantiles and an even spread, in rank and in distance together.
std::vector<double> knots_among(std::vector<double> places) {
  std::ranges::sort(places);
  constexpr std::size_t kTrimmed = 500;  // one in so many at each end, so that a stray place takes no knots
  const std::span<const double> inner =
      std::span(places).subspan(places.size() / kTrimmed, places.size() - 2 * (places.size() / kTrimmed));
  const double range = inner.back() - inner.front();
  std::vector<double> knots{inner.front()};
  for (std::size_t i = 1; i < inner.size(); ++i) {
    const double position =
        (static_cast<double>(i + 1) / static_cast<double>(inner.size()) + (inner[i] - inner[0]) / range) / 2;
    const bool due = position * (kProfileKnots - 1) >= static_cast<double>(knots.size()) - 1e-9;
    if (due && inner[i] > knots.back() + 1e-9 * range) knots.push_back(inner[i]);
  }
  return knots.size() > 1 ? knots : std::vector<double>();
}

/// A gamma regression with a log link: squares s on d degrees of freedom add -(d eta + s exp(-eta)) / 2 to the
/// log-likelihood of the log variance eta. That is a sum of broken lines whose second differences are penalised, as in
/// Eilers and Marx (1996). By Newton's method, with Laplace's approximation to the evidence.
class ProfileRegression {
 public:
  struct Fit {
    Vector logs;  // the overall factor, then the time's knots, then the level's
    double log_likelihood = 0, evidence = -INFINITY;
    std::array<double, 2> bends{};  // the priors' standard deviations of second differences; zero leaves a profile out
  };

  ProfileRegression(const std::vector<NoiseReading>& readings, const std::optional<Interval>& period)
      : periodic_(period.has_value()) {
    std::vector<double> times, levels;
    for (const NoiseReading& reading : readings) {
      times.push_back(reading.time);
      levels.push_back(reading.level);
    }
    shapes_[0].knots = period ? evenly_spaced(*period, kProfileKnots) : knots_among(std::move(times));
    shapes_[1].knots = knots_among(std::move(levels));
    Matrix squares = Matrix::Zero(kCells, kCells), degrees = squares;
    for (const NoiseReading& reading : readings) {
      const Index row = cell(0, reading.time), column = cell(1, reading.level);
      squares(row, column) += reading.squares;
      degrees(row, column) += reading.degrees;
    }
    const Index used = (degrees.array() > 0).count();
    design_.setZero(used, first(2));
    squares_.resize(used);
    degrees_.resize(used);
    for (Index at = 0, row = 0; at < degrees.size(); ++at) {
      if (!(degrees(at) > 0)) continue;
      squares_[row] = squares(at);
      degrees_[row] = degrees(at);
      design_(row, 0) = 1;
      for (const auto& [part, place] : {std::pair(0, at % kCells), std::pair(1, at / kCells)}) {
        if (!has(part)) continue;
        design_(row, first(part) + place / 3) += 1 - static_cast<double>(place % 3) / 3;
        design_(row, first(part) + (place + 2) / 3) += static_cast<double>(place % 3) / 3;
      }
      ++row;
    }
  }

  [[nodiscard]] bool has(int part) const { return !shapes_.at(part).knots.empty(); }
  [[nodiscard]] double degrees() const { return degrees_.sum(); }

  [[nodiscard]] Fit fit(std::array<double, 2> bends) const {
    const Matrix penalty = precision(bends);
    Fit fit{Vector::Zero(first(2)), 0, -INFINITY, bends};
    fit.logs[0] = std::log(std::max(squares_.sum() / degrees_.sum(), 1e-30));
    for (int step = 0; step < kMostIterations; ++step) {
      const Vector logs = design_ * fit.logs;
      const Vector seen = squares_.array() * (-logs).array().exp();
      const dense::Cholesky curvature(
          dense::product(design_.transpose() * ((seen + degrees_) / 4).asDiagonal(), design_) + penalty);
      if (!curvature.definite()) break;
      fit.log_likelihood = -(degrees_.dot(logs) + seen.sum()) / 2;
      fit.evidence = fit.log_likelihood - (fit.logs.dot(penalty * fit.logs) + curvature.log_determinant() -
                                           dense::Cholesky(penalty).log_determinant()) /
                                              2;
      const Vector move = curvature.inverse() * (design_.transpose() * (seen - degrees_) / 2 - penalty * fit.logs);
      const double longest = move.cwiseAbs().maxCoeff();
      if (longest < 0.01) break;
      fit.logs += move * std::min(1.0, 2 / longest);
    }
    return fit;
  }

  /// Takes the profile's mean over the readings into `overall`.
  [[nodiscard]] Profile profile(const Fit& fit, int part, const std::vector<NoiseReading>& readings,
                                double& overall) const {
    if (fit.bends.at(part) == 0) return {};
    Profile result{shapes_.at(part).knots, to_list(fit.logs.segment(first(part), first(part + 1) - first(part)))};
    double mean = 0;
    for (const NoiseReading& reading : readings)
      mean += std::log(result(part == 0 ? reading.time : reading.level)) / static_cast<double>(readings.size());
    for (double& value : result.logs) value = std::clamp(value - mean, -kWidestProfile, kWidestProfile);
    overall += mean;
    return result;
  }

 private:
  [[nodiscard]] Index first(int part) const {
    return 1 + (part > 0 ? std::ssize(shapes_[0].knots) : 0) + (part > 1 ? std::ssize(shapes_[1].knots) : 0);
  }

  [[nodiscard]] Index cell(int part, double place) const {
    if (!has(part)) return 0;
    const auto [below, share] = shapes_.at(part).locate(place);
    return std::lround(3 * (static_cast<double>(below) + share));
  }

  [[nodiscard]] Matrix precision(std::array<double, 2> bends) const {
    constexpr double kSlope = 1, kSize = 10, kFixed = 1e-4;  // standard deviations; a slope is per knot
    Matrix sum = Matrix::Zero(first(2), first(2));
    const auto hold = [&](Index at, const Vector& contrast, double sd) {
      sum.block(at, at, contrast.size(), contrast.size()) += contrast * contrast.transpose() / (sd * sd);
    };
    hold(0, Vector::Ones(1), 10 * kSize);
    for (int part = 0; part < 2; ++part) {
      const Index at = first(part), count = first(part + 1) - at;
      const double bend = bends.at(part);
      for (Index k = 0; k < count; ++k) hold(at + k, Vector::Ones(1), bend > 0 ? kSize : kFixed);
      if (bend == 0) continue;
      for (Index k = 0; k + 2 < count; ++k) hold(at + k, Eigen::Vector3d(1, -2, 1), bend);
      const Vector rise = Vector::Unit(count, count - 1) - Vector::Unit(count, 0);
      hold(at, rise, part == 0 && periodic_ ? kFixed : kSlope * static_cast<double>(count - 1));
      hold(at, Vector::Ones(count), 1);  // the overall factor has the mean
    }
    return sum;
  }

  bool periodic_;
  std::array<Profile, 2> shapes_;
  Matrix design_;
  Vector squares_, degrees_;
};

}  // namespace

Profiles fit_profiles(const std::vector<NoiseReading>& readings, NoiseParts forced, NoiseParts optional,
                      const std::optional<Interval>& period) {
  const ProfileRegression regression(readings, period);
  if (!(regression.degrees() > 0)) return {};
  const double threshold = kNotableGain + kLeastProfileGain * regression.degrees();
  const std::array<bool, 2> must{forced.by_time && regression.has(0), forced.by_level && regression.has(1)};
  const std::array<bool, 2> may{optional.by_time && regression.has(0), optional.by_level && regression.has(1)};
  const auto merit = [&](const ProfileRegression::Fit& fit) {
    return fit.evidence -
           threshold * static_cast<double>(std::ranges::count_if(fit.bends, [](double b) { return b > 0; }));
  };
  const ProfileRegression::Fit none = regression.fit({0, 0});
  ProfileRegression::Fit best =
      must[0] || must[1] ? regression.fit({must[0] ? kProfileBends[1] : 0, must[1] ? kProfileBends[1] : 0}) : none;
  // The better of the two comes first, since each can stand in for the other.
  for (int round = 0; round < 2; ++round) {
    const ProfileRegression::Fit before = best;
    for (int part = 0; part < 2; ++part) {
      for (const double bend : kProfileBends) {
        std::array bends = before.bends;
        if ((!must.at(part) && !may.at(part)) || bends.at(part) == bend) continue;
        bends.at(part) = bend;
        if (ProfileRegression::Fit trial = regression.fit(bends); merit(trial) > merit(best)) best = std::move(trial);
      }
    }
    if (best.bends == before.bends) break;
  }
  Profiles result{.log_factor = best.logs[0],
                  .penalty = (best.log_likelihood - best.evidence) - (none.log_likelihood - none.evidence)};
  result.by_time = regression.profile(best, 0, readings, result.log_factor);
  result.by_level = regression.profile(best, 1, readings, result.log_factor);
  return result;
}

}  // namespace bfda
