"""Where things are: windows, grids, point patterns and covariate layers."""
