# Tests, groups and contrasts, and R's generics for a model with covariates.

test_table <- function(tests) {
  frame_of(term = vapply(tests, `[[`, "", "term"), p_value = vapply(tests, `[[`, 0, "p_value"))
}

# The bands of some functions, each under its term and any `label` for its name.
band_table <- function(fit, functions, label = NULL, more = function(own) NULL) {
  stacked(lapply(functions, function(own) {
    names <- c(list(term = own$term), stats::setNames(rep(list(own$name), length(label)), label))
    do.call(frame_of, c(names, list(t = fit$grid, band = c(own$band, more(own)))))
  }))
}

comparison_table <- function(fit, table) {
  found <- engine("group_comparisons", native(fit))
  switch(table,
    anova = test_table(found$anova),
    groups = band_table(fit, found$groups, "level"),
    contrasts = band_table(fit, found$contrasts, "contrast", function(own) own["p_value"]),
    significant_times = times_table(fit, c(list(tests = engine("effect_bands", native(fit))), found[-2]))
  )
}

times_table <- function(fit, tables) {
  tests <- unlist(tables, recursive = FALSE, use.names = FALSE)
  counts <- vapply(tests, function(test) length(test$from), 0)
  each <- function(name) rep(vapply(tests, `[[`, "", name), counts)
  ends <- function(name) as_times(as.double(unlist(lapply(tests, `[[`, name))), fit$source$clock)
  data.frame(table = rep(rep(names(tables), lengths(tables)), counts), term = each("term"), contrast = each("name"),
             from = ends("from"), to = ends("to"))
}

# For printing: a p-value at the Monte Carlo floor is an upper bound.
shown_tests <- function(fit, tests) {
  time <- function(values) trimws(format(as_times(values, fit$source$clock), digits = 4))
  times <- function(test) {
    toString(ifelse(test$to > test$from, paste(time(test$from), "to", time(test$to)), time(test$from)))
  }
  bounded <- function(test) {
    paste0(if (test$at_floor) "< ", format(test$p_value, digits = 2 - test$at_floor, scientific = FALSE))
  }
  data.frame(term = vapply(tests, `[[`, "", "term"), p_value = vapply(tests, bounded, ""),
             times = vapply(tests, times, ""))
}

anova.bfda <- function(object, ...) {
  if (...length() > 0) refuse("anova() takes one fit, and tests each of its terms given all the others")
  if (length(object$terms) == 0) refuse("the fit has no covariates to test")
  tests <- engine("group_comparisons", native(object))$anova
  structure(test_table(tests), class = c("bfda_anova", "data.frame"), shown = shown_tests(object, tests))
}

print.bfda_anova <- function(x, ...) {
  shown <- attr(x, "shown")
  if (!identical(shown$term, x$term) || !identical(names(x), c("term", "p_value"))) return(NextMethod())
  cat("Joint tests of no effect at any time, with the times at which there is one:\n")
  print(shown, row.names = FALSE)
  invisible(x)
}

confint.bfda <- function(object, parm, level = object$summary$level, ...) {
  refuse_extras(...)
  if (!isTRUE(all.equal(level, object$summary$level))) {
    refuse("the fit's bands have the level ", object$summary$level, ": use update(fit, level = ", level, ")")
  }
  bands <- coef(object)[c("term", "t", "lower", "upper")]
  if (missing(parm)) return(bands)
  terms <- unique(bands$term)
  chosen <- if (is.numeric(parm)) terms[parm] else parm
  if (!all(chosen %in% terms)) refuse("`parm` must be among ", quoted(terms))
  `rownames<-`(bands[bands$term %in% chosen, ], NULL)
}

formula_changes <- function(fit, formula, caller) {
  if ("|" %in% all.names(formula)) {
    is_second <- !is.null(fit$call$times) && !is.null(fit$source$formula) && is.null(fit$call$data)
    is_second <- is_second && inherits(eval(fit$call$times, caller), "formula")
    return(stats::setNames(list(formula), if (is_second) "times" else "x"))
  }
  if (length(formula) == 3 && !identical(formula[[2]], quote(.))) {
    refuse("to change the values, give value ~ time | curve")
  }
  former <- if (is.null(fit$design)) ~ 1 else stats::formula(fit$design$terms)
  covariates <- stats::update.formula(former, formula[c(1, length(formula))])
  environment(covariates) <- caller
  baseline <- baseline_words(eval(fit$call$baseline, caller))
  baseline <- baseline[gsub("^factor[(]|[)]?=.*", "", baseline) %in% all.vars(covariates)]
  c(list(covariates = if (length(all.vars(covariates)) > 0) covariates, baseline = if (length(baseline) > 0) baseline),
    if (is.data.frame(eval(fit$call$covariates, caller))) list(data = fit$call$covariates))
}

# A formula changes the covariates, as in ~ . + age, or with a bar the curves. Other arguments replace the fit's.
update.bfda <- function(object, covariates, ..., evaluate = TRUE) {
  call <- object$call %||% refuse("this fit was read from files, and lacks the call that made it")
  changes <- as.list(match.call(expand.dots = FALSE)$...)
  if (length(changes) > 0 && !all(nzchar(names(changes) %||% ""))) refuse("further arguments must be named")
  if (!missing(covariates)) {
    changes <- c(changes, if (inherits(covariates, "formula")) {
      formula_changes(object, covariates, parent.frame())
    } else {
      list(covariates = covariates)
    })
    changes <- changes[!duplicated(names(changes))]
  }
  call <- as.call(c(as.list(call)[!names(call) %in% names(changes)], Filter(Negate(is.null), changes)))
  if (evaluate) eval(call, parent.frame()) else call
}

# As for `lm`, a frame of covariates without values asks for their expected curves: on the grid, or at its own times.
asks_for_expected <- function(fit, newdata) {
  needed <- needed_columns(fit, newdata)
  if (!is.data.frame(newdata) || length(needed) == 0 || !all(needed %in% names(newdata))) return(FALSE)
  if (all(names(newdata) %in% c(needed, time_column(fit$source)))) return(TRUE)
  # Beside the variables of a formula, other columns mean nothing.
  named <- setdiff(fit$source$used, c(needed, time_column(fit$source)))
  length(named) > 0 && !any(named %in% names(newdata)) &&
    all(role_strengths(setdiff(names(newdata), needed))[-2, ] == 0)
}

time_column <- function(source) {
  if (is.null(source$formula)) return(source$roles[length(source$keys) + 1] %||% "t")
  intersect(all.vars(source$formula[[3]][[2]]), source$used)
}

expected_curves <- function(fit, rows, grid, ...) {
  time <- intersect(time_column(fit$source), names(rows))
  covariates <- rows[needed_columns(fit, rows)]
  if (length(time) == 0) return(predict(fit, covariates = covariates, grid = grid, ...))
  formula <- fit$source$formula
  if (!is.null(formula) && !is.name(formula[[3]][[2]])) require_row_by_row(fit$source)
  times <- if (is.null(formula)) rows[[time]] else eval(formula[[3]][[2]], rows, environment(formula))
  predict(fit, covariates = covariates, grid = grid, at = data.frame(curve = rownames(rows), t = times), ...)
}
