# Writes lansing.csv and brambles.csv into the current folder:
#   apt-get install r-cran-spatstat.data r-cran-boot
#   Rscript export.R
# Both packages scale their plot to the unit square. This restores its size, and spells out the labels.

write_points <- function(x, y, side, unit, column, labels, file) {
  points <- data.frame(round(x * side, 3), round(y * side, 3), labels)
  names(points) <- c(sprintf("%s (%s)", c("x", "y"), unit), column)
  write.csv(points, file, row.names = FALSE, quote = FALSE)
}

trees <- spatstat.data::lansing
species <- c(
  blackoak = "black oak", hickory = "hickory", maple = "maple",
  misc = "miscellaneous", redoak = "red oak", whiteoak = "white oak"
)
write_points(trees$x, trees$y, 924, "ft", "species", species[as.character(trees$marks)], "lansing.csv")

canes <- boot::brambles
ages <- c("new", "one year", "two years")
write_points(canes$x, canes$y, 9, "m", "type", ages[canes$age + 1], "brambles.csv")
