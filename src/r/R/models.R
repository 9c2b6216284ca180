# What regressions and classifiers share: sets of curves in a formula, and new ones for a trained model.

holds_curves <- function(value) is.list(value) && !inherits(value, "POSIXt") || NCOL(value) > 1 || is_path(value)

is_path <- function(value) is_string(value) && file.exists(value)

is_fit <- function(value) inherits(value, "bfda") || (is_string(value) && dir.exists(value))

# A fit, a saved one, or raw curves, which the library smooths with the defaults.
curves_or_fit <- function(value, times = NULL, reading = list()) {
  if (is_string(value) && dir.exists(value)) value <- read_bfda(value)
  if (!inherits(value, "bfda")) {
    formula <- if (is.null(times) && is.null(reading$columns)) own_formula(value)
    return(read_with_formula(formula, value, times, as_options(reading)))
  }
  if (is_string(reading$subject)) reading$subject <- NULL  # a column of the labels or the responses
  if (!is.null(times)) refuse("a fit has its own times, so it takes no `times`")
  if (length(reading) > 0) refuse(quoted(names(reading)), " is no argument for a fit, which keeps its curves as read")
  list(pointer = native(value), source = value$source)
}

# `sources` are those of the predictors, if they are known.
new_model <- function(pointer, threads, sources) {
  trained <- engine("describe_trained", pointer)
  sources <- lapply(sources %||% lapply(trained$fits, source_of), function(source) source[names(source) != "input"])
  sources <- Map(with_pooled_times, sources, trained$fits)
  list(sources = sources, terms = trained$terms, state = new_state(pointer, threads),
       files = unlist(lapply(sources, `[[`, "file"), use.names = FALSE))
}

# Curves that are merely numbered would meet named ones only by chance.
require_comparable <- function(sets) {
  sources <- lapply(sets, `[[`, "source")
  numbered <- vapply(sources, function(source) isTRUE(source$numbered), NA)
  given <- unique(lapply(sources, `[[`, "given"))
  if (any(numbered) && length(Filter(Negate(is.null), given)) > 1) {
    refuse("the curves of ", quoted(names(sets)[numbered]), " have no names, and do not line up with the others': ",
           "give all sets of curves the same names")
  }
}

# The entry of that name, or the term's value if `newdata` has curves that it is made from, or NULL.
curves_of_term <- function(label, newdata, environment) {
  sets <- if (is.list(newdata) && !inherits(newdata, "bfda")) names(Filter(holds_curves, as.list(newdata)))
  if (label %in% sets) return(newdata[[label]])
  term <- tryCatch(str2lang(label), error = function(error) NULL)
  if (any(all.vars(term) %in% sets)) eval(term, newdata, environment %||% baseenv())
}

# `newdata` is one set of curves, or a list or frame with an entry for each of the model's. The result has the `pointer`
# to the predictions, and the `source` of the first set.
apply_model <- function(model, newdata, times, covariates, reading) {
  wanted <- names(model$sources)
  found <- lapply(wanted, curves_of_term, newdata, model$environment)
  whole <- !any(vapply(found, is.null, NA))
  if (!whole && length(wanted) > 1) refuse("`newdata` must be a list with the curves of ", quoted(wanted))
  sets <- Map(function(like, curves) {
    if (inherits(curves, "bfda")) curves_or_fit(curves) else new_curves(like, curves, times, reading)
  }, model$sources, if (whole) found else list(newdata))
  require_comparable(sets)
  source <- if (length(sets) > 0) sets[[1]]$source
  if (length(model$terms) > 0 && (whole || is.data.frame(newdata))) covariates <- covariates %||% newdata
  known <- if (length(model$terms) > 0 || !is.null(covariates)) new_covariates(model, covariates, source)
  list(pointer = engine("apply_trained", native(model), lapply(sets, `[[`, "pointer"), known), source = source)
}

# The model's own rows, for a call of `predict` without new data.
trained_rows <- function(table, rows, times, ...) {
  refuse_extras(...)
  if (!is.null(times)) refuse("`times` are those of `newdata`, so give that too")
  in_given_order(table, rows)
}

# The rows of a result with one for each curve, in the order in which the curves were given.
in_given_order <- function(table, given) {
  table <- table[order(match(table$curve, given)), , drop = FALSE]
  rownames(table) <- NULL
  table
}

# A value for each of `rows`, named by its curve.
for_rows <- function(values, curves, rows) {
  rows <- rows %||% curves
  stats::setNames(values[match(rows, curves)], rows)
}
