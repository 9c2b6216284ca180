# Times as the library takes them, and back. Dates count in days since 1970, and durations in their own unit.
# A clock says which a set of curves has: its format, any unit, and the time zone of date-times.

unit_words <- c(secs = "second", mins = "minute", hours = "hour", days = "day", weeks = "week")

time_kind <- function(times) {
  if (inherits(times, c("Date", "POSIXt"))) return("date")
  if (inherits(times, "difftime")) return("duration")
  if (is.numeric(times) || all(is.na(times))) "number" else "text"
}

# Durations are converted to the unit of `clock`, if it has one.
time_numbers <- function(times, clock = NULL) {
  if (inherits(times, "POSIXt") && isTRUE(clock$local)) return(on_local_clock(times))
  if (inherits(times, "POSIXt")) return(as.double(as.POSIXct(times)) / 86400)
  if (inherits(times, "difftime")) return(as.double(times, units = duration_units(times, clock)))
  as.double(times)
}

# So that a day starts at the midnight of the times' own zone.
on_local_clock <- function(times) {
  parts <- as.POSIXlt(times)
  as.double(as.Date(parts)) + (3600 * parts$hour + 60 * parts$min + parts$sec) / 86400
}

duration_units <- function(times, clock) {
  known <- names(unit_words)[unit_words %in% clock$unit]
  if (length(known) > 0) known else units(times)
}

# What the library cannot tell from the numbers.
clock_of <- function(times, clock = NULL) {
  if (inherits(times, "difftime")) return(list(unit = unit_words[[duration_units(times, clock)]], duration = TRUE))
  if (inherits(times, "POSIXt")) list(zone = c(attr(times, "tzone"), "")[1]) else list()
}

# Text is read as in a file. The result has the `numbers`, and their `clock` with its format.
read_times <- function(times, clock = NULL, headings = FALSE) {
  kind <- time_kind(times)
  if (kind == "text") return(parse_times(as.character(times), headings))
  numbers <- time_numbers(times, clock)
  format <- if (kind != "date") "number" else if (any(numbers %% 1 != 0, na.rm = TRUE)) "date-time" else "date"
  list(numbers = numbers, clock = c(list(format = format), clock_of(times, clock)))
}

# The reader sees one curve whose values are the places of its times.
parse_times <- function(text, headings) {
  distinct <- unique(text[!is.na(text)])
  places <- seq_along(distinct)
  table <- if (headings) c(list(curve = "a"), stats::setNames(as.list(places), distinct)) else
    list(curve = rep("a", length(places)), t = distinct, y = places)
  curves <- tryCatch(
    engine("curves_from_frame", reader_columns(table), list(layout = if (headings) "wide" else "long")),
    bfda_input_error = function(error) {
      refuse("cannot read ", quoted(distinct), " as times: give `times` as numbers, dates or durations")
    }
  )
  points <- engine("curve_points", curves)
  numbers <- points$t[match(match(text, distinct), points$y)]
  if (headings && anyNA(numbers)) refuse("the column names ", quoted(text[is.na(numbers)]),
                                         " are no times: give `times`")
  list(numbers = numbers, clock = engine("describe_curves", curves)[c("format", "unit")])
}

# For the argument `name`, which must suit the curves of `clock`.
times_for <- function(times, clock, name) {
  read <- read_times(times, clock)
  if (read$clock$format != "number" && clock$format == "number") refuse("`", name, "` has dates, but the curves do not")
  if (anyNA(read$numbers)) refuse("`", name, "` has a missing time")
  require_zone(read$clock, clock, paste0("`", name, "`"))
  if (read$clock$format != "number" || !nzchar(read$clock$unit %||% "") || identical(read$clock$unit, clock$unit)) {
    return(read$numbers)
  }
  refuse("`", name, "` counts in ", read$clock$unit, "s, and the curves' times ",
         if (nzchar(clock$unit)) paste0("in ", clock$unit, "s") else "have no stated unit", ": give plain numbers")
}

# Text and dates are read as UTC, which would shift them against date-times of another zone.
require_zone <- function(given, clock, what) {
  if (given$format == "number" || !is.null(given$zone) || is.null(clock$zone)) return()
  if (any(format(.POSIXct(c(0, 182) * 86400, clock$zone), "%z") != "+0000")) {
    refuse("the curves have date-times with a time zone, so give ", what, " as POSIXct too")
  }
}

as_times <- function(numbers, clock) {
  if (isTRUE(clock$duration)) return(as.difftime(numbers, units = names(unit_words)[unit_words == clock$unit]))
  if (clock$format == "number") return(numbers)
  if (clock$format == "date" && is.null(clock$zone)) return(.Date(numbers))
  .POSIXct(round(numbers * 86400e6) / 1e6, clock$zone %||% "UTC")
}
