"""Multivariate log Gaussian Cox processes: which types of points occur together, and at what scale.

The paper's method is the folder ``method``. Each folder imports only from those listed before it:

============ ===================================================================================
``support``  checks, messages, shared constants, compilation, parallel tasks
``space``    windows, grids, point patterns, covariate layers
``method``   THE PAPER: model, simulation, intensity, estimate of g, fit, cross-validation
``analysis`` beyond it: `analyse`, tests of pairs, the likelihood, intervals, the test of fit, maps
``io``       readers of points, boundaries and covariates; saving and loading results
``plots``    figures
``report``   words and pictures for results that it is handed
``cli``      the ``mlgcp`` command
============ ===================================================================================

Only the names that ``mlgcp`` and ``mlgcp.plots`` export are public. ``__init__.pyi`` lists them, and each
loads on first use, so nobody waits for libraries that they do not need.
"""

import lazy_loader as _lazy_loader

__getattr__, __dir__, __all__ = _lazy_loader.attach_stub(__name__, __file__)
