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

# `value ~ time | curve`, with several columns that name a curve joined by + or :
formula_frame <- function(formula, data) {
  sides <- if (length(formula) == 3) formula[[3]]
  if (!is.call(sides) || !identical(sides[[1]], quote(`|`)) || length(joined_terms(sides[[2]])) != 1) {
    refuse("the formula must be value ~ time | curve, and any covariates go in `covariates`")
  }
  keys <- joined_terms(sides[[3]])
  if ("/" %in% all.names(sides[[3]])) refuse("join the columns that name a curve by +, as in subject + trial")
  columns <- lapply(c(keys, sides[[2]], formula[[2]]), eval, data, environment(formula))
  if (length(unique(lengths(columns))) > 1) refuse("the variables of the formula differ in length")
  names(columns) <- vapply(c(keys, sides[[2]], formula[[2]]), deparse1, "")
  roles <- c(paste(seq_along(keys), collapse = "+"), length(keys) + 1:2)
  list(table = list2DF(columns), columns = roles)
}

joined_terms <- function(side) {
  if (!is.call(side) || !as.character(side[[1]])[1] %in% c("+", ":")) return(list(side))
  unlist(lapply(as.list(side)[-1], joined_terms))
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

read_frame <- function(x, options, like = NULL) {
  x <- plain_frame(x, options)
  if (is.null(options$columns) && length(like$roles) > 0 && all(like$roles %in% names(x))) {
    places <- match(like$roles, names(x))
    keys <- seq_along(like$keys)
    options$columns <- c(paste(places[keys], collapse = "+"), places[-keys])
  }
  # The layout is found from the first rows alone.
  layout <- engine("frame_layout", reader_columns(utils::head(x, 20000)), options)
  clock <- if (length(layout$time) == 1) clock_of(x[[layout$time]], like$clock)
  read <- list(pointer = engine("curves_from_frame", reader_columns(x, layout$keys, clock), options), clock = clock,
               keys = names(x)[layout$keys])
  if (layout$kind == "wide") {
    numbered <- length(layout$keys) == 0 || identical(options$curves, "rows")
    given <- if (numbered) as.character(seq_len(nrow(x))) else key_names(x[layout$keys])
    if (!anyDuplicated(given)) read <- c(read, list(given = given, numbered = numbered))
  }
  read$used <- names(x)[c(layout$keys, layout$time, layout$value, layout$series)]
  if (layout$kind != "long" || length(layout$keys) == 0) return(read)
  if (length(layout$time) == 1) read$roles <- read$used
  places <- c(layout$keys, layout$time, layout$value[1])
  options$ignore <- NULL
  options$columns <- if (length(layout$time) == 1) c(paste(seq_along(layout$keys), collapse = "+"),
                                                     length(places) - 1:0)
  c(read, list(input = list(y = x[[layout$value[1]]], frame = x[places], options = options)))
}
