// The distributions of a value that are not normal given its curve.
#pragma once

#include <memory>

#include "core/numerics.hpp"
#include "model/link.hpp"
#include "model/profile.hpp"

namespace bfda {

/// One observation. Under the lognormal family, its value and its known error are those of the logarithm.
struct Datum {
  double time = 0, value = 0;
  double size = 1;       // the trials or the exposure
  double censoring = 0;  // as in Curves
  double sd = 0;         // of its normal error: known, or as `PointLikelihood::completed` gives it
};

/// The probabilities of a smaller and of a larger observation.
struct Tails {
  double below = 0, above = 0;
};

/// The likelihood of a curve's value f on the link's scale. It must have one mode, and should be nearly log-concave.
class PointLikelihood {
 public:
  virtual ~PointLikelihood() = default;

  /// But for a term that does not depend on f.
  [[nodiscard]] virtual double log_density(const Datum& datum, double f) const = 0;
  /// That term, as far as it depends on the dispersion.
  [[nodiscard]] virtual double log_normaliser(const Datum& /*datum*/) const { return 0; }
  /// A length in f within which the log density is nearly a parabola.
  [[nodiscard]] virtual double resolution(const Datum& datum) const = 0;
  /// Where f may lie, before there is a model.
  [[nodiscard]] virtual Normal first_guess(const Datum& datum) const = 0;
  [[nodiscard]] virtual Tails tails(const Datum& datum, Normal f) const = 0;

  /// With whatever depends on the curve's level there.
  [[nodiscard]] virtual Datum completed(Datum datum, double /*level*/) const { return datum; }
  [[nodiscard]] virtual bool is_log_concave() const { return true; }
  /// Whether the likelihood is N(value, sd^2).
  [[nodiscard]] virtual bool is_normal(const Datum& /*datum*/) const { return false; }

  /// The parameters that are learned: none, or the logarithm of a dispersion and then any exponent, which may be 0.
  [[nodiscard]] virtual Vector parameters() const { return {}; }
  [[nodiscard]] virtual std::shared_ptr<const PointLikelihood> with_parameters(const Vector& /*values*/) const {
    return nullptr;
  }
};

/// A distribution on 0, 1, 2 and so on.
struct DiscreteLikelihood : PointLikelihood {
  double pooled;  // all fitted values' sum over that of their sizes

  explicit DiscreteLikelihood(double of_data) : pooled(of_data) {}

  [[nodiscard]] Tails tails(const Datum& datum, Normal f) const override;

 protected:
  /// A value is at least y > 0 if f exceeds a random threshold, whose density is the slope of that chance in f. These
  /// give its logarithm, but for a constant, and roughly its moments. The latter is infinite if no value is so large.
  [[nodiscard]] virtual double log_threshold_density(const Datum& datum, double f) const = 0;
  [[nodiscard]] virtual Normal threshold(const Datum& datum) const = 0;

 private:
  /// Of a value below the datum's, and of any other.
  [[nodiscard]] Tails split_at(const Datum& datum, Normal f) const;
};

/// y ~ Binomial(size, logistic(f))
struct Binomial final : DiscreteLikelihood {
  using DiscreteLikelihood::DiscreteLikelihood;

  [[nodiscard]] double log_density(const Datum& datum, double f) const override {
    return datum.value * f - datum.size * softplus(f);
  }
  [[nodiscard]] double resolution(const Datum& datum) const override { return datum.size > 1 ? 0.7 : 1; }
  [[nodiscard]] Normal first_guess(const Datum& datum) const override {
    return {std::log((datum.value + pooled) / (datum.size - datum.value + 1 - pooled)), 2};
  }
  [[nodiscard]] Tails tails(const Datum& datum, Normal f) const override;

