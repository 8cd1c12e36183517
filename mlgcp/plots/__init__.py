"""Plots of patterns, estimates and fits.

A plot of one panel takes an optional ``ax`` and returns its ``Axes``; a plot of several returns the
``Figure``. All draw in ``STYLE``, a colour-blind-safe set of matplotlib settings, and change no global
setting. To draw your own figures alike, call ``plt.style.use(mlgcp.plots.STYLE)``.
"""

from .data import covariates, points
from .fields import maps
from .model import correlations, dendrogram, pcf
from .penalty import loadings, path
from .scores import cross_validation
from .style import STYLE
from .uncertainty import envelopes, intervals
from .verdicts import groups, pairs

__all__ = [
    "STYLE",
    "correlations",
    "covariates",
    "cross_validation",
    "dendrogram",
    "envelopes",
    "groups",
    "intervals",
    "loadings",
    "maps",
    "pairs",
    "path",
    "pcf",
    "points",
]
