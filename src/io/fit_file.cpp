#include "io/fit_file.hpp"

#include <numeric>
#include <utility>

#include "core/text.hpp"
#include "io/model_file.hpp"
#include "io/summary_json.hpp"
#include "io/variables_file.hpp"
#include "posterior/propagation.hpp"

namespace bfda {
namespace {

constexpr std::string_view kKind = "bfda fit";
constexpr std::array kScalars{Monitored::noise_variance, Monitored::scale};
constexpr std::array kFunctions{Monitored::mean, Monitored::variance};

void write_trace(const NetcdfGroup& group, const Trace& trace) {
  const Matrix& first = trace.monitors[0];
  const Dimension chain{"chain", static_cast<std::size_t>(first.cols())};
  const Dimension draw{"draw", static_cast<std::size_t>(first.rows())};
  std::vector<long long> counting(std::max(chain.size, draw.size));
  std::iota(counting.begin(), counting.end(), 0);
  group.set("inference_library", "bfda");
  group.put("chain", {chain}, counting.data());
  group.put("draw", {draw}, counting.data());
  group.put("time", trace.times);
  for (const Monitored name : kScalars) group.put(name_of(name), {chain, draw}, trace(name).data());
  for (const Monitored name : kFunctions) {
    Matrix values(std::ssize(trace.times), first.size());
    for (int j = 0; j < values.rows(); ++j) values.row(j) = trace(name, j).reshaped();
    group.put(name_of(name), {chain, draw, {"time", trace.times.size()}}, values.data());
  }
  if (std::ssize(trace.monitors) > trace.layout().size())
    group.put("between_share", {chain, draw}, trace.monitors.back().data());
}

Trace read_trace(const NetcdfGroup& group, bool has_subjects) {
  Trace trace{group.get("time"), {}};
  trace.monitors.resize(trace.layout().size());
  const auto chains = static_cast<Index>(group.size("chain"));
  const auto draws = static_cast<Index>(group.size("draw"));
  const auto read = [&](Monitored name, Index width) {
    const Matrix table = as_vector(group.get(name_of(name), width * draws * chains)).reshaped(width, draws * chains);
    for (int j = 0; j < width; ++j) trace(name, j) = table.row(j).reshaped(draws, chains);
  };
  for (const Monitored name : kScalars) read(name, 1);
  for (const Monitored name : kFunctions) read(name, std::ssize(trace.times));
  if (has_subjects)
    trace.monitors.emplace_back(as_vector(group.get("between_share", draws * chains)).reshaped(draws, chains));
  return trace;
}

/// A value for each of this process's points.
struct PointColumn {
  std::string name;
  std::span<const double> values;
  bool is_optional = true;
};

/// The curves' names and sizes, joined over the processes.
struct DataIndex {
  std::vector<char> names;
  std::vector<long long> name_ends;
  std::vector<long long> point_ends;

  explicit DataIndex(const Curves& data) {
    for (std::size_t i = 0; i < data.size(); ++i) {
      names.insert(names.end(), data.name(i).begin(), data.name(i).end());
      name_ends.push_back(std::ssize(data.name(i)));
      point_ends.push_back(std::ssize(data.times(i)));
    }
    names = processes::join<char>(names);
    for (std::vector<long long>* ends : {&name_ends, &point_ends}) {
      *ends = processes::join<long long>(*ends);
      std::partial_sum(ends->begin(), ends->end(), ends->begin());
    }
  }

