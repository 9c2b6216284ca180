bfda_fpca <- function(object, components = NULL, explained = 0.99, newdata = NULL, times = NULL, covariates = NULL,
                      bands = NULL, ..., part = c("total", "between", "within")) {
  part <- match.arg(part)
  require_fit(object)
  if (!is.null(components) && !(is_number(components) && components %% 1 == 0)) refuse("`components` must be a count")
  if (!is_number(explained)) refuse("`explained` must be one number")
  curves <- curves_for_fit(object, newdata, times, covariates, list(...))
  found <- engine("principal_components", native(object), components, explained, curves$pointer, curves$covariates,
                  bands, part)
  order <- seq_along(found$explained)
  scores <- frame_of(curve = rep(found$curves, each = length(order)), component = order, band = found$scores)
  if (part == "between") names(scores)[1] <- "subject"
  structure(class = "bfda_components", link = link_of(object$summary), list(
    eigenvalues = frame_of(component = order, band = c(found$values, found["explained"])),
    eigenfunctions = frame_of(component = rep(order, each = length(object$grid)), t = object$grid,
                              band = found$functions),
    scores = scores
  ))
}

print.bfda_components <- function(x, digits = 3, ...) {
  cat("Principal components of", length(unique(x$scores[[1]])), paste0(names(x$scores)[1], "s,"),
      paste0(on_link("with these eigenvalues", attr(x, "link")), ":\n"))
  print(x$eigenvalues, digits = digits, row.names = FALSE)
  invisible(x)
}
