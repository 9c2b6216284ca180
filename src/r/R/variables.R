# Covariates, from formulas and frames into the library's numbers.

# Makes each part such as `d$age` or `age[kept]` a variable of that name.
with_plain_variables <- function(formula, data) {
  parts <- new.env(parent = environment(formula))
  plain <- function(part) {
    if (!is.call(part)) return(part)
    extracts <- deparse1(part[[1]]) %in% c("$", "[", "[[", "@", "::")
    if (!extracts) return(as.call(c(part[[1]], lapply(as.list(part)[-1], plain))))
    assign(deparse1(part), eval(part, data, environment(formula)), parts)
    as.name(deparse1(part))
  }
  stats::as.formula(plain(formula), parts)
}

formula_values <- function(formula, data) {
  names <- all.vars(formula)
  values <- lapply(stats::setNames(nm = names), function(name) data[[name]] %||% get0(name, environment(formula)))
  lacking <- names[!vapply(values, function(value) length(value) > 0 && !is.function(value), NA)]
  if (length(lacking) > 0) refuse("there is no variable ", quoted(lacking))
  values
}

# Words are sorted by their bytes, as on the command line, so that the baseline does not depend on the locale.
as_variable <- function(value) {
  if (is.factor(value)) return(droplevels(value))
  if (is.character(value) || is.logical(value)) return(factor(value, sort(unique(value), method = "radix")))
  if (is.matrix(value)) value else time_numbers(value, list(unit = "day"))
}

as_variables <- function(table, columns, baselines = character()) {
  list(curves = rownames(table), names = as.character(colnames(columns)), values = as.double(t(columns)),
       baselines = baselines, groupings = attr(table, "groupings"))
}

# Codes the right side of a formula, as `lm` does with treatment contrasts. An indicator is named column=level. The
# `design` in the result codes new curves alike.
code_formula <- function(formula, table, design = NULL, baseline = NULL) {
  terms <- design$terms %||% stats::delete.response(stats::terms(formula))
  frame <- stats::model.frame(terms, table, na.action = stats::na.pass)
  if (nrow(frame) != nrow(table)) refuse("the variables of the formula must have a value for each row of the data")
  frame[] <- lapply(frame, as_variable)
  levels <- design$levels %||% with_baselines(lapply(Filter(is.factor, frame), levels), baseline)
  for (name in union(names(levels), names(Filter(is.factor, frame)))) {
    frame[[name]] <- with_levels(frame[[name]], name, levels[[name]])
  }
  columns <- stats::model.matrix(terms, frame, contrasts.arg = lapply(levels, function(known) "contr.treatment"))
  colnames(columns) <- gsub("`", "", colnames(columns), fixed = TRUE)
  baselines <- as.character(unlist(Map(paste, names(levels), lapply(levels, `[`, 1), sep = "=")))
  list(variables = as_variables(table, columns[, -1, drop = FALSE], baselines),
       design = list(terms = attr(frame, "terms"), levels = levels,
                     variables = intersect(all.vars(terms), names(table))))
}

# From c(dose = 0) or "dose=0", as FACTOR=LEVEL.
baseline_words <- function(baseline) {
  if (is.null(names(baseline))) return(as.character(baseline))
  paste0(names(baseline), "=", vapply(baseline, as_names, ""))
}

with_baselines <- function(levels, baseline) {
  for (word in baseline_words(baseline)) {
    name <- intersect(sprintf(c("%s", "factor(%s)"), sub("=.*", "", word)), names(levels))[1]
    level <- sub("[^=]*=", "", word)
    if (is.na(name) || !level %in% levels[[name]]) refuse("`baseline`: no factor has the level ", quoted(word))
    levels[[name]] <- union(level, levels[[name]])
  }
  levels
}

