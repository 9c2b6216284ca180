#include "cli/arguments.hpp"

#include "cli/help.hpp"
#include "cli/values.hpp"
#include "core/options.hpp"
#include "core/text.hpp"

namespace bfda::cli {
namespace {

template <class T>
struct Unwrapped {
  using Type = T;
};
template <class T>
struct Unwrapped<std::optional<T>> {
  using Type = T;
};

/// Declares one command's flags. Values are converted here, since CLI11 reads 010 as octal and wraps -1 around.
class Flags {
 public:
  Flags(CLI::App& program, const std::string& name, const std::string& about, const std::string& examples)
      : app_(*program.add_subcommand(name, about)) {
    app_.footer("Examples:\n" + examples);
    app_.allow_extras();
  }

  void section(std::string title) { section_ = std::move(title); }

  template <class Target>
  CLI::Option* add(const std::string& name, Target& target, const std::string& type, const std::string& help) {
    using Value = typename Unwrapped<Target>::Type;
    const auto store = [&target, name](const std::string& text) {
      if constexpr (std::is_same_v<Value, std::string>) {
        if (text.empty()) reject("{} is empty", name);
        target = text;
      } else if constexpr (std::is_enum_v<Value>) {
        target = parse_choice<Value>(name, text);
      } else {
        target = parse_value<Value>(name, text);
      }
    };
    return app_.add_option_function<std::string>(name, store, help)->type_name(type)->group(section_)->take_last();
  }

  template <class Choice>
  void choice(const std::string& name, Choice& target, const std::string& help) {
    std::string names;
    for (const char* word : kWords<typename Unwrapped<Choice>::Type>)
      names += (names.empty() ? "" : "|") + std::string(word);
    add(name, target, names, help);
  }

  void flag(const std::string& name, bool& target, const std::string& help) {
    app_.add_flag(name, target, help)->group(section_);
  }

  void common(Common& command, const std::string& type, const std::string& help) {
    add("-o,--output", command.output, type, help)->required();
    add("--threads", command.threads, "N", "Threads to use (all cores). On one device, they do not change the results");
    flag("-q,--quiet", command.quiet, "Print only warnings and errors");
  }

  CLI::Option* list(const std::string& name, std::vector<std::string>& target, const std::string& type,
                    const std::string& help) {
    return app_.add_option(name, target, help)->type_name(type)->group(section_);
  }

  /// Words with commas between.
  void words(const std::string& name, std::vector<std::string>& target, const std::string& type,
             const std::string& help) {
    const auto store = [&target](const std::string& text) { target = split(text, ','); };
    app_.add_option_function<std::string>(name, store, help)->type_name(type)->group(section_);
  }

  /// Each use adds its value, or its words if it `has_commas`.
  void repeated(const std::string& name, std::vector<std::string>& target, const std::string& type,
                const std::string& help, bool has_commas) {
    const auto store = [&target, has_commas](const std::string& text) {
      std::ranges::copy(has_commas ? split(text, ',') : std::vector{text}, std::back_inserter(target));
    };
    app_.add_option_function<std::string>(name, store, help)->type_name(type)->group(section_)->trigger_on_parse();
  }

  void reading(ReadOptions& options) {
    section("Reading tables");
    choice("--layout", options.layout, "A row per point, or for each curve a row, a column or a pair of columns");
    words("--columns", options.columns, "CURVE,T,Y[,SD]",
          "The columns of a long table: names, or positions from 1. CURVE may be ID+TRIAL, and SD holds known errors");
    words("--ignore", options.ignore, "COLUMNS", "Columns to leave out: names, or positions from 1");
    add("--subject", options.subject, "COLUMN",
        "The subject of each curve, in the data or in the table of covariates, labels or responses");
    add("--trials", options.trials, "COLUMN",
        "In a long table, the number of trials of which each value counts the successes");
    add("--exposure", options.exposure, "COLUMN",
        "In a long table, the time or the amount in which each count was made");
    choice("--curves", options.curves,
           "With rows, each row is a curve of its own. With files, each file has curves of its own");
    add("--skip", options.skip, "N", "Lines to pass over before the table");
    add("--table", options.table, "N|NAME", "One of several tables in a file or a sheet");
    choice("--decimal", options.decimal, "The decimal mark");
    choice("--date-order", options.date_order, "Whether 01/02/2024 has the day or the month first");
    add("--sheet,--variable", options.part, "NAME",
        "The sheet of a workbook, or the variable of a MATLAB or NumPy file");
    section("Preparing data");
    repeated("--where", options.where, "COLUMN=VALUE", "Keep only such rows; with != drop them. May be repeated",
             false);
    repeated("--exclude", options.exclude, "NAMES", "Curves to leave out", true);
    repeated("--missing", options.missing, "CODES", "Further words or numbers that stand for a missing value", true);
    const auto store_limits = [&options](const std::string& text) { parse_limits(text, options); };
    app_.add_option_function<std::string>(
            "--limits", store_limits,
            "Censor numbers at or beyond these, and words such as BQL and High. Either may be empty")
        ->type_name("LOW,HIGH")
        ->group(section_)
        ->take_last();
    add("--split", options.split, "day|week|year|LENGTH", "Cut each series into a curve for each such period");
    choice("--align", options.align, "With start, each curve's time counts from its first point");
    add("--time-unit", options.time_unit, "second|minute|hour|day", "Convert the times to this unit");
    add("--unwrap", options.unwrap, "P", "The values are angles modulo P, such as 360: remove their jumps");
  }

