#include "io/model_file.hpp"
#include "core/options.hpp"
#include "io/variables_file.hpp"
#include "migrations/noise.hpp"
#include "model/error_terms.hpp"
#include "model/marginalised_terms.hpp"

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

/// The group has every term's fields, and those of a term that the model lacks are zero or empty.
void write_terms(const NetcdfGroup& group, const Model& model, const MeanError& mean_error) {
  const auto* uncertain = model.find<NoiseUncertainty>();
  const auto* between = model.find<InterpolationError>();
  const NoiseFunction rival = uncertain != nullptr && uncertain->rival ? *uncertain->rival : NoiseFunction{0};
  group.set("noise_ceiling", uncertain != nullptr ? uncertain->ceiling : 0);
  group.put("fine", to_list(model.marginalised().detail));
  group.put("mean_error",
            {{"function", static_cast<std::size_t>(model.basis.size())}, {"diagonal", BandedMatrix::kWidth}},
            mean_error.covariance.bands().data());
  group.put("sites", between != nullptr ? between->sites : std::vector<double>());
  group.put("between", between != nullptr ? between->midway : std::vector<double>());
  group.set("possible_variance", rival.variance);
  write_profile(group, "time", rival.by_time);
  write_profile(group, "level", rival.by_level);
  if (const auto* fixed = model.find<FixedDirections>()) {
    const NetcdfGroup own = group.add_group("held");
    own.set("curves", fixed->curves);
    own.set("leverage", fixed->leverage);
    own.put("root", to_list(fixed->root));
  }
}

void read_terms(const NetcdfGroup& group, const Profile& noise_by_time, Model& model) {
  const Index size = model.basis.size();
  const FineDetail detail(as_vector(group.get("fine", size)));
  const InterpolationError between(group.get("sites"), group.get("between"));
  require(detail.variances.minCoeff() >= 0 && std::ranges::is_sorted(between.sites) &&
              between.midway.size() + 1 >= between.sites.size(),
          "marginalised terms");
  model.add(detail);
  BandedMatrix mean_error(size);
  mean_error.bands().reshaped() = as_vector(group.get("mean_error", size * BandedMatrix::kWidth));
  model.add(MeanError(mean_error));
  if (!between.sites.empty()) model.add(between);
  if (group.has_group("held")) {
    const NetcdfGroup own = group.group("held");
    const FixedDirections fixed(read_root(own, "root", size), own.number("curves"), own.number("leverage"),
                                between.sites.empty() ? std::nullopt : between.grid(model.basis, noise_by_time));
    require(fixed.curves > 0 && fixed.leverage >= 0 && fixed.leverage < 1, "fixed directions");
    model.add(fixed);
  }
  const NoiseFunction rival{group.number("possible_variance"), read_profile(group, "time"),
                            read_profile(group, "level")};
  model.add(NoiseUncertainty(group.number("noise_ceiling"), rival.variance > 0 ? std::optional(rival) : std::nullopt));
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
}

std::shared_ptr<const NormalNoise> read_noise(const NetcdfGroup& group, const Model& model) {
  const Index size = model.basis.size();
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
  if (model.basis.periodic()) noise.period = model.domain;
  noise.pilot = {as_vector(group.get("pilot_mean", size)), read_root(group, "pilot_root", size)};
  if (noise.parts().by_level && !group.has_attribute("level_includes_effects"))
    return std::make_shared<migrations::NoiseByAdjustedLevel>(std::move(noise));
  return std::make_shared<NormalNoise>(std::move(noise));
}

}  // namespace

std::size_t stored_values(const Model& model) {
  constexpr std::size_t kGroupOverhead = 20'000;
  const Index columns = model.rank() + model.observations->pilot.rank() + model.marginalised().root.cols() + 13;
  return (model.effects() ? stored_values(*model.effects()) : 0) + model.basis.size() * columns +
         (model.has_correlated_part() ? kGroupOverhead : 0) + (model.observations->is_identity() ? 0 : kGroupOverhead);
}

int least_format(const Model& model) {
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
  const std::size_t stored =
      model.find<MeanError>() != nullptr
          ? count_terms<FixedEffects, FineDetail, FixedDirections, MeanError, InterpolationError, NoiseUncertainty>(
                model)
          : count_terms<FixedEffects>(model);
  if (stored != model.term_count()) throw std::logic_error("the model has a term that its file cannot hold");
  const NetcdfGroup group = parent.add_group("model");
  const Dimension basis{"basis", static_cast<std::size_t>(model.basis.size())};
  group.set("order", model.basis.order());
  group.set("unit", model.sampled.unit);
  group.set("scale_unit", model.sampled.scale_unit);
  group.put("knots", model.basis.knots());
  group.put("mean", {basis}, model.sampled.mean.data());
  group.put("loadings", {{"coordinate", static_cast<std::size_t>(model.rank())}, basis}, model.sampled.loadings.data());
  if (model.basis.periodic()) group.set("periodic", 1);
  if (const auto* error = model.find<MeanError>()) write_terms(group.add_group("remainder"), model, *error);
  if (!model.observations->is_identity())
    write_noise(group.add_group("noise"), dynamic_cast<const NormalNoise&>(*model.observations));
  if (model.effects()) write_fixed_effects(parent.add_group("effects"), *model.effects());
}

Model read_model(const NetcdfGroup& parent, Interval domain) {
  const NetcdfGroup group = parent.group("model");
  const int order = group.integer("order");
  std::vector<double> knots = group.get("knots");
  require((order == 2 || order == 4) && std::ssize(knots) >= order + 4 && std::is_sorted(knots.begin(), knots.end()),
          "knots");
  const SplineBasis basis(std::move(knots), order, group.has_attribute("periodic"));
  const Index size = basis.size();
  const auto rank = static_cast<Index>(group.size("coordinate"));
  const double unit = group.number("unit");
  require(rank > 0 && rank <= size && unit > 0, "loadings");
  const SampledTerm sampled{.mean = as_vector(group.get("mean", size)),
                            .loadings = as_vector(group.get("loadings", size * rank)).reshaped(size, rank),
                            .unit = unit,
                            .scale_unit = group.number("scale_unit")};
  Model model(domain, basis, sampled, unit * unit);
  const auto noise = group.has_group("noise") ? read_noise(group.group("noise"), model) : nullptr;
  if (noise) model.observations = noise;
  if (group.has_group("remainder")) read_terms(group.group("remainder"), noise ? noise->by_time : Profile(), model);
  if (parent.has_group("effects")) model.add(read_fixed_effects(parent.group("effects"), basis));
  return model;
}

}  // namespace bfda
