# Files, frames, matrices and lists into the library's curves.
#
# Reading gives a `pointer` and a `source`, which says how the curves came, so that new ones and their covariates can be
# read alike: the `names`, the `clock`, and for rows of a matrix or entries of a list the names in the `given` order,
# which may be mere numbers (`numbered`). Its `input` lets results take the shape of the data.

reading_arguments <- c("layout", "columns", "decimal", "date_order", "curves", "skip", "ignore", "align", "sheet",
                       "variable", "table", "where", "exclude", "missing", "split", "time_unit", "unwrap", "subject",
                       "trials", "exposure", "limits")

# Whole numbers are written out, so that curve 100000 has one name whether it is an integer or a double.
as_names <- function(x) {
  if (!is.double(x) || !is.numeric(x)) return(as.character(x))
  ifelse(is.finite(x) & x %% 1 == 0, sprintf("%.0f", x), as.character(x))
}

role_strengths <- function(headings) {
  matrix(engine("role_strengths", as.character(headings)), 3, dimnames = list(c("curve", "time", "value"), NULL))
}

reading_options <- function(reading) {
  unknown <- setdiff(names(reading), reading_arguments)
  if (length(unknown) > 0) refuse("there is no argument ", quoted(unknown))
  reading <- Filter(Negate(is.null), reading)
  if (!is_string(reading$subject)) reading$subject <- NULL
  for (name in intersect(c("columns", "ignore", "exclude", "missing"), names(reading))) {
    words <- as_names(reading[[name]])
    reading[[name]] <- if (length(words) == 1) strsplit(words, ",", fixed = TRUE)[[1]] else words
  }
  if (!is.null(reading$where)) reading$where <- where_conditions(reading$where)
  # To the library, one empty entry overrules what the fit remembers.
  for (name in intersect(c("where", "exclude", "missing"), names(reading))) {
    if (length(reading[[name]]) == 0) reading[[name]] <- ""
  }
  if (inherits(reading$split, "difftime")) reading$split <- paste0(as_names(as.double(reading$split, "secs")), "s")
  for (name in intersect(c("table", "split"), names(reading))) reading[[name]] <- as_names(reading[[name]])
  # The numbers themselves join the data, under this name.
  for (name in names(given_sizes(reading))) reading[[name]] <- name
  part <- reading$sheet %||% reading$variable
  c(as_options(reading[!names(reading) %in% c("sheet", "variable", "limits")]), limit_options(reading[["limits"]]),
    if (!is.null(part)) list(part = as.character(part)))
}

# NA or an infinity leaves its side open.
limit_options <- function(limits) {
  if (is.null(limits)) return(NULL)
  if (length(limits) != 2 || !(is.numeric(limits) || all(is.na(limits)))) {
    refuse("`limits` must be c(low, high), with NA for an open side")
  }
  limits <- stats::setNames(as.double(limits), c("lower_limit", "upper_limit"))
  as.list(limits[!is.na(limits) & limits != c(-Inf, Inf)])
}

# Those of `trials` and `exposure` that are numbers, and not the name of a column.
given_sizes <- function(reading) {
  Filter(function(sizes) !is.null(sizes) && !is_string(sizes), reading[names(reading) %in% c("trials", "exposure")])
}

# One for each of so many values.
as_sizes <- function(sizes, count) {
  if (length(sizes) == 0) return(NULL)
  numbers <- unlist(sizes[[1]], use.names = FALSE)
  if (!is.numeric(numbers) || !length(numbers) %in% c(1, count)) {
    refuse("`", names(sizes)[1], "` must name a column of a long table, be one number, or have one for each value")
  }
  rep_len(as.double(numbers), count)
}

# From list(EVID = 0, site = c("a", "b")), or as they are if they are text such as "EVID=0".
where_conditions <- function(where) {
  if (is.null(names(where))) return(as.character(unlist(where)))
  if (any(lengths(where) == 0) || !all(nzchar(names(where)))) refuse("`where` needs a name and a value in each entry")
  unlist(Map(function(name, values) paste0(name, "=", as_names(values)), names(where), where), use.names = FALSE)
}

