# The way into the library, and the conditions that come back.

engine <- function(routine, ...) {
  result <- .Call(routine, ..., PACKAGE = "bfda")
  if (inherits(result, "bfda_refusal")) refuse(as_arguments(unclass(result)))
  result
}

# For the routines of a fit that may use its GPU.
on_device <- function(routine, pointer, ...) {
  result <- engine(routine, pointer, ...)
  caution(engine("device_warnings", pointer))
  result
}

refuse <- function(...) {
  stop(errorCondition(paste0(...), class = "bfda_input_error"))
}

caution <- function(messages) {
  for (message in as_arguments(messages)) warning(warningCondition(message, class = "bfda_warning"))
}

# The library's messages name the command line's flags, which are arguments here.
as_arguments <- function(messages) {
  messages <- as.character(unlist(messages))
  flags <- gregexpr("(?<![[:alnum:]'-])--[a-z]+(-[a-z]+)*", messages, perl = TRUE)
  regmatches(messages, flags) <- lapply(regmatches(messages, flags), function(found) {
    sprintf("`%s`", chartr("-", "_", sub("^--terms$", "--covariates", found) |> substring(3)))
  })
  messages
}

quoted <- function(names) {
  shown <- toString(sQuote(utils::head(names, 5), FALSE))
  if (length(names) > 5) paste(shown, "and", length(names) - 5, "more") else shown
}

`%||%` <- function(value, fallback) if (is.null(value)) fallback else value

# Named options, with their numbers as doubles. Trials and exposures keep their shape.
as_options <- function(options) {
  if (length(options) > 0 && !all(nzchar(names(options) %||% ""))) refuse("further arguments must be named")
  plain <- !seq_along(options) %in% which(names(options) %in% c("trials", "exposure"))
  options[plain] <- lapply(options[plain], function(value) if (is.numeric(value)) as.double(value) else value)
  options
}

# For methods whose generic forces them to take `...`, where a misspelt argument would change a result unseen.
refuse_extras <- function(...) {
  if (...length() > 0) refuse("there is no argument ", quoted(names(list(...)) %||% "without a name"))
}

is_string <- function(x) is.character(x) && length(x) == 1 && !is.na(x)

is_number <- function(x) is.numeric(x) && length(x) == 1 && is.finite(x)

# Calls `work` with a function of phase, done and total, or with NULL.
with_progress <- function(progress, work) {
  if (is.function(progress)) return(work(progress))
  if (!isTRUE(progress)) return(work(NULL))
  shown <- FALSE
  on.exit(if (shown) cat("\r", strrep(" ", 48), "\r", sep = "", file = stderr()))
  work(function(phase, done, total) {
    shown <<- TRUE
    share <- if (total > 0) min(1, done / total) else 0
    cat(sprintf("\r%-9s [%-24s] %3.0f%%", phase, strrep("#", 24 * share), 100 * share), file = stderr())
  })
}

frame_of <- function(..., band = NULL) {
  columns <- c(list(...), band)
  rows <- max(lengths(columns))
  list2DF(lapply(columns, function(column) if (length(column) == rows) column else rep(column, length.out = rows)))
}

parse_summary <- function(json) {
  summary <- jsonlite::fromJSON(json)
  summary$warnings <- as_arguments(summary$warnings)
  summary
}
