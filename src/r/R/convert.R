# Fits as the objects of other packages.

# Where the pieces of the smooth curves meet. Those of `css` meet at each curve's own times.
spline_breaks <- function(fit) {
  domain <- fit$basis$domain
  knots <- fit$basis$knots
  if (fit$summary$method == "css") {
    knots <- sort(unique(engine("curve_points", native(fit))$t))
    knots <- knots[round(seq(1, length(knots), length.out = min(length(knots), 2000)))]
  }
  if (fit$basis$periodic) knots <- sort(domain[1] + (knots - domain[1]) %% diff(domain))
  slack <- 1e-9 * diff(domain)
  knots[knots > domain[1] + slack & knots < domain[2] - slack & c(TRUE, diff(knots) > slack)]
}

# A spline is fixed by its values at one time for each coefficient.
bfda_fd <- function(object) {
  require_fit(object)
  domain <- object$basis$domain
  order <- object$basis$order
  breaks <- spline_breaks(object)
  if (!is.null(link_of(object$summary)) && !has_link_curves(object$summary)) {
    # The inverse link of a spline is none, so pieces of a quarter of the length interpolate it.
    ends <- c(domain[1], breaks, domain[2])
    breaks <- stats::approx(seq_along(ends), ends, seq(1.25, length(ends) - 0.25, by = 0.25))$y
  }
  knots <- c(rep(domain[1], order), breaks, rep(domain[2], order))
  size <- length(breaks) + order
  sites <- vapply(seq_len(size), function(j) mean(knots[j + seq_len(order - 1)]), 0)
  asked <- rep(object$names, each = size)
  values <- band_at(object, asked, rep_len(sites, length(asked)))$mean
  coefficients <- solve(splines::splineDesign(knots, sites, order), matrix(values, size))
  labels <- paste0("bspl", order, ".", seq_len(size))
  dimnames(coefficients) <- list(labels, object$names)
  basis <- list(call = match.call(), type = "bspline", rangeval = domain, nbasis = size, params = breaks,
                dropind = NULL, quadvals = NULL, values = list(), basisvalues = list(), names = labels)
  structure(list(coefs = coefficients, basis = structure(basis, class = "basisfd"),
                 fdnames = list(args = "time", reps = object$names, funs = "values")), class = "fd")
}

fd_of_fit <- function(x, ...) bfda_fd(x)

draws_of_fit <- function(x, ...) {
  facts <- x$summary
  if (facts$chains == 0) refuse("the method ", facts$method, " has no draws")
  places <- seq_along(x$basis$monitored)
  names <- c("noise_variance", "scale", sprintf("mean[%d]", places), sprintf("variance[%d]", places),
             if (!is.null(facts$subjects)) "between_share")
  draws <- array(engine("monitored_draws", native(x)), c(facts$draws, facts$chains, length(names)),
                 list(NULL, NULL, names))
  structure(posterior::as_draws_array(draws), times = as_times(x$basis$monitored, x$source$clock))
}
