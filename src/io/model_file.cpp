#include "io/model_file.hpp"
#include "core/options.hpp"
#include "io/variables_file.hpp"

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

void write_fixed_directions(const NetcdfGroup& group, const FixedDirections& fixed) {
  group.set("curves", fixed.curves);
  group.set("leverage", fixed.leverage);
  group.put("root", to_list(fixed.gaussian.transposed_root.view().transpose()));
}

FixedDirections read_fixed_directions(const NetcdfGroup& group, Index size) {
  FixedDirections fixed{{{}, read_root(group, "root", size)}, group.number("curves"), group.number("leverage")};
  require(fixed.curves > 0 && fixed.leverage >= 0 && fixed.leverage < 1, "held directions");
  return fixed;
}

void write_marginalised_terms(const NetcdfGroup& group, const MarginalisedTerms& marginalised) {
  group.set("noise_ceiling", marginalised.noise_ceiling);
  group.put("fine", to_list(marginalised.fine));
  group.put("mean_error",
            {{"function", static_cast<std::size_t>(marginalised.fine.size())}, {"diagonal", BandedMatrix::kWidth}},
            marginalised.mean_error.bands().data());
  group.put("sites", marginalised.sites);
  group.put("between", marginalised.between);
  group.set("possible_variance", marginalised.possible.variance);
  write_profile(group, "time", marginalised.possible.by_time);
  write_profile(group, "level", marginalised.possible.by_level);
  if (marginalised.has_fixed_directions()) write_fixed_directions(group.add_group("held"), marginalised.fixed);
}

MarginalisedTerms read_marginalised_terms(const NetcdfGroup& group, Index size) {
  MarginalisedTerms marginalised{
      as_vector(group.get("fine", size)),
      BandedMatrix(size),
      group.get("sites"),
      group.get("between"),
      group.number("noise_ceiling"),
      {group.number("possible_variance"), read_profile(group, "time"), read_profile(group, "level")}};
  marginalised.mean_error.bands().reshaped() = as_vector(group.get("mean_error", size * BandedMatrix::kWidth));
  require(marginalised.fine.minCoeff() >= 0 && std::ranges::is_sorted(marginalised.sites) &&
              marginalised.between.size() + 1 >= marginalised.sites.size(),
          "remainder's values");
  if (group.has_group("held")) marginalised.fixed = read_fixed_directions(group.group("held"), size);
  return marginalised;
}

/// Calls `number(name, member)` and `list(name, member)` for all but the profiles and the pilot.
void noise_fields(auto& noise_model, const auto& number, const auto& list) {
  number("variance", noise_model.variance), number("typical_sd", noise_model.typical_sd);
  number("curve_spread", noise_model.curve_spread), number("constant_from", noise_model.constant_from);

  list("outlier_shares", noise_model.outlier_shares), list("corridor_starts", noise_model.envelope.starts);
  list("corridor_middles", noise_model.envelope.middles), list("corridor_deviations", noise_model.envelope.deviations);
}

void write_noise(const NetcdfGroup& group, const NoiseModel& noise_model) {
  noise_fields(
      noise_model, [&](const char* name, double value) { group.set(name, value); },
      [&](const char* name, const std::vector<double>& values) { group.put(name, values); });
  write_profile(group, "time", noise_model.by_time);
  write_profile(group, "level", noise_model.by_level);
  if (noise_model.parts().by_level && !noise_model.level_excludes_effects) group.set("level_includes_effects", 1);
  group.put("pilot_mean", to_list(noise_model.pilot.mean));
  group.put("pilot_root", to_list(noise_model.pilot.transposed_root.view().transpose()));
}

NoiseModel read_noise(const NetcdfGroup& group, Index size) {
  NoiseModel noise_model;
  noise_fields(
      noise_model, [&](const char* name, double& value) { value = group.number(name); },
      [&](const char* name, std::vector<double>& values) { values = group.get(name); });
  noise_model.by_time = read_profile(group, "time");
  noise_model.by_level = read_profile(group, "level");
  noise_model.level_excludes_effects = noise_model.parts().by_level && !group.has_attribute("level_includes_effects");
  const std::size_t stretches = noise_model.envelope.starts.size();
  require(noise_model.variance > 0 && noise_model.outlier_shares.size() <= kOutlierComponents &&
              noise_model.envelope.middles.size() == stretches && noise_model.envelope.deviations.size() == stretches,
          "noise's values");
  noise_model.pilot = {as_vector(group.get("pilot_mean", size)), read_root(group, "pilot_root", size)};
  return noise_model;
}

}  // namespace

std::size_t stored_values(const Model& model) {
  constexpr std::size_t kGroupOverhead = 20'000;
  return (model.effects ? stored_values(*model.effects) : 0) +
         model.mean.size() * (model.rank() + model.noise.pilot.transposed_root.rows() +
                              model.marginalised.fixed.gaussian.transposed_root.rows() + 13) +
         (model.marginalised.has_fixed_directions() ? kGroupOverhead : 0) +
         (model.noise.is_plain() ? 0 : kGroupOverhead);
}

int least_format(const Model& model) {
  return model.effects ? 3 : 2;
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

void write_model(const NetcdfGroup& group, const Model& model) {
  const Dimension basis{"basis", static_cast<std::size_t>(model.basis.size())};
  group.set("order", model.basis.order());
  group.set("unit", model.unit);
  group.set("scale_unit", model.scale_unit);
  group.put("knots", model.basis.knots());
  group.put("mean", {basis}, model.mean.data());
  group.put("loadings", {{"coordinate", static_cast<std::size_t>(model.rank())}, basis}, model.loadings.data());
  if (model.basis.periodic()) group.set("periodic", 1);
  if (model.marginalised.fine.size() > 0) write_marginalised_terms(group.add_group("remainder"), model.marginalised);
  if (!model.noise.is_plain()) write_noise(group.add_group("noise"), model.noise);
}

void read_model(const NetcdfGroup& group, Model& model) {
  const int order = group.integer("order");
  std::vector<double> knots = group.get("knots");
  require((order == 2 || order == 4) && std::ssize(knots) >= order + 4 && std::is_sorted(knots.begin(), knots.end()),
          "knots");
  model.basis = SplineBasis(std::move(knots), order, group.has_attribute("periodic"));
  model.unit = group.number("unit");
  model.scale_unit = group.number("scale_unit");
  const Index size = model.basis.size();
  const auto rank = static_cast<Index>(group.size("coordinate"));
  require(rank > 0 && rank <= size && model.unit > 0, "loadings");
  model.mean = as_vector(group.get("mean", size));
  model.loadings = as_vector(group.get("loadings", size * rank)).reshaped(size, rank);
  if (group.has_group("remainder")) model.marginalised = read_marginalised_terms(group.group("remainder"), size);
  if (group.has_group("noise")) model.noise = read_noise(group.group("noise"), size);
  model.marginalised.prepare(model.marginalised.fixed.gaussian, model.basis, 1, model.noise.by_time);
  if (model.basis.periodic()) model.noise.period = model.domain;
}

}  // namespace bfda
