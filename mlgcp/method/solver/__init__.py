"""Compiled minimisers of the regularised least squares criterion. They see arrays only.

The parameters travel as two arrays. Row l of ``common`` (q by p + 1) is factor l: its p loadings, then
log φ. Row i of ``specific`` (p by 2) is type i: σ², then log ψ. Lags and scales are in units of the last lag.

``arrays`` lays out the data, ``kernels`` holds the compiled code, and ``minimisers`` calls it.
"""