  [[nodiscard]] bool chosen() const { return app_.parsed(); }

 private:
  CLI::App& app_;
  std::string section_ = "Options";
};

void declare_prior(Flags& flags, FitCommand& command) {
  FitOptions& options = command.options;
  flags.section("Prior");
  flags.choice("--prior", options.prior, "Chosen from the data, or by the MATLAB toolbox's recipe");
  flags.choice("--sampler", options.sampler, "Whether to sample all directions of the covariance, or the leading ones");
  flags.choice("--kernel", options.kernel, "The prior's guess of the covariance");
  flags.choice("--pilot", options.pilot, "The pilot estimate for --prior toolbox and --kernel empirical");
  flags.add("--pilot-mean", command.pilot_mean, "FILE", "Your own pilot mean, on the pooled or working grid");
  flags.add("--pilot-covariance", command.pilot_covariance, "FILE", "Your own pilot covariance, on that grid");
  flags.add("--rho", options.rho, "X", "The Matern range, in the data's time unit (estimated)");
  flags.add("--nu", options.nu, "X", "The Matern smoothness (estimated)");
  flags.add("--delta", options.delta, "X", "The inverse-Wishart's shape, above 2 (estimated; toolbox: 5)");
  flags.add("--mean-prior-weight", options.mean_prior_weight, "X", "How many curves the prior mean is worth (1)");
  flags.add("--noise-prior-spread", options.noise_prior_spread, "X",
            "Variance over mean of the noise precision's prior (toolbox: 1)");
  flags.add("--scale-prior-spread", options.scale_prior_spread, "X",
            "Variance over mean of the scale's prior (toolbox: 0.1)");
  flags.add("--precision-prior", command.precision_prior, "SHAPE,RATE",
            "The Gamma prior of bfpca's precisions (0.001,0.001)");
  flags.add("--css-range", command.css_range, "MIN:STEP:MAX",
            "The smoothing spline's weights p (free; toolbox: 0.9:0.01:0.99)");
}

Flags declare(CLI::App& program, FitCommand& command) {
  Flags flags(program, "fit", "Smooth curves, and estimate their mean and covariance",
              "  bfda fit data.csv -o out\n"
              "  bfda fit data.csv -o out --grid 0:10:101 --level 0.9\n"
              "  bfda fit counts.csv -o out --family poisson --exposure hours\n"
              "  bfda fit data.csv -o out --prior toolbox --method babf --draws 10000 --burnin 2000");
  FitOptions& options = command.options;
  flags.list("DATA", command.data, "", "Tables of curves: text, gzip, Excel, MATLAB or NumPy; - for standard input")
      ->required();
  flags.common(command, "DIR", "Where the results go");
  flags.choice("--method", options.method, "auto takes bhm, on the pooled grid, or babf, on a spline basis");
  flags.choice("--family", options.family,
               "The distribution of the values (normal). With --trials, binary is binomial");
  flags.flag("--link-scale", options.link_scale, "Give the curves and their mean as logits or logarithms");
  flags.add("--noise", options.noise, "LIST",
            "auto, constant, or any of robust, by-curve, by-time, by-level and correlated (auto)");
  flags.add("--level", options.level, "P", "The bands' probability (0.95)");
  flags.add("--write", command.write, "LIST",
            "Any of csv, report, nc and mat, or none, beside fit.nc and summary.json (csv,report)");
  flags.choice("--bands", options.bands, "Whether a band holds at each time, or at all times at once");
  flags.add("--covariates", command.covariates, "FILE", "A table with a row per curve, whose columns move its mean");
  flags.add("--terms", command.terms, "LIST",
            "Which of those columns, or without --covariates of DATA. A*B adds an interaction, and factor(A) takes a "
            "number's values for levels");
  flags.words("--baseline", options.baseline, "FACTOR=LEVEL",
              "The level from which a factor's effects count (its first)");
  flags.flag("--drop-unmatched", options.drop_unmatched,
             "Leave out the curves that lack a row or a value of the covariates");
  flags.section("Grids");
  flags.add("--grid", command.grid, "COUNT|FROM:TO:COUNT|FILE",
            "Where to report the curves (the pooled grid if small, else 100 times)");
  flags.add("--domain", command.domain, "FROM,TO", "The times to model (the span of data and grid)");
  flags.add("--period", options.period, "P",
            "The curves repeat after this time. Dates and date-times count in days: 1 is daily, 365.25 yearly");
  flags.add("--basis-size", options.basis_size, "K", "How many B-splines babf uses (chosen from the data)");
  flags.add("--working-grid", command.working_grid, "FILE", "The times that babf's splines interpolate");
  flags.section("Chains");
  flags.add("--chains", options.chains, "N", "How many chains (4)");
  flags.add("--draws", options.draws, "N", "Draws per chain (until R-hat <= 1.01 and ESS >= 400)");
  flags.add("--burnin", options.burnin, "N", "Sweeps to discard per chain (automatic)");
  flags.add("--residual-thin", options.residual_thin, "N",
            "Summarise and test the curves with every Nth draw (automatic)");
  flags.add("--seed", options.seed, "N", "The random seed (1)");
  flags.add("--device", options.device, "auto|cpu|cuda|cuda:N|reference", "The engine");
  flags.choice("--precision", options.precision, "mixed does each curve's arithmetic in single precision");
  flags.choice("--route", options.route,
               "How the chains move. Every route has the same posterior. surrogate means stand-in");
  flags.flag("--resume", options.resume, "Continue from the checkpoint in DIR, if there is one");
  flags.add("--checkpoint-every", options.checkpoint_seconds, "SECONDS",
            "How often to save the run (5, or less often if saving is slow)");
  declare_prior(flags, command);
  flags.reading(command.reading);
  return flags;
}

Flags declare(CLI::App& program, PredictCommand& command) {
  Flags flags(program, "predict", "Evaluate fitted curves, or apply a fit, regression or classifier to new curves",
              "  bfda predict out -o fine.csv --grid 500\n"
              "  bfda predict out -o answers.csv --at questions.csv\n"
              "  bfda predict out new.csv -o slopes.csv --derivative 1");
  flags.add("FIT_DIR", command.fit, "", "What `bfda fit`, `regress` or `classify` wrote")->required();
  flags.list("NEW_DATA", command.data, "",
             "Curves in place of the fitted ones; a file for each predictor of a regression");
  flags.common(command, "FILE", "The table to write: curve,t,mean,lower,upper");
  flags.add("--at", command.at, "FILE", "A table with the columns curve,t, answered row for row");
  flags.add("--grid", command.grid, "COUNT|FROM:TO:COUNT|FILE", "The times for every curve (the fit's grid)");
  flags.add("--derivative", command.derivative, "0|1|2", "Which derivative (0)");
  flags.flag("--link-scale", command.link_scale, "Give logits or logarithms, under a --family that has a link");
  flags.add("--covariates", command.covariates, "FILE",
            "Those of the new curves. Without NEW_DATA, their expected curves are written");
  flags.choice("--bands", command.bands, "As for fit (the fit's)");
  flags.add("--device", command.device, "auto|cpu|cuda|cuda:N|reference", "The engine");
  flags.reading(command.reading);
  return flags;
}

Flags declare(CLI::App& program, FpcaCommand& command) {
  Flags flags(program, "fpca", "Find a fit's principal components, with bands",
              "  bfda fpca out -o components\n  bfda fpca out -o components --components 3");
  flags.add("FIT_DIR", command.fit, "", "What `bfda fit` wrote")->required();
  flags.add("NEW_DATA", command.data, "", "Curves to score in place of the fitted ones");
  flags.common(command, "DIR", "Where eigenvalues.csv, eigenfunctions.csv and scores.csv go");
  flags.add("--components", command.components, "N", "How many components");
  flags.add("--explained", command.explained, "P", "Or as many as explain this share of the variance (0.99)");
  flags.choice("--part", command.part, "Of the covariance, in a fit with subjects");
  flags.add("--covariates", command.covariates, "FILE", "Those of the new curves, if the fit has any");
  flags.choice("--bands", command.bands, "Of the eigenfunctions (the fit's)");
  flags.reading(command.reading);
  return flags;
}

Flags declare(CLI::App& program, RegressCommand& command) {
  Flags flags(program, "regress", "Regress a scalar or functional response on curves",
              "  bfda regress --response fat.csv --predictor spectra.csv -o out\n"
              "  bfda regress --response rain.csv --predictor temperature-fit --covariates stations.csv -o out");
  flags.add("--response", command.response, "FILE|FIT_DIR", "A table curve,y, or curves")->required();
  flags.list("--predictor", command.predictors, "FILE|FIT_DIR", "A fit, or curves to smooth first; may be repeated");
  flags.add("--covariates", command.covariates, "FILE", "A table with a row per curve");
  flags.add("--response-column", command.response_column, "NAME", "The scalar response, in a table of several");
  flags.common(command, "DIR", "Where the results go");
  flags.choice("--model", command.options.model, "gp is a Gaussian process on the curves or their derivatives");
  flags.choice("--bands", command.options.bands, "Of the coefficient functions");
  flags.add("--level", command.options.level, "P", "The bands' probability (0.95)");
  flags.add("--seed", command.options.seed, "N", "The random seed for smoothing raw predictors (1)");
  flags.reading(command.reading);
  return flags;
}

Flags declare(CLI::App& program, ClassifyCommand& command) {
  Flags flags(program, "classify", "Learn the classes of labelled curves, and predict the others",
              "  bfda classify data.csv --labels labels.csv -o out\n  bfda predict out new.csv -o classes.csv");
  flags.list("DATA", command.data, "", "Files of curves to smooth first, or a fit")->required();
  flags.add("--labels", command.labels, "FILE", "A table curve,label")->required();
  flags.add("--label-column", command.label_column, "NAME", "The labels, in a table of several columns");
  flags.add("--covariates", command.covariates, "FILE", "A table with a row per curve, whose columns also predict");
  flags.words("--terms", command.options.terms, "LIST",
              "Which of those columns. A*B adds an interaction, and factor(A) takes a number for levels");
  flags.common(command, "DIR", "Where the results go");
  flags.add("--seed", command.options.seed, "N", "The random seed for smoothing (1)");
  flags.reading(command.reading);
  return flags;
}

Flags declare(CLI::App& program, SimulateCommand& command) {
  Flags flags(program, "simulate", "Draw curves from the paper's Gaussian processes, with their truth",
              "  bfda simulate -o sim\n"
              "  bfda simulate -o sim --design random -n 1000 --nonstationary");
  SimulateOptions& options = command.options;
  flags.common(command, "DIR", "Where data.csv and the truth go");
  flags.choice("--design", options.design, "One grid, a random part of one grid, or each curve's own times");
  flags.add("-n,--curves", options.curves, "N", "How many curves (30)");
  flags.add("-p,--points", options.points, "N", "Times on the grid, or per curve if random (40)");
  flags.flag("--nonstationary", options.nonstationary, "Multiply by t + 0.5 and warp time");
  flags.add("--snr", options.snr, "X", "The signal's standard deviation over the noise's (2)");
  flags.add("--sd", options.sd, "X", "The signal's standard deviation (the root of 5)");
  flags.add("--rho", options.rho, "X", "The Matern range (0.5)");
  flags.add("--nu", options.nu, "X", "The Matern smoothness (3.5)");
  flags.add("--warp", options.warp, "X", "The power of time, if nonstationary (1.5)");
  flags.add("--keep,--dense", options.keep, "P", "The share of the grid that a sparse curve keeps (0.6)");
  flags.add("--domain", command.domain, "FROM,TO", "The span of time (0 to pi/2)");
  flags.add("--grid", command.grid, "FROM:TO:COUNT|FILE", "The grid, in place of -p even steps");
  flags.add("--seed", options.seed, "N", "The random seed (1)");
  return flags;
}

Flags declare(CLI::App& program, InfoCommand& command) {
  Flags flags(program, "info", "Show the version and the hardware that bfda can use", "  bfda info --self-test");
  flags.flag("--self-test", command.self_test, "Check every step of every engine against the reference");
  return flags;
}

Flags declare(CLI::App& program, BenchCommand& command) {
  Flags flags(program, "bench",
              "Time short, long, very many and high-dimensional curves on every device, in about a minute",
              "  bfda bench\n  bfda bench --json results.json --scale 5");
  flags.add("--json", command.json, "FILE", "Also save the results");
  flags.add("--scale", command.options.scale, "X", "Multiply the numbers of curves (1)");
  flags.add("--threads", command.options.threads, "N", "Threads to use (all cores)");
  flags.flag("-q,--quiet", command.quiet, "Print only warnings and errors");
  return flags;
}

/// Names the first word that was not understood, and the known word that is nearest to it.
void reject_extras(const CLI::App& program) {
  const std::vector<std::string> extras = program.remaining(true);
  if (extras.empty()) return;
  const bool has_command = !program.get_subcommands().empty();
  const CLI::App& app = has_command ? *program.get_subcommands().front() : program;
  std::vector<std::string> known;
  for (const CLI::App* command : app.get_subcommands({})) known.push_back(command->get_name());
  for (const CLI::Option* option : app.get_options()) {
    for (const std::string& name : option->get_lnames()) known.push_back("--" + name);
  }
  const std::string word = extras.front().substr(0, extras.front().find('='));
  const std::string nearest = nearest_word(word, known);
  const char* noun = has_command ? "unexpected argument" : "unknown command";
  reject("{} {}{}", word.starts_with('-') ? "unknown flag" : noun, in_quotes(word),
         nearest.empty() ? fmt::format("; see `bfda {}--help`", has_command ? app.get_name() + " " : "")
                         : fmt::format("; did you mean {}?", nearest));
}

template <class... Commands>
Command parse_among(int count, const char* const* arguments) {
  CLI::App program("Bayesian functional data analysis: smooths noisy curves, with bands", "bfda");
  program.set_version_flag("--version", "bfda " + version());
  program.footer("Start with:\n  bfda fit data.csv -o out\n\n`bfda COMMAND --help` describes a command.");
  program.allow_extras()->require_subcommand(0, 1);
  std::tuple<Commands...> commands;
  const std::array flags{declare(program, std::get<Commands>(commands))...};
  try {
    program.parse(count, arguments);
  } catch (const CLI::CallForVersion& request) {
    return PrintCommand{std::string(request.what()) + '\n'};
  } catch (const CLI::CallForHelp&) {
    return PrintCommand{help_text(program.get_subcommands().empty() ? program : *program.get_subcommands().front())};
  } catch (const CLI::ParseError& error) {
    reject_extras(program);
    reject("{}; see --help", error.what());
  }
  reject_extras(program);
  const std::array<Command, sizeof...(Commands)> parsed{std::get<Commands>(commands)...};
  for (std::size_t i = 0; i < flags.size(); ++i) {
    if (flags[i].chosen()) return parsed[i];
  }
  reject("name a command\n\n{}", help_text(program));
}

}  // namespace

void refuse_preparation(const ReadOptions& options) {
  if (!options.table.empty() || !options.where.empty() || !options.exclude.empty() || !options.missing.empty() ||
      !options.split.empty() || !options.time_unit.empty() || options.unwrap) {
    reject(
        "--table, --where, --exclude, --missing, --split, --time-unit and --unwrap apply to files of curves, and this "
        "command reads none: a fit keeps its curves as they were prepared");
  }
  if (!options.trials.empty() || !options.exposure.empty() || options.lower_limit || options.upper_limit)
    reject("--trials, --exposure and --limits apply to files of curves, and this command reads none");
}

void refuse_subjects(const ReadOptions& options) {
  if (!options.subject.empty()) reject("--subject is for new curves: a fit keeps the subjects of its own");
}

Command parse_arguments(int count, const char* const* arguments) {
  return parse_among<FitCommand, PredictCommand, FpcaCommand, RegressCommand, ClassifyCommand, SimulateCommand,
                     InfoCommand, BenchCommand>(count, arguments);
}

}  // namespace bfda::cli
