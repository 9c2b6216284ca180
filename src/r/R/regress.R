bfda_regress <- function(formula, data = NULL, model = c("linear", "gp"), level = 0.95, bands = "pointwise", seed = 1,
                         threads = 0, progress = interactive(), ...) {
  if (!inherits(formula, "formula") || length(formula) != 3) refuse("`formula` must be such as fat ~ spectra + age")
  subject <- subject_column(list(...)$subject)
  formula <- expanded(formula, data, c(key_columns(data, NULL), subject))
  labels <- attr(stats::terms(formula), "term.labels")
  values <- formula_values(formula, data)
  evaluate <- function(part) eval(part, values, environment(formula))
  is_set <- vapply(labels, names_curves, NA, values, evaluate)
  response <- evaluate(formula[[2]])
  functional <- holds_curves(response)
  given <- lapply(labels[is_set], function(label) evaluate(str2lang(label)))
  names(given) <- gsub("`", "", labels[is_set], fixed = TRUE)
  sets <- read_sets(c(given, if (functional) list(response = response)), length(given), list(...))
  predictors <- sets[seq_along(given)]
  if (length(sets) == 0) refuse("the formula has no curves: give a fit, a matrix or a list as a term or the response")
  require_comparable(sets)

  others <- if (!all(is_set)) stats::reformulate(labels[!is_set], env = environment(formula))
  scalars <- c(values[all.vars(others)], if (!functional) list(.response = checked_response(response)))
  table <- if (length(scalars) > 0) by_curve(scalars, others_in(data, formula), sets[[1]]$source, "the variables")
  coded <- if (!is.null(others)) code_formula(others, table)
  response <- if (functional) sets$response$pointer else as_variables(table, cbind(y = response_of(table)))
  options <- as_options(list(level = level, bands = bands, seed = seed, threads = threads))
  pointer <- with_progress(progress, function(show) {
    engine("regress_curves", response, lapply(predictors, `[[`, "pointer"), coded$variables, model[1], options,
           subject, show)
  })
  result <- new_regression(pointer, options$threads, lapply(predictors, `[[`, "source"),
                           sets[[length(sets)]]$source$clock)
  result$design <- coded$design
  if (!all(make.names(names(predictors)) == names(predictors))) result$environment <- environment(formula)
  result$rows <- attr(table, "curves")
  caution(result$summary$warnings)
  result
}

# The options in `reading` are for the raw ones among the first `predictors` sets. A functional response shares their
# times, so it is cut and converted as they are. Without any raw predictor, all the options are for it.
read_sets <- function(sets, predictors, reading) {
  is_raw <- !vapply(sets, is_fit, NA)
  takes_all <- is_raw & (seq_along(sets) <= predictors | !any(is_raw[seq_len(predictors)]))
  if (!any(is_raw)) takes_all[] <- TRUE
  shared <- reading[names(reading) %in% c("split", "time_unit", "missing")]
  Map(function(set, raw, all) curves_or_fit(set, NULL, if (all) reading else if (raw) shared), sets, is_raw, takes_all)
}

# Without the response, which could pass for the curves' names.
others_in <- function(data, formula) if (is.data.frame(data)) data[!names(data) %in% all.vars(formula[[2]])]

# Whether a term is a set of curves. Those cannot be part of an interaction.
names_curves <- function(label, values, evaluate) {
  term <- str2lang(label)
  has_curves <- any(vapply(values[all.vars(term)], holds_curves, NA))
  if (has_curves && is.call(term) && identical(term[[1]], quote(`:`))) refuse("curves cannot interact, as in ", label)
  has_curves && holds_curves(evaluate(term))
}

checked_response <- function(response) {
  if (!is.numeric(response)) refuse("the response must be numbers or curves. For classes, see bfda_classify()")
  drop(response)
}

response_of <- function(table) table$.response %||% refuse("the response must have a value for each row of the data")

regression_table <- function(found, clock) {
  when <- if (length(found$times) > 0) list(t = as_times(found$times, clock))
  frame_of(curve = found$curves, band = c(when, list(y = replace(found$observed, is.nan(found$observed), NA)),
                                          found$fitted, list(new_lower = found$new$lower, new_upper = found$new$upper)))
}

new_regression <- function(pointer, threads, sources = NULL, clock = NULL) {
  found <- engine("describe_regression", pointer)
  summary <- parse_summary(found$summary)
  model <- new_model(pointer, threads, sources)
  # Predictors with different clocks share one column of times, as plain numbers.
  if (length(unique(c(lapply(model$sources, `[[`, "clock"), list(clock)))) > 1) clock <- NULL
  clock <- clock %||% list(format = found$format)
  coefficients <- stacked(lapply(found$terms, function(term) {
    frame_of(term = term$name, t = as_times(if (length(term$times) > 0) term$times else NA_real_, clock),
             band = term$band)
  }))
  own <- list(summary = summary, coefficients = coefficients, fitted = regression_table(found, clock), clock = clock,
              tests = data.frame(term = found$tested, p_value = found$p_values), why_untested = found$why_untested)
  structure(c(own, model), class = "bfda_regression")
}

predict.bfda_regression <- function(object, newdata = NULL, times = NULL, covariates = NULL, ...) {
  if (is.null(newdata) && is.null(covariates)) return(trained_rows(object$fitted, object$rows, times, ...))
  applied <- apply_model(object, newdata %||% covariates, times, covariates, list(...))
  found <- engine("describe_regression", applied$pointer)
  caution(parse_summary(found$summary)$warnings)
  in_given_order(regression_table(found, object$clock), applied$source$given)
}

coef.bfda_regression <- function(object, ...) object$coefficients

regression_values <- function(object, values, ...) {
  refuse_extras(...)
  table <- object$fitted
  if (is.null(table[["t"]])) for_rows(values, table$curve, object$rows) else stats::setNames(values, table$curve)
}

fitted.bfda_regression <- function(object, ...) regression_values(object, object$fitted$mean, ...)

residuals.bfda_regression <- function(object, ...) {
  regression_values(object, object$fitted$y - object$fitted$mean, ...)
}

summary.bfda_regression <- function(object, ...) {
  scalars <- object$coefficients[is.na(object$coefficients$t), -2]
  own <- list(scalars = scalars, tests = object$tests, why_untested = object$why_untested)
  structure(c(object$summary[!names(object$summary) %in% names(own)], own), class = "summary.bfda_regression")
}

print.bfda_regression <- function(x, ...) {
  print(summary(x), ...)
  invisible(x)
}

print.summary.bfda_regression <- function(x, digits = 3, ...) {
  print_lines(warnings = x$warnings, c(
    sprintf("A %s regression (%s) on %d curves.", x$model, x$kind, x$curves),
    sprintf("R-squared %.3f, residual variance %.4g.", x$r_squared, x$residual_variance),
    sprintf("Root mean square error of held-out responses %.4g.", x$held_out_rmse)
  ))
  if (nrow(x$scalars) > 0) print(x$scalars, digits = digits, row.names = FALSE)
  if (NROW(x$tests) > 0) print(x$tests, digits = digits, row.names = FALSE)
  if (isTRUE(nzchar(x$why_untested))) cat("There are no p-values: ", as_arguments(x$why_untested), ".\n", sep = "")
  invisible(x)
}
