bfda_classify <- function(x, labels = NULL, data = NULL, times = NULL, seed = 1, threads = 0,
                          progress = interactive(), ...) {
  name <- "curves"
  sides <- NULL
  if (inherits(x, "formula")) {
    data <- data %||% labels
    sides <- classifier_terms(x, data, subject_column(list(...)$subject))
    name <- deparse1(sides$curves)
    labels <- eval(x[[2]], data, environment(x))
    x <- eval(sides$curves, data, environment(x))
  } else if (is.data.frame(labels)) {
    data <- labels
    labels <- NULL
  }
  curves <- curves_or_fit(x, times, list(...))
  subject <- subject_column(list(...)$subject)
  taken <- subject_column(list(...)$subject, curves$source)
  labels <- labels %||% label_column(data, curves$source, taken)
  is_label <- function(column) identical(column, labels)
  others <- if (is.data.frame(data)) data[!vapply(data, is_label, NA)]
  table <- by_curve(c(list(.label = labels), sides$values), others, curves$source, "the labels")
  if (is.null(table$.label)) refuse("the labels must have a value for each row of the data")
  known <- !is.na(table$.label)
  coded <- if (!is.null(sides$covariates)) code_formula(sides$covariates, table)
  options <- as_options(list(seed = seed, threads = threads))
  pointer <- with_progress(progress, function(show) {
    engine("classify_curves", curves$pointer, rownames(table)[known], as_names(table$.label[known]),
           attr(table, "groupings"), options, subject, coded$variables, show)
  })
  result <- new_classification(pointer, options$threads, stats::setNames(list(curves$source), name), levels(labels))
  result$design <- coded$design
  result$rows <- attr(table, "curves")
  caution(result$summary$warnings)
  result
}

# The term that holds the `curves`, and any others as a formula of `covariates`, with the `values` of its variables.
classifier_terms <- function(formula, data, subject) {
  wrong <- function() refuse("the formula must be label ~ curves, with one set of curves and any covariates")
  if (length(formula) != 3) wrong()
  if (length(joined_terms(formula[[3]], c("+", ":", "*", "-"))) == 1 && !identical(formula[[3]], quote(.))) {
    return(list(curves = formula[[3]]))
  }
  formula <- expanded(formula, data, c(key_columns(data, NULL), subject))
  terms <- attr(stats::terms(formula), "term.labels")
  values <- formula_values(formula, data)
  is_set <- vapply(terms, names_curves, NA, values, function(part) eval(part, values, environment(formula)))
  if (sum(is_set) != 1) wrong()
  covariates <- if (!all(is_set)) stats::reformulate(terms[!is_set], env = environment(formula))
  list(curves = str2lang(terms[is_set]), covariates = covariates, values = values[all.vars(covariates)])
}

label_column <- function(data, source, subject) {
  others <- setdiff(names(data), c(key_columns(data, source), subject))
  name <- if (length(others) == 1) others else intersect(c("label", "class"), others)
  if (length(name) != 1) refuse("give `labels` as a vector, or as a frame with the columns curve and label")
  data[[name]]
}

# The tables `classes` and `probabilities`. Labels are factors with these `levels`, and any others.
class_tables <- function(found, levels) {
  classes <- factor(found$classes, union(levels, found$classes))
  shares <- matrix(found$probabilities, ncol = length(classes), byrow = TRUE)
  best <- max.col(shares, "first")
  list(classes = frame_of(curve = found$curves, label = classes[best],
                          probability = shares[cbind(seq_along(best), best)]),
       probabilities = frame_of(curve = rep(found$curves, each = length(classes)), label = classes,
                                probability = found$probabilities))
}

new_classification <- function(pointer, threads, sources = NULL, levels = NULL) {
  found <- engine("describe_classification", pointer)
  model <- new_model(pointer, threads, sources)
  summary <- parse_summary(found$summary)
  summary$confusion <- t(vapply(summary$confusion, unlist, double(length(found$classes))))
  order <- intersect(c(levels, found$classes), found$classes)
  summary$confusion <- summary$confusion[order, order]
  names(dimnames(summary$confusion)) <- c("true", "predicted")
  means <- frame_of(label = rep(found$classes, each = length(found$grid)),
                    t = as_times(found$grid, model$sources[[1]]$clock), mean = found$means)
  structure(c(list(summary = summary, means = means), class_tables(found, levels), model),
            class = "bfda_classification")
}

predict.bfda_classification <- function(object, newdata = NULL, times = NULL, type = c("classes", "probabilities"),
                                        covariates = NULL, ...) {
  type <- match.arg(type)
  if (is.null(newdata) && !is.null(covariates)) refuse("`covariates` are those of `newdata`, so give that too")
  if (is.null(newdata)) return(trained_rows(object[[type]], object$rows, times, ...))
  applied <- apply_model(object, newdata, times, covariates, list(...))
  found <- engine("describe_classification", applied$pointer)
  caution(parse_summary(found$summary)$warnings)
  in_given_order(class_tables(found, levels(object$classes$label))[[type]], applied$source$given)
}

fitted.bfda_classification <- function(object, ...) for_rows(object$classes$label, object$classes$curve, object$rows)

summary.bfda_classification <- function(object, ...) structure(object$summary, class = "summary.bfda_classification")

print.bfda_classification <- function(x, ...) {
  print(summary(x))
  invisible(x)
}

print.summary.bfda_classification <- function(x, ...) { # nolint: object_length_linter.
  print_lines(warnings = x$warnings, c(
    sprintf("A classifier of %d classes, from %d labelled curves.", length(x$classes), x$curves),
    sprintf("Cross-validated accuracy %.3f, log loss %.3f.", x$accuracy, x$log_loss),
    sprintf("Without the covariates the accuracy is %.3f.", x$accuracy_without_covariates)
  ))
  print(x$confusion)
  invisible(x)
}