 private:
  [[nodiscard]] double log_threshold_density(const Datum& datum, double f) const override {
    return log_density(datum, f) - softplus(f);
  }
  [[nodiscard]] Normal threshold(const Datum& datum) const override;
};

/// y ~ Poisson(size exp(f))
struct Poisson : DiscreteLikelihood {
  using DiscreteLikelihood::DiscreteLikelihood;

  [[nodiscard]] double log_density(const Datum& datum, double f) const override {
    return datum.value * f - datum.size * std::exp(f);
  }
  [[nodiscard]] double resolution(const Datum& /*datum*/) const override { return 0.5; }
  [[nodiscard]] Normal first_guess(const Datum& datum) const override {
    return {std::log((datum.value + std::min(0.5, pooled * datum.size)) / datum.size), 1};
  }

 protected:
  [[nodiscard]] double log_threshold_density(const Datum& datum, double f) const override {
    return log_density(datum, f);
  }
  [[nodiscard]] Normal threshold(const Datum& datum) const override {
    return {std::log(datum.value / datum.size), 1 / datum.value};
  }
};

/// y has the mean m = size exp(f) and the variance m + m^2 / r. The shape r is what R calls the size. It is `shape` at
/// the pooled rate, and grows as (1 + m)^exponent. So an exponent of 1 makes the variance of large counts proportional
/// to their mean, as in Greene's (2008) NB-P.
struct NegativeBinomial final : Poisson {
  double shape, exponent;

  NegativeBinomial(double of_data, double its_shape, double its_exponent = 0)
      : Poisson(of_data), shape(its_shape), exponent(its_exponent) {}

  [[nodiscard]] double log_density(const Datum& datum, double f) const override;
  [[nodiscard]] double log_normaliser(const Datum& datum) const override;
  [[nodiscard]] Tails tails(const Datum& datum, Normal f) const override;
  [[nodiscard]] bool is_log_concave() const override { return exponent == 0; }
  [[nodiscard]] Vector parameters() const override { return Eigen::Vector2d(std::log(shape), exponent); }
  [[nodiscard]] std::shared_ptr<const PointLikelihood> with_parameters(const Vector& values) const override {
    return std::make_shared<NegativeBinomial>(pooled, std::exp(values[0]), values[1]);
  }

 private:
  [[nodiscard]] double shape_at(const Datum& datum, double mean) const {
    return exponent == 0 ? shape : shape * std::pow((1 + mean) / (1 + datum.size * pooled), exponent);
  }
  [[nodiscard]] Normal threshold(const Datum& datum) const override {
    return {Poisson::threshold(datum).mean, 1 / datum.value + 1 / shape_at(datum, datum.value)};
  }
};

/// Normal values, of which some are known only to lie beyond a limit (Tobin, 1958). Unless a value has a known error,
/// its noise variance is `variance` by_time(t) by_level(f).
struct CensoredNormal final : PointLikelihood {
  double variance = 1;
  bool has_known_errors = false;
  Profile by_time, by_level;
  std::optional<Interval> period;

  [[nodiscard]] double log_density(const Datum& datum, double f) const override;
  [[nodiscard]] double log_normaliser(const Datum& datum) const override {
    return is_normal(datum) ? -std::log(datum.sd) : 0;
  }
  [[nodiscard]] double resolution(const Datum& datum) const override { return 0.8 * datum.sd; }
  [[nodiscard]] Normal first_guess(const Datum& datum) const override {
    return {datum.value + datum.censoring * datum.sd, 4 * datum.sd * datum.sd};
  }
  [[nodiscard]] Tails tails(const Datum& datum, Normal f) const override;
  [[nodiscard]] Datum completed(Datum datum, double level) const override;
  [[nodiscard]] bool is_normal(const Datum& datum) const override { return datum.censoring == 0; }
  [[nodiscard]] Vector parameters() const override {
    return Vector::Constant(has_known_errors ? 0 : 1, std::log(variance));
  }
  [[nodiscard]] std::shared_ptr<const PointLikelihood> with_parameters(const Vector& values) const override;
};

}  // namespace bfda
