# Curves at other times, new curves, and fitted values in the shape of the data.

# New curves are read as the fitted ones were. A formula that transforms them is never passed over.
new_curves <- function(like, newdata, times, reading) {
  formula <- if (is.data.frame(newdata) && is.null(times)) like$formula
  if (!is.null(formula) && !all(like$used %in% names(newdata))) {
    if (!all(vapply(utils::tail(formula_parts(formula), 2), is.name, NA))) {
      refuse("`newdata` lacks ", quoted(setdiff(like$used, names(newdata))), ", which the fit's formula has")
    }
    formula <- NULL
  }
  if (!is.null(formula)) require_row_by_row(like)
  curves <- read_with_formula(formula, newdata, times, reading, like)
  caution(curves$source$warnings)
  curves
}

require_row_by_row <- function(source) {
  if (!source$row_by_row) {
    refuse("in ", deparse1(source$formula), ", a row's time or value depends on the other rows, so new rows would be ",
           "transformed differently: transform the data before the fit")
  }
}

# With their covariates, which may be columns of `newdata`.
curves_for_fit <- function(fit, newdata, times, covariates, reading) {
  if (is.null(newdata) && (!is.null(times) || length(reading) > 0)) {
    refuse(quoted(c(if (!is.null(times)) "times", names(reading))), " is no argument without `newdata`: see ",
           "?predict.bfda for `grid` and `at`")
  }
  curves <- if (!is.null(newdata)) new_curves(fit$source, newdata, times, reading)
  if (!is.null(curves) && !is.null(fit$summary$subjects) && is.data.frame(covariates)) {
    curves <- with_subjects(curves, subject_column(reading$subject, fit$source), covariates)
    if (length(fit$terms) == 0) covariates <- NULL
  }
  if (!is.null(covariates) || (!is.null(curves) && length(fit$terms) > 0)) {
    curves$covariates <- new_covariates(fit, covariates %||% if (is.data.frame(newdata)) newdata, curves$source)
  }
  if (!is.null(newdata)) caution(engine("check_curves", native(fit), curves$pointer, curves$covariates))
  curves
}

# The curves and times that a frame asks for, under the names that the data had, or under curve and t.
asked_points <- function(at, source) {
  if (!is.data.frame(at)) return(NULL)
  keys <- seq_along(source$keys)
  parts <- if (!is.null(source$formula)) utils::head(formula_parts(source$formula), -1)
  columns <- if (!is.null(parts) && all(intersect(all.vars(source$formula[[3]]), source$used) %in% names(at))) {
    if (!is.name(parts[[length(parts)]])) require_row_by_row(source)
    lapply(parts, eval, at, environment(source$formula))
  } else {
    Find(Negate(is.null), lapply(list(source$roles[c(keys, length(keys) + 1)], c("curve", "t")), function(names) {
      if (length(names) > 1 && all(names %in% names(at))) as.list(at[names])
    }))
  }
  if (!is.null(columns)) list(curves = key_names(utils::head(columns, -1)), times = columns[[length(columns)]])
}

# As for `lm`, a frame of times without values asks for them.
asks_for_values <- function(newdata, source) {
  if (!is.data.frame(newdata)) return(FALSE)
  values <- if (is.null(source$formula)) source$roles[length(source$keys) + 2] else all.vars(source$formula[[2]])
  strengths <- role_strengths(names(newdata))
  has_times <- any(strengths["time", ] > 1) || !is.null(asked_points(newdata, source))
  has_times && !any(values %in% names(newdata)) && (ncol(newdata) <= 2 || length(values) > 0) &&
    all(strengths["value", !names(newdata) %in% source$used] == 0)
}

require_answerable <- function(fit, rows) {
  if (is.null(asked_points(rows, fit$source))) {
    refuse("`newdata` has times, but neither values nor curves' names. For the mean, see coef(). For the curves that ",
           "are expected at some covariates, give `covariates` and `grid`")
  }
  if (fit$source$aligned) refuse("the fit counts time from each curve's first point: give such times as `at`")
  if (length(fit$design$variables) == 0 || !all(fit$design$variables %in% names(rows))) return()
  asked <- new_covariates(fit, rows, fit$source)
  own <- matrix(fit$covariates$values, length(fit$terms))[, match(asked$curves, fit$covariates$curves)]
  if (!isTRUE(all.equal(asked$values, c(own)))) {
    refuse("`newdata` changes the covariates of a fitted curve. For expected curves, give them as `covariates`")
  }
}

grid_times <- function(fit, grid) {
  if (is.null(grid)) return(fit$basis$grid)
  if (length(grid) == 0) refuse("`grid` is empty")
  if (!is_number(grid)) return(times_for(grid, fit$source$clock, "grid"))
  if (grid < 2 || grid %% 1 != 0) refuse("one number as `grid` is a count, of 2 or more. For one time, use `at`")
  seq(fit$basis$domain[1], fit$basis$domain[2], length.out = grid)
}