# An option of the preparation as it was given, or else as the fit remembers it.
prepared_by <- function(options, name) {
  options[[name]] %||% if (!is.null(options$remembered)) jsonlite::fromJSON(options$remembered)[[name]]
}

is_paths <- function(x) is.character(x) && is.null(dim(x)) && length(x) > 0 && !anyNA(x)

# `like` is the source of the fitted curves, if these are new ones.
read_curves <- function(x, times = NULL, reading = list(), like = NULL) {
  if (isTRUE(like$aligned)) reading$align <- reading$align %||% "start"
  options <- c(reading_options(reading), if (!is.null(like$preparation)) list(remembered = like$preparation))
  if (!is.null(like) && is.numeric(x) && is.null(dim(x))) x <- list(x)
  like$clock$local <- if (!is.null(prepared_by(options, "split"))) TRUE
  read <- read_any(plain_data(x, times), times, options, like, given_sizes(reading))
  pointer <- read$pointer
  if (nzchar(read$clock$unit %||% "") && !converts_times(options)) {
    pointer <- engine("with_unit", pointer, read$clock$unit)
  }
  source <- source_of(pointer, read[names(read) != "pointer"])
  if (!is.null(like$clock$format)) require_zone(source$clock, like$clock, "the new curves' times")
  curves <- list(pointer = pointer, source = source)
  if (is_string(reading$subject)) curves else with_subjects(curves, reading$subject, if (is.null(times)) x)
}

read_any <- function(x, times, options, like, sizes) {
  if (is_paths(x)) {
    if (!is.null(times)) refuse("a file has its own times, so it takes no `times`")
    if (length(sizes) > 0) refuse("for a file, `", names(sizes)[1], "` must name a column")
    list(pointer = engine("curves_from_file", path.expand(x), options), file = normalizePath(x, mustWork = FALSE))
  } else if (is.data.frame(x) && is.null(times)) {
    if (length(sizes) > 0) {
      heading <- options[[names(sizes)[1]]] <- utils::tail(make.unique(c(names(x), names(sizes)[1])), 1)
      x[[heading]] <- as_sizes(sizes, nrow(x))
    }
    read_frame(x, options, like)
  } else if (is.matrix(x) || is.data.frame(x)) {
    read_matrix(x, times, options, like, sizes)
  } else if (is.list(x)) {
    read_lists(x, times, options, like, sizes)
  } else {
    refuse("the curves must be a data frame, a matrix, a list or the paths of files, not ", quoted(class(x)[1]))
  }
}

converts_times <- function(options) !is.null(prepared_by(options, "split") %||% prepared_by(options, "time_unit"))

source_of <- function(pointer, known = list()) {
  found <- engine("describe_curves", pointer)
  known$clock <- c(found[c("format", "unit")], known$clock[intersect(c("zone", "duration"), names(known$clock))])
  c(known, found[setdiff(c("names", "aligned", "description", "warnings", "preparation"), names(known))])
}

# A matrix of new curves that is as wide as the fitted curves have distinct times is taken to have those.
with_pooled_times <- function(source, pointer) {
  if (!is.null(source$times %||% source$pooled)) return(source)
  times <- engine("curve_points", pointer)$t
  if (length(unique(utils::head(times, 1e5))) <= 1e4) source$pooled <- as_times(sort(unique(times)), source$clock)
  source
}

# A matrix or a list whose headings are those of a long table is one.
plain_data <- function(x, times) {
  headings <- if (is.matrix(x)) colnames(x) else if (is.list(x) && length(unique(lengths(x))) == 1) names(x)
  if (!is.null(times) || is.data.frame(x) || !length(headings) %in% 3:20) return(x)
  if (all(apply(role_strengths(headings), 1, max) > 0)) as.data.frame(x, optional = TRUE) else x
}

