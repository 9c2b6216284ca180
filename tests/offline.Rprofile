# An empty repository, so that R's check asks no server for its index.
local({
  folder <- file.path(tempdir(), "repository")
  dir.create(file.path(folder, "src", "contrib"), recursive = TRUE)
  file.create(file.path(folder, "src", "contrib", "PACKAGES"))
  options(repos = c(CRAN = paste0("file://", folder)))
})
