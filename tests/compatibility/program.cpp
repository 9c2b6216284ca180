// A user's program, written against release 1.0. It uses every public name, so a later release that fails it has broken
// someone's source. Never adapt it to a change. The argument is a folder to work in.
#include <bfda/bfda.hpp>

#include <algorithm>
#include <cmath>
#include <fstream>
#include <iostream>
#include <type_traits>

#define EXPECT(...) expect((__VA_ARGS__), #__VA_ARGS__, __LINE__)

namespace {

namespace fs = std::filesystem;
using Numbers = std::vector<double>;
using Words = std::vector<std::string>;

constexpr std::size_t kCurves = 12;
constexpr std::size_t kTimes = 8;
constexpr std::size_t kPoints = kCurves * kTimes;

int failures = 0;

void expect(bool holds, const char* condition, int line) {
  if (holds) return;
  std::cerr << "line " << line << ": " << condition << '\n';
  ++failures;
}

template <class Exception, class Work>
bool throws(const Work& work, std::string_view words) {
  try {
    static_cast<void>(work());
  } catch (const Exception& error) {
    return std::string_view(error.what()).find(words) != std::string_view::npos;
  }
  return false;
}

fs::path file_with(const std::string& text) {
  std::ofstream("table.txt") << text;
  return "table.txt";
}

bool has_files(const fs::path& folder, const Words& names) {
  return std::ranges::all_of(names, [&](const std::string& name) { return fs::is_regular_file(folder / name); });
}

bool is_band(const bfda::Band& band, std::size_t size) {
  if (band.mean.size() != size || band.lower.size() != size || band.upper.size() != size) return false;
  for (std::size_t i = 0; i < size; ++i) {
    if (!std::isfinite(band.mean[i]) || !(band.lower[i] < band.upper[i])) return false;
  }
  return size > 0;
}

double distance(std::span<const double> first, std::span<const double> second) {
  if (first.size() != second.size()) return INFINITY;
  double squares = 0;
  for (std::size_t i = 0; i < first.size(); ++i) squares += std::pow(first[i] - second[i], 2);
  return std::sqrt(squares / static_cast<double>(first.size()));
}

template <class Value>
Value setting(const bfda::Fit& fit, const std::string& name) {
  for (const bfda::Setting& entry : fit.summary().prior) {
    if (entry.name == name) return std::get<Value>(entry.value);
  }
  throw std::runtime_error("the prior has no " + name);
}

// Aggregates are filled by position and read by name, so a field that is put anywhere but at the end shows.

void fit_options_keep_their_order() {
  const bfda::FitOptions o{bfda::Method::babf,
                           2,
                           3,
                           4,
                           5,
                           6,
                           "cpu",
                           bfda::Arithmetic::mixed,
                           bfda::PriorRecipe::toolbox,
                           bfda::KernelFamily::matern,
                           bfda::PilotMethod::css,
                           {7},
                           {8},
                           9,
                           10,
                           11,
                           12,
                           13,
                           14,
                           bfda::GammaPrior{15, 16},
                           bfda::Steps{17, 18, 19},
                           20,
                           {21},
                           {22},
                           23,
                           bfda::Interval{24, 25},
                           26,
                           27,
                           "saved",
                           28,
                           true};
  EXPECT(o.method == bfda::Method::babf && o.chains == 2 && o.draws == 3 && o.burnin == 4 && o.seed == 5);
  EXPECT(o.threads == 6 && o.device == "cpu" && o.precision == bfda::Arithmetic::mixed);
  EXPECT(o.prior == bfda::PriorRecipe::toolbox && o.kernel == bfda::KernelFamily::matern);
  EXPECT(o.pilot == bfda::PilotMethod::css && o.pilot_mean == Numbers{7} && o.pilot_covariance == Numbers{8});
  EXPECT(o.rho == 9 && o.nu == 10 && o.delta == 11 && o.mean_prior_weight == 12);
  EXPECT(o.noise_prior_spread == 13 && o.scale_prior_spread == 14);
  EXPECT(o.precision_prior->shape == 15 && o.precision_prior->rate == 16);
  EXPECT(o.css_range->from == 17 && o.css_range->step == 18 && o.css_range->to == 19);
  EXPECT(o.basis_size == 20 && o.working_grid == Numbers{21} && o.grid == Numbers{22} && o.grid_size == 23);
  EXPECT(o.domain->from == 24 && o.domain->to == 25 && o.residual_thin == 26 && o.level == 27);
  EXPECT(o.checkpoint == "saved" && o.checkpoint_seconds == 28 && o.resume);

  const bfda::FitOptions plain;
  EXPECT(plain.method == bfda::Method::automatic && plain.precision == bfda::Arithmetic::automatic);
  EXPECT(plain.prior == bfda::PriorRecipe::automatic && plain.kernel == bfda::KernelFamily::automatic);
  EXPECT(plain.pilot == bfda::PilotMethod::pace && plain.device == "auto" && plain.seed == 1 && plain.level == 0.95);
}

void other_options_keep_their_order() {
  const bfda::SimulateOptions s{bfda::Design::sparse, 2, 3, true, 4, 5, 6, 7, 8, 9, {10, 11}, {12}, 13, 14};
  EXPECT(s.design == bfda::Design::sparse && s.curves == 2 && s.points == 3 && s.nonstationary && s.sd == 4);
  EXPECT(s.snr == 5 && s.rho == 6 && s.nu == 7 && s.warp == 8 && s.keep == 9 && s.domain.to == 11);
  EXPECT(s.grid == Numbers{12} && s.seed == 13 && s.threads == 14);

  const bfda::ReadOptions r{bfda::Layout::wide, {"id"}, bfda::DecimalMark::comma, bfda::DateOrder::day_first, "Data"};
  EXPECT(r.layout == bfda::Layout::wide && r.columns == Words{"id"} && r.decimal == bfda::DecimalMark::comma);
  EXPECT(r.date_order == bfda::DateOrder::day_first && r.part == "Data");
  const bfda::ReadOptions plain;
  EXPECT(plain.layout == bfda::Layout::automatic && plain.decimal == bfda::DecimalMark::automatic);
  EXPECT(plain.date_order == bfda::DateOrder::automatic);

  const bfda::Curves curves;
  const bfda::PredictOptions p{&curves, {1}, bfda::Points{{"a"}, {3}}, 2};
  EXPECT(p.curves == &curves && p.grid == Numbers{1} && p.derivative == 2);
  EXPECT(p.at->curves == Words{"a"} && p.at->times == Numbers{3});

  for (const int chosen : {0, 1, 2}) {
    const bfda::SaveOptions w{chosen == 0, chosen == 1, chosen == 2, {"input"}, 4};
    EXPECT(w.csv == (chosen == 0) && w.report == (chosen == 1) && w.mat == (chosen == 2));
    EXPECT(w.protect.at(0) == "input" && w.seconds_reading == 4);
  }

  const bfda::FpcaOptions f{2, 0.5};
  EXPECT(f.components == 2 && f.explained == 0.5);
  const bfda::RegressOptions g{0.5, 2, 3};
  EXPECT(g.level == 0.5 && g.seed == 2 && g.threads == 3);
  const bfda::RegressionData d{curves, {{"x", curves}}, {{"a"}, {"dose"}, {1}}};
  EXPECT(std::holds_alternative<bfda::Curves>(d.response) && d.predictors.at(0).name == "x");
  EXPECT(std::holds_alternative<bfda::Curves>(d.predictors.at(0).curves));
  EXPECT(d.covariates.curves == Words{"a"} && d.covariates.names == Words{"dose"} && d.covariates.values == Numbers{1});
}

void summaries_keep_their_order() {
  const bfda::Summary s{"a",
                        "b",
                        "c",
                        "d",
                        "e",
                        1,
                        2,
                        3,
                        4,
                        5,
                        6,
                        7,
                        8,
                        9,
                        10,
                        {{"f", 11.0}},
                        {12, 13, 14},
                        {15, 16, 17},
                        true,
                        18,
                        19,
                        {{"g", 20, 21, 22, 23}},
                        {24, 25, 26, 27, 28},
                        {"h"}};
  EXPECT(s.method == "a" && s.device == "b" && s.device_reason == "c" && s.precision == "d");
  EXPECT(s.precision_reason == "e" && s.curves == 1 && s.observations == 2 && s.missing == 3 && s.basis_size == 4);
  EXPECT(s.rank == 5 && s.chains == 6 && s.draws == 7 && s.burnin == 8 && s.seed == 9 && s.level == 10);
  EXPECT(s.prior.at(0).name == "f" && std::get<double>(s.prior.at(0).value) == 11);
  const bfda::Estimate& noise = s.noise_variance;
  EXPECT(noise.mean == 12 && noise.lower == 13 && noise.upper == 14 && s.scale.mean == 15);
  EXPECT(s.converged && s.max_rhat == 18 && s.min_ess == 19 && s.warnings == Words{"h"});
  const bfda::Diagnostic& row = s.diagnostics.at(0);
  EXPECT(row.name == "g" && row.psrf == 20 && row.rhat == 21 && row.ess_bulk == 22 && row.ess_tail == 23);
  const bfda::Seconds& t = s.seconds;
  EXPECT(t.read == 24 && t.prior == 25 && t.sample == 26 && t.summarise == 27 && t.write == 28);
}

void results_keep_their_order() {
  const auto band = [](double mean) { return bfda::Band{{mean}, {mean - 1}, {mean + 1}}; };
  EXPECT(band(2).mean == Numbers{2} && band(2).lower == Numbers{1} && band(2).upper == Numbers{3});

  const bfda::Components c{{1}, bfda::TimeFormat::date, {2}, band(3), {4}, band(5), {"a"}, band(6)};
  EXPECT(c.grid == Numbers{1} && c.time_format == bfda::TimeFormat::date && c.mean == Numbers{2});
  EXPECT(c.eigenvalues.mean == Numbers{3} && c.explained == Numbers{4} && c.eigenfunctions.mean == Numbers{5});
  EXPECT(c.curves == Words{"a"} && c.scores.mean == Numbers{6});

  const bfda::Regression r{
      true, bfda::TimeFormat::date, 1, {{"a", {2}, band(3), 4}}, {{"b"}, {5}}, {6}, band(7), 8, 9, 10, 11, {"c"}};
  const bfda::Term& term = r.terms.at(0);
  EXPECT(term.name == "a" && term.times == Numbers{2} && term.band.mean == Numbers{3} && term.degrees_of_freedom == 4);
  EXPECT(r.functional && r.time_format == bfda::TimeFormat::date && r.level == 1 && r.points.times == Numbers{5});
  EXPECT(r.observed == Numbers{6} && r.fitted.mean == Numbers{7} && r.curves_with_response == 8);
  EXPECT(r.curves_predicted == 9 && r.residual_variance == 10 && r.r_squared == 11 && r.warnings == Words{"c"});

  const bfda::Simulation s{bfda::Curves(), {1}, {2}, {3}, {4}};
  EXPECT(s.data.size() == 0 && s.truth == Numbers{1} && s.grid == Numbers{2});
  EXPECT(s.mean == Numbers{3} && s.covariance == Numbers{4});
  const bfda::DataNotes n{"a", bfda::TimeFormat::date_time, 1, {"b"}};
  EXPECT(n.description == "a" && n.time_format == bfda::TimeFormat::date_time && n.missing == 1);
  EXPECT(n.warnings == Words{"b"});
  const bfda::Progress p{"a", 1, 2};
  EXPECT(p.phase == "a" && p.done == 1 && p.total == 2);
  const bfda::MachineInfo m{1, {"a"}, {"b"}, "c"};
  EXPECT(m.threads == 1 && m.instruction_sets == Words{"a"} && m.gpus == Words{"b"} && m.why_no_gpu == "c");
  const bfda::SelfTestRow t{"a", "b", "c", 2, 1};
  EXPECT(t.engine == "a" && t.precision == "b" && t.step == "c" && t.error == 2 && t.tolerance == 1 && !t.passed());
}

void curves_are_built() {
  bfda::CurvesBuilder builder;
  builder.add("10", 0.5, 7);
  builder.add("2", Numbers{3, 1, 2}, Numbers{6, 4, NAN});
  const bfda::Curves curves = builder.build({.description = "by hand"});
  EXPECT(curves.size() == 2 && curves.observations() == 3 && curves.name(0) == "2" && curves.offset(1) == 2);
  EXPECT(curves.find("10") == 1U && !curves.find("3"));
  EXPECT(distance(curves.times(0), Numbers{1, 3}) == 0 && distance(curves.values(0), Numbers{4, 6}) == 0);
  EXPECT(distance(curves.times(), Numbers{1, 3, 0.5}) == 0 && distance(curves.values(), Numbers{4, 6, 7}) == 0);
  EXPECT(curves.notes().description == "by hand" && curves.notes().missing == 1);
  EXPECT(curves.notes().time_format == bfda::TimeFormat::number && builder.build().size() == 0);
}

void tables_are_read() {
  const auto values = [](const std::string& text, const bfda::ReadOptions& options) {
    const bfda::Curves curves = bfda::read_curves(file_with(text), options, bfda::Control{});
    return Numbers(curves.values().begin(), curves.values().end());
  };
  EXPECT(values("id,t,u,v\na,1,2,3\n", {bfda::Layout::long_table, {"id", "2", "v"}}) == Numbers{3});
  EXPECT(values("id,1,2\na,3,4\nb,5,6\n", {bfda::Layout::wide}) == Numbers{3, 4, 5, 6});
  EXPECT(values("t,a,b\n1,3,4\n2,5,6\n", {bfda::Layout::wide_columns}) == Numbers{3, 5, 4, 6});
  EXPECT(values("curve;t;y\na;1;1,250\n", {.decimal = bfda::DecimalMark::comma}) == Numbers{1.25});
  EXPECT(values("curve;t;y\na;1;1,250\n", {.decimal = bfda::DecimalMark::point}) == Numbers{1250});

  const fs::path dated = file_with("curve,t,y\na,01/02/1970,5\n");
  EXPECT(bfda::read_curves(dated, {.date_order = bfda::DateOrder::day_first}).times()[0] == 31);
  EXPECT(bfda::read_points(dated, {.date_order = bfda::DateOrder::month_first}).times == Numbers{1});
  const fs::path timed = file_with("curve,t,y\na,1970-01-02T12:00:00Z,5\n");
  EXPECT(bfda::read_curves(timed).notes().time_format == bfda::TimeFormat::date_time);
  EXPECT(bfda::read_points(timed).curves == Words{"a"});
  EXPECT(std::get<bfda::Curves>(bfda::read_response(file_with("curve,t,y\na,1,2\na,2,3\n"))).observations() == 2);

  const fs::path subjects = file_with("curve,dose,arm\na,1,old\nb,2,new\n");
  const bfda::Variables variables = bfda::read_variables(subjects);
  EXPECT(variables.names == Words{"dose", "arm=old"} && variables.values == Numbers{1, 1, 2, 0});
  EXPECT(bfda::read_variables(subjects, {}).curves == Words{"a", "b"});
  EXPECT(std::get<bfda::Variables>(bfda::read_response(subjects, {}, "dose")).values == Numbers{1, 2});

  const fs::path list = file_with("3\n1\n3\n");
  EXPECT(bfda::read_numbers(list) == Numbers{3, 1, 3} && bfda::read_numbers(list, {}).size() == 3);
  EXPECT(bfda::read_times(list) == Numbers{1, 3} && bfda::read_times(list, {}).size() == 2);
}

bfda::Simulation curves_are_simulated() {
  EXPECT(bfda::simulate().data.observations() == 1200);
  EXPECT(bfda::simulate({bfda::Design::random, 3, 5, true}).data.observations() == 15);
  EXPECT(bfda::simulate({.design = bfda::Design::sparse, .curves = 3, .points = 10, .keep = 0.5}).truth.size() == 15);
  bfda::Simulation made = bfda::simulate({bfda::Design::common, kCurves, kTimes});
  EXPECT(made.truth.size() == kPoints && made.mean.size() == kTimes && made.covariance.size() == kTimes * kTimes);
  bfda::save(made, "sim");
  EXPECT(has_files("sim", {"data.csv", "truth.csv", "truth-mean.csv", "truth-covariance.csv"}));
  return made;
}

bfda::FitOptions quick(bfda::Method method = bfda::Method::automatic) {
  return {.method = method, .chains = 2, .draws = 20, .burnin = 25, .threads = 1};
}

void every_method_fits(const bfda::Simulation& made) {
  using enum bfda::Method;
  for (const auto& [method, name] :
       {std::pair{bhm, "bhm"}, {babf, "babf"}, {bgp, "bgp"}, {bfpca, "bfpca"}, {css, "css"}, {pace, "pace"}}) {
    const bfda::Fit fit = bfda::fit(made.data, quick(method));
    EXPECT(fit.summary().method == name && fit.summary().chains == (method == css || method == pace ? 0 : 2));
    EXPECT(is_band(fit.fitted(), kPoints) && distance(fit.fitted().mean, made.truth) < 2);
  }

  bfda::FitOptions options = quick(babf);
  options.precision = bfda::Arithmetic::full;
  options.prior = bfda::PriorRecipe::toolbox;
  options.kernel = bfda::KernelFamily::empirical;
  options.pilot_mean = made.mean;
  options.pilot_covariance = made.covariance;
  options.working_grid = made.grid;
  options.delta = 7;
  options.grid_size = 5;
  options.domain = {0, 2};
  const bfda::Fit fit = bfda::fit(made.data, options);
  EXPECT(fit.summary().precision == "double" && fit.grid() == Numbers{0, 0.5, 1, 1.5, 2});
  EXPECT(setting<std::string>(fit, "kernel") == "empirical" && setting<double>(fit, "delta") == 7);
  EXPECT(distance(setting<Numbers>(fit, "mean"), made.mean) < 1e-9);
}

void a_fit_answers(const bfda::Fit& fit, const bfda::Simulation& made) {
  const bfda::Control control;
  const bfda::Summary& summary = fit.summary();
  EXPECT(summary.curves == kCurves && summary.observations == kPoints && summary.draws == 20 && !summary.converged);
  EXPECT(fit.data().size() == kCurves && fit.grid() == made.grid && fit.domain().to == made.grid.back());
  EXPECT(fit.draws().size() == summary.diagnostics.size() && fit.draws().at(0).size() == 40);
  EXPECT(summary.diagnostics.at(0).name == "noise_variance" && summary.diagnostics.at(1).name == "scale");
  EXPECT(summary.diagnostics.size() >= 2 + 2 * fit.monitored_times().size() && !fit.monitored_times().empty());
  EXPECT(is_band(fit.mean(), kTimes) && is_band(fit.covariance(), kTimes * kTimes));
  EXPECT(fit.covariance(control).mean == fit.covariance().mean && fit.p_values(control) == fit.p_values());
  EXPECT(std::ranges::count_if(fit.p_values(), [](double p) { return p >= 0 && p <= 1; }) == kCurves);

  EXPECT(distance(fit.predict().mean, fit.fitted(control).mean) < 1e-8);
  EXPECT(is_band(fit.predict({.curves = &made.data, .grid = {0.5, 1}, .derivative = 1}, control), 2 * kCurves));
  const bfda::PredictOptions one{.at = bfda::Points{{"3"}, {0.7}}};
  EXPECT(is_band(fit.predict(one), 1));
  fit.save_prediction("all.csv");
  fit.save_prediction("one.csv", one, control);
  EXPECT(bfda::read_points("all.csv").times.size() == kPoints && bfda::read_points("one.csv").curves == Words{"3"});

  EXPECT(fit.save("fit").method == summary.method);
  EXPECT(has_files("fit", {"fit.nc", "summary.json", "report.html", "fitted.csv", "curves.csv", "mean.csv",
                           "covariance.csv", "checks.csv"}));
  EXPECT(fit.save("mat", {false, false, true, {}, 2}, control).seconds.read == 2);
  EXPECT(has_files("mat", {"fit.mat"}) && !fs::exists("mat/mean.csv") && !fs::exists("mat/report.html"));
  EXPECT(throws<bfda::InputError>([&] { return fit.save("fit", {.protect = {"fit/mean.csv"}}); }, "mean.csv"));
  EXPECT(distance(bfda::Fit::load("fit").mean().mean, fit.mean().mean) < 1e-9);
  EXPECT(bfda::Fit::load("mat/fit.nc", 1).summary().method == summary.method);
}

void components_are_found(const bfda::Fit& fit) {
  const bfda::Components two = bfda::fpca(fit, {2}, &fit.data(), bfda::Control{});
  EXPECT(is_band(two.eigenvalues, 2) && is_band(two.eigenfunctions, 2 * kTimes) && is_band(two.scores, 2 * kCurves));
  EXPECT(two.grid == fit.grid() && two.mean.size() == kTimes && two.curves.size() == kCurves);
  EXPECT(two.explained.at(0) > two.explained.at(1));
  EXPECT(bfda::fpca(fit).explained.size() > bfda::fpca(fit, {.explained = 0.1}).explained.size());
  bfda::save(two, "components");
  EXPECT(has_files("components", {"eigenvalues.csv", "eigenfunctions.csv", "scores.csv"}));
}

void responses_are_regressed(const bfda::Fit& fit, const bfda::Simulation& made) {
  bfda::Variables response{.names = {"y"}};
  bfda::Variables covariates{.names = {"dose"}};
  for (std::size_t i = 0; i < kCurves; ++i) {
    response.curves.push_back(made.data.name(i));
    covariates.values.push_back(static_cast<double>(i));
    response.values.push_back(i == 0 ? NAN : 3 * covariates.values[i] + made.truth[i * kTimes + 3]);
  }
  covariates.curves = response.curves;
  const bfda::Regression scalar = bfda::regress({response, {bfda::Predictor{"x", fit}}, covariates});
  EXPECT(!scalar.functional && scalar.curves_with_response == kCurves - 1 && scalar.curves_predicted == 1);
  EXPECT(std::isnan(scalar.observed.at(0)) && is_band(scalar.fitted, kCurves) && scalar.r_squared > 0.9);
  EXPECT(scalar.terms.size() == 3 && scalar.terms.at(0).name == "intercept");
  bfda::save(scalar, "scalar");
  EXPECT(has_files("scalar", {"coefficients.csv", "fitted.csv", "summary.json", "report.html"}));

  const bfda::Curves other = bfda::simulate({.curves = kCurves, .points = kTimes, .seed = 2}).data;
  const bfda::Regression concurrent = bfda::regress({other, {{"x", fit}}}, {0.9, 2, 1}, bfda::Control{});
  EXPECT(concurrent.functional && concurrent.level == 0.9 && concurrent.points.times.size() == kPoints);
  EXPECT(throws<bfda::InputError>([&] { bfda::save(concurrent, "scalar", {"scalar/fitted.csv"}); }, "fitted.csv"));
}

void a_run_is_stopped_and_resumed(const bfda::Fit& whole) {
  bfda::FitOptions options = quick();
  options.checkpoint = "run";
  std::stop_source source;
  const auto stop_sampling = [&](const bfda::Progress& progress) {
    if (progress.phase == "sample") source.request_stop();
  };
  const bfda::Control control{stop_sampling, source.get_token()};
  EXPECT(control.progress && control.stop.stop_possible());
  EXPECT(throws<bfda::Interrupted>([&] { return bfda::fit(whole.data(), options, control); }, "interrupted"));
  EXPECT(has_files("run", {"checkpoint.nc"}));
  options.resume = true;
  EXPECT(bfda::fit(whole.data(), options).draws() == whole.draws());
}

void errors_are_caught_by_their_bases() {
  static_assert(std::is_base_of_v<bfda::Error, bfda::Interrupted>);
  EXPECT(throws<bfda::Error>([] { return bfda::read_curves("nowhere.csv"); }, "nowhere.csv"));
  EXPECT(throws<std::runtime_error>([] { throw bfda::Error("mine"); }, "mine"));
  EXPECT(throws<bfda::InputError>([] { return bfda::fit(bfda::Curves()); }, "no "));
}

void the_machine_is_described() {
  EXPECT(std::stoi(bfda::version()) >= 1);
  const bfda::MachineInfo machine = bfda::machine_info();
  EXPECT(machine.threads > 0 && !machine.instruction_sets.empty());
  EXPECT(!machine.gpus.empty() || !machine.why_no_gpu.empty());
  const std::vector<bfda::SelfTestRow> rows = bfda::self_test();
  EXPECT(!rows.empty() && std::ranges::all_of(rows, &bfda::SelfTestRow::passed));
}

}  // namespace

int main(int count, char** arguments) try {
  if (count != 2) throw std::runtime_error("name a folder to work in");
  const fs::path folder = fs::path(arguments[1]) / "compatibility-files";
  fs::remove_all(folder);
  fs::create_directories(folder);
  fs::current_path(folder);

  fit_options_keep_their_order();
  other_options_keep_their_order();
  summaries_keep_their_order();
  results_keep_their_order();
  curves_are_built();
  tables_are_read();
  const bfda::Simulation made = curves_are_simulated();
  every_method_fits(made);
  const bfda::Fit fit = bfda::fit(made.data, quick());
  a_fit_answers(fit, made);
  components_are_found(fit);
  responses_are_regressed(fit, made);
  a_run_is_stopped_and_resumed(fit);
  errors_are_caught_by_their_bases();
  the_machine_is_described();
  return failures == 0 ? 0 : 1;
} catch (const std::exception& error) {
  std::cerr << error.what() << '\n';
  return 1;
}
