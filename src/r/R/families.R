# The distribution of the values, and the scale of the results.

# The library's word for a family of `glm`: an object, its function or its name.
family_word <- function(family) {
  words <- c(gaussian = "normal", binomial = "binary", poisson = "poisson")
  links <- c(gaussian = "identity", binomial = "logit", poisson = "log")
  if (is.function(family)) family <- family()
  if (is_string(family) && family %in% names(words)) return(words[[family]])
  if (!inherits(family, "family")) return(family)
  name <- family$family
  if (!name %in% names(words)) {
    refuse("`family` cannot be ", quoted(name), ": give gaussian(), binomial(), poisson(), \"lognormal\" or ",
           "\"negative-binomial\"")
  }
  if (family$link != links[[name]]) {
    refuse(name, "() has only the link ", quoted(links[[name]]), " here, not ", quoted(family$link),
           if (name == "gaussian") ". For positive values, give family = \"lognormal\"")
  }
  words[[name]]
}

# NULL for the identity. `facts` is a fit's summary.
link_of <- function(facts) if (!identical(facts[["link"]], "identity")) facts[["link"]]

has_link_curves <- function(facts) identical(facts[["curves_scale"]], "link")

# A label for something that is on the link's scale.
on_link <- function(label, link) if (is.null(link)) label else sprintf("%s (%s scale)", label, link)

# A label for something that is on the scale of the fit's curves.
on_curves_scale <- function(label, facts) on_link(label, if (has_link_curves(facts)) link_of(facts))

# What a curve is the course of, unless that is the value itself.
quantity_of <- function(facts) {
  switch(facts[["family"]] %||% "normal", binary = "probability", poisson = , `negative-binomial` = "rate")
}

wants_link_scale <- function(fit, link_scale, type) {
  if (!isTRUE(link_scale) && !isFALSE(link_scale)) refuse("`link_scale` must be TRUE or FALSE")
  if (is.null(type)) return(link_scale)
  if (!is_string(type) || !type %in% c("link", "response")) refuse("`type` must be \"link\" or \"response\"")
  if (type == "response" && (link_scale || has_link_curves(fit$summary))) {
    refuse("type = \"response\" contradicts link_scale = TRUE, here or in the fit")
  }
  type == "link"
}

family_lines <- function(facts) {
  link <- link_of(facts)
  noise <- facts$noise_variance
  size <- facts[["size"]]
  c(
    if (!is.null(link)) {
      sprintf("The family is %s. The %scovariance and any effects are on the %s scale.", facts$family,
              if (has_link_curves(facts)) "curves, the mean, the " else "", link)
    },
    if (isTRUE(facts[["censored"]] > 0)) sprintf("Of the points, %.0f are censored.", facts$censored),
    if (!is.null(size)) sprintf("The size is %.3g (%.3g to %.3g).", size$mean, size$lower, size$upper),
    if (is.null(quantity_of(facts))) {
      sprintf("The noise is %s, with the variance %.4g (%.4g to %.4g)%s.", facts$noise, noise$mean, noise$lower,
              noise$upper, if (is.null(link)) "" else " on the log scale")
    }
  )
}
