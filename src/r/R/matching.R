# Which curve each row of covariates, responses or labels belongs to. Rows are matched by name. They are matched by
# position only to rows of a matrix or entries of a list, and never where anything suggests another order.

# A frame with a row for each curve, named by it, of those `values` that have an entry for each row of the data.
by_curve <- function(values, data, source, what) {
  source <- before_splitting(source)
  sizes <- vapply(values, NROW, 0)
  if (!is.data.frame(data) || !nrow(data) %in% sizes) data <- NULL
  count <- nrow(data) %||% max(sizes)
  values <- values[sizes == count]
  own_names <- unique(Filter(Negate(is.null), lapply(values, names)))
  if (length(own_names) > 1) refuse(what, " have different names, or have them in different orders")
  others <- if (is.data.frame(data)) as.data.frame(data)[!names(data) %in% setdiff(names(values), source$keys)]
  curves <- curves_of_rows(count, others, unlist(own_names), source, what)
  if (!any(curves %in% source$names)) {
    refuse(what, " are for ", quoted(unique(curves)), ", but the curves are ", quoted(source$names))
  }
  distinct <- unique(curves)
  strays <- names(sizes)[sizes != count & sizes == length(distinct) & sizes > 1]
  if (length(strays) > 0) refuse(quoted(strays), " must have a value for each of the ", count, " rows of the data")
  kept <- selected_rows(source, curves)
  columns <- Map(function(value, name) one_for_each(value, name, curves, distinct, kept), values, names(values))
  structure(columns, class = "data.frame", row.names = distinct, curves = curves,
            groupings = groupings_among(others, curves))
}

# Those that `where` keeps, if `curves` are those of the rows of the curves' own long table. Otherwise all.
selected_rows <- function(source, curves) {
  input <- source$input
  is_filtered <- !is.null(input$frame) && !is.null(prepared_by(input$options, "where")) &&
    identical(curves, key_names(input$frame[seq_along(source$keys)]))
  if (is_filtered) sort(places_of_points(input, logical(length(curves)))$y) else seq_along(curves)
}

# The rows of a split series are matched to the series, whose curves are named ID+DATE.
before_splitting <- function(source) {
  if (is.null(prepared_by(list(remembered = source$preparation), "split"))) return(source)
  source$names <- unique(c(source$names, sub("[+][^+]*$", "", source$names)))
  source
}

# The unused columns that have one value for each curve, and may name subjects.
groupings_among <- function(data, curves) {
  first <- !duplicated(curves)
  plain <- Filter(function(column) is.atomic(column) && NCOL(column) == 1, as.list(data))
  fixed <- Filter(function(column) identical(column, column[match(curves, curves)]), lapply(plain, unname))
  unname(Map(function(column, name) {
    known <- first & !is.na(column)
    list(column = name, curves = curves[known], groups = as_names(column[known]))
  }, fixed, names(fixed)))
}

curves_of_rows <- function(count, data, own_names, source, what) {
  in_order <- if (count == length(source$given)) source$given
  keys <- key_columns(data, source)
  # Beside a column of names, numbers as row names are left over from `rbind` or a subset.
  has_row_names <- is.character(attr(data, "row.names")) &&
    (length(keys) == 0 || !all(grepl("^[0-9.]+$", rownames(data))))
  stated <- c(if (length(keys) > 0) list(key_names(data[keys])), if (!is.null(own_names)) list(own_names),
              if (has_row_names) list(rownames(data)))
  if (identical(keys, "curve")) return(agreed(c(stated[1], namings(list(own_names), source)), what))
  if (isTRUE(source$numbered) && !is.null(in_order)) return(by_position(in_order, stated, what))
  holds_them <- function(column) !is.null(in_order) && identical(rownames(column), in_order)
  if (any(vapply(data, holds_them, NA))) return(in_order)
  found <- found_namings(stated, data, keys, source, in_order)
  if (length(found) > 0) return(agreed(found, what))
  if (length(stated) == 0) return(in_order %||% refuse_unmatched(count, source, what))
  if (is.null(in_order)) return(stated[[1]])
  refuse(what, " are for ", quoted(unique(stated[[1]])), ", but the curves are ", quoted(in_order),
         ". To match them by position, take the names off the curves")
}

key_columns <- function(data, source) {
  if (!is.data.frame(data)) return(character())
  if (length(source$keys) > 0 && all(source$keys %in% names(data))) return(source$keys)
  strengths <- role_strengths(names(data))["curve", ]
  utils::head(c(intersect("curve", names(data)), names(data)[strengths > 1 & strengths == max(strengths, 0)]), 1)
}

# Those candidates that name many of the curves, or hold mostly their names.
namings <- function(candidates, source) {
  Filter(function(names) {
    distinct <- unique(names)
    sum(distinct %in% source$names) > min(length(names), length(source$names)) / 2
  }, candidates)
}

# What is `stated` to be a name goes before other columns. Numbers as row names are often left over from a subset, so
# they count only where nothing else does, or where they are the curves' very names in order.
found_namings <- function(stated, data, keys, source, in_order) {
  has_keys <- length(keys) > 0 && identical(keys, source$keys)
  found <- c(if (has_keys) stated[1], namings(stated, source))
  if (length(found) == 0) {
    plain <- Filter(function(column) is.atomic(column) && NCOL(column) == 1, as.list(data))
    found <- namings(lapply(plain, function(column) trimws(as_names(column))), source)
    # Ranks or counts can look like names, so they do not overrule the order of the rows.
    if (!is.null(in_order) && any(vapply(plain[names(found)], is.numeric, NA))) found <- c(found, list(in_order))
  }
  rows <- rownames(data)
  telling <- !is.null(rows) && has_own_row_names(data) && all(rows %in% source$names)
  c(found, if (telling && (length(found) == 0 || (!has_keys && identical(rows, in_order)))) list(rows))
}

agreed <- function(namings, what) {
  if (length(unique(namings)) > 1) {
    refuse(what, " name their curves in two ways that disagree: as ", quoted(unique(namings)[[1]]), ", and as ",
           quoted(unique(namings)[[2]]), ". Put all the variables in one data frame, with a column `curve`")
  }
  namings[[1]]
}

by_position <- function(in_order, stated, what) {
  if (any(vapply(stated, function(names) setequal(names, in_order) && !identical(names, in_order), NA))) {
    refuse(what, " are numbered in another order than the curves, which have no names: name the curves, or drop ",
           "those numbers to match them by position")
  }
  in_order
}

refuse_unmatched <- function(count, source, what) {
  if (!is.null(source$given)) refuse(what, " have ", count, " rows and no names, for ", length(source$given), " curves")
  refuse(what, " are matched to these curves by name: give a data frame with the column ",
         quoted(source$keys %||% "curve"), ", or vectors with the curves' names")
}

# In a long table, a value may be missing where another row of its curve has it.
one_for_each <- function(value, name, curves, distinct, kept) {
  if (length(distinct) == length(curves)) return(unname(value))
  if (NCOL(value) > 1) refuse(quoted(name), " is a matrix, so it needs a table with a row for each curve")
  known <- kept[!is.na(value[kept])]
  first <- known[match(distinct, curves[known])]
  changes <- known[value[known] != value[first[match(curves[known], distinct)]]]
  if (length(changes) > 0) {
    refuse(quoted(name), " changes within curve ", quoted(curves[changes[1]]), ", but must have one value for a curve")
  }
  unname(value[first])
}
