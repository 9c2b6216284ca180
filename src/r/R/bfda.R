# Fitting.

bfda <- function(x, times = NULL, data = NULL, covariates = NULL, ..., progress = interactive()) {
  options <- list(...)
  given <- given_curves(if (!missing(x)) x, times, data, options)
  options[c("Ly", "Lt", "Lid")] <- NULL
  if (!is.null(options[["baseline"]])) options$baseline <- baseline_words(options$baseline)
  if (!is.null(options[["family"]])) options$family <- family_word(options[["family"]])
  options <- as_options(options)
  is_reading <- names(options) %in% reading_arguments
  table <- data %||% if (is.data.frame(given$x)) given$x
  subject <- options[["subject"]]
  if (!is.null(options[["terms"]])) refuse("give the terms as a formula, as in `covariates = ~ strain * factor(dose)`")
  run <- function(nests) {
    curves <- read_with_formula(given$formula, given$x, given$times, options[is_reading], nests = nests)
    curves <- with_subjects(curves, if (is_string(subject)) subject,
                            if (is.data.frame(covariates)) covariates else data)
    coded <- fitted_covariates(covariates, table, curves$source, subject_column(subject), options[["baseline"]])
    settings <- fit_settings(options[!is_reading], curves$source$clock)
    settings$baseline <- coded$baseline %||% if (is.null(coded)) settings$baseline
    settings$covariates <- coded$variables
    pointer <- with_progress(progress, function(show) engine("fit_curves", curves$pointer, settings, show))
    fit <- new_fit(pointer, curves$source, settings$threads)
    fit$design <- coded$design
    fit$covariates <- coded$variables
    fit
  }
  is_nested <- is.null(subject) && !is.null(given$formula) && length(formula_parts(given$formula)) > 3 &&
    nests_curves(given$formula)
  fit <- if (is_nested) unless_subjects_fail(run(TRUE), run(FALSE)) else run(FALSE)
  fit$call <- match.call()
  fit$files <- c(fit$source$file, if (is_string(covariates)) normalizePath(covariates))
  caution(fit$summary$warnings)
  fit
}

# Sorts out the ways to call `bfda` into the curves `x`, and their `times` or `formula`.
given_curves <- function(x, times, data, options) {
  if (inherits(times, "formula")) return(list(x = x, formula = times))
  if (inherits(x, "formula")) {
    return(if (is.null(data)) list(x = times, formula = x) else list(x = data, times = times, formula = x))
  }
  if (!is.null(options[["Ly"]]) && !is.null(x)) refuse("give the curves either as `x` or as `Ly`")
  if (!is.null(options[["Lt"]]) && !is.null(times)) refuse("give the times either as `times` or as `Lt`")
  x <- x %||% options[["Ly"]] %||% data
  times <- times %||% options[["Lt"]]
  if (!is.null(options[["Lid"]])) x <- list(Ly = x, Lt = times, Lid = options[["Lid"]])
  list(x = x, times = times, formula = if (is.null(times) && is.null(options[["columns"]])) own_formula(x))
}

read_with_formula <- function(formula, data, times, reading, like = NULL, nests = isTRUE(like$nests)) {
  if (is.null(formula)) return(read_curves(data, times, reading, like))
  if (!is.null(times) || !is.null(reading$columns)) refuse("a formula takes the place of `times` and `columns`")
  if (length(reading$missing) > 0 && !is.name(formula[[2]])) {
    refuse("`missing` would be compared with ", deparse1(formula[[2]]), ", not with the data: set those values to NA")
  }
  table <- formula_frame(formula, data)
  if (!is.null(attr(table, "trials"))) {
    if (!is.null(reading[["trials"]])) refuse("cbind(successes, failures) takes the place of `trials`")
    reading$trials <- attr(table, "trials")
  }
  if (nests) reading$subject <- reading$subject %||% names(table)[1]
  columns <- columns_option(seq_along(table), ncol(table) - 2)
  whole <- list2DF(c(table, unused_columns(data, table)))
  curves <- read_curves(whole, NULL, c(reading, list(columns = columns)), like)
  used <- if (is.null(data)) all.vars(formula) else intersect(all.vars(formula), names(data))
  curves$source[c("formula", "used", "row_by_row")] <- list(formula, used, goes_row_by_row(formula, data, table))
  curves$source$nests <- if (nests) TRUE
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
  # The domain may have left curves out, so their names are taken anew.
  source$names <- NULL
  source <- with_pooled_times(source_of(pointer, source), pointer)
  fit <- list(summary = parse_summary(found$summary), names = source$names, grid = as_times(found$grid, source$clock),
              terms = found$terms, baselines = found$baselines, source = source,
              basis = found[c("grid", "domain", "periodic", "knots", "order", "monitored")],
              state = new_state(pointer, threads))
  structure(fit, class = "bfda")
}

require_fit <- function(object) {
  if (!inherits(object, "bfda")) refuse("`object` must be a fit, from bfda() or read_bfda()")
}
