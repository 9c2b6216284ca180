# Matrices of curves: which way they lie, and what their times are.

read_matrix <- function(x, times, options, like, sizes) {
  if (is.data.frame(x)) x <- frame_as_matrix(x)
  if (stats::is.ts(x)) return(read_matrix(matrix(x, nrow(x), dimnames = dimnames(x)), times %||% c(stats::time(x)),
                                          replace(options, "layout", "wide-columns"), like, sizes))
  layout <- options$layout %||% like$layout %||% "auto"
  if (!layout %in% c("auto", "wide", "wide-columns")) refuse("a matrix cannot be laid out ", quoted(layout))
  by_column <- if (layout == "auto") has_curves_in_columns(x, times) else layout == "wide-columns"
  options$layout <- if (by_column) "wide-columns" else "wide"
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
  sizes <- matrix_sizes(sizes, x)
  by_curve <- curve_by_curve(sizes, nrow(x), by_column)
  c(read_points(names, rep(ncol(rows), nrow(rows)), read, as_values(t(rows), "the values"), by_curve, options),
    list(times = if (!own) times, headings = colnames(rows), layout = options$layout,
         description = matrix_description(by_column, read),
         input = list(y = x, times = times, sizes = sizes, options = options)))
}

matrix_sizes <- function(sizes, x) {
  if (length(sizes) > 0 && !is.null(dim(sizes[[1]])) && !identical(dim(sizes[[1]]), dim(x))) {
    refuse("`", names(sizes)[1], "` must have the shape of the values")
  }
  as_sizes(sizes, length(x))
}

curve_by_curve <- function(entries, rows, by_column) {
  if (by_column || is.null(entries)) entries else t(matrix(entries, rows))
}

frame_as_matrix <- function(x) {
  named <- ncol(x) > 1 && (role_strengths(names(x)[1])["curve", ] > 0 || time_kind(x[[1]]) == "text")
  values <- as.matrix(if (named) x[-1] else x)
  if (named) rownames(values) <- as_names(x[[1]])
  values
}

matrix_description <- function(by_column, times) {
  ends <- if (any(is.finite(times$numbers))) range(times$numbers, finite = TRUE) else c(0, 0)
  ends <- format(as_times(ends, times$clock), trim = TRUE)
  sprintf("a matrix with a %s for each curve, at times from %s to %s", if (by_column) "column" else "row", ends[1],
          ends[2])
}

# Rows are curves, as in refund, unless the times or the names show that columns are, as in fda.
has_curves_in_columns <- function(x, times) {
  if (is.matrix(times)) return(FALSE)
  if (!is.null(times)) {
    if (nrow(x) != ncol(x)) return(length(times) == nrow(x))
    if (identical(as.character(times), colnames(x))) return(FALSE)
    if (identical(as.character(times), rownames(x))) return(TRUE)
  }
  rows <- times_in_names(rownames(x))
  if (is.null(times_in_names(colnames(x))) && (inherits(rows, "Date") || any(as.double(rows) %% 1 != 0))) return(TRUE)
  warn_if_transposed(x, if (is.null(times)) rows)
  FALSE
}

warn_if_transposed <- function(x, row_times) {
  numbered_columns <- !anyNA(suppressWarnings(as.double(colnames(x) %||% NA)))
  if ((numbered_columns && any(diff(row_times) != 1)) || runs_down_columns(x)) {
    caution(paste("each row was taken for a curve, though it may be a time. Give layout = \"wide-columns\" if each",
                  "column is a curve, or else layout = \"wide\""))
  }
}

# Rising numbers or dates, or NULL.
times_in_names <- function(names) {
  times <- suppressWarnings(as.double(names))
  if (anyNA(times)) times <- as.Date(names, "%Y-%m-%d")
  if (length(times) > 1 && !anyNA(times) && !is.unsorted(times)) times
}

# Whether neighbours within a column are clearly more alike than those within a row, once both means are taken off.
runs_down_columns <- function(x) {
  if (!is.numeric(x) || min(dim(x)) < 4) return(FALSE)
  x <- unclass(x)[seq_len(min(nrow(x), 500)), seq_len(min(ncol(x), 500))]
  # With gaps, each of the means disturbs the other.
  for (turn in 1:8) x <- t(x - rowMeans(x, na.rm = TRUE))
  likeness <- function(x) mean(sign(x[-1, ] * x[-nrow(x), ]), na.rm = TRUE)
  isTRUE(likeness(x) - likeness(t(x)) > 0.15 + 2 / sqrt(sum(!is.na(x))))
}

# Those of the fitted curves if the columns are the same, NULL if the headings name them, and else 1, 2 and so on.
default_times <- function(headings, count, like) {
  if (length(like$times) == count && (is.null(like$headings) || identical(headings, like$headings))) return(like$times)
  if (is.null(like$times) && any(grepl("[0-9]", headings))) return(NULL)
  if (length(like$pooled) == count) return(like$pooled)
  if (!is.null(like$names)) refuse("give the new curves' `times`")
  if (!is.null(headings)) {
    caution(paste0("the columns ", quoted(headings), " are taken for the times 1 to ", count, ". Give `times`, ",
                   "and if each column is a curve, also layout = \"wide-columns\""))
  }
  seq_len(count)
}
