"""Beyond the paper: `analyse` (in ``pipeline``), tests of pairs, intervals, the test of fit, and maps."""
