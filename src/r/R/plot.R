# Pictures, in base graphics.

# `table` has t and mean, and perhaps lower and upper. `points` has curve, t, y and the symbol pch.
draw_bands <- function(table, groups, defaults, extras, points = NULL) {
  names <- unique(groups)
  colours <- rep_len(extras[["col"]] %||% grDevices::hcl.colors(max(2, length(names)), "Dark 3"), length(names))
  width <- extras[["lwd"]] %||% 2
  ends <- list(x = table$t[c(which.min(table$t), which.max(table$t))], xlab = "t", ylab = "",
               y = range(table$mean, table$lower, table$upper, points$y))
  ends <- utils::modifyList(ends, defaults)
  if (inherits(table$t, "difftime")) ends$xlab <- sprintf("%s (%s)", ends$xlab, units(table$t))
  do.call(graphics::plot, quote = TRUE, replace(utils::modifyList(ends, extras), "type", "n"))
  for (i in seq_along(names)) {
    own <- table[groups == names[i], ]
    times <- as.double(own$t)
    if (!is.null(own$lower)) {
      graphics::polygon(c(times, rev(times)), c(own$lower, rev(own$upper)), border = NA,
                        col = grDevices::adjustcolor(colours[i], 0.25))
    }
    graphics::lines(times, own$mean, col = colours[i], lwd = width, lty = extras[["lty"]] %||% 1)
    seen <- points$curve == names[i]
    graphics::points(as.double(points$t[seen]), as.double(points$y[seen]), col = colours[i], pch = points$pch[seen] %||% 20)
  }
  if (length(names) %in% 2:12) {
    graphics::legend(emptiest_corner(table), legend = names, col = colours, lwd = width, bty = "n")
  }
}

emptiest_corner <- function(table) {
  across <- graphics::grconvertX(as.double(table$t), to = "npc")
  up <- graphics::grconvertY(table$mean, to = "npc")
  room <- function(x, y) min(pmax(abs(across - x), abs(up - y)))
  names(which.max(c(topright = room(1, 1), topleft = room(0, 1), bottomright = room(1, 0), bottomleft = room(0, 0))))
}

draw_covariance <- function(fit, table, extras) {
  surface <- list(x = fit$basis$grid, y = fit$basis$grid, z = matrix(table$mean, length(fit$grid)))
  link <- link_of(fit$summary)
  labels <- c(list(xlab = "s", ylab = "t", axes = FALSE), main = if (!is.null(link)) on_link("covariance", link))
  do.call(graphics::image, quote = TRUE, utils::modifyList(c(surface, labels), extras))
  graphics::contour(surface, add = TRUE)
  for (side in 1:2) graphics::Axis(fit$grid, side = side)
  graphics::box()
}

# A panel for each term, since their units differ.
draw_terms <- function(table, extras, link = NULL) {
  terms <- unique(table$term)
  if (length(terms) > 1) {
    before <- graphics::par(mfrow = grDevices::n2mfrow(length(terms)), mar = c(4, 4, 1, 1))
    on.exit(graphics::par(before))
  }
  for (term in terms) {
    own <- table[table$term == term, ]
    draw_bands(own, own$term, list(ylab = on_link(term, link)), extras)
    graphics::abline(h = 0, lty = 3)
  }
}

plot.bfda <- function(x, which = c("curves", "mean", "covariance", "effects", "average"),
                      curves = utils::head(x$names, 4), ...) {
  if (!missing(which) && missing(curves) && all(as_names(which) %in% x$names)) return(plot(x, curves = which, ...))
  which <- match.arg(which)
  table <- if (which != "curves") as.data.frame(x, table = which)
  if (which == "effects" && nrow(table) == 0) refuse("the fit has no covariates")
  switch(which,
    curves = draw_curves(x, curves, list(...)),
    mean = draw_bands(table, rep("mean", nrow(table)), list(ylab = mean_label(x$summary)), list(...)),
    average = draw_bands(table, rep("average", nrow(table)), list(ylab = "average"), list(...)),
    covariance = draw_covariance(x, table, list(...)),
    effects = draw_terms(table, list(...), link_of(x$summary))
  )
  invisible(x)
}

mean_label <- function(facts) {
  if (is.null(link_of(facts)) || has_link_curves(facts)) on_curves_scale("mean", facts) else "typical curve"
}

# Per trial or per unit of exposure, with a triangle for a censored one. The link's scale has none.
shown_points <- function(fit, names) {
  own <- engine("curve_points", native(fit))
  points <- frame_of(curve = observations(native(fit))$curve, t = own$t, y = per_size(own),
                     pch = if (length(own$censoring) > 0) c(6, 20, 2)[own$censoring + 2] else 20)
  points[points$curve %in% names & !has_link_curves(fit$summary), ]
}

draw_curves <- function(fit, chosen, extras) {
  by_place <- is.numeric(chosen) && !any(as_names(chosen) %in% fit$names) && all(chosen %in% seq_along(fit$names))
  names <- unique(if (by_place) fit$names[chosen] else as_names(chosen))
  if (!all(names %in% fit$names)) refuse("the fit has no curve ", quoted(setdiff(names, fit$names)))
  times <- grid_times(fit, 200)
  asked <- rep(names, each = length(times))
  band <- band_at(fit, asked, rep(times, length(names)))
  points <- shown_points(fit, names)
  if (fit$basis$periodic) points$t <- times[1] + (points$t - times[1]) %% diff(fit$basis$domain)
  points$t <- as_times(points$t, fit$source$clock)
  titles <- c(fit$source$roles[length(fit$source$keys) + 1:2], "t", "y")
  draw_bands(frame_of(t = as_times(times, fit$source$clock), band = band), asked,
             list(xlab = titles[1], ylab = on_curves_scale(quantity_of(fit$summary) %||% titles[2], fit$summary)),
             extras, points)
}

plot.bfda_components <- function(x, components = 1:3, ...) {
  table <- x$eigenfunctions[x$eigenfunctions$component %in% components, ]
  labels <- sprintf("%d (%.0f%%)", table$component, 100 * x$eigenvalues$explained[table$component])
  draw_bands(table, labels, list(ylab = on_link("eigenfunction", attr(x, "link"))), list(...))
  invisible(x)
}

plot.bfda_regression <- function(x, ...) {
  functions <- x$coefficients[!is.na(x$coefficients$t), ]
  if (nrow(functions) > 0) {
    draw_terms(functions, list(...))
  } else {
    do.call(graphics::plot, quote = TRUE,
            utils::modifyList(list(x = x$fitted$mean, y = x$fitted$y, xlab = "fitted", ylab = "observed"), list(...)))
    graphics::abline(0, 1, lty = 3)
  }
  invisible(x)
}

plot.bfda_classification <- function(x, ...) {
  draw_bands(x$means, x$means$label, list(ylab = "mean of the class"), list(...))
  invisible(x)
}
