#include "io/model_file.hpp"
#include "core/options.hpp"
#include "io/levels_file.hpp"
#include "io/variables_file.hpp"
#include "migrations/noise.hpp"
#include "migrations/widening.hpp"
#include "model/error_terms.hpp"
#include "model/marginalised_terms.hpp"
#include "model/markov_detail.hpp"

namespace bfda {
namespace {

void write_profile(const NetcdfGroup& group, const std::string& name, const Profile& profile) {
  group.put((name + "_knots").c_str(), profile.knots);
  group.put((name + "_logs").c_str(), profile.logs);
}

Profile read_profile(const NetcdfGroup& group, const std::string& name) {
  Profile profile{group.get((name + "_knots").c_str()), group.get((name + "_logs").c_str())};
  require(profile.knots.size() == profile.logs.size() && profile.knots.size() != 1 &&
              std::ranges::adjacent_find(profile.knots, std::greater_equal<>()) == profile.knots.end(),
          "noise's profiles");
  return profile;
}

Matrix read_root(const NetcdfGroup& group, const char* name, Index size) {
  const std::vector<double> root = group.get(name);
  require(!root.empty() && root.size() % size == 0, "covariances");
  return as_vector(root).reshaped(size, std::ssize(root) / size);
}

template <class... Kinds>
std::size_t count_terms(const Model& model) {
  return (std::size_t{model.find<Kinds>() != nullptr} + ...);
}

void write_interpolation_error(const NetcdfGroup& group, const InterpolationError* between) {
  group.put("sites", between != nullptr ? between->sites : std::vector<double>());
  group.put("between", between != nullptr ? between->midway : std::vector<double>());
}

std::optional<InterpolationError> read_interpolation_error(const NetcdfGroup& group) {
  const InterpolationError between(group.get("sites"), group.get("between"));
  require(std::ranges::is_sorted(between.sites) && between.midway.size() + 1 >= between.sites.size(), "sites");
  return between.sites.empty() ? std::nullopt : std::optional(between);
}

void write_band(const NetcdfGroup& group, const char* name, const BandedMatrix& band) {
  group.put(name, {{"function", static_cast<std::size_t>(band.size())}, {"diagonal", BandedMatrix::kWidth}},
            band.bands().data());
}

BandedMatrix read_band(const NetcdfGroup& group, const char* name, Index size) {
  BandedMatrix band(size);
  band.bands().reshaped() = as_vector(group.get(name, size * BandedMatrix::kWidth));
  return band;
}

void write_process(const NetcdfGroup& group, const MarkovProcess& process) {
  group.put("partial_autocorrelations", to_list(process.correlations()));
  group.put("innovation_variances", to_list(process.variances()));
}

MarkovProcess read_process(const NetcdfGroup& group, Index size) {
  const Vector correlations = as_vector(group.get("partial_autocorrelations"));
  const Vector variances = as_vector(group.get("innovation_variances", size));
  require(correlations.size() <= MarkovProcess::kMostOrder && (correlations.array().abs() < 1).all() &&
              (variances.array() > 0).all(),
          "autoregressions");
  return {correlations, variances};
}

void write_markov_detail(const NetcdfGroup& group, const MarkovDetail& detail) {
  group.set("curves", detail.curves);
  write_process(group, detail.process);
  write_band(group, "absorbed_error", detail.absorbed_error);
}

MarkovDetail read_markov_detail(const NetcdfGroup& group, Index size) {
  require(group.number("curves") > 0, "autoregressions");
  return {read_process(group, size), group.number("curves"), read_band(group, "absorbed_error", size)};
}

/// The group has every term's fields, and those of a term that the model lacks are zero or empty.
void write_terms(const NetcdfGroup& group, const Model& model, const MeanError& mean_error) {
  group.put("fine", to_list(model.marginalised().detail));
  write_band(group, "mean_error", mean_error.covariance);
  write_interpolation_error(group, model.find<InterpolationError>());
  if (const auto* widening = model.find<migrations::Widening>()) {
    group.set("noise_ceiling", widening->ceiling);
    group.set("possible_variance", widening->rival_variance);
    write_profile(group, "time", widening->rival_by_time);
    write_profile(group, "level", widening->rival_by_level);
  }
  if (const auto* fixed = model.find<FixedDirections>()) {
    const NetcdfGroup own = group.add_group("held");
    own.set("curves", fixed->curves);
    own.set("leverage", fixed->leverage);
    if (!fixed->with_noise) own.set("without_noise", 1);
    own.put("root", to_list(fixed->root));
  }
}

void read_terms(const NetcdfGroup& group, const NormalNoise& noise, Model& model) {
  const Index size = model.basis.size();
  const FineDetail detail(as_vector(group.get("fine", size)));
  const std::optional<InterpolationError> between = read_interpolation_error(group);
  require(detail.variances.minCoeff() >= 0, "marginalised terms");
  model.add(detail);
  model.add(MeanError(read_band(group, "mean_error", size)));
  if (between) model.add(*between);
  if (group.has_group("held")) {
    const NetcdfGroup own = group.group("held");
    FixedDirections fixed(read_root(own, "root", size), own.number("curves"), own.number("leverage"),
                          between ? between->grid(model.basis, noise.by_time) : std::nullopt);
    require(fixed.curves > 0 && fixed.leverage >= 0 && fixed.leverage < 1, "fixed directions");
    fixed.with_noise = !own.has_attribute("without_noise");
    model.add(fixed);
  }
  if (noise.parts().by_level) model.add(LevelError(noise.by_level));
  if (group.has_attribute("noise_ceiling")) {
    migrations::Widening widening;
    widening.ceiling = group.number("noise_ceiling");
    widening.rival_variance = group.number("possible_variance");
    widening.rival_by_time = read_profile(group, "time");
    widening.rival_by_level = read_profile(group, "level");
    widening.level.by_level = noise.by_level;
    model.add(widening);
  }
}

/// Here too, what the noise lacks is zero or empty.
void write_noise(const NetcdfGroup& group, const NormalNoise& noise) {
  const RobustEnvelope envelope = noise.envelope.value_or(RobustEnvelope());
  group.set("variance", noise.variance);
  group.set("typical_sd", noise.typical_sd.value_or(0));
  group.set("curve_spread", noise.curve_spread);
  group.set("constant_from", std::isfinite(noise.constant_from) ? noise.constant_from : 0);
  group.put("outlier_shares", noise.outlier_shares);
  group.put("corridor_starts", envelope.starts);
  group.put("corridor_middles", envelope.middles);
  group.put("corridor_deviations", envelope.deviations);
  write_profile(group, "time", noise.by_time);
  write_profile(group, "level", noise.by_level);
  if (noise.parts().by_level && dynamic_cast<const migrations::NoiseByAdjustedLevel*>(&noise) == nullptr)
    group.set("level_includes_effects", 1);
  if (noise.correlation) {
    group.set("correlation_range", noise.correlation->range);
    group.set("correlated_share", noise.correlation->share);
  }
  if (noise.step) group.set("rounding", *noise.step);
  group.put("pilot_mean", to_list(noise.pilot.mean));
  group.put("pilot_root", to_list(noise.pilot.root()));
  if (noise.pilot.markov) write_process(group.add_group("pilot_markov"), *noise.pilot.markov);
  if (noise.volatility_degrees) group.set("volatility_degrees", *noise.volatility_degrees);
}

std::shared_ptr<NormalNoise> read_noise(const NetcdfGroup& group, const SplineBasis& basis, Interval domain) {
  const Index size = basis.size();
  NormalNoise noise;
  noise.variance = group.number("variance");
  if (const double sd = group.number("typical_sd"); sd > 0) noise.typical_sd = sd;
  noise.curve_spread = group.number("curve_spread");
  if (const double length = group.number("constant_from"); length > 0) noise.constant_from = length;
  noise.outlier_shares = group.get("outlier_shares");
  RobustEnvelope envelope;
  envelope.starts = group.get("corridor_starts");
  envelope.middles = group.get("corridor_middles");
  envelope.deviations = group.get("corridor_deviations");
  require(noise.variance > 0 && noise.outlier_shares.size() <= kOutlierComponents &&
              envelope.middles.size() == envelope.starts.size() && envelope.deviations.size() == envelope.starts.size(),
          "noise's values");
  if (!envelope.starts.empty()) noise.envelope = envelope;
  noise.by_time = read_profile(group, "time");
  noise.by_level = read_profile(group, "level");
  if (group.has_attribute("correlation_range")) {
    const Autocorrelation correlation{group.number("correlation_range"), group.number("correlated_share")};
    require(correlation.range > 0 && correlation.share > 0 && correlation.share < 1, "noise's correlations");
    noise.correlation = correlation;
  }
  if (group.has_attribute("rounding")) noise.step = group.number("rounding");
  if (basis.periodic()) noise.period = domain;
  noise.pilot = {
      as_vector(group.get("pilot_mean", size)), read_root(group, "pilot_root", size),
      group.has_group("pilot_markov") ? std::optional(read_process(group.group("pilot_markov"), size)) : std::nullopt};
  if (group.has_attribute("volatility_degrees")) noise.volatility_degrees = group.number("volatility_degrees");
  require(noise.volatility_degrees.value_or(1) > 0 && !(noise.pilot.markov && noise.correlation), "autoregressions");
  if (noise.parts().by_level && !group.has_attribute("level_includes_effects"))
    return std::make_shared<migrations::NoiseByAdjustedLevel>(std::move(noise));
  return std::make_shared<NormalNoise>(std::move(noise));
}

void write_basis(const NetcdfGroup& group, const SplineBasis& basis) {
  group.set("order", basis.order());
  group.put("knots", basis.knots());
  if (basis.periodic()) group.set("periodic", 1);
}

SplineBasis read_basis(const NetcdfGroup& group) {
  const int order = group.integer("order");
  std::vector<double> knots = group.get("knots");
  require((order == 2 || order == 4) && std::ssize(knots) >= order + 4 && std::ranges::is_sorted(knots), "knots");
  return {std::move(knots), order, group.has_attribute("periodic")};
}

void write_family(const NetcdfGroup& group, const Model& model) {
  group.set("name", name_of(model.family));
  if (const auto* discrete = dynamic_cast<const DiscreteLikelihood*>(model.likelihood.get())) {
    group.set("pooled", discrete->pooled);
  }
  if (const auto* counts = dynamic_cast<const NegativeBinomial*>(model.likelihood.get())) {
    group.set("shape", counts->shape);
    group.set("exponent", counts->exponent);
  }
  if (const auto* censored = dynamic_cast<const CensoredNormal*>(model.likelihood.get())) {
    group.set("variance", censored->variance);
    group.set("has_known_errors", censored->has_known_errors ? 1 : 0);
    write_profile(group, "time", censored->by_time);
    write_profile(group, "level", censored->by_level);
  }
}

void read_family(const NetcdfGroup& group, Model& model) {
  model.family = parse_choice<Family>("its family", group.text("name"));
  if (is_discrete(model.family)) {
    const bool has_shape = model.family == Family::negative_binomial;
    const double shape = has_shape ? group.number("shape") : 1, exponent = has_shape ? group.number("exponent") : 0;
    require(group.number("pooled") > 0 && shape > 0 && exponent >= 0, "family's parameters");
    model.likelihood = discrete_likelihood(model.family, group.number("pooled"), shape, exponent);
  } else if (group.has_attribute("variance")) {
    const auto censored = std::make_shared<CensoredNormal>();
    censored->variance = group.number("variance");
    censored->has_known_errors = group.integer("has_known_errors") != 0;
    censored->by_time = read_profile(group, "time");
    censored->by_level = read_profile(group, "level");
    if (model.basis.periodic()) censored->period = model.domain;
    require(censored->variance > 0, "family's parameters");
    model.likelihood = censored;
  }
}

std::string rival_name(std::size_t index) {
  return fmt::format("rival{}", index + 1);
}

void write_rival(const NetcdfGroup& group, const Rival& rival) {
  group.set("weight", rival.weight);
  write_basis(group, rival.basis);
  write_noise(group, dynamic_cast<const NormalNoise&>(*rival.observations));
  group.put("mean_error", to_list(rival.mean_error));
  write_interpolation_error(
      group, rival.errors.empty() ? nullptr : dynamic_cast<const InterpolationError*>(rival.errors[0].get()));
  if (rival.levels) write_levels(group.add_group("levels"), *rival.levels);
}

Rival read_rival(const NetcdfGroup& group, Interval domain) {
  const SplineBasis basis = read_basis(group);
  Rival rival = make_rival(group.number("weight"), basis, *read_noise(group, basis, domain),
                           read_root(group, "mean_error", basis.size()), read_interpolation_error(group));
  if (group.has_group("levels")) rival.levels = read_levels(group.group("levels"), basis.size());
  return rival;
}

}  // namespace

std::size_t stored_values(const Model& model) {
  constexpr std::size_t kGroupOverhead = 20'000;
  const Index columns = model.rank() + model.observations->pilot.rank() + model.marginalised().root.cols() +
                        (model.is_markov() ? 24 : 13);
  std::size_t values = (model.effects() ? stored_values(*model.effects()) : 0) + model.basis.size() * columns +
                       (model.has_correlated_part() ? 2 * kGroupOverhead : 0) +
                       (model.observations->is_identity() ? 0 : kGroupOverhead);
  if (model.has_working_values()) values += 2 * kGroupOverhead;
  if (model.levels) values += stored_values(*model.levels);
  for (const Rival& rival : model.rivals)
    values += kGroupOverhead + rival.basis.size() * (rival.observations->pilot.rank() + rival.mean_error.cols() + 6) +
              (rival.levels ? stored_values(*rival.levels) : 0);
  return values;
}

int least_format(const Model& model) {
  if (model.has_working_values()) return 8;
  if (model.levels) return 7;
  if (model.is_markov()) return 6;
  if (model.find<MeanError>() != nullptr && model.find<migrations::Widening>() == nullptr) return 5;
  if (model.observations->is_correlated() || model.observations->rounding()) return 4;
  return model.effects() ? 3 : 2;
}

Recipe stored_recipe(const Summary& summary) {
  Recipe recipe{.method = parse_choice<Method>("its method", summary.method)};
  if (const auto* name = find_setting<std::string>(summary, "recipe")) recipe.is_automatic = *name == "auto";
  if (const auto* delta = find_setting<double>(summary, "delta")) recipe.delta = *delta;
  if (const auto* sites = find_setting<std::vector<double>>(summary, "working_grid")) recipe.working_grid = *sites;
  const auto* range = find_setting<std::vector<double>>(summary, "css_range");
  if (range != nullptr && range->size() == 3) recipe.css_range = {(*range)[0], (*range)[1], (*range)[2]};
  return recipe;
}

void write_model(const NetcdfGroup& parent, const Model& model) {
  const std::size_t stored = model.find<MeanError>() != nullptr
                                 ? count_terms<FixedEffects, FineDetail, FixedDirections, MarkovDetail, MeanError,
                                               InterpolationError, LevelError, migrations::Widening>(model)
                                 : count_terms<FixedEffects>(model);
  if (stored != model.terms().size()) throw std::logic_error("the model has a term that its file cannot hold");
  const NetcdfGroup group = parent.add_group("model");
  const Dimension basis{"basis", static_cast<std::size_t>(model.basis.size())};
  write_basis(group, model.basis);
  group.set("unit", model.sampled.unit);
  group.set("scale_unit", model.sampled.scale_unit);
  group.put("mean", {basis}, model.sampled.mean.data());
  group.put("loadings", {{"coordinate", static_cast<std::size_t>(model.rank())}, basis}, model.sampled.loadings.data());
  if (const auto* error = model.find<MeanError>()) write_terms(group.add_group("remainder"), model, *error);
  if (const auto* detail = model.find<MarkovDetail>()) write_markov_detail(group.add_group("markov"), *detail);
  if (!model.observations->is_identity())
    write_noise(group.add_group("noise"), dynamic_cast<const NormalNoise&>(*model.observations));
  if (!model.variation_shares.empty()) {
    group.set("has_variation_shares", 1);
    group.put("variation_shares", model.variation_shares);
  }
  for (std::size_t k = 0; k < model.rivals.size(); ++k) write_rival(parent.add_group(rival_name(k)), model.rivals[k]);
  if (model.has_working_values()) write_family(parent.add_group("family"), model);
  if (model.effects()) write_fixed_effects(parent.add_group("effects"), *model.effects());
  if (model.levels) write_levels(parent.add_group("levels"), *model.levels);
}

Model read_model(const NetcdfGroup& parent, Interval domain) {
  const NetcdfGroup group = parent.group("model");
  const SplineBasis basis = read_basis(group);
  const Index size = basis.size();
  const auto rank = static_cast<Index>(group.size("coordinate"));
  const double unit = group.number("unit");
  require(rank > 0 && rank <= size && unit > 0, "loadings");
  const SampledTerm sampled{.mean = as_vector(group.get("mean", size)),
                            .loadings = as_vector(group.get("loadings", size * rank)).reshaped(size, rank),
                            .unit = unit,
                            .scale_unit = group.number("scale_unit")};
  Terms first;
  if (group.has_group("markov"))
    first.push_back(std::make_shared<MarkovDetail>(read_markov_detail(group.group("markov"), size)));
  Model model(domain, basis, sampled, unit * unit, std::move(first));
  const auto noise = group.has_group("noise") ? read_noise(group.group("noise"), basis, domain) : nullptr;
  if (noise) model.observations = noise;
  if (group.has_group("remainder")) read_terms(group.group("remainder"), noise ? *noise : NormalNoise(), model);
  if (group.has_attribute("has_variation_shares")) {
    model.variation_shares = group.get("variation_shares", kVariationFactors.size());
    require(as_vector(model.variation_shares).minCoeff() >= 0 && model.variation_shares[0] > 0, "curves' shares");
  }
  double weight = 0;
  while (parent.has_group(rival_name(model.rivals.size()).c_str())) {
    model.rivals.push_back(read_rival(parent.group(rival_name(model.rivals.size())), domain));
    weight += model.rivals.back().weight;
    require(model.rivals.back().weight > 0 && weight < 1 && model.rivals.size() <= kMostRivals, "rivals' weights");
  }
  if (parent.has_group("family")) read_family(parent.group("family"), model);
  if (parent.has_group("effects")) model.add(read_fixed_effects(parent.group("effects"), basis));
  if (parent.has_group("levels")) {
    model.levels = read_levels(parent.group("levels"), size);
    const auto has_levels = [](const Rival& rival) { return rival.levels != nullptr; };
    require(model.levels->between.leading.rows() == rank && std::ranges::all_of(model.rivals, has_levels),
            "subjects' levels");
  }
  return model;
}

}  // namespace bfda
