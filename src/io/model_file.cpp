#include "io/model_file.hpp"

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

void write_held(const NetcdfGroup& group, const HeldPart& held) {
  group.set("curves", held.curves);
  group.set("leverage", held.leverage);
  group.put("root", to_list(held.law.transposed_root.view().transpose()));
}

HeldPart read_held(const NetcdfGroup& group, Index size) {
  HeldPart held{{{}, read_root(group, "root", size)}, group.number("curves"), group.number("leverage")};
  require(held.curves > 0 && held.leverage >= 0 && held.leverage < 1, "held directions");
  return held;
}

void write_remainder(const NetcdfGroup& group, const Remainder& remainder) {
  group.set("noise_ceiling", remainder.noise_ceiling);
  group.put("fine", to_list(remainder.fine));
  group.put("mean_error",
            {{"function", static_cast<std::size_t>(remainder.fine.size())}, {"diagonal", BandedMatrix::kWidth}},
            remainder.mean_error.bands().data());
  group.put("sites", remainder.sites);
  group.put("between", remainder.between);
  group.set("possible_variance", remainder.possible.variance);
  write_profile(group, "time", remainder.possible.by_time);
  write_profile(group, "level", remainder.possible.by_level);
  if (remainder.holds_directions()) write_held(group.add_group("held"), remainder.held);
}

Remainder read_remainder(const NetcdfGroup& group, Index size) {
  Remainder remainder{as_vector(group.get("fine", size)),
                      BandedMatrix(size),
                      group.get("sites"),
                      group.get("between"),
                      group.number("noise_ceiling"),
                      {group.number("possible_variance"), read_profile(group, "time"), read_profile(group, "level")}};
  remainder.mean_error.bands().reshaped() = as_vector(group.get("mean_error", size * BandedMatrix::kWidth));
  require(remainder.fine.minCoeff() >= 0 && std::ranges::is_sorted(remainder.sites) &&
              remainder.between.size() + 1 >= remainder.sites.size(),
          "remainder's values");
  if (group.has_group("held")) remainder.held = read_held(group.group("held"), size);
  return remainder;
}

/// Calls `number(name, member)` and `list(name, member)` for all but the profiles and the pilot.
void noise_fields(auto& law, const auto& number, const auto& list) {
  number("variance", law.variance), number("typical_sd", law.typical_sd);
  number("curve_spread", law.curve_spread), number("constant_from", law.constant_from);

  list("outlier_shares", law.outlier_shares), list("corridor_starts", law.corridor.starts);
  list("corridor_middles", law.corridor.middles), list("corridor_deviations", law.corridor.deviations);
}

void write_noise(const NetcdfGroup& group, const NoiseLaw& law) {
  noise_fields(
      law, [&](const char* name, double value) { group.set(name, value); },
      [&](const char* name, const std::vector<double>& values) { group.put(name, values); });
  write_profile(group, "time", law.by_time);
  write_profile(group, "level", law.by_level);
  group.put("pilot_mean", to_list(law.pilot.mean));
  group.put("pilot_root", to_list(law.pilot.transposed_root.view().transpose()));
}

NoiseLaw read_noise(const NetcdfGroup& group, Index size) {
  NoiseLaw law;
  noise_fields(
      law, [&](const char* name, double& value) { value = group.number(name); },
      [&](const char* name, std::vector<double>& values) { values = group.get(name); });
  law.by_time = read_profile(group, "time");
  law.by_level = read_profile(group, "level");
  const std::size_t stretches = law.corridor.starts.size();
  require(law.variance > 0 && law.outlier_shares.size() <= kOutlierRungs && law.corridor.middles.size() == stretches &&
              law.corridor.deviations.size() == stretches,
          "noise's values");
  law.pilot = {as_vector(group.get("pilot_mean", size)), read_root(group, "pilot_root", size)};
  return law;
}

}  // namespace

std::size_t stored_values(const Model& model) {
  constexpr std::size_t kGroupOverhead = 20'000;
  return model.mean.size() * (model.rank() + model.noise.pilot.transposed_root.rows() +
                              model.remainder.held.law.transposed_root.rows() + 13) +
         (model.remainder.holds_directions() ? kGroupOverhead : 0) + (model.noise.is_plain() ? 0 : kGroupOverhead);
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
  if (model.remainder.fine.size() > 0) write_remainder(group.add_group("remainder"), model.remainder);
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
  if (group.has_group("remainder")) model.remainder = read_remainder(group.group("remainder"), size);
  if (group.has_group("noise")) model.noise = read_noise(group.group("noise"), size);
  model.remainder.prepare(model.remainder.held.law, model.basis, 1, model.noise.by_time);
  if (model.basis.periodic()) model.noise.period = model.domain;
}

}  // namespace bfda
