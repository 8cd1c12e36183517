"""Compiled minimisers of the regularised least squares criterion. They see arrays only.

The parameters travel as two arrays. Row l of ``common`` (q by p + 1) is factor l: its p loadings, then
log φ. Row i of ``specific`` (p by 2) is type i: σ², then log ψ. Lags and scales are in units of the last lag.
Nothing beneath `newton` allocates, which would make it slow to compile: scratch arrays are passed in.

=============== =====================================================================
``data``        the weighted log estimates and the penalty, laid out for the kernels
``scales``      correlation functions, and the best σ² and ψ for one type
``criterion``   the criterion, its gradient and its stationarity residual
``hessian``     its second derivatives, and products with them
``linear``      Newton's equations, by Cholesky or conjugate gradients
``newton``      the default solver
``block``       the paper's cyclical block descent
``rows``        the group and fused penalties, on top of ``newton``
=============== =====================================================================
"""
