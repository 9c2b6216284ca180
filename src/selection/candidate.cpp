#include "selection/candidate.hpp"

#include "selection/screening.hpp"

namespace bfda {
namespace {

/// The search that lost still shows what else could be true. So the winner's mean gets the error E + w C + d d', for
/// the rival's own error E, its covariance C and the difference d of the means. The share w = (12 / n)^2 is whole only
/// where a curve's n points are too few to rule C out.
void add_rival_variance(const Candidate& loser, Candidate& winner) {
  constexpr double kFewPoints = 12;
  const Candidate rival = loser.moved_to(winner.interpolation);
  const double points = count_points(rival.curves) / static_cast<double>(rival.curves.size());
  const Vector apart = rival.mean - winner.mean;
  winner.mean_error +=
      rival.mean_error + std::min(1.0, std::pow(kFewPoints / points, 2)) * rival.covariance + apart * apart.transpose();
}

/// Whether the shaped process is better beyond doubt. Its many weights gain a little on any data, so a small gain
/// counts only if its leave-one-out errors bear it out.
bool beats_matern(const DataSummary& data, const Candidate& shaped, const Candidate& matern, bool can_leave_out) {
  constexpr double kSmallGain = 0.01;  // of log-likelihood, per point
  const double gain = shaped.score - matern.score;
  if (!(gain > kPlausibleLoss)) return false;
  if (!can_leave_out) return true;
  const Vector own = shaped.likelihood(data, false).leave_one_out_errors(shaped.parameters());
  const Vector standard = matern.likelihood(data, false).leave_one_out_errors(matern.parameters());
  return gain > kSmallGain * count_points(matern.curves) ? !predicts_worse(own, standard)
                                                         : predicts_worse(standard, own);
}

Candidate with_settings_of(const Candidate& matern, Candidate shaped) {
  shaped.settings.insert(shaped.settings.begin(), matern.settings.begin(), matern.settings.end());
  return shaped;
}

}  // namespace

Candidate Candidate::moved_to(Interpolation other) const {
  const Matrix identity = Matrix::Identity(interpolation.size(), interpolation.size());
  const Matrix across = interpolation.basis().evaluate(other.sites(), interpolation.coefficients(identity));
  Candidate moved = *this;
  moved.interpolation = std::move(other);
  moved.mean = across * mean;
  for (Matrix* matrix : {&moved.mean_error, &moved.covariance})
    *matrix = dense::product(dense::product(across, *matrix), across.transpose());
  return moved;
}

double points_per_site(const DataSummary& data, Index sites) {
  return data.mean_weight * data.observations / data.curves / static_cast<double>(sites);
}

double negligible_variance(const DataSummary& data, Index sites, double noise_variance) {
  constexpr double kToOne = 0.002;  // a curve's signal over its noise
  constexpr double kToAll = 0.1;    // the same, in standard errors of its estimate from all curves
  return std::min(kToOne, kToAll / std::sqrt(data.curves)) * noise_variance / points_per_site(data, sites);
}

Candidate best_process(const DataSummary& data, const PriorSettings& options, Candidate first, const Control& control) {
  if (!options.leaves_kernel_free()) return first;
  // The finest parts can stand in for noise at any time, so the quietest time would set the noise of all the others,
  // and decide between the processes. Both are settled without such times.
  const auto others =
      data.known_variance ? nullptr : without_quiet_times(first.curves, first.noise_variance * data.variance());
  DataSummary elsewhere = data;
  if (others) elsewhere.sample.assign(others->curves().begin(), others->curves().end());
  const Candidate rival = others ? search_matern(elsewhere, options, control, &first) : first;
  std::optional<Candidate> shaped = search_shaped(data, options, rival, noise_floor(data), control);
  if (!shaped) return first;
  first.noise_ceiling = shaped->noise_ceiling;
  if (rival.score > shaped->score - kPlausibleLoss)
    shaped->noise_ceiling = std::max(shaped->noise_ceiling, first.noise_variance);

  constexpr std::size_t kLongestCompared = 300;  // leaving out each point of a longer curve costs too much
  const bool can_leave_out =
      std::ranges::all_of(first.curves, [](const CurveView& curve) { return curve.times.size() <= kLongestCompared; });
  const bool wins = beats_matern(data, *shaped, rival, can_leave_out);
  // A Matern that does as well elsewhere may yet be unable to stay at exact values, or to leave them.
  if (others && (wins || first.noise_is_bounded)) {
    std::optional<Candidate> overall =
        search_shaped(data, options, first, wins ? shaped->noise_variance : rival.noise_variance, control);
    if (!overall) return first;
    overall->noise_ceiling = std::max(overall->noise_ceiling, shaped->noise_ceiling);
    overall->noise_is_bounded = first.noise_is_bounded;
    if (wins || overall->score > first.score + kPlausibleLoss) return with_settings_of(first, *std::move(overall));
  }
  if (wins) return with_settings_of(first, *std::move(shaped));
  add_rival_variance(*shaped, first);
  return first;
}

}  // namespace bfda
