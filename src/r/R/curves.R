# Files, frames, matrices and lists into the library's curves.
#
# Reading gives a `pointer` and a `source`, which says how the curves came, so that new ones and their covariates can be
# read alike: the `names`, the `clock`, and for rows of a matrix or entries of a list the names in the `given` order,
# which may be mere numbers (`numbered`). Its `input` lets results take the shape of the data.

reading_arguments <- c("layout", "columns", "decimal", "date_order", "curves", "skip", "ignore", "align", "sheet",
                       "variable")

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
  for (name in intersect(c("columns", "ignore"), names(reading))) {
    words <- as.character(reading[[name]])
    reading[[name]] <- if (length(words) == 1) strsplit(words, ",", fixed = TRUE)[[1]] else words
  }
  part <- reading$sheet %||% reading$variable
  c(as_options(reading[!names(reading) %in% c("sheet", "variable")]),
    if (!is.null(part)) list(part = as.character(part)))
}

# `like` is the source of the fitted curves, if these are new ones.
read_curves <- function(x, times = NULL, reading = list(), like = NULL) {
  if (isTRUE(like$aligned)) reading$align <- reading$align %||% "start"
  options <- reading_options(reading)
  x <- plain_data(x, times)
  read <- if (is_string(x)) {
    if (!is.null(times)) refuse("a file has its own times, so it takes no `times`")
    list(pointer = engine("curves_from_file", path.expand(x), options), file = normalizePath(x, mustWork = FALSE))
  } else if (is.data.frame(x) && is.null(times)) {
    read_frame(x, options, like)
  } else if (is.matrix(x) || is.data.frame(x)) {
    read_matrix(x, times, options, like)
  } else if (is.list(x)) {
    read_lists(x, times, options, like)
  } else {
    refuse("the curves must be a data frame, a matrix, a list or the path of a file, not ", quoted(class(x)[1]))
  }
  pointer <- read$pointer
  if (nzchar(read$clock$unit %||% "")) pointer <- engine("with_unit", pointer, read$clock$unit)
  list(pointer = pointer, source = source_of(pointer, read[names(read) != "pointer"]))
}

source_of <- function(pointer, known = list()) {
  found <- engine("describe_curves", pointer)
  known$clock <- c(found[c("format", "unit")], known$clock[intersect(c("zone", "duration"), names(known$clock))])
  c(known, found[c("names", "aligned", "description", "warnings")])
}

# A matrix or a list whose headings are those of a long table is one.
plain_data <- function(x, times) {
  headings <- if (is.matrix(x)) colnames(x) else if (is.list(x) && length(unique(lengths(x))) == 1) names(x)
  if (!is.null(times) || is.data.frame(x) || !length(headings) %in% 3:20) return(x)
  if (all(apply(role_strengths(headings), 1, max) > 0)) as.data.frame(x, optional = TRUE) else x
}

as_values <- function(values, what) {
  if (!is.numeric(values) && !all(is.na(values))) refuse(what, " must be numbers, not ", quoted(class(c(values))[1]))
  as.double(values)
}

# `times` are read already, and they and `values` run curve after curve.
read_points <- function(names, counts, times, values, options) {
  numbered <- is.null(names)
  names <- if (numbered) as.character(seq_along(counts)) else as_names(names)
  if (anyNA(names) || !all(nzchar(names))) refuse("curve ", which(is.na(names) | !nzchar(names))[1], " has no name")
  if (anyDuplicated(names) > 0) {
    refuse("several curves are named ", quoted(unique(names[duplicated(names)])), ": give each a name of its own, or ",
           "number them with curves = \"rows\"")
  }
  other <- setdiff(names(options), c("align", "curves", "layout"))
  if (length(other) > 0) refuse(quoted(other), " is for tables, not for a matrix or a list")
  pointer <- engine("curves_from_points", names, as.double(counts), times$numbers, values, times$clock$format, options)
  list(pointer = pointer, clock = times$clock, given = names, numbered = numbered)
}

