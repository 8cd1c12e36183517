"""Confidence intervals and the test of fit, both by parametric bootstrap."""