with_levels <- function(value, name, known) {
  if (is.null(known)) refuse(quoted(name), " has words, but had numbers for the fitted curves")
  if (length(known) < 2) refuse("covariate ", quoted(name), " is the same for every curve")
  unknown <- setdiff(as_names(value), c(known, NA))
  if (length(unknown) > 0) refuse(quoted(name), " has ", quoted(unknown), ", a level that no fitted curve had")
  factor(match(as_names(value), known), seq_along(known), paste0("=", known))
}

# Codes columns by themselves, for a model whose formula was not kept. The library matches them to its terms.
code_columns <- function(table) {
  coded <- lapply(table, as_variable)
  parts <- Map(function(value, name) {
    if (!is.factor(value)) return(matrix(value, dimnames = list(NULL, name)))
    others <- levels(value)[-1]
    matrix(outer(as.character(value), others, `==`), length(value),
           dimnames = list(NULL, sprintf("%s=%s", name, others)))
  }, coded, names(coded))
  words <- Filter(is.factor, coded)
  as_variables(table, do.call(cbind, parts),
               sprintf("%s=%s", names(words), vapply(words, function(f) levels(f)[1], "")))
}

# `covariates` is a formula for `data`, a frame whose columns all count, or a file.
fitted_covariates <- function(covariates, data, source, subject = "", baseline = NULL) {
  if (is.null(covariates)) return(NULL)
  if (is_string(covariates)) {
    return(list(variables = engine("covariates_from_file", path.expand(covariates), subject),
                baseline = baseline_words(baseline)))
  }
  if (is.data.frame(covariates)) return(fitted_covariates(~ ., covariates, source, subject, baseline))
  if (!inherits(covariates, "formula") || length(covariates) != 2) {
    refuse("`covariates` must be a formula such as ~ sex + age, a data frame or the path of a file")
  }
  formula <- expanded(covariates, data, c(source$used, key_columns(data, source), subject))
  table <- by_curve(formula_values(formula, data), data, source, "the covariates")
  code_formula(formula, table, baseline = baseline)
}

expanded <- function(formula, data, taken) {
  others <- if (is.data.frame(data)) data[!names(data) %in% taken]
  if ("." %in% all.vars(formula) && length(others) == 0) refuse("the . in the formula stands for no column of `data`")
  terms <- stats::terms(formula, data = others, simplify = TRUE)
  if (!is.null(attr(terms, "offset")) || attr(terms, "intercept") == 0) {
    refuse("the formula can neither have an offset nor leave out the intercept")
  }
  formula <- with_plain_variables(stats::formula(terms), data)
  if (length(all.vars(formula[[length(formula)]])) == 0) refuse("the formula has no terms")
  formula
}

needed_columns <- function(model, data) {
  if (!is.null(model$design)) return(model$design$variables)
  is_product <- vapply(strsplit(model$terms, ":", fixed = TRUE), function(parts) {
    length(parts) > 1 && all(parts %in% model$terms)
  }, NA)
  terms <- model$terms[!is_product]
  unique(ifelse(terms %in% names(data), terms, sub("=.*", "", terms)))
}

# Those of new curves, coded as `model` has them. Without a `source`, each row is a curve of its own.
new_covariates <- function(model, data, source) {
  subject <- subject_column(NULL, model$source %||% if (length(model$sources) > 0) model$sources[[1]])
  if (is_string(data)) return(engine("covariates_from_file", path.expand(data), subject))
  if (length(model$terms) == 0) refuse("the model has no covariates")
  if (!is.list(data)) refuse("the model has covariates: give those of the new curves as the data frame `covariates`")
  design <- model$design
  needed <- needed_columns(model, data)
  if (!all(needed %in% names(data))) refuse("the new curves' covariates lack ", quoted(setdiff(needed, names(data))))
  if (is.null(source)) {
    data <- as.data.frame(data, optional = TRUE)
    keys <- key_columns(data, model$source)
    rows <- if (length(keys) > 0) key_names(data[keys]) else rownames(data)
    data$curve <- rows
    source <- list(names = rows)
  }
  table <- by_curve(as.list(data)[needed], data, source, "the covariates")
  if (is.null(design)) code_columns(table) else code_formula(NULL, table, design)$variables
}
