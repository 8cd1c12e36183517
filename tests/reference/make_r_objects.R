# Writes R files of many kinds of object: Rscript tests/reference/make_r_objects.R
# The stored ones come from R 4.2.2, spatstat.geom 3.0.6, sf 1.0.9, sp 1.6.0 and SingleCellExperiment 1.20.0.
# All values are made up.
suppressMessages({
  library(spatstat.geom)
  library(sf)
})
here <- function(name) file.path("tests/reference/r_files", name)

x <- c(1.5, 2.25, 8, 9.125)
y <- c(1, 7.5, 2, 8.5)
type <- c("007", "\u00c9pic\u00e9a", "007", "red oak")
trees <- data.frame(x, y, type)
pattern <- ppp(x, y, c(0, 10), c(0, 10), marks = factor(type))

# A session's leftovers around a table that has odd columns and attributes.
local({
  odd <- trees
  odd$label <- list(1, "a", NULL, sum)
  odd$sample <- matrix(1:8, 4)
  odd$inner <- trees
  odd$bytes <- as.raw(1:4)
  odd$when <- as.POSIXlt("2020-01-01", tz = "UTC")
  odd$day <- as.Date("2020-01-01") + c(0, 0, 1, 1)
  odd$down <- 4:1
  odd$digits <- as.character(11:14)
  odd$sorted <- sort(c(3.5, 1, 2, 9))
  odd$flag <- c(TRUE, NA, FALSE, TRUE)
  attr(odd, "how") <- y ~ x
  environment(attr(odd, "how")) <- globalenv()
  compiled <- compiler::cmpfun(eval(quote(function(a, ...) for (k in a) if (k) base::c(k, \(b) b, ...)), baseenv()))
  borrowed <- list(stats::weighted.mean, base::Reduce, as.environment("package:stats"), `if`, 1i, quote(a + b))
  bytes <- as.raw(0:255)
  many <- as.pairlist(as.list(1:1500))
  names <- c("compiled", "borrowed", "bytes", "many", "odd")
  suppressWarnings({
    save(list = names, file = here("session.RData"), compress = "xz")
    save(list = names, file = here("session_ascii.RData"), ascii = TRUE, compress = "xz")
  })
})
whole <- trees
whole$type <- structure(c(11, 12, 11, 12) * 2^-1074, class = "integer64")
saveRDS(whole, here("integer64.rds"))

saveRDS(split(pattern), here("split.rds"))
saveRDS(split(pattern %mark% data.frame(species = factor(type), dbh = x), "species"), here("split_marks.rds"))
saveRDS(split(pattern, quadrats(pattern, 2, 1)), here("split_tiles.rds"))
saveRDS(split(trees, trees$type), here("split_frame.rds"))
saveRDS(setNames(rep(list(pattern), 4), c("a", "a", "", NA)), here("names.rds"))
saveRDS(list(core1 = trees, core2 = cbind(trees, size = 1)), here("frames.rds"))
saveRDS(hyperframe(cells = list(pattern, pattern), group = c("ill", "well")), here("hyperframe.rds"))
saveRDS(pattern %mark% c(6, 4.5, 6, 4.5), here("diameters.rds"))
saveRDS(list(annot = trees["type"], xy = cbind(x, y)), here("matrix.rds"))
scaled <- pattern
unitname(scaled) <- list("metre", "metres", 400)
height <- as.im(function(x, y) x, Window(scaled), dimyx = 5)
save(scaled, height, file = here("scaled.rda"))

points <- st_as_sf(transform(trees, x = x + 5e5, y = y + 4e6), coords = c("x", "y"), crs = 32617)
square <- function(low, high) cbind(c(low, high, high, low, low) + 5e5, c(low, low, high, high, low) + 4e6)
plot <- st_sf(geometry = st_sfc(st_multipolygon(list(list(square(0, 10), square(4, 6)))), crs = 32617))
saveRDS(points, here("sf_points.rds"))
saveRDS(st_transform(plot, 4326), here("sf_plot.rds"))
saveRDS(as_Spatial(points), here("sp.rds"))
cells <- SingleCellExperiment::SingleCellExperiment(list(counts = matrix(0, 2, 4)), colData = trees)
saveRDS(cells, here("experiment.rds"))