read_lists <- function(x, times, options, like) {
  if (all(c("Ly", "Lt") %in% names(x)) && is.list(x$Ly)) {
    if (!is.null(x$Lid)) names(x$Ly) <- as_names(unlist(x$Lid))
    return(read_lists(x$Ly, x$Lt, options, like))
  }
  if (length(x) == 0) refuse("there are no curves")
  times <- times_by_curve(x, times %||% like$times)
  kinds <- unique(vapply(times[lengths(times) > 0], time_kind, ""))
  if (length(kinds) > 1) refuse("the curves' times are of different kinds: ", toString(kinds))
  values <- lapply(seq_along(x), function(i) as_values(x[[i]], paste("the values of curve", i)))
  all_times <- read_times(do.call(c, unname(times[lengths(times) > 0])), like$clock)
  read <- read_points(if (!identical(options$curves, "rows")) names(x), lengths(x), all_times, unlist(values), options)
  c(read, list(input = list(y = x, times = times, options = options)))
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

read_matrix <- function(x, times, options, like) {
  if (is.data.frame(x)) x <- frame_as_matrix(x)
  if (stats::is.ts(x)) return(read_matrix(matrix(x, nrow(x), dimnames = dimnames(x)), times %||% c(stats::time(x)),
                                          c(options, layout = "wide-columns"), like))
  by_column <- has_curves_in_columns(x, times, options$layout %||% if (isTRUE(like$by_column)) "wide-columns")
  rows <- if (by_column) t(unclass(x)) else unclass(x)
  if (is.null(times) && is.null(colnames(rows)) && length(like$headings) == ncol(rows)) colnames(rows) <- like$headings
  times <- times %||% default_times(colnames(rows), ncol(rows), like)
  own <- is.matrix(times) && identical(dim(times), dim(x))
  read <- read_times(if (own && !by_column) t(times) else times %||% colnames(rows), like$clock, is.null(times))
  if (!own && length(read$numbers) != ncol(rows)) {
    refuse("there are ", length(read$numbers), " times for a matrix of ", nrow(x), " rows and ", ncol(x), " columns")
  }
  read$numbers <- rep_len(read$numbers, length(rows))
  names <- if (!identical(options$curves, "rows")) rownames(rows)
  c(read_points(names, rep(ncol(rows), nrow(rows)), read, as_values(t(rows), "the values"), options),
    list(times = if (!own) times, headings = colnames(rows), by_column = by_column,
         input = list(y = x, times = times, options = c(options, layout = if (by_column) "wide-columns" else "wide"))))
}

frame_as_matrix <- function(x) {
  named <- ncol(x) > 1 && (role_strengths(names(x)[1])["curve", ] > 0 || time_kind(x[[1]]) == "text")
  values <- as.matrix(if (named) x[-1] else x)
  if (named) rownames(values) <- as_names(x[[1]])
  values
}

# Rows are curves, as in refund, unless the times show that columns are, as in fda.
has_curves_in_columns <- function(x, times, layout) {
  if (!is.null(layout) && !layout %in% c("auto", "wide", "wide-columns")) refuse("a matrix cannot be laid out ", layout)
  if (!is.null(layout) && layout != "auto") return(layout == "wide-columns")
  if (!is.null(times)) return(!is.matrix(times) && length(times) == nrow(x) && length(times) != ncol(x))
  as_number <- function(names) suppressWarnings(as.double(names %||% NA))
  rows <- as_number(rownames(x))
  anyNA(as_number(colnames(x))) && !anyNA(rows) && any(rows %% 1 != 0) && !is.unsorted(rows, strictly = TRUE)
}

# Those of the fitted curves if the columns are the same, NULL if the headings name them, and else 1, 2 and so on.
default_times <- function(headings, count, like) {
  if (length(like$times) == count && (is.null(like$headings) || identical(headings, like$headings))) return(like$times)
  if (is.null(like$times) && any(grepl("[0-9]", headings))) return(NULL)
  if (!is.null(like)) refuse("give the new curves' `times`")
  if (!is.null(headings)) {
    caution(paste0("the columns ", quoted(headings), " are taken for the times 1 to ", count, ". Give `times`, ",
                   "and if each column is a curve, also layout = \"wide-columns\""))
  }
  seq_len(count)
}
