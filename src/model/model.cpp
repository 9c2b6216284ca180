#include "model/model.hpp"

#include "model/marginalised_terms.hpp"
#include "model/normal_noise.hpp"

namespace bfda {

Model::Model(Interval its_domain, SplineBasis its_basis, SampledTerm its_sampled, double noise_variance, Terms terms)
    : domain(its_domain),
      basis(std::move(its_basis)),
      sampled(std::move(its_sampled)),
      observations(std::make_shared<ConstantNoise>(noise_variance)),
      terms_(std::move(terms)) {
  sum_covariances();
}

void Model::add(std::shared_ptr<const GaussianTerm> term) {
  const auto type = [](const GaussianTerm& any) -> const std::type_info& { return typeid(any); };
  std::erase_if(terms_, [&](const auto& old) { return type(*old) == type(*term); });
  terms_.push_back(std::move(term));
  sum_covariances();
}

void Model::sum_covariances() {
  MarginalisedCovariance sum{.root = Matrix(basis.size(), 0), .detail = Vector::Zero(basis.size())};
  for (const auto& term : terms_) term->add_covariance(sum);
  const auto is_unchanged = [&](const MarginalisedCovariance& old) {
    return old.root.cols() == sum.root.cols() && old.root == sum.root && old.detail == sum.detail && !sum.markov;
  };
  if (sums_ && is_unchanged(marginalised())) return;
  const auto sums = std::make_shared<Sums>(Sums{.covariance = std::move(sum)});
  sums_ = sums;
  sums->correlated = curve_prior(sampled.mean, Matrix(basis.size(), 0), 1);
  if (const MarginalisedCovariance& both = marginalised(); both.detail.any()) {
    constexpr double kLeastDetail = 1e-12;  // so that it has a precision
    sums->whole.emplace(sampled.mean,
                        side_by_side(both.root, both.detail.cwiseMax(kLeastDetail).cwiseSqrt().asDiagonal()));
  }
}

SplineGaussian Model::curve_prior(Vector mean, const Matrix& sampled_root, double noise_variance) const {
  const MarginalisedCovariance& fixed = marginalised();
  return on_any_grid({std::move(mean), side_by_side(sampled_root, std::sqrt(noise_variance) * fixed.root),
                      fixed.markov ? std::optional(fixed.markov->scaled(noise_variance)) : std::nullopt},
                     noise_variance);
}

SplineGaussian Model::on_any_grid(SplineGaussian prior, double noise_variance) const {
  if (const auto& grid = marginalised().grid) prior.expect_grid(basis, grid->times, noise_variance * grid->variances);
  return prior;
}

std::vector<double> Model::offsets(const CurveRange& range) const {
  std::vector<double> sums;
  for (const auto& term : terms_) term->add_offsets(range, sums);
  return sums;
}

double Model::mean_variance(const BasisRow& row) const {
  double sum = 0;
  for (const auto& term : terms_) sum += term->mean_variance(row);
  return sum;
}

Model Model::of_rival(const Rival& rival) const {
  const SplineGaussian& pilot = rival.observations->pilot;
  Terms own = rival.errors;
  std::ranges::copy_if(terms_, std::back_inserter(own), [&](const auto& term) { return term.get() == effects(); });
  if (const auto& grid = pilot.grid) {
    own.push_back(std::make_shared<FixedDirections>(Matrix(rival.basis.size(), 0), INFINITY, 0,
                                                    NoiseGrid{grid->sites, grid->variances / rival.noise_variance}));
  }
  Model model(domain, rival.basis, {pilot.mean, pilot.root()}, rival.noise_variance, std::move(own));
  model.observations = rival.observations;
  model.levels = rival.levels;
  return model;
}

void Model::set_noise_estimate(double variance) {
  if (observations->is_identity()) observations = std::make_shared<ConstantNoise>(variance);
}

}  // namespace bfda
