# The command line's folders. An object also keeps its folder's netCDF files as bytes, from which it is restored after
# `saveRDS`, or in another process.

in_scratch <- function(work) {
  folder <- tempfile("bfda", tempdir(check = TRUE))
  on.exit(unlink(folder, recursive = TRUE))
  dir.create(folder)
  work(folder)
}

new_state <- function(pointer, threads) {
  files <- in_scratch(function(folder) {
    engine("save_object", pointer, folder, character(), character())
    paths <- list.files(folder, "[.]nc$", full.names = TRUE)
    stats::setNames(lapply(paths, function(path) readBin(path, "raw", file.size(path))), basename(paths))
  })
  list2env(list(pointer = pointer, files = files, threads = threads), parent = emptyenv())
}

native <- function(object) {
  state <- object$state
  if (!nzchar(engine("object_kind", state$pointer))) {
    state$pointer <- in_scratch(function(folder) {
      for (name in names(state$files)) writeBin(state$files[[name]], file.path(folder, name))
      engine("load_object", folder, list(threads = state$threads))
    })
  }
  state$pointer
}

write_bfda <- function(object, directory, write = c("csv", "report")) {
  if (!inherits(object, c("bfda", "bfda_regression", "bfda_classification"))) {
    refuse("`object` must be a fit, a regression or a classification")
  }
  if (!is_string(directory)) refuse("`directory` must be one path")
  if (!all(write %in% c("csv", "report", "nc", "mat", "none"))) {
    refuse("`write` takes any of \"csv\", \"report\", \"nc\" and \"mat\"")
  }
  engine("save_object", native(object), path.expand(directory), as.character(write), as.character(object$files))
  invisible(directory)
}

read_bfda <- function(directory, threads = 0) {
  if (!is_string(directory)) refuse("`directory` must be one path")
  threads <- as.double(threads)
  pointer <- engine("load_object", path.expand(directory), list(threads = threads))
  switch(engine("object_kind", pointer),
    fit = new_fit(pointer, list(), threads),
    regression = new_regression(pointer, threads),
    classification = new_classification(pointer, threads)
  )
}