predict.bfda <- function(object, newdata = NULL, times = NULL, grid = NULL, at = NULL, derivative = 0,
                         covariates = NULL, bands = NULL, ..., link_scale = FALSE, type = NULL) {
  link_scale <- wants_link_scale(object, link_scale, type)
  if (!is_number(derivative) || !derivative %in% 0:2) refuse("`derivative` must be 0, 1 or 2")
  if (is.null(c(at, times, covariates)) && asks_for_expected(object, newdata)) {
    return(expected_curves(object, newdata, grid, derivative = derivative, bands = bands, link_scale = link_scale, ...))
  }
  caution(engine("check_derivative", native(object), derivative))
  if (is.null(at) && is.null(times) && asks_for_values(newdata, object$source)) {
    require_answerable(object, newdata)
    at <- newdata
    newdata <- NULL
  }
  curves <- curves_for_fit(object, newdata, times, covariates, list(...))
  band <- function(times, names) {
    on_device("predict_curves", native(object), curves$pointer, times, names, derivative, curves$covariates, bands,
              link_scale)
  }
  clock <- object$source$clock
  if (is.null(at)) {
    times <- grid_times(object, grid)
    names <- curves$source$names %||% curves$covariates$curves %||% object$names
    return(frame_of(curve = rep(names, each = length(times)), t = as_times(times, clock), band = band(times, NULL)))
  }
  points <- asked_points(at, object$source)
  if (is.null(points)) refuse("`at` must be a data frame with the columns curve and t")
  if (!is.null(grid)) refuse("give either `grid` or `at`")
  times <- times_for(points$times, clock, "at")
  frame_of(curve = points$curves, t = as_times(times, clock), band = band(times, points$curves))
}

# The band of fitted curves, for pairs of a name and a time in the library's numbers.
band_at <- function(fit, names, times) {
  on_device("predict_curves", native(fit), NULL, times, names, 0, NULL, NULL, FALSE)
}

observations <- function(pointer) {
  curves <- engine("describe_curves", pointer)
  c(list(curve = rep(curves$names, curves$counts)), engine("curve_points", pointer)[c("t", "y")])
}

per_size <- function(points) if (length(points$sizes) > 0) points$y / points$sizes else points$y

# The library sorts its points. Reading the data again, with each value's place in its stead, shows where each went.
places_of_points <- function(input, lacking) {
  places <- replace(seq_along(lacking), lacking, NA)
  if (!is.null(input$frame)) input$frame[[ncol(input$frame)]] <- places
  x <- input$frame %||% in_shape_of(input, places)
  of_values <- c("missing", "unwrap", "trials", "exposure", "lower_limit", "upper_limit")
  observations(read_curves(x, input$times, input$options[!names(input$options) %in% of_values])$pointer)
}

as_numbers <- function(cells) {
  if (is.numeric(cells) || is.logical(cells)) as.double(cells) else suppressWarnings(as.double(as.character(cells)))
}

input_values <- function(input) {
  values <- as_numbers(unlist(input$y, use.names = FALSE))
  replace(values, values %in% suppressWarnings(as.double(input$options$missing)), NA)
}

# For a fit with censored values: which they are, among cells that the library has accepted.
censored_inputs <- function(input, values) {
  cells <- unlist(input$y, use.names = FALSE)
  lacking <- tolower(c(NA, "", "NA", "NaN", "N/A", ".", "-", input$options$missing))
  beyond <- values <= (input$options$lower_limit %||% -Inf) | values >= (input$options$upper_limit %||% Inf)
  beyond %in% TRUE | (is.na(as_numbers(cells)) & !tolower(trimws(cells)) %in% lacking)
}

in_shape_of <- function(input, values) {
  if (is.matrix(input$y)) return(matrix(values, nrow(input$y), dimnames = dimnames(input$y)))
  if (!is.list(input$y)) return(values)
  entries <- seq_along(input$y)
  stats::setNames(split(values, factor(rep(entries, lengths(input$y)), entries)), names(input$y))
}

# A function of the observed and the fitted values, for each observation. The former is per trial or per unit of
# exposure, and NA if it is censored.
at_observations <- function(fit, combine) {
  input <- fit$source$input
  own <- engine("curve_points", native(fit))
  if (is.null(input)) {
    table <- as.data.frame(fit)
    return(stats::setNames(combine(replace(per_size(own), own$censoring != 0, NA), table$mean), table$curve))
  }
  values <- input_values(input)
  censored <- if (length(own$censoring) > 0) censored_inputs(input, values) else logical(length(values))
  points <- places_of_points(input, is.na(values) & !censored)
  values <- replace(values / as_numbers(input$sizes %||% 1), censored, NA)
  domain <- fit$basis$domain
  kept <- points$curve %in% fit$names & (fit$basis$periodic | (points$t >= domain[1] & points$t <= domain[2]))
  means <- rep(NA_real_, length(values))
  means[points$y[kept]] <- band_at(fit, points$curve[kept], points$t[kept])$mean
  period <- input$options$unwrap
  if (!is.null(period)) values <- values + period * round((means - values) / period)
  in_shape_of(input, combine(values, means))
}

fitted.bfda <- function(object, ...) {
  refuse_extras(...)
  at_observations(object, function(observed, fitted) fitted)
}

residuals.bfda <- function(object, ...) {
  refuse_extras(...)
  if (has_link_curves(object$summary)) {
    refuse("the fit's curves are on the link's scale, and the data are not: for residuals, fit without `link_scale`")
  }
  at_observations(object, `-`)
}
