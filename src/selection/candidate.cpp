#include "selection/candidate.hpp"

#include "selection/grids.hpp"
#include "selection/screening.hpp"

namespace bfda {
namespace {

/// The search that lost still shows what else could be true, so that goes into the winner's bands. Its covariance
/// counts in full only where curves have too few points to rule it out.
void add_rival_variance(const Candidate& rival, Candidate& winner) {
  const std::vector<double>& sites = winner.interpolation.sites();
  const Interpolation& its = rival.interpolation;
  const Matrix across = its.basis().evaluate(sites, its.coefficients(Matrix::Identity(its.size(), its.size())));
  const Vector apart = across * rival.mean - winner.mean;
  double points = 0;
  for (const CurveView& curve : rival.curves)
    points += static_cast<double>(curve.times.size()) / static_cast<double>(rival.curves.size());
  constexpr double kFewPoints = 12;
  const Matrix rival_covariance = rival.mean_error + std::min(1.0, std::pow(kFewPoints / points, 2)) * rival.covariance;
  winner.mean_error +=
      dense::product(dense::product(across, rival_covariance), across.transpose()) + apart * apart.transpose();
}

Candidate with_settings_of(const Candidate& matern, Candidate shaped) {
  shaped.settings.insert(shaped.settings.begin(), matern.settings.begin(), matern.settings.end());
  return shaped;
}

}  // namespace

SampleLikelihood::Terms evaluate(const DataSummary& data, const Candidate& process, std::span<const CurveView> curves,
                                 SampleLikelihood::Want want) {
  const Interpolation& sites = process.interpolation;
  return SampleLikelihood(data, curves, sites.basis(), want != SampleLikelihood::Want::leave_one_out_error)
      .evaluate(sites.coefficients(process.mean), sites.covariance(process.covariance), process.noise_variance, want);
}

Candidate best_process(const DataSummary& data, const PriorSettings& options, Candidate first, const Control& control) {
  if (!options.leaves_kernel_free()) return first;
  // The finest parts can stand in for noise at any time, so the quietest time would set the noise of all the others,
  // and decide between the processes. Both are settled without such times.
  const auto others = data.known_variance
                          ? nullptr
                          : without_quiet_times(first.curves, first.noise_variance * data.spread * data.spread);
  DataSummary elsewhere = data;
  if (others) elsewhere.sample.assign(others->curves().begin(), others->curves().end());
  const Candidate rival = others ? search_matern(elsewhere, options, control, &first) : first;
  Candidate shaped = search_shaped(data, options, rival, kNoiseFloor, control);
  if (shaped.family == first.family || !std::isfinite(shaped.score)) return first;
  first.noise_ceiling = shaped.noise_ceiling;
  if (rival.score > shaped.score - kPlausibleLoss)
    shaped.noise_ceiling = std::max(shaped.noise_ceiling, first.noise_variance);

  constexpr std::size_t kLongestCompared = 300;  // leaving out each point of a longer curve costs too much
  const auto errors = [&](const Candidate& process) -> Vector {
    return as_vector(evaluate(data, process, process.curves, SampleLikelihood::Want::leave_one_out_error).errors);
  };
  const bool comparable =
      std::ranges::all_of(first.curves, [](const CurveView& curve) { return curve.times.size() <= kLongestCompared; });
  // Its many weights gain a little on any data. A small gain counts only if leave-one-out points bear it out.
  constexpr double kSmallGain = 0.01;  // of log-likelihood, per point
  double points = 0;
  for (const CurveView& curve : rival.curves) points += static_cast<double>(curve.times.size());
  const double gain = shaped.score - rival.score;
  const auto is_borne_out = [&] {
    const Vector own = errors(shaped), standard = errors(rival);
    return gain > kSmallGain * points ? !predicts_worse(own, standard) : predicts_worse(standard, own);
  };
  const bool wins = gain > kPlausibleLoss && (!comparable || is_borne_out());
  // A Matern that does as well elsewhere may yet be unable to stay at exact values, or to leave them.
  const bool may_win_overall = others && first.noise_is_bounded;
  if (others && (wins || may_win_overall)) {
    Candidate overall =
        search_shaped(data, options, first, wins ? shaped.noise_variance : rival.noise_variance, control);
    if (!std::isfinite(overall.score)) return first;
    overall.noise_ceiling = std::max(overall.noise_ceiling, shaped.noise_ceiling);
    overall.noise_is_bounded = first.noise_is_bounded;
    if (wins || overall.score > first.score + kPlausibleLoss) return with_settings_of(first, std::move(overall));
  }
  if (wins) return with_settings_of(first, std::move(shaped));
  add_rival_variance(shaped, first);
  return first;
}

}  // namespace bfda
