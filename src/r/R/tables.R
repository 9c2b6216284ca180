# A fit's results, with the columns of the command line's files.

# The generic has `row.names` second, so a table's name that is given by position arrives there.
as.data.frame.bfda <- function(x, row.names = NULL, optional = FALSE, ..., table = "fitted") { # nolint
  extras <- list(...)
  do.call(refuse_extras, extras[names(extras) != "stringsAsFactors"])
  table <- match.arg(row.names %||% table, c("fitted", "curves", "mean", "covariance", "checks", "noise", "effects",
                                             "tests", "anova", "groups", "contrasts", "significant_times",
                                             "subjects", "covariance_between", "covariance_within", "average"))
  pointer <- native(x)
  points <- function() {
    found <- observations(pointer)
    replace(found, "t", list(as_times(found$t, x$source$clock)))
  }
  covariance <- function(part) {
    frame_of(s = rep(x$grid, each = length(x$grid)), t = x$grid, band = engine("covariance_band", pointer, part))
  }
  switch(table,
    fitted = frame_of(band = c(points(), on_device("fitted_band", pointer))),
    curves = predict(x),
    mean = frame_of(t = x$grid, band = engine("mean_band", pointer)),
    average = frame_of(t = x$grid, band = engine("average_band", pointer)),
    covariance = covariance("total"),
    covariance_between = covariance("between"),
    covariance_within = covariance("within"),
    subjects = subject_table(x),
    checks = frame_of(curve = x$names, observations = as.integer(engine("describe_curves", pointer)$counts),
                      band = on_device("curve_checks", pointer)),
    noise = frame_of(band = c(points()[c("curve", "t")], on_device("point_noise", pointer))),
    effects = band_table(x, engine("effect_bands", pointer)),
    tests = test_table(engine("effect_bands", pointer)),
    comparison_table(x, table)
  )
}

subject_table <- function(fit) {
  if (is.null(fit$summary$subjects)) refuse("the fit has no subjects")
  found <- engine("subject_bands", native(fit))
  frame_of(subject = rep(found$names, each = length(fit$grid)), t = fit$grid, band = found$band)
}

stacked <- function(terms) {
  if (length(terms) > 0) return(do.call(rbind, terms))
  data.frame(term = character(), t = double(), mean = double(), lower = double(), upper = double())
}

coef.bfda <- function(object, ...) {
  refuse_extras(...)
  mean <- as.data.frame(object, table = "mean")
  # As for `glm`, the intercept is on the scale of the effects.
  if (!is.null(link_of(object$summary)) && !has_link_curves(object$summary)) {
    mean[-1] <- lapply(mean[-1], if (link_of(object$summary) == "logit") stats::qlogis else log)
  }
  rbind(cbind(term = "intercept", mean), as.data.frame(object, table = "effects"))
}

nobs.bfda <- function(object, ...) object$summary$observations

print.bfda <- function(x, ...) {
  print_lines(fit_lines(x$summary, x$source$description), x$summary$warnings)
  invisible(x)
}

fit_lines <- function(facts, description) {
  checked <- facts$diagnostics
  c(
    sprintf("A bfda fit of %d curves (%.0f points), by %s.", facts$curves, facts$observations, facts$method),
    if (nzchar(description)) paste0("Read as: ", description, "."),
    family_lines(facts),
    if (!is.null(facts$subjects)) {
      sprintf("Of the curves' variance, %.1f%% (%.1f%% to %.1f%%) lies between the %d subjects in %s.",
              100 * facts$between_share$mean, 100 * facts$between_share$lower, 100 * facts$between_share$upper,
              facts$subjects, quoted(facts$preparation$subject))
    },
    if (facts$chains > 0) {
      sprintf("%s: %d chains of %d draws, R-hat up to %.3f, effective sample size from %.0f.",
              if (checked$converged) "Converged" else "Not converged", facts$chains, facts$draws, checked$max_rhat,
              checked$min_ess)
    }
  )
}

print_lines <- function(lines, warnings = NULL) {
  writeLines(strwrap(c(lines, sprintf("Warning: %s", warnings)), exdent = 2))
}

summary.bfda <- function(object, ...) {
  tests <- engine("effect_bands", native(object))
  more <- list(description = object$source$description, tests = test_table(tests), shown = shown_tests(object, tests),
               baselines = object$baselines)
  structure(c(object$summary, more), class = "summary.bfda")
}

print.summary.bfda <- function(x, digits = 3, ...) {
  print_lines(fit_lines(x, x$description), x$warnings)
  if (nrow(x$tests) > 0) {
    cat("\nTests of no effect at any time", if (length(x$baselines) > 0) paste(", against", toString(x$baselines)),
        ":\n", sep = "")
    print(x$shown, row.names = FALSE)
  }
  if (length(x$checks) > 0) {
    cat("\nChecks on held-out points:\n")
    print(do.call(rbind, lapply(x$checks, as.data.frame)), digits = digits)
  }
  invisible(x)
}
