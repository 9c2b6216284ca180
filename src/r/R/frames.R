# Data frames for the library's reader, which finds their layout as it does a file's.

# The columns among `keys` also get their values as names.
reader_columns <- function(table, keys = NULL, clock = NULL) {
  lapply(seq_along(table), function(j) {
    cells <- table[[j]]
    kind <- if (is.logical(cells) || inherits(cells, "integer64")) "text" else time_kind(cells)
    column <- list(name = names(table)[j], kind = kind, values = double(), words = character(), codes = integer())
    if (kind != "text") column$values <- time_numbers(cells, clock)
    if (kind == "text" || j %in% keys) {
      distinct <- unique(cells[!is.na(cells)])
      column$words <- as_names(distinct)
      column$codes <- match(cells, distinct)
    }
    column
  })
}

# The expressions of `value ~ time | curve`: those that name a curve, and then the time and the value.
formula_parts <- function(formula) {
  sides <- if (length(formula) == 3) formula[[3]]
  if (!is.call(sides) || !identical(sides[[1]], quote(`|`)) || length(joined_terms(sides[[2]])) != 1) {
    refuse("the formula must be value ~ time | curve, and any covariates go in `covariates`")
  }
  c(joined_terms(sides[[3]], c("+", ":", "/")), sides[[2]], formula[[2]])
}

joined_terms <- function(side, joints = c("+", ":")) {
  if (!is.call(side) || !deparse1(side[[1]]) %in% joints) return(list(side))
  unlist(lapply(as.list(side)[-1], joined_terms, joints))
}

# For `cbind(successes, failures)` the value is the first, and their sum is the attribute "trials".
formula_frame <- function(formula, data) {
  parts <- formula_parts(formula)
  columns <- stats::setNames(lapply(parts, eval, data, environment(formula)), vapply(parts, deparse1, ""))
  outcomes <- columns[[length(columns)]]
  is_pair <- is.matrix(outcomes) && is.numeric(outcomes) && ncol(outcomes) == 2
  if (is_pair) columns[[length(columns)]] <- unname(outcomes[, 1])
  if (length(unique(lengths(columns))) > 1) refuse("the variables of the formula differ in length")
  structure(list2DF(columns), trials = if (is_pair) unname(rowSums(outcomes)))
}

# Whether a row's time and value do not depend on the other rows, as those of `scale(y)` do.
goes_row_by_row <- function(formula, data, table) {
  rows <- if (is.data.frame(data)) unique(round(seq(1, nrow(data), length.out = 5)))
  plain <- function(frame) lapply(utils::tail(unname(as.list(frame)), 2), as.vector)
  alone <- function(row) suppressWarnings(formula_frame(formula, data[row, , drop = FALSE]))
  all(vapply(rows, function(row) {
    tryCatch(identical(plain(alone(row)), plain(table[row, ])), error = function(error) FALSE)
  }, NA))
}

# The grouped data of nlme, such as R's ChickWeight, carry their own.
own_formula <- function(x) {
  formula <- if (inherits(x, "groupedData")) attr(x, "formula")
  if (length(formula) == 3 && all(all.vars(formula) %in% names(x))) formula
}

# The reader names a curve by its keys, with + between them.
key_names <- function(table) do.call(paste, c(lapply(unname(table), function(key) trimws(as_names(key))), sep = "+"))

plain_frame <- function(x, options) {
  x <- as.data.frame(x)
  nested <- vapply(x, function(column) NCOL(column) > 1 || (is.list(column) && !inherits(column, "POSIXt")), NA)
  if (any(nested)) {
    refuse("the column ", quoted(names(x)[nested]), " holds a matrix or a list. If those are the curves, give that ",
           "column as `x`, and the frame as `data`")
  }
  x[] <- lapply(x, function(column) if (inherits(column, "POSIXlt")) as.POSIXct(column) else drop(column))
  positional <- !is.null(options$columns) || any(grepl("^[0-9]+$", options$ignore))
  if (!is.character(attr(x, "row.names")) || positional || any(role_strengths(names(x))["curve", ] > 1)) return(x)
  list2DF(c(stats::setNames(list(rownames(x)), ""), x))
}

