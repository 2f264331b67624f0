# Answers the requests of glmnet.py: vectors of doubles, each after its length.
suppressPackageStartupMessages(library(glmnet))
options(warn = -1)
threads <- as.integer(commandArgs(trailingOnly = TRUE)[1])
input <- file("stdin", "rb")
output <- file("/dev/stdout", "wb", raw = TRUE)

family_of <- function(y) if (nlevels(y) == 2) "binomial" else "multinomial"

solve_path <- function(x, y, ...) {
  glmnet(x, y, family = family_of(y), type.multinomial = "grouped", ...)
}

# The path ends with the first model that has more than dfmax features.
solve_to <- function(x, y, k) solve_path(x, y, dfmax = k - 1, pmax = ncol(x))

hello <- function() c(Sys.getpid(), unlist(packageVersion("glmnet")))

load_data <- function(shape, values, labels) {
  dim(values) <- shape
  x <<- values
  y <<- factor(labels)
  0
}

# The intercept and slopes at one step of a path, class by class.
coefficients_at <- function(fit, step) {
  if (nlevels(y) == 2) return(c(fit$a0[step], fit$beta[, step]))
  unlist(lapply(seq_len(nlevels(y)), function(j) c(fit$a0[j, step], fit$beta[[j]][, step])))
}

# For each k, those of the last model with at most k features.
models <- function(ks) {
  fit <- solve_path(x, y, dfmax = max(ks), pmax = ncol(x))
  unlist(lapply(ks, function(k) coefficients_at(fit, max(which(fit$df <= k)))), use.names = FALSE)
}

# Those at lambda.min, as torchvda's default also takes the best size.
by_default <- function() {
  set.seed(0)
  found <- cv.glmnet(x, y, family = family_of(y))
  coefficients_at(found$glmnet.fit, match(found$lambda.min, found$glmnet.fit$lambda))
}

path <- function() {
  fit <- solve_path(x, y)
  c(length(fit$lambda), max(fit$df))
}

fit_to <- function(k) max(solve_to(x, y, k)$df)

# cv.glmnet would add a fit on all rows, which no other method is asked for.
cross_validate <- function(folds, k) {
  folds <- matrix(folds, nrow = nrow(x))
  cases <- expand.grid(fold = unique(folds[, 1]), replicate = seq_len(ncol(folds)))
  unlist(parallel::mclapply(seq_len(nrow(cases)), function(i) {
    held_out <- folds[, cases$replicate[i]] == cases$fold[i]
    fit <- solve_to(x[!held_out, ], y[!held_out], k)
    errors <- colMeans(predict(fit, x[held_out, ], type = "class") != as.character(y[held_out]))
    errors[pmin(1:100, length(errors))]
  }, mc.cores = threads), use.names = FALSE)
}

receive <- function() {
  length <- readBin(input, "double")
  if (length(length) == 0) quit(save = "no")
  readBin(input, "double", length)
}

repeat {
  request <- receive()
  handlers <- list(hello, load_data, models, path, cross_validate, fit_to, by_default)
  handler <- handlers[[request[1] + 1]]
  answer <- as.double(do.call(handler, lapply(seq_len(request[2]), function(i) receive())))
  writeBin(c(length(answer), answer), output)
  flush(output)
}