  /// Leaves room for the points.
  void write(const NetcdfGroup& group, const std::vector<PointColumn>& columns) const {
    group.put("names", {{"name_byte", names.size()}}, names.data());
    group.put("name_end", {{"curve", name_ends.size()}}, name_ends.data());
    group.put("point_end", {{"curve", point_ends.size()}}, point_ends.data());
    for (const PointColumn& column : columns) {
      if (column.is_optional) group.set(("has_" + column.name).c_str(), 1);
      group.put<double>(column.name.c_str(), {{"point", static_cast<std::size_t>(point_ends.back())}}, nullptr);
    }
  }
};

/// Only the leader has a group. The others' points reach it a block at a time.
void write_points(const std::optional<NetcdfGroup>& group, const char* name, std::span<const double> own) {
  std::size_t written = 0;
  processes::relay<double>(
      [&] {
        const std::span<const double> block = own.first(std::min(own.size(), processes::kBlock));
        own = own.subspan(block.size());
        return block;
      },
      [&](std::span<const double> block) {
        group->put_part(name, std::exchange(written, written + block.size()), block);
      });
}

Curves read_data(const NetcdfGroup& group, DataNotes notes) {
  CurvesBuilder builder;
  {
    const std::vector<char> names = group.get<char>("names");
    const std::vector<long long> name_ends = group.get<long long>("name_end");
    const std::vector<long long> point_ends = group.get<long long>("point_end");
    const std::vector<double> times = group.get("t");
    const std::vector<double> values = group.get("y", times.size());
    const auto optional = [&](const std::string& name) {
      return group.has_attribute(("has_" + name).c_str()) ? group.get(name.c_str(), times.size())
                                                          : std::vector<double>();
    };
    const std::vector<double> sds = optional("sd"), sizes = optional("size"), censoring = optional("censoring");
    const PointDetails details{sds, sizes, censoring};
    require(!name_ends.empty() && name_ends.size() == point_ends.size(), "curves");
    long long name = 0;
    long long point = 0;
    for (std::size_t i = 0; i < name_ends.size(); ++i) {
      require(name <= name_ends[i] && name_ends[i] <= std::ssize(names) && point < point_ends[i] &&
                  point_ends[i] <= std::ssize(times),
              "curves");
      const auto count = static_cast<std::size_t>(point_ends[i] - point);
      builder.add({names.data() + name, names.data() + name_ends[i]}, {&times[point], count}, {&values[point], count},
                  details.part(point, count));
      name = name_ends[i];
      point = point_ends[i];
    }
  }
  return builder.build(std::move(notes));
}

/// After the model and any subjects. A fit under a likelihood keeps its sites, which it took many passes to settle.
void read_working_values(const NetcdfGroup& root, FitState& fit) {
  fit.given = fit.data;
  fit.link_scale = fit.summary.curves_scale == "link";
  require_possible(fit.model.family, fit.given);
  if (!fit.model.likelihood) return fit.set_data(working_logarithms(fit.given));
  const NetcdfGroup data = root.group("data"), checks = root.group("checks");
  std::vector<double> sds = data.get("site_sd", fit.given.observations());
  require(as_vector(sds).minCoeff() > 0, "sites");
  fit.set_data(as_kind(ValueKind::sites,
                       fit.given.with_values(data.get("site_value", fit.given.observations()), std::move(sds))));
  fit.noise_variance = checks.number("site_variance");
  fit.p_values = checks.get("p_value", fit.given.size());
  for (const double rank : checks.get("misfit_rank", fit.given.size()))
    fit.misfit_ranks.push_back(static_cast<std::size_t>(std::max(rank, 1.0)));
}

void read_subjects(const NetcdfGroup& group, FitState& fit) {
  Grouping subjects{fit.data.notes().preparation.subject, {}, read_texts(group, "of_curve")};
  for (std::size_t i = 0; i < fit.data.size(); ++i) subjects.curves.push_back(fit.data.name(i));
  fit.data = with_subjects(std::move(fit.data), std::move(subjects));
  fit.subjects = std::make_shared<SubjectCurves>(fit.data);
  fit.levels = read_populations(group, 2 * fit.model.rank());
  require(fit.levels.size() == fit.populations.size(), "draws");
}

}  // namespace

void write_curves(const NetcdfGroup& group, const Curves& curves) {
  DataIndex(curves).write(group, {{"t", {}, false}, {"y", {}, false}});
  write_points(group, "t", curves.times());
  write_points(group, "y", curves.values());
}

Curves read_curves(const NetcdfGroup& group, TimeFormat format) {
  return read_data(group, {.time_format = format});
}

void write_populations(const NetcdfGroup& group, const std::vector<Population>& populations, int rank) {
  std::vector<double> roots;
  std::vector<double> means;
  std::vector<double> noise;
  std::vector<double> scales;
  for (const Population& population : populations) {
    for (int i = 0; i < rank; ++i) {
      for (int j = 0; j <= i; ++j) roots.push_back(population.root[i + j * rank]);
    }
    means.insert(means.end(), population.mean.begin(), population.mean.end());
    noise.push_back(population.noise_precision);
    scales.push_back(population.scale);
  }
  const Dimension sample{"sample", populations.size()};
  group.put("root", {sample, {"triangle", static_cast<std::size_t>(packed_index(rank, 0))}}, roots.data());
  group.put("whitened_mean", {sample, {"coordinate", static_cast<std::size_t>(rank)}}, means.data());
  group.put("noise_precision", {sample}, noise.data());
  group.put("scale", {sample}, scales.data());
}

std::vector<Population> read_populations(const NetcdfGroup& group, int rank) {
  const std::size_t count = group.size("sample");
  const std::vector<double> roots = group.get("root", count * packed_index(rank, 0));
  const std::vector<double> means = group.get("whitened_mean", count * rank);
  const std::vector<double> noise = group.get("noise_precision", count);
  const std::vector<double> scales = group.get("scale", count);
  std::vector<Population> populations;
  auto entry = roots.begin();
  for (std::size_t j = 0; j < count; ++j) {
    Matrix root = Matrix::Zero(rank, rank);
    for (int i = 0; i < rank; ++i) {
      for (int k = 0; k <= i; ++k) root(i, k) = *entry++;
    }
    require(root.diagonal().minCoeff() > 0 && noise[j] > 0, "draws");
    populations.push_back({to_list(root), {&means[j * rank], &means[j * rank] + rank}, noise[j], scales[j]});
  }
  return populations;
}

void write_version(const NetcdfGroup& root, std::string_view kind, int format) {
  root.set("format", kind);
  root.set("format_version", format);
}

void read_versioned(const std::filesystem::path& path, std::string_view kind, int newest,
                    const std::function<void(const NetcdfGroup&)>& read) {
  int format = 0;
  try {
    const NetcdfFile file(path);
    const NetcdfGroup root = file.root();
    if (!root.has_attribute("format") || root.text("format") != kind) reject("it lacks the mark of one");
    format = root.integer("format_version");
    if (format <= newest) read(root);
  } catch (const InputError& error) {
    reject("{} is cut short, damaged or not a {} file: {}", path.string(), kind, error.what());
  }
  if (format > newest) {
    reject("{} has format version {}, newer than this program's {}: upgrade bfda to open it", path.string(), format,
           newest);
  }
}

void write_fit_file(const FitState& fit, Staging& staging, const std::string& name) {
  const DataIndex index(fit.data);
  const Curves& observed = fit.observed();
  std::vector<PointColumn> columns{{"t", observed.times(), false}, {"y", observed.values(), false}};
  const auto any_has = [](std::span<const double> own) { return processes::total(own.size()) > 0; };
  if (any_has(observed.sds())) columns.push_back({"sd", observed.sds()});
  if (any_has(observed.sizes())) columns.push_back({"size", observed.sizes()});
  const std::vector<double> uncensored(
      any_has(observed.censoring()) && observed.censoring().empty() ? observed.observations() : 0);
  if (any_has(observed.censoring()))
    columns.push_back({"censoring", uncensored.empty() ? observed.censoring() : uncensored});
  if (fit.model.likelihood)
    columns.insert(columns.end(), {{"site_value", fit.data.values()}, {"site_sd", fit.data.sds()}});
  const std::vector<double> p_values = processes::join<double>(fit.p_values);
  const std::vector<double> ranks = processes::join<double>(
      std::vector<double>(fit.misfit_ranks.begin(), fit.misfit_ranks.begin() + std::ssize(fit.p_values)));
  const std::vector<std::string> subjects =
      fit.subjects ? processes::join_texts(subject_of_each(fit.data)) : std::vector<std::string>();
  std::optional<NetcdfFile> file;
  std::optional<NetcdfGroup> data;
  if (processes::leads()) {
    Summary summary = fit.summary;
    summary.seconds = {};  // equal runs give equal bytes
    const std::string json = summary_json(summary, fit.data.notes());
    const std::size_t draws = summary.diagnostics.size() * summary.chains * summary.draws;
    const std::size_t values =
        columns.size() * (summary.observations + summary.curves + draws) + (index.names.size() + json.size()) / 8 +
        stored_values(fit.model) + fit.populations.size() * (packed_size(fit.model.rank()) + 2) +
        (fit.subjects ? fit.levels.size() * (packed_size(2 * fit.model.rank()) + 2) + 4 * stored_values(subjects) : 0);
    const NetcdfGroup root = file.emplace(staging, name, static_cast<double>(values)).root();
    write_version(root, kKind, least_format(fit.model));
    root.set("time_unit", time_unit_of(fit.data.notes()));
    const NetcdfGroup settings = root.add_group("settings");
    settings.put("summary", {{"summary_byte", json.size()}}, json.data());
    settings.put("domain", std::array{fit.model.domain.from, fit.model.domain.to});
    settings.put("grid", fit.grid);
    if (summary.chains > 0) write_trace(root.add_group("posterior"), fit.trace);
    write_model(root, fit.model);
    const NetcdfGroup populations = root.add_group("populations");
    populations.set("residual_draws", fit.residual_draws);
    write_populations(populations, fit.populations, fit.model.rank());
    if (fit.subjects) {
      const NetcdfGroup own = root.add_group("subjects");
      write_texts(own, "of_curve", subjects);
      write_populations(own, fit.levels, 2 * fit.model.rank());
    }
    if (fit.model.likelihood) {
      const NetcdfGroup checks = root.add_group("checks");
      checks.set("site_variance", fit.noise_variance);
      checks.put("p_value", p_values);
      checks.put("misfit_rank", ranks);
    }
    index.write(data.emplace(root.add_group("data")), columns);
  }
  for (const PointColumn& column : columns) write_points(data, column.name.c_str(), column.values);
  if (file) file->close();
}

FitState read_fit_file(const std::filesystem::path& path) {
  std::error_code missing;
  if (!std::filesystem::is_regular_file(path, missing))
    reject("there is no {}: name the directory that `bfda fit` wrote", path.string());
  FitState fit;
  read_versioned(path, kKind, kFitFormat, [&](const NetcdfGroup& root) {
    const NetcdfGroup settings = root.group("settings");
    const std::vector<char> json = settings.get<char>("summary");
    auto [summary, notes] = parse_summary_json({json.begin(), json.end()});
    fit.summary = std::move(summary);
    validate_level(fit.summary.level);
    fit.recipe = stored_recipe(fit.summary);
    fit.curves = fit.summary.curves;
    fit.noise_variance = fit.summary.noise_variance.mean;
    fit.seed = fit.summary.seed;
    fit.level = fit.summary.level;
    fit.bands = fit.summary.bands == name_of(Bands::simultaneous) ? Bands::simultaneous : Bands::pointwise;
    const std::vector<double> domain = settings.get("domain", 2);
    fit.grid = settings.get("grid");
    require(!fit.grid.empty() && domain[0] < domain[1], "times");
    fit.data = read_data(root.group("data"), std::move(notes));
    if (fit.summary.chains > 0) fit.trace = read_trace(root.group("posterior"), root.has_group("levels"));
    fit.model = read_model(root, {domain[0], domain[1]});
    fit.model.set_noise_estimate(fit.noise_variance);
    fit.residual_draws = root.group("populations").integer("residual_draws");
    fit.populations = read_populations(root.group("populations"), fit.model.rank());
    require(fit.residual_draws > 0 && !fit.populations.empty(), "draws");
    if (fit.model.levels) read_subjects(root.group("subjects"), fit);
    if (fit.model.has_working_values()) read_working_values(root, fit);
  });
  return fit;
}

}  // namespace bfda