as_values <- function(values, what) {
  if (!is.numeric(values) && !is.logical(values) && !all(is.na(values))) {
    refuse(what, " must be numbers, not ", quoted(class(c(values))[1]))
  }
  as.double(values)
}

# `times` are read already, and they, `values` and any `sizes` run curve after curve.
read_points <- function(names, counts, times, values, sizes, options) {
  numbered <- is.null(names)
  names <- if (numbered) as.character(seq_along(counts)) else trimws(as_names(names))
  if (anyNA(names) || !all(nzchar(names))) refuse("curve ", which(is.na(names) | !nzchar(names))[1], " has no name")
  if (anyDuplicated(names) > 0) {
    refuse("several curves are named ", quoted(unique(names[duplicated(names)])), ": give each a name of its own, or ",
           "number them with curves = \"rows\"")
  }
  other <- setdiff(names(options), c("align", "curves", "layout", "exclude", "missing", "split", "time_unit", "unwrap",
                                     "remembered", "subject", "lower_limit", "upper_limit",
                                     if (!is.null(sizes)) c("trials", "exposure")))
  if (length(other) > 0) refuse(quoted(other), " is for tables, not for a matrix or a list")
  notes <- list(format = times$clock$format, unit = times$clock$unit %||% "", numbered = numbered)
  pointer <- engine("curves_from_points", names, as.double(counts), times$numbers, values, as.double(sizes), notes,
                    options)
  list(pointer = pointer, clock = times$clock, given = names, numbered = numbered)
}

read_lists <- function(x, times, options, like, sizes) {
  if (all(c("Ly", "Lt") %in% names(x)) && is.list(x$Ly)) {
    if (!is.null(x$Lid)) {
      x$Lt <- unname(times_by_curve(x$Ly, x$Lt))
      names(x$Ly) <- as_names(unlist(x$Lid))
    }
    return(read_lists(x$Ly, x$Lt, options, like, sizes))
  }
  if (length(x) == 0) refuse("there are no curves")
  times <- times_by_curve(x, times %||% like$times %||% if (all(lengths(x) == length(like$pooled))) like$pooled)
  kinds <- unique(vapply(times[lengths(times) > 0], time_kind, ""))
  if (length(kinds) > 1) refuse("the curves' times are of different kinds: ", toString(kinds))
  values <- lapply(seq_along(x), function(i) as_values(x[[i]], paste("the values of curve", i)))
  all_times <- read_times(do.call(c, unname(times[lengths(times) > 0])), like$clock)
  if (length(sizes) > 0 && is.list(sizes[[1]])) sizes[[1]] <- sizes_by_curve(x, sizes[[1]])
  sizes <- as_sizes(sizes, sum(lengths(x)))
  names <- if (!identical(options$curves, "rows")) names(x)
  c(read_points(names, lengths(x), all_times, unlist(values), sizes, options),
    list(input = list(y = x, times = times, sizes = sizes, options = options)))
}

sizes_by_curve <- function(x, sizes) {
  if (!is.null(names(x)) && setequal(names(x), names(sizes)) && !anyDuplicated(names(x))) sizes <- sizes[names(x)]
  if (!identical(unname(lengths(sizes)), unname(lengths(x)))) {
    refuse("the trials or exposures differ from the values in length")
  }
  sizes
}

times_by_curve <- function(x, times) {
  if (is.null(times) && length(unique(lengths(x))) > 1) refuse("curves of different lengths need `times`, as a list")
  if (!is.list(times) || inherits(times, "POSIXlt")) times <- rep(list(times %||% seq_along(x[[1]])), length(x))
  if (length(times) != length(x)) refuse("there are ", length(x), " curves, but times for ", length(times))
  if (!is.null(names(x)) && setequal(names(x), names(times)) && !anyDuplicated(names(x))) times <- times[names(x)]
  for (i in which(lengths(times) != lengths(x))) {
    refuse("curve ", names(x)[i] %||% i, " has ", length(x[[i]]), " values but ", length(times[[i]]), " times")
  }
  times
}
