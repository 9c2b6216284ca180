# Fitting.

bfda <- function(x, times = NULL, data = NULL, covariates = NULL, ..., progress = interactive()) {
  options <- list(...)
  if (missing(x)) x <- if (is.null(options$Ly)) data else options[intersect(c("Ly", "Lt", "Lid"), names(options))]
  options[c("Ly", "Lt", "Lid")] <- NULL
  options <- as_options(options)
  is_reading <- names(options) %in% reading_arguments
  if (inherits(x, "formula") && is.null(data)) {
    data <- times
    times <- NULL
  }
  formula <- if (inherits(x, "formula")) x
  curves <- read_with_formula(formula, if (is.null(formula)) x else data, times, options[is_reading])
  source <- curves$source
  coded <- fitted_covariates(covariates, data %||% if (is.data.frame(x)) x, source)
  settings <- c(fit_settings(options[!is_reading], source$clock), list(covariates = coded$variables))
  pointer <- with_progress(progress, function(show) engine("fit_curves", curves$pointer, settings, show))
  fit <- new_fit(pointer, source, settings$threads)
  fit$design <- coded$design
  fit$files <- c(source$file, if (is_string(covariates)) normalizePath(covariates))
  caution(fit$summary$warnings)
  fit
}

read_with_formula <- function(formula, data, times, reading, like = NULL) {
  if (is.null(formula)) return(read_curves(data, times, reading, like))
  if (!is.null(times) || !is.null(reading$columns)) refuse("a formula takes the place of `times` and `columns`")
  parts <- formula_frame(formula, data)
  curves <- read_curves(parts$table, NULL, c(reading, list(columns = parts$columns)), like)
  curves$source[c("formula", "used")] <- list(formula, all.vars(formula))
  curves
}

fit_settings <- function(options, clock) {
  if (is_number(options[["grid"]])) names(options)[names(options) == "grid"] <- "grid_size"
  for (name in intersect(c("grid", "domain", "working_grid", "period", "rho"), names(options))) {
    if (!is.null(options[[name]])) options[[name]] <- times_for(options[[name]], clock, name)
  }
  if (is.character(options[["noise"]])) options$noise <- paste(options[["noise"]], collapse = ",")
  if (is_string(options[["checkpoint"]])) options$checkpoint <- path.expand(options[["checkpoint"]])
  options
}

new_fit <- function(pointer, source, threads) {
  found <- engine("describe_fit", pointer)
  own <- source_of(pointer, source[intersect(names(source), "clock")])
  source <- utils::modifyList(own, source[setdiff(names(source), c("names", "clock"))])
  fit <- list(summary = parse_summary(found$summary), names = source$names, grid = as_times(found$grid, source$clock),
              terms = found$terms, baselines = found$baselines, source = source,
              basis = found[c("grid", "domain", "periodic", "knots", "order", "monitored")],
              state = new_state(pointer, threads))
  structure(fit, class = "bfda")
}

require_fit <- function(object) {
  if (!inherits(object, "bfda")) refuse("`object` must be a fit, from bfda() or read_bfda()")
}
