"""Files: from bytes to a table, from a table to points, boundaries or covariates; and saved results."""
