#include "model/normal_noise.hpp"

#include <fmt/ranges.h>

#include "model/reweighter.hpp"

namespace bfda {

WorkingData ConstantNoise::linearise(const CurveView& curve, const Cavities& /*cavities*/) const {
  const Vector factors = as_vector(curve.sds).cwiseAbs2() / variance;
  return {.weights = to_list(factors.cwiseInverse()),
          .factors = to_list(factors),
          .observations = static_cast<double>(curve.times.size())};
}

std::string NormalNoise::name() const {
  std::vector<std::string> words{typical_sd ? "known" : "", parts().name(), correlation ? "correlated" : ""};
  std::erase(words, "");
  return words.empty() ? "constant" : fmt::format("{}", fmt::join(words, ","));
}

WorkingData NormalNoise::linearise(const CurveView& curve, const Cavities& cavities) const {
  return Reweighter(*this, cavities).weigh(curve);
}

/// Under the whole mixture, so that it does not depend on the weight that the point was given.
double NormalNoise::tail_probability(double error, double ordinary, double noise_variance) const {
  const auto tail = [&](double inflation) {
    return ObservationModel::tail_probability(error, ordinary + (inflation - 1) * noise_variance, noise_variance);
  };
  double probability = (1 - as_vector(outlier_shares).sum()) * tail(1);
  for (std::size_t k = 0; k < outlier_shares.size(); ++k) probability += outlier_shares[k] * tail(outlier_inflation(k));
  return probability;
}

}  // namespace bfda