# The option `columns` for these places, of which the first so many name a curve.
columns_option <- function(places, keys) c(paste(places[seq_len(keys)], collapse = "+"), places[-seq_len(keys)])

has_own_row_names <- function(x) !identical(rownames(x), as.character(seq_len(nrow(x))))

with_column_names <- function(x, result) {
  tryCatch(result, bfda_input_error = function(error) {
    column <- as.integer(regmatches(error$message, regexec("^row [0-9]+, column ([0-9]+)", error$message))[[1]][2])
    refuse(if (is.na(column)) error$message else paste0(error$message, " (in ", quoted(names(x)[column]), ")"))
  })
}

frame_curves <- function(x, layout, clock, options) {
  if (isTRUE(clock$duration) && converts_times(options)) {
    # The reader counts a frame's durations in days.
    options$time_unit <- prepared_by(options, "time_unit") %||% clock$unit
    clock$unit <- "day"
  }
  with_column_names(x, engine("curves_from_frame", reader_columns(x, layout$keys, clock), options))
}

with_numbers_for_logicals <- function(x, columns) {
  for (j in columns) if (is.logical(x[[j]])) x[[j]] <- as.double(x[[j]])
  x
}

read_frame <- function(x, options, like = NULL) {
  x <- plain_frame(x, options)
  if (is.null(options$columns) && length(like$roles) > 0 && all(like$roles %in% names(x))) {
    options$columns <- columns_option(match(like$roles, names(x)), length(like$keys))
  }
  # The layout is found from the first rows alone.
  layout <- engine("frame_layout", reader_columns(utils::head(x, 20000)), options)
  unnamed <- layout$kind == "wide" && length(layout$keys) == 0
  if (unnamed && has_own_row_names(x) && is.null(options$curves %||% options$ignore)) {
    return(read_frame(list2DF(c(list(curve = rownames(x)), x)), options, like))
  }
  x <- with_numbers_for_logicals(x, c(layout$value, layout$series))
  clock <- if (length(layout$time) == 1) clock_of(x[[layout$time]], like$clock)
  pointer <- frame_curves(x, layout, c(clock, list(local = like$clock$local)), options)
  read <- list(pointer = pointer, clock = clock, keys = names(x)[layout$keys])
  if (layout$kind == "wide") {
    numbered <- length(layout$keys) == 0 || identical(options$curves, "rows")
    given <- if (numbered) as.character(seq_len(nrow(x))) else key_names(x[layout$keys])
    if (!anyDuplicated(given)) read <- c(read, list(given = given, numbered = numbered))
  }
  read$used <- names(x)[c(layout$keys, layout$time, layout$value, layout$series)]
  if (layout$kind != "long" || length(layout$keys) == 0) return(read)
  if (length(layout$time) == 1) read$roles <- read$used
  c(read, list(input = long_input(x, layout, options)))
}

# The columns of a long table that were used or tested, with the values last, and the options that read those alone.
long_input <- function(x, layout, options) {
  tested <- if (!is.null(options$where)) which(names(x) %in% sub("!?=.*", "", options$where))
  places <- c(layout$keys, layout$time, setdiff(tested, c(layout$keys, layout$time)), layout$value[1])
  options$ignore <- NULL
  roles <- c(seq_along(c(layout$keys, layout$time)), length(places))
  options$columns <- if (length(layout$time) == 1) columns_option(roles, length(layout$keys))
  list(y = x[[layout$value[1]]], frame = x[places], sizes = if (length(layout$size) == 1) x[[layout$size]],
       options = options)
}

# The columns of `data` that a formula leaves unused, which `where` may test, and which may name subjects.
unused_columns <- function(data, table) {
  if (!is.data.frame(data) || nrow(data) != nrow(table)) return(list())
  is_plain <- function(column) is.atomic(column) && NCOL(column) == 1 && !is.complex(column)
  Filter(is_plain, as.list(data)[!names(data) %in% names(table)])
}
