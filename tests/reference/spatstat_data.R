# What spatstat says of each planar multitype pattern in spatstat.data, in the pattern's own unit:
#   Rscript tests/reference/spatstat_data.R > tests/reference/spatstat_data.csv
# The stored values come from R 4.2.2, spatstat.geom 3.0.6 and spatstat.data 3.0.0.
suppressMessages(library(spatstat.geom))
rows <- lapply(sort(ls("package:spatstat.data"), method = "radix"), function(name) {
  X <- get(name)
  if (is.ppp(X) && is.multitype(X)) {
    X <- rescale(X)
    counts <- table(marks(X))
    data.frame(name, area = area(X), unit = unitname(X)$plural, type = names(counts), count = c(counts))
  }
})
write.csv(do.call(rbind, rows), stdout(), row.names = FALSE)
