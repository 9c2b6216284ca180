#include "analysis/regression.hpp"

#include <map>

#include "core/dense.hpp"
#include "core/text.hpp"
#include "core/unicode.hpp"
#include "data/design.hpp"
#include "posterior/population.hpp"
#include "posterior/simultaneous.hpp"

namespace bfda {
namespace {

using Places = std::unordered_map<std::string, std::size_t>;

Places places_of(const std::vector<std::string>& names, std::string_view what) {
  Places places;
  for (std::size_t i = 0; i < names.size(); ++i) {
    if (!places.emplace(composed(names[i]), i).second) reject("curve {} stands twice in {}", in_quotes(names[i]), what);
  }
  return places;
}

}  // namespace

std::vector<CovariateTerm> covariate_terms(const Variables& covariates) {
  const DesignStructure design(covariates);
  std::vector<CovariateTerm> terms;
  for (const DesignStructure::Term& term : design.terms) {
    CovariateTerm own{term.name, {}};
    for (Index j = 0; j < std::ssize(design.parts); ++j) {
      if (std::ranges::equal(design.parts[j], term.variables, {}, &DesignStructure::Part::variable))
        own.columns.push_back(j);
    }
    terms.push_back(std::move(own));
  }
  return terms;
}

Cases::Cases(const std::vector<std::string>& responses, const std::vector<SmoothedPredictor>& predictors,
             const Variables& variables, const Grouping& subjects, Learned& learned, std::string_view outcome)
    : outcome_(outcome) {
  match(responses, predictors, variables);
  const std::size_t needed = 3 + 2 * predictors.size() + variables.names.size();
  std::vector<std::string> responding;
  responding.reserve(trained.size());
  for (const Index i : trained) responding.push_back(names[i]);
  clusters = {responding, subjects};
  if (clusters.rows.size() < needed) {
    reject("this model needs {}s for at least {} {}, and there are {}", outcome_, needed,
           clusters.has_repeats() ? "subjects" : "curves", clusters.rows.size());
  }
  standardise_covariates();
  terms = covariate_terms(variables);
  learned.put("covariate_centres", covariate_centres);
  learned.put("covariate_units", covariate_units);
}

Cases::Cases(const std::vector<SmoothedPredictor>& predictors, const Variables& variables, const Learned& learned)
    : covariate_centres(learned.vector("covariate_centres", std::ssize(variables.names))),
      covariate_units(learned.vector("covariate_units", std::ssize(variables.names))) {
  match({}, predictors, variables);
  if (names.empty()) reject("no new curve has every predictor and covariate");
  apply_units();
}

void Cases::match(const std::vector<std::string>& responses, const std::vector<SmoothedPredictor>& predictors,
                  const Variables& variables) {
  covariate_names = variables.names;
  const std::size_t width = variables.names.size();
  if (variables.values.size() != width * variables.curves.size())
    reject("the covariates must have a value for each curve and name");
  const Places responding = places_of(responses, "the response");
  const Places described = places_of(variables.curves, "the covariates");
  const auto lack = [&](const std::string& name) -> std::string {
    for (const SmoothedPredictor& predictor : predictors) {
      if (!predictor.curves->find(name)) return "no curve in predictor " + in_quotes(predictor.name);
    }
    if (width > 0 && !described.contains(composed(name))) return "no row in the covariates";
    for (std::size_t c = 0; c < width; ++c) {
      if (!std::isfinite(variables.values[described.at(composed(name)) * width + c]))
        return "no value of covariate " + in_quotes(variables.names[c]);
    }
    return {};
  };
  std::map<std::string, std::vector<std::string>> faults;
  for (const std::string& name : responses) faults[lack(name)].push_back(name);
  faults.erase("");
  if (!faults.empty())
    reject("there is a {} but {} for {}", outcome_, faults.begin()->first, list_some(faults.begin()->second));

  std::vector<std::string> candidates = predictors.empty() ? variables.curves : std::vector<std::string>();
  for (const SmoothedPredictor& predictor : predictors) {
    for (std::size_t i = 0; i < predictor.curves->size(); ++i) {
      const std::string& name = predictor.curves->name(i);
      if (&predictor == predictors.data() || !predictors[0].curves->find(name)) candidates.push_back(name);
    }
    of_curve.emplace_back(predictor.curves->size(), -1);
  }
  if (!std::is_sorted(candidates.begin(), candidates.end(), natural_less))
    std::sort(candidates.begin(), candidates.end(), natural_less);
  candidates.erase(std::unique(candidates.begin(), candidates.end()), candidates.end());
  for (std::string& name : candidates) {
    const std::string fault = lack(name);
    (fault.empty() ? names : faults[fault]).push_back(std::move(name));
  }
  for (const auto& [fault, left_out] : faults)
    warnings.push_back(fmt::format("not predicted for having {}: {}", fault, list_some(left_out)));

  covariates.resize(std::ssize(names), static_cast<Index>(width));
  for (Index i = 0; i < std::ssize(names); ++i) {
    const auto place = responding.find(composed(names[i]));
    response.push_back(place != responding.end() ? std::optional(place->second) : std::nullopt);
    if (response.back()) trained.push_back(i);
    for (std::size_t p = 0; p < predictors.size(); ++p) of_curve[p][*predictors[p].curves->find(names[i])] = i;
    if (width > 0)
      covariates.row(i) =
          as_vector(std::span(variables.values).subspan(described.at(composed(names[i])) * width, width));
  }
}

void Cases::standardise_covariates() {
  const Matrix known = covariates(trained, Eigen::indexing::all);
  covariate_centres = known.colwise().mean();
  const Matrix centred = known.rowwise() - covariate_centres.transpose();
  covariate_units = centred.colwise().norm() / std::sqrt(trained.size());
  if (known.cols() == 0) return;
  const Matrix factor = triangular_factor(centred);
  for (Index c = 0; c < known.cols(); ++c) {
    if (factor(c, c) > 1e-7 * centred.col(c).norm() + 1e-14 * known.col(c).norm()) continue;
    reject("covariate {} is constant, or a combination of the earlier ones, among the curves with a {}",
           in_quotes(covariate_names[c]), outcome_);
  }
  apply_units();
}

void Cases::apply_units() {
  covariates = (covariates.rowwise() - covariate_centres.transpose()) * covariate_units.cwiseInverse().asDiagonal();
}

double predictor_unit(const FitState& fit) {
  const Matrix root = covariance_root(fit.model.features(fit.grid), fit.populations.back());
  return std::sqrt(root.squaredNorm() / static_cast<double>(fit.grid.size()));
}

void Coefficients::keep(Learned& learned) const {
  learned.put("coefficients", mean);
  learned.put("coefficient_covariance", covariance);
  learned.put_number("coefficient_degrees", degrees);
}

Coefficients Coefficients::restored(const Learned& learned, Index size, double level) {
  return {learned.vector("coefficients", size), learned.matrix("coefficient_covariance", size, size),
          learned.number("coefficient_degrees"), level};
}

Band Coefficients::band(const Matrix& design, double offset, const Vector& extra) const {
  const Vector centres = (design * mean).array() + offset;
  Vector variances = dense::product(design, covariance).cwiseProduct(design).rowwise().sum();
  if (extra.size() > 0) variances += extra;
  return band_around(centres, student_quantile((1 + level) / 2, degrees) * variances.cwiseMax(0).cwiseSqrt());
}

Band Coefficients::function_band(const Matrix& design, Bands bands, double offset) const {
  if (bands == Bands::pointwise) return band(design, offset);
  const Matrix loaded = dense::product(design, covariance);
  double length = 0;
  for (Index t = 1; t < design.rows(); ++t)
    length += angle_between(loaded.row(t - 1).dot(design.row(t - 1)), loaded.row(t).dot(design.row(t)),
                            loaded.row(t).dot(design.row(t - 1)));
  return Coefficients{mean, covariance, degrees, std::erf(tube_width(length, level) / std::sqrt(2.0))}.band(design,
                                                                                                            offset);
}

double Coefficients::p_value(const std::vector<Index>& places) const {
  constexpr double kLeastVariance = 1e-200;  // of an exact fit
  const Spectrum spectrum = decompose_symmetric(covariance(places, places));
  const Eigen::ArrayXd variances = spectrum.values.cwiseMax(std::max(1e-14 * spectrum.values[0], kLeastVariance));
  const double squares = ((spectrum.vectors.transpose() * mean(places)).array().square() / variances).sum();
  const auto count = static_cast<double>(places.size());
  const double left = std::max(1.0, degrees - count + 1);
  return fisher_tail(squares / count * left / degrees, count, left);
}

}  // namespace bfda
