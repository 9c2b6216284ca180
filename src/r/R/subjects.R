# Which curves belong to one subject.

# The column that names the subjects: as given, or as the fitted curves had it. Empty if there is none.
subject_column <- function(subject, like = NULL) {
  if (is_string(subject)) return(subject)
  if (!is.null(subject) || is.null(like$preparation)) return("")
  jsonlite::fromJSON(like$preparation)$subject %||% ""
}

# Whether the formula has the form value ~ time | subject/visit.
nests_curves <- function(formula) length(joined_terms(formula[[3]][[3]], "/")) > 1

# `subject` has one for each curve or for each row of `data`, or names a column of that.
with_subjects <- function(curves, subject, data = NULL) {
  values <- if (!is_string(subject)) subject else if (is.data.frame(data)) data[[subject]]
  if (is.null(values)) return(curves)
  table <- by_curve(list(.subject = values), data, curves$source, "the subjects")
  known <- !is.na(table$.subject)
  grouping <- list(column = if (is_string(subject)) subject else "subject", curves = rownames(table)[known],
                   groups = as_names(table$.subject[known]))
  curves$pointer <- engine("curves_with_subjects", curves$pointer, list(grouping))
  curves
}

# A nested formula also serves to name the curves. So where its subjects cannot be modelled, that only warns.
unless_subjects_fail <- function(with, without) {
  tryCatch(with, error = function(refusal) {
    if (!grepl("subject", conditionMessage(refusal), fixed = TRUE)) stop(refusal)
    fit <- without
    caution(paste("the curves were taken as independent, since", conditionMessage(refusal)))
    fit
  })
}
